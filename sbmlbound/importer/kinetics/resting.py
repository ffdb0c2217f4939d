"""The model before time 0, for a start from its steady state."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from sbmlbound.importer.description import Description, label, shown
from sbmlbound.importer.horizons import with_later_resets
from sbmlbound.importer.kinetics.dummies import keep_blockers
from sbmlbound.importer.kinetics.options import Reading
from sbmlbound.importer.messages import decimal, listing
from sbmlbound.importer.model import ImportedModel
from sbmlbound.kernel.errors import ModelError, OptionError
from sbmlbound.kernel.exact.forms import dot
from sbmlbound.kernel.model.expression import ZERO, species_in
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.relevance import read_in
from sbmlbound.kernel.structure.conservation import conservation_laws
from sbmlbound.language.obstacles import TIME

_WITH_SET = "Change a rate with --start-set. --set changes a count from which the model settles."


def frozen(description: Description) -> Description:
    """Time stands still at 0: no rate rule acts, and no event fires but those that counts trigger."""
    drivers = (
        replace(each, needs_a_change=True) if each.event else replace(each, activity=ZERO)
        for each in description.drivers
    )
    return replace(description, rules={**description.rules, TIME.species: ZERO}, drivers=tuple(drivers))


def starting_at_rest(
    model: ImportedModel, options: Reading, build_frozen: Callable[[Reading], ImportedModel]
) -> ImportedModel:
    network, changes = model.network, options.start_overrides
    changing = {name for reaction in network.reactions for name, _ in reaction.change}
    changing |= {a.species for e in (network.schedule.events if network.schedule else ()) for a in e.assignments}
    if named := listing(repr(name) for name in changes if name in changing):
        raise OptionError(f"--start-set cannot change {named}, whose count settles by itself\n{_WITH_SET}")
    before = replace(options, overrides={**options.overrides, **changes})
    try:
        rest = build_frozen(before)
        # An inducer that no reaction changes has one count before time 0, and the model's own from then on.
        own = rest.network.initial
        moved = {name: Fraction(count) for name, count in network.initial.items() if own.get(name, count) != count}
        if held := moved.keys() - changing:
            rest = build_frozen(before := replace(before, hold=tuple(sorted({*options.hold, *held}))))
        _require_same_counts(model, rest, changing)
        # Net laws and dummies are judged from the counts at which the chain really starts.
        if counts := {name: moved[name] for name in moved.keys() & changing & model.names.keys()}:
            rest = build_frozen(replace(before, overrides={**before.overrides, **counts}))
            _require_same_counts(model, rest, changing)
    except ModelError as error:
        raise ModelError(f"before time 0, {error}") from None
    # A count that only a timed event reads is no dummy at rest either.
    reactions = keep_blockers(rest.network.reactions, set(read_in(with_later_resets(model))))
    resting = Network(network.species, reactions, rest.network.schedule)
    values = listing(f"{shown(name, model.names[name])} = {decimal(value)}" for name, value in changes.items())
    notes = [
        f"The counts start from the steady state that the model settles to from its initial counts"
        f"{f', with {values} until time 0' if values else ''}."
    ]
    if network.schedule or model.folds_signals:
        notes.append("Before time 0, whatever reads the time has its value of time 0, and no timed event has fired.")
    if network.schedule and network.schedule.events:
        notes.append(
            "At time 0, an event that counts trigger goes by the file's initialValue (t0), and not by its trigger at "
            "rest. Where the trigger holds, it fires if that is false, and otherwise waits until it turns true anew."
        )
    notes += [f"Before time 0: {note}" for note in rest.notes if note not in model.notes and "net law" in note]
    return replace(model, resting=resting, notes=(*model.notes, *notes))


def _require_same_counts(model: ImportedModel, rest: ImportedModel, changing: set[str]) -> None:
    network, schedule = model.network, rest.network.schedule
    if schedule and (len(schedule.phases) > 1 or schedule.phases[0].reset):
        raise OptionError(
            "--start steady does not go with random initial values\nEach says how cells start: leave one out."
        )
    own = rest.network.initial
    # A hidden species numbers the values of a parameter that events set. It must number the same ones in both.
    hidden = own.keys() - model.names.keys()
    for name, formula in rest.symbols.items():
        if hidden & species_in(formula) and formula != model.symbols.get(name):
            raise OptionError(
                f"events give {label(name, model.names[name])} other values before time 0 than after\n"
                "Make it a species, or leave out --start steady or the --start-set that changes it."
            )
    if rest.scale != model.scale or not changing & model.names.keys() <= own.keys() <= network.initial.keys():
        raise OptionError(
            "before time 0, the model does not count the same molecules as after\n"
            "Pass --scale, or leave out the --start-set that changes a unit, a stoichiometry or an event."
        )
    shift = [own.get(name, count) - count for name, count in network.initial.items()]
    for law in conservation_laws(Network(network.species, rest.network.reactions)) if any(shift) else ():
        if dot(law, shift):
            names = listing(repr(name) for name, weight in zip(network.ids, law, strict=True) if weight)
            raise OptionError(f"--start-set changes the total of {names}, which no reaction does\n{_WITH_SET}")
