"""Gene states, found from the network's structure and never from names."""

from functools import lru_cache

from sbmlbound.kernel.exact.forms import dot
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.relevance import without_dummies
from sbmlbound.kernel.structure.conservation import nonnegative_laws
from sbmlbound.kernel.structure.limits import find_limits
from sbmlbound.kernel.structure.moves import Moves
from sbmlbound.kernel.structure.timeless import timeless

MAX_COPIES = 4


@lru_cache(maxsize=16)
def gene_states(network: Network) -> tuple[str, ...]:
    """The species that change, but that a conservation law or their own rates hold to a few copies."""
    # What only events change is a mode of the experiment.
    reacting = {name for reaction in network.reactions for name, _ in reaction.change}
    network = without_dummies(timeless(network))
    start = network.initial
    laws = [law for law in nonnegative_laws(network) if dot(law, start.values()) <= MAX_COPIES * max(law)]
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
        if name in reacting and limit and limit <= MAX_COPIES and switches(name)
    )
