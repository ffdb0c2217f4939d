"""Proofs that a polynomial is not negative at any whole point of a box. The check relies on this.

The polynomial is written in a basis whose members are not negative at those points: the binomials C(x − low, k), and
on an axis with a greatest count the products C(x − low, k) C(high − x, d − k). Where a coefficient is negative, the box
is cut in two.
"""

import itertools
import math
from collections.abc import Iterable
from functools import lru_cache
from typing import TypeAlias

from sbmlbound.kernel.exact.cutting import Cuts
from sbmlbound.kernel.exact.intervals import Ranges, enclose, enclose_if_defined
from sbmlbound.kernel.exact.polynomial import Monomial, Polynomial, as_ratio
from sbmlbound.kernel.model.expression import Call, Expression

# Whole coefficients. A key gives each species' power, or its index in another basis.
_Terms: TypeAlias = dict[Monomial, int]

# Counted in terms and boxes, not seconds, so that a proof that holds on one machine holds on all.
MAX_WORK = 30_000
MAX_TERMS = 5_000
MAX_BOXES = 1_000


def is_nonnegative(polynomial: Polynomial, ranges: Ranges) -> bool:
    """True only if that is proved for every whole point of the box."""
    box = {name: ranges[name] for name in polynomial.species}
    if all(value > 0 for _, value in polynomial.terms) and all(low >= 0 for low, _ in box.values()):
        return True
    terms = _whole(polynomial)
    proved = _by_cutting(terms, box)
    return _by_factoring(terms, box) if proved is None else proved


def is_positive(polynomial: Polynomial, ranges: Ranges) -> bool:
    scale = math.lcm(*(value.denominator for _, value in polynomial.terms))
    return is_nonnegative(polynomial * scale - 1, ranges)


def formula_is_positive(expression: Expression, ranges: Ranges) -> bool:
    if enclose(expression, ranges)[0] > 0:
        return True
    ratio = as_ratio(expression)
    return ratio is not None and any(all(is_positive(part * sign, ranges) for part in ratio) for sign in (1, -1))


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
        parts = [part for part in expression.arguments if part not in rational]
        # With no other factor, their product is this very formula, which was too large to expand.
        parts += [Call("mul", rational)] if parts and rational else rational
    elif expression.function in ("add", "div", "min", "if"):
        parts = list(expression.arguments[expression.function == "if" :])
    else:
        return False
    return all(formula_is_nonnegative(part, ranges) for part in parts)


def doubtful_species(polynomial: Polynomial, ranges: Ranges) -> set[str] | None:
    """One try with no cutting: None if the polynomial is proved not negative, else the axes worth cutting."""
    binomial = _to_binomials(_whole(polynomial), ranges)
    if binomial is None or binomial.get((), 0) < 0:
        return set(polynomial.species)
    return _doubtful(binomial, ranges) or None


