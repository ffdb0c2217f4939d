"""Where one firing leads, against each state of a box."""

import itertools

import pytest
from brute import jumps, points, problem

from sbmlbound.kernel.structure.moves import Moves


@pytest.mark.parametrize("step", [-3, -1, 1, 3])
def test_each_firing_lands_in_the_image_and_each_exit_is_noticed(step):
    chain = problem("X >= 50", {"X": 0}, ({"X": step}, "1"))
    moves, [reaction] = Moves(chain), chain.network.reactions
    for low, high in itertools.combinations_with_replacement(range(7), 2):
        box = {"X": (low, high)}
        landings = [after["X"] for counts in points(box) for _, after in jumps(chain, counts)]
        assert moves.image(reaction, box) == ({"X": (min(landings), max(landings))} if landings else None)
        assert moves.crosses(reaction, "X", box) == any(not low <= count <= high for count in landings)


@pytest.mark.parametrize("step", [-3, 3])
def test_a_long_jump_may_leave_from_well_inside_a_box(step):
    """It fires only from 8, and lands just outside."""
    chain = problem("X >= 50", {"X": 8}, ({"X": step}, "max(0, 1 - abs(X - 8))"))
    assert Moves(chain).crosses(chain.network.reactions[0], "X", {"X": (6, 10)})
