"""What changes a libSBML model other than its reactions and assignment rules."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from sbmlbound.importer.description import Description, Driver, Formula, Refusal, Symbol, label
from sbmlbound.importer.messages import INFER_REACTIONS
from sbmlbound.importer.sbml.algebraic import solve_rules
from sbmlbound.importer.sbml.mathml import FormulaReader
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.language.obstacles import TIME


def events(model: Any, formulas: FormulaReader) -> Iterator[Driver]:
    for position, event in enumerate(model.getListOfEvents(), 1):
        name = "event " + label(event.getId() or event.getName() or f"number {position}", event.getName())
        trigger = event.getTrigger()
        has_trigger = trigger is not None and trigger.getMath() is not None
        yield Driver(
            name,
            tuple(each.getVariable() for each in event.getListOfEventAssignments() if each.getMath() is not None),
            Refusal(
                f"{name} changes the model while it runs",
                "sbmlbound needs a model that changes by its reactions alone. Remove the events, and study each "
                "phase with --set and --horizon.",
            ),
            formulas.read(trigger.getMath(), name) if has_trigger else FALSE,
            # Before Level 3, simulators differ on a trigger that holds from the start.
            needs_a_change=has_trigger and trigger.isSetInitialValue() and trigger.getInitialValue(),
        )


def rate_rules(model: Any, formulas: FormulaReader) -> Iterator[Driver]:
    for rule in model.getListOfRules():
        if rule.isRate() and rule.getMath() is not None:
            variable = model.getSpecies(rule.getVariable()) or model.getParameter(rule.getVariable())
            target = label(rule.getVariable(), variable.getName() if variable else "")
            problem = Refusal(
                f"a rate rule changes {target} continuously",
                INFER_REACTIONS,
            )
            rate = formulas.read(rule.getMath(), f"the rate rule for {target}")
            yield Driver("a rate rule", (rule.getVariable(),), problem, rate, is_rule=True)


def algebraic_rules(
    model: Any, formulas: FormulaReader, assigned: set[str]
) -> tuple[dict[str, Formula], list[Driver], set[str]]:
    """The assignment rules that they come to, the rest, and the ids that neither those nor `assigned` determine."""
    equations = {}
    for position, rule in enumerate(model.getListOfRules(), 1):
        if rule.isAlgebraic() and rule.getMath() is not None:
            name = f"algebraic rule {rule.getIdAttribute() or rule.getMetaId() or f'number {position}'!r}"
            name += f" (number {position})" * (name in equations)
            equations[name] = formulas.read(rule.getMath(), name)
    if not equations:
        return {}, [], set()
    references = [
        reference
        for reaction in model.getListOfReactions()
        for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
    ]
    reacting = {reference.getSpecies() for reference in references}
    variables = [*model.getListOfCompartments(), *model.getListOfParameters()]
    variables += [
        each for each in model.getListOfSpecies() if each.getBoundaryCondition() or each.getId() not in reacting
    ]
    variables += references if model.getLevel() >= 3 else []
    free = {each.getId() for each in variables if not each.getConstant()} - assigned
    solved, left = solve_rules(equations, free)
    way_out = "Solve each algebraic rule for its variable, and write it as an assignment rule."
    unsolved = [
        Driver(name, tuple(unknowns), Refusal(f"{name} sets a value implicitly", way_out), equations[name])
        for name, unknowns in left.items()
    ]
    return solved, unsolved, free - solved.keys()


def with_hidden_targets(rule: Driver, description: Description, free: set[str]) -> Driver:
    """An unsolved rule may also determine what it reads through other rules, rates or concentrations."""
    read = description.reads(rule.activity)
    read |= {
        entry.compartment for name, entry in description.species.items() if name in read and not entry.means_amount
    }
    read |= {name for each in list(read) for name in description.reads(Symbol(each))}
    return replace(rule, targets=tuple(sorted(read & free)), activity=TIME)
