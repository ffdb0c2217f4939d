"""Expected values for a network with a schedule, by plain enumeration and SciPy's integrator."""

import itertools
import math
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

import numpy as np
import oracle
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.integrate import solve_ivp

from sbmlbound.kernel.model.expression import Count, replace_counts
from sbmlbound.kernel.model.network import Network, Reaction, Species
from sbmlbound.kernel.model.schedule import DRAWN, ELAPSED, TIME, Assignment, Draw, Event, Phase, Schedule, Signal

CLOCKS = {"t": TIME, "elapsed": ELAPSED, "drawn": DRAWN}


def formula(text, signals=(), species="XYZ"):
    """`t`, `elapsed` and `drawn` are the reserved leaves, and the name of a signal has no @."""
    names = dict.fromkeys([*species, *signals, *CLOCKS], 0)
    leaves = CLOCKS | {name: Count(f"@{name}") for name in signals}
    text = str(text)
    is_condition = any(sign in text for sign in "<>=") and not text.startswith("piecewise")
    plain = oracle.condition(text, names) if is_condition else oracle.network(names, ({}, text)).reactions[0].propensity
    return replace_counts(plain, lambda leaf: leaves.get(leaf.species, leaf))


def scheduled(initial, reactions, phases=None, events=(), **ending):
    """scheduled({"X": 0}, [({"X": 1}, "k")], [(0, {"k": "2 * t"}), (5, {"k": 1, "X": "X + 3"})], period=...)

    A phase is (start, settings) or (start, settings, priority). A signal keeps its formula until it is set again, and
    (start, slope) gives it a differential equation. A count is set to a formula, or to (formula, kind, *arguments).
    An event is (trigger, settings) or (trigger, settings, fields).
    """
    phases = phases or [(0, {})]
    signals = [name for name in phases[0][1] if name not in initial]

    def read(text):
        return formula(text, signals, initial)

    def assignments(settings):
        specs = {name: (spec if isinstance(spec, tuple) else (spec,)) for name, spec in settings.items()}
        return tuple(
            Assignment(name, read(value), Draw(draw[0], tuple(map(read, draw[1:]))) if draw else None)
            for name, (value, *draw) in specs.items()
            if name in initial
        )

    current, built = {}, []
    for start, settings, *priority in phases:
        current = {name: (name, spec[1]) if isinstance(spec, tuple) else spec for name, spec in current.items()}
        current |= {name: spec for name, spec in settings.items() if name in signals}
        own = (Signal(f"@{n}", *map(read, s if isinstance(s, tuple) else (s,))) for n, s in current.items())
        built.append(Phase(Fraction(str(start)), tuple(own), assignments(settings), *map(Fraction, priority)))
    triggered = []
    for index, (trigger, settings, *fields) in enumerate(events):
        fields = {k: read(v) if k in ("priority", "delay") else v for k, v in dict(*fields).items()}
        triggered.append(Event(f"e{index}", read(trigger), assignments(settings), **fields))
    ending = {key: value if key == "repeat_from" else Fraction(str(value)) for key, value in ending.items()}
    return Network(
        tuple(Species(name, name, count) for name, count in initial.items()),
        tuple(Reaction(f"r{n}", f"r{n}", tuple(sorted(c.items())), read(law)) for n, (c, law) in enumerate(reactions)),
        Schedule(tuple(built), tuple(triggered), **ending),
    )


def _rounded(value):
    assert value >= 0
    low = math.floor(value)
    return [(count, float(chance)) for count, chance in ((low, 1 + low - value), (low + 1, value - low)) if chance]


def _outcomes(assignment, values):
    draws = [(None, 1.0)]
    if assignment.draw is not None:
        first, *rest = (oracle.evaluate(argument, values) for argument in assignment.draw.arguments)
        if assignment.draw.kind == "binomial":
            draws = [(k, w * stats.binom.pmf(k, n, float(rest[0]))) for n, w in _rounded(first) for k in range(n + 1)]
        else:
            mean = float(first)
            law = stats.poisson(mean) if assignment.draw.kind == "poisson" else stats.geom(1 / (1 + mean), loc=-1)
            draws = list(enumerate(law.pmf(np.arange(int(law.isf(1e-14)) + 2))))
    return [
        (count, chance * share)
        for drawn, chance in draws
        if chance
        for count, share in _rounded(oracle.evaluate(assignment.value, {**values, DRAWN.species: drawn}))
    ]


def _assigned(assignments, values, counts):
    for picks in itertools.product(*(_outcomes(assignment, values) for assignment in assignments)):
        changed = {assignment.species: count for assignment, (count, _) in zip(assignments, picks, strict=True)}
        yield {**counts, **changed}, math.prod(chance for _, chance in picks)


def _steady(phase):
    return {s.id: oracle.evaluate(s.value, {}) for s in phase.signals if s.slope is None and "@" not in repr(s.value)}


