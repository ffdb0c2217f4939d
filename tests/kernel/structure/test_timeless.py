from fractions import Fraction

from brute import reachable

from sbmlbound.kernel.model.expression import FALSE, number
from sbmlbound.kernel.model.network import Network, Reaction, Species
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.schedule import TIME, Assignment, Phase, Schedule
from sbmlbound.kernel.structure.timeless import timeless


def test_a_network_without_its_schedule_reaches_what_resets_and_timed_rates_do():
    schedule = Schedule((Phase(Fraction(0)), Phase(Fraction(1), reset=(Assignment("X", number(3)),))))
    decay = Reaction("decay", "", (("X", -1),), TIME)
    chain = Problem(timeless(Network((Species("X", "X", 1),), (decay,), schedule)), FALSE)
    assert {counts["X"] for counts in reachable(chain)} == {0, 1, 2, 3}
