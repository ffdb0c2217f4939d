import math
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sbml_text import channels, sbml, value

from sbmlbound.api.model import load
from sbmlbound.kernel.errors import ModelError


def both_ways(formula, count):
    """The formula's value with X as a species, and with X as a parameter, which folds it."""
    varying = load(sbml({"X": 1}, [], rules={"v": formula})).symbols["v"]
    folded = load(sbml({"Y": 1}, [], parameters={"X": count}, rules={"v": formula})).parameters["v"]
    return value(varying, X=count), folded


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        *((f"{name}(X / 4)", getattr(math, name)(0.75)) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")),
        *((f"{name}(X / 4)", getattr(math, name)(0.75)) for name in ("asin", "acos", "atan", "asinh", "atanh", "exp")),
        ("sec(X) + 2 * csc(X) + 4 * cot(X)", 1 / math.cos(3) + 2 / math.sin(3) + 4 / math.tan(3)),
        ("sech(X) + 2 * csch(X) + 4 * coth(X)", 1 / math.cosh(3) + 2 / math.sinh(3) + 4 / math.tanh(3)),
        ("arcsec(X) + 2 * arccsc(X) + 4 * arccot(X)", math.acos(1 / 3) + 2 * math.asin(1 / 3) + 4 * math.atan(1 / 3)),
        (
            "arcsech(1 / X) + 2 * arccsch(X) + 4 * arccoth(X)",
            math.acosh(3) + 2 * math.asinh(1 / 3) + 4 * math.atanh(1 / 3),
        ),
        ("acosh(X)", math.acosh(3)),
        ("ln(X) + 2 * log10(X) + 4 * log(2, X)", math.log(3) + 2 * math.log10(3) + 4 * math.log2(3)),
        ("sqrt(X) + root(3, X) + X^2.5 + 2^X", math.sqrt(3) + 3 ** (1 / 3) + 3**2.5 + 8),
        ("pi * X + exponentiale + exponentiale^X", 3 * math.pi + math.e + math.exp(3)),
        ("avogadro * X", 3 * 6.02214179e23),
        ("abs(1 - X) + 10 * floor(X / 2) + 100 * ceil(X / 2) + 1000 * factorial(X)", 6212),
        ("min(X, 5, 2) + 10 * max(X, 1)", 32),
        ("quotient(7, X) + 10 * rem(7, X)", 12),
        ("quotient(-7, X) + 10 * rem(-7, X)", -12),
        ("piecewise(1, X < 2, 2, X <= 3, 3, X == 3, 4)", 2),
        ("piecewise(1, X != 3, 5)", 5),
        ("lt(1, X, 5) + 2 * gt(5, X, 4) + 4 * geq(X, 3, 3) + 8 * eq(X, 3, 4)", 5),
        ("xor(X > 1, X > 2, true) + 2 * xor(X > 1, X > 2) + 4 * implies(X > 5, false)", 5),
        ("(X > 1 && X > 4) + 2 * (X > 1 || X > 4) + 4 * !(X > 4)", 6),
        ("X - (1 - X) - -X", 8),
    ],
)
def test_functions(formula, expected):
    assert both_ways(formula, 3) == pytest.approx((expected, expected), rel=1e-14)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ('<cn type="e-notation"> 1.1 <sep/> -30 </cn>', Fraction(11, 10**31)),
        ('<cn type="rational"> 1 <sep/> 3 </cn>', Fraction(1, 3)),
        ('<cn type="integer"> 3000000000 </cn>', 3 * 10**9),
        ("<cn>\u00a00.1\u00a0</cn>", Fraction(1, 10)),
        ("<semantics><cn> 2 </cn><annotation>two</annotation></semantics>", 2),
        ("floor(log10(1000))", 3),
        ("sqrt(0.01) + exp(0) + ln(1)", Fraction(11, 10)),
        ("1 + 1 / INF + 2 / (1 + 3 / 0)", 1),
        ("piecewise(2, true, time)", 2),
    ],
)
def test_exact_constants(formula, expected):
    model = load(sbml({"X": 1}, [("=> X", formula)]))
    assert channels(model)[0][1] == expected and not model.notes


@pytest.mark.parametrize(
    "formula",
    [
        *(f"<cn>{text}</cn>" for text in ("1,5", "1 000", "2x", "0x10", "1D3", "1e-400", "1<sep/>3")),
        '<cn type="integer" base="16">10</cn>',
        '<cn type="e-notation">1<sep/>2.5</cn>',
        '<cn type="rational">1.5<sep/>3</cn>',
        "<apply><times/><ci>X</ci> 5 </apply>",
        "<apply><times/><plus/><ci>X</ci></apply>",
        "<apply><root/><ci>X</ci><degree><cn>3</cn></degree></apply>",
        "<apply><apply><plus/><ci>X</ci></apply><cn>2</cn></apply>",
    ],
)
def test_what_libsbml_would_misread_is_refused(formula):
    with pytest.raises(ModelError, match="not valid SBML, at line 3"):
        load(sbml({"X": 1}, [("=> X", formula)]))


def combine(parts):
    return st.builds("({} {} {})".format, parts, st.sampled_from("+-*/"), parts) | st.builds(
        "({} ** {})".format, parts, st.integers(1, 3)
    )


@given(st.recursive(st.sampled_from(["X", "X", "F(1)", "F(2)", "F(7)"]), combine, max_leaves=10), st.integers(0, 9))
def test_arithmetic_agrees_with_python(text, count):
    try:
        expected = eval(text, {"X": Fraction(count), "F": Fraction})
    except ZeroDivisionError:
        return
    assert both_ways(text.replace("F", "").replace("**", "^"), count) == (expected, expected)
