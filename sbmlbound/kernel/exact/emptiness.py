"""Proofs that no whole point of a box meets a constraint. The check relies on this."""

from collections import Counter

from sbmlbound.kernel.exact.constraints import AllOf, AnyOf, AtMost, Constraint, Holds, all_of, at_most, narrow
from sbmlbound.kernel.exact.intervals import Ranges
from sbmlbound.kernel.model.expression import species_in

MAX_CASES = 64
MAX_INEQUALITIES = 300
# A variable whose name begins so is eliminated last: its being whole is what a parity argument rests on.
QUOTIENT = "\0"


def is_empty(constraint: Constraint, ranges: Ranges | None) -> bool:
    """True only if that is proved: by narrowing, by eliminating species, and by taking cases."""
    pending = [(all_of([constraint]), ranges)]
    for _ in range(MAX_CASES):
        case, box = pending.pop()
        box = None if box is None else narrow(case, box)
        if box is not None and not _contradictory([part for part in case.parts if isinstance(part, AtMost)], box):
            if not (cases := _cases(case, box)):
                return False
            pending.extend(cases)
        if not pending:
            return True
    return False


def _cases(case: AllOf, box: Ranges) -> list[tuple[AllOf, Ranges]]:
    for index, part in enumerate(case.parts):
        if isinstance(part, AnyOf):
            return [(all_of((choice, *case.parts[:index], *case.parts[index + 1 :])), box) for choice in part.parts]
    names = sorted({name for part in case.parts if isinstance(part, Holds) for name in species_in(part.condition)})
    widths = [(high - box[name][0], name) for name in names if (high := box[name][1]) is not None]
    width, name = max(widths, default=(0, ""))
    if not width:
        return []
    low, high = box[name]
    return [(case, {**box, name: half}) for half in ((low, low + width // 2), (low + width // 2 + 1, high))]


def _contradictory(inequalities: list[AtMost], box: Ranges) -> bool:
    """Fourier-Motzkin elimination. Leaving an inequality out can only hide a contradiction."""
    rows = {row.weights: row.bound for row in sorted(inequalities, key=lambda r: -r.bound) if len(row.weights) > 1}
    if len(rows) < 2:
        return False
    names = sorted({name for weights in rows for name, _ in weights})
    if len(rows) + 2 * len(names) > MAX_INEQUALITIES:
        return False
    for name in names:
        low, high = box[name]
        rows[((name, -1),)] = -low
        if high is not None:
            rows[((name, 1),)] = high

    while names:
        signs = Counter((name, weight > 0) for weights in rows for name, weight in weights)
        name = min(names, key=lambda other: (other.startswith(QUOTIENT), signs[other, True] * signs[other, False]))
        names.remove(name)
        involved = [(dict(weights), rows.pop(weights)) for weights in list(rows) if name in dict(weights)]
        uppers, lowers = ([row for row in involved if row[0][name] * sign > 0] for sign in (1, -1))
        for upper, upper_bound in uppers:
            for lower, lower_bound in lowers[: MAX_INEQUALITIES // len(uppers)]:
                a, b = -lower[name], upper[name]
                weights = {other: a * upper.get(other, 0) + b * lower.get(other, 0) for other in upper | lower}
                row = at_most(weights, a * upper_bound + b * lower_bound)
                if not row.weights and row.bound < 0:
                    return True
                if row.weights in rows or len(rows) < MAX_INEQUALITIES:
                    rows[row.weights] = min(row.bound, rows.get(row.weights, row.bound))
    return False
