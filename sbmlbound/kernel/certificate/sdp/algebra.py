"""Exact polynomial algebra on the cube [−1, 1]ⁿ."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from flint import fmpq, fmpq_mpoly_ctx, fmpz_mat

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.forms import Powers

Exact: TypeAlias = Any  # flint's fmpq_mpoly, in one variable for each coordinate

MAX_BASIS = 5000
MAX_PRODUCT_TERMS = 100_000
MANTISSA_BITS = 62


def variables(count: int) -> Any:
    return fmpq_mpoly_ctx.get(("u", count), "lex")


def rational(value: Fraction | float) -> Any:
    return fmpq(*value.as_integer_ratio())


def product(axes: tuple[int, ...], factors: Iterable[tuple[Exact, int]]) -> Exact:
    """Of polynomials with their exponents. Nothing can interrupt FLINT, so the size is bounded beforehand."""
    factors = list(factors)
    if basis_size(axes, sum(degree_of(base) * power for base, power in factors)) > MAX_PRODUCT_TERMS:
        raise ProofError("a polynomial is too large to check")
    return math.prod(base**power for base, power in factors)


def degree_of(polynomial: Exact) -> int:
    return max(0, int(polynomial.total_degree()))


def basis_size(axes: tuple[int, ...], degree: int) -> int:
    return math.comb(len(axes) + degree, degree)


def make_room(budget: Budget, size: int) -> None:
    """A change of basis is a square matrix of integers, and is kept."""
    budget.checkpoint()
    if 1000 < size <= MAX_BASIS:
        budget.reserve(64 * size**2, "a polynomial of the proof")


def _powers(count: int, degree: int) -> Iterator[Powers]:
    for total in range(degree + 1):
        for chosen in itertools.combinations_with_replacement(range(count), total):
            yield tuple(chosen.count(axis) for axis in range(count))


@cache
def basis(count: int, size: int) -> tuple[Powers, ...]:
    """The first `size` products of Chebyshev polynomials: by total degree, and then with early axes highest first."""
    if not 0 < size <= (MAX_BASIS if count else 1) or (count == 1 and size > 200):
        raise ValueError("a list of coefficients has an unusable length")
    return tuple(itertools.islice(_powers(count, size), size))


@cache
def _in_powers(degree: int) -> Any:
    """Entry (i, n) is the coefficient of uⁱ in Tₙ."""
    table = np.zeros((degree + 2, degree + 2), dtype=object)
    table[0, 0] = table[1, 1] = 1
    for n in range(2, degree + 1):
        table[1:, n] = 2 * table[:-1, n - 1]
        table[:, n] -= table[:, n - 2]
    return table


@cache
def _in_chebyshev(degree: int) -> Any:
    """Entry (k, n) is 2^degree times the coefficient of Tₖ in uⁿ."""
    table = np.zeros((degree + 1, degree + 1), dtype=object)
    for n in range(degree + 1):
        for taken in range(n + 1):
            table[abs(n - 2 * taken), n] += math.comb(n, taken) << (degree - n)
    return table


def _product_matrix(table: Any, terms: Sequence[Powers]) -> Any:
    entries = np.ones((len(terms), len(terms)), dtype=object)
    for column in zip(*terms, strict=True):
        entries = entries * table[np.ix_(column, column)]
    return fmpz_mat(entries.tolist())


@cache
def _to_powers(count: int, size: int) -> Any:
    terms = basis(count, size)
    return _product_matrix(_in_powers(sum(terms[-1])), terms)


@cache
def _to_chebyshev(count: int, degree: int) -> Any:
    return _product_matrix(_in_chebyshev(degree), basis(count, math.comb(count + degree, count)))


@cache
def _spread(axes: tuple[int, ...], total: int, size: int) -> tuple[Powers, ...]:
    """The basis on some axes, as powers of all coordinates."""
    return tuple(
        tuple(dict(zip(axes, powers, strict=True)).get(axis, 0) for axis in range(total))
        for powers in basis(len(axes), size)
    )


@cache
def _pairings(axes: tuple[int, ...], total: int, size: int) -> tuple[list[Powers], Any, Any]:
    """The products of two monomials, and how to gather a matrix's entries by them."""
    terms = np.array(_spread(axes, total, size))
    products, which = np.unique((terms[:, None] + terms).reshape(size * size, total), axis=0, return_inverse=True)
    order = np.argsort(which.ravel(), kind="stable")
    starts = np.searchsorted(which.ravel()[order], np.arange(len(products)))
    return list(map(tuple, products.tolist())), order, starts


def chebyshev_sum(ring: Any, axes: tuple[int, ...], coefficients: Sequence[float]) -> Exact:
    ratios = [value.as_integer_ratio() for value in coefficients]
    common = max(denominator for _, denominator in ratios)
    column = fmpz_mat(len(ratios), 1, [top * (common // bottom) for top, bottom in ratios])
    entries = (_to_powers(len(axes), len(ratios)) * column).entries()
    return ring.from_dict(dict(zip(_spread(axes, ring.nvars(), len(ratios)), entries, strict=True))) / common


def sum_of_squares(ring: Any, axes: tuple[int, ...], factor: Any) -> Exact:
    """Each column holds the Chebyshev coefficients of a polynomial to square.

    The columns are first rounded to a common scale. That is harmless, since any squares will do.
    """
    if not (isinstance(factor, np.ndarray) and factor.ndim == 2 and factor.size and np.isfinite(factor).all()):
        raise ValueError("a sum of squares is not a matrix of finite numbers")
    size, count = factor.shape
    if basis_size(axes, 2 * sum(basis(len(axes), size)[-1])) > MAX_BASIS:
        raise ProofError("a polynomial is too large to check")
    exponent = MANTISSA_BITS - math.frexp(float(np.abs(factor).max()))[1]
    whole = np.rint(np.ldexp(factor.astype(np.float64), exponent)).astype(np.int64)
    roots = _to_powers(len(axes), size) * fmpz_mat(size, count, whole.ravel().tolist())
    gram = np.fromiter((roots * roots.transpose()).entries(), dtype=object, count=size * size)
    products, order, starts = _pairings(axes, ring.nvars(), size)
    sums = np.add.reduceat(gram[order], starts)
    return ring.from_dict(dict(zip(products, sums, strict=True))) * fmpq(1, 4) ** exponent


def least_value(polynomial: Exact, axes: tuple[int, ...]) -> Fraction:
    middle, radius = _values(polynomial, axes)
    return middle - radius


def greatest_size(polynomial: Exact, axes: tuple[int, ...]) -> Fraction:
    middle, radius = _values(polynomial, axes)
    return abs(middle) + radius


def _values(polynomial: Exact, axes: tuple[int, ...]) -> tuple[Fraction, Fraction]:
    """A middle and a radius for the values on the cube: no product of Chebyshev polynomials exceeds 1 in size."""
    terms = polynomial.to_dict()
    if not terms:
        return Fraction(0), Fraction(0)
    degree = int(polynomial.total_degree())
    monomials = _spread(axes, polynomial.context().nvars(), basis_size(axes, degree))
    common = math.lcm(*{int(value.q) for value in terms.values()})
    column = [(terms.pop(monomial) * common).p if monomial in terms else 0 for monomial in monomials]
    if terms:
        raise ValueError("a polynomial reads a coordinate that is fixed")
    constant, *others = (_to_chebyshev(len(axes), degree) * fmpz_mat(len(column), 1, column)).entries()
    scale = common << (degree * len(axes))
    return Fraction(int(constant), scale), Fraction(int(sum(map(abs, others))), scale)
