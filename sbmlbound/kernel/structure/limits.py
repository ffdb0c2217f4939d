"""The search for the greatest count that each species can have in a live state."""

import math
from collections.abc import Iterator
from fractions import Fraction

from sbmlbound.kernel.exact.constraints import narrow
from sbmlbound.kernel.exact.polynomial import Monomial, as_ratio
from sbmlbound.kernel.model.expression import COMPARISONS, Call, Expression, species_in, subtract
from sbmlbound.kernel.structure.moves import Moves

MAX_CANDIDATES = 40
# Each step of the induction reads whole conservation laws. Beyond this, a limit that a law gives is not improved on.
MANY_SPECIES = 100


def find_limits(moves: Moves) -> tuple[int | None, ...]:
    """Limits that pass `Moves.limit_holds`. Each begins at the initial count, and is raised until none is crossed."""
    if moves.starts_stopped:
        return tuple(moves.start.values())
    extra: dict[str, set[int]] = {name: set() for name in moves.ids}
    limits = _settle(moves, extra)
    # A limit that was found by induction may give others through the invariants.
    implied = narrow(moves.live, moves.within(limits)) or {}
    lower = {name: high for (name, (_, high)), limit in zip(implied.items(), limits, strict=False) if high != limit}
    for name, high in lower.items():
        extra[name].add(high or 0)
    return _settle(moves, extra) if lower else limits


def _settle(moves: Moves, extra: dict[str, set[int]]) -> tuple[int | None, ...]:
    ranges: dict[str, tuple[int, int | None]] = {name: (0, count) for name, count in moves.start.items()}
    if len(ranges) > MANY_SPECIES:
        ranges |= {name: (0, high) for name, (_, high) in moves.outright.items() if high is not None}
    candidates = {name: _candidates(moves, name, extra[name]) for name in moves.ids}
    affected: dict[str, list[str]] = {name: [] for name in moves.ids}
    for reaction in moves.problem.network.reactions:
        for name in sorted(moves.reads(reaction)):
            affected[name].extend(product for product, step in reaction.change if step > 0)

    raised = True
    while raised:
        raised, pending = False, dict.fromkeys(moves.ids)
        while pending:
            name, _ = pending.popitem()
            while not moves.limit_holds(name, ranges):
                ranges[name], raised = (0, next(candidates[name])), True
                pending.update(dict.fromkeys(affected[name]))
    return tuple(high for _, high in ranges.values())


def _candidates(moves: Moves, name: str, extra: set[int]) -> Iterator[int | None]:
    """Rising counts near which a rate may vanish or the chain may stop, and last a limit that always holds."""
    raising = [(reaction.propensity, step) for reaction, step in moves.changing[name] if step > 0]
    steps = {0, *(step - 1 for _, step in raising)}
    formulas = {moves.problem.target, moves.problem.before, *(rate for rate, _ in raising)}
    roots = {root for formula in formulas for root in turning_points(formula, name)}
    counts = extra | {root + offset + step for root in roots for offset in (-1, 0, 1) for step in steps}
    last = moves.outright[name][1]
    yield from sorted(n for n in counts if n > moves.start[name] and (last is None or n < last))[:MAX_CANDIDATES]
    yield last


def turning_points(formula: Expression, name: str) -> Iterator[int]:
    """The whole parts of the counts of one species at which some sum or comparison in the formula changes sign."""
    if not isinstance(formula, Call) or name not in species_in(formula):
        return
    for argument in formula.arguments:
        yield from turning_points(argument, name)
    if formula.function not in ("add", *COMPARISONS):
        return
    ratio = as_ratio(formula if formula.function == "add" else subtract(*formula.arguments))
    groups: dict[Monomial, dict[int, Fraction]] = {}
    for monomial, value in ratio[0].terms if ratio else ():
        rest = tuple(pair for pair in monomial if pair[0] != name)
        groups.setdefault(rest, {})[dict(monomial).get(name, 0)] = value
    for coefficients in groups.values():
        yield from _roots(coefficients)


def _roots(coefficients: dict[int, Fraction]) -> Iterator[int]:
    """The positive roots of a polynomial in one count, roughly."""
    if len({value > 0 for value in coefficients.values()}) < 2:
        return
    least, degree = min(coefficients), max(coefficients)
    if degree - least == 1:
        yield math.floor(-coefficients[least] / coefficients[degree])
        return
    import numpy as np

    largest = max(map(abs, coefficients.values()))
    scaled = np.array([float(coefficients.get(power, 0) / largest) for power in range(degree, least - 1, -1)])
    if abs(scaled[0]) > 1e-200:
        yield from (round(root.real) for root in np.roots(scaled) if root.real > 0)
