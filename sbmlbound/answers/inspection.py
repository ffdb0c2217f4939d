"""What was understood of a model, for its author to check."""

from dataclasses import replace

from sbmlbound.answers.query import read_question
from sbmlbound.answers.words import Words
from sbmlbound.bounds.structure.invariant_set import find_invariant_set
from sbmlbound.bounds.structure.modes import gene_states
from sbmlbound.importer.horizons import with_later_resets
from sbmlbound.importer.messages import notes_on_explosion
from sbmlbound.importer.model import ImportedModel
from sbmlbound.kernel.exact.intervals import enclose_if_defined, truth
from sbmlbound.kernel.model.expression import FALSE, replace_counts, species_in
from sbmlbound.kernel.model.network import Network, Reaction
from sbmlbound.kernel.model.question import Problem, Question
from sbmlbound.kernel.model.relevance import read_in, without_dummies
from sbmlbound.kernel.model.schedule import ELAPSED, TIME
from sbmlbound.kernel.structure.conservation import conservation_laws
from sbmlbound.kernel.structure.timeless import timeless
from sbmlbound.report.inspection import Focus, Inspection, Law, to_float


def examine(model: ImportedModel, until: str | None, before: str | None) -> Inspection:
    network, focus, notes = with_later_resets(model), None, model.notes
    if until is not None:
        asked, _ = read_question(model, "probability", Words(until, before))
        question = replace(asked, network=network)
        focus, notes = _focus(question), (*notes, *notes_on_explosion(replace(question, network=model.network)))
    formulas = [reaction.propensity for reaction in network.reactions] + ([focus.target, focus.before] if focus else [])
    read = read_in(network).union(*map(species_in, formulas))
    rates = tuple(_initial_rate(reaction, network, read) for reaction in network.reactions)
    laws = _laws(_at_any_time(network, model.resting), read.union(read_in(model.resting or network)))
    inspection = Inspection(model, rates, gene_states(network), laws, notes, focus)
    return replace(inspection, notes=(*notes, *_remarks(inspection)))


def _focus(question: Question) -> Focus:
    network, problem, target, before = question.network, question.problem, question.target, question.before
    # An event may take a count through the target, or out of it again, before the condition is tested. So may rest.
    is_set = problem.resting is not None or (problem.network.schedule and any(problem.network.schedule.assignments))
    free = Problem(_at_any_time(problem.network, problem.resting), *((FALSE, FALSE) if is_set else (target, before)))
    limits = dict(zip(problem.network.ids, find_invariant_set(free).limits, strict=True))
    kept = {(reaction.id, reaction.propensity) for reaction in problem.network.reactions}
    at_rest = {reaction.id for reaction in problem.resting.reactions} if problem.resting else set()
    matters = (one.id in at_rest or (one.id, one.propensity) in kept for one in network.reactions)
    return Focus(
        target,
        before,
        limits,
        dropped_species=tuple(name for name in network.ids if name not in limits),
        dropped_reactions=tuple(place for place, does in enumerate(matters) if not does),
        holds_at_start=question.resting is None and bool(truth(target, network.start)),
    )


def _at_any_time(network: Network, resting: Network | None) -> Network:
    """It reaches every state that the model can, before time 0 too."""
    whole = timeless(network)
    if resting is None:
        return whole
    return replace(whole, reactions=tuple(dict.fromkeys((*whole.reactions, *timeless(resting).reactions))))


def _initial_rate(reaction: Reaction, network: Network, read: frozenset[str]) -> float | None:
    """Before any event or draw."""
    start, rate = {name: (count, count) for name, count in network.initial.items()}, reaction.propensity
    if any(name in read and start[name][0] + step < 0 for name, step in reaction.change):
        return 0.0
    if network.schedule is not None:
        values = {each.id: each.value for each in network.schedule.phases[0].signals}
        for _ in range(2):  # a signal may read a flow
            rate = replace_counts(rate, lambda leaf: values.get(leaf.species, leaf))
        start |= dict.fromkeys((TIME.species, ELAPSED.species), (0, 0))
    span = enclose_if_defined(rate, start)
    return None if span is None or any(isinstance(end, float) for end in span) else to_float((span[0] + span[1]) / 2)


def _laws(network: Network, read: frozenset[str]) -> tuple[Law, ...]:
    counted = without_dummies(network, read)
    start = counted.initial
    sums = ({name: w for name, w in zip(start, law, strict=True) if w} for law in conservation_laws(counted))
    return tuple(Law(weights, sum(w * start[name] for name, w in weights.items())) for weights in sums)


def _remarks(inspection: Inspection) -> list[str]:
    if inspection.focus is not None and inspection.focus.holds_at_start:
        return ["The target holds at the start, so the passage time is 0."]
    model = inspection.model
    if model.network.schedule is None and model.resting is None and all(rate == 0 for rate in inspection.initial_rates):
        return ["No reaction can fire at the start, so nothing ever happens. --set changes an initial count."]
    return []
