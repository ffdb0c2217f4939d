"""A term as a propensity: which way it runs, and both ways where its sign is not fixed."""

import math
from collections.abc import Collection, Mapping
from fractions import Fraction

from sbmlbound.importer.description import Formula, Symbol, symbols_in
from sbmlbound.importer.kinetics.equations.terms import Term
from sbmlbound.importer.kinetics.values import Definitions, Start
from sbmlbound.kernel.exact.intervals import enclose
from sbmlbound.kernel.model.expression import ONE, ZERO, Expression, call, number, subtract
from sbmlbound.language.constants import sign, unmarked
from sbmlbound.language.forms import is_plainly_nonnegative

# Stand-ins for what varies. Halved, so that no argument about whole numbers applies.
_NONNEGATIVE = call("mul", number("1/2"), Symbol("any"))
_REAL = subtract(_NONNEGATIVE, Symbol("other"))


class Directions:
    """`varying` has the ids that change, other than through `rules`. Those in `nonnegative` never fall below 0."""

    def __init__(
        self, rules: Mapping[str, Formula], start: Start, varying: Collection[str], nonnegative: Collection[str]
    ) -> None:
        def leaf(name: str) -> Expression:
            return _NONNEGATIVE if name in nonnegative else _REAL if name in varying else start.values[name]

        self._values = Definitions(rules, leaf)

    def laws(self, term: Term, constant: Fraction) -> dict[int, Formula]:
        """For 1, the rate at which `constant` times the term's factors is positive. For -1, negative."""
        direction, fixed, unfixed = 1, [], []
        for base, exponent in term.factors:
            if (own := self._sign(base) if exponent % 2 else 1) is None:
                unfixed.append((base, exponent))
            else:
                direction *= own
                fixed.append((base, exponent))
        if not unfixed:
            return {direction: written(term.gates, fixed, direction * constant)}
        # Only the factors of unknown sign are cut off, so that the rest stays a polynomial.
        parts = {side: call("max", ZERO, written((), unfixed, Fraction(side * direction))) for side in (1, -1)}
        return {side: written(term.gates, [*fixed, (part, 1)], direction * constant) for side, part in parts.items()}

    def is_nonnegative(self, term: Term) -> bool:
        signs = [self._sign(base) if exponent % 2 else 1 for base, exponent in term.factors]
        return None not in signs and term.sign * math.prod(filter(None, signs)) > 0

    def _sign(self, factor: Formula) -> int | None:
        value = self._values.evaluate(factor)
        if (known := sign(value)) is not None:
            return known or 1
        if is_plainly_nonnegative(value):
            return 1
        low, high = enclose(unmarked(value), dict.fromkeys(symbols_in(value), (0, None)))
        return 1 if low >= 0 else -1 if high <= 0 else None


def written(gates: Collection[Formula], factors: Collection[tuple[Formula, int]], constant: Fraction) -> Formula:
    above, below = (
        [base if n == side else call("pow", base, number(abs(n))) for base, n in factors if n * side > 0]
        for side in (1, -1)
    )
    formula = _product([number(constant)] * (constant != 1) + above)
    if below:
        formula = call("div", formula, _product(below))
    for gate in reversed(list(gates)):
        formula = call("if", gate, formula, ZERO)
    return formula


def _product(factors: list[Formula]) -> Formula:
    return call("mul", *factors) if len(factors) > 1 else factors[0] if factors else ONE
