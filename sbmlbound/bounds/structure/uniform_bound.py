"""The search for one bound on the mean time to stop from every live state.

The counts that are not tracked play against us: in each cell, they choose the rates that make the wait longest. Policy
iteration finds that choice, in many digits, since such a wait can be very long.
"""

import decimal
import itertools
import math
from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.structure.uniform_bound import (
    Clipped,
    ClippedJump,
    cannot_explode,
    check_uniform_bound,
    live_cells,
)
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.forms import dot
from sbmlbound.kernel.exact.majorants import shares_of
from sbmlbound.kernel.exact.simplex import least_solution
from sbmlbound.kernel.model.expression import species_in
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import InvariantSet
from sbmlbound.kernel.structure.limits import turning_points
from sbmlbound.kernel.structure.moves import Moves

MAX_CELLS = 6_000
MAX_SPECIES = 60
MAX_POLICIES = 40
MAX_ELIMINATION_WORK = 3_000_000
DIGITS = 120
# The table is this much above the worst wait, which pays for rounding it.
MARGIN = Fraction(9, 8)

# The time spent in a cell and the rates out of it, both times the same number: V = (time + Σ rate · V') / Σ rate.
_Choice: TypeAlias = tuple[Decimal, dict[Clipped, Decimal]]


def find_uniform_bound(problem: Problem, invariant_set: InvariantSet, budget: Budget) -> dict[str, Any] | None:
    """Data that passes `check_uniform_bound`, or None."""
    if len(invariant_set.limits) > MAX_SPECIES:
        return None
    moves = Moves(problem, invariant_set.invariants)
    for tracked in _trackings(moves, invariant_set):
        cells = dict(live_cells(moves, invariant_set, tracked, budget))
        with decimal.localcontext(prec=DIGITS):
            waits = _longest_waits(cells, budget)
        if waits is None:
            continue
        growth = next(
            (w for w in _growth_weights(problem, invariant_set) if cannot_explode(moves, invariant_set, w, budget)),
            None,
        )
        if growth is None:
            return None
        values, scale = _rounded(waits, cells)
        data = {
            "tops": [tracked.get(name, 0) for name in moves.ids],
            "values": [values.get(cell, 0) for cell in itertools.product(*(range(n + 1) for n in tracked.values()))],
            "scale": scale,
            "growth": growth,
        }
        try:
            check_uniform_bound(problem, invariant_set, data, budget)
        except ProofError:
            continue
        return data
    return None


def _trackings(moves: Moves, invariant_set: InvariantSet) -> Iterator[dict[str, int]]:
    """The species that the conditions read; then more and more of those that drive them, if they have a limit."""
    conditions = moves.problem.target, moves.problem.before
    limits = dict(zip(moves.ids, invariant_set.limits, strict=True))
    tops: dict[str, int] = {}
    for name in species_in(conditions[0]) | species_in(conditions[1]):
        edge = max((count for condition in conditions for count in turning_points(condition, name)), default=0)
        tops[name] = 1 + (edge if (limit := limits[name]) is None else limit)
    while math.prod(top + 1 for top in tops.values()) <= MAX_CELLS:
        yield {name: tops[name] for name in moves.ids if tops.get(name)}
        drivers = {other for name in tops for reaction, _ in moves.changing[name] for other in moves.reads(reaction)}
        fresh = {name: limit for name in drivers - set(tops) if (limit := limits[name])}
        if not fresh:
            return
        tops |= {name: limit for name, limit in fresh.items() if limit <= 4 * min(fresh.values())}


def _growth_weights(problem: Problem, invariant_set: InvariantSet) -> Iterator[list[int]]:
    """Weights whose sum no faster-than-linear reaction raises, then equal ones."""
    network = problem.network
    base = [int(limit is None) for limit in invariant_set.limits]
    endless = {name for name, weight in zip(network.ids, base, strict=True) if weight}
    rows = []
    for reaction, change in zip(network.reactions, network.stoichiometry, strict=True):
        monomials = (m for _, polynomial in shares_of(reaction.propensity) for m, _ in polynomial.terms)
        if any(sum(power for name, power in monomial if name in endless) > 1 for monomial in monomials):
            rows.append([-dot(base, change), *(-step for step in change)])
    if (extra := least_solution(rows, len(base))) is not None:
        scale = math.lcm(*(value.denominator for value in extra))
        yield [int((weight + value) * scale) for weight, value in zip(base, extra, strict=True)]
    yield base


