"""Tables of Poisson chances against ball arithmetic, wherever they end."""

from fractions import Fraction

import flint
import pytest

from sbmlbound.kernel.certificate.fsp.floats.poisson import chances, reach, tails


@pytest.mark.parametrize(
    ("mean", "count"),
    [(Fraction(1, 10**9), 40), (Fraction(7, 3), 600), *((Fraction(13501, 3), n) for n in (900, 4400, 7500, 9000))],
)
def test_chances_and_tails_are_within_their_errors(mean, count):
    (each, first_error), (rest, second_error) = chances(mean, count), tails(mean, count)
    assert len(each) == len(rest) == count and max(first_error, second_error) < 1e-11
    with flint.ctx.workprec(1100):
        rate = flint.arb(mean.numerator) / mean.denominator
        weight, tail = (-rate).exp(), flint.arb(1)
        for k in range(count):
            if k % (1 + count // 300) == 0:
                assert abs(weight - float(each[k])) <= weight * first_error + 1e-290
                assert abs(tail - float(rest[k])) <= tail * second_error + 1e-290
            tail, weight = tail - weight, weight * rate / (k + 1)


@pytest.mark.parametrize("mean", [1e-3, 1, 150, 1e4, 3e7])
def test_next_to_nothing_lies_out_of_reach(mean):
    """By Chernoff's bound, which is greatest on the upper side."""
    rate, far = flint.arb(mean), flint.arb(mean) + reach(mean)
    assert far - rate - far * (far / rate).log() < -700
