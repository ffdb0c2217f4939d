"""Of the species that no law reads, the dummies never block a firing, and the stores do."""

from collections.abc import Sequence
from dataclasses import replace

from sbmlbound.kernel.model.expression import ZERO, Count, call, species_in
from sbmlbound.kernel.model.network import Reaction


def keep_blockers(reactions: Sequence[Reaction], real: set[str]) -> tuple[Reaction, ...]:
    """In a network, a species that no rate reads is a dummy. So `+ 0*X` marks a real one, where it can block."""
    lost = real.difference(*(species_in(reaction.propensity) for reaction in reactions))
    kept = []
    for reaction in reactions:
        markers = [call("mul", ZERO, Count(name)) for name, step in reaction.change if step < 0 and name in lost]
        if markers and reaction.propensity != ZERO:
            reaction = replace(reaction, propensity=call("add", reaction.propensity, *markers))
        kept.append(reaction)
    return tuple(kept)
