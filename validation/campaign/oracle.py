"""The true answers, each as a ball whose radius is the slack. It imports nothing of sbmlbound."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any

from flint import arb
from scipy.optimize import brentq

from .beyond import MANY
from .chain import INTEGRATION, MOST_STATES, Chain, Masses, Outcome, OutOfReachError
from .plan import Network, compiled, substitute

Value = arb | float | None  # a float is infinity, and None says that there is no finite value

CAPS = (26, 40, 70)
MOST_LEAK = 1e-18
HOPELESS_LEAKS = {40: 1e-6, 70: 0.5}  # at the first cap, from which a higher one is not tried
PRICE_OF_LEAK = 1e5
RAREST_CONDITION = 1e-6
LATEST_QUANTILE = 64
QUANTILE_SLACK = 1e-9


class NoValueError(Exception):
    """The question is conditional on something that never happens."""


def values(network: Network, function: str, question: dict[str, Any]) -> list[Value]:
    """One for each interval of the answer."""
    if function == "sensitivity":
        return [_sensitivity(network, question, name) for name in question["parameters"]]
    # A consumed species that no law reads is a dummy if some style would write its start as 0 or 1.
    consumed = {name for r in network.reactions for name in r.takes + r.gives * bool(r.back)}
    if any(network.species[name] not in ("3", "6") for name in consumed - network.read):
        raise OutOfReachError
    network = at(network, {"started": 0})
    # Paths that run away add nothing to what is asked of those that arrive.
    may_run_away = (function in ("probability", "cdf") or "conditional" in question) and "start" not in question
    first = Chain(network, CAPS[0])
    if (found := _values(first, function, question)) is not None:
        return found
    caps = [cap for cap in CAPS[1:] if _size(first, cap) < MOST_STATES]
    chains = [Chain(network, cap) for cap in caps if first.leak < HOPELESS_LEAKS[cap]]
    for chain in chains + [Chain(network, cap, runs_away=True) for cap in caps[-1:] if may_run_away]:
        if (found := _values(chain, function, question)) is not None:
            return found
    raise OutOfReachError


def _size(chain: Chain, cap: int) -> float:
    """A guess at the number of states within a higher cap, which spares listing too many."""
    dimension = round(chain.shell / 2 * chain.cap / max(chain.size, 1))
    return chain.size * ((cap + 1) / (chain.cap + 1)) ** dimension


def _values(chain: Chain, function: str, question: dict[str, Any]) -> list[Value] | None:
    """None if this chain does not show them."""
    try:
        oracle = Oracle(chain, question)
        found = oracle.values(function)
    except NoValueError:
        # What never happens within the cap may happen beyond it.
        if not chain.is_capped:
            return [None]
        raise OutOfReachError from None
    except OutOfReachError:
        if not chain.is_capped:
            raise
        chain.leak = math.inf
        return None
    return found if chain.leak < MOST_LEAK and oracle.is_faithful(function) else None


def at(network: Network, parameters: dict[str, Any]) -> Network:
    return replace(network, parameters=network.parameters | {k: str(value) for k, value in parameters.items()})


def samples(ranges: dict[str, tuple[str, str]]) -> list[dict[str, Fraction]]:
    """Points of a box: its corners, and some inside."""
    shares = (0, Fraction(3, 7), 1) if len(ranges) > 1 else (0, Fraction(1, 7), Fraction(3, 7), Fraction(5, 7), 1)
    axes = [[Fraction(a) + share * (Fraction(b) - Fraction(a)) for share in shares] for a, b in ranges.values()]
    return [dict(zip(ranges, point, strict=True)) for point in itertools.product(*axes)]


def _sensitivity(network: Network, question: dict[str, Any], name: str) -> arb:
    value, step = Fraction(network.parameters[name]), Fraction(101, 100)
    (high,), (low,) = (values(at(network, {name: value * s}), question["quantity"], question) for s in (step, 1 / step))
    if not all(isinstance(each, arb) and each > 0 for each in (high, low)):
        raise OutOfReachError
    return (high / low).log() / (2 * arb("1.01").log())


def _frozen(network: Network) -> Network:
    """Before time 0, time stands still."""
    wave = substitute(network.wave, {"time": "0"})
    reactions = tuple(
        replace(r, rate=f"{r.rate} * ({wave})", back=r.back and f"{r.back} * ({wave})", waves=False) if r.waves else r
        for r in network.reactions
    )
    return replace(network, reactions=reactions, events=tuple(e for e in network.events if e.trigger), wave="")


class Oracle:
    def __init__(self, chain: Chain, question: dict[str, Any]) -> None:
        self.chain, self.question = chain, question
        self.until, self.before = question.get("until", "False"), question.get("before", "False")
        self.conditional = question.get("conditional", False)
        self.start, self.chains = chain.start(), [chain]
        self.molecules = sum(max(self.start, key=self.start.get)[: len(chain.network.species)])
        chain.watched = " ".join(question.get(key, "") for key in ("until", "before", "after", "of"))
        if "start" in question:
            resting = Chain(_frozen(at(chain.network, question.get("start_set", {}))), chain.cap)
            resting.watched = chain.watched
            self.start = resting.run(resting.start()).final
            self.chains.append(resting)
            chain.is_capped |= resting.is_capped
            for name in question.get("start_set", ()):
                value = compiled(chain.network.parameters[name])()
                self.start = {chain.with_value(state, name, value): mass for state, mass in self.start.items()}
            chain.leak, chain.error = chain.leak + resting.leak, chain.error + resting.error
        if "after" in question and (chain.network.wave or any(event.time for event in chain.network.events)):
            chain.latch = question["after"]
            self.start = {chain.latched(state): mass for state, mass in self.start.items()}
        elif "after" in question:
            started = self._where(chain.run(self.start, question["after"]).final, question["after"])
            chance = float(self._divisor(sum(started.values())))
            self.start = {state: mass / chance for state, mass in started.items()}
            chain.leak, chain.error = chain.leak / chance, 2 * chain.error

    def values(self, function: str) -> list[Value]:
        question = self.question
        if self.chain.latch and (function in ("variance", "quantile") or self.conditional or "until" not in question):
            raise OutOfReachError
        if function == "quantile":
            return [self._quantile(float(question["level"]))]
        times = question.get("times") or question.get("horizon") or question.get("at")
        horizons = [None] if times in (None, "steady", "arrival") else times if type(times) is list else [times]
        horizons = [horizon and Fraction(horizon) for horizon in horizons]
        if function in ("expect", "distribution"):
            formulas = [question["of"]]
            if function == "distribution":
                edges = [*question["bins"], 10**9]
                formulas = [f"{a} <= {question['of']} < {b}" for a, b in itertools.pairwise(edges)]
            return [self._mean_of(f, outcome, h) for h in horizons for outcome in [self._run(h)] for f in formulas]
        if function in ("probability", "cdf"):
            return [self._chance(horizon) for horizon in horizons]
        return [self._spread(horizon) if function == "variance" else self._moments(horizon)[0] for horizon in horizons]

    def is_faithful(self, function: str) -> bool:
        """A small leak is not enough: the few paths that pass the cap must not decide the answer."""
        if self.chain.is_capped and self.molecules + MANY > self.chain.cap:
            return False  # there is no room for every condition to hold
        is_chance = function in ("probability", "cdf", "quantile")
        return all(chain.is_faithful(self.question.get("of", ""), is_chance=is_chance) for chain in self.chains)

    def _run(self, horizon):
        if not self.chain.latch:
            return self.chain.run(self.start, self.until, self.before, horizon)
        # Under a schedule, each path's clock starts at a time of its own. Only the mean of τ is known then.
        if horizon is not None:
            raise OutOfReachError
        whole = self.chain.run(self.start, f"started and ({self.until})", f"started and ({self.before})")
        final, spent = (self._where(masses, "started") for masses in (whole.final, whole.spent))
        chance = float(self._divisor(sum(final.values())))
        self.chain.leak, self.chain.error = self.chain.leak / chance, 2 * self.chain.error
        final, spent = ({state: mass / chance for state, mass in masses.items()} for masses in (final, spent))
        return Outcome(final, spent, [whole.moments[0] / chance, sum(spent.values()), math.nan])

    def _ball(self, value: float, size: float | None = None) -> arb:
        floor = 1e-25 + PRICE_OF_LEAK * self.chain.leak + 1e-6 * INTEGRATION * bool(self.chain.network.wave)
        return arb(float(value), float(self.chain.error * (abs(value) if size is None else size) + floor))

    def _divisor(self, chance: float) -> arb:
        if chance == 0:
            raise NoValueError
        if chance < RAREST_CONDITION:
            raise OutOfReachError
        return self._ball(chance)

    def _where(self, masses: Masses, condition: str) -> Masses:
        holds = self.chain.formula(condition)
        return {state: mass for state, mass in masses.items() if holds(*state)}

    def _others(self, outcome) -> Masses:
        return self._where(outcome.final, f"not ({self.until}) or ({self.before})")

    def _chance(self, horizon) -> arb:
        chance = self._ball(self._run(horizon).moments[0])
        if not self.conditional:
            return chance
        # What a probability is conditional on is an arrival at any time.
        return chance / self._divisor(self._run(None).moments[0])

    def _moments(self, horizon) -> list[Value]:
        outcome = self._run(horizon)
        if self.conditional:
            return [self._ball(moment) / self._divisor(outcome.moments[0]) for moment in outcome.moments[1:]]
        if horizon is None and self._others(outcome):
            return [math.inf, math.inf]
        late = sum(self._others(outcome).values())
        return [self._ball(outcome.moments[k] + late * float(horizon or 0) ** k) for k in (1, 2)]

    def _spread(self, horizon) -> Value:
        mean, square = self._moments(horizon)
        return square - mean * mean if isinstance(mean, arb) else math.inf

    def _mean_of(self, formula: str, outcome, horizon) -> Value:
        f, masses, divisor = self.chain.formula(formula), outcome.final, 1
        if "accumulated" in self.question:
            masses = outcome.spent
        elif self.conditional:
            masses, divisor = self._where(masses, self.until), self._divisor(outcome.moments[0])
        elif horizon is None and "until" in self.question and self._others(outcome):
            return None
        terms = [mass * value for state, mass in masses.items() if (value := f(*state))]
        if not all(map(math.isfinite, terms)):
            return None
        lingering = (state for stretch in self.chain.stretches for state in stretch.lingering)
        if "accumulated" in self.question and any(self.chain.beyond.chance(state, formula) for state in lingering):
            raise OutOfReachError
        return self._ball(math.fsum(terms), math.fsum(map(abs, terms))) / divisor

    def _quantile(self, level: float) -> Value:
        ever = self._run(None).moments[0]
        divisor = self._divisor(ever) if self.conditional else 1

        def excess(time: float) -> arb:
            return self._ball(self._run(Fraction(time)).moments[0]) / divisor - level

        if self._ball(ever) / divisor < level:
            return math.inf
        if excess(0) > 0:
            return arb(0)
        return _crossing(excess)


def _crossing(excess: Callable[[float], arb]) -> arb:
    late = 1
    while not excess(late) > 0:
        if (late := 2 * late) > LATEST_QUANTILE:
            raise OutOfReachError
    if not excess(0) < 0:
        raise OutOfReachError
    time = brentq(lambda time: float(excess(time)), 0, late, xtol=1e-14, rtol=QUANTILE_SLACK / 10)
    if not excess(time * (1 - QUANTILE_SLACK)) < 0 < excess(time * (1 + QUANTILE_SLACK)):
        raise OutOfReachError
    return arb(time, time * QUANTILE_SLACK)
