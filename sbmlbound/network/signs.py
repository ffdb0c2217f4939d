"""Proofs that a polynomial is not negative at any whole point of a box. The check relies on this.

The polynomial is written in a basis whose members are not negative at those points: the binomials C(x − low, k), and
on an axis with a greatest count the products C(x − low, k) C(high − x, d − k). Where a coefficient is negative, the box
is cut in two.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import TypeAlias

from sbmlbound.network.expression import Call, Expression
from sbmlbound.network.intervals import Ranges, enclose_if_defined
from sbmlbound.network.polynomial import Polynomial, as_ratio

_Terms: TypeAlias = dict[tuple[int, ...], int]
_Axes: TypeAlias = tuple[tuple[int, int | None], ...]

# In terms handled, so that a proof that holds on one machine holds on all.
MAX_WORK = 60_000
MAX_TERMS = 5_000
MAX_BOXES = 1_000


def is_nonnegative(polynomial: Polynomial, ranges: Ranges) -> bool:
    """True only if that is proved for every whole point of the box."""
    names = sorted(polynomial.species)
    axes = tuple(ranges[name] for name in names)
    if all(value > 0 for _, value in polynomial.terms) and all(low >= 0 for low, _ in axes):
        return True
    scale = math.lcm(*(value.denominator for _, value in polynomial.terms))
    terms = {tuple(dict(m).get(name, 0) for name in names): int(value * scale) for m, value in polynomial.terms}
    proved = _by_cutting(terms, axes)
    return _by_factoring(terms, axes) if proved is None else proved


def is_positive(polynomial: Polynomial, ranges: Ranges) -> bool:
    scale = math.lcm(*(value.denominator for _, value in polynomial.terms))
    return is_nonnegative(polynomial * scale - 1, ranges)


def formula_is_nonnegative(expression: Expression, ranges: Ranges) -> bool:
    """True only if the formula is proved to be defined and not negative at every whole point of the box."""
    span = enclose_if_defined(expression, ranges)
    if span is not None and span[0] >= 0:
        return True
    if ratio := as_ratio(expression):
        top, bottom = ratio
        return any(is_positive(bottom * sign, ranges) and is_nonnegative(top * sign, ranges) for sign in (1, -1))
    if span is None or not isinstance(expression, Call):
        return False
    if expression.function == "mul":
        # Rational factors stay together: X (X − 1) is not negative, though X − 1 is.
        rational = tuple(part for part in expression.arguments if as_ratio(part))
        parts = [Call("mul", rational), *(part for part in expression.arguments if part not in rational)]
    elif expression.function in ("add", "div", "min", "if"):
        parts = list(expression.arguments[expression.function == "if" :])
    else:
        return False
    return all(formula_is_nonnegative(part, ranges) for part in parts)


def _by_cutting(terms: _Terms, axes: _Axes) -> bool | None:
    """False if a negative value was met, None if the work ran out."""
    pending, work = [axes], 0
    for _ in range(MAX_BOXES):
        box = pending.pop(0)
        binomial: _Terms | None = terms
        for axis, (low, high) in enumerate(box):
            binomial = _to_binomials(binomial, axis, low, high) if binomial is not None else None
        if binomial is None or (work := work + len(binomial) * len(box)) > MAX_WORK:
            return None
        if binomial.get((0,) * len(box), 0) < 0:
            return False
        if doubtful := _doubtful_axes(binomial, box):
            pending.extend(_halves(box, doubtful))
        if not pending:
            return True
    return None


def _change_basis(terms: _Terms, axis: int, image: Callable[[int], Iterable[tuple[int, int]]]) -> _Terms | None:
    result: _Terms = {}
    for powers, value in terms.items():
        for index, factor in image(powers[axis]):
            key = (*powers[:axis], index, *powers[axis + 1 :])
            result[key] = result.get(key, 0) + value * factor
    return {key: value for key, value in result.items() if value} if len(result) <= MAX_TERMS else None


def _to_binomials(terms: _Terms, axis: int, low: int, high: int | None) -> _Terms | None:
    return _change_basis(terms, axis, lambda n: _differences(n, low, n if high is None else min(n, high - low)))


@lru_cache(maxsize=4096)
def _differences(power: int, low: int, last: int) -> tuple[tuple[int, int], ...]:
    """Newton's series of x^power at `low`, as far as C(x − low, last)."""
    values, series = [(low + step) ** power for step in range(last + 1)], []
    while values:
        series.append(values[0])
        values = [values[index + 1] - values[index] for index in range(len(values) - 1)]
    return tuple((index, value) for index, value in enumerate(series) if value)


