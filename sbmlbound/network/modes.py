"""Gene states, found from the network's structure and never from names."""

from dataclasses import replace
from functools import lru_cache

from sbmlbound.network.conservation import nonnegative_laws
from sbmlbound.network.expression import FALSE, species_in
from sbmlbound.network.limits import find_limits
from sbmlbound.network.moves import Moves
from sbmlbound.network.question import Problem
from sbmlbound.network.reactions import Network

MAX_COPIES = 4


@lru_cache(maxsize=16)
def gene_states(network: Network) -> tuple[str, ...]:
    """The species that change, but that a conservation law or their own rates hold to a few copies."""
    network = _without_dummies(network)
    start = network.initial
    laws = [
        law
        for law in nonnegative_laws(network)
        if sum(weight * count for weight, count in zip(law, start.values(), strict=True)) <= MAX_COPIES * max(law)
    ]
    moves = Moves(Problem(network, FALSE), laws)
    limits = find_limits(moves)
    reachable = moves.within(limits)

    def switches(name: str) -> bool:
        # A lone species that only decays is scarce, but it is no switch.
        conserved = moves.outright[name][1] is not None
        return any((conserved or step > 0) and moves.sources(r, reachable) for r, step in moves.changing[name])

    return tuple(
        name
        for name, limit in zip(network.ids, limits, strict=True)
        if limit and limit <= MAX_COPIES and switches(name)
    )


def _without_dummies(network: Network) -> Network:
    """A source such as `EmptySet` is consumed but never read. It blocks nothing, so a law that holds it is none."""
    read = frozenset[str]().union(*(species_in(reaction.propensity) for reaction in network.reactions))
    dummies = {name for reaction in network.reactions for name, step in reaction.change if step < 0} - read
    if not dummies:
        return network
    return Network(
        tuple(species for species in network.species if species.id not in dummies),
        tuple(replace(r, change=tuple(p for p in r.change if p[0] not in dummies)) for r in network.reactions),
    )
