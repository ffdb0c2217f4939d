"""What the plain values of a model work out for themselves."""

import itertools
from fractions import Fraction

import pytest

from sbmlbound.kernel.model.expression import ONE, Count, Meter, call
from sbmlbound.kernel.model.network import Network, Reaction, Species
from sbmlbound.kernel.model.ranges import Range, enclosed, on_parts
from sbmlbound.kernel.model.relevance import relevant_part, without_dummies
from sbmlbound.kernel.model.rewards import REWARDS
from sbmlbound.kernel.model.schedule import Assignment, Event, Phase, Schedule

X, START = Count("X"), Phase(Fraction(0))


def test_a_shared_part_is_measured_each_time_it_is_read():
    square = call("mul", X, X)
    assert Meter().measure(call("add", square, square)) == (7, 2)


def test_the_parts_of_a_range_cover_it():
    square = enclosed(call("mul", X, X), (Range("X", Fraction(2), Fraction(5)),))
    ends = [[end.value for end in part.arguments[0].arguments[1:]] for part in on_parts(square, 3)]
    assert ends == [[2, 3], [3, 4], [4, 5]]


@pytest.mark.parametrize(
    ("schedule", "kept"),
    [
        (None, ()),
        (Schedule((Phase(Fraction(0), reset=(Assignment("Z", X),)),)), ("X",)),
        (Schedule((START,), (Event("e", X, (Assignment("Z", ONE),)),)), ("X",)),
    ],
)
def test_a_source_runs_out_if_anything_reads_it(schedule, kept):
    species = (Species("X", "X", 1), Species("Y", "Y", 0), Species("Z", "Z", 0))
    reactions = (Reaction("r", "", (("X", -1), ("Y", 1)), ONE), Reaction("s", "", (("Z", -1),), Count("Z")))
    network = Network(species, reactions, schedule)
    assert relevant_part(network, frozenset("Y")).ids == (*kept, "Y")
    assert without_dummies(network).ids == (*kept, "Y", "Z")


def test_the_rewards_of_a_path_at_time_3_with_a_horizon_of_5():
    rewards = [REWARDS[measure] for measure in ("mean", "second_moment", "probability")]
    assert [reward.running(3) for reward in rewards] == [1, 6, 0]
    assert [reward.greatest(5, 3) for reward in rewards] == [2, 16, 1]


def test_repeated_phases_keep_their_place_in_the_period():
    schedule = Schedule((START, Phase(Fraction(1)), Phase(Fraction(3))), repeat_from=1, period=Fraction(10))
    assert [time for time, _ in itertools.islice(schedule.unrolled(), 6)] == [0, 1, 3, 11, 13, 21]
