"""A user's conditions, as formulas over the counts of one model."""

from collections.abc import Mapping

from sbmlbound.errors import ConditionError
from sbmlbound.importer.constants import is_constant
from sbmlbound.importer.description import is_obstacle, label
from sbmlbound.importer.folding import with_counts
from sbmlbound.importer.rounding import rounded
from sbmlbound.importer.values import with_unusable_constants_named
from sbmlbound.model import Model
from sbmlbound.network.condition import parse_condition
from sbmlbound.network.expression import FALSE, Call, Count, Expression, species_in
from sbmlbound.network.question import relevant_part


def read_conditions(model: Model, until: str, before: str | None) -> tuple[Expression, Expression]:
    target, rival = read_condition(model, until), FALSE if before is None else read_condition(model, before)
    refuse_blocking_dummies(model, species_in(target) | species_in(rival))
    return target, rival


def read_condition(model: Model, text: str, more: Mapping[str, Expression] | None = None) -> Expression:
    """`more` gives further names."""
    symbols = {**{name: Count(name) for name in model.unusable}, **model.symbols, **(more or {})}
    condition = parse_condition(text, symbols, model.names)
    for name in sorted(species_in(condition).intersection(model.unusable)):
        raise ConditionError(
            f"a condition cannot name {label(name, model.names[name])}: {model.unusable[name]}\n"
            "Write the condition in molecule counts that only reactions change."
        )
    if not _has_constant_call(condition):
        return condition
    condition = with_unusable_constants_named(with_counts(condition, {}))
    for leaf in sorted(filter(is_obstacle, species_in(condition))):
        raise ConditionError(f"the condition depends on {leaf[1:-1]}\nWrite that part of it as a number.")
    return rounded(condition)


def _has_constant_call(formula: Expression) -> bool:
    return isinstance(formula, Call) and (is_constant(formula) or any(map(_has_constant_call, formula.arguments)))


def refuse_blocking_dummies(model: Model, observed: frozenset[str]) -> None:
    """A count that is followed blocks a firing at 0. A dummy's must not, so it can hold up only its own decline."""
    dummies = observed.difference(*(species_in(reaction.propensity) for reaction in model.network.reactions))
    for reaction in relevant_part(model.network, observed).reactions if dummies else ():
        for name, step in reaction.change:
            if step < 0 and name in dummies and len(reaction.change) > 1:
                raise ConditionError(
                    f"this condition cannot name {label(name, model.names[name])}, which is a dummy: no law reads "
                    f"it, so reaction {label(reaction.id, reaction.name)} goes on when none is left\n"
                    f"If it should stop then, multiply its law by min({name}, 1). Otherwise leave {name} out."
                )
