"""What changes a libSBML model other than its reactions and assignment rules."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from sbmlbound.importer.description import Description, Driver, EventEntry, Formula, Refusal, Symbol, label
from sbmlbound.importer.messages import CORRECT_IT, INFER_REACTIONS
from sbmlbound.importer.sbml import units
from sbmlbound.importer.sbml.algebraic import solve_rules
from sbmlbound.importer.sbml.mathml import FormulaReader
from sbmlbound.kernel.model.expression import FALSE, call, number
from sbmlbound.language.obstacles import TIME, obstacle


def events(model: Any, formulas: FormulaReader, problems: list[Refusal]) -> Iterator[Driver]:
    taken: set[str] = set()
    for position, event in enumerate(model.getListOfEvents(), 1):
        name = "event " + label(event.getId() or event.getName() or f"number {position}", event.getName())
        identifier = event.getId() or f"event{position}"
        while identifier in taken:
            identifier += "_"
        taken.add(identifier)
        trigger, priority, delay = (
            None if each is None or each.getMath() is None else formulas.read(each.getMath(), name)
            for each in (event.getTrigger(), event.getPriority(), event.getDelay())
        )
        if delay is not None and event.getTimeUnits():
            factor = units.ratio(model, event.getTimeUnits(), "time")
            delay = call("mul", delay, number(factor) if factor else obstacle("timeUnits that cannot be converted"))
        written = [each for each in event.getListOfEventAssignments() if each.getMath() is not None]
        assignments = {each.getVariable(): formulas.read(each.getMath(), name, may_draw=True) for each in written}
        problems += [Refusal(f"{name} sets one variable twice", CORRECT_IT)] * (len(assignments) < len(written))
        # Before Level 3, each of these is true.
        has_flags = trigger is not None and model.getLevel() >= 3
        entry = EventEntry(
            identifier,
            event.getName() or identifier,
            assignments,
            priority,
            delay,
            persistent=not has_flags or event.getTrigger().getPersistent(),
            early=event.getUseValuesFromTriggerTime() or not event.isSetUseValuesFromTriggerTime(),
            initially=not has_flags or event.getTrigger().getInitialValue(),
        )
        problem = Refusal(f"{name} changes the model while it runs", CORRECT_IT)
        yield Driver(name, tuple(assignments), problem, trigger or FALSE, needs_a_change=entry.initially, event=entry)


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