def cascade(events, counts, phase, truths, entering=(), pending=(), depth=0):
    """Pairs of counts and their chance. `truths` are the triggers' last ones."""
    assert depth < 200
    values = {**counts, **(_steady(phase) if phase else {})}
    if phase is not None:
        now = [bool(oracle.evaluate(event.trigger, values)) for event in events]
        pending = [(index, saved) for index, saved in pending if now[index] or events[index].persistent]
        pending += [(index, values) for index in range(len(events)) if now[index] and not truths[index]]
        truths = now
    ranks = [
        -math.inf if events[i].priority is None else oracle.evaluate(events[i].priority, values) for i, _ in pending
    ]
    top = max(ranks, default=-math.inf)
    if entering and (entering[0].priority is None or top <= entering[0].priority):
        for after, chance in _assigned(entering[0].reset, counts, counts):
            for end, share in cascade(events, after, entering[0], truths, entering[1:], pending, depth + 1):
                yield end, chance * share
    elif pending:
        first = [place for place, rank in enumerate(ranks) if rank == top]
        first = first if top > -math.inf else [min(first, key=lambda place: pending[place][0])]
        for place in first:
            (index, saved), rest = pending[place], pending[:place] + pending[place + 1 :]
            for after, chance in _assigned(events[index].assignments, saved if events[index].early else values, counts):
                for end, share in cascade(events, after, phase, truths, entering, rest, depth + 1):
                    yield end, chance * share / len(first)
    else:
        yield counts, 1.0


class _Chain:
    def __init__(self, problem, cap):
        self.problem, self.cap, self.events = problem, cap, problem.network.schedule.events

    def place(self, counts):
        if oracle.evaluate(self.problem.before, counts):
            return "lost"
        if oracle.evaluate(self.problem.target, counts):
            return "target"
        return tuple(counts.values()) if max(counts.values()) <= self.cap else "lost"

    def settle(self, state, change, phase, entering=()):
        counts = dict(zip(self.problem.network.ids, state, strict=True))
        values = {**counts, **(_steady(phase) if phase else {})}
        truths = [oracle.evaluate(event.trigger, values) if phase else event.initially for event in self.events]
        counts = {name: count + dict(change).get(name, 0) for name, count in counts.items()}
        if min(counts.values()) < 0:
            return []
        return [(self.place(end), chance) for end, chance in cascade(self.events, counts, phase, truths, entering)]

    def follow(self, masses, phase, began, end, flows):
        """Also the signals that have a slope, and the integrals of the arrivals and of 2t times them."""
        network = self.problem.network
        states, jumps = ["target", "lost", *(state for state in masses if isinstance(state, tuple))], []
        index = {state: place for place, state in enumerate(states)}
        for source, state in enumerate(states):
            for reaction in network.reactions if source > 1 else ():
                counts = dict(zip(network.ids, state, strict=True))
                read = {name: count for name, count in counts.items() if repr(Count(name)) in repr(reaction.propensity)}
                ends = self.settle(state, reaction.change, phase)
                if "@" not in repr(reaction.propensity) and ends and not oracle.evaluate(reaction.propensity, counts):
                    continue
                for place, chance in ends:
                    if index.setdefault(place, len(states)) == len(states):
                        states.append(place)
                    jumps.append((source, index[place], chance, (reaction.propensity, tuple(read.items()))))
        laws = list(dict.fromkeys(jump[3] for jump in jumps))
        sources, places, chances, which = (
            np.array(column)
            for column in zip(*[(*jump[:3], laws.index(jump[3])) for jump in jumps] or [(0, 0, 0, 0)], strict=True)
        )
        signs, edges = np.repeat([1.0, -1.0], len(sources)), np.tile(np.arange(len(sources)), 2)
        moves = sparse.csr_array((signs, (np.append(places, sources), edges)), shape=(len(states), len(sources)))
        slopes, size = [signal for signal in phase.signals if signal.slope is not None], len(states)
        fixed = {law: float(oracle.evaluate(law[0], dict(law[1]))) for law in laws if "@" not in repr(law[0])}

        def change(time, vector):
            now = {TIME.species: time, ELAPSED.species: time - began}
            now |= {signal.id: value for signal, value in zip(slopes, vector[size + 2 :], strict=True)}
            now |= {signal.id: oracle.evaluate(signal.value, now) for signal in phase.signals if signal.slope is None}
            rates = [fixed[law] if law in fixed else float(oracle.evaluate(law[0], now | dict(law[1]))) for law in laws]
            flow = moves @ (np.array(rates or [0.0])[which] * chances * vector[sources])
            return [*flow, vector[0], 2 * time * vector[0], *(float(oracle.evaluate(s.slope, now)) for s in slopes)]

        vector = np.array([*(masses.get(state, 0.0) for state in states), 0, 0, *(flows[s.id] for s in slopes)], float)
        if end > began:
            vector = solve_ivp(change, (began, end), vector, "DOP853", rtol=1e-11, atol=1e-14).y[:, -1]
        flows = {signal.id: value for signal, value in zip(slopes, vector[size + 2 :], strict=True)}
        return dict(zip(states, vector, strict=False)), flows, vector[size : size + 2]


