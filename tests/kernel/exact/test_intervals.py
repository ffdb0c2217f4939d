import math
from fractions import Fraction

import brute
import oracle
import pytest
from brute import formula
from hypothesis import given, settings
from hypothesis import strategies as st

from sbmlbound.kernel.exact.intervals import enclose, enclose_if_defined, truth
from sbmlbound.kernel.model.expression import TRANSCENDENTAL, Count, call, number

leaves = st.sampled_from([Count("X"), Count("Y"), *map(number, (0, 1, -1, 2, 3, "1/2", "-5/2"))])


def grow(parts):
    unary = st.sampled_from(["abs", "floor", "ceil", "not", *TRANSCENDENTAL])
    binary = st.sampled_from(["add", "add", "mul", "mul", "div", "min", "max", "ge", "gt", "eq"])
    return st.one_of(
        st.builds(call, unary, parts),
        st.builds(call, binary, parts, parts),
        st.builds(call, st.just("pow"), parts, leaves),
        st.builds(call, st.just("if"), parts, parts, parts),
    )


@settings(max_examples=300)
@given(st.recursive(leaves, grow, max_leaves=5), brute.boxes())
def test_an_enclosure_holds_every_value(expression, ranges):
    span = enclose_if_defined(expression, ranges)
    for counts in brute.points(ranges, reach=3):
        try:
            value = oracle.evaluate(expression, counts)
        except OverflowError:
            continue
        except (TypeError, ValueError, ZeroDivisionError):
            value = None
        if value is None or isinstance(value, complex):
            assert span is None
        elif span is not None and abs(value) < 1e100:
            slack = 1e-9 * (1 + abs(value))
            assert span[0] <= value + slack and value - slack <= span[1]


@pytest.mark.parametrize(
    ("text", "ends", "expected"),
    [
        ("3 * X - 1", (2, None), (5, math.inf)),
        ("1 / (1 + X^2)", (1, None), (0, Fraction(1, 2))),
        ("(X - 3)^2", (0, 4), (0, 9)),
        ("0 * X", (0, None), (0, 0)),
        ("X^1.5", (0, 9), (0, 27)),
        ("X^(-0.5)", (4, None), (0, Fraction(1, 2))),
        ("1 / X", (0, 1), (-math.inf, math.inf)),
        ("exp(-1 / X)", (0, 1), (-math.inf, math.inf)),
        ("ln(X)", (0, 5), (-math.inf, math.inf)),
        ("(X - 1)^0.5", (0, 5), (-math.inf, math.inf)),
        ("X * 10^150 * 10^150 * 10^150", (1, None), (10**450, math.inf)),
    ],
)
def test_exact_ranges(text, ends, expected):
    assert enclose(formula(text), {"X": ends}) == expected


def test_factorials_need_whole_arguments():
    assert enclose(call("factorial", Count("X")), {"X": (3, 5)}) == (6, 120)
    assert enclose(call("factorial", Count("X")), {"X": (3, 10**9)}) == (6, math.inf)
    assert enclose_if_defined(call("factorial", formula("X / 2")), {"X": (2, 4)}) is None


def test_huge_powers_are_bounded_without_being_written_out():
    low, high = enclose(call("pow", Count("X"), number(10**12 + 1)), {"X": (-2, 2)})
    assert (low, high) == (-math.inf, math.inf)
    low, high = enclose(formula("exp(X)"), {"X": (10**30, 10**30)})
    assert low > 10**500 and high == math.inf


def test_a_branch_that_is_not_taken_is_not_read():
    guarded = call("if", Count("X"), formula("1 / X"), number(7))
    assert enclose(guarded, {"X": (0, 0)}) == (7, 7)


@pytest.mark.parametrize(
    ("text", "ends", "expected"),
    [
        ("X >= 5", (5, None), True),
        ("X > 5", (0, 5), False),
        ("X == 5", (4, 6), None),
        ("sqrt(X) >= 3", (9, 9), True),
        ("X > 0 and 1 / X > 2", (0, 0), False),
        ("1 / X > 2", (0, 0), None),
    ],
)
def test_truth(text, ends, expected):
    assert truth(oracle.condition(text, "X"), {"X": ends}) is expected
