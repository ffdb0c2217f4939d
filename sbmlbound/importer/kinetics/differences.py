"""Reads a law as a difference, in the form in which it is written: `cell*(kf*A - kr*B)/(1 + A)`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

from sbmlbound.importer.description import Formula, Refusal, Symbol, reads_through
from sbmlbound.importer.kinetics.steps import Transition
from sbmlbound.importer.kinetics.values import Running
from sbmlbound.importer.limits import MAX_FACTORS_OF_A_DIFFERENCE, MAX_FORMULA_DEPTH, too_large
from sbmlbound.importer.messages import refuse
from sbmlbound.kernel.exact.polynomial import Variables, as_ratio
from sbmlbound.kernel.model.expression import ONE, ZERO, Call, Count, Expression, Number, call, number, species_in
from sbmlbound.language.folding import MINUS_ONE, multiply, value_at, with_counts
from sbmlbound.language.forms import cancel_counts, is_falling_factorial, is_plainly_nonnegative, written_sign
from sbmlbound.language.obstacles import obstacles_in
from sbmlbound.language.rounding import rounded

MAX_SPECIES_IN_COMBINATIONS = 8


@dataclass(frozen=True)
class Term:
    """A part of a law, `common * body`. Only the body may be taken apart further."""

    common: Formula
    body: Formula
    backward: bool
    rate: Expression  # the propensity in the term's own direction
    step: Transition
    cancelled: bool = False  # whether a count above and below the line was cancelled in the rate


class Differences:
    def __init__(self, running: Running) -> None:
        self._description, self._running = running.description, running
        self._opens_species = False
        self._reads = partial(reads_through, running.rules)

    def split_where_negative(self, term: Term, counts: Mapping[str, Fraction | int]) -> list[Term] | None:
        """The parts of a term that is negative in a state, or None if it is no difference."""
        evaluate = self._running.values.evaluate
        for factor, parts in self._candidates(term) or self._candidates_inside_species(term):
            common, value = evaluate(parts[0].common), evaluate(factor)
            # Otherwise the fault lies elsewhere: in another factor, or in a denominator.
            is_difference = not is_plainly_nonnegative(value) or any(part.rate == ZERO for part in parts)
            if written_sign(common) * self._sign_at(common, counts) > 0 and is_difference:
                return None if self._counts_combinations(factor, term.step) else parts
        return None

    def split_reversible(self, term: Term, products: frozenset[str]) -> list[Term] | None:
        """The parts of a law whose subtracted term reads a product, unless it is a switch or a share of one rate."""
        for _, parts in self._candidates(term):
            subtracted = [part for part in parts if part.backward]
            if not subtracted:
                # A sum of net laws, such as one for each enzyme.
                inner = [self.split_reversible(part, products) or [part] for part in parts]
                if any(len(each) > 1 for each in inner):
                    return [part for each in inner for part in each]
            elif len(subtracted) < len(parts) and any(self._reads(part.body) & products for part in subtracted):
                added = [part for part in parts if not part.backward]
                if len(added) > 1 or not self._is_complement(added[0], subtracted):
                    return parts
        return None

    def has_difference(self, term: Term) -> bool:
        return bool(self._candidates(term) or self._candidates_inside_species(term))

    def _candidates(self, term: Term) -> list[tuple[Formula, list[Term]]]:
        """The likeliest first: of (A - B)*(1 - B/K), the factor that adds a reactant; otherwise the last."""

        def adds_reactant(parts: list[Term]) -> bool:
            return any(self._reads(part.body) & reactants for part in parts if not part.backward)

        reactants = {name for name, _ in term.step.entry.reactants}
        found = list(self._differences(term))[::-1]
        return sorted(found, key=lambda pair: not adds_reactant(pair[1])) if len(found) > 1 else found

    def _candidates_inside_species(self, term: Term) -> list[tuple[Formula, list[Term]]]:
        """The last resort. `k*A` is mass action though a rule says `A := total - B`, until it turns negative."""
        self._opens_species = True
        try:
            return self._candidates(term)
        finally:
            self._opens_species = False

    def _differences(self, term: Term) -> Iterator[tuple[Formula, list[Term]]]:
        """Each factor that is a sum with terms of both signs, and the parts that it gives."""
        above, below = self._factors(term.body)
        if len(above) > MAX_FACTORS_OF_A_DIFFERENCE and not is_plainly_nonnegative(term.rate):
            raise too_large("a kinetic law", f"has a difference among more than {MAX_FACTORS_OF_A_DIFFERENCE} factors")
        for index, factor in enumerate(above[:MAX_FACTORS_OF_A_DIFFERENCE]):
            summands = self._summands(factor, 0)
            if len(summands) < 2 or not any(map(self._may_subtract, summands)):
                continue
            if len(summands := self._with_combinations_joined(summands, term.step)) > 1:
                others = call("mul", term.common, *above[:index], *above[index + 1 :])
                common = call("div", others, call("mul", *below)) if below else others
                parts = [self._term(common, summand, term.step) for summand in summands]
                if not any(obstacles_in(part.rate) for part in parts):
                    yield factor, parts

    def _may_subtract(self, summand: Formula) -> bool:
        value = self._running.values.evaluate(summand)
        return written_sign(summand) < 0 if value == ZERO else not is_plainly_nonnegative(value)

    def _term(self, common: Formula, body: Formula, step: Transition) -> Term:
        rate = self._running.propensity(call("mul", common, body))
        if written_sign(rate) > 0:
            return Term(common, body, False, rate, step)
        # Splitting A*(1 - B/(A*Keq)) would otherwise leave a backward rate of 0/0 where A has run out.
        cancelled = cancel_counts(rate)
        return Term(common, body, True, multiply(MINUS_ONE, cancelled), step, cancelled is not rate)

    def _with_combinations_joined(self, summands: list[Formula], step: Transition) -> list[Formula]:
        """In `k*X^2 - k*X - kr*D`, the first two are one rate: k*X*(X-1), multiplied out."""
        evaluate = self._running.values.evaluate
        for sign, side in ((ONE, step.reactants), (MINUS_ONE, step.products)):
            for name, order in [pair for pair in side.items() if pair[1] >= 2][:MAX_SPECIES_IN_COMBINATIONS]:
                values = {each: evaluate(each) for each in summands}
                own = [each for each in summands if values[each] != ZERO == with_counts(values[each], {name: 0})]
                if len(own) < 2 or not is_falling_factorial(rounded(evaluate(call("add", *own))), name, order):
                    continue
                joined = call("add", *(call("mul", sign, each) for each in own))
                counts = dict.fromkeys(species_in(evaluate(joined)), int(order))
                if (value_at(evaluate(joined), counts) or 0) > 0:
                    summands = [call("mul", sign, joined), *(each for each in summands if each not in own)]
        return summands

    def _counts_combinations(self, factor: Formula, step: Transition) -> bool:
        """The X - 1 of X*(X-1), where X is no count. It was written for counts, and its 1 is no backward rate."""
        match factor:
            case Call("add", (Count(name) as symbol, Call("mul", (Number(-1), Number(taken))))):
                is_count = self._running.values[name] == symbol
                return not is_count and taken.denominator == 1 and 0 < taken < step.reactants.get(name, 0)
        return False

    def _look_through(self, formula: Formula) -> Formula:
        """Past rule variables that vary, and past choices that the parameters decide."""
        values = self._running.values
        while True:
            match formula:
                case Count(name) if name in self._running.rules and species_in(values[name]):
                    if name in self._description.species and not self._opens_species:
                        return formula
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
                return [
                    summand
                    for each in terms
                    for summand in ([each] if self._is_one_term(each) else self._summands(each, depth + 1))
                ]
            case Call("mul", (Number(-1), inner)) if depth < MAX_FORMULA_DEPTH:
                return [call("mul", MINUS_ONE, summand) for summand in self._summands(inner, depth + 1)]
            case Call("if", (condition, then, otherwise)) if depth < MAX_FORMULA_DEPTH:
                # A law that is switched on and off: the switch is a common factor of each branch.
                gates = ((condition, then), (call("not", condition), otherwise))
                summands = [(gate, each) for gate, branch in gates for each in self._multiplied_out(branch, depth + 1)]
                return [self._gated(gate, each) for gate, each in summands if each != ZERO]
        return [formula]

    def _multiplied_out(self, branch: Formula, depth: int) -> list[Formula]:
        """A branch such as `k*(A - B)/A` keeps its factors inside, since the condition may guard a division."""
        above, below = self._factors(branch)
        sums = {index: self._summands(each, depth) for index, each in enumerate(above)}
        found = [index for index, terms in sums.items() if len(terms) > 1 and any(map(self._may_subtract, terms))]
        if len(above) == 1 and not below:
            return sums[0]
        if len(found) != 1:
            return [branch]
        others = [each for index, each in enumerate(above) if index != found[0]]
        return [call("div", call("mul", *others, each), call("mul", ONE, *below)) for each in sums[found[0]]]

    def _is_one_term(self, summand: Formula) -> bool:
        """`A - (total - A)` and `A - free` subtract one rate. It is opened later, if it can be negative itself."""
        match summand:
            case Call("mul", (Number(-1), inner)):
                return not self._is_gate(inner)
        return isinstance(summand, Symbol) and not self._is_gate(summand)

    def _is_gate(self, formula: Formula) -> bool:
        return isinstance(opened := self._look_through(formula), Call) and opened.function == "if"

    def _gated(self, condition: Formula, summand: Formula) -> Formula:
        """With its sign outside, where it can be seen."""
        sign = number(written_sign(self._running.values.evaluate(summand)))
        return call("mul", sign, call("if", condition, call("mul", sign, summand), ZERO))

    def _is_complement(self, added: Term, subtracted: list[Term]) -> bool:
        """Whether the difference is one rate times 1 - f, where f is a switch's state or a share."""
        shared = self._factors(added.body)[0]
        own = [[each for each in self._factors(part.body)[0] if each != MINUS_ONE] for part in subtracted]
        extras = [[factor for factor in factors if factor not in shared] for factors in own]
        are_bare = all(self._is_bare(factors, 0) for factors in extras)
        repeat_added = all(factor == ONE or factor in factors for factor in shared for factors in own)
        if not are_bare and not repeat_added:
            return False
        evaluate = self._running.values.evaluate
        whole, taken = evaluate(added.body), evaluate(call("add", *(part.body for part in subtracted)))

        # `1 - G`, `1 - G - H`, `total - G` with a total of 1, or `k - k*G`; not `kb - kd*X` with kb equal to kd.
        if are_bare:
            states = species_in(evaluate(call("mul", ONE, *(factor for factors in extras for factor in factors))))
            if self._is_zero(rounded(call("add", taken, call("mul", whole, call("add", ZERO, *map(Count, states)))))):
                return True

        # Repression as `1 - X^2/(K^2 + X^2)` or `V - V*X/(K + X)`: no count at all can turn it round.
        if not repeat_added or not species_in(taken):
            return False
        if (is_share := self._is_never_negative(rounded(call("add", whole, taken)))) is None:
            refuse([ambiguous_law(added.step)])
        return bool(is_share)

    def _sign_at(self, formula: Expression, counts: Mapping[str, Fraction | int]) -> Fraction:
        return value_at(formula, counts) or Fraction(0)

    def _is_zero(self, formula: Expression) -> bool:
        ratio = as_ratio(Variables().put_in(formula))
        return ratio is not None and not ratio[0]

    def _is_never_negative(self, formula: Expression) -> bool | None:
        """None if there is neither a proof nor a count at which it is negative."""
        from sbmlbound.importer.kinetics.invariants import is_never_negative
        from sbmlbound.importer.kinetics.reachability import is_negative_somewhere

        return True if is_never_negative(formula) else False if is_negative_somewhere(formula) else None

    def _is_bare(self, factors: list[Formula], depth: int) -> bool:
        """Whether a product is one symbol or a sum of such, apart from the sizes of compartments."""
        quantities = self._description.quantities
        named = [each for each in factors if isinstance(each, Symbol) and each.species in quantities]
        sizes = [each for each in named if quantities[each.species].kind == "compartment"]
        match [each for each in factors if each not in sizes]:
            case [Count()]:
                return True
            case [Call("add", terms)] if depth < MAX_FORMULA_DEPTH:
                return all(self._is_bare(self._factors(each)[0], depth + 1) for each in terms)
        return False


def whole_law(step: Transition) -> Term:
    return Term(ONE, step.entry.law, False, step.rate, step)


def ambiguous_law(step: Transition) -> Refusal:
    return Refusal(
        f"reaction {step.entry.label} has a law that may or may not be a net law: it is a difference, but whether it "
        "can turn negative could not be decided",
        "If the law is forward minus backward, write two reactions. If it is one rate, write it as max(0, …).",
    )