def _decimal(value: Fraction | float) -> Decimal:
    return Decimal(value) if isinstance(value, float) else Decimal(value.numerator) / value.denominator


def _longest_waits(cells: dict[Clipped, list[ClippedJump]], budget: Budget) -> dict[Clipped, Decimal] | None:
    """None if the wait can be made endless."""
    waits = dict.fromkeys(cells, Decimal(0))
    policy: dict[Clipped, _Choice] = {}
    for _ in range(MAX_POLICIES):
        improved = False
        for cell, jumps in cells.items():
            choice, value = _best_choice(cell, jumps, waits)
            if cell not in policy or value > waits[cell] * (1 + Decimal(10) ** (20 - DIGITS)):
                policy[cell], improved = choice, True
        if not improved:
            return waits
        if (solved := _solve(policy, budget)) is None:
            return None
        waits = solved
    return None


def _best_choice(cell: Clipped, jumps: list[ClippedJump], waits: dict[Clipped, Decimal]) -> tuple[_Choice, Decimal]:
    rates: dict[Clipped, Decimal] = {}
    for destinations, slowest, fastest in jumps:
        worst = max(destinations, key=lambda destination: (waits.get(destination, -1), destination == cell))
        rises = waits.get(worst, 0) > waits[cell] * (1 + Decimal(10) ** (20 - DIGITS))
        rate = _decimal(fastest if rises else slowest)
        if rate.is_infinite():
            return (Decimal(0), {worst: Decimal(1)}), waits[worst]
        if rate and worst != cell:
            rates[worst] = rates.get(worst, 0) + rate
    gain = 1 + sum(rate * waits.get(destination, 0) for destination, rate in rates.items())
    return (Decimal(1), rates), gain / sum(rates.values(), Decimal(0)) if rates else Decimal("inf")


def _solve(policy: dict[Clipped, _Choice], budget: Budget) -> dict[Clipped, Decimal] | None:
    """Eliminate the cells in turn, with no subtraction, so that every digit counts."""
    solved: dict[Clipped, _Choice] = {}
    work = 0
    for cell, (time, given) in policy.items():
        budget.checkpoint()
        rates = dict(given)
        while earlier := [other for other in rates if other in solved]:
            rate = rates.pop(first := min(earlier))
            time += rate * solved[first][0]
            for other, chance in solved[first][1].items():
                # All cells where the chain has stopped are one.
                key = other if other in policy else ()
                rates[key] = rates.get(key, 0) + rate * chance
            work += len(rates)
        rates.pop(cell, None)
        if not rates or work > MAX_ELIMINATION_WORK:
            return None
        total = sum(rates.values())
        solved[cell] = time / total, {other: rate / total for other, rate in rates.items()}
    waits: dict[Clipped, Decimal] = {}
    for cell, (time, chances) in reversed(solved.items()):
        waits[cell] = time + sum(chance * waits.get(other, 0) for other, chance in chances.items())
    return waits


def _rounded(waits: dict[Clipped, Decimal], cells: dict[Clipped, list[ClippedJump]]) -> tuple[dict[Clipped, int], int]:
    """Whole numbers and their scale. Waits that differ only in their last digits almost surely round alike."""
    totals = (sum(slow if isinstance(fast, float) else fast for _, slow, fast in jumps) for jumps in cells.values())
    scale = 2 ** (math.ceil(max(totals, default=0)).bit_length() + 6)
    return {
        cell: math.floor(Fraction(wait) * MARGIN * scale + Fraction(1009, 2003)) for cell, wait in waits.items()
    }, scale
