"""A result's ball holds the true result at every point of the arguments' balls, or is NaN."""

import itertools
import math
import operator
from fractions import Fraction

import flint
import numpy as np
import oracle
import pytest

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.floats import balls
from sbmlbound.kernel.certificate.fsp.floats.balls import Ball
from sbmlbound.kernel.certificate.fsp.floats.values import balls_at, decide, distinct, span_to_ball
from sbmlbound.kernel.model.expression import Count, call, number

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
BALLS = [
    *(Ball(np.float64(middle), radius) for middle in (0, 0.1, 1, -3) for radius in (0.0, 0.25, 1.0)),
    *(Ball(np.float64(middle), 0.0, True) for middle in (1, 3, 2**53)),
]


def ends(ball):
    return [Fraction(float(ball.middle)) + side * Fraction(float(ball.radius)) for side in (-1, 0, 1)]


def holds(ball, true):
    return math.isnan(ball.middle) or ends(ball)[0] <= true <= ends(ball)[2]


@pytest.mark.parametrize("name", ["add", "mul", "div", "min", "max", "and", "or", "ge", "gt", "eq"])
def test_an_operation_holds_its_value_at_the_ends_of_wide_balls(name):
    for a, b in itertools.product(BALLS, repeat=2):
        if not math.isnan((found := (balls.FOLDS | balls.OTHERS)[name](a, b)).middle):
            assert all(holds(found, oracle.FUNCTIONS[name](x, y)) for x in ends(a) for y in ends(b))
        elif not a.radius and not b.radius:
            assert name == "div" and b.middle == 0


@pytest.mark.parametrize(
    ("function", "exact", "middles"),
    [
        (balls.exp, operator.methodcaller("exp"), [0, 0.3, -5, 200, -450, -500]),
        (balls.ln, operator.methodcaller("log"), [0.6, 0.7, 1, 1.3, 3, 1e9]),
    ],
)
def test_a_series_holds_its_value_at_the_ends_of_wide_balls(function, exact, middles):
    for middle, radius in itertools.product(middles, (0.0, 0.02, 0.25, 10.0)):
        found = function(Ball(np.float64(middle), radius))
        if math.isnan(found.middle):
            assert radius > 0.02 or middle < -230
            continue
        with flint.ctx.workprec(200):
            for side in (-1, 1):
                assert abs(exact(flint.arb(middle) + side * radius) - float(found.middle)) <= float(found.radius)


def test_a_series_pays_for_its_coefficients_and_its_remainder():
    assert holds(balls._near(0.1), Fraction(1, 10))
    assert holds(balls._series([1.0, 1.0], Ball(0.5, 0.0), 0.25), Fraction(7, 4))


def test_a_radius_never_underflows():
    ball = Ball(np.float64(0), 1e-110)
    for power in (2, 4):
        assert holds(ball := balls.multiply(ball, ball), Fraction(1e-110) ** power)
    near_one = 1 + Fraction(1, 10**400)
    assert holds(Ball(*span_to_ball((near_one, near_one))), near_one)


@pytest.mark.parametrize("power", [-3, -1, 1, 2, 64, 65])
def test_a_whole_power_is_enclosed(power):
    formula = call("pow", call("div", Count("X"), number(3)), number(power))
    found = balls_at(formula, {"X": np.arange(1, 21)}, 20, Budget())
    for count, (middle, radius) in enumerate(zip(*found, strict=True), 1):
        assert radius < 1e-10 * middle and holds(Ball(middle, radius), Fraction(count, 3) ** power)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_condition_that_may_be_zero_is_not_decided(sign):
    edge = call("gt", call("sin", Count("X")), call("sin", Count("X")))
    assert np.isnan(decide(call("mul", number(sign), edge), {"X": np.array([1])}, 1, Budget())).all()


@pytest.mark.parametrize("step", [1, 1000, 2**40])
def test_each_state_finds_its_own_combination_of_counts(step):
    columns = dict(zip("XY", 7 + step * np.random.default_rng(0).integers(0, 4, (2, 12)), strict=True))
    found, inverse = distinct(columns, 12)
    assert all((found[name][inverse] == columns[name]).all() for name in columns)


def test_combinations_with_a_negative_entry_stay_apart():
    """A cascade of events marks an undefined priority with −1."""
    columns = {"first": np.array([0, 1, -1, 1, 0]), "second": np.array([1, -1, -1, 0, 1])}
    found, inverse = distinct(columns, 5)
    assert all((found[name][inverse] == columns[name]).all() for name in columns)


@pytest.mark.parametrize("name", ["and", "or"])
def test_a_connective_of_one_argument_is_a_truth(name):
    assert balls_at(call(name, Count("X")), {"X": np.array([0, 5])}, 2, Budget())[0].tolist() == [0, 1]


def test_a_sum_of_counts_that_no_float_holds_is_not_taken_as_exact():
    total = balls.add(Ball(np.float64(2**53), 0.0, True), Ball(np.float64(1), 0.0, True))
    assert holds(total, 2**53 + 1)
