"""The chances of a draw or a rounding, against exact ones."""

import math
from fractions import Fraction

import pytest
from phases_by_hand import exp, is_within

from sbmlbound.kernel.certificate.phases.draws import Fault, drawn, greatest, rounded


def chance_of(kind, value, first, second=None):
    if kind == "binomial":
        return math.comb(first, value) * second**value * (1 - second) ** (first - value)
    if kind == "poisson":
        return exp(-first) * first**value / math.factorial(value)
    return first**value / (1 + first) ** (value + 1)


def draw(kind, *arguments, negligible=1e-12):
    return drawn(kind, [(Fraction(value),) * 2 for value in arguments], negligible)


@pytest.mark.parametrize(
    "law",
    [
        ("binomial", 7, Fraction(1, 3)),
        ("binomial", 60, Fraction(9, 10)),
        ("poisson", Fraction(22, 7)),
        ("geometric", Fraction(2, 3)),
        ("geometric", Fraction(1, 1000)),
    ],
)
def test_each_chance_has_its_error_and_the_rest_is_owned_up_to(law):
    found = draw(*law)
    true = [chance_of(law[0], value, *law[1:]) for value in found.values.tolist()]
    assert all(is_within(*pair, found.error) for pair in zip(found.chances, true, strict=True))
    assert 1 - sum(true) <= found.omitted < 1e-10
    assert (found.omitted == 0) == (sum(true) == 1)


@pytest.mark.parametrize("mean", [1e-3, 0.3, 1, 50, 1e6])
def test_next_to_nothing_lies_above_the_greatest_outcome(mean):
    beyond = greatest("geometric", mean) + 1
    assert beyond * math.log(mean / (1 + mean)) < -700
    # A Poisson tail is at least its first term.
    beyond = greatest("poisson", mean) + 1
    assert beyond > mean and beyond * math.log(mean) - mean - math.lgamma(beyond + 1) < -700


@pytest.mark.parametrize("value", [Fraction(0), Fraction(4), Fraction(1, 3), Fraction(23, 7)])
def test_a_rounding_goes_to_the_neighbours_and_keeps_the_mean(value):
    found = rounded((value, value))
    assert found.values.tolist() == sorted({math.floor(value), math.ceil(value)})
    for count, chance in zip(found.values.tolist(), found.chances, strict=True):
        assert is_within(chance, 1 - abs(count - value), found.error)


@pytest.mark.parametrize(
    "span",
    [(Fraction(1, 4), Fraction(1, 2)), (Fraction(1, 10**400),) * 2, (Fraction(2**53 + 1),) * 2],
    ids=["vague", "a chance that underflows", "no float"],
)
def test_a_value_that_floats_cannot_hold_is_not_rounded(span):
    with pytest.raises(Fault):
        rounded(span)


@pytest.mark.parametrize(("law", "why"), [(("binomial", 3, 2), "above 1"), (("geometric", 1400), "too many")])
def test_a_draw_that_cannot_be_listed_says_why(law, why):
    with pytest.raises(Fault, match=why):
        draw(*law)


def test_outcomes_whose_chances_underflow_are_owned_up_to():
    mean = Fraction(1, 10**85)
    found = draw("poisson", mean, negligible=0.0)
    assert found.omitted >= chance_of("poisson", int(found.values.max()) + 1, mean)


def test_a_draw_far_from_0_has_its_chances():
    found = draw("poisson", 4000, negligible=0.0062)
    assert 4000 in found.values
    for value, chance in zip(found.values.tolist(), found.chances, strict=True):
        assert is_within(chance, exp(-4000) * Fraction(4000**value, math.factorial(value)), found.error)
