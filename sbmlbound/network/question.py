"""What a user asks, and the part of the network on which the answer depends."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal, TypeAlias

from sbmlbound.network.expression import FALSE, ZERO, Expression, species_in
from sbmlbound.network.reactions import Network

Quantity: TypeAlias = Literal["mfpt", "probability", "variance", "quantile"]

# None is no horizon.
Horizon: TypeAlias = Fraction | None


@dataclass(frozen=True)
class Problem:
    """A chain that runs until `target` or `before` holds. Other states are *live*.

    τ is the first time at which `target` holds. It is infinite if that never happens, if `before` holds first or at
    the same moment, or if the chain explodes first.
    """

    network: Network
    target: Expression
    before: Expression = FALSE


@dataclass(frozen=True)
class Question:
    """One interval is asked for each horizon: a distribution function is `probability` at several."""

    network: Network
    quantity: Quantity
    target: Expression
    before: Expression = FALSE
    horizons: tuple[Horizon, ...] = (None,)
    level: Fraction | None = None

    @property
    def problem(self) -> Problem:
        read = species_in(self.target) | species_in(self.before)
        return Problem(relevant_part(self.network, read), self.target, self.before)


def relevant_part(network: Network, observed: frozenset[str]) -> Network:
    """The smallest network in which the observed species behave as they do in the whole.

    A species that no propensity and no condition reads is a dummy: it is dropped, and never blocks a firing.
    """
    reads = [species_in(reaction.propensity) for reaction in network.reactions]
    real = observed.union(*reads)
    changed_by: dict[str, list[int]] = {}
    for index, reaction in enumerate(network.reactions):
        if reaction.propensity != ZERO:
            for name, _ in reaction.change:
                changed_by.setdefault(name, []).append(index)

    kept_species, kept_reactions, pending = set(observed), set(), list(observed)
    while pending:
        for index in changed_by.get(pending.pop(), []):
            if index not in kept_reactions:
                kept_reactions.add(index)
                blockers = {name for name, step in network.reactions[index].change if step < 0 and name in real}
                found = (reads[index] | blockers) - kept_species
                kept_species |= found
                pending.extend(found)

    return Network(
        tuple(species for species in network.species if species.id in kept_species),
        tuple(
            replace(reaction, change=tuple(pair for pair in reaction.change if pair[0] in kept_species))
            for index, reaction in enumerate(network.reactions)
            if index in kept_reactions
        ),
    )
