"""A reaction network as a Markov chain on molecule counts."""

from dataclasses import dataclass
from functools import cached_property

from sbmlbound.kernel.model.expression import Expression
from sbmlbound.kernel.model.schedule import Schedule


@dataclass(frozen=True, slots=True)
class Species:
    id: str
    name: str
    initial: int


@dataclass(frozen=True, slots=True)
class Reaction:
    """Fires at the rate `propensity`, unless its net change would make a count negative.

    The propensity is not read where the firing is blocked. `change` is sorted by species, and holds no zero.
    """

    id: str
    name: str
    change: tuple[tuple[str, int], ...]
    propensity: Expression


@dataclass(frozen=True)
class Network:
    species: tuple[Species, ...]
    reactions: tuple[Reaction, ...]
    # With one, a propensity may read its signals, and the initial counts are those before its first reset.
    schedule: Schedule | None = None

    @cached_property
    def ids(self) -> tuple[str, ...]:
        return tuple(species.id for species in self.species)

    @property
    def initial(self) -> dict[str, int]:
        return {species.id: species.initial for species in self.species}

    @property
    def start(self) -> dict[str, tuple[int, int | None]]:
        """A box around the counts from which the chain can start. What holds on it holds at time 0."""
        box: dict[str, tuple[int, int | None]] = {each.id: (each.initial, each.initial) for each in self.species}
        if self.schedule is not None:
            box |= {each.species: (0, None) for phase in next(self.schedule.cuts())[1] for each in phase.reset}
            box |= {each.species: (0, None) for event in self.schedule.events for each in event.assignments}
        return box

    @cached_property
    def stoichiometry(self) -> tuple[tuple[int, ...], ...]:
        """One row for each reaction, one column for each species."""
        ids = self.ids
        changes = [dict(reaction.change) for reaction in self.reactions]
        return tuple(tuple(change.get(name, 0) for name in ids) for change in changes)
