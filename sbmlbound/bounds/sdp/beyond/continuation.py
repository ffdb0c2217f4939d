"""The search for a function by which V goes on beyond the caps: a power of a linear Lyapunov function."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, cast

import numpy as np

from sbmlbound.bounds.search import Search
from sbmlbound.bounds.structure.lyapunov import find_lyapunov
from sbmlbound.bounds.structure.mean_changes import MeanChanges, State
from sbmlbound.kernel.certificate.encoding import fraction_to_json
from sbmlbound.kernel.certificate.sdp.beyond import check_continuation
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.forms import dot
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import InvariantSet
from sbmlbound.kernel.structure.moves import Moves
from sbmlbound.simulation.pilot import Pilot

# A function is gentle if, at the caps, it is at most this many times what a path gathers there in a typical time.
GENTLE = 30.0
# Caps are raised for that so often, and only while each time leaves at most this share of its height.
RAISES, LEAST_GAIN = 5, 0.6
SAMPLES, FAR = 120, 2**24
# The scale is this many times what the samples ask for.
SPARES = (2, 16)


@dataclass(frozen=True)
class Continuation:
    caps: tuple[int, ...]
    function: Polynomial
    margin: Fraction
    stored: dict[str, Any]


@dataclass(frozen=True)
class Demand:
    """QW ≤ −toll − margin, where the margin is the toll at the caps and this much more."""

    toll: Polynomial
    spare: float
    duration: float  # the time that a path typically takes
    least_power: int = 1


def find_continuation(
    search: Search, problem: Problem, invariant_set: InvariantSet, caps: Sequence[int], pilot: Pilot, demand: Demand
) -> Continuation | None:
    """With caps that are no lower than these. At its lowest caps it is steep, and V must rise to meet it."""
    known = cast(dict[Any, Continuation | None], search.memory.setdefault("sdp continuations", {}))
    if (key := (problem, tuple(caps), demand)) in known:
        return known[key]
    best, lowest, ids = None, math.inf, problem.network.ids
    for _ in range(RAISES):
        if (lyapunov := find_lyapunov(problem, invariant_set, caps, budget=search.budget)) is None:
            break
        caps = lyapunov.caps
        weights = [lyapunov.linear.coefficient(((name, 1),)) for name in ids]
        if found := _scaled(search, problem, invariant_set, caps, pilot, weights, demand):
            height = found.function.at(dict(zip(ids, caps, strict=True))) / found.margin
            if height > LEAST_GAIN * lowest:
                break
            best, lowest = found, float(height)
            if lowest < GENTLE * demand.duration:
                break
        caps = [cap + cap // 2 + 1 for cap in caps]
    known[key] = best
    return best


def _scaled(
    search: Search,
    problem: Problem,
    invariant_set: InvariantSet,
    caps: Sequence[int],
    pilot: Pilot,
    weights: Sequence[Fraction],
    demand: Demand,
) -> Continuation | None:
    ids, toll, flows = problem.network.ids, demand.toll, MeanChanges(Moves(problem, invariant_set.invariants))
    margin = Fraction(float(toll.at(dict(zip(ids, caps, strict=True)))) + demand.spare)
    steps = [sum(weights[index] * step for index, step in change) for change in flows.changes]
    samples = [(state, flow) for state in set(_states(invariant_set, caps, pilot)) if (flow := flows.at(state))]

    def scale_for(power: int) -> Fraction | None:
        near, far = [Fraction(0)], [Fraction(0)]
        for state, flow in samples:
            search.budget.checkpoint()
            size = dot(weights, state)
            fall = Fraction(dot(flow.rates, (size**power - (size + step) ** power for step in steps))) / flow.scale
            if fall <= 0:
                return None
            (far if max(state) >= FAR * min(caps) + FAR else near).append(
                (toll.at(dict(zip(ids, state, strict=True))) + margin) / fall
            )
        # A demand that keeps growing with the counts needs a higher power.
        return None if max(far) > 1000 * max(near) > 0 else max(*near, *far) or Fraction(1)

    unlimited = toll.substitute({n: 1 for n, limit in zip(ids, invariant_set.limits, strict=True) if limit is not None})
    powers = range(max(demand.least_power, unlimited.degree - 1), max(demand.least_power, unlimited.degree) + 2)
    scales = [(scale, power) for power in powers if (scale := scale_for(power)) is not None]
    for scale, power in sorted(scales, key=lambda pair: pair[0] * dot(weights, caps) ** pair[1])[:2]:
        for spare in SPARES:
            rounded = Fraction(2) ** math.ceil(math.log2(scale.numerator * spare) - math.log2(scale.denominator))
            stored = {
                "weights": list(map(fraction_to_json, weights)),
                "power": power,
                "scale": fraction_to_json(rounded),
                "margin": fraction_to_json(margin),
            }
            try:
                function, _ = check_continuation(problem, invariant_set, caps, stored, toll, search.budget)
            except ProofError:
                continue
            return Continuation(tuple(caps), function, margin, stored)
    return None


def _states(invariant_set: InvariantSet, caps: Sequence[int], pilot: Pilot) -> Iterator[State]:
    """Beyond the caps, near and far. Counts that have a limit are as paths had them, and so keep their laws."""
    random = np.random.default_rng(0)
    endless = [index for index, limit in enumerate(invariant_set.limits) if limit is None]
    for sample in range(SAMPLES):
        state = [int(count) for count in pilot.counts[random.integers(len(pilot.counts))]]
        stretch = (1, 1, 4, FAR)[sample // len(endless) % 4]
        for index in endless:
            state[index] = int(random.choice([0, 1, *random.random(4)]) * (caps[index] + 1)) * stretch
        beyond = endless[sample % len(endless)]
        state[beyond] = (caps[beyond] + 1) * stretch
        yield tuple(state)
