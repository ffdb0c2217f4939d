"""A change that is not whole goes to one of its two neighbours, at random, keeping the mean."""

import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

from sbmlbound.importer.description import Description, ReactionEntry, Refusal
from sbmlbound.importer.messages import listing
from sbmlbound.kernel.model.expression import Number, call

# Each one doubles the reaction's outcomes.
MOST_FRACTIONS = 8


def outcomes(
    description: Description, entry: ReactionEntry, change: Sequence[tuple[str, Fraction]], problems: list[Refusal]
) -> list[tuple[Fraction, ReactionEntry, tuple[tuple[str, int], ...]]]:
    """Each whole change, with its chance and a reaction of its own. Every species is rounded independently."""
    fractional = [name for name, step in change if step.denominator != 1]
    if len(fractional) > MOST_FRACTIONS:
        problems.append(
            Refusal(
                f"reaction {entry.label} has a fractional stoichiometry for {len(fractional)} species, which makes "
                f"more than {2**MOST_FRACTIONS} outcomes: {listing(map(description.label, fractional))}",
                "Keep abundant species constant with --hold, or write the reaction as several.",
            )
        )
        return []
    found = []
    for picks in itertools.product(*(_neighbours(step) for _, step in change)):
        steps = {name: step for (name, _), (step, _) in zip(change, picks, strict=True)}
        if any(steps.values()) or not fractional:
            found.append((math.prod((chance for _, chance in picks), start=Fraction(1)), steps))
    ids = _ids(entry.id, {each.id for each in description.reactions}) if len(found) > 1 else iter([entry.id])
    return [
        (
            chance,
            replace(
                entry,
                id=next(ids),
                name=_name(entry, {name: steps[name] for name in fractional}) if len(found) > 1 else entry.name,
                law=entry.law if chance == 1 else call("mul", Number(chance), entry.law),
            ),
            tuple((name, step) for name, step in steps.items() if step),
        )
        for chance, steps in found
    ]


def note_on_fractions(reactions: Collection[ReactionEntry]) -> list[str]:
    names = listing(each.shown for each in reactions)
    return [
        "A fractional stoichiometry changes the count by one of the two nearest whole numbers, at random, keeping the "
        f"mean. Each outcome is a reaction of its own: {names}."
    ] * bool(names)


def _neighbours(step: Fraction) -> list[tuple[int, Fraction]]:
    below = math.floor(step)
    return [(whole, chance) for whole, chance in ((below, below + 1 - step), (below + 1, step - below)) if chance]


def _ids(stem: str, taken: Collection[str]) -> Iterator[str]:
    while any(name.startswith(f"{stem}_outcome") for name in taken):
        stem += "_"
    return (f"{stem}_outcome{position}" for position in itertools.count(1))


def _name(entry: ReactionEntry, steps: dict[str, int]) -> str:
    return f"{entry.name or entry.id} [{', '.join(f'{name} {step:+}' for name, step in steps.items())}]"
