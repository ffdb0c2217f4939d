"""A model's schedule, as far as a question needs it."""

from dataclasses import replace
from fractions import Fraction

from sbmlbound.importer.kinetics.dummies import keep_blockers
from sbmlbound.importer.limits import MAX_PERIODIC_CUTS, MAX_UNROLLED_CUTS
from sbmlbound.importer.messages import decimal, listing
from sbmlbound.importer.model import ImportedModel
from sbmlbound.kernel.errors import ModelError, OptionError
from sbmlbound.kernel.model.expression import ONE, Count, call
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.question import Horizon, Question
from sbmlbound.kernel.model.schedule import Assignment


def reaching(model: ImportedModel, horizon: Horizon) -> tuple[ImportedModel, str]:
    """With a schedule that goes past the horizon, or else also what stopped it."""
    schedule = model.network.schedule
    if not (schedule and schedule.end and model._continue) or (horizon is not None and horizon < schedule.end):
        return model, ""
    unrolled = model._continue(horizon)
    notes = tuple(dict.fromkeys((*model.notes, *unrolled.notes)))
    return replace(model, network=unrolled.network, notes=notes), unrolled.stopped_by


def without_schedule(model: ImportedModel, question: Question) -> Question | None:
    """About only what the answer depends on, if the schedule never touches that, not even after its end."""
    network = replace(model.network, schedule=model.network.schedule and replace(model.network.schedule, end=None))
    problem = replace(question, network=network, resting=model.resting).problem
    later = model._continue.program.actions if model._continue else ()
    if problem.network.schedule or any(action.writes.intersection(problem.network.ids) for action in later):
        return None

    def marked(part: Network) -> Network:
        """A count that only the reactions left out read must not become a dummy."""
        return replace(part, reactions=keep_blockers(part.reactions, set(part.ids) - question.observed))

    return replace(question, network=marked(problem.network), resting=problem.resting and marked(problem.resting))


def with_later_resets(model: ImportedModel) -> Network:
    """For claims about all times: at the schedule's end, whatever an event can still set takes any value."""
    network, schedule = model.network, model.network.schedule
    if not (schedule and schedule.end and model._continue):
        return network
    reads: dict[str, set[str]] = {}
    for action in model._continue.program.actions:
        for change in (each for each in action.changes if each.target in network.initial):
            reads.setdefault(change.target, set()).update(action.reads(change).intersection(network.ids))
    reset = tuple(
        Assignment(name, call("add", ONE, *map(Count, sorted({name, *read})))) for name, read in reads.items()
    )
    last = replace(schedule.phases[-1], start=schedule.end, reset=reset)
    return replace(network, schedule=replace(schedule, phases=(*schedule.phases, last)))


def check_horizon(question: Question, stopped_by: str) -> None:
    if question.network.schedule is None or (horizon := question.horizons[-1]) is None:
        return
    if (schedule := question.problem.network.schedule) is None:
        return
    if schedule.end is not None and horizon >= schedule.end:
        raise OptionError(
            f"the horizon must be below {decimal(schedule.end)}: by then, {stopped_by}\n"
            f"Pass an earlier one. A schedule may have {MAX_UNROLLED_CUTS:,} times at which something happens, or "
            f"{MAX_PERIODIC_CUTS:,} if it is proved to repeat."
        )
    if schedule.period is not None:
        starts = {phase.start for phase in schedule.phases[schedule.repeat_from :]}
        last = min(starts) + schedule.period * Fraction(MAX_PERIODIC_CUTS, len(starts))
        if horizon > last:
            raise OptionError(
                f"the horizon must be at most {decimal(last)}: by then, there have been {MAX_PERIODIC_CUTS:,} events "
                "and switches\nPass an earlier one, or none."
            )


def refuse_delays(question: Question) -> None:
    """For a proof."""
    schedule = question.network.schedule and question.problem.network.schedule
    if delayed := listing(repr(each.id) for each in (schedule.events if schedule else ()) if each.delay is not None):
        raise ModelError(
            f"nothing can be proved with a delay on an event that depends on counts: {delayed}\n"
            "`estimate` simulates such a model. For a proof, replace the delay by a chain of reactions."
        )


def notes_on_end(question: Question) -> list[str]:
    schedule = question.network.schedule and question.problem.network.schedule
    if schedule is None or schedule.end is None or question.horizons[-1] is not None:
        return []
    return [
        f"The schedule was not found to end or to repeat, and is followed up to time {decimal(schedule.end)}. Nothing "
        "is known of the paths that take longer. With --horizon, it is followed up to that."
    ]
