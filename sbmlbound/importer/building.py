"""A Description and options, as a Model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

from sbmlbound.importer.conventions import apply_conventions
from sbmlbound.importer.description import Description, Problem, is_obstacle, symbols_in
from sbmlbound.importer.folding import Folder
from sbmlbound.importer.limits import MAX_COUNT
from sbmlbound.importer.messages import decimal, listing, refuse
from sbmlbound.importer.options import Options
from sbmlbound.importer.scaling import Scale, find_scale, given_scale, is_whole, nearest
from sbmlbound.importer.steps import dependence_problems, read_steps
from sbmlbound.importer.values import Running, Start, rules_in_force
from sbmlbound.model import FrozenMap, Model
from sbmlbound.network.expression import Expression, Number
from sbmlbound.network.reactions import Network, Species


@dataclass(frozen=True)
class ParsedFile:
    """Everything about a model that no option changes."""

    description: Description
    source: str
    sha256: str
    sbml: str


@dataclass(frozen=True)
class Recipe:
    """Builds a model. A Model keeps its recipe, so that `set` need not read the file again."""

    file: ParsedFile
    options: Options

    def __call__(self, *, scale: object = None, kinetics: object = None, set: object = None) -> Model:
        return _build(Recipe(self.file, self.options.revised(self.file.description, scale, kinetics, set)))


def _build(recipe: Recipe) -> Model:
    description, options = recipe.file.description, recipe.options
    folder = Folder()
    scale, start = _scale_and_start(description, options, folder)
    running = Running(description, rules_in_force(description, options.overrides), start, scale.molecules, folder)

    problems = list(description.problems)
    notes = [*description.notes, *filter(None, [scale.note])]
    species = _species(description, start, running, scale.molecules, problems, notes)
    steps = read_steps(description, running, problems)
    refuse([*problems, *filter(None, [scale.problem])])

    reactions = apply_conventions(description, running, species, steps, options.kinetics, notes)
    symbols = _symbols(description, running, notes)
    notes += _notes_on_values(description, options.overrides, start, running, folder)
    reactions = tuple(replace(each, propensity=folder.shortened(each.propensity)) for each in reactions)
    symbols = {name: folder.shortened(value) for name, value in symbols.items()}
    return Model(
        name=description.name or ("unnamed" if recipe.file.source in ("-", "<text>") else recipe.file.source),
        network=Network(species, reactions),
        notes=tuple(notes),
        time_unit=description.time_unit,
        scale=scale.molecules,
        scale_given=options.scale is not None,
        kinetics=options.kinetics,
        overrides=FrozenMap(options.overrides),
        source=recipe.file.source,
        sha256=recipe.file.sha256,
        sbml=recipe.file.sbml,
        parameters=FrozenMap(
            {
                name: value.value
                for name, value in symbols.items()
                if name in description.quantities and isinstance(value, Number)
            }
        ),
        symbols=FrozenMap(symbols),
        names=FrozenMap({name: description.name_of(name) for name in symbols}),
        _revise=recipe,
    )


def _scale_and_start(description: Description, options: Options, folder: Folder) -> tuple[Scale, Start]:
    # Counts that the user sets say nothing about the file's unit, so the scale is found without them.
    counts = {name: value for name, value in options.overrides.items() if name in description.species}
    others = {name: value for name, value in options.overrides.items() if name not in counts}
    if options.scale is None:
        # A file in real moles stays so, even where the values that are set leave its amounts whole or 0.
        scale = find_scale(description, Start(description, {}, Folder()))
        if others and scale.molecules == 1:
            scale = find_scale(description, Start(description, others, Folder()))
    else:
        scale = given_scale(options.scale)
    return scale, Start(description, others | {name: n / scale.molecules for name, n in counts.items()}, folder)


def _species(
    description: Description, start: Start, running: Running, scale: Fraction, problems: list[Problem], notes: list[str]
) -> tuple[Species, ...]:
    species, rounded = [], []
    for name, entry in running.changing.items():
        amount, subject = start.amount(name), f"the initial amount of {description.label(name)}"
        if not isinstance(amount, Number):
            problems += dependence_problems(f"{subject} depends on", amount)
            continue
        count = amount.value * scale
        if count < 0:
            problems.append(Problem(f"{subject} is negative", f"Give it a count, with --set {name}=N."))
        elif count > MAX_COUNT:
            problems.append(
                Problem(
                    f"{subject} comes to {decimal(count)} molecules, which is more than 2^53",
                    "Pass a smaller --scale, or make an abundant species a boundary species.",
                )
            )
        elif not is_whole(count):
            rounded.append(f"{name} from {decimal(count)} to {nearest(count)}")
        species.append(Species(name, entry.name or name, nearest(count)))
    if rounded:
        notes.append(f"Initial counts are rounded: {listing(rounded)}.")
    if not running.changing and not problems:
        problems.append(
            Problem(
                "the model has no species that a reaction could change",
                "sbmlbound needs species and reactions. Boundary and constant species never change.",
            )
        )
    return tuple(species)


def _symbols(description: Description, running: Running, notes: list[str]) -> dict[str, Expression]:
    values = {name: running.count(name) for name in description.species}
    values |= {name: running.values[name] for name in description.quantities}
    symbols = {name: value for name, value in values.items() if not any(map(is_obstacle, symbols_in(value)))}
    if unusable := [name for name in values if name not in symbols and name in running.rules]:
        notes.append(
            f"No rate depends on the rules for {listing(unusable)}. They are no function of the counts alone, so a "
            "condition cannot name them."
        )
    in_file_units = [
        name
        for name in description.quantities
        if name in symbols and any(running.values[read] != symbols[read] for read in symbols_in(symbols[name]))
    ]
    if in_file_units:
        notes.append(
            f"In a condition, species are molecule counts, but the rule variables {listing(in_file_units)} keep the "
            "file's units: their formulas read concentrations or amounts."
        )
    return symbols


def _notes_on_values(
    description: Description, overrides: Mapping[str, Fraction], start: Start, running: Running, folder: Folder
) -> list[str]:
    species = description.species
    sizeless = {*start.sizeless}
    by_size = [
        entry
        for entry in species.values()
        if not entry.means_amount or entry.concentration is not None
        if entry.compartment in sizeless or running.values[entry.compartment] != Number(Fraction(1))
    ]
    topics = {
        "An initial concentration is multiplied by its compartment's size, and a law reads the concentration unless "
        "the species has only substance units: {}.": [each.id for each in by_size if each.compartment not in sizeless],
        "A compartment with no size is taken to have size 1: {}.": [
            each.compartment for each in by_size if each.compartment in sizeless
        ],
        "A species with no initial amount starts at 0: {}.": start.unset,
        "Boundary and constant species never change: {}.": [
            name for name, entry in species.items() if entry.fixed and name not in running.rules
        ],
        "Assignment rules are put into the formulas that read them: {}.": [
            name for name in description.rules if name in running.rules
        ],
        "A value that is set replaces the assignment rule, and is held fixed: {}.": [
            name for name in description.rules if name in overrides
        ],
        "A local parameter hides the value that is set, and keeps its own unless it is set too: {}.": [
            name
            for name in description.quantities
            if name not in overrides and "." in name and name.rpartition(".")[2] in overrides
        ],
        "Initial assignments give the starting values of {}.": [
            name for name in description.initial_assignments if name not in overrides
        ],
        "A conversion factor multiplies the change in {}.": [
            name for name, entry in running.changing.items() if entry.conversion_factor
        ],
    }
    notes = [text.format(listing(names)) for text, names in topics.items() if names]
    if folder.rounded:
        notes.append("Irrational constants, such as ln(2), are rounded to double precision.")
    return notes
