"""Whether a certificate's question is about a model."""

from collections import Counter
from dataclasses import replace

from sbmlbound.importer.conditions import refuse_blocking_dummies
from sbmlbound.importer.model import ImportedModel
from sbmlbound.kernel.errors import ConditionError
from sbmlbound.kernel.model.expression import Call, Count, Expression, Number, species_in
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.question import Question
from sbmlbound.language.printer import format_expression
from sbmlbound.language.rounding import in_doubles


def first_difference(question: Question, model: ImportedModel) -> str | None:
    """Names and order are decoration. Ids, initial counts, changes and propensities must be the same."""
    stored, read = question.network, model.network
    try:
        refuse_blocking_dummies(model, (species_in(question.target) | species_in(question.before)) & {*read.ids})
    except ConditionError as error:
        return f"In the certificate a dummy runs out, so {str(error).splitlines()[0]}"
    if (difference := _difference(stored, read)) is None:
        return None
    # The first release left a store unmarked, which is right for a question that follows it anyway.
    if set(question.problem.network.ids) == set(replace(question, network=read).problem.network.ids):
        if _difference(stored, released := as_first_released(model)) is None:
            return None
        unmarked = tuple(replace(each, propensity=_unmarked(each.propensity)) for each in released.reactions)
        if _difference(stored, replace(released, reactions=unmarked)) is None:
            return None
    return difference


def as_first_released(model: ImportedModel) -> Network:
    """With irrational constants rounded to doubles, as certificates and scans of format 1 may hold them."""
    if not model.is_rounded:
        return model.network
    reactions = tuple(replace(each, propensity=in_doubles(each.propensity)) for each in model.network.reactions)
    return replace(model.network, reactions=reactions)


def _unmarked(rate: Expression) -> Expression:
    match rate:
        case Call("add", (law, Call("mul", (Number(0), Count())), *_)):
            return law
    return rate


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
    return None
