"""Each part of a remainder, on a formula or a polynomial that hides from the other parts."""

import math
from fractions import Fraction

import pytest
from brute import formula
from flint import arb, ctx, fmpz_poly
from oracle import evaluate

from sbmlbound.kernel.exact import remainders
from sbmlbound.kernel.exact.remainders import NODES, remainder
from sbmlbound.kernel.model.expression import ZERO

HIDDEN = fmpz_poly.chebyshev_t(NODES)  # 0 at each node, and 1 at the ends


def terms_of(coefficients):
    return tuple(((power,), float(value)) for power, value in enumerate(coefficients))


@pytest.mark.parametrize(
    "text", ["X^2 / 100", "tanh(X / 30 - 1)", "min(X, 5)", "min(5, X)", "max(X, 50)", "floor(X / 2)", "-floor(X / 2)"]
)
def test_a_remainder_covers_each_count_and_is_not_much_more(text):
    rate = formula(text)
    for low, high in ((20, 24), (20, 60)):
        for coefficients in ((), (3, -2, 1), (-30, 9)):
            places = {count: (2 * count - low - high) / (high - low) for count in range(low, high + 1)}
            worst = max(
                abs(evaluate(rate, {"X": count}) - sum(c * u**n for n, c in enumerate(coefficients)))
                for count, u in places.items()
            )
            assert worst - 1e-12 <= remainder(rate, (("X", low, high),), terms_of(coefficients)) <= 4 * worst


def test_a_polynomial_gets_no_credit_for_the_points_that_a_grid_misses():
    """The second is at most 1 at the extrema of the first, but for the lowest."""
    for polynomial in (HIDDEN, HIDDEN - fmpz_poly([-1, 1]) * fmpz_poly.chebyshev_u(NODES - 1)):
        assert remainder(ZERO, (("X", 0, 100),), terms_of(map(int, polynomial.coeffs()))) >= abs(int(polynomial(-1)))


@pytest.mark.parametrize("kept", [NODES + 1, NODES, 2])
def test_a_formula_that_vanishes_on_the_grid_is_bounded_however_short_series_are(kept, monkeypatch):
    monkeypatch.setattr(ctx, "cap", kept)
    hidden = formula(" + ".join(f"({c}) * (X / 50 - 1)^{n}" for n, c in enumerate(HIDDEN.coeffs()) if c))
    extent = (("X", 0, 100),)
    assert remainders._bound(hidden, extent, extent, ()).proved >= abs(evaluate(hidden, {"X": 0})) == 1


def test_the_nodes_span_their_axis():
    assert [remainders._between(20, 60, arb(position)) for position in (-1, 0, 1)] == [20, 40, 60]


def test_a_size_is_rounded_up_from_the_far_end_of_its_ball(monkeypatch):
    monkeypatch.setattr(ctx, "prec", 128)
    assert remainders._greatest([arb(-3, 1)]) >= 4
    assert remainders._greatest([arb(1) / 3]) >= Fraction(1, 3)
    assert remainders._greatest([arb(1) / 0]) == math.inf
