"""Whether a certificate's question is about a model."""

from collections import Counter
from dataclasses import replace
from fractions import Fraction
from itertools import zip_longest

from sbmlbound.importer.conditions import refuse_blocking_dummies
from sbmlbound.importer.horizons import without_schedule
from sbmlbound.importer.messages import decimal
from sbmlbound.importer.model import ImportedModel
from sbmlbound.importer.timeline.unrolling import LAST_TIME
from sbmlbound.kernel.errors import ConditionError
from sbmlbound.kernel.exact.constraints import AtMost, constraint_of
from sbmlbound.kernel.model.expression import COMPARISONS, ZERO, Call, Count, Expression, Number, call, number
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.question import Question
from sbmlbound.kernel.model.ranges import with_rates
from sbmlbound.kernel.model.schedule import Schedule
from sbmlbound.language.obstacles import MAX_NUMBER_BITS
from sbmlbound.language.printer import format_expression
from sbmlbound.language.rounding import in_doubles


def first_difference(question: Question, model: ImportedModel) -> str | None:
    """Names and order are decoration. Ids, initial counts, changes, propensities and schedules must be the same."""
    if question.resting is None or model.resting is None:
        owner = "model" if model.resting else "certificate" if question.resting else None
        return f"Only the {owner} starts from steady state" if owner else _own_difference(question, model)
    if difference := _own_difference(question, model):
        return difference
    # As the check sees them. Which counts are dummies there depends on reactions that it leaves out.
    own = None if question.network.schedule or not model.network.schedule else without_schedule(model, question)
    stored, read = (each.problem.resting for each in (question, own or replace(question, resting=model.resting)))
    assert stored is not None and read is not None
    difference = _difference(stored, read)
    return difference and f"{difference}, before time 0"


def _own_difference(question: Question, model: ImportedModel) -> str | None:
    stored, read = question.network, model.network
    if stored.schedule and model._continue:
        # A schedule may be found to be over, or to repeat, only after the part that is worked out on loading.
        end = stored.schedule.end or LAST_TIME
        read = model._continue(end * (1 - Fraction(1, 2**MAX_NUMBER_BITS))).network
    if stored.schedule is None and read.schedule is not None:
        # A certificate may leave out the events that its question does not depend on, and the counts that they change.
        if not question.observed <= {*read.ids} or (own := without_schedule(model, question)) is None:
            return "Only the model has events, random counts or rates that change in time"
        stored, read = question.problem.network, own.problem.network
    try:
        refuse_blocking_dummies(model, question.observed & {*read.ids})
    except ConditionError as error:
        return f"In the certificate a dummy runs out, so {str(error).splitlines()[0]}"
    if (difference := _difference(stored, read)) is None or stored.schedule or read.schedule:
        return difference
    # The first release left a store unmarked, which is right for a question that follows it anyway.
    if set(question.problem.network.ids) == set(replace(question, network=read).problem.network.ids):
        in_format_1 = with_rates(read, in_doubles) if model.is_rounded else read
        for network in (in_format_1, without_store_marks(in_format_1)):
            if _difference(*(with_rates(each, _with_whole_thresholds) for each in (stored, network))) is None:
                return None
    return difference


def without_store_marks(network: Network) -> Network:
    return with_rates(network, _unmarked)


def _unmarked(rate: Expression) -> Expression:
    match rate:
        case Call("add", (law, Call("mul", (Number(0), Count())), *_)):
            return law
    return rate


def _with_whole_thresholds(rate: Expression) -> Expression:
    """Linear comparisons that hold at the same counts come out equal, however their thresholds were rounded."""
    if not isinstance(rate, Call):
        return rate
    if rate.function in COMPARISONS and isinstance(limit := constraint_of(rate), AtMost):
        terms = (call("mul", number(weight), Count(name)) for name, weight in limit.weights)
        return call("ge", number(limit.bound), call("add", ZERO, *terms))
    return Call(rate.function, tuple(map(_with_whole_thresholds, rate.arguments)))


def _difference(stored: Network, read: Network) -> str | None:
    for name in sorted(stored.initial.keys() | read.initial.keys()):
        counts = stored.initial.get(name), read.initial.get(name)
        if None in counts:
            return f"Only the {'model' if counts[0] is None else 'certificate'} has the species '{name}'"
        if counts[0] != counts[1]:
            return f"'{name}' starts at {counts[0]} in the certificate, and at {counts[1]} in the model"
    for owner, own, other in (("model", read, stored), ("certificate", stored, read)):
        surplus = Counter((r.change, r.propensity) for r in own.reactions)
        surplus.subtract((r.change, r.propensity) for r in other.reactions)
        for reaction in own.reactions:
            if surplus[reaction.change, reaction.propensity] > 0:
                rate = format_expression(reaction.propensity)
                return f"Only the {owner} has the reaction '{reaction.id}' with its change and the rate {rate:.200}"
    return _schedule_difference(stored.schedule, read.schedule)


def _schedule_difference(stored: Schedule | None, read: Schedule | None) -> str | None:
    if stored is None or read is None:
        return None if stored is read else "Only the certificate has events, random counts or rates that change in time"
    for one, other in zip_longest(stored.events, read.events):
        if one != other:
            return f"The event '{(one or other).id}' is not the same in the certificate and in the model"
    for pair in zip_longest(*([replace(phase, label="") for phase in each.phases] for each in (stored, read))):
        if pair[0] != pair[1]:
            return f"The schedules differ at time {decimal(min(phase.start for phase in pair if phase))}"
    if replace(stored, phases=()) != replace(read, phases=()):
        return "The schedules do not repeat or end in the same way"
    return None
