"""From the file's reactions to the chain's: net laws, higher orders, dummies and blocked firings."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from sbmlbound.importer.description import Description, Refusal, label, reads_through, shown
from sbmlbound.importer.kinetics.dummies import keep_blockers
from sbmlbound.importer.kinetics.net_laws import Judge, split_net_laws
from sbmlbound.importer.kinetics.steps import Transition
from sbmlbound.importer.kinetics.values import Running
from sbmlbound.importer.messages import listing, refuse
from sbmlbound.kernel.model.expression import ZERO, Call, Count, Expression, Number, factors_in, number, species_in
from sbmlbound.kernel.model.network import Reaction, Species
from sbmlbound.kernel.model.ranges import is_uncertain
from sbmlbound.kernel.model.schedule import signals_in
from sbmlbound.language.folding import add, multiply, with_counts
from sbmlbound.language.obstacles import INFINITY, MAX_EXPONENT, UNDEFINED
from sbmlbound.language.pieces import NO_VALUE, close_pieces, has_gap
from sbmlbound.language.poles import clear_inner_poles
from sbmlbound.language.rounding import rounded
from sbmlbound.runtime.settings import Kinetics


def apply_conventions(
    running: Running,
    species: Sequence[Species],
    steps: Sequence[Transition],
    kinetics: Kinetics,
    placeholders: set[str],
    notes: list[str],
    touched: Collection[str] = (),
    judge: Judge | None = None,
) -> tuple[Reaction, ...]:
    """`placeholders` has the species that start at 0 or 1, and `touched` those that an event or a draw uses."""
    description = running.description
    # As the laws are written, whatever values the parameters have.
    read = reads_through(running.values.formulas, *(Count(reaction.id) for reaction in description.reactions))
    real = read | {each.id for each in species if each.id not in placeholders or each.id in touched}
    reactions, higher_order, with_poles = [], [], []
    for reaction, reactants in split_net_laws(steps, running, species, real, notes, judge):
        if (cleared := clear_inner_poles(reaction.propensity)) is not reaction.propensity:
            reaction = replace(reaction, propensity=cleared)
            with_poles.append(shown(reaction.id, reaction.name))
        if kinetics == "combinatorial":
            refuse(list(_uncertain_orders(reaction, reactants)))
        falling = _with_falling_factorials(reaction.propensity, reactants)
        if falling is not reaction.propensity:
            higher_order.append(shown(reaction.id, reaction.name))
        reactions.append(replace(reaction, propensity=falling) if kinetics == "combinatorial" else reaction)
    if higher_order and kinetics == "combinatorial":
        notes.append(f"Powers of reactants are read as falling factorials, X^2 as X*(X-1), in {listing(higher_order)}.")
    elif higher_order:
        notes.append(
            f"The deterministic form of a higher-order reaction, such as k*X^2, is used as written in "
            f"{listing(higher_order)}. --kinetics combinatorial reads it as k*X*(X-1)."
        )
    if with_poles:
        notes.append(
            f"A term such as V/(1 + K/X) is read as V*X/(X + K), and so is 0 at X = 0, in {listing(with_poles)}."
        )
    # The steps above work formulas out again, which brings back what a network cannot hold.
    reactions = [replace(each, propensity=close_pieces(rounded(each.propensity))) for each in reactions]
    if gaps := listing(
        shown(each.id, each.name) for each in reactions if has_gap(each.propensity) and not signals_in(each.propensity)
    ):
        notes.append(f"A piecewise law has no value at some counts, which the chain must not reach: {gaps}.")
    # A count that is set at time 0 may never have its initial value.
    at_rest = [each for each in reactions if species_in(each.propensity).isdisjoint(touched)]
    _check_defined_at_start(at_rest, {each.id: each.initial for each in species}, real)
    notes += _notes_on_consumption(description, reactions, read, real)
    return keep_blockers(reactions, real)


def _check_defined_at_start(reactions: Sequence[Reaction], start: Mapping[str, int], real: set[str]) -> None:
    """Nothing is cancelled: X^2/X has no value at X = 0. That matters only where the firing is not blocked."""
    problems = []
    for each in reactions:
        can_fire = each.change and all(start[name] + step >= 0 for name, step in each.change if name in real)
        if can_fire and with_counts(each.propensity, start) in (UNDEFINED, INFINITY):
            state = listing(
                f"{name} = {start[name]}" for name in sorted(species_in(each.propensity).intersection(start))
            )
            problems.append(
                Refusal(
                    f"reaction {label(each.id, each.name)} has a rate that is undefined at the start, where {state}",
                    "Look for 0/0, a division by 0 or the logarithm of 0. Start from other counts with --set, or "
                    "give the law a value there with piecewise.",
                )
            )
    refuse(problems)


def _degree(expression: Expression, species: str) -> int | None:
    """n, if the formula is species^n times something that does not read the species."""
    match expression:
        case Count(name):
            return int(name == species)
        case Call("pow", (base, Number(exponent))) if exponent.denominator == 1 and exponent > 0:
            degree = _degree(base, species)
            return None if degree is None else degree * int(exponent)
        case Call("div", (top, bottom)) if species not in species_in(bottom):
            return _degree(top, species)
        case Call("mul", factors):
            degrees = [_degree(factor, species) for factor in factors]
            return None if None in degrees else sum(filter(None, degrees))
        case Call("if", (condition, *branches)) if species not in species_in(condition):
            distinct = {_degree(branch, species) for branch in branches if not _is_void(branch)}
            return distinct.pop() if len(distinct) == 1 else None
        case Call("add", terms):
            distinct = {_degree(term, species) for term in terms}
            return distinct.pop() if len(distinct) == 1 else None
    return None if species in species_in(expression) else 0


def _is_void(branch: Expression) -> bool:
    """It is 0 or has no value, as where a piecewise has no otherwise."""
    if isinstance(branch, Call) and branch.function == "if":
        return all(map(_is_void, branch.arguments[1:]))
    return branch in (ZERO, NO_VALUE, UNDEFINED, INFINITY)


def _with_falling_factorials(rate: Expression, reactants: Mapping[str, Fraction]) -> Expression:
    for name, order in reactants.items():
        if 2 <= order <= MAX_EXPONENT and _degree(rate, name) == order:
            factors = [add(Count(name), number(-taken)) for taken in range(int(order))]
            rate = multiply(with_counts(rate, {name: 1}), *factors)
    return rate


def _uncertain_orders(reaction: Reaction, reactants: Mapping[str, Fraction]) -> Iterator[Refusal]:
    """X^n is read as a falling factorial at one value of n only."""
    factors = list(filter(is_uncertain, factors_in(reaction.propensity)))
    if any(order >= 2 and _degree(factor, name) is None for name, order in reactants.items() for factor in factors):
        yield Refusal(
            f"within --range, the law of reaction {label(reaction.id, reaction.name)} may be a power of its reactant",
            "Write the propensity as it is meant, as in k*X*(X-1), and leave out --kinetics combinatorial.",
        )


def _may_be_blocked(reaction: Reaction, name: str, needed: int) -> bool:
    return any(with_counts(reaction.propensity, {name: count}) != ZERO for count in range(min(needed, MAX_EXPONENT)))


def _notes_on_consumption(
    description: Description, reactions: Sequence[Reaction], read: set[str], real: set[str]
) -> list[str]:
    blocked, stores, dummies = [], [], []
    for each in reactions:
        for name, step in each.change:
            if step < 0 and name not in real and len(each.change) > 1:
                dummies.append(description.shown(name))
            elif step < 0 and name not in read and len(each.change) > 1:
                stores.append(description.shown(name))
            elif step < 0 and _may_be_blocked(each, name, -step):
                blocked.append(shown(each.id, each.name))
    topics = {
        "A firing that would make a count negative does not happen, even where its law is not 0: {}.": blocked,
        "Consumed, but read by no law: {}. Such a species that starts above 1 is a store: when it runs out, its "
        "reactions stop. --hold keeps it from running out.": stores,
        "Consumed, but read by no law: {}. Such a species that starts at 0 or 1 is a dummy, and never blocks a "
        "firing.": dummies,
    }
    return [text.format(listing(names)) for text, names in topics.items() if names]
