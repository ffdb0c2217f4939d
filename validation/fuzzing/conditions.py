"""--until and --of. A grammar writes the text and works out its value in one state, which is asked for at time 0."""

import math
import operator
from collections.abc import Callable
from decimal import Context, Decimal
from fractions import Fraction
from functools import partial
from pathlib import Path
from random import Random
from typing import NamedTuple

from ._commands import command, mistyped, require_within, text_of
from .case import Case, require

OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(9)
DIGITS = Context(prec=80)  # of an irrational value
TIE = Fraction(1, 10**25)  # nearer than this, irrational values are not compared
LARGEST = 10**12
RELATIONS = {
    operator.ge: (">=", "≥"),
    operator.le: ("<=", "≤"),
    operator.gt: (">",),
    operator.lt: ("<",),
    operator.eq: ("==", "="),
    operator.ne: ("!=", "≠", "<>"),
}
NUMBERS = ("0", "1", "2", "3", "5", "10", "0.1", "0.3", ".5", "2.", "1e1", "25E-1", "1e+2", "0.30000000000000004")


class Phrase(NamedTuple):
    text: str
    level: int
    value: Fraction
    is_exact: bool = True


class Grammar:
    """Raises ArithmeticError where a part has no value, or the oracle cannot decide it."""

    def __init__(self, random: Random, state: dict[str, int], is_formula: bool) -> None:
        self.random, self.is_formula = random, is_formula
        self.names = {**state, '"free protéin"': state["Y"], "k": "1/2", "total": state["X"] + state["Y"]}

    def operand(self, phrase: Phrase, level: int) -> str:
        """With only the parentheses that the documented precedence needs, as a rule."""
        return f"({phrase.text})" if phrase.level < level or self.random.random() < 0.05 else phrase.text

    def spelled(self, *spellings: str) -> str:
        sign = self.random.choice(spellings)
        return f" {sign} " if sign.isalpha() or self.random.random() < 0.6 else sign

    def condition(self, depth: int) -> Phrase:
        kind = self.random.choice(["compare", "compare", "and", "or", "not"]) if depth > 0 else "compare"
        if kind == "not":
            inner = self.condition(depth - 1)
            return Phrase(self.spelled("not", "!", "¬") + self.operand(inner, NOT), NOT, 1 - inner.value)
        if kind != "compare":
            level, join, signs = (AND, min, ("&&", "&", "∧")) if kind == "and" else (OR, max, ("||", "|", "∨"))
            parts = [self.condition(depth - 1) for _ in range(2)]
            text = self.spelled(kind, *signs).join(self.operand(part, level) for part in parts)
            return Phrase(text, level, join(part.value for part in parts))
        left, holds = self.quantity(depth), True
        text = self.operand(left, SUM)
        for _ in range(self.random.choice([1, 1, 1, 2])):
            relation, right = self.random.choice([*RELATIONS]), self.quantity(depth - 1)
            if left.is_exact and self.random.random() < 0.3:  # a tie is where a slip shows
                right = Phrase(str(left.value), PRODUCT, left.value)
            _refuse_tie(left.value - right.value, left, right)
            holds &= relation(left.value, right.value)
            text, left = text + self.spelled(*RELATIONS[relation]) + self.operand(right, SUM), right
        return Phrase(text, COMPARISON, Fraction(holds))

    def quantity(self, depth: int) -> Phrase:
        if depth <= 0 or self.random.random() < 0.15:
            text = self.random.choice([*self.names] if self.random.random() < 0.55 else NUMBERS)
            return Phrase(text, ATOM, Fraction(self.names.get(text, text)))
        if self.is_formula and self.random.random() < 0.1:
            return self.condition(depth - 1)
        rule = self.random.choice([self.arithmetic, self.arithmetic, self.power, self.function])
        phrase = rule(self.quantity(depth - 1), depth - 1)
        if abs(phrase.value) > LARGEST or 0 < abs(phrase.value) * LARGEST < 1:
            raise OverflowError
        return phrase

    def arithmetic(self, left: Phrase, depth: int) -> Phrase:
        if self.random.random() < 0.15:
            return Phrase(self.spelled("-", "−") + self.operand(left, SIGN), SIGN, -left.value, left.is_exact)
        function, level, signs = self.random.choice(
            [
                (operator.add, SUM, "+"),
                (operator.sub, SUM, "-−"),
                (operator.mul, PRODUCT, "*·×"),
                (operator.truediv, PRODUCT, "/÷"),
            ]
        )
        right = self.quantity(depth)
        text = self.operand(left, level) + self.spelled(*signs) + self.operand(right, level + 1)
        return Phrase(text, level, function(left.value, right.value), left.is_exact and right.is_exact)

    def power(self, base: Phrase, _: int) -> Phrase:
        exponents = {"0": 0, "2": 2, "3": 3, "-1": -1, "-2": -2, "2^2": 4, "-1^2": -1, "G": self.names["G"]}
        exponent = self.random.choice([*exponents])
        text = self.operand(base, ATOM) + self.spelled("^", "**") + exponent
        if not base.value and exponent == "G":
            raise ArithmeticError
        return Phrase(text, POWER, base.value ** exponents[exponent], base.is_exact)

    def function(self, first: Phrase, depth: int) -> Phrase:
        name = self.random.choice(["min", "max", "if", "abs", "floor", "ceil", "factorial", "sqrt", "exp", "ln"])
        parts, value = [first], first.value
        if name in ("min", "max", "if"):
            parts.append(self.quantity(depth))
            value = (min if name == "min" else max)(value, parts[1].value)
        if name == "if":
            parts.insert(0, self.condition(depth))
            value = parts[1 if parts[0].value else 2].value
        if name in ("floor", "ceil", "factorial"):
            _refuse_tie(value - round(value), first)
        if (name == "factorial" and value not in range(15)) or (name == "exp" and abs(value) > 20):
            raise ArithmeticError
        if name in ("sqrt", "ln"):
            _refuse_tie(value, first)
        if is_irrational := name in ("sqrt", "exp", "ln"):
            value = getattr(DIGITS, name)(DIGITS.divide(Decimal(value.numerator), Decimal(value.denominator)))
        exact = {"abs": abs, "floor": math.floor, "ceil": math.ceil, "factorial": lambda n: math.factorial(int(n))}
        value = Fraction(exact.get(name, Fraction)(value))
        is_exact = not is_irrational and all(part.is_exact for part in parts)
        return Phrase(f"{name}({', '.join(part.text for part in parts)})", ATOM, value, is_exact)


