"""A Description and options, as a ImportedModel."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

from sbmlbound.importer.description import Description, Refusal
from sbmlbound.importer.kinetics.conventions import apply_conventions
from sbmlbound.importer.kinetics.notes import notes_on_symbols, notes_on_totals, notes_on_values
from sbmlbound.importer.kinetics.options import Reading, holding, knocking_out
from sbmlbound.importer.kinetics.scaling import Scale, changed_species, find_scale, given_scale, is_whole, nearest
from sbmlbound.importer.kinetics.steps import dependence_problems, read_transitions
from sbmlbound.importer.kinetics.values import Running, Start, rules_in_force
from sbmlbound.importer.limits import MAX_COUNT
from sbmlbound.importer.messages import decimal, listing, refuse
from sbmlbound.importer.model import FrozenMap, ImportedModel
from sbmlbound.kernel.model.network import Network, Species
from sbmlbound.language.constants import approximate, unmarked
from sbmlbound.language.finishing import with_unusable_constants_named
from sbmlbound.language.obstacles import obstacles_in
from sbmlbound.language.pieces import close_pieces
from sbmlbound.runtime.settings import Settings

_NO_SPECIES = Refusal(
    "the model has no species that a reaction could change",
    "sbmlbound needs species and reactions. Boundary, constant and held species never change.",
)


@dataclass(frozen=True)
class ParsedFile:
    """Everything about a model that no option changes."""

    description: Description
    source: str
    sha256: str
    sbml: str
    linked: Mapping[str, str]


@dataclass(frozen=True)
class Recipe:
    """Builds a model. A Model keeps its recipe, so that `set` need not read the file again."""

    file: ParsedFile
    options: Reading

    def __call__(self, settings: Settings) -> ImportedModel:
        return _build(Recipe(self.file, self.options.revised(self.file.description, settings)))


def _build(recipe: Recipe) -> ImportedModel:
    file, options = recipe.options.with_reactions(recipe.file.description), recipe.options
    description = knocking_out(holding(file, options.hold), options.without)
    scale = _scale(file, description, options)
    amounts = {name: n / scale.of(file.species[name]) for name, n in options.overrides.items() if name in file.species}
    start = Start(description, {**options.overrides, **amounts})
    description = _with_constants_fixed(description, start, scale)
    running = Running(description, rules_in_force(description, options.overrides), start, scale.molecules)

    problems = list(description.problems)
    notes = [*description.notes, *filter(None, [scale.note])]
    species = _species(running, scale.molecules, problems, notes)
    steps = read_transitions(running, problems, notes)
    if not any(step.change for step in steps):
        problems += [driver.problem for driver in running.drivers]
    if not running.changing and not problems:
        problems.append(_NO_SPECIES)
    refuse([*problems, *filter(None, [scale.problem])])

    placeholders = _placeholders(description, start, scale.molecules, amounts)
    if options.overrides:  # a store that is set to 1 is still a store
        placeholders &= _placeholders(description, Start(description, {}), scale.molecules, ())
    reactions = apply_conventions(running, species, steps, options.kinetics, placeholders, notes)
    network = Network(species, tuple(each for each in reactions if each.id not in options.without))
    values = {name: running.count(name, scale.of(entry)) for name, entry in description.species.items()}
    values |= {name: running.values[name] for name in description.quantities}
    formulas = {name: close_pieces(unmarked(value)) for name, value in values.items()}
    faults = {name: obstacles_in(value) for name, value in formulas.items()}
    symbols = {name: formula for name, formula in formulas.items() if not faults[name]}
    notes += notes_on_symbols(running, symbols)
    notes += notes_on_values(file, options, running)
    notes += notes_on_totals(description, options, scale.molecules, network)
    return ImportedModel(
        name=description.name or ("unnamed" if recipe.file.source in ("-", "<text>") else recipe.file.source),
        network=network,
        notes=tuple(notes),
        time_unit=description.time_unit,
        scale=scale.molecules,
        scale_given=options.scale is not None,
        kinetics=options.kinetics,
        overrides=FrozenMap(options.overrides),
        hold=options.hold,
        without=options.without,
        infer_reactions=options.infer_reactions,
        source=recipe.file.source,
        sha256=recipe.file.sha256,
        linked=recipe.file.linked,
        sbml=recipe.file.sbml,
        parameters=FrozenMap(
            {name: value for name in description.quantities if (value := approximate(values[name])) is not None}
        ),
        symbols=FrozenMap(symbols),
        unusable=FrozenMap({name: f"it depends on {found[0]}" for name, found in faults.items() if found}),
        names=FrozenMap({name: description.name_of(name) for name in values}),
        is_rounded=running.has_irrationals,
        _revise=recipe,
    )


def _scale(file: Description, edited: Description, options: Reading) -> Scale:
    """The file's unit, which no option changes if the file shows it."""
    # Counts that the user sets say nothing about it.
    values = {name: value for name, value in options.overrides.items() if name not in file.species}
    if options.scale is not None:
        return given_scale(edited, Start(edited, values), options.scale)
    scale = find_scale(file, Start(file, {}))
    if values and scale.molecules == 1:
        scale = find_scale(file, Start(file, values))
    return find_scale(edited, Start(edited, values)) if scale.problem and (options.hold or options.without) else scale


def _with_constants_fixed(description: Description, start: Start, scale: Scale) -> Description:
    """A species that no reaction changes need not be a count."""
    changed = changed_species(description, start)
    species = {
        name: replace(entry, fixed=True)
        for name, entry in description.species.items()
        if name not in changed and name not in description.rules
        if (amount := approximate(start.amount(name))) is not None
        if scale.of(entry) != scale.molecules or not (is_whole(n := amount * scale.molecules) and 0 <= n <= MAX_COUNT)
    }
    return replace(description, species={**description.species, **species})


def _placeholders(description: Description, start: Start, scale: Fraction, counted: Collection[str]) -> set[str]:
    """The species that start at 0 or 1. A scale turns the file's 1 into many molecules, unless it is `counted`."""
    amounts = {name: approximate(start.amount(name)) or Fraction(0) for name in description.species}
    return {name for name, n in amounts.items() if nearest(n * scale) <= 1 or (n == 1 and name not in counted)}


def _species(running: Running, scale: Fraction, problems: list[Refusal], notes: list[str]) -> tuple[Species, ...]:
    description, species, rounded = running.description, [], []
    for name, entry in running.changing.items():
        written, subject = running.start.amount(name), f"the initial amount of {description.label(name)}"
        if (amount := approximate(written)) is None:
            problems += dependence_problems(running, f"{subject} depends on", with_unusable_constants_named(written))
            continue
        count = amount * scale
        if count < 0:
            problems.append(Refusal(f"{subject} is negative", f"Give it a count, with --set {name}=N."))
        elif count > MAX_COUNT:
            problems.append(
                Refusal(
                    f"{subject} comes to {decimal(count)} molecules, which is more than 2^53",
                    f"Keep so abundant a species constant, with --hold {name}, or pass a smaller --scale.",
                )
            )
        elif not is_whole(count):
            rounded.append(f"{description.shown(name)} from {decimal(count)} to {nearest(count)}")
        species.append(Species(name, entry.name or name, nearest(count)))
    if rounded:
        notes.append(f"Initial counts are rounded: {listing(rounded)}.")
    return tuple(species)
