"""Polynomials that bound a sum of rates from above, on boxes that may be endless. The check relies on this.

Any rate is a sum of terms c · m(x) · s(x), where m is a monomial and the *share* s is what is left, such as
X² / (K + X²) or exp(−X). On a box, each share is replaced by its least or its greatest value. A root has no greatest
value on an endless box, and is replaced by a polynomial above it.
"""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

from sbmlbound.kernel.exact.intervals import Ranges, enclose, enclose_if_defined, truth
from sbmlbound.kernel.exact.polynomial import UNIT, Monomial, Polynomial, Variables, as_polynomial, as_ratio
from sbmlbound.kernel.exact.transcendental import End, Span
from sbmlbound.kernel.model.expression import Call, Count, Expression, Number, call, number, replace_counts, species_in


@dataclass(frozen=True)
class Share:
    """`top / bottom`, over variables that stand for formulas: counts, and whatever is not rational in them."""

    top: Monomial
    bottom: Polynomial
    variables: tuple[tuple[str, Expression], ...]

    @cached_property
    def species(self) -> frozenset[str]:
        return frozenset[str]().union(*(species_in(formula) for _, formula in self.variables))

    def span(self, ranges: Ranges) -> Span | None:
        spans = {name: span for name, formula in self.variables if (span := enclose_if_defined(formula, ranges))}
        if len(spans) < len(self.variables):
            return None
        plain = enclose_if_defined(self._formula, ranges)
        signed = any(low < 0 for low, _ in spans.values()) or any(value < 0 for _, value in self.bottom.terms)
        if plain is None or signed or not self.top or plain[0] == plain[1]:
            return plain
        # Divided through by its top, a Hill function reads each count once, so its enclosure is exact.
        least, greatest = (self._inverse(spans, upper) for upper in (False, True))
        vanishes = any(spans[name][0] == 0 for name, _ in self.top)
        low = max(plain[0], 1 / greatest) if greatest and not vanishes else plain[0]
        return low, min(plain[1], 1 / least) if least else plain[1]

    def ceiling(self, ranges: Ranges) -> Polynomial | None:
        """For a root of a polynomial u, on a box where it is defined: u^p ≤ a^p (1 + u / a), with any a > 0."""
        if self.bottom != UNIT or [power for _, power in self.top] != [1]:
            return None
        match self.variables[0][1]:
            case Call("pow", (base, Number(exponent))) if 0 < exponent < 1 and (inner := as_polynomial(base)):
                anchor = Fraction(max(1, enclose(base, ranges)[0]))
                height = Fraction(enclose(call("pow", Number(anchor), Number(exponent)), {})[1])
                return inner * (height / anchor) + height
        return None

    @cached_property
    def _formula(self) -> Expression:
        ratio = call("div", Polynomial(((self.top, Fraction(1)),)).to_expression(), self.bottom.to_expression())
        formulas = dict(self.variables)
        return replace_counts(ratio, lambda variable: formulas[variable.species])

    def _inverse(self, spans: dict[str, Span], upper: bool) -> Fraction | None:
        """A bound on bottom / top where the top is not 0, for variables that are not negative. None is no bound."""
        total = Fraction(0)
        for monomial, value in self.bottom.terms:
            powers = Counter(dict(monomial))
            powers.subtract(dict(self.top))
            ends = [(spans[name][upper == (power > 0)], power) for name, power in powers.items() if power]
            finite = [end**power for end, power in ends if isinstance(end, Fraction) and end]
            if len(finite) == len(ends):
                total += math.prod(finite, start=value)
            elif upper:
                return None
        return total


_WHOLE = Share((), UNIT, ())


