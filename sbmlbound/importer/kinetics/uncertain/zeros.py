"""What a single value can fold away. `--set k=0` drops the X of k*X, and a reading may turn on that."""

from collections.abc import Iterator

from sbmlbound.importer.description import Refusal, label
from sbmlbound.kernel.exact.intervals import enclose, enclose_if_defined
from sbmlbound.kernel.model.expression import Call, Count, Expression, call, factors_in, species_in
from sbmlbound.kernel.model.network import Reaction
from sbmlbound.kernel.model.ranges import is_uncertain
from sbmlbound.language.forms import is_plainly_nonnegative
from sbmlbound.language.poles import clear_inner_poles
from sbmlbound.language.rounding import rounded


def all_counts(formula: Expression) -> dict[str, tuple[int, int | None]]:
    return dict.fromkeys(species_in(formula), (0, None))


def may_be_zero(formula: Expression) -> bool:
    low, high = enclose(rounded(formula), all_counts(formula))
    return low <= 0 <= high


def may_be_constant(formula: Expression) -> bool:
    """False only if it reads a count whatever values are set."""
    if not isinstance(formula, Call):
        return not isinstance(formula, Count)
    constant = list(filter(may_be_constant, formula.arguments))
    deciding = filter(is_uncertain, constant)
    if formula.function in ("if", "and", "or"):
        return len(constant) == len(formula.arguments) or any(deciding)
    return len(constant) == len(formula.arguments) or (
        formula.function in ("mul", "div", "pow") and any(map(may_be_zero, deciding))
    )


def may_balance(formula: Expression) -> bool:
    """Whether a value can make it 0 at all counts, other than by making 0 what it subtracts."""
    if not is_uncertain(formula) or is_plainly_nonnegative(formula) or not may_be_constant(formula):
        return False
    if isinstance(formula, Call) and formula.function == "add":
        constants = (term for term in formula.arguments if not species_in(term))
        return may_be_zero(formula) and not all(map(is_plainly_nonnegative, constants))
    return may_be_zero(formula)


def may_turn(formula: Expression) -> bool:
    """Whether a value can change the sign that it is written with, as k = 1 does to k − 1 − X."""
    if not is_uncertain(formula) or is_plainly_nonnegative(formula):
        return False
    if not species_in(formula):
        return any(is_uncertain(each) and enclose(each, {})[0] < 0 for each in factors_in(formula))
    match formula:
        case Call("mul" | "div", parts):
            return any(map(may_turn, parts))
        case Call("pow", (base, exponent)):
            return may_turn(base) or is_uncertain(exponent)
        case Call("add", terms):
            rest = list(filter(may_be_constant, terms))
            return len(terms) - len(rest) + bool(rest and not may_be_zero(call("add", *rest))) < 2
    return may_be_constant(formula)


def lost_factors(reaction: Reaction, *, is_backward: bool) -> Iterator[Refusal]:
    """Counts are multiplied through at an inner pole, and cancelled in a backward rate. A value may change which.

    The X/(X + K) that 1/(1 + K/X) becomes cannot fire at X = 0. Yet with K set to 0, the law is 1 there.
    """
    if not is_uncertain(rate := reaction.propensity) or (
        (cleared := clear_inner_poles(rate)) is rate and not is_backward
    ):
        return
    factors, steps = list(factors_in(cleared)), dict(reaction.change)
    counts = (each.species for each in factors if isinstance(each, Count) and steps.get(each.species, 0) >= 0)
    for name in dict.fromkeys(counts):
        doubtful = (each for each in factors if is_uncertain(each) and name in species_in(each))
        if any(enclose_if_defined(rounded(each), all_counts(each) | {name: (0, 0)}) is None for each in doubtful):
            yield Refusal(
                f"within --range, reaction {label(reaction.id, reaction.name)} may have a rate of 0/0 at {name} = 0",
                "Start the range above 0, or give the law a value there with piecewise. `scan` takes single values.",
            )
