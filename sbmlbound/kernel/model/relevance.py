"""The part of a network on which some of its species depend."""

from collections.abc import Iterable
from dataclasses import replace

from sbmlbound.kernel.model.expression import ZERO, Expression, species_in
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.schedule import Assignment, Event, Phase, Schedule


def _read_by(formulas: Iterable[Expression]) -> frozenset[str]:
    return frozenset[str]().union(*map(species_in, formulas))


def read_in(network: Network) -> frozenset[str]:
    """The species and signals that a rate, a reset or an event reads."""
    schedule = network.schedule or Schedule(())
    formulas = [reaction.propensity for reaction in network.reactions]
    formulas += [formula for each in schedule.assignments for formula in each.formulas]
    formulas += [formula for each in schedule.events for formula in each.formulas]
    return _read_by(formulas)


def without_dummies(network: Network, observed: frozenset[str] = frozenset()) -> Network:
    """A source such as `EmptySet` is consumed but never read. It never runs out, so its count means nothing."""
    consumed = {name for reaction in network.reactions for name, step in reaction.change if step < 0}
    return relevant_part(network, frozenset(network.ids) - (consumed - _real(network, observed)))


def _real(network: Network, observed: frozenset[str]) -> frozenset[str]:
    assigned = (each.species for each in network.schedule.assignments) if network.schedule else ()
    return observed.union(read_in(network), assigned)


def relevant_part(network: Network, observed: frozenset[str]) -> Network:
    """The smallest network in which the observed species behave as they do in the whole.

    A species that nothing reads or assigns is a dummy: it is dropped, and never blocks a firing.
    """
    real, schedule = _real(network, observed), network.schedule
    needs: dict[str, set[str]] = {}
    for reaction in network.reactions:
        if reaction.propensity != ZERO:
            blockers = {name for name, step in reaction.change if step < 0 and name in real}
            read = species_in(reaction.propensity) | blockers
            for name, _ in reaction.change:
                needs.setdefault(name, set()).update(read)
    if schedule is not None:
        for assignment in schedule.assignments:
            needs.setdefault(assignment.species, set()).update(_read_by(assignment.formulas))
        for event in schedule.events:
            for assignment in event.assignments:
                needs[assignment.species] |= _read_by(replace(event, assignments=()).formulas)
        for signal in (signal for phase in schedule.phases for signal in phase.signals):
            needs.setdefault(signal.id, set()).update(_read_by(filter(None, (signal.value, signal.slope))))

    kept, pending = set(observed), list(observed)
    while pending:
        found = needs.get(pending.pop(), set()) - kept
        kept |= found
        pending.extend(found)
    reactions = (
        replace(reaction, change=change)
        for reaction in network.reactions
        if reaction.propensity != ZERO and (change := tuple(pair for pair in reaction.change if pair[0] in kept))
    )
    species = tuple(species for species in network.species if species.id in kept)
    return Network(species, tuple(reactions), schedule and _relevant_schedule(schedule, kept))


def _relevant_schedule(schedule: Schedule, kept: set[str]) -> Schedule | None:
    def own(assignments: tuple[Assignment, ...]) -> tuple[Assignment, ...]:
        return tuple(assignment for assignment in assignments if assignment.species in kept)

    events: list[Event] = [replace(e, assignments=own(e.assignments)) for e in schedule.events if own(e.assignments)]
    phases: list[Phase] = [
        replace(phase, signals=tuple(signal for signal in phase.signals if signal.id in kept), reset=own(phase.reset))
        for phase in schedule.phases
    ]
    if events or schedule.end is not None or any(phase.signals or phase.reset for phase in phases):
        return replace(schedule, phases=tuple(phases), events=tuple(events))
    return None
