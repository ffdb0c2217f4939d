"""Decides which laws are net laws, forward minus backward, and makes two reactions of each."""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

from sbmlbound.importer.description import Refusal
from sbmlbound.importer.kinetics.differences import Differences, Term, ambiguous_law, whole_law
from sbmlbound.importer.kinetics.dummies import keep_blockers
from sbmlbound.importer.kinetics.steps import Transition
from sbmlbound.importer.kinetics.uncertain.zeros import lost_factors
from sbmlbound.importer.kinetics.values import Running
from sbmlbound.importer.messages import decimal, listing, refuse
from sbmlbound.kernel.model.expression import ZERO, species_in
from sbmlbound.kernel.model.network import Network, Reaction, Species
from sbmlbound.kernel.model.ranges import is_uncertain
from sbmlbound.language.folding import add
from sbmlbound.language.forms import is_plainly_nonnegative

Change = tuple[tuple[str, int], ...]
# As `judge_signs`. A state in which a rate is negative may have values of signals too.
Judge = Callable[[Network], tuple[Mapping[str, Mapping[str, Fraction | int]], list[str]]]


def split_net_laws(
    steps: Sequence[Transition],
    running: Running,
    species: Sequence[Species],
    real: set[str],
    notes: list[str],
    judge: Judge | None = None,
) -> list[tuple[Reaction, Mapping[str, Fraction]]]:
    """The chain's reactions, each with its reactants. `real` has the species that are no dummies."""
    differences = Differences(running)
    if any(is_uncertain(step.rate) for step in steps):
        from sbmlbound.importer.kinetics.uncertain.laws import UncertainDifferences

        differences = UncertainDifferences(running)
    laws = [_first_reading(step, differences) for step in steps]
    if judge or not all(is_plainly_nonnegative(term.rate) for terms in laws for term in terms):
        _split_negative_terms(steps, laws, differences, species, real, notes, judge)

    taken = {step.entry.id for step in steps}
    reactions, split = [], []
    for step, terms in zip(steps, laws, strict=True):
        identifier, name = step.entry.id, step.entry.name or step.entry.id
        if not any(term.backward for term in terms):
            reactions.append((Reaction(identifier, name, step.change, step.rate), step.reactants))
            continue
        split.append(step.entry.shown)
        reverse_id = f"{identifier}_reverse"
        while reverse_id in taken:
            reverse_id += "_"
        taken.add(reverse_id)
        forward, backward = (add(*(each.rate for each in terms if each.backward == side)) for side in (False, True))
        reactions.append((Reaction(identifier, name, step.change, forward), step.reactants))
        reactions.append((Reaction(reverse_id, f"{name} (reverse)", _reversed(step.change), backward), step.products))
    written = {step.entry.id for step in steps}
    refuse([problem for each, _ in reactions for problem in lost_factors(each, is_backward=each.id not in written)])
    if split:
        notes.append(f"A net law, forward minus backward, is split into two reactions: {listing(split)}.")
    if cancelled := listing(term.step.entry.shown for terms in laws for term in terms if term.cancelled):
        notes.append(f"In the backward part of a law such as A*(1 - B/(A*Keq)), A is cancelled: {cancelled}.")
    return reactions


def _reversed(change: Change) -> Change:
    return tuple((name, -step) for name, step in change)


def _first_reading(step: Transition, differences: Differences) -> list[Term]:
    """The splits that the `reversible` flag decides."""
    law = whole_law(step)
    if not step.entry.reversible or not step.change or step.rate == ZERO:
        return [law]
    # A catalyst is no product.
    fixed = {name for name, _ in step.entry.products} - {name for name, _ in step.entry.reactants}
    products = frozenset(name for name, made in step.change if made > 0) | fixed
    # One outcome of a fractional stoichiometry may make none of a product.
    gains = {name: n - step.reactants.get(name, 0) for name, n in step.products.items()}
    products |= {name for name, gain in gains.items() if 0 < gain < 1}
    return differences.split_reversible(law, products) or [law]


def _split_negative_terms(
    steps: Sequence[Transition],
    laws: list[list[Term]],
    differences: Differences,
    species: Sequence[Species],
    real: set[str],
    notes: list[str],
    judge: Judge | None,
) -> None:
    """Until no term is negative at a reachable count. Each split adds transitions, and so may make more reachable."""
    from sbmlbound.importer.kinetics.reachability import is_negative_somewhere, judge_signs

    while True:
        pairs = [(index, term) for index, terms in enumerate(laws) if steps[index].change for term in terms]
        owners = {str(position): pair for position, pair in enumerate(pairs)}
        channels = tuple(
            Reaction(key, key, _reversed(steps[index].change) if term.backward else steps[index].change, term.rate)
            for key, (index, term) in owners.items()
        )
        negative, undecided = (judge or judge_signs)(Network(tuple(species), keep_blockers(channels, real)))
        if not negative:
            break
        problems = []
        for position, counts in negative.items():
            index, term = owners[position]
            parts = differences.split_where_negative(term, counts)
            if parts is None:
                problems.append(_negative_rate(steps[index], term, counts))
            else:
                laws[index] = [each for each in laws[index] if each is not term] + parts
        refuse(problems)

    doubtful = [(steps[owners[position][0]], owners[position][1]) for position in undecided]
    if any(is_uncertain(term.rate) for _, term in doubtful):
        from sbmlbound.importer.kinetics.uncertain.laws import unclear_law

        refuse([unclear_law(step) for step, term in doubtful if is_uncertain(term.rate)])
    # Either reading could be the wrong one. A form such as a - sqrt(a^2 - b) is negative nowhere, and leaves no doubt.
    refuse(
        [
            ambiguous_law(step)
            for step, term in doubtful
            if differences.has_difference(term) and is_negative_somewhere(term.rate)
        ]
    )
    if names := listing(step.entry.shown for step, _ in doubtful):
        notes.append(f"Used as written, since no reachable count was found at which the rate is negative: {names}.")


def _negative_rate(step: Transition, term: Term, counts: Mapping[str, Fraction | int]) -> Refusal:
    state = listing(f"{name.lstrip('@')} = {decimal(Fraction(counts[name]))}" for name in sorted(species_in(term.rate)))
    hint = (
        '\nX*(X-1) needs X to be a count, which hasOnlySubstanceUnits="true" makes it. For a concentration or with '
        "--scale, use X^2 and --kinetics combinatorial."
    )
    return Refusal(
        f"reaction {step.entry.label} has a rate that is negative{f' at {state}' if state else ''}, and that is not "
        "one forward rate minus one backward rate",
        "A propensity cannot be negative. Write the two directions as two reactions, or cut the law off with "
        f"max(0, …).{hint if any(order > 1 for order in step.reactants.values()) else ''}",
    )
