"""What a user asks, and the part of the network on which the answer depends."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal, TypeAlias

from sbmlbound.kernel.model.expression import FALSE, ZERO, Expression, species_in
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.rewards import Measure

Quantity: TypeAlias = Literal["mfpt", "probability", "variance", "quantile"]

# The measures from which each quantity follows.
MEASURES: Mapping[Quantity, tuple[Measure, ...]] = {
    "mfpt": ("mean",),
    "probability": ("probability",),
    "variance": ("mean", "second_moment"),
    "quantile": ("probability",),
}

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
    def measures(self) -> tuple[Measure, ...]:
        return MEASURES[self.quantity]

    @property
    def problem(self) -> Problem:
        read = species_in(self.target) | species_in(self.before)
        return Problem(relevant_part(self.network, read), self.target, self.before)


def without_dummies(network: Network, observed: frozenset[str] = frozenset()) -> Network:
    """A source such as `EmptySet` is consumed but never read. It never runs out, so its count means nothing."""
    read = observed.union(*(species_in(reaction.propensity) for reaction in network.reactions))
    dummies = {name for reaction in network.reactions for name, step in reaction.change if step < 0} - read
    return relevant_part(network, frozenset(network.ids) - dummies)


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
