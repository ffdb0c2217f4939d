"""Models that live in another library's objects, as SBML text.

These objects may belong to another copy of libSBML than ours, so only their own methods are called.
"""

import math
import os
from collections import Counter
from pathlib import Path
from typing import Any

import libsbml

from sbmlbound.importer.kinetics.values import Start
from sbmlbound.importer.messages import listing
from sbmlbound.importer.sbml.extraction import extract
from sbmlbound.kernel.errors import ModelError
from sbmlbound.kernel.model.expression import Number
from sbmlbound.language.constants import approximate
from sbmlbound.language.obstacles import obstacles_in


def from_libsbml(element: Any, notes: list[str]) -> tuple[str, Path | None]:
    """The text of a document, or of a model's document, and the file that it was read from."""
    document = element.getSBMLDocument()
    if document is None or document.getModel() is None:
        raise ModelError("the libsbml document holds no model\nPass the file itself, to see why it cannot be read.")
    if document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) or document.getNumErrors(libsbml.LIBSBML_SEV_FATAL):
        notes.append(
            "libSBML has logged errors for this document, and leaves out what it cannot read. "
            "Pass the file itself to have that checked."
        )
    location = document.getLocationURI().removeprefix("file:")
    return document.toSBML(), Path(location) if os.path.isfile(location) else None


def from_roadrunner(runner: Any, notes: list[str]) -> str:
    """The model with its parameters as they are now. After a simulation, its species go back to their start."""
    try:
        text, state = runner.getSBML(), runner.model
        document = libsbml.readSBMLFromString(text)
        model = document.getModel()
        simulated = state.getTime() != 0
        ids = [*state.getGlobalParameterIds(), *state.getCompartmentIds(), *state.getBoundarySpeciesIds()]
        current = {name: float(runner[name]) for name in ids}
        current |= {
            name: float(runner[f"init({name})" if simulated else name])
            for name in state.getFloatingSpeciesIds()
            if not model.getRule(name)
        }
    except (AttributeError, RuntimeError) as error:
        raise ModelError(f"the tellurium model cannot be read: {error}\nLoad a model into it first.") from None
    if simulated:
        notes.append("The tellurium model has been simulated. Its species start from their initial values again.")

    # The simulator holds what its own events and draws made of these, which is not where a path starts.
    events = (
        e for e in model.getListOfEvents() if simulated or (e.isSetTrigger() and not e.getTrigger().getInitialValue())
    )
    moved = {each.getVariable() for event in events for each in event.getListOfEventAssignments()}
    if "/symbols/distrib/" in text:
        start = Start(extract(model), {})
        moved |= {name for name in current if model.getInitialAssignment(name) and obstacles_in(start.values[name])}
    if moved := moved & current.keys():
        notes.append(f"What events or draws have changed starts from the document's value: {listing(sorted(moved))}.")
        current = {name: value for name, value in current.items() if name not in moved}

    changed: list[str] = []
    # Inputs before what is computed from them, so that an initial assignment stays wherever it still gives the value.
    while stale := _stale(model, current):
        for name in [name for name in stale if not model.getInitialAssignment(name)] or stale:
            _write_value(model, name, current.pop(name))
            changed.append(name)
    changed += _update_stoichiometries(model, runner)
    if not changed:
        return str(text)
    notes.append(f"Values that were changed in the tellurium model are used: {listing(changed)}.")
    return str(libsbml.writeSBMLToString(document))


def _stale(model: Any, current: dict[str, float]) -> list[str]:
    """The ids to which the document gives another value than the simulator holds."""
    description = extract(model)
    start = Start(description, {})
    written = {
        name: start.amount(name) if name in description.species else start.values[name]
        for name in current
        if (name in description.species or name in description.quantities) and not model.getRule(name)
    }
    return [
        name
        for name, value in written.items()
        if (near := approximate(value)) is None or not math.isclose(near, current[name], rel_tol=1e-14)
    ]


def _update_stoichiometries(model: Any, runner: Any) -> list[str]:
    """Writes those that the simulator holds otherwise. It keeps one entry for each species of a reaction."""
    description = extract(model)
    start, changed = Start(description, {}), []
    for reaction, entry in zip(model.getListOfReactions(), description.reactions, strict=True):
        references = [*reaction.getListOfReactants(), *reaction.getListOfProducts()]
        sides = entry.reactants + entry.products
        uses = Counter(name for name, _ in sides)
        for reference, (name, formula) in zip(references, sides, strict=True):
            if uses[name] > 1 or model.getRule(reference.getId()) or reference.isSetStoichiometryMath():
                continue
            try:
                held = abs(float(runner[f"stoich({name}, {entry.id})"]))
            except RuntimeError:  # a boundary species has none
                continue
            written = start.values.evaluate(formula)
            if isinstance(written, Number) and not math.isclose(abs(written.value), held, rel_tol=1e-14):
                model.removeInitialAssignment(reference.getId())
                reference.setStoichiometry(held)
                changed.append(f"the stoichiometry of {name} in {entry.id}")
    return changed


def _write_value(model: Any, name: str, value: float) -> None:
    model.removeInitialAssignment(name)
    if species := model.getSpecies(name):
        species.unsetInitialConcentration()
        species.setInitialAmount(value)
    elif compartment := model.getCompartment(name):
        compartment.setSize(value)
    elif parameter := model.getParameter(name):
        parameter.setValue(value)
