"""A libSBML model as a Description."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sbmlbound.importer.description import (
    Description,
    Formula,
    ReactionEntry,
    Refusal,
    SpeciesEntry,
    Symbol,
    Variable,
    label,
    shown,
)
from sbmlbound.importer.messages import CORRECT_IT, listing
from sbmlbound.importer.sbml import units
from sbmlbound.importer.sbml.drivers import algebraic_rules, events, rate_rules, with_hidden_targets
from sbmlbound.importer.sbml.mathml import FormulaReader
from sbmlbound.kernel.model.expression import ONE, ZERO, call, number
from sbmlbound.language.folding import from_float
from sbmlbound.language.obstacles import obstacle
from sbmlbound.language.text import excerpt


def extract(model: Any, notes: Sequence[str] = ()) -> Description:
    return _Extraction(model, notes).description()


def _label(element: Any) -> str:
    return label(element.getId(), element.getName())


class _Extraction:
    def __init__(self, model: Any, notes: Sequence[str]) -> None:
        self.model = model
        self.notes = list(notes)
        self.problems: list[Refusal] = []
        self.formulas = FormulaReader({each.getId(): each.getMath() for each in model.getListOfFunctionDefinitions()})
        self.quantities: list[Variable] = []
        self.without_stoichiometry: list[str] = []
        self.without_formula: list[str] = []
        self.converted: list[str] = []

    def description(self) -> Description:
        model = self.model
        for compartment in model.getListOfCompartments():
            size = from_float(compartment.getSize()) if compartment.isSetSize() or model.getLevel() == 1 else None
            self.quantities.append(Variable(compartment.getId(), compartment.getName(), "compartment", size))
        self.quantities += [self._parameter(each, each.getId()) for each in model.getListOfParameters()]
        species = [self._species(each) for each in model.getListOfSpecies()]
        reactions = [self._reaction(each) for each in model.getListOfReactions()]
        rules = self._assignments(
            "assignment rule", [(each.getVariable(), each) for each in model.getListOfRules() if each.isAssignment()]
        )
        initial = self._assignments(
            "initial assignment", [(each.getSymbol(), each) for each in model.getListOfInitialAssignments()]
        )
        drivers = [*events(model, self.formulas, self.problems), *rate_rules(model, self.formulas)]
        solved, unsolved, free = algebraic_rules(
            model, self.formulas, {*rules, *(n for d in drivers for n in d.targets)}
        )
        self.problems += [driver.problem for driver in unsolved if not driver.targets]
        self._check_ids(species, reactions, [*rules, *initial, *(name for d in drivers for name in d.targets)])
        if solved:
            self.notes.append(f"Algebraic rules are solved for {listing(solved)}, and read as assignment rules.")
        self.without_formula += [
            f"the rate rule for {excerpt(rule.getVariable())}" if rule.isRate() else "an algebraic rule"
            for rule in model.getListOfRules()
            if rule.getMath() is None and not rule.isAssignment()
        ]
        if self.without_formula:
            self.notes.append(f"With no formula, these have no effect: {listing(self.without_formula)}.")
        if self.converted:
            self.notes.append(f"Units of their own are converted to the model's: {listing(self.converted)}.")
        self.notes += self._notes_on_extent(species)
        if self.without_stoichiometry:
            self.notes.append(f"A missing stoichiometry in {listing(self.without_stoichiometry)} is taken as 1.")
        if model.getNumConstraints():
            self.notes.append("The file's constraints do not change its dynamics, and are not checked.")
        description = Description(
            # Antimony calls a model `__main` if its author did not name it.
            name=next((name for name in (model.getName(), model.getId()) if name not in ("", "__main")), ""),
            time_unit=units.time_unit(model),
            species={each.id: each for each in species},
            quantities={each.id: each for each in self.quantities},
            reactions=tuple(reactions),
            rules=rules | solved,
            initial_assignments=initial,
            drivers=tuple(drivers),
            problems=tuple(self.problems),
            notes=tuple(self.notes),
            draws=self.formulas.draws,
        )
        return replace(
            description, drivers=(*drivers, *(with_hidden_targets(each, description, free) for each in unsolved))
        )

    def _notes_on_extent(self, species: list[SpeciesEntry]) -> list[str]:
        extent = units.extent(self.model)
        others = [
            shown(each.id, each.name)
            for each in species
            if extent and each.unit and each.unit.declared and each.unit != extent
            if not (each.fixed or each.conversion_factor)
        ]
        if not (extent and others):
            return []
        return [
            f"The laws are declared in {extent.name} (extentUnits), but {listing(others)} in another unit, with no "
            "conversion factor. As SBML says, nothing is converted."
        ]

    def _invalid(self, cause: str) -> None:
        self.problems.append(Refusal(cause, CORRECT_IT))

    def _check_ids(self, species: list[SpeciesEntry], reactions: list[ReactionEntry], assigned: list[str]) -> None:
        variables = [each.id for each in species] + [each.id for each in self.quantities]
        functions = [each.getId() for each in self.model.getListOfFunctionDefinitions()]
        for identifier, uses in Counter(variables + functions + [each.id for each in reactions]).items():
            if not identifier:
                self._invalid("a species, parameter, compartment or reaction has no valid id")
            elif uses > 1:
                self._invalid(f"the id {identifier!r} is used {uses} times")
        for identifier in sorted(set(assigned) - set(variables)):
            self._invalid(f"a value is assigned to {identifier!r}, which the model does not define")
        known = {each.id for each in species}
        for reaction in reactions:
            for name, _ in reaction.reactants + reaction.products:
                if name not in known:
                    self._invalid(f"reaction {reaction.label} names the species {name!r}, which is not defined")

    @staticmethod
    def _parameter(parameter: Any, identifier: str) -> Variable:
        value = from_float(parameter.getValue()) if parameter.isSetValue() else None
        return Variable(identifier, parameter.getName(), "parameter", value)

    def _species(self, species: Any) -> SpeciesEntry:
        compartment = self.model.getCompartment(species.getCompartment())
        if compartment is None:
            self._invalid(f"species {_label(species)} is in no compartment that the model defines")
        if species.isSetInitialAmount() and species.isSetInitialConcentration():
            self._invalid(f"species {_label(species)} has both an initial amount and an initial concentration")
        # Level 3 lets a point have a size, and divides by that too.
        is_point = compartment is not None and compartment.getSpatialDimensions() == 0 and self.model.getLevel() < 3
        if compartment is not None and not is_point and (own := species.getSpatialSizeUnits()):
            usual = compartment.getUnits() or {1: "length", 2: "area"}.get(compartment.getSpatialDimensions(), "volume")
            if units.ratio(self.model, own, usual) != 1:
                self.problems.append(
                    Refusal(
                        f"species {_label(species)} has spatialSizeUnits that differ from its compartment's units",
                        "Give the concentration, and the laws that read it, in the compartment's units.",
                    )
                )
        has_concentration = species.isSetInitialConcentration()
        return SpeciesEntry(
            id=species.getId(),
            name=species.getName(),
            compartment=species.getCompartment(),
            amount=from_float(species.getInitialAmount()) if species.isSetInitialAmount() else None,
            concentration=from_float(species.getInitialConcentration()) if has_concentration else None,
            means_amount=species.getHasOnlySubstanceUnits() or is_point,
            fixed=species.getBoundaryCondition() or species.getConstant(),
            conversion_factor=species.getConversionFactor() or self.model.getConversionFactor() or None,
            unit=units.substance(self.model, species),
        )

    def _assignments(self, kind: str, elements: list[tuple[str, Any]]) -> dict[str, Formula]:
        formulas: dict[str, Formula] = {}
        for variable, element in elements:
            if variable in formulas:
                self._invalid(f"{variable!r} has more than one {kind}")
            if element.getMath() is None:
                self.without_formula.append(f"the {kind} for {excerpt(variable)}")
            else:
                owner, may_draw = f"the {kind} for {variable!r}", kind == "initial assignment"
                formulas[variable] = self.formulas.read(element.getMath(), owner, may_draw=may_draw)
        return formulas

    def _reaction(self, reaction: Any) -> ReactionEntry:
        owner = f"reaction {_label(reaction)}"
        kinetics = reaction.getKineticLaw()
        law: Formula = ZERO
        problems = []
        if reaction.isSetFast() and reaction.getFast():
            way_out = "A fast reaction has no rate of its own. Remove the mark, and give it its real rates."
            problems.append(Refusal(f"{owner} is marked as fast", way_out))
        if kinetics is None or kinetics.getMath() is None:
            way_out = "Give every reaction a rate, or leave one out with --without REACTION."
            problems.append(Refusal(f"{owner} has no kinetic law that can be read", way_out))
            law = obstacle(f"the rate of {owner}, which has no kinetic law")
        else:
            scope: dict[str, Formula] = {}
            for index in range(kinetics.getNumParameters()):
                local = kinetics.getParameter(index)
                self.quantities.append(self._parameter(local, f"{reaction.getId()}.{local.getId()}"))
                scope[local.getId()] = Symbol(self.quantities[-1].id)
            law = self._in_model_units(self.formulas.read(kinetics.getMath(), owner, scope), reaction, problems)
        reactants, products = (
            tuple((each.getSpecies(), self._stoichiometry(each, owner)) for each in side)
            for side in (reaction.getListOfReactants(), reaction.getListOfProducts())
        )
        reversible = reaction.getReversible()
        return ReactionEntry(reaction.getId(), reaction.getName(), reactants, products, reversible, law, (*problems,))

    def _in_model_units(self, law: Formula, reaction: Any, problems: list[Refusal]) -> Formula:
        """Up to Level 2 Version 1, a law may have units of its own."""
        kinetics = reaction.getKineticLaw()
        references = [*reaction.getListOfReactants(), *reaction.getListOfProducts()]
        amounts = {
            species.getSubstanceUnits() or "substance"
            for reference in references
            if (species := self.model.getSpecies(reference.getSpecies())) and not species.getBoundaryCondition()
        }
        for attribute, own, usual, function in (
            ("timeUnits", kinetics.getTimeUnits(), {"time"}, "div"),
            ("substanceUnits", kinetics.getSubstanceUnits(), amounts, "mul"),
        ):
            if not own or (factors := {units.ratio(self.model, own, each) for each in usual}) <= {1}:
                continue
            if len(factors) > 1 or (factor := factors.pop()) is None:
                cause = f"the {attribute} of reaction {_label(reaction)} cannot be converted to the model's"
                problems.append(Refusal(cause, f"Write the law in the model's units, and remove its {attribute}."))
            else:
                law = call(function, law, number(factor))
                self.converted.append(f"the {attribute} of {shown(reaction.getId(), reaction.getName())}")
        return law

    def _stoichiometry(self, reference: Any, owner: str) -> Formula:
        if reference.isSetStoichiometryMath() and reference.getStoichiometryMath().getMath() is not None:
            return self.formulas.read(reference.getStoichiometryMath().getMath(), owner)
        value: Formula = from_float(reference.getStoichiometry())
        if self.model.getLevel() < 3:
            denominator = reference.getDenominator()
            return value if denominator == 1 else call("div", value, number(denominator))
        identifier = reference.getId()
        if not reference.isSetStoichiometry():
            value = ONE
            if not identifier or not (self.model.getRule(identifier) or self.model.getInitialAssignment(identifier)):
                self.without_stoichiometry.append(owner)
        if not identifier:
            return value
        self.quantities.append(Variable(identifier, reference.getName(), "stoichiometry", value))
        return Symbol(identifier)
