"""The proof that nothing explodes takes these sums on trust."""

import random

from sbmlbound.kernel.model.expression import ONE
from sbmlbound.kernel.model.network import Network, Reaction, Species
from sbmlbound.kernel.structure.conservation import conservation_laws, falling_sums, nonnegative_laws


def effects(network, sums):
    return [sum(w * step for w, step in zip(each, row, strict=True)) for each in sums for row in network.stoichiometry]


def test_no_reaction_changes_a_law_or_raises_a_falling_sum():
    dice = random.Random(0)
    for _ in range(30):
        changes = [[(name, dice.choice((-2, -1, 1, 2))) for name in sorted(dice.sample("ABCDE", 3))] for _ in range(3)]
        reactions = tuple(Reaction("r", "", tuple(change), ONE) for change in changes)
        network = Network(tuple(Species(name, name, 1) for name in "ABCDE"), reactions)
        assert set(effects(network, conservation_laws(network) + nonnegative_laws(network))) == {0}
        assert all(effect <= 0 for effect in effects(network, falling_sums(network, added=range(5))))