@lru_cache(maxsize=4096)
def shares_of(rate: Expression) -> tuple[tuple[Share, Polynomial], ...]:
    """Wherever all its shares are defined, the rate is the sum of each share times its polynomial."""
    variables = Variables()

    def split_power(formula: Expression) -> Expression:
        match formula:
            case Call("pow", (base, Number(exponent))) if exponent > 1:
                whole = call("pow", variables.put_in(base, split_power), number(math.floor(exponent)))
                return call("mul", whole, variables.name(call("pow", base, Number(exponent % 1))))
        return variables.name(formula)

    ratio = as_ratio(variables.put_in(rate, split_power))
    if ratio is None:
        return ((Share((("v", 1),), UNIT, (("v", rate),)), UNIT),)
    (top, bottom), formulas = ratio, variables.formulas
    groups: dict[Share, list[tuple[Monomial, Fraction]]] = {}
    for monomial, value in top.terms:
        inside, outside = [], []
        for name, power in monomial:
            # A count stays in the share only to the power that the denominator can balance.
            formula, kept = formulas[name], power
            if isinstance(formula, Count):
                kept = min(power, max(dict(key).get(name, 0) for key, _ in bottom.terms))
                outside += [(formula.species, power - kept)] if power > kept else []
            inside += [(name, kept)] if kept else []
        used = sorted(bottom.species.union(name for name, _ in inside))
        share = Share(tuple(inside), bottom, tuple((name, formulas[name]) for name in used))
        groups.setdefault(share, []).append((tuple(sorted(outside)), value))
    return tuple((share, Polynomial.of(terms)) for share, terms in groups.items())


def settle_branches(formula: Expression, ranges: Ranges) -> Expression:
    """The formula without the branches that no point of the box takes."""
    if not isinstance(formula, Call):
        return formula
    if formula.function == "if" and (taken := truth(formula.arguments[0], ranges)) is not None:
        return settle_branches(formula.arguments[1 if taken else 2], ranges)
    return Call(formula.function, tuple(settle_branches(part, ranges) for part in formula.arguments))


def enclose_rate(rate: Expression, ranges: Ranges) -> tuple[Fraction, End]:
    """Bounds on a rate at those points of a box of counts where it is defined and not negative."""
    low, high = enclose(rate, ranges)
    if low != high and any(share != _WHOLE for share, _ in shares_of(rate)):
        for sign in (1, -1):
            if (majorant := WeightedRates([(rate, UNIT * sign)]).majorant(ranges)) is not None:
                end = enclose(majorant.to_expression(), ranges)[1]
                low, high = (low, min(high, end)) if sign > 0 else (max(low, -end), high)
    return Fraction(max(low, 0)), max(high, Fraction(0))


class WeightedRates:
    """Σ rate · weight, where each weight is a polynomial."""

    def __init__(self, pairs: Iterable[tuple[Expression, Polynomial]]) -> None:
        terms: dict[Share, list[tuple[Monomial, Fraction]]] = {}
        for rate, weight in pairs:
            for share, polynomial in shares_of(rate):
                terms.setdefault(share, []).extend((polynomial * weight).terms)
        self._exact = Polynomial.of(terms.pop(_WHOLE, []))
        self._shares = [(share, Polynomial.of(part)) for share, part in terms.items()]
        self._spans: dict[tuple[object, ...], Span | None] = {}
        # Cutting these axes makes the majorant tighter.
        self.approximated = frozenset[str]().union(*(share.species for share, _ in self._shares))

    def majorant(self, ranges: Ranges, centred: bool = False) -> Polynomial | None:
        """At least the sum at every point of a box of counts, or None.

        With `centred`, each weight is expanded at the box's lowest corner, which is tighter where its terms cancel.
        """
        lows = {name: low for name, (low, _) in ranges.items() if low} if centred else {}
        terms: list[tuple[Monomial, Fraction]] = []
        for index, (share, polynomial) in enumerate(self._shares):
            if (key := (index, *(ranges[name] for name in share.species))) not in self._spans:
                self._spans[key] = share.span(ranges)
            if (span := self._spans[key]) is None:
                return None
            for monomial, value in (polynomial.shift(lows) if lows else polynomial).terms:
                end = span[value > 0]
                if not isinstance(end, float):
                    terms.append((monomial, value * end))
                elif value > 0 and (ceiling := share.ceiling(ranges)) is not None:
                    terms += (Polynomial(((monomial, value),)) * ceiling.shift(lows)).terms
                else:
                    return None
        if terms and lows:
            return self._exact + Polynomial.of(terms).shift({name: -low for name, low in lows.items()})
        return self._exact + Polynomial.of(terms) if terms else self._exact
