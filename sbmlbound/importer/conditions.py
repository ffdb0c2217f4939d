"""A user's conditions, as formulas over the counts of one model."""

from collections.abc import Mapping

from sbmlbound.importer.description import label
from sbmlbound.importer.model import ImportedModel
from sbmlbound.kernel.errors import ConditionError
from sbmlbound.kernel.model.expression import FALSE, Count, Expression, species_in
from sbmlbound.kernel.model.question import Question
from sbmlbound.language.parser import parse_condition, parse_formula


def read_condition(model: ImportedModel, text: str, more: Mapping[str, Expression] | None = None) -> Expression:
    """`more` gives further names."""
    return _usable(model, parse_condition(text, _symbols(model, more), model.names), "condition")


def read_formula(model: ImportedModel, text: str, more: Mapping[str, Expression] | None = None) -> Expression:
    return _usable(model, parse_formula(text, _symbols(model, more), model.names), "formula")


def _symbols(model: ImportedModel, more: Mapping[str, Expression] | None) -> dict[str, Expression]:
    return {**{name: Count(name) for name in model.unusable}, **model.symbols, **(more or {})}


def _usable(model: ImportedModel, formula: Expression, kind: str) -> Expression:
    for name in sorted(species_in(formula).intersection(model.unusable)):
        why, _, way_out = model.unusable[name].partition("\n")
        raise ConditionError(
            f"a {kind} cannot name {label(name, model.names[name])}: {why}\n"
            + (way_out or f"Write the {kind} in molecule counts. For a time, use --horizon.")
        )
    return formula


def refuse_blocking_dummies(model: ImportedModel, observed: frozenset[str]) -> None:
    """A count that is followed blocks a firing at 0. A dummy's must not, so it can hold up only its own decline."""
    rates = (each.propensity for network in (model.network, model.resting) if network for each in network.reactions)
    if not (dummies := observed.difference(*map(species_in, rates))):
        return
    counts = tuple(map(Count, observed))
    problem = Question(model.network, "expect", FALSE, formulas=counts, resting=model.resting).problem
    for reaction in (each for network in (problem.network, problem.resting) if network for each in network.reactions):
        for name, step in reaction.change:
            if step < 0 and name in dummies and len(reaction.change) > 1:
                raise ConditionError(
                    f"this condition cannot name {label(name, model.names[name])}, which is a dummy: no law reads "
                    f"it, so reaction {label(reaction.id, reaction.name)} goes on when none is left\n"
                    f"If it should stop then, multiply its law by min({name}, 1). Otherwise leave {name} out."
                )
