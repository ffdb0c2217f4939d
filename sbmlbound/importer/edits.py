"""The model as the user changed it, with `hold` and `without`."""

from collections.abc import Collection
from dataclasses import replace

from sbmlbound.importer.description import Description
from sbmlbound.network.expression import FALSE, ZERO, call


def holding(description: Description, species: Collection[str]) -> Description:
    """Nothing changes these species: no reaction, no rule and no event."""
    if not species:
        return description
    return replace(
        description,
        species={
            name: replace(entry, fixed=True) if name in species else entry
            for name, entry in description.species.items()
        },
        rules={name: formula for name, formula in description.rules.items() if name not in species},
        initial_assignments={
            **description.initial_assignments,
            **{name: formula for name, formula in description.rules.items() if name in species},
        },
        drivers=tuple(
            replace(driver, targets=tuple(name for name in driver.targets if name not in species))
            for driver in description.drivers
        ),
    )


def knocking_out(description: Description, reactions: Collection[str]) -> Description:
    """These reactions change nothing, at the rate 0. Their laws still count as reading what they read."""
    return replace(
        description,
        reactions=tuple(
            replace(entry, reactants=(), products=(), law=call("if", FALSE, entry.law, ZERO), problems=())
            if entry.id in reactions
            else entry
            for entry in description.reactions
        ),
    )
