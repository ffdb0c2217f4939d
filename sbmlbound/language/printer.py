"""Writes formulas for people, in the syntax that conditions are read in."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import ROUND_DOWN, Context, Decimal, Inexact
from enum import IntEnum
from fractions import Fraction

from sbmlbound.kernel.model.expression import COMPARISONS, ONE, ZERO, Call, Count, Expression, Number, call, species_in
from sbmlbound.language.vocabulary import quote, unambiguous_labels

_TYPESET = {"*": "·", "-": "−", ">=": "≥", "<=": "≤", "==": "=", "!=": "≠"}
_RELATIONS = {"ge": (">=", "<="), "gt": (">", "<"), "eq": ("==", "==")}


def format_expression(
    expression: Expression, labels: Mapping[str, str] | None = None, *, plain: bool = False, digits: int | None = None
) -> str:
    """A formula as text, such as `0.1·M·(M − 1)` or `P ≥ 5`.

    `labels` gives names to show for ids, and is followed where that is unambiguous. With `plain`, signs are ASCII.
    Numbers are exact, unless `digits` cuts them short: those end in `…`.
    """
    writer = _writer(expression, labels, plain, digits)
    return (writer.condition(expression) if is_condition(expression) else writer.quantity(expression)).text


def format_condition(expression: Expression, labels: Mapping[str, str] | None = None, *, plain: bool = False) -> str:
    """The same, for a formula that is read as true or false even if it is constant."""
    return _writer(expression, labels, plain, None).condition(expression).text


def format_number(value: Fraction, digits: int | None = None) -> str:
    """A decimal if one is exact, and a fraction otherwise. With `digits`, a longer one is cut short and ends in `…`."""
    top, bottom = Decimal(value.numerator), Decimal(value.denominator)
    context = Context(prec=digits or value.numerator.bit_length() + value.denominator.bit_length(), rounding=ROUND_DOWN)
    decimal = context.divide(top, bottom)
    if not context.flags[Inexact]:
        decimal = decimal.normalize(context)
    elif digits is None or max(abs(value.numerator), value.denominator) < 1000:
        return f"{top}/{bottom}"
    elif value.denominator == 1 and abs(value) < 10**15:
        return str(top)
    cut = "…" * context.flags[Inexact]
    if -5 < decimal.adjusted() < (context.prec if cut else 9):
        return f"{decimal:f}{cut}"
    mantissa, exponent = f"{decimal:e}".split("e")
    return f"{mantissa}{cut}e{int(exponent)}"


class _Level(IntEnum):
    OR = 0
    AND = 1
    NOT = 2
    SUM = 3
    PRODUCT = 4
    POWER = 5
    ATOM = 6


@dataclass(frozen=True, slots=True)
class _Text:
    text: str
    level: _Level  # of its loosest operator

    def at(self, level: _Level) -> str:
        return self.text if self.level >= level else f"({self.text})"


def is_condition(expression: Expression) -> bool:
    return isinstance(expression, Call) and expression.function in ("and", "or", "not", *COMPARISONS)


def _negated(expression: Expression) -> Expression | None:
    """x, for a formula that reads −x."""
    match expression:
        case Number(value) if value < 0:
            return Number(-value)
        case Call("mul" | "div" as function, (first, *rest)) if (positive := _negated(first)) is not None:
            return call(function, positive, *rest)
    return None


@dataclass(frozen=True)
class _Writer:
    labels: Mapping[str, str]
    plain: bool
    digits: int | None

    def sign(self, sign: str) -> str:
        return sign if self.plain else _TYPESET.get(sign, sign)

    def condition(self, expression: Expression) -> _Text:
        match expression:
            case Number(value):
                return _Text("true" if value else "false", _Level.ATOM)
            case Call("and" | "or" as word, parts):
                # An `and` inside an `or` gets parentheses too: few readers are sure which binds tighter.
                texts = [self.condition(part).at(_Level.NOT) for part in parts]
                return _Text(f" {word} ".join(texts), _Level.AND if word == "and" else _Level.OR)
            case Call("not", (Call("eq", (left, right)),)):
                return self.relation(left, right, "!=", "!=")
            case Call("not", (inner,)):
                return _Text(f"not ({self.condition(inner).text})", _Level.NOT)
            case Call(function, (left, right)) if function in _RELATIONS:
                return self.relation(left, right, *_RELATIONS[function])
        return self.relation(expression, ZERO, "!=", "!=")

    def relation(self, left: Expression, right: Expression, sign: str, mirrored: str) -> _Text:
        if isinstance(left, Number) and not isinstance(right, Number):
            left, right, sign = right, left, mirrored
        return _Text(f"{self.quantity(left).text} {self.sign(sign)} {self.quantity(right).text}", _Level.NOT)

    def quantity(self, expression: Expression) -> _Text:
        if isinstance(expression, Count):
            return _Text(
                quote(self.labels[expression.species].lstrip("@" * expression.species.startswith("@"))), _Level.ATOM
            )
        if (positive := _negated(expression)) is not None:
            return _Text(self.sign("-") + self.quantity(positive).at(_Level.PRODUCT), _Level.SUM)
        if isinstance(expression, Number):
            text = format_number(expression.value, self.digits)
            return _Text(text, _Level.PRODUCT if "/" in text else _Level.ATOM)
        if self.digits and not self.plain and expression == call("arccos", Number(Fraction(-1))):
            return _Text("π", _Level.ATOM)
        if is_condition(expression):
            return self.quantity(call("if", expression, ONE, ZERO))
        match expression.function, expression.arguments:
            case "add", terms:
                return self.sum(terms)
            case "mul", factors:
                return self.product(factors)
            case "div", (top, bottom):
                text = f"{self.quantity(top).at(_Level.PRODUCT)}/{self.quantity(bottom).at(_Level.POWER)}"
                return _Text(text, _Level.PRODUCT)
            case "pow", (base, exponent):
                text = f"{self.quantity(base).at(_Level.ATOM)}^{self.quantity(exponent).at(_Level.ATOM)}"
                return _Text(text, _Level.POWER)
            case "if", (test, *branches):
                parts = [self.condition(test), *map(self.quantity, branches)]
            case _, arguments:
                parts = [*map(self.quantity, arguments)]
        return _Text(f"{expression.function}({', '.join(part.text for part in parts)})", _Level.ATOM)

    def sum(self, terms: tuple[Expression, ...]) -> _Text:
        # 1 − G reads better than −G + 1.
        lead = next((index for index, term in enumerate(terms) if _negated(term) is None), 0)
        first = self.quantity(terms[lead])
        pieces = [first.text]
        for term in (*terms[:lead], *terms[lead + 1 :]):
            positive = _negated(term)
            if positive is None:
                text = self.quantity(term)
                pieces.append(f"+ {text.at(_Level.PRODUCT) if text.text[0] in '-−' else text.text}")
            else:
                pieces.append(f"{self.sign('-')} {self.quantity(positive).at(_Level.PRODUCT)}")
        return _Text(" ".join(pieces), _Level.SUM) if len(terms) > 1 else first

    def product(self, factors: tuple[Expression, ...]) -> _Text:
        kept = [factor for factor in factors if factor != ONE] or [ONE]
        texts = [self.quantity(factor) for factor in kept]
        if len(texts) == 1:
            return texts[0]
        # People read 1/2·X both ways, so a quotient stands bare only at the end.
        pieces = [text.at(_Level.POWER if "/" in text.text else _Level.PRODUCT) for text in texts[:-1]]
        return _Text(self.sign("*").join([*pieces, texts[-1].at(_Level.PRODUCT)]), _Level.PRODUCT)


def _writer(expression: Expression, labels: Mapping[str, str] | None, plain: bool, digits: int | None) -> _Writer:
    ids = {species: species for species in species_in(expression)}
    return _Writer(unambiguous_labels({**ids, **labels}) if labels else ids, plain, digits)
