import math
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sbml_text import channels, has_note, sbml, value

import sbmlbound as sb
from sbmlbound.kernel.exact.polynomial import as_ratio

HALF_LIFE = "ln(2) / 10"


def birth(law, **options):
    return sb.load(sbml({"X": 0}, [("=> X", law)], **options))


def rate(model, count):
    return channels(model, X=count)[0][1]


def test_a_capacity_is_never_passed():
    model = birth("k * N - k * X", parameters={"N": 3, "k": None}, initial={"k": HALF_LIFE})
    never = sb.probability(model, until="X > 3")
    assert (never.lower, never.upper) == (0, 0)
    full = sb.mfpt(model, until="X == 3")
    assert full.lower <= (1 / 3 + 1 / 2 + 1) * 10 / math.log(2) <= full.upper < 26.45
    assert has_note(model, "Irrational", "40 digits")


@given(
    st.integers(1, 100),
    st.sampled_from([HALF_LIFE, "sqrt(2)", "1 - exp(-0.3)", "10^-1.7", "pi / 7", "ln(2) + sqrt(3)"]),
    st.sampled_from(
        [
            "k * N - k * X",
            "k * (N - X)",
            "k * k * N - X * k^2",
            "N / (1 / k) - k * X",
            "max(0, k * N - k * X)",
            "(k * N - k * X) / (k + X)",
            "piecewise(k, k * X < k * N, 0)",
        ]
    ),
)
def test_an_exact_zero_stays_one(capacity, constant, law):
    model = birth(law, parameters={"N": capacity, "k": None}, initial={"k": constant})
    assert len(model.network.reactions) == 1
    assert rate(model, capacity) == 0 < rate(model, capacity - 1)


@pytest.mark.parametrize("law", ["ln(8) - ln(2) * X", "sqrt(18) - sqrt(2) * X", "exp(ln(3)) - X", "10^log10(3) - X"])
def test_one_constant_may_be_spelled_in_two_ways(law):
    model = birth(law)
    assert len(model.network.reactions) == 1 and rate(model, 3) == 0


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("floor(log10(8) / log10(2))", 3),
        ("ceil(ln(1000) / ln(10))", 3),
        ("floor(sqrt(2)^2)", 2),
        ("floor(3 - exp(-200))", 2),
        ("ceil(3 + exp(-200))", 4),
        ("floor(10 * pi) + ceil(-ln(2))", 31),
        ("piecewise(1, ln(6) == ln(2) + ln(3), 2)", 1),
        ("piecewise(1, 1 + exp(-300) > 1, 2)", 1),
        ("piecewise(1, sqrt(2) >= pi / 2, 2)", 2),
        ("min(pi, 3) + max(ln(2), 1) + abs(ln(1 / 4)) / ln(2)", 6),
        ("1 + sin(pi) - cos(3 * pi)", 2),
        ("factorial(ln(27) / ln(3))", 6),
    ],
)
def test_steps_are_decided_exactly(formula, expected):
    assert rate(birth(formula), 0) == expected


@pytest.mark.parametrize(
    ("formula", "expected"), [("1 - exp(-1e-60)", 1e-60), ("ln(1 + 1e-70)", 1e-70), ("exp(-150)", math.exp(-150))]
)
def test_a_tiny_constant_is_not_zero(formula, expected):
    bound = sb.mfpt(birth(formula), until="X >= 1")
    assert bound.status == "converged" and bound.lower <= 1 / expected <= bound.upper


def test_a_constant_below_any_double_is_not_zero():
    assert rate(birth("exp(-2500)"), 0) > 0
    assert sb.mfpt(birth("exp(-2500)"), until="X >= 1", time_limit=3).status != "infinite"


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ("floor(4 * sin(1)^2 + 4 * cos(1)^2)", r"the constant floor\(.*sin\(1\).*cannot be decided"),
        ("X + tan(1) - sin(1) / cos(1)", "cannot be decided"),
        ("exp(-1e6)", "too large or too small"),
        ("3 * (sin(1)^2 + cos(1)^2) - X", "could not be decided"),
    ],
)
def test_what_cannot_be_decided_is_refused(law, message):
    with pytest.raises(sb.ModelError, match=f"'r1'.*{message}"):
        birth(law)


