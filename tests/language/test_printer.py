import math
import operator
from fractions import Fraction

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sbmlbound.kernel.errors import ConditionError
from sbmlbound.kernel.model.expression import TRUE, Count, Number, call, number, subtract
from sbmlbound.language.parser import parse_condition
from sbmlbound.language.printer import format_condition, format_expression, format_number

M, P = Count("M"), Count("P")


@pytest.mark.parametrize(
    ("formula", "typeset", "plain"),
    [
        (call("mul", number("0.1"), M, subtract(M, number(1))), "0.1·M·(M − 1)", "0.1*M*(M - 1)"),
        (call("ge", number(5), P), "P ≤ 5", "P <= 5"),
        (call("not", call("eq", P, number(0))), "P ≠ 0", "P != 0"),
        (subtract(M, call("add", P, number(1))), "M − (P + 1)", "M - (P + 1)"),
        (call("div", M, call("mul", number(2), P)), "M/(2·P)", "M/(2*P)"),
        (call("mul", number("1/3"), call("pow", M, number(-2))), "(1/3)·M^(−2)", "(1/3)*M^(-2)"),
        (call("mul", number("1e-9"), call("gt", M, P)), "1e-9·if(M > P, 1, 0)", "1e-9*if(M > P, 1, 0)"),
    ],
)
def test_examples(formula, typeset, plain):
    assert (format_expression(formula), format_expression(formula, plain=True)) == (typeset, plain)


def test_labels_are_used_only_where_they_are_unambiguous():
    total = call("add", M, P)
    assert format_expression(total, {"M": "a-b", "P": "protein"}) == '"a-b" + protein'
    for labels in ({"M": "twin", "P": "twin"}, {"M": "P"}, {"M": "\x1b[2J", "P": ""}):
        assert format_expression(total, labels) == "M + P"


def test_constant_condition():
    assert format_condition(TRUE) == "true"


@pytest.mark.parametrize(
    ("value", "text"),
    [("0.123456789", "0.1234…"), ("0.25", "0.25"), ("1/3", "1/3"), ("123456", "123456"), ("6.02214e23", "6.022…e23")],
)
def test_a_number_that_is_cut_short_says_so(value, text):
    assert format_number(Fraction(value), digits=4) == text


@given(st.fractions() | st.floats(allow_nan=False, allow_infinity=False).map(Fraction))
def test_numbers_are_exact(value):
    assert Fraction(format_number(value)) == value


MEANINGS = {
    **{"add": lambda *v: sum(v), "mul": lambda *v: math.prod(v), "min": lambda *v: min(v), "abs": abs},
    **{"and": lambda *v: all(v), "or": lambda *v: any(v), "not": operator.not_, "floor": math.floor},
    **{"div": operator.truediv, "pow": operator.pow, "ge": operator.ge, "gt": operator.gt, "eq": operator.eq},
    "if": lambda test, then, otherwise: then if test else otherwise,
}


def evaluate(formula, counts):
    if isinstance(formula, Number):
        return formula.value
    if isinstance(formula, Count):
        return Fraction(counts[formula.species])
    return Fraction(MEANINGS[formula.function](*(evaluate(part, counts) for part in formula.arguments)))


def calls(parts):
    def of(functions, least, most):
        arguments = st.lists(parts, min_size=least, max_size=most)
        return st.builds(lambda function, rest: call(function, *rest), st.sampled_from(functions), arguments)

    return st.one_of(
        of(["add", "mul"], 1, 3),
        of(["add", "mul", "div"], 2, 2),
        of(["min", "and", "or"], 1, 3),
        of(["ge", "gt", "eq"], 2, 2),
        of(["abs", "floor", "not"], 1, 1),
        of(["if"], 3, 3),
        st.builds(lambda base, power: call("pow", base, number(power)), parts, st.integers(-2, 3)),
    )


IDS = ("M", "P", "not")
LEAVES = st.sampled_from([*map(Count, IDS), *map(number, (-1, -1, 0, 1, 2, "-2/3", "1/3", "0.5", "-1e-7"))])
LABELS = st.dictionaries(st.sampled_from(IDS), st.sampled_from(["M", "a b", "2", "x/y", "-z", 'q"', "or", "min", "β"]))


@settings(max_examples=500)
@given(st.recursive(LEAVES, calls, max_leaves=10), LABELS, st.booleans(), st.tuples(*[st.integers(0, 7)] * 3))
def test_what_is_printed_reads_back_with_the_same_value(formula, labels, plain, state):
    counts = dict(zip(IDS, state, strict=True))
    try:
        value = evaluate(formula, counts)
    except ZeroDivisionError:
        assume(False)
    symbols = {key: Count(key) for key in IDS}
    labels = dict.fromkeys(IDS, "") | labels
    for claim, truth in ((formula, bool(value)), (call("eq", formula, Number(value)), True)):
        text = format_condition(claim, labels, plain=plain)
        try:
            assert evaluate(parse_condition(text, symbols, labels), counts) == truth, text
        except ConditionError as error:
            pytest.fail(f"{text}: {error}")
