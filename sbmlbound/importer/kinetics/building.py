"""A Description and options, as a ImportedModel."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING

from sbmlbound.importer.description import Description, Driver, Refusal, Symbol
from sbmlbound.importer.kinetics.conventions import apply_conventions
from sbmlbound.importer.kinetics.notes import notes_on_symbols, notes_on_totals, notes_on_values
from sbmlbound.importer.kinetics.options import Reading, drawing, holding, knocking_out
from sbmlbound.importer.kinetics.resting import frozen, starting_at_rest
from sbmlbound.importer.kinetics.scaling import Scale, changed_species, find_scale, given_scale, is_whole, nearest
from sbmlbound.importer.kinetics.steps import dependence_problems, driver_problems, read_transitions
from sbmlbound.importer.kinetics.uncertain.structure import structural_problems, unit_problems
from sbmlbound.importer.kinetics.values import Running, Start, rules_in_force
from sbmlbound.importer.limits import MAX_COUNT
from sbmlbound.importer.messages import INFER_REACTIONS, decimal, listing, refuse
from sbmlbound.importer.model import FrozenMap, ImportedModel
from sbmlbound.importer.timeline.program import TiedError, UnreadableError
from sbmlbound.kernel.model.expression import ONE, Expression, Number, call
from sbmlbound.kernel.model.network import Network, Species
from sbmlbound.kernel.model.ranges import ParameterBox, unknowns
from sbmlbound.kernel.model.schedule import signals_in
from sbmlbound.language.constants import approximate, unmarked
from sbmlbound.language.finishing import with_unusable_constants_named
from sbmlbound.language.folding import divide, with_values
from sbmlbound.language.obstacles import obstacle, obstacles_in
from sbmlbound.language.pieces import close_pieces
from sbmlbound.runtime.settings import Settings

if TYPE_CHECKING:
    from sbmlbound.importer.protocol.assembly import Protocol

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
        model = _build(Recipe(self.file, options := self.options.revised(self.file.description, settings)))
        if not options.at_rest:
            return model
        return starting_at_rest(model, options, lambda before: _build(Recipe(self.file, before), is_frozen=True))

    def with_unknowns(self, box: ParameterBox) -> ImportedModel:
        """With an enclosed constant in place of each value in the box. The options must set all of those."""
        file, options, constants = self.file.description, self.options, unknowns(box)
        description = knocking_out(holding(file, options.hold), options.without)
        scale, values = _scale(file, description, options), {**options.overrides, **constants}
        if options.scale is None and find_scale(file, Start(file, {})).molecules == 1:
            start = Start(file, {name: value for name, value in values.items() if name not in file.species})
            refuse(list(unit_problems(file, description, start)))
        amounts = {
            name: divide(constants.get(name) or Number(value), Number(scale.of(file.species[name])))
            for name, value in options.overrides.items()
            if name in file.species
        }
        start = Start(description, {**values, **amounts})
        fixed = _with_constants_fixed(description, start, scale)
        running = Running(fixed, rules_in_force(fixed, values), start, scale.molecules)
        refuse(list(structural_problems(running)))
        return _model(self, file, running, None, scale, amounts)


def _build(recipe: Recipe, is_frozen: bool = False) -> ImportedModel:
    file, options = recipe.options.with_reactions(recipe.file.description), recipe.options
    description = knocking_out(holding(file, options.hold), options.without)
    scale = _scale(file, description, options)
    amounts = {name: n / scale.of(file.species[name]) for name, n in options.overrides.items() if name in file.species}
    units = {name: scale.of(file.species[name]) for name in options.random_counts}
    if options.infer_reactions and (amounts or units):
        # Signs and sizes may depend on the counts that are set, whose amounts are known only now.
        start = Start(
            drawing(holding(file, options.hold), options.random_counts, units), {**options.overrides, **amounts}
        )
        file = options.with_reactions(recipe.file.description, start)
        description = knocking_out(holding(file, options.hold), options.without)
    description = drawing(description, options.random_counts, units)
    if options.infer_reactions:
        drivers = tuple(replace(each, problem=_past_inference(each.problem)) for each in description.drivers)
        description = replace(description, drivers=drivers)
    description = frozen(description) if is_frozen else description
    tied: set[str] = set()
    while True:
        start = Start(description, {**options.overrides, **amounts})
        fixed = _with_constants_fixed(description, start, scale)
        running = Running(fixed, rules_in_force(fixed, options.overrides), start, scale.molecules)
        protocol = None
        try:
            protocol = _protocol(running, tied)
            return _model(recipe, file, running, protocol, scale, amounts)
        except TiedError as error:
            tied |= error.ids
        except UnreadableError as error:
            problem = _past_inference(error.problem) if options.infer_reactions else error.problem
            # What cannot be followed has no value, which matters only if a rate reads it.
            targets = {protocol.owner(name) if protocol else name.lstrip("@") for name in error.targets}
            if not (targets := (targets & {*file.species, *file.quantities}) - running.driven.keys()):
                refuse([problem])
            causes = [each.label for each in description.drivers if targets.intersection(each.targets)]
            stand_in = Driver(next(iter(causes), "a random draw"), tuple(sorted(targets)), problem)
            description = replace(description, drivers=(*description.drivers, stand_in))


def _past_inference(problem: Refusal) -> Refusal:
    """For a user who has asked for inferred reactions already."""
    way_out = (
        "Reactions are inferred only for a species, or for a parameter that starts from 0 up and whose own rule reads "
        "a count. Make this variable a species, or let no count change it."
    )
    return replace(problem, way_out=way_out) if problem.way_out == INFER_REACTIONS else problem


def _protocol(running: Running, tied: Collection[str]) -> "Protocol | None":
    rates = (running.values[reaction.id] for reaction in running.description.reactions)
    if not (running.followed or running.description.draws or any(map(signals_in, rates))):
        return None
    from sbmlbound.importer.protocol.assembly import Protocol

    return Protocol(running, tied)


def _model(
    recipe: Recipe,
    file: Description,
    running: Running,
    protocol: "Protocol | None",
    scale: Scale,
    amounts: Collection[str],
) -> ImportedModel:
    description, start, options = running.description, running.start, recipe.options
    problems = list(description.problems)
    notes = [*description.notes, *filter(None, [scale.note])]
    species = _species(running, scale.molecules, problems, notes) + (protocol.species if protocol else ())
    steps = read_transitions(running, problems, notes)
    if not any(step.change for step in steps):
        problems += [driver.problem for driver in running.drivers]
    if not running.changing and not problems:
        problems += [driver.problem for driver in running.followed if driver.is_rule] or [_NO_SPECIES]
    steps = [step for step in steps if step.change or not (protocol and signals_in(step.rate))]
    judge = protocol.signs(species, [s.rate for s in steps if not obstacles_in(s.rate)]) if protocol else None
    refuse([*problems, *filter(None, [scale.problem])])

    placeholders = _placeholders(description, start, scale.molecules, amounts)
    if options.overrides:  # a store that is set to 1 is still a store
        placeholders &= _placeholders(description, Start(description, {}), scale.molecules, ())
    touched = protocol.touched if protocol else ()
    reactions = apply_conventions(running, species, steps, options.kinetics, placeholders, notes, touched, judge)
    network = Network(species, tuple(each for each in reactions if each.id not in options.without))
    continuation, constants = None, dict[str, Expression]()
    if protocol and judge:
        network, continuation, constants = protocol.scheduled(network, notes)
        notes += [*judge.notes, *protocol.notes_on_draws(file.draws)]
    values = {name: running.count(name, scale.of(entry)) for name, entry in description.species.items()}
    values |= {name: running.values[name] for name in description.quantities}
    if constants:
        values = {name: with_values(v, constants) for name, v in values.items()}
    formulas = {name: close_pieces(unmarked(value)) for name, value in values.items()}
    faults = {name: obstacles_in(value) or ["time"] * bool(signals_in(value)) for name, value in formulas.items()}
    symbols = {name: formula for name, formula in formulas.items() if not faults[name]}
    left_out = [each for each in file.drivers if not (protocol and protocol.follows(each))]
    notes += notes_on_symbols(running, symbols)
    notes += notes_on_values(file, options, running, left_out)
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
        folds_signals=bool(constants),
        random_counts=FrozenMap({name: str(count) for name, count in options.random_counts.items()}),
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
        unusable=FrozenMap({name: _why_unusable(running, found[0]) for name, found in faults.items() if found}),
        names=FrozenMap({name: description.name_of(name) for name in values}),
        is_rounded=running.has_irrationals,
        start_overrides=FrozenMap(options.start_overrides),
        _revise=recipe,
        _continue=continuation,
    )


def _why_unusable(running: Running, what: str) -> str:
    """With the reason why an event or a rule cannot be followed, and on a second line the way out."""
    for problem in driver_problems(running, {name for name, leaf in running.driven.items() if leaf == obstacle(what)}):
        return f"it depends on {what}, and {problem.cause}\n{problem.way_out}"
    return f"it depends on {what}"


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
    """A species that no reaction changes need not be a count. Nor is it one if an event sets it to a fraction."""
    changed = changed_species(description, start)
    dosed = {
        name
        for event in filter(None, (driver.event for driver in description.drivers))
        for name, formula in event.assignments.items()
        if (entry := description.species.get(name)) and description.reads(formula).isdisjoint(description.species)
        for size in [ONE if entry.means_amount else Symbol(entry.compartment)]
        if not is_whole((approximate(start.values.evaluate(call("mul", formula, size))) or 0) * scale.molecules)
    }
    species = {
        name: replace(entry, fixed=True)
        for name, entry in description.species.items()
        if name not in changed and name not in description.rules
        if (amount := approximate(start.amount(name))) is not None or start.is_random(start.amount(name))
        if scale.of(entry) != scale.molecules
        or name in dosed
        or not (amount is None or (is_whole(n := amount * scale.molecules) and 0 <= n <= MAX_COUNT))
    }
    return replace(description, species={**description.species, **species})


def _placeholders(description: Description, start: Start, scale: Fraction, counted: Collection[str]) -> set[str]:
    """The species that start at 0 or 1. A scale turns the file's 1 into many molecules, unless it is `counted`.

    One that an event refills, or that starts at random, is a store, even where an option takes that away.
    """
    refilled = {name for driver in description.drivers if driver.event for name in driver.targets}
    plain = (name for name in description.species if name not in refilled and not start.is_random(start.amount(name)))
    amounts = {name: approximate(start.amount(name)) or Fraction(0) for name in plain}
    return {name for name, n in amounts.items() if nearest(n * scale) <= 1 or (n == 1 and name not in counted)}


def _species(running: Running, scale: Fraction, problems: list[Refusal], notes: list[str]) -> tuple[Species, ...]:
    description, species, rounded = running.description, [], []
    for name, entry in running.changing.items():
        written, subject = running.start.amount(name), f"the initial amount of {description.label(name)}"
        if (amount := Fraction(0) if running.start.is_random(written) else approximate(written)) is None:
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
