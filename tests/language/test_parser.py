import contextlib
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbmlbound.kernel.errors import ConditionError
from sbmlbound.kernel.model.expression import ARITY, FALSE, TRUE, Call, Count, call, number
from sbmlbound.language.parser import parse_condition

X, Y, P = Count("X"), Count("Y"), Count("P")
SPECIES = {
    **{"X": "", "Y": "X", "P": "protein", "s1": "NF-kB", "s2": "my protein", "s3": "twin", "s4": "twin"},
    **{"s5": "Iκé", "s6": "X-Y", "s7": "volume", "lambda": "", "or": "", "not": "", "min": ""},
}
SYMBOLS = {key: Count(key) for key in SPECIES} | {"k": number("1/4"), "volume": number(2), "total": call("add", X, Y)}


def parse(text):
    return parse_condition(text, SYMBOLS, SPECIES)


def at_least(formula, value):
    return call("ge", formula, number(value))


@pytest.mark.parametrize(
    ("spellings", "expected"),
    [
        (["P >= 5", "P≥5", "5 <= P", " P\t=>\n5.0 ", "protein >= 20*k", "(P) >= sqrt(25)"], at_least(P, 5)),
        (["P < 5", "5 > P"], call("gt", number(5), P)),
        (["P == 0", "P = 0"], call("eq", P, number(0))),
        (["P != 1", "P ≠ 1", "P <> 1", "not P == 1", "!(P = 1)", "NOT P = 1"], call("not", call("eq", P, number(1)))),
        (["P >= 0.1 + 0.2", "P >= 3e-1", "P >= 3/10"], at_least(P, Fraction(3, 10))),
        (["X + Y >= 30", "total >= 30"], at_least(call("add", X, Y), 30)),
        (["X - Y >= 1", "X − Y >= 1"], at_least(call("add", X, call("mul", number(-1), Y)), 1)),
        (["-X^2 >= 1", "-X**2 >= 1"], at_least(call("mul", number(-1), call("pow", X, number(2))), 1)),
        (["P >= 2^3^2", "P >= 1024/4*2", "P >= 600 - 80 - 8", "P >= 2^-1*1024"], at_least(P, 512)),
        (["1 <= X <= Y", "X >= 1 && Y >= X"], call("and", at_least(X, 1), call("ge", Y, X))),
        (
            ["X >= 1 or Y >= 2 and P >= 3", "X >= 1 || (Y >= 2 & P >= 3)"],
            call("or", at_least(X, 1), call("and", at_least(Y, 2), at_least(P, 3))),
        ),
        (["k < 1", "true", "k > 0 or P > 1"], TRUE),
        (["k > 1", "P > 1 and k > 1"], FALSE),
        (['"my protein" >= 1', "'my protein' >= 1", "“my protein” >= 1"], at_least(Count("s2"), 1)),
        (["Iκé >= 1", "Iκe\u0301 >= 1"], at_least(Count("s5"), 1)),
        (['"volume" >= 1'], at_least(Count("s7"), 1)),
        (["X >= 1", '"X" >= 1'], at_least(X, 1)),
        (["or >= 1 or lambda >= 2"], call("or", at_least(Count("or"), 1), at_least(Count("lambda"), 2))),
        (["not not >= 1", 'not "not" >= 1'], call("not", at_least(Count("not"), 1))),
        (["min(min, X) >= 1"], at_least(call("min", Count("min"), X), 1)),
    ],
)
def test_spellings_of_one_condition(spellings, expected):
    assert [parse(text) for text in spellings] == [expected] * len(spellings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (5, "must be text"),
        ("P", "is a number, where a condition is needed"),
        ("P >= 5 and 3", "'3' is a number"),
        ("(P > 1) + 1 > 1", "where a number is needed"),
        ("P >=", "ends where"),
        ("(P >= 5", "never closed"),
        ("'my protein >= 5", "never closed"),
        ("P >= 5)", r"has '\)'"),
        ("P >= 1,000", "no comma"),
        ("2X > 1", r"2\*X"),
        ("[P] > 1", "not concentrations"),
        ("protien > 1", "Did you mean protein"),
        ("p > 1", "Did you mean P"),
        ("time > 1", "horizon"),
        ("twin > 1", "ambiguous(.|\n)*s3, s4"),
        ("volume > 1", "also the name of s7"),
        ("NF-kB > 1", 'Write "NF-kB"'),
        ("my protein > 1", 'Write "my protein"'),
        ("X-Y > 1", "needs quotes"),
        ("log(P) > 1", "unknown function"),
        ("abs(P, X) > 1", "takes 1 argument"),
        ("P > 1/(k - 0.25)", "division by zero"),
        ("P > (-1)^0.5", "undefined"),
        ("__import__('os').getcwd() > 1", "unknown function"),
        ("P > 9^9^9", "too large"),
        ("P > 1e999999999", "digits"),
        ("P > (9^200)^200", "too large"),
        ("(" * 5000 + "P > 1" + ")" * 5000, "nested"),
        ("-" * 5000 + "P > 1", "nested"),
        ("P" + "/X" * 5000 + " > 1", "nested"),
        ("0 < if(" * 25 + "P > 1" + ", X, Y) < 2" * 25, "parts"),
        ("P + " * 9000 + "P > 1", "longer"),
        ("0 < if(" * 25 + "ln(sin(1)^2 + cos(1)^2) > 0" + ", 1, 2) < 2" * 25, "many constants that cannot be decided"),
        ("P > " + "*".join(f"sin({n})" for n in range(1, 2000)), "many constants that are irrational"),
        ("min(P, 1,000) > 2", "comma stands inside a number"),
        ("f" * 5000 + "(P) > 1", "unknown function 'f{80}'"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_refusal_names_its_cause(text, message):
    with pytest.raises(ConditionError, match=message):
        parse(text)


def test_error_points_at_the_place_and_carries_no_control_character():
    with pytest.raises(ConditionError) as caught:
        parse("X > 1 and Zed > 2 \x1b[2J")
    _, shown, pointer, *_ = str(caught.value).splitlines()
    assert (pointer.index("^"), pointer.count("^")) == (shown.index("Zed"), 3)
    assert "\x1b" not in str(caught.value)


def well_formed(formula):
    if not isinstance(formula, Call):
        return True
    return ARITY[formula.function] in (None, len(formula.arguments)) and all(map(well_formed, formula.arguments))


PIECES = [*"XP()+-*/^,<>=!'\"0 ", *SYMBOLS, " and ", " or ", "not ", "if(", "sqrt(", "factorial(", "1e400", ".5", ">="]


@settings(max_examples=600)
@given(st.text() | st.lists(st.sampled_from(PIECES), max_size=12).map("".join), st.sampled_from(["", " > 1"]))
def test_any_text_gives_a_formula_or_our_error(text, ending):
    with contextlib.suppress(ConditionError):
        assert well_formed(parse(text + ending))
