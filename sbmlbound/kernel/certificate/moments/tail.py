"""The price of the mass that a method does not follow: the most that a formula can add up to on it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

from flint import arb

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.moments import norms
from sbmlbound.kernel.certificate.moments.drift import Drift, check_drift
from sbmlbound.kernel.certificate.moments.legs import legs_of, roaming
from sbmlbound.kernel.certificate.moments.magnitude import fences
from sbmlbound.kernel.certificate.moments.norms import ball
from sbmlbound.kernel.certificate.shapes import read_fields, read_list
from sbmlbound.kernel.certificate.structure.invariant_set import check_invariant_set
from sbmlbound.kernel.exact.constraints import AllOf, Constraint, all_of, constraint_of
from sbmlbound.kernel.exact.intervals import Ranges
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Horizon, Problem
from sbmlbound.kernel.model.rewards import Expectation
from sbmlbound.kernel.structure.claims import InvariantSet
from sbmlbound.kernel.structure.conservation import conservation_laws
from sbmlbound.kernel.structure.limits import find_limits
from sbmlbound.kernel.structure.moves import Moves

# Hölder's inequality is tried with the formula's degree times each of these as the power.
POWERS = (2, 4, 8, 16, 32)


class _Unbounded(Exception):
    pass


@dataclass(frozen=True)
class Moments:
    """What is proved about the whole of each measure of a problem."""

    problem: Problem
    invariant_set: InvariantSet  # of `roaming(problem)`
    drifts: Sequence[Drift | None]  # one for each leg
    # See `given`.
    wait: float = math.inf
    delay: float = math.inf
    started: float = 0.0
    _fences: dict[Expectation, tuple[Polynomial, Polynomial] | None] = field(default_factory=dict, repr=False)
    _norms: dict[tuple[object, ...], Any] = field(default_factory=dict, repr=False)

    def given(self, *, wait: float = math.inf, delay: float = math.inf, started: float = 0.0) -> "Moments":
        """With more that the caller has proved, which helps where there is no horizon, or a late clock.

        E τ ≤ `wait`. Unless a formula is accumulated, a path need count only while it can still arrive. A late clock
        starts with a chance of at least `started`, and on average a path spends at most `delay` where it still can.
        """
        wait, delay, started = min(wait, self.wait), min(delay, self.delay), max(started, self.started)
        return replace(self, wait=wait, delay=delay, started=started, _norms={})

    def price(self, expectation: Expectation, horizon: Horizon, mass: float) -> tuple[float, float]:
        """Bounds on the integral over any part of the measure with at most this mass, which is a time if accumulated.

        With a late clock, the measure is conditional on its starting.
        """
        if mass == 0:
            return 0.0, 0.0
        if (sides := self.fences(expectation)) is None or not mass > 0:
            return -math.inf, math.inf
        low, high = (self._integral(side, expectation.kind, horizon, mass) for side in sides)
        return 0.0 - low, high

    def fences(self, expectation: Expectation) -> tuple[Polynomial, Polynomial] | None:
        """−first ≤ formula ≤ second wherever the measure has mass. None if it may be undefined, or grow too fast."""
        if expectation not in self._fences:
            self._fences[expectation] = fences(expectation.formula, *self._supports[expectation.kind])
        return self._fences[expectation]

    @cached_property
    def _supports(self) -> Mapping[str, tuple[Ranges, Constraint]]:
        """For each kind of measure, the states that may have mass."""
        problem, chain = self.problem, Moves(roaming(self.problem), self.invariant_set.invariants)
        live: dict[str, tuple[int, int | None]] = {}
        reached = dict(live)
        for name, limit in zip(chain.ids, self.invariant_set.limits, strict=True):
            steps = [0, *(step for _, step in chain.changing[name])]
            least = chain.start[name] if min(steps) == 0 else 0
            # The firing that stops a path may pass a limit.
            beyond = 0 if chain.problem.target == chain.problem.before == FALSE else max(steps)
            live[name], reached[name] = (least, limit), (least, None if limit is None else limit + beyond)
        kept, running = AllOf(chain.invariants), (constraint_of(c, False) for c in (problem.target, problem.before))
        return {
            "final": (reached, kept),
            "arrived": (reached, all_of((kept, constraint_of(problem.target)))),
            "accumulated": (live, all_of((kept, *running))),
        }

    def _integral(self, fence: Polynomial, kind: str, horizon: Horizon, mass: float) -> float:
        if not fence or mass == math.inf:
            return math.inf if fence else 0.0
        best = math.inf
        for p in (fence.degree * factor for factor in (POWERS if fence.degree else POWERS[:1])):
            try:
                total = sum(
                    ball(value)
                    * math.prod(self._count(name, p, kind, horizon) ** power for name, power in monomial)
                    * (ball(mass) ** ball(1 - Fraction(sum(n for _, n in monomial), p)) if monomial else ball(mass))
                    for monomial, value in fence.terms
                )
            except _Unbounded:
                continue
            if (bound := arb(total)).is_finite():
                best = min(best, math.nextafter(float(bound.upper()), math.inf))
        return best

    def _count(self, name: str, p: int, kind: str, horizon: Horizon) -> Any:
        """The p-norm of a count with no limit, under the measure that is asked about."""
        leg, stopping = len(self.drifts) - 1, self.problem.target != FALSE or self.problem.before != FALSE
        if horizon is not None:
            # After a late start, the phases fall at times that are not known.
            if self.problem.after is not None and self.problem.network.schedule is not None:
                raise _Unbounded
            norm = self._norm(name, leg, norms.at_time, p, horizon, stopping)
            return norm * ball(horizon).root(p) if kind == "accumulated" else norm
        if kind == "final" and not stopping:
            return self._norm(name, leg, norms.at_all_times, p)
        if kind == "final" or (self.problem.after is not None and self.problem.network.schedule is not None):
            raise _Unbounded
        return self._norm(name, leg, norms.until_stop if kind == "accumulated" else norms.at_stop, p, self.wait)

    def _norm(self, name: str, leg: int, rule: Callable[..., Any], p: int, *arguments: object) -> Any:
        if (drift := self.drifts[leg]) is None:
            raise _Unbounded

        def start(power: int) -> Any:
            counts = (ball(w) * (self._first(n, leg, power) + drift.floors.get(n, 0)) for n, w in drift.weights.items())
            return sum(counts, arb(power))

        if (key := (leg, rule, p, arguments)) not in self._norms:
            self._norms[key] = rule(drift, start, p, *arguments)
        if (norm := self._norms[key]) is None or not norm.is_finite():
            raise _Unbounded
        return norm.upper() / ball(drift.weights[name])

    def _first(self, name: str, leg: int, p: int) -> Any:
        """The p-norm of a count when a leg begins."""
        legs = legs_of(self.problem)
        if leg == 0:
            return arb(legs[0].problem.network.initial[name])
        if (limit := self._supports["final"][0][name][1]) is not None:
            return arb(limit)
        if legs[leg - 1].role == "resting":
            return self._norm(name, leg - 1, norms.at_all_times, p)
        if not self.started > 0:
            raise _Unbounded
        return self._norm(name, leg - 1, norms.at_stop, p, self.delay) / ball(self.started).root(p)


def check_moment(problem: Problem, stored: Any, budget: Budget) -> Moments:
    """With nothing stored, only conservation laws and rates that vanish bound a count."""
    legs, plain = legs_of(problem), roaming(problem)
    if stored is None:
        laws = [signed for law in conservation_laws(plain.network) for signed in (law, tuple(-w for w in law))]
        stored = {
            "envelope": {"invariants": laws, "limits": find_limits(Moves(plain, laws))},
            "drifts": [None] * len(legs),
        }
    envelope, entries = read_fields(stored, "the moment bound", "envelope", "drifts")
    invariant_set = check_invariant_set(plain, envelope)
    drifts = [
        None if entry is None else check_drift(leg.problem, invariant_set, entry, budget)
        for leg, entry in zip(legs, read_list(entries, "the drifts", len(legs)), strict=True)
    ]
    return Moments(problem, invariant_set, drifts)