def _whole(polynomial: Polynomial) -> _Terms:
    scale = math.lcm(*(value.denominator for _, value in polynomial.terms))
    return {monomial: value.numerator * (scale // value.denominator) for monomial, value in polynomial.terms}


def _by_cutting(terms: _Terms, ranges: Ranges) -> bool | None:
    """False if a negative value was met, None if the work ran out."""
    cuts, work = Cuts(ranges), 0
    for box in itertools.islice(cuts, MAX_BOXES):
        binomial = _to_binomials(terms, box)
        if binomial is None or (work := work + len(binomial)) > MAX_WORK:
            return None
        if binomial.get((), 0) < 0:
            return False
        if (doubtful := _doubtful(binomial, box)) and not cuts.cut(box, doubtful):
            return None
    return cuts.finished or None


def _collect(terms: Iterable[tuple[Monomial, int]]) -> _Terms | None:
    result: _Terms = {}
    for count, (key, value) in enumerate(terms):
        if len(result) > MAX_TERMS or count > 20 * MAX_TERMS:
            return None
        result[key] = result.get(key, 0) + value
    return {key: value for key, value in result.items() if value}


def _to_binomials(terms: _Terms, box: Ranges) -> _Terms | None:
    def series(name: str, power: int) -> list[tuple[tuple[str, int], int]]:
        low, high = box[name]
        last = power if high is None else min(power, high - low)
        return [((name, index), value) for index, value in _differences(power, low, last)]

    return _collect(
        (tuple(pair for pair, _ in choice if pair[1]), value * math.prod(factor for _, factor in choice))
        for monomial, value in terms.items()
        for choice in itertools.product(*(series(*pair) for pair in monomial))
    )


@lru_cache(maxsize=4096, typed=True)  # NumPy's integers overflow, and equal Python's as keys
def _differences(power: int, low: int, last: int) -> tuple[tuple[int, int], ...]:
    """Newton's series of x^power at `low`, as far as C(x − low, last)."""
    values, series = [(low + step) ** power for step in range(last + 1)], []
    while values:
        series.append(values[0])
        values = [values[index + 1] - values[index] for index in range(len(values) - 1)]
    return tuple((index, value) for index, value in enumerate(series) if value)


def _to_two_sided(terms: _Terms, name: str, width: int) -> _Terms | None:
    """By C(x, k) C(N − k, d − k) = Σ_j C(j, k) C(x, j) C(N − x, d − j), all scaled by one positive number."""
    split = [(dict(key).get(name, 0), tuple(p for p in key if p[0] != name), value) for key, value in terms.items()]
    degree = max(k for k, _, _ in split)
    divisors = [math.comb(width - k, degree - k) for k in range(degree + 1)]
    scale = math.lcm(*divisors)
    return _collect(
        ((*rest, (name, j)), value * math.comb(j, k) * (scale // divisors[k]))
        for k, rest, value in split
        for j in range(k, degree + 1)
    )


def _doubtful(binomial: _Terms, box: Ranges) -> set[str]:
    """The axes worth cutting; none if the polynomial is proved not negative. Its constant term is not negative."""
    doubtful = {name for key, value in binomial.items() if value < 0 for name, _ in key}
    # Along any other axis the polynomial only rises, so its least value is at the low end.
    terms = {key: value for key, value in binomial.items() if all(name in doubtful for name, _ in key)}
    widths = {name: high - box[name][0] for name in sorted(doubtful) if (high := box[name][1]) is not None}
    if _outweighs_losses(terms, widths):
        return set()
    for name, width in widths.items():
        if (two_sided := _to_two_sided(terms, name, width)) is None:
            break
        terms = two_sided
        if all(value > 0 for value in terms.values()):
            return set()
    return doubtful


def _outweighs_losses(terms: _Terms, widths: dict[str, int]) -> bool:
    """Whether the constant term covers the worst of each negative term, one by one."""
    total = terms.get((), 0)
    for key, value in terms.items():
        if value > 0:
            continue
        name, index = key[0]
        if len(key) == index == 1 and (curvature := terms.get(((name, 2),), 0)) > 0:
            # A parabola falls until its steps, value + curvature · x, turn positive.
            lowest = -(value // curvature)
            lowest = min(lowest, widths.get(name, lowest))
            total += value * lowest + curvature * math.comb(lowest, 2)
        elif all(name in widths for name, _ in key):
            total += value * math.prod(math.comb(widths[name], index) for name, index in key)
        else:
            return False
    return total >= 0


def _by_factoring(terms: _Terms, box: Ranges) -> bool:
    """Squares, such as (X − Y)², vanish along a line that no box follows: leave them out."""
    import flint

    names = sorted(box)
    dense = {tuple(dict(monomial).get(name, 0) for name in names): value for monomial, value in terms.items()}
    if len(dense) > 200 or max(map(sum, dense)) > 24:
        return False
    ring = flint.fmpz_mpoly_ctx.get(tuple(f"x{axis}" for axis in range(len(names))), "lex")
    content, factors = ring.from_dict(dense).factor_squarefree()
    if all(multiplicity == 1 for _, multiplicity in factors):
        return False
    rest = math.prod((f for f, multiplicity in factors if multiplicity % 2), start=ring.constant(content))
    sparse = {
        tuple((name, int(power)) for name, power in zip(names, powers, strict=True) if power): int(value)
        for powers, value in rest.to_dict().items()
    }
    return bool(_by_cutting(sparse, box))
