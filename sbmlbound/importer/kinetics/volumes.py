"""Laws that read concentrations, but that look as if they were written for counts."""

from collections.abc import Iterator
from dataclasses import dataclass

from sbmlbound.importer.description import Description, Formula, ReactionEntry, symbols_in
from sbmlbound.importer.kinetics.values import Start
from sbmlbound.importer.messages import decimal, listing
from sbmlbound.kernel.model.expression import ONE, Call, Count, Number


@dataclass(frozen=True)
class Doubt:
    reaction: ReactionEntry
    species: str
    lacks_volume: bool  # otherwise the law has the form of a propensity: X*(X-1), or a division by the volume


def find_doubts(description: Description, start: Start) -> list[Doubt]:
    """A law is an amount per time. So one that reads a concentration is usually multiplied by a volume."""
    sized = {
        name
        for name, entry in description.species.items()
        if not (entry.means_amount or entry.fixed or name in description.rules)
        if isinstance(size := start.values[entry.compartment], Number) and size != ONE
    }
    volumes = {name for name, entry in description.quantities.items() if entry.kind == "compartment"}
    doubts = []
    for reaction in description.reactions if sized else ():
        read = description.reads(reaction.law) if reaction.reactants or reaction.products else set()
        parts = list(_parts(reaction.law))
        divisors = [part.arguments[1] for part in parts if part.function == "div"]
        uses = [
            each for part in parts for each in part.arguments if isinstance(each, Count) and each.species in volumes
        ]
        only_divides = len(uses) == 1 and any(uses[0].species in symbols_in(divisor) for divisor in divisors)
        for name in sorted(read & sized):
            if only_divides or any(_is_one_less(part, name) for part in parts):
                doubts.append(Doubt(reaction, name, False))
            elif not read & volumes:
                doubts.append(Doubt(reaction, name, True))
    return doubts


def unit_volumes(description: Description, species: list[str]) -> str:
    """The flags that make these concentrations counts."""
    rooms = dict.fromkeys(description.species[name].compartment for name in species)
    return " ".join(f"--set {room}=1" for room in list(rooms)[:6])


def notes_on_volumes(description: Description, start: Start) -> Iterator[str]:
    doubts = find_doubts(description, start)
    for lacks_volume in (True, False):
        if not (own := [doubt for doubt in doubts if doubt.lacks_volume == lacks_volume]):
            continue
        laws = listing(description.shown(doubt.reaction.id) for doubt in own)
        names = [doubt.species for doubt in own]
        reading = f"They are read as SBML says, with {listing(per_volume(description, start, n) for n in names)}"
        if lacks_volume:
            yield (
                f"Laws read a concentration, but are multiplied by no volume: {laws}. {reading}. If the file means "
                f"counts, pass {unit_volumes(description, names)}."
            )
        else:
            yield (
                f"Laws have a form that is meant for counts, but read a concentration: {laws}. {reading}. If counts "
                'are meant, give those species hasOnlySubstanceUnits="true".'
            )


def per_volume(description: Description, start: Start, species: str) -> str:
    room = description.species[species].compartment
    size = f" ({decimal(value.value)})" if isinstance(value := start.values[room], Number) else ""
    return f"{description.shown(species)} as its amount over the size of {description.shown(room)}{size}"


def _parts(formula: Formula) -> Iterator[Call]:
    if isinstance(formula, Call):
        yield formula
        for argument in formula.arguments:
            yield from _parts(argument)


def _is_one_less(formula: Call, species: str) -> bool:
    match formula:
        case Call("add", (Count(name), Call("mul", (Number(-1), Number(1))) | Number(-1))):
            return name == species
    return False
