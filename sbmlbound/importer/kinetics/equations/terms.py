"""Multiplies a right-hand side out, in symbols, so that the same term can be recognised in several equations."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

from sbmlbound.importer.description import Formula, symbols_in
from sbmlbound.importer.limits import SizeMeter, too_deep, too_large
from sbmlbound.kernel.model.expression import Call, Count, Number, call
from sbmlbound.language.obstacles import MAX_EXPONENT

MAX_TERMS = 2_000  # of one equation.


@dataclass(frozen=True)
class Term:
    """The product of `sign`, `numbers` and the powers in `factors` where all `gates` hold, and 0 elsewhere."""

    sign: int = 1
    numbers: tuple[Fraction, ...] = ()  # positive and other than 1, in the order written
    factors: tuple[tuple[Formula, int], ...] = ()  # sorted
    gates: tuple[Formula, ...] = ()  # the outermost first, since it may guard the next

    def times(self, other: "Term") -> "Term":
        powers = Counter(dict(self.factors))
        powers.update(dict(other.factors))
        factors = sorted(((base, n) for base, n in powers.items() if n), key=lambda pair: repr(pair[0]))
        gates = dict.fromkeys(self.gates + other.gates)
        return Term(self.sign * other.sign, self.numbers + other.numbers, tuple(factors), tuple(gates))

    def inverse(self) -> "Term":
        return Term(self.sign, tuple(1 / n for n in self.numbers), tuple((base, -n) for base, n in self.factors))


class Expansion:
    """`rules` are put in. `counts` are the ids that read a count, and `varying` those that change in any way."""

    def __init__(self, rules: Mapping[str, Formula], counts: Collection[str], varying: Collection[str]) -> None:
        self._rules, self._counts, self._varying = rules, counts, varying
        self._opened: dict[str, Formula] = {}
        self._meter = SizeMeter()
        self._owner = ""

    def terms(self, formula: Formula, owner: str) -> list[Term]:
        self._owner = owner
        try:
            return self._expand(self._meter.admit(self._open(formula), owner))
        except RecursionError:
            raise too_deep(owner) from None

    def _open(self, formula: Formula) -> Formula:
        """Nothing is folded, so that 2*rate keeps its 2 apart from the numbers in the rate."""
        match formula:
            case Count(name) if name in self._rules:
                if name not in self._opened:
                    self._opened[name] = formula  # a rule that reads itself is refused later, by name
                    self._opened[name] = self._open(self._rules[name])
                return self._opened[name]
            case Call(function, arguments):
                return Call(function, tuple(map(self._open, arguments)))
        return formula

    def _expand(self, formula: Formula) -> list[Term]:
        match formula:
            case Number(value):
                return [Term(1 if value > 0 else -1, (abs(value),) * (abs(value) != 1))] if value else []
            case Call("mul", factors):
                return self._product([self._expand(factor) for factor in factors])
            case Call("div", (top, bottom)):
                return self._product([self._expand(top), [self._divisor(bottom)]])
            case Call("pow", (base, Number(n))) if n.denominator == 1 and abs(n) <= MAX_EXPONENT:
                return self._product([self._expand(base) if n > 0 else [self._divisor(base)]] * abs(int(n)))
            case Call("add", parts) if not self._is_input(formula):
                return self._sum(self._expand(part) for part in parts)
            case Call("if", (condition, then, otherwise)) if self._reads_count(then) or self._reads_count(otherwise):
                gate = _sorted(condition)
                branches = ((gate, then), (call("not", gate), otherwise))
                return self._sum(self._product([[Term(gates=(own,))], self._expand(each)]) for own, each in branches)
        return [Term(factors=((_sorted(formula), 1),))]

    def _reads_count(self, formula: Formula) -> bool:
        return any(name in self._counts for name in symbols_in(formula))

    def _is_input(self, formula: Formula) -> bool:
        """Such as 1 + sin(time): one rate constant that varies, and not two processes."""
        return not self._reads_count(formula) and any(name in self._varying for name in symbols_in(formula))

    def _divisor(self, formula: Formula) -> Term:
        """One over it. No sum below the line is multiplied out."""
        match formula:
            case Number(value) if value:
                return self._expand(formula)[0].inverse()
            case Call("mul", factors):
                return self._product([[self._divisor(factor)] for factor in factors])[0]
            case Call("div", (top, bottom)):
                return self._divisor(top).times(self._divisor(bottom).inverse())
            case Call("pow", (base, Number(n))) if n.denominator == 1 and 0 < n <= MAX_EXPONENT:
                return self._product([[self._divisor(base)]] * int(n))[0]
        return Term(factors=((_sorted(formula), -1),))

    def _product(self, sums: list[list[Term]]) -> list[Term]:
        terms = [Term()]
        for others in sums:
            self._admit(len(terms) * len(others))
            terms = [term.times(other) for term in terms for other in others]
        return terms

    def _sum(self, sums: Iterable[list[Term]]) -> list[Term]:
        terms: list[Term] = []
        for others in sums:
            terms += others
            self._admit(len(terms))
        return terms

    def _admit(self, terms: int) -> None:
        if terms > MAX_TERMS:
            raise too_large(self._owner, f"multiplies out to more than {MAX_TERMS:,} terms")


def _sorted(formula: Formula) -> Formula:
    """So that K + X and X + K are one factor."""
    if not isinstance(formula, Call):
        return formula
    parts = [_sorted(part) for part in formula.arguments]
    if formula.function not in ("add", "mul", "min", "max"):
        return Call(formula.function, tuple(parts))
    flat = [
        each
        for part in parts
        for each in (part.arguments if isinstance(part, Call) and part.function == formula.function else (part,))
    ]
    return Call(formula.function, tuple(sorted(flat, key=repr, reverse=True)))
