"""Each decision on a net law that a parameter's value could turn is proved for its whole range, or is refused."""

import random
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction

from sbmlbound.importer.description import Formula, Refusal, symbols_in
from sbmlbound.importer.kinetics.differences import Differences, Term
from sbmlbound.importer.kinetics.steps import Transition
from sbmlbound.importer.kinetics.uncertain.zeros import all_counts, may_balance, may_be_constant, may_be_zero, may_turn
from sbmlbound.importer.messages import refuse
from sbmlbound.kernel.exact.intervals import enclose, truth
from sbmlbound.kernel.model.expression import Call, Count, Expression, factors_in, species_in
from sbmlbound.kernel.model.ranges import is_uncertain
from sbmlbound.language.folding import with_counts
from sbmlbound.language.forms import is_plainly_nonnegative
from sbmlbound.language.rounding import rounded

SAMPLES = 20


class _UnclearError(Exception):
    pass


def unclear_law(step: Transition) -> Refusal:
    return Refusal(
        f"reaction {step.entry.label} has a law that may turn negative within --range, so it may be one rate for some "
        "values, and forward minus backward or no rate at all for others",
        "If the law is forward minus backward, write two reactions. If it is one rate, write it as max(0, …), or "
        "narrow the range. `scan` reads the model anew at each value.",
    )


def _is_constant_or_gated(formula: Expression) -> bool:
    return not species_in(formula) or any(getattr(each, "function", "") == "if" for each in factors_in(formula))


@contextmanager
def _judging(term: Term) -> Iterator[None]:
    try:
        yield
    except _UnclearError:
        refuse([unclear_law(term.step)])


class UncertainDifferences(Differences):
    def split_reversible(self, term: Term, products: frozenset[str]) -> list[Term] | None:
        if not self._reads(term.body) & products or not self._subtracts(term.body):
            return None
        with _judging(term):
            if not all(self._is_settled(term, parts, products) for _, parts in self._candidates(term)):
                raise _UnclearError
            parts = super().split_reversible(term, products)
            if parts and self._may_cancel(term, parts):
                raise _UnclearError
            return parts

    def _may_cancel(self, term: Term, parts: list[Term]) -> bool:
        """A law or a rule that comes to 0 is not taken apart, though its parts need not be 0."""
        rules = (self._running.values[name] for name in self._reads(term.body) & self._running.rules.keys())
        factors = {each for value in (term.rate, *filter(species_in, rules)) for each in factors_in(value)}
        common = set.intersection(*(set(factors_in(part.rate)) for part in parts))
        # Constants that are subtracted may have cancelled in the rate already.
        losses = (self._running.values.evaluate(part.body) for part in parts if part.backward)
        own = set(factors_in(term.rate)) - common
        if not any(map(_is_constant_or_gated, losses)):
            own = {each for each in own if getattr(each, "function", "") != "add"}
        return any(map(may_balance, factors - common)) or any(may_be_constant(f) and may_be_zero(f) for f in own)

    def _subtracts(self, formula: Formula) -> bool:
        """As it is written. A difference of constants, such as two held species, does not show in the rate."""
        pending, rules, opened = [formula], self._running.rules, set[str]()
        while pending:
            match pending.pop():
                case Call("add" | "mul" | "div", parts):
                    pending += parts
                case Call("if", (_, *branches)):
                    pending += branches
                case Count(name) if name in rules and species_in(self._running.values[name]):
                    pending += [rules[name]] * (name not in opened)
                    opened.add(name)
                case leaf if not is_plainly_nonnegative(self._running.values.evaluate(leaf)):
                    return True
        return False

    def _is_settled(self, term: Term, parts: list[Term], products: frozenset[str]) -> bool:
        """Whether the flag decides alike at a value that makes a part 0 or constant."""
        evaluate = self._running.values.evaluate
        added, subtracted = ([part for part in parts if part.backward == side] for side in (False, True))
        gains, losses = ([evaluate(part.body) for part in side] for side in (added, subtracted))
        uncertain = filter(is_uncertain, losses)
        fading = [each for each in uncertain if (may_be_constant if species_in(each) else may_be_zero)(each)]
        # With nothing subtracted, each part would be searched for net laws.
        if fading and any(self.split_reversible(part, products) for part in parts):
            return False
        if not any(self._reads(part.body) & products for part in subtracted):
            return True
        if fading:
            # If all that is subtracted can only become 0, it makes no difference whether the law is then split.
            varying = filter(species_in, factors_in(losses[0]))
            return len(losses) == 1 and not any(map(may_be_constant, varying))
        # A rule that has become constant is not opened.
        is_in_rule = any(
            species_in(self._running.values[n]) for n in symbols_in(term.body) & self._running.rules.keys()
        )
        values = (*gains, *losses)
        return not (is_in_rule and any(map(species_in, values)) and all(map(may_be_constant, values)))

    def split_where_negative(self, term: Term, counts: Mapping[str, Fraction | int]) -> list[Term] | None:
        with _judging(term):
            # Which of several factors is split depends on the state that shows the law to be negative.
            if len(self._candidates(term) or self._candidates_inside_species(term)) > 1:
                raise _UnclearError
            return super().split_where_negative(term, counts)

    def has_difference(self, term: Term) -> bool:
        with _judging(term):
            return super().has_difference(term)

    def _sign_at(self, formula: Expression, counts: Mapping[str, Fraction | int]) -> Fraction:
        if not is_uncertain(value := with_counts(formula, counts)):
            return super()._sign_at(formula, counts)
        low, high = enclose(rounded(value), all_counts(value))
        if low <= 0 <= high:
            raise _UnclearError
        return Fraction(1 if low > 0 else -1)

    def _term(self, common: Formula, body: Formula, step: Transition) -> Term:
        """A term's direction is read from the signs of its factors."""
        term = super()._term(common, body, step)
        if any(map(may_turn, factors_in(term.rate))):
            raise _UnclearError
        return term

    def _with_combinations_joined(self, summands: list[Formula], step: Transition) -> list[Formula]:
        """Two rates that happen to be equal make k*X^2 − k*X one rate."""
        values = list(map(self._running.values.evaluate, summands))
        for name, order in (*step.reactants.items(), *step.products.items()):
            readers = (value for value in values if order >= 2 and name in species_in(value))
            own = [value for value in readers if may_be_zero(with_counts(value, {name: 0}))]
            if len(own) > 1 and any(map(is_uncertain, own)):
                raise _UnclearError
        return super()._with_combinations_joined(summands, step)

    def _look_through(self, formula: Formula) -> Formula:
        evaluate = self._running.values.evaluate
        match formula := super()._look_through(formula):
            case Call("if", (written, then, otherwise)) if is_uncertain(condition := evaluate(written)):
                if not species_in(condition) and (taken := truth(rounded(condition), {})) is not None:
                    return self._look_through(then if taken else otherwise)
                if may_be_constant(condition):
                    raise _UnclearError
        return formula

    def _is_zero(self, formula: Expression) -> bool:
        if (is_zero := super()._is_zero(formula)) or not is_uncertain(formula):
            return is_zero
        dice, names = random.Random(0), sorted(species_in(formula))
        for _ in range(SAMPLES):
            low, high = enclose(formula, {name: (dice.getrandbits(dice.choice((1, 4, 30))),) * 2 for name in names})
            if low > 0 or high < 0:
                return False
        raise _UnclearError

    def _is_never_negative(self, formula: Expression) -> bool | None:
        if (known := super()._is_never_negative(formula)) is None and is_uncertain(formula):
            raise _UnclearError
        return known
