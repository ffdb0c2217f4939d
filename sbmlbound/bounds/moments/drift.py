"""The search for weights whose tilted drift is small.

The Lyapunov search gives their direction: as it is for counts that return, and for counts that grow after each has been
made to decay. They are then scaled down until the noise of the firings no longer outweighs the mean.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, TypeAlias

from sbmlbound.bounds.structure.lyapunov import find_lyapunov
from sbmlbound.bounds.structure.uniform_bound import find_uniform_bound
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.encoding import fraction_to_json
from sbmlbound.kernel.certificate.moments.drift import Chain, Course
from sbmlbound.kernel.certificate.structure.generator import NotProvedError, resisting_boxes
from sbmlbound.kernel.certificate.structure.lyapunov import beyond_caps
from sbmlbound.kernel.exact.constraints import narrow
from sbmlbound.kernel.exact.intervals import Ranges
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.expression import FALSE, Count, Number, call
from sbmlbound.kernel.model.network import Network, Reaction
from sbmlbound.kernel.model.question import Horizon, Problem
from sbmlbound.kernel.structure.claims import InvariantSet, Lyapunov
from sbmlbound.kernel.structure.moves import point

Weights: TypeAlias = Mapping[str, Fraction]
Pair: TypeAlias = tuple[Fraction, Fraction]

MAX_BOXES = 120
# The greatest step of the size is tried at each of these.
TILTS = tuple(Fraction(1, 2 * 8**power) for power in range(9))
# Rises, and rates of growth in units of 1 / horizon.
RISES = (Fraction(0), *(Fraction(4) ** power for power in range(-16, 49)))
RATES = (Fraction(0), *(Fraction(n, 2) * Fraction(2) ** power for power in range(-6, 16) for n in (2, 3)))
# Growth by more than this many e-folds prices nothing, and by less than this is not worth a further search.
MOST_FOLDS, FEW_FOLDS = 300, 2
# A bound on the wait allows only growth that is slower by this much.
WAIT_FACTOR = 2**10
FAR_CAP = 2**36


class DriftSearch:
    def __init__(self, problem: Problem, invariant_set: InvariantSet, until: Horizon, budget: Budget) -> None:
        self.problem, self.invariant_set, self.until, self.budget = problem, invariant_set, until, budget
        self.chain = Chain(problem, invariant_set, until, budget)
        self.endless = [name for name, (_, limit) in self.chain.ranges.items() if limit is None]
        self.distinct = list(dict.fromkeys(self.chain.courses))

    def run(self) -> dict[str, Any] | None:
        """What `check_drift` takes, or None."""
        if self.until is not None:
            found = self._returning() if self.problem.network.schedule is None else None
            return found or self._growing(self.until or Fraction(1))
        if (found := self._returning()) or self.problem.target == FALSE:
            return found
        if self.problem.network.schedule is None and (
            wait := find_uniform_bound(self.problem, self.invariant_set, self.budget)
        ):
            found = self._growing(WAIT_FACTOR * Fraction(max(wait["values"]) or 1, wait["scale"]))
            return found and found | {"wait": wait}
        # A sum that never rises on average needs no bound on the time.
        for weights in self._scaled(dict.fromkeys(self.endless, Fraction(1))):
            if self._holds(self.chain.courses[-1], weights, Polynomial()):
                return self._lasting(weights, Fraction(0))
        return None

    def _stored(self, weights: Weights, pairs: Sequence[Pair], until: Horizon) -> dict[str, Any]:
        return {
            "weights": [fraction_to_json(weights.get(name, Fraction(0))) for name in self.chain.moves.ids],
            "until": fraction_to_json(until),
            "growth": [list(map(fraction_to_json, pair)) for pair in pairs],
            "return": None,
            "wait": None,
        }

    def _lasting(self, weights: Weights, rise: Fraction) -> dict[str, Any] | None:
        """With no growth in the last phase."""
        span = self.chain.phases[-1].start or Fraction(1)
        pairs = [self._pair(courses, weights, span) for courses in self.chain.courses[:-1]]
        found = [pair for pair in pairs if pair is not None]
        return self._stored(weights, [*found, (Fraction(0), rise)], None) if found == pairs else None

    def _returning(self) -> dict[str, Any] | None:
        courses = self.chain.courses[-1]
        if self.chain.floors or self.until == 0:
            return None
        lyapunov = self._lyapunov(courses, Fraction(0), 16)
        if lyapunov is None or not (direction := self._direction(lyapunov)):
            return None
        # Just beyond its own caps, the function hardly falls.
        caps = [2 * cap + 8 for cap in lyapunov.caps]
        regions = [region for _, region in beyond_caps(self.chain.moves, self.invariant_set, caps)]
        for weights in self._scaled(direction):
            fall = weights[self.endless[0]] / direction[self.endless[0]] / 4
            if all(self._holds(courses, weights, Polynomial.constant(-fall), region) for region in regions):
                rise = self._rise(courses, weights, Fraction(0))
                found = None if rise is None else self._lasting(weights, rise)
                return found and found | {"return": {"caps": caps, "fall": fraction_to_json(fall)}}
        return None

    def _growing(self, span: Fraction) -> dict[str, Any] | None:
        best, least = None, math.inf
        starts = [phase.start for phase in self.chain.phases]
        shares = [float((end - start) / span) for start, end in zip(starts, [*starts[1:], span], strict=True)]
        for direction in self._directions(span):
            previous = math.inf
            for weights in self._scaled(direction):
                pairs = {c: pair for c in self.distinct if (pair := self._pair(c, weights, span)) is not None}
                folds = math.inf
                if len(pairs) == len(self.distinct):
                    listed = [pairs[courses] for courses in self.chain.courses]
                    folds = sum(float(rate * span) * share for (rate, _), share in zip(listed, shares, strict=True))
                    # The logarithm of the bound on the count with the least weight.
                    cost = folds + math.log((32 + max(rise for _, rise in listed) * span) / min(weights.values()))
                    if cost < least:
                        best, least = self._stored(weights, listed, self.until), cost
                if folds <= (FEW_FOLDS if self.until is not None else 1):
                    return best
                if folds < math.inf and folds > previous - FEW_FOLDS:
                    break
                if folds == math.inf and not self._may_help(direction, span):
                    break
                previous = folds
        return best

    def _may_help(self, direction: Weights, span: Fraction) -> bool:
        """Whether even the least tilt is of any use."""
        *_, weights = self._scaled(direction)
        ceiling = Polynomial.linear(weights) * (RATES[-1] / span) + RISES[-1]
        return all(self._holds(courses, weights, ceiling) for courses in self.distinct)

    def _directions(self, span: Fraction) -> Iterator[Weights]:
        seen = [dict.fromkeys(self.endless, Fraction(1))]
        yield seen[0]
        # The phases with the most reactions under way go first.
        phases = sorted(self.distinct, key=lambda courses: -sum(course.greatest > 0 for course in courses))
        for courses in phases[:3] if len(self.chain.ranges) > 1 else ():
            if self._lyapunov(courses, MOST_FOLDS / span, FAR_CAP) is None:
                continue
            for folds in (Fraction(1, 2), 4, 16, 64, MOST_FOLDS):
                if lyapunov := self._lyapunov(courses, folds / span, FAR_CAP):
                    if (direction := self._direction(lyapunov)) not in seen:
                        seen.append(direction)
                        yield direction
                    break

    def _lyapunov(self, courses: Sequence[Course], decay: Fraction, cap: int) -> Lyapunov | None:
        """Of the chain in which what adds molecules is as fast as it ever is, and the rest as slow."""
        reactions = [Reaction(n, n, ((n, -1),), call("mul", Number(decay), Count(n))) for n in self.endless if decay]
        for reaction, least, greatest in courses:
            adds = any(step > 0 and name in self.endless for name, step in reaction.change)
            factor = greatest if adds and isinstance(greatest, Fraction) else least
            rate = reaction.propensity if factor == 1 else call("mul", Number(factor), reaction.propensity)
            reactions.append(replace(reaction, propensity=rate))
        problem = replace(self.problem, network=Network(self.problem.network.species, tuple(reactions)))
        return find_lyapunov(problem, self.invariant_set, [cap] * len(self.chain.ranges), budget=self.budget)

    def _direction(self, lyapunov: Lyapunov) -> dict[str, Fraction]:
        by_events = {each.species for event in self.chain.schedule.events for each in event.assignments}
        terms = ((monomial[0][0], weight) for monomial, weight in lyapunov.linear.terms)
        return {name: weight for name, weight in terms if name in self.endless or name not in by_events}

    def _scaled(self, direction: Weights) -> Iterator[Weights]:
        reactions = self.problem.network.reactions
        steps = [abs(math.fsum(direction.get(name, 0) * step for name, step in r.change)) for r in reactions]
        unit = Fraction(2) ** math.ceil(math.log2(max([*steps, float(min(direction.values()))])))
        return ({name: weight * tilt / unit for name, weight in direction.items()} for tilt in TILTS)

    def _pair(self, courses: Sequence[Course], weights: Weights, span: Fraction) -> Pair | None:
        size = Polynomial.linear(weights)
        rate = _least(RATES, lambda rate: self._holds(courses, weights, size * (rate / span) + RISES[-1]))
        rise = None if rate is None else self._rise(courses, weights, rate / span)
        return None if rate is None or rise is None else (rate / span, rise)

    def _rise(self, courses: Sequence[Course], weights: Weights, rate: Fraction) -> Fraction | None:
        size = Polynomial.linear(weights) * rate
        return _least(RISES, lambda rise: self._holds(courses, weights, size + rise))

    def _holds(
        self, courses: Sequence[Course], weights: Weights, ceiling: Polynomial, box: Ranges | None = None
    ) -> bool:
        """As the check's, but it gives up early: at a state where the claim fails, or after a few boxes."""
        moves = self.chain.moves
        for region, claim in self.chain.claims(courses, weights, ceiling, box or self.chain.ranges):
            try:
                for count, resisting in enumerate(resisting_boxes(moves, region, claim, self.budget)):
                    if count == MAX_BOXES:
                        return False
                    for corner in _corners(resisting) if count % 8 == 0 else ():
                        if narrow(moves.live, corner) is not None and claim(corner) is not None:
                            return False
            except NotProvedError:
                return False
        return True


def _corners(box: Ranges) -> Iterator[Ranges]:
    low = {name: ends[0] for name, ends in box.items()}
    high = {name: 2**200 if end is None else end for name, (_, end) in box.items()}
    yield from map(point, (low, high))
    yield from (point(low | {name: high[name]}) for name, (_, end) in box.items() if end is None and len(box) > 1)


def _least(values: Sequence[Fraction], holds: Callable[[Fraction], bool]) -> Fraction | None:
    """The first of these rising values that serves."""
    if holds(values[0]):
        return values[0]
    low, high = 0, len(values) - 1
    if not holds(values[high]):
        return None
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(values[middle]) else (middle, high)
    return values[high]