def test_a_capacity_that_is_passed_by_a_hair_is_a_net_law():
    assert [change for change, _ in channels(birth("3 + exp(-200) - X"), X=3)] == [{"X": 1}, {"X": -1}]


def test_an_unused_constant_changes_nothing():
    law = "(1 / 3)^70 * (3^70 - X)"
    model = birth(law, parameters={"k": None}, initial={"k": "ln(2)"})
    assert model.network == birth(law).network and not has_note(model, "Irrational")
    assert rate(model, 0) == 1


@pytest.mark.parametrize("law", ["K^2 / (K^2 + X^2)", "1 - X^2 / (K^2 + X^2)", "K * X * (X - 1) + K^3"])
def test_a_rational_law_stays_rational(law):
    model = birth(law, parameters={"K": None}, initial={"K": "10^0.3"})
    assert as_ratio(model.network.reactions[0].propensity) is not None
    expected = eval(law.replace("^", "**"), {"K": 10**0.3, "X": 5})
    assert math.isclose(rate(model, 5), expected, rel_tol=1e-14)


def test_a_constant_in_a_step_stays_a_formula():
    model = birth("1 + floor(X * ln(2))")
    assert [value(model.network.reactions[0].propensity, X=n) for n in (1, 2, 10**6)] == [1, 2, 693148]


@pytest.mark.parametrize(("until", "count"), [("k * X >= 3 * k", 3), ("X >= 100 * k", 7), ("X * k > ln(8) / 10", 4)])
@pytest.mark.parametrize("method", ["states", "sdp"])
def test_a_condition_reads_a_constant_exactly(until, count, method):
    model = birth("1", parameters={"k": None}, initial={"k": HALF_LIFE})
    bound = sb.mfpt(model, until=until, method=method)
    assert bound.status == "converged" and count in bound


def test_a_parameter_shows_its_value():
    model = birth("k", parameters={"k": None}, initial={"k": HALF_LIFE})
    assert abs(model.parameters["k"] - Fraction("0.069314718055994530941723212145817656807550")) < Fraction(1, 10**39)


@pytest.mark.parametrize("law", ["1 - X^2.5 / 10^2.5", "sqrt(10) - sqrt(X)", "ln(11) - ln(X + 1)"])
def test_an_irrational_law_may_have_an_exact_capacity(law):
    rates = [eval(law.replace("^", "**"), {"X": n, "sqrt": math.sqrt, "ln": math.log}) for n in range(5)]
    assert sum(1 / each for each in rates) in sb.mfpt(birth(law), until="X >= 5")


@pytest.mark.parametrize(
    "law",
    [
        "ln(2) + delay(X, 1) - delay(X, 2)",
        "sqrt(2) + rateOf(Y) - rateOf(Z)",
        "sqrt(2) + X^1001 - Y^1001",
        "piecewise(1, delay(X, 1) > delay(Y, 1) + ln(2), 0)",
        "1 + ln(2) * X^1001 - ln(4) / 2 * Y^1001",
    ],
)
def test_two_parts_without_a_value_do_not_cancel(law):
    with pytest.raises(sb.ModelError, match="depends on"):
        sb.load(f"substanceOnly species X = 0, Y = 0, Z = 0; a: => X; {law}; b: => Y; 1; c: => Z; 2")


def test_two_parts_of_a_condition_without_a_value_do_not_cancel():
    model = "substanceOnly species X = 0, Y = 0; a: => X; 1; b: => Y; 0.001"
    with pytest.raises(sb.ConditionError):
        sb.probability(model, until="(X/2)^1001 > (Y/2)^1001 + ln(2)", horizon=10)