def _refuse_tie(difference: Fraction, *parts: Phrase) -> None:
    if abs(difference) < TIE and not all(part.is_exact for part in parts):
        raise ArithmeticError


def _at_start(path: Path, text: str, is_formula: bool, state: dict[str, int]) -> dict:
    question = ("expect", f"--of={text}", "--at=0") if is_formula else ("probability", f"--until={text}", "--horizon=0")
    counts = [f"--set={name}={count}" for name, count in state.items()]
    return command(question[0], path.parent, *question[1:], *counts, "--time-limit=5", "--no-estimate")


def _has_value(value: Fraction, is_formula: bool, state: dict[str, int], path: Path) -> None:
    answer = _at_start(path, text_of(path), is_formula, state)
    require_within(answer, value, TIE)
    require(None not in (answer["lower"], answer["upper"]), "a known value has no bound")
    require(answer["upper"] - answer["lower"] <= 1e-6 * (1 + abs(value)), "a known value has a wide interval")


def _agrees_with_its_opposite(is_formula: bool, state: dict[str, int], path: Path) -> None:
    """For text whose meaning is not known."""
    text = text_of(path)
    opposite = f"1 - ({text})" if is_formula else f"not ({text})"
    one, other = (_at_start(path, each, is_formula, state) for each in (text, opposite))
    if one["lower"] is not None and one["lower"] == one["upper"]:
        require_within(other, 1 - Fraction(one["lower"]), Fraction(1, 10**9) * (1 + abs(Fraction(one["lower"]))))


def case(random: Random) -> Case:
    state = {"X": random.choice([0, 1, 2, 3, 10, 1000]), "Y": random.randrange(6), "G": random.randrange(2)}
    is_formula = random.random() < 0.4
    grammar, phrase = Grammar(random, state, is_formula), None
    while phrase is None:
        try:
            phrase = (grammar.quantity if is_formula else grammar.condition)(random.randint(1, 4))
        except ArithmeticError:
            continue
    if random.random() < 0.3:
        return Case(mistyped(random, phrase.text), partial(_agrees_with_its_opposite, is_formula, state))
    return Case(phrase.text, partial(_has_value, phrase.value, is_formula, state), is_valid=True)