def _to_two_sided(terms: _Terms, axis: int, width: int) -> _Terms | None:
    """By C(x, k) C(N − k, d − k) = Σ_j C(j, k) C(x, j) C(N − x, d − j), with everything scaled by a positive number."""
    degree = max(powers[axis] for powers in terms)
    divisors = [math.comb(width - k, degree - k) for k in range(degree + 1)]
    scale = math.lcm(*divisors)
    return _change_basis(
        terms, axis, lambda k: [(j, math.comb(j, k) * (scale // divisors[k])) for j in range(k, degree + 1)]
    )


def _axes_of_negative_terms(terms: _Terms) -> set[int]:
    return {axis for powers, value in terms.items() if value < 0 for axis, power in enumerate(powers) if power}


def _doubtful_axes(binomial: _Terms, box: _Axes) -> list[int]:
    """The axes worth cutting; none if the polynomial is proved not negative. Its constant term is not negative."""
    doubtful = _axes_of_negative_terms(binomial)
    # Along any other axis the polynomial only rises, so its least value is at the low end.
    terms = {p: value for p, value in binomial.items() if all(axis in doubtful for axis, n in enumerate(p) if n)}
    widths = {axis: high - low for axis, (low, high) in enumerate(box) if axis in doubtful and high is not None}
    if len(widths) == len(doubtful):
        loss = sum(v * math.prod(math.comb(widths[a], p[a]) for a in widths) for p, v in terms.items() if v < 0)
        if terms.get((0,) * len(box), 0) + loss >= 0:
            return []
    for axis, width in widths.items():
        two_sided = _to_two_sided(terms, axis, width)
        if two_sided is None:
            break
        terms = two_sided
        if all(value > 0 for value in terms.values()):
            return []
    return sorted(doubtful)


def _halves(box: _Axes, axes: Sequence[int]) -> list[_Axes]:
    def middle(axis: int) -> int:
        low, high = box[axis]
        return low + abs(low) + 1 if high is None else (low + high) // 2

    def coarseness(axis: int) -> tuple[int, int]:
        # An endless axis that has been cut far out has had its turns.
        low, high = box[axis]
        if high is None:
            return 1, -low
        return (2 if high - low < 4 or 8 * (high - low) > abs(low) + abs(high) else 0), high - low

    axis = max(axes, key=coarseness)
    low, high = box[axis]
    return [(*box[:axis], part, *box[axis + 1 :]) for part in ((low, middle(axis)), (middle(axis) + 1, high))]


def _by_factoring(terms: _Terms, axes: _Axes) -> bool:
    """Squares, such as (X − Y)², vanish along a line that no box follows: leave them out."""
    import flint

    if len(terms) > 200 or max(map(sum, terms)) > 24:
        return False
    ring = flint.fmpz_mpoly_ctx.get(tuple(f"x{axis}" for axis in range(len(axes))), "lex")
    content, factors = ring.from_dict(terms).factor_squarefree()
    if all(multiplicity == 1 for _, multiplicity in factors):
        return False
    rest = math.prod((f for f, multiplicity in factors if multiplicity % 2), start=ring.constant(content))
    return bool(_by_cutting({tuple(map(int, p)): int(value) for p, value in rest.to_dict().items()}, axes))
