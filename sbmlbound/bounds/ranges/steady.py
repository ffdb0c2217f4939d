"""The search for potentials that bound a mean at steady state, for all values of the parameters."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sbmlbound.bounds.ranges.barriers import MARGIN, MAX_SLACKS, ROUNDING, Systems, at_points, from_points
from sbmlbound.bounds.ranges.cover import Cover
from sbmlbound.bounds.ranges.escapes import find_drift
from sbmlbound.bounds.ranges.states import BoxStates
from sbmlbound.bounds.ranges.task import ESCAPE_SHARE, MOST_COEFFICIENTS
from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE
from sbmlbound.kernel.certificate.fsp.core import TooManyStatesError
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, PrecisionError
from sbmlbound.kernel.certificate.ranges.extremes import Extreme, greatest
from sbmlbound.kernel.certificate.ranges.listing import Listing
from sbmlbound.kernel.certificate.ranges.remainder import core_of
from sbmlbound.kernel.certificate.ranges.series import Lengths, Series
from sbmlbound.kernel.certificate.ranges.steady import Potential, excess, lost_mass, stays_below
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import ZERO

# The caps grow by this factor until little mass lies beyond them.
GROWTH, MAX_ROUNDS = 1.4, 30
# Of states times coefficients.
MOST_UNKNOWNS = 3_000_000


class _Potentials:
    def __init__(self, listing: Listing, lengths: Lengths) -> None:
        self.listing, self.lengths, self.found = listing, lengths, dict[str, list[Floats]]()
        rates = np.array([at_points(rate.coefficients, lengths) for rate in listing.rates(lengths)])
        self.systems = Systems(listing, rates, anchored=True)

    def _solve(self, running: Floats, exits: Floats) -> tuple[Floats, Floats]:
        values = self.systems.solve(running, exits)
        level, values[:, 0] = values[:, :1].copy(), 0.0
        return values, level

    def __call__(self, name: str, reward: Series) -> Extreme:
        listing, exits = self.listing, at_points(reward.above(self.lengths), self.lengths)
        running, unit, slack = exits[:, : listing.size].copy(), np.zeros_like(exits), np.zeros(listing.size)
        exits[:, : listing.size], unit[:, ESCAPE] = 0.0, 1.0
        # What a unit of the value beyond the listing adds.
        shares, flow = self._solve(0 * running, unit)
        beyond, is_below = 0.0, True
        for attempt in range(2 * MAX_SLACKS):
            values, level = self._solve(running + slack, exits)
            needed = float(np.max(np.abs(values) / np.maximum(1 - shares, 1e-9))) * listing.has(ESCAPE)
            beyond = beyond if is_below and needed <= beyond else 2 * max(beyond, needed)
            if not math.isfinite(beyond):
                break
            values, level = values + beyond * shares, level + beyond * flow
            potential = Potential(from_points(values, self.lengths), from_points(level, self.lengths), beyond)
            errors, is_below = excess(listing, reward, potential), stays_below(listing, potential)
            if attempt and is_below and (errors < 0).all():
                self.found[name] = [potential.values, potential.level, np.array([beyond])]
                return greatest(potential.level[..., 0], 0.1)
            floor = ROUNDING * (self.systems.outflow.max(axis=0) * Series(potential.values).norm + np.abs(level).max())
            slack = np.maximum(slack, MARGIN * (slack + errors)) + floor + 1e-270
        raise PrecisionError("no potential was found")


def _find_potentials(
    states: BoxStates, formula: Any, lengths: Lengths, is_negligible: Callable[[float], bool]
) -> tuple[dict[str, Any], int] | None:
    """The fields of a proof, and the number of its states. None if no Lyapunov function is found."""
    problem, budget, most = states.problem, states.search.budget, MOST_UNKNOWNS // math.prod(lengths)
    if (stored := find_drift(states, [0] * len(problem.network.ids))) is None:
        return None
    core = core_of(problem, stored, budget, most, with_traps=True)
    with np.errstate(all="ignore"):
        potentials, previous = _Potentials(core[0], lengths), math.inf
        for _ in range(MAX_ROUNDS):
            try:
                lost = lost_mass(core[0], core[2], lengths, potentials)
            except PrecisionError:
                lost = 1.0
            if is_negligible(lost) or 0.9 * previous < lost < 1e-3:
                break
            named = zip(stored["drift"]["caps"], states.invariant_set.limits, strict=True)
            caps = [int(GROWTH * cap) + 4 if limit is None else cap for cap, limit in named]
            wider, previous = stored | {"drift": stored["drift"] | {"caps": caps}}, lost
            try:
                core, stored = core_of(problem, wider, budget, most, with_traps=True), wider
            except TooManyStatesError:
                break
            potentials = _Potentials(core[0], lengths)
        reward = core[0].vector(formula, ZERO, {}, lengths)
        potentials("lower", -reward)
        potentials("upper", reward)
    return stored | {"potentials": potentials.found}, core[0].size


def prove_steady(cover: Cover) -> None:
    attempt, [enclosed] = cover.attempt, cover.attempt.search.question.expectations(None)
    degrees = attempt.degrees(attempt.rtol, MOST_COEFFICIENTS / 3)

    def is_negligible(lost: float) -> bool:
        low, high = cover.moments().price(enclosed, None, lost)
        if not math.isfinite(high - low):
            return lost < 1e-3
        return bool(high - low <= ESCAPE_SHARE * cover.allowed and lost <= ESCAPE_SHARE * attempt.rtol)

    try:
        found = _find_potentials(cover.states, enclosed.formula, tuple(n + 1 for n in degrees), is_negligible)
    except TooManyStatesError:
        attempt.give_up("At steady state, the counts spread over too many states to list for a whole range.")
        return
    except ProofError:
        found = None
    if found is None:
        attempt.report.obstacles.append(
            "In a part of --range, no proof was found that the counts settle to one steady state. A late time, as in "
            "--at 100, needs none."
        )
        return
    cover.moments()
    fields, attempt.report.states = found
    attempt.report.degrees = degrees
    attempt.report.found = attempt.submit(
        {"kind": "steady", **attempt.fields(attempt.subject, degrees), **fields, **cover.stored}
    )