def measures(problem, horizon, cap=40):
    """As `oracle.measures`, with a horizon. A path that passes the cap is lost, so that must be too rare to matter."""
    if problem.network.schedule is None:
        return oracle.measures(problem, horizon, cap)
    masses, integrals = _followed(_Chain(problem, cap), horizon)
    time = float(horizon)
    return {"probability": masses["target"], "mean": time - integrals[0], "second_moment": time**2 - integrals[1]}


class _Staying(_Chain):
    """A path that has arrived keeps its counts."""

    def place(self, counts):
        return tuple(counts.values()) if max(counts.values()) <= self.cap else "lost"

    def settle(self, state, change, phase, entering=()):
        if phase and oracle.evaluate(self.problem.target, dict(zip(self.problem.network.ids, state, strict=True))):
            return [] if change else [(state, 1)]
        return super().settle(state, change, phase, entering)


def distribution(problem, horizon, cap=40):
    """Counts and their chances at min(τ, T)."""
    masses, _ = _followed(_Staying(problem, cap), horizon)
    states = (state for state in masses if isinstance(state, tuple))
    return [(dict(zip(problem.network.ids, state, strict=True)), masses[state]) for state in states]


def _followed(chain, horizon):
    problem = chain.problem
    masses = {tuple(problem.network.initial.values()): 1.0}
    phase, began, flows, integrals = None, 0, {}, np.zeros(2)
    cuts = itertools.takewhile(lambda cut: cut[0] <= Fraction(horizon), problem.network.schedule.cuts())
    for (time, entering), (end, _) in itertools.pairwise([*cuts, (horizon, None)]):
        after = defaultdict(float)
        for state, mass in masses.items():
            for place, chance in chain.settle(state, (), phase, entering) if isinstance(state, tuple) else [(state, 1)]:
                after[place] += mass * chance
        for phase in entering:
            known = {**flows, TIME.species: time, ELAPSED.species: time - began}
            flows, began = {s.id: oracle.evaluate(s.value, known) for s in phase.signals if s.slope is not None}, time
        masses, flows, more = chain.follow(after, phase, float(time), float(end), flows)
        integrals += more
    return masses, integrals


def value(asked, cap=40):
    found = measures(asked.problem, asked.horizons[-1], cap)
    found["variance"] = found["second_moment"] - found["mean"] ** 2
    return found[{"mfpt": "mean"}.get(asked.quantity, asked.quantity)]


RESETS = ["X + 2", "X / 2", 0, 3, "Y", ("drawn", "binomial", "X", "1/3"), ("X + drawn", "poisson", "1/2")]
SECOND_RESETS = [{}, {}, {"Y": "X / 3"}, {"Y": ("drawn", "binomial", "X", "1/4")}]
SIGNALS = [0, 1, "5/2", "t", "1 + sin(3 * t)", "exp(-elapsed)", "abs(t - 0.7)", (1, "t - k / 2")]


@st.composite
def small_schedules(draw, triggered=True):
    """Networks of X and Y, for conditions that end paths at X ≥ 7 or Y ≥ 5."""
    laws = st.sampled_from(["k", "2 * k / (1 + Y)", "1 + k * X / 4", "3 / (1 + k * X)", "2"])
    reactions = [
        ({"X": 1}, draw(laws)),
        ({"X": -1}, "X / 2"),
        ({"X": -1, "Y": 1}, draw(st.sampled_from(["X / 3", "k * X / 2"]))),
    ]
    phases = []
    for start in [0, *sorted(draw(st.lists(st.sampled_from([0, 0.5, 0.5, 1, 1.25]), max_size=3)))]:
        settings = {"k": draw(st.sampled_from(SIGNALS))} if not phases or draw(st.booleans()) else {}
        if draw(st.booleans()):
            settings |= {"X": draw(st.sampled_from(RESETS))} | draw(st.sampled_from(SECOND_RESETS))
        phases.append((start, settings, *draw(st.sampled_from([(), (1,)]))))
    flags = st.fixed_dictionaries(
        dict.fromkeys(["persistent", "early", "initially"], st.booleans()),
        optional={"priority": st.sampled_from(["1", "2", "X / 2"])},
    )
    # X only falls, and Y only rises with a trigger that it then keeps true, so every cascade ends.
    kinds = [
        ("X >= 4", {"X": "X / 2"}),
        ("X >= 4", {"X": 1}),
        ("X >= 3 and Y == 0", {"Y": "Y + 1"}),
        ("Y >= 1", {"Y": "Y + X"}),
        ("X >= 4", {"Y": ("Y + drawn", "binomial", "X", "1/5")}),
    ]
    events = [(*draw(st.sampled_from(kinds)), draw(flags)) for _ in range(draw(st.integers(0, 3 * triggered)))]
    chain = scheduled({"X": draw(st.integers(0, 4)), "Y": 0}, reactions, phases, events)
    if draw(st.booleans()) and not any(signal.slope for phase in chain.schedule.phases for signal in phase.signals):
        chain = replace(chain, schedule=replace(chain.schedule, period=Fraction(3, 2)))
    return chain
