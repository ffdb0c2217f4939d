"""Follows a network's distribution by listing its states. It imports nothing of sbmlbound."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from .plan import Event, Network

State = tuple[float, ...]  # the counts, and then the parameters
Masses = dict[State, float]

MOST_STATES = 2500
MOST_FIRINGS = 1e6  # before an exit
MOST_TICKS = 20_000
ROUNDING = 1e-12
ROUNDING_PER_FIRING = 2e-15
INTEGRATION = 1e-9  # a thousand times the integrator's tolerance

FUNCTIONS = {
    **{name: getattr(math, name) for name in ("sqrt", "exp", "sin", "cos", "floor", "pi")},
    "ln": math.log,
    "binomial": lambda n, p: {k: math.comb(n, k) * p**k * (1 - p) ** (n - k) for k in range(n + 1)},
    "poisson": lambda mean: {k: math.exp(-mean) * mean**k / math.factorial(k) for k in range(60)},
}


class OutOfReachError(Exception):
    """The oracle cannot answer accurately."""


@cache
def compiled(formula: str, names: tuple[str, ...] = ()) -> Callable:
    return eval(f"lambda {', '.join(names)}: {formula}", dict(FUNCTIONS))


def whole(value: float | dict[int, float]) -> dict[int, float]:
    """A draw as it is, and a fraction shared between its neighbours."""
    if isinstance(value, dict):
        return value
    low = math.floor(value)
    return {low: 1.0} if low == value else {low: low + 1 - value, low + 1: value - low}


@dataclass
class Outcome:
    final: Masses  # where paths stopped, or are at the horizon, or settle
    spent: Masses = field(default_factory=Counter)  # the time in each state before they stop
    moments: np.ndarray = field(default_factory=lambda: np.zeros(3))  # E[τ^k; arrival]


class Chain:
    """The network with at most `cap` molecules. It keeps account of its own errors."""

    def __init__(self, network: Network, cap: int, runs_away: bool = False) -> None:
        self.network, self.cap = network, cap
        self.runs_away = runs_away  # whether a path that passes the cap stays there, rather than being held back
        self.latch = ""  # a condition that sets the parameter `started` for good
        self.names = (*network.species, *network.parameters)
        self.leak = 0.0  # the expected number of jumps that the cap has stopped
        self.error = ROUNDING  # relative, of each mass
        self.jumps = cache(self._jumps)
        self.channels = [
            ([gives.count(name) - takes.count(name) for name in self.names], self.formula(rate), r.waves)
            for r in network.reactions
            for takes, gives, rate in ((r.takes, r.gives, r.rate), (r.gives, r.takes, r.back))
            if rate
        ]

    def formula(self, text: str) -> Callable:
        return compiled(text, self.names)

    def start(self) -> Masses:
        masses = {(): 1.0}
        for count in self.network.species.values():
            draws = whole(compiled(count)()).items()
            masses = {(*state, n): mass * chance for state, mass in masses.items() for n, chance in draws}
        values = [compiled(value)() for value in self.network.parameters.values()]
        return self._capped({(*state, *values): mass for state, mass in masses.items()})

    def with_value(self, state: State, name: str, value: float) -> State:
        return tuple(value if each == name else old for each, old in zip(self.names, state, strict=True))

    def run(self, start: Masses, until: str = "False", before: str = "False", horizon: Fraction | None = None):
        arrives, stops = self.formula(f"({until}) and not ({before})"), self.formula(f"({until}) or ({before})")
        outcome, now = Outcome(start), Fraction(0)
        outcome.moments[0] = sum(mass for state, mass in start.items() if arrives(*state))
        for time, event in [*self._schedule(horizon), (horizon, None)]:
            if time != now:
                self._advance(outcome, arrives, stops, float(now), math.inf if time is None else float(time - now))
            if event:
                now, moved = time, Counter()
                for state, mass in outcome.final.items():
                    for new, chance in [(state, 1.0)] if stops(*state) else self._fire(event, state):
                        moved[new] += mass * chance
                        if arrives(*new) and not stops(*state):
                            outcome.moments += mass * chance * float(now) ** np.arange(3)
                outcome.final = self._capped(moved)
        return outcome

    def _schedule(self, horizon: Fraction | None) -> list[tuple[Fraction, Event]]:
        if horizon is None and (self.network.wave or any(event.repeats for event in self.network.events)):
            raise OutOfReachError
        found = []
        for event in self.network.events:
            if event.time:
                turns = 1 if horizon is None else horizon // Fraction(event.time)
                found += [((n + 1) * Fraction(event.time), event) for n in range(turns) if event.repeats or n == 0]
        return sorted(found, key=lambda pair: pair[0])

    def _fits(self, state: State) -> bool:
        return sum(state[: len(self.network.species)]) <= self.cap

    def _capped(self, masses: Masses) -> Masses:
        self.leak += sum(mass for state, mass in masses.items() if not self._fits(state))
        return {state: mass for state, mass in masses.items() if self._fits(state)}

    def _assign(self, event: Event, state: State) -> list[tuple[State, float]]:
        value = self.formula(event.value)(*state)
        draws = whole(value) if event.variable in self.network.species else {value: 1.0}
        return [(self.with_value(state, event.variable, n), chance) for n, chance in draws.items()]

    def _land(self, old: State, new: State) -> list[tuple[State, float]]:
        ends = [(new, 1.0)]
        for event in self.network.events:
            if event.trigger and self.formula(event.trigger)(*new) and not self.formula(event.trigger)(*old):
                ends = self._assign(event, new)
        return [(self.latched(end), chance) for end, chance in ends] if self.latch else ends

    def latched(self, state: State) -> State:
        return self.with_value(state, "started", 1) if self.formula(self.latch)(*state) else state

    def _fire(self, event: Event, state: State) -> list[tuple[State, float]]:
        return [(end, p * q) for new, p in self._assign(event, state) for end, q in self._land(state, new)]

    def _jumps(self, state: State) -> list[tuple[State, float, bool]]:
        found = []
        for change, rate, waves in self.channels:
            new = tuple(map(sum, zip(state, change, strict=True)))
            if min(new) >= 0 and (value := rate(*state)):
                if value < 0:
                    raise OutOfReachError
                found += [(end, value * chance, waves) for end, chance in self._land(state, new) if end != state]
        return found

    def _list(self, start: Masses, stops: Callable):
        """The states, their steady and their waving jumps (from column to row), and the rate at which each leaks."""
        states, index, entries, leaks = list(start), {state: i for i, state in enumerate(start)}, [], Counter()
        for i, state in enumerate(states):
            if i > MOST_STATES:
                raise OutOfReachError
            for new, rate, waves in () if stops(*state) or not self._fits(state) else self.jumps(state):
                if new not in index:
                    if not (self.runs_away or self._fits(new)):
                        leaks[i] += 2 * rate
                        continue
                    index[new] = len(states)
                    states.append(new)
                entries.append((index[new], i, rate, waves))
        to, source, rates, waves = np.array(entries).reshape(-1, 4).T
        places, size = (to.astype(int), source.astype(int)), len(states)
        steady, waving = (sparse.csr_array((rates * part, places), shape=(size, size)) for part in (1 - waves, waves))
        return states, steady, waving, np.array([leaks[i] for i in range(size)])

    def _advance(self, outcome: Outcome, arrives: Callable, stops: Callable, now: float, length: float) -> None:
        states, steady, waving, leaks = self._list(outcome.final, stops)
        p = np.array([outcome.final.get(state, 0.0) for state in states])
        arrived = np.array([float(arrives(*state)) for state in states])
        if self.network.wave:
            wave = compiled(self.network.wave, ("time",))
            p, spent, (m0, m1, m2) = self._integrate(p, steady, waving, lambda s: wave(now + s), arrived, length)
        else:
            p, times = self._settle(p, steady) if length == math.inf else self._tick(p, steady, length)
            spent, (m0, m1, m2) = times[0].copy(), times @ (arrived @ steady)
        self.leak += (spent + p) @ leaks
        if length == math.inf:
            spent[p > 0] = math.inf
        outcome.moments += (m0, m1 + now * m0, m2 + 2 * now * m1 + now**2 * m0)
        outcome.final = {state: mass for state, mass in zip(states, p, strict=True) if mass or length < math.inf}
        outcome.spent.update({state: time for state, time in zip(states, spent, strict=True) if not stops(*state)})

    def _tick(self, p, jumps, length):
        """Uniformization: the distribution at the end, and ∫ t^k p(t) dt for k = 0, 1, 2."""
        outflow = jumps.sum(axis=0)
        clock = 1.1 * outflow.max() + 1
        mean = clock * length
        if mean > MOST_TICKS:
            raise OutOfReachError
        ticks, mode = np.arange(int(mean + 13 * math.sqrt(mean) + 40)), int(mean)
        chances = np.r_[np.cumprod(ticks[mode:0:-1] / mean)[::-1], 1, np.cumprod(mean / ticks[mode + 1 :])]
        chances /= chances.sum()
        more = np.r_[np.cumsum(chances[::-1])[::-1], 0, 0, 0][1:] / clock
        rising = [1, (ticks + 1) / clock, (ticks + 1) * (ticks + 2) / clock**2]
        weights = np.array([chances, *(rising[k] * more[k : k + len(ticks)] for k in range(3))])
        step, sums = (jumps + sparse.diags_array(clock - outflow)).tocsr() / clock, np.zeros((4, len(p)))
        for weight in weights.T:
            sums += weight[:, None] * p
            p = step @ p
        self.error += ROUNDING_PER_FIRING * len(ticks)
        return sums[0], sums[1:]

    def _settle(self, p, jumps):
        """The limit, and ∫ t^k p(t) dt outside the closed classes."""
        jumps.eliminate_zeros()
        _, labels = connected_components(jumps, connection="strong")
        to, source = jumps.nonzero()
        passing = np.isin(labels, labels[source[labels[to] != labels[source]]])
        solve, times = self._solver(jumps, passing), np.zeros((3, len(p)))
        times[0] = solve(p)
        times[1] = solve(times[0])
        times[2] = 2 * solve(times[1])
        limit = np.where(passing, 0, p + jumps @ times[0])
        for label in set(labels[~passing & (jumps.sum(axis=0) > 0)]):
            members = labels == label
            visits = np.where(members, limit, 0)
            for _ in range(200):  # a likely state keeps the cycles through it short
                visits = (visits + jumps @ (visits / np.where(members, jumps.sum(axis=0), 1))) / 2
            anchor = np.arange(len(p)) == visits.argmax()
            cycle = self._solver(jumps, members & ~anchor)(jumps @ anchor.astype(float)) + anchor
            limit[members] = limit[members].sum() * cycle[members] / cycle.sum()
        return limit, times

    def _solver(self, jumps, inside):
        """From a distribution to the time that it spends in each of these states before it leaves them."""
        if not inside.any():
            return np.zeros_like
        outflow = jumps.sum(axis=0)[inside]
        try:
            factors = splu((sparse.diags_array(outflow) - jumps[inside][:, inside]).tocsc(), diag_pivot_thresh=0)
        except RuntimeError:
            raise OutOfReachError from None
        firings = factors.solve(outflow, "T")
        if not 0 < firings.min() <= firings.max() < MOST_FIRINGS:
            raise OutOfReachError
        self.error += 3 * ROUNDING_PER_FIRING * firings.max()

        def solve(p):
            times = np.zeros(len(p))
            times[inside] = factors.solve(p[inside])
            return times

        return solve

    def _integrate(self, p, steady, waving, wave, arrived, length):
        size, out, waving_out = len(p), steady.sum(axis=0), waving.sum(axis=0)

        def slope(time, y):
            p, factor = y[:size], wave(time)
            inflow = steady @ p + factor * (waving @ p)
            arrivals = arrived @ inflow * time ** np.arange(3)
            return np.concatenate([inflow - (out + factor * waving_out) * p, p, arrivals])

        step = 2 / (1 + (out + 2 * waving_out).max())
        if length / step > MOST_TICKS / 20:
            raise OutOfReachError
        start = np.r_[p, np.zeros(size + 3)]
        y = solve_ivp(slope, (0, length), start, "DOP853", [length], rtol=1e-12, atol=1e-18, max_step=step).y[:, 0]
        self.error += INTEGRATION
        return np.abs(y[:size]), np.abs(y[size:-3]), y[-3:]
