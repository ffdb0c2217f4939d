"""A libSBML model as a Description."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from sbmlbound.importer import units
from sbmlbound.importer.description import (
    Description,
    Formula,
    Problem,
    Quantity,
    ReactionEntry,
    SpeciesEntry,
    Symbol,
    label,
)
from sbmlbound.importer.folding import from_float
from sbmlbound.importer.mathml import FormulaReader
from sbmlbound.importer.messages import CORRECT_IT, listing
from sbmlbound.network.expression import ONE, ZERO, call, number


def describe(model: Any, notes: Sequence[str] = ()) -> Description:
    return _Extraction(model, notes).description()


def _label(element: Any) -> str:
    return label(element.getId(), element.getName())


def _unsupported(model: Any) -> Iterator[Problem]:
    for position, event in enumerate(model.getListOfEvents(), 1):
        name = label(event.getId() or event.getName() or f"number {position}", event.getName())
        yield Problem(
            f"event {name} changes the model while it runs",
            "sbmlbound needs a model that changes by its reactions alone. Remove the events, and study each phase "
            "with --set and --horizon.",
        )
    for position, rule in enumerate(model.getListOfRules(), 1):
        if rule.isRate():
            variable = model.getSpecies(rule.getVariable()) or model.getParameter(rule.getVariable())
            yield Problem(
                f"a rate rule changes {_label(variable) if variable else repr(rule.getVariable())} continuously",
                "A differential equation does not say which single events happen. Write each rate rule as reactions.",
            )
        elif rule.isAlgebraic():
            name = rule.getIdAttribute() or rule.getMetaId() or f"number {position}"
            yield Problem(
                f"algebraic rule {name!r} sets a value implicitly",
                "Solve each algebraic rule for its variable, and write it as an assignment rule.",
            )
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            yield Problem(
                f"reaction {_label(reaction)} is marked as fast",
                "A fast reaction has no rate of its own. Remove the mark, and give it its real rates.",
            )


class _Extraction:
    def __init__(self, model: Any, notes: Sequence[str]) -> None:
        self.model = model
        self.notes = list(notes)
        self.problems = list(_unsupported(model))
        self.formulas = FormulaReader({each.getId(): each.getMath() for each in model.getListOfFunctionDefinitions()})
        self.quantities: list[Quantity] = []
        self.without_stoichiometry: list[str] = []

    def description(self) -> Description:
        model = self.model
        for compartment in model.getListOfCompartments():
            size = from_float(compartment.getSize()) if compartment.isSetSize() or model.getLevel() == 1 else None
            self.quantities.append(Quantity(compartment.getId(), compartment.getName(), "compartment", size))
        self.quantities += [self._parameter(each, each.getId()) for each in model.getListOfParameters()]
        species = [self._species(each) for each in model.getListOfSpecies()]
        reactions = [self._reaction(each) for each in model.getListOfReactions()]
        rules = self._assignments(
            "assignment rule", [(each.getVariable(), each) for each in model.getListOfRules() if each.isAssignment()]
        )
        initial = self._assignments(
            "initial assignment", [(each.getSymbol(), each) for each in model.getListOfInitialAssignments()]
        )
        self._check_ids(species, reactions, [*rules, *initial])
        if self.without_stoichiometry:
            self.notes.append(f"A missing stoichiometry in {listing(self.without_stoichiometry)} is taken as 1.")
        if model.getNumConstraints():
            self.notes.append("The file's constraints do not change its dynamics, and are not checked.")
        return Description(
            # Antimony calls a model `__main` if its author did not name it.
            name=next((name for name in (model.getName(), model.getId()) if name not in ("", "__main")), ""),
            time_unit=units.time_unit(model),
            species={each.id: each for each in species},
            quantities={each.id: each for each in self.quantities},
            reactions=tuple(reactions),
            rules=rules,
            initial_assignments=initial,
            problems=tuple(self.problems),
            notes=tuple(self.notes),
        )

    def _invalid(self, cause: str) -> None:
        self.problems.append(Problem(cause, CORRECT_IT))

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
    def _parameter(parameter: Any, identifier: str) -> Quantity:
        value = from_float(parameter.getValue()) if parameter.isSetValue() else None
        return Quantity(identifier, parameter.getName(), "parameter", value)

    def _species(self, species: Any) -> SpeciesEntry:
        compartment = self.model.getCompartment(species.getCompartment())
        if compartment is None:
            self._invalid(f"species {_label(species)} is in no compartment that the model defines")
        if species.isSetInitialAmount() and species.isSetInitialConcentration():
            self._invalid(f"species {_label(species)} has both an initial amount and an initial concentration")
        is_point = compartment is not None and compartment.getSpatialDimensionsAsDouble() == 0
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
            moles_per_unit=units.moles_per_unit(self.model, species),
        )

    def _assignments(self, kind: str, elements: list[tuple[str, Any]]) -> dict[str, Formula]:
        formulas: dict[str, Formula] = {}
        for variable, element in elements:
            if variable in formulas:
                self._invalid(f"{variable!r} has more than one {kind}")
            if element.getMath() is None:
                self._invalid(f"the {kind} for {variable!r} has no formula")
            else:
                formulas[variable] = self.formulas.read(element.getMath(), f"the {kind} for {variable!r}")
        return formulas

    def _reaction(self, reaction: Any) -> ReactionEntry:
        owner = f"reaction {_label(reaction)}"
        kinetics = reaction.getKineticLaw()
        law: Formula = ZERO
        if kinetics is None or kinetics.getMath() is None:
            self.problems.append(Problem(f"{owner} has no kinetic law that can be read", "Give every reaction a rate."))
        else:
            scope: dict[str, Formula] = {}
            for index in range(kinetics.getNumParameters()):
                local = kinetics.getParameter(index)
                self.quantities.append(self._parameter(local, f"{reaction.getId()}.{local.getId()}"))
                scope[local.getId()] = Symbol(self.quantities[-1].id)
            law = self.formulas.read(kinetics.getMath(), owner, scope)
        reactants, products = (
            tuple((each.getSpecies(), self._stoichiometry(each, owner)) for each in side)
            for side in (reaction.getListOfReactants(), reaction.getListOfProducts())
        )
        return ReactionEntry(reaction.getId(), reaction.getName(), reactants, products, reaction.getReversible(), law)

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
        self.quantities.append(Quantity(identifier, reference.getName(), "stoichiometry", value))
        return Symbol(identifier)