def _extreme(text: str, holds: bool | None) -> Callable[[], Case]:
    """`holds` is at X = 3 and Y = 2. None is for text that means nothing."""

    def check(path: Path) -> None:
        answer = _at_start(path, text, False, {})
        require(holds is not None, "it is accepted")
        require_within(answer, Fraction(holds))

    return lambda: Case(text, check)


def _inspected(text: str) -> Callable[[], Case]:
    """`inspect` expands a condition, and has no time limit. These leave each count its initial value as a limit."""

    def check(path: Path) -> None:
        limits = command("inspect", path.parent, f"--until={text}")["limits"]
        require(limits == {"X": 3, "Y": 2, "G": 1}, f"the limits are {limits}")

    return lambda: Case(text, check)


def _nested(pattern: str, levels: int, inner: str = "X") -> str:
    for _ in range(levels):
        inner = pattern.format(inner)
    return inner


EXTREMES = [
    _extreme(text, holds)
    for text, holds in [
        (_nested("({})", 9000) + " > 1", True),
        ("-" * 19_000 + "X > 1", True),
        ("not " * 4000 + "X > 1", True),
        ("X" + "/Y" * 9000 + " > 1", False),
        ("X" + "^1" * 9000 + " > 1", True),
        ("X" + "+X" * 9000 + " > 1", True),
        ("X" + "*X" * 9000 + " > 1", True),
        ("0" + "<X" * 9000, False),
        (" or ".join(f"X=={n}" for n in range(1700)), True),
        (" and ".join(f"(X=={n} or Y!={n})" for n in range(800)), False),
        (_nested("if(0 < {} < 9, 1, 2)", 28) + " > 1", False),
        (_nested("if(0 < {} < 9, 1, 2)", 13) + " > 1", False),
        (_nested("if(0 < {} < 9, 1, 2)", 28, "ln(0*exp(1)+sin(1)^2+cos(1)^2)") + " > 1", False),
        (_nested("({})^1000", 9) + " > 1", True),
        (_nested("({}+1)^9", 12) + " > 1", True),
        (_nested("exp({})", 28) + " > 1", True),
        (_nested("exp({})", 28, "1") + " > X", True),
        (_nested("factorial({})", 28) + " > 1", True),
        (_nested("factorial({})", 28, "3") + " > X", True),
        (_nested("sqrt(2+{})", 28, "2") + " > X", False),
        ("X > 9**9**9", False),
        ("X > 0.9**9**9", True),
        ("X > (-1)^(9^999)", True),
        ("X^X^X^X^X > 1", True),
        ("X > 1e999999999", False),
        ("X > 1e-999999999", True),
        ("X > 1e" + "9" * 900, False),
        ("X > " + "9" * 5000, False),
        ("X > 10^5000", False),
        ("X > 10^-5000", True),
        ("X*10^5000 > Y", True),
        ("X > factorial(1e900)", False),
        ("X > floor(exp(1e9))", False),
        ("X > sin(1e999^5)", True),
        ("X > sin(exp(1e8))", True),
        ("X > 2^(1/1e999)", True),
        ("X > 4^(1e999/3)", False),
        ("(X+Y+G+1)^1000 > 1", True),
        ("(X+Y+G+1)^1000 > ln(2)", True),
        ("(X+Y+G+1)^200 > 1", True),
        ("+".join(f"1/(X+{n}*Y+G+1)" for n in range(1, 500)) + " > ln(2)", True),
        ("*".join(f"(X+Y+G+{n})" for n in range(1, 1200)) + " > ln(2)", True),
        ("X > " + "+".join(f"ln({n})" for n in range(2, 2000)), False),
        ("X > " + "*".join(f"sin({n})" for n in range(2, 2000)), True),
        ("X > " + "+".join(f"ln(sin({n})^2+cos({n})^2)" for n in range(700)), True),
        ("X > " + "+".join(f"1/{n}^999" for n in range(2, 1500)), True),
        ("min(X, 1,000) > 2", True),
        ("X² > 4", True),
        ("X > 2²", False),
        ("X > 1\0", None),
        ("X" + "\u0301\u0316" * 9000 + " > 1", None),
        ("a" * 19_000 + "(X) > 1", None),
        ('"' + "\x1b[2J" * 4000 + '" > 1', None),
        ("X > 1 " * 10**6, None),
    ]
] + [*map(_inspected, ["(X+Y+G+1)^200 < 2", "*".join(f"(X+Y+G+{n})" for n in range(1, 1200)) + " < 2"])]
