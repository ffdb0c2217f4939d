"""Reads a condition such as `X + Y >= 30 and not G == 1`. The text is parsed, never evaluated."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache

from sbmlbound.kernel.errors import ConditionError
from sbmlbound.kernel.model.expression import ARITY, COMPARISONS, FALSE, TRUE, Call, Count, Expression, Meter, number
from sbmlbound.language.constants import is_constant, sign
from sbmlbound.language.finishing import finished
from sbmlbound.language.folding import apply, with_counts
from sbmlbound.language.obstacles import obstacles_in
from sbmlbound.language.tokens import Token, error_at, tokenize
from sbmlbound.language.vocabulary import Vocabulary, normal, quote

MAX_LENGTH = 20_000
MAX_NESTING = 30
MAX_DIGITS = 1000
# Of the formula, once the variables that rules define are written out.
MAX_DEPTH = 150
MAX_PARTS = 100_000
# Each is worked out in ball arithmetic, and to thousands of digits if it cannot be told from 0.
MAX_IRRATIONALS, MAX_UNDECIDED = 500, 12

_OPERATORS = ("add", "mul", "div", "and", "or", "not", *COMPARISONS)
FUNCTIONS = {name: arity for name, arity in ARITY.items() if name not in _OPERATORS} | {"sqrt": 1}

_TOO_DEEP = f"is nested {MAX_DEPTH} levels deep"
_EXAMPLE = "A condition compares molecule counts, as in: P >= 5 or X + Y == 0"
_NO_COMMAS = "Write numbers as 1000 and 0.5, with no comma."
# No argument has a leading zero, so min(X, 1,000) has two, and not three.
_AFTER_A_COMMA = re.compile(r"(?<=[0-9],)0[0-9]")
_RELATIONS: Mapping[str, Callable[[Expression, Expression], Expression]] = {
    ">=": lambda left, right: fold("ge", left, right),
    ">": lambda left, right: fold("gt", left, right),
    "<=": lambda left, right: fold("ge", right, left),
    "<": lambda left, right: fold("gt", right, left),
    "==": lambda left, right: fold("eq", left, right),
    "!=": lambda left, right: fold("not", fold("eq", left, right)),
}


def parse_formula(text: str, symbols: Mapping[str, Expression], names: Mapping[str, str]) -> Expression:
    """A number, in which a condition counts as 1 or 0."""
    try:
        return parse_condition(text, symbols, names, is_formula=True)
    except ConditionError as error:
        message = str(error).replace(_EXAMPLE, "A formula reads molecule counts, as in: P, M + 2*D, P^2 or P >= 5")
        raise ConditionError(re.sub(r"\b([Aa]|the) condition\b", r"\1 formula", message)) from None


def parse_condition(
    text: str, symbols: Mapping[str, Expression], names: Mapping[str, str], *, is_formula: bool = False
) -> Expression:
    """The formula of a condition. `symbols` gives the meaning of each id, and `names` the name of each id."""
    if not isinstance(text, str):
        raise ConditionError(f"a condition must be text, not {type(text).__name__}\n{_EXAMPLE}")
    if not text.strip():
        raise ConditionError(f"the condition is empty\n{_EXAMPLE}")
    if len(text) > MAX_LENGTH:
        raise ConditionError(f"the condition is longer than the limit of {MAX_LENGTH:,} characters")
    try:
        condition = _Parser(normal(text), Vocabulary(symbols, names), is_formula).parse()
    except RecursionError:
        raise _too_large(_TOO_DEEP) from None
    for what in obstacles_in(condition := finished(condition)):
        raise ConditionError(f"the condition depends on {what}\nWrite that part of it as a number.")
    return condition


def _too_large(fault: str) -> ConditionError:
    return ConditionError(f"written out, the condition {fault}, which is the limit")


class _NoValueError(ArithmeticError):
    """A constant is undefined, or passes a limit."""


def fold(function: str, *arguments: Expression) -> Expression:
    result = apply(function, arguments)
    if isinstance(result, Count) and (found := obstacles_in(result)):
        raise _NoValueError(f"the condition has {found[0]}")
    if isinstance(result, Call) and function in ("and", "or"):
        parts = [
            q
            for p in result.arguments
            for q in (p.arguments if isinstance(p, Call) and p.function == function else [p])
        ]
        return Call(function, tuple(parts)) if len(parts) > 1 else parts[0]
    return result


@dataclass(frozen=True, slots=True)
class _Phrase:
    formula: Expression
    is_condition: bool
    start: int
    end: int


class _Parser:
    """Recursive descent, with one method for each level of precedence, from the loosest to the tightest."""

    def __init__(self, text: str, vocabulary: Vocabulary, is_formula: bool) -> None:
        self.text, self.vocabulary, self.is_formula = text, vocabulary, is_formula
        self.tokens = tokenize(text)
        self.position = self.nesting = self.irrationals = self.undecided = 0
        self.meter = Meter()
        self.value_of = cache(lambda name: with_counts(vocabulary.symbols[name], {}))

    def parse(self) -> Expression:
        try:
            whole = self.disjunction()
        except _NoValueError as error:
            raise self.error(self.tokens[self.position - 1], str(error)) from None
        if self.next.kind != "end":
            raise self.unexpected("an operator")
        return whole.formula if self.is_formula else self.condition(whole)

    def disjunction(self) -> _Phrase:
        return self.junction("or", "||", self.conjunction)

    def conjunction(self) -> _Phrase:
        return self.junction("and", "&&", self.negation)

    def junction(self, word: str, sign: str, operand: Callable[[], _Phrase]) -> _Phrase:
        parts = [operand()]
        while self.accept(word, sign):
            parts.append(operand())
        if len(parts) == 1:
            return parts[0]
        return self.phrase(fold(word, *map(self.condition, parts)), parts[0], is_condition=True)

    def negation(self) -> _Phrase:
        first = self.next
        if first.kind == "word" and self.vocabulary.meanings(first.text):
            # A species may be called `not`. It is meant where an operator follows.
            following = self.tokens[self.position + 1]
            if following.kind == "sign" and following.text not in ("(", "!"):
                return self.comparison()
        if not self.accept("not", "!"):
            return self.comparison()
        return self.phrase(fold("not", self.condition(self.nested(self.negation))), first, is_condition=True)

    def comparison(self) -> _Phrase:
        first = left = self.sum()
        links = []
        while sign := self.accept(*_RELATIONS):
            right = self.sum()
            links.append(_RELATIONS[sign](self.quantity(left), self.quantity(right)))
            left = right
        return self.phrase(fold("and", *links), first, is_condition=True) if links else first

    def sum(self) -> _Phrase:
        first, terms = self.product(), []
        while sign := self.accept("+", "-"):
            term = self.quantity(self.product())
            terms.append(term if sign == "+" else fold("mul", number(-1), term))
        return self.phrase(fold("add", self.quantity(first), *terms), first) if terms else first

    def product(self) -> _Phrase:
        first = self.signed()
        if not self.at("*", "/"):
            return first
        factors = [self.quantity(first)]
        while sign := self.accept("*", "/"):
            factor = self.quantity(self.signed())
            if sign == "*":
                factors.append(factor)
            else:
                factors = [fold("div", fold("mul", *factors), factor)]
        return self.phrase(fold("mul", *factors), first)

    def signed(self) -> _Phrase:
        first = self.next
        if sign := self.accept("+", "-"):
            operand = self.quantity(self.nested(self.signed))
            return self.phrase(operand if sign == "+" else fold("mul", number(-1), operand), first)
        base = self.atom()
        if self.accept("^"):
            return self.phrase(fold("pow", self.quantity(base), self.quantity(self.nested(self.signed))), base)
        return base

    def atom(self) -> _Phrase:
        token = self.next
        if self.accept("("):
            inner = self.nested(self.disjunction)
            self.close(token)
            return self.phrase(inner.formula, token, is_condition=inner.is_condition)
        known = token.kind == "word" and bool(self.vocabulary.meanings(token.text))
        if token.kind not in ("number", "word", "quoted") or (self.at("and", "or", "not") and not known):
            raise self.unexpected("a species or a number")
        self.position += 1
        if token.kind == "number":
            if len(token.text) > MAX_DIGITS or abs(int(token.text.lower().partition("e")[2] or 0)) > MAX_DIGITS:
                raise self.error(token, f"a number has more than {MAX_DIGITS} digits")
            if _AFTER_A_COMMA.match(self.text, token.start):
                raise self.error(token, "a comma stands inside a number", _NO_COMMAS)
            return self.phrase(number(token.text), token)
        if token.kind == "word":
            if name := self.vocabulary.phrase_at(token.text, self.text, token.start):
                advice = [f"Write {quote(name)}."] + [f"For a formula instead, write ({token.text})."] * known
                cause = f"the name '{name}' needs quotes"
                raise error_at(self.text, token.start, token.start + len(name), cause, *advice)
            if self.at("(") and (token.text in FUNCTIONS or not known):
                return self.call(token)
            if token.text.lower() in ("true", "false") and not known:
                return self.phrase(TRUE if token.text.lower() == "true" else FALSE, token, is_condition=True)
        return self.phrase(self.meaning(token), token)

    def call(self, name: Token) -> _Phrase:
        if name.text not in FUNCTIONS:
            advice = f"There are {', '.join(sorted(FUNCTIONS))}."
            raise self.error(name, f"unknown function '{name.text[:80]}'", advice)
        opening, parts = self.next, list[_Phrase]()
        while self.accept("," if parts else "("):
            parts.append(self.nested(self.disjunction))
        self.close(opening)
        if (arity := FUNCTIONS[name.text]) not in (None, len(parts)):
            raise self.error(name, f"{name.text} takes {arity} argument{'s' * (arity != 1)}, not {len(parts)}")
        first = self.condition(parts[0]) if name.text == "if" else self.quantity(parts[0])
        if name.text == "sqrt":
            return self.phrase(fold("pow", first, number("1/2")), name)
        return self.phrase(fold(name.text, first, *map(self.quantity, parts[1:])), name)

    def meaning(self, token: Token) -> Expression:
        ids = self.vocabulary.meanings(token.text, quoted=token.kind == "quoted")
        if len(ids) == 1:
            return self.value_of(ids[0])
        if token.text in ids:
            cause = f"'{token.text}' is the id of a constant, and also the name of {ids[1]}"
            raise self.error(token, cause, f"Write {ids[1]} for the one that changes, or the constant's value.")
        if ids:
            raise self.error(token, f"the name '{token.text}' is ambiguous", f"Use an id: {', '.join(ids[:10])}.")
        advice = [self.vocabulary.suggestion(token.text)]
        if token.text.lower() in ("t", "time"):
            advice.append("A condition cannot read the time. To stop at a time, give a horizon.")
        raise self.error(token, f"unknown name '{token.text[:80]}' in the condition", *advice)

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def at(self, *choices: str) -> bool:
        return self.next.kind in ("sign", "word") and self.next.text.lower() in choices

    def accept(self, *choices: str) -> str | None:
        if not self.at(*choices):
            return None
        self.position += 1
        return self.tokens[self.position - 1].text

    def close(self, opening: Token) -> None:
        if self.next.kind == "end":
            raise self.error(opening, "a parenthesis in the condition is never closed")
        if not self.accept(")"):
            raise self.unexpected("an operator or ')'")

    def nested(self, rule: Callable[[], _Phrase]) -> _Phrase:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise self.error(self.next, f"the condition is nested deeper than the limit of {MAX_NESTING} levels")
        inner = rule()
        self.nesting -= 1
        return inner

    def phrase(self, formula: Expression, first: Token | _Phrase, *, is_condition: bool = False) -> _Phrase:
        self.admit(formula)
        return _Phrase(formula, is_condition, first.start, self.tokens[self.position - 1].end)

    def admit(self, formula: Expression) -> None:
        """Folding and later stages walk a formula by recursion, and visit a shared part once for each use."""
        parts, depth = self.meter.measure(formula)
        if parts > MAX_PARTS or depth >= MAX_DEPTH:
            raise _too_large(f"has more than {MAX_PARTS:,} parts" if parts > MAX_PARTS else _TOO_DEEP)
        if isinstance(formula, Call) and is_constant(formula):
            self.irrationals += 1
            self.undecided += sign(formula) is None
        if self.irrationals > MAX_IRRATIONALS or self.undecided > MAX_UNDECIDED:
            what = "that cannot be decided" if self.undecided > MAX_UNDECIDED else "that are irrational"
            raise ConditionError(f"the condition has too many constants {what}\nWrite them as numbers.")

    def condition(self, phrase: _Phrase) -> Expression:
        if not phrase.is_condition:
            shown = self.text[phrase.start : phrase.end][:80]
            shell = 'In a shell, put the whole condition in quotes: --until "P >= 5".'
            raise self.error(phrase, f"'{shown}' is a number, where a condition is needed", _EXAMPLE, shell)
        return phrase.formula

    def quantity(self, phrase: _Phrase) -> Expression:
        if phrase.is_condition and self.is_formula:
            return fold("if", phrase.formula, TRUE, FALSE)
        if phrase.is_condition:
            advice = "Join conditions with 'and' or 'or'. To count one as 1 or 0, write if(P >= 5, 1, 0)."
            raise self.error(phrase, "a condition stands where a number is needed", advice)
        return phrase.formula

    def unexpected(self, wanted: str) -> ConditionError:
        token = self.next
        if token.kind == "end":
            return self.error(token, f"the condition ends where {wanted} should follow", _EXAMPLE)
        if token.kind == "stray" and token.text in "\"'`“„‘":
            return self.error(token, "a quote in the condition is never closed")
        advice = _EXAMPLE
        if self.at(","):
            advice = f"Join conditions with 'and' or 'or'. {_NO_COMMAS}"
        elif token.kind == "stray" and token.text in "[]":
            advice = "A condition speaks of molecule counts, not concentrations: write P, not [P]."
        elif token.kind != "stray" and (token.kind != "sign" or self.at("(")) and not self.at("and", "or", "not"):
            advice = 'Write a product as 2*X, a name with spaces or signs in quotes ("my protein"), and no units.'
        found = self.text[token.start : token.end][:80]
        return self.error(token, f"the condition has '{found}' where {wanted} should be", advice)

    def error(self, place: Token | _Phrase, cause: str, *advice: str) -> ConditionError:
        return error_at(self.text, place.start, place.end, cause, *advice)
