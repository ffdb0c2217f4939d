"""Which species are dummies: those that no law reads. They never block a firing."""

from collections.abc import Sequence
from dataclasses import replace

from sbmlbound.importer.description import Description, symbols_in
from sbmlbound.importer.values import Running
from sbmlbound.network.expression import ZERO, Count, call, species_in
from sbmlbound.network.reactions import Reaction


def read_as_written(description: Description, running: Running) -> set[str]:
    """The ids that the laws read, directly or through rules, whatever values the parameters have."""
    read: set[str] = set()
    pending = [reaction.id for reaction in description.reactions]
    while pending:
        name = pending.pop()
        if name not in read:
            read.add(name)
            pending.extend(symbols_in(running.values.formulas.get(name, ZERO)))
    return read


def keep_blockers(reactions: Sequence[Reaction], read: set[str]) -> tuple[Reaction, ...]:
    """A rate constant of 0 must not turn a real species into a dummy, so `+ 0*X` keeps it read where it can block."""
    lost = read.difference(*(species_in(reaction.propensity) for reaction in reactions))
    kept = []
    for reaction in reactions:
        markers = [call("mul", ZERO, Count(name)) for name, step in reaction.change if step < 0 and name in lost]
        if markers and reaction.propensity != ZERO:
            reaction = replace(reaction, propensity=call("add", reaction.propensity, *markers))
        kept.append(reaction)
    return tuple(kept)
