"""The notes on how values were read."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

from sbmlbound.importer.description import Description, Driver, symbols_in
from sbmlbound.importer.kinetics.options import Reading
from sbmlbound.importer.kinetics.scaling import nearest
from sbmlbound.importer.kinetics.values import Running, Start
from sbmlbound.importer.kinetics.volumes import notes_on_volumes, per_volume
from sbmlbound.importer.messages import MAX_LISTED, listing
from sbmlbound.kernel.model.expression import ONE, Expression, call
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.structure.conservation import nonnegative_laws
from sbmlbound.language.constants import DIGITS, approximate


def notes_on_values(file: Description, options: Reading, running: Running, left_out: Sequence[Driver]) -> Iterator[str]:
    """`file` is the description as it was read, before any option changed it."""
    description, start, overrides = running.description, running.start, options.overrides
    species, sizeless = description.species, {*start.sizeless}
    by_size = [
        entry
        for entry in species.values()
        if not entry.means_amount or entry.concentration is not None
        if entry.compartment in sizeless or running.values[entry.compartment] != ONE
    ]
    reacting = {name for each in description.reactions for name, _ in each.reactants + each.products}
    topics = {
        "An initial concentration is multiplied by its compartment's size, and a law reads the concentration unless "
        "the species has only substance units: {}.": [each.id for each in by_size if each.compartment not in sizeless],
        "A compartment with no size is taken to have size 1: {}.": [
            each.compartment for each in by_size if each.compartment in sizeless
        ],
        "A species with no initial amount starts at 0: {}.": start.unset,
        "Boundary and constant species never change: {}.": [
            name
            for name, entry in file.species.items()
            if entry.fixed and name not in file.rules
            if name not in running.driven and name not in running.variables
        ],
        "Held at the initial amount: {}.": options.hold,
        "Knocked out: {}.": options.without,
        "A species that no reaction changes is a constant, and is not rounded to whole molecules: {}.": [
            name
            for name, entry in species.items()
            if entry.fixed
            and not file.species[name].fixed
            and name not in options.hold
            and name not in running.variables
        ],
        "Assignment rules are put into the formulas that read them: {}.": [
            name for name in description.rules if name in running.rules
        ],
        "A rule sets a species that reactions also change, which SBML forbids. Only the rule counts: {}.": [
            name for name in description.rules if name in reacting and not species[name].fixed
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
            name for name in file.initial_assignments if name not in overrides and name not in options.random_counts
        ],
        "A conversion factor multiplies the change in {}.": [
            name for name, entry in running.changing.items() if entry.conversion_factor
        ],
    }
    yield from (text.format(listing(map(description.shown, ids))) for text, ids in topics.items() if ids)
    yield from notes_on_volumes(description, start)
    if left_out:
        yield f"Left out, since nothing that a rate reads is changed: {listing(each.label for each in left_out)}."
    if running.has_irrationals:
        yield (
            f"Irrational constants, such as ln(2), are rounded to {DIGITS} digits where that changes no sign and no "
            "zero of a rate, and are exact elsewhere."
        )


def notes_on_symbols(running: Running, symbols: Mapping[str, Expression]) -> Iterator[str]:
    description = running.description
    lacking = description.rules.keys() - symbols.keys()
    read = description.reads(call("add", *(each.law for each in description.reactions))) if lacking else ()
    if unusable := listing(
        description.shown(name) for name in description.rules if name in lacking and name not in read
    ):
        yield (
            f"No rate depends on the rules for {unusable}. They are no function of the counts alone, so a condition "
            "cannot name them."
        )
    in_file_units = {
        name: reads
        for name in description.quantities
        if name in symbols
        if (
            reads := sorted(
                read
                for read in symbols_in(symbols[name]).intersection(symbols)
                if running.values[read] != symbols[read]
            )
        )
    }
    if in_file_units:
        divided = listing(
            per_volume(description, running.start, name)
            for reads in in_file_units.values()
            for name in reads
            if not (entry := description.species[name]).means_amount and running.values[entry.compartment] != ONE
        )
        yield (
            f"In a condition, species are molecule counts, but the rule variables "
            f"{listing(map(description.shown, in_file_units))} keep the file's units: their formulas read "
            f"{divided or 'concentrations or amounts'}."
        )


def notes_on_totals(description: Description, options: Reading, scale: Fraction, network: Network) -> Iterator[str]:
    """Setting one state of a gene to 1 makes a second gene, unless the other state is set to 0."""
    counts, given = network.initial, options.overrides
    if counts.keys().isdisjoint(given):
        return
    start = Start(description, {name: value for name, value in given.items() if name not in counts})
    written = counts | {
        name: nearest((approximate(start.amount(name)) or 0) * scale) for name in counts if name in description.species
    }
    assigned = {each.species for each in network.schedule.assignments} if network.schedule else set()
    for law in nonnegative_laws(network)[:MAX_LISTED]:
        weights = {name: weight for name, weight in zip(network.ids, law, strict=True) if weight}
        old, new = (sum(weight * state[name] for name, weight in weights.items()) for state in (written, counts))
        kept = [
            f"{description.shown(name)} at {counts[name]}" for name in weights if counts[name] and name not in given
        ]
        if kept and assigned.isdisjoint(weights) and old != new and not weights.keys().isdisjoint(given):
            total = " + ".join(f"{f'{weight} ' * (weight > 1)}{name}" for name, weight in weights.items())
            yield f"Setting a count leaves {listing(kept)}, so the conserved total {total} is {new}, not {old}."
