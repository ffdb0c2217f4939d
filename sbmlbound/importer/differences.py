"""Reads a law as a difference, in the form in which it is written: `cell*(kf*A - kr*B)/(1 + A)`."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

from sbmlbound.importer.description import Formula, Symbol, is_obstacle, symbols_in
from sbmlbound.importer.folding import MINUS_ONE, multiply, value_at
from sbmlbound.importer.limits import MAX_FACTORS_OF_A_DIFFERENCE, MAX_FORMULA_DEPTH
from sbmlbound.importer.sizes import too_large
from sbmlbound.importer.values import Running
from sbmlbound.network.expression import ONE, ZERO, Call, Count, Expression, Number, call, number, species_in
from sbmlbound.network.polynomial import Polynomial, as_polynomial


@dataclass(frozen=True)
class Term:
    """A part of a law, `common * body`. Only the body may be taken apart further."""

    common: Formula
    body: Formula
    backward: bool
    rate: Expression  # the propensity in the term's own direction


class Differences:
    def __init__(self, running: Running) -> None:
        self._running = running

    def split_where_negative(self, term: Term, counts: Mapping[str, int]) -> list[Term] | None:
        """The parts of a term that is negative in a state, or None if it is no difference."""
        evaluate = self._running.values.evaluate
        for factor, parts in reversed(list(self._candidates(term))):
            common, value = evaluate(parts[0].common), evaluate(factor)
            # Otherwise the fault lies elsewhere: in another factor, or in a denominator.
            if _written_sign(common) * (value_at(common, counts) or 0) > 0 and not is_plainly_nonnegative(value):
                return parts
        return None

    def split_reversible(
        self, term: Term, products: frozenset[str], reactants: Mapping[str, Fraction]
    ) -> list[Term] | None:
        """The parts of a law whose subtracted term reads a product, unless it is a switch or counts combinations."""
        for factor, parts in reversed(list(self._candidates(term))):
            subtracted = [part for part in parts if part.backward]
            reads_product = any(self._reads(part.body) & products for part in subtracted)
            if reads_product and len(subtracted) < len(parts) and not self._is_switch(parts):
                value = self._running.values.evaluate(factor)
                if not any(_is_falling_factorial(value, name, order) for name, order in reactants.items()):
                    return parts
        return None

    def has_difference(self, term: Term) -> bool:
        return any(self._candidates(term))

    def _candidates(self, term: Term) -> Iterator[tuple[Formula, list[Term]]]:
        """Each factor that is a sum with terms of both signs, and the parts that it gives."""
        above, below = self._factors(term.body)
        if len(above) > MAX_FACTORS_OF_A_DIFFERENCE and not is_plainly_nonnegative(term.rate):
            raise too_large("a kinetic law", f"has a difference among more than {MAX_FACTORS_OF_A_DIFFERENCE} factors")
        for index, factor in enumerate(above[:MAX_FACTORS_OF_A_DIFFERENCE]):
            summands = self._summands(factor, 0)
            if len(summands) > 1 and any(map(self._may_subtract, summands)):
                others = call("mul", term.common, *above[:index], *above[index + 1 :])
                common = call("div", others, call("mul", *below)) if below else others
                parts = [self._term(common, summand) for summand in summands]
                if not any(is_obstacle(leaf) for part in parts for leaf in symbols_in(part.rate)):
                    yield factor, parts

    def _may_subtract(self, summand: Formula) -> bool:
        return not is_plainly_nonnegative(self._running.values.evaluate(summand))

    def _term(self, common: Formula, body: Formula) -> Term:
        rate = self._running.propensity(call("mul", common, body))
        backward = _written_sign(rate) < 0
        return Term(common, body, backward, multiply(MINUS_ONE, rate) if backward else rate)

    def _look_through(self, formula: Formula) -> Formula:
        """Past rule variables that vary, and past choices that the parameters decide."""
        values = self._running.values
        while True:
            match formula:
                case Count(name) if name in self._running.rules and species_in(values[name]):
                    formula = self._running.rules[name]
                case Call("if", (condition, then, otherwise)) if isinstance(
                    truth := values.evaluate(condition), Number
                ):
                    formula = then if truth.value else otherwise
                case _:
                    return formula

    def _factors(self, formula: Formula) -> tuple[list[Formula], list[Formula]]:
        above: list[Formula] = []
        below: list[Formula] = []
        pending = [formula]
        while pending:
            match self._look_through(pending.pop()):
                case Call("mul", factors):
                    pending.extend(reversed(factors))
                case Call("div", (top, bottom)):
                    pending.append(top)
                    below.append(bottom)
                case factor:
                    above.append(factor)
        return above, below

    def _summands(self, formula: Formula, depth: int) -> list[Formula]:
        match self._look_through(formula):
            case Call("add", terms) if depth < MAX_FORMULA_DEPTH:
                return [summand for each in terms for summand in self._summands(each, depth + 1)]
            case Call("mul", (Number(-1), inner)) if depth < MAX_FORMULA_DEPTH:
                return [call("mul", MINUS_ONE, summand) for summand in self._summands(inner, depth + 1)]
            case Call("if", (condition, then, otherwise)) if depth < MAX_FORMULA_DEPTH:
                # A law that is switched on and off: the switch is a common factor of each branch.
                gates = ((condition, then), (call("not", condition), otherwise))
                summands = [(gate, each) for gate, branch in gates for each in self._summands(branch, depth + 1)]
                return [self._gated(gate, each) for gate, each in summands if each != ZERO]
        return [formula]

    def _gated(self, condition: Formula, summand: Formula) -> Formula:
        """With its sign outside, where it can be seen."""
        sign = number(_written_sign(self._running.values.evaluate(summand)))
        return call("mul", sign, call("if", condition, call("mul", sign, summand), ZERO))

    def _reads(self, formula: Formula) -> frozenset[str]:
        return symbols_in(formula) | species_in(self._running.values.evaluate(formula))

    def _is_switch(self, parts: list[Term]) -> bool:
        """`1 - G`, `total - G` with a total of 1, or `k - k*G`; not `kb - kd*X` where the two happen to be equal."""
        if len(parts) != 2:
            return False
        added, subtracted = sorted(parts, key=lambda part: part.backward)
        own = [factor for factor in self._factors(subtracted.body)[0] if factor != MINUS_ONE]
        extra = [factor for factor in own if factor not in self._factors(added.body)[0]]
        if len(extra) != 1 or not isinstance(extra[0], Symbol):
            return False
        top, bottom = (as_polynomial(self._running.values.evaluate(part.body)) for part in (subtracted, added))
        return top is not None and bottom is not None and top == bottom * Polynomial.linear({extra[0].species: -1})


def whole_law(law: Formula, rate: Expression) -> Term:
    return Term(ONE, law, False, rate)


def _is_falling_factorial(expression: Expression, name: str, order: Fraction) -> bool:
    """Such as X^2 - X, for a reaction that takes two X."""
    polynomial = as_polynomial(expression) if order >= 2 else None
    if polynomial is None or polynomial.species != {name} or polynomial.degree != order:
        return False
    return not any(polynomial.at({name: count}) for count in range(polynomial.degree))


def _written_sign(expression: Expression) -> int:
    match expression:
        case Number(value):
            return -1 if value < 0 else 1
        case Call("mul" | "div", parts):
            return math.prod(map(_written_sign, parts))
    return 1


_NEVER_NEGATIVE = frozenset({"exp", "abs", "factorial", "arccos", "ge", "gt", "eq", "not", "and", "or"})
_KEEP_SIGN: Mapping[str, Callable[..., bool]] = {
    **dict.fromkeys(("add", "mul", "div", "min", "floor", "ceil", "tanh", "arctan", "arcsin"), all),
    "max": any,
}


def is_plainly_nonnegative(expression: Expression) -> bool:
    """By its form alone, wherever it is defined."""
    match expression:
        case Number(value):
            return value >= 0
        case Call("pow", (base, exponent)):
            never_odd = isinstance(exponent, Number) and exponent.value % 2 != 1
            return never_odd or is_plainly_nonnegative(base)
        case Call("if", (_, then, otherwise)):
            return is_plainly_nonnegative(then) and is_plainly_nonnegative(otherwise)
        case Call(function, arguments) if function in _KEEP_SIGN:
            return _KEEP_SIGN[function](map(is_plainly_nonnegative, arguments))
        case Call(function, _):
            return function in _NEVER_NEGATIVE
    return True
