"""A schedule's stages stand for all of it, or it is refused."""

import math
from fractions import Fraction

import pytest
from oracle import evaluate, network
from sdp_by_hand import problem
from timed_oracle import formula, scheduled

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.sdp.stages import MAX_CUTS, MAX_ROUNDINGS, stages_for, stages_of
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.rewards import Expectation

BIRTHS = network({"X": 0}, ({"X": 1}, "1"))


def setting(value):
    return scheduled({"X": 0, "Y": 0}, [], [(0, {}), (1, {"X": value})])


@pytest.mark.parametrize("value", ["X / 3", "X / 2 + 1 / 5", "X / 4 + Y / 3 + 2 / 7", "5 / 2", "X + 2 * Y"])
def test_each_state_has_a_rounding_to_whole_neighbours_that_keeps_the_mean(value):
    stage = stages_of(setting(value), Fraction(2), Budget())[-1]
    roundings = list(stage.roundings())
    for counts in ({"X": x, "Y": y} for x in range(5) for y in range(4)):
        exact = stage.reset["X"].at(counts)
        laws = [{reset["X"].at(counts): chance for chance, reset in outcomes} for outcomes in roundings]
        [law] = (law for law in laws if set(law) == {math.floor(exact), math.ceil(exact)})
        assert (sum(law.values()), sum(count * chance for count, chance in law.items())) == (1, exact)


def test_a_poisson_draw_is_births_from_the_rest_of_the_value():
    _, draw, _ = stages_of(setting(("Y + 2 + drawn", "poisson", 3)), Fraction(2), Budget())
    assert (draw.reset["X"].at({"X": 9, "Y": 5}), draw.reactions[0][0].change) == (7, (("X", 1),))


def test_a_geometric_draw_is_a_yule_process_with_its_mean():
    """Births at the rate b (1 + X) lead from 0 to a mean of exp(b) - 1."""
    _, draw, _ = stages_of(setting(("drawn", "geometric", 3)), Fraction(2), Budget())
    [(birth, _)] = draw.reactions
    for count in (0, 4):
        assert math.expm1(evaluate(birth.propensity, {"X": count}) / (1 + count)) == pytest.approx(3)


def test_a_reset_at_the_horizon_takes_place():
    assert stages_of(setting(5), Fraction(1), Budget())[-1].reset["X"].at({}) == 5


@pytest.mark.parametrize(
    ("chain", "horizon", "message"),
    [
        (setting(f"X / {MAX_ROUNDINGS + 1}"), 2, "fractional parts"),
        (setting("Y * Y"), 2, "cannot take the value"),
        (setting(("Y", "poisson", 3)), 2, "cannot take the value"),
        (scheduled({"X": 0}, [], end=1), 1, "part of the schedule that is known"),
        (scheduled({"X": 0}, [], end=1), 2, "part of the schedule that is known"),
        (scheduled({"X": 0}, [], [(0, {"X": "X + 1"})], period=1), MAX_CUTS + 5, "changes of the schedule"),
        (scheduled({"X": 0}, [({"X": 1}, "k")], [(0, {"k": "exp(-t)"})]), None, "never stop changing"),
    ],
)
def test_no_part_of_a_schedule_is_dropped(chain, horizon, message):
    with pytest.raises(ProofError, match=message):
        stages_of(chain, horizon and Fraction(horizon), Budget())


def test_a_late_clock_does_not_put_off_a_schedule():
    with pytest.raises(ProofError, match="no late clock"):
        stages_for(problem(setting(1), "X >= 2", after="X >= 1"), "mean", Fraction(2), Budget())


@pytest.mark.parametrize("parts", [{"until": "X >= 2"}, {"after": "X >= 2"}, {"resting": BIRTHS}])
def test_a_steady_state_ignores_no_condition_and_no_start(parts):
    with pytest.raises(ProofError, match="only from the model's own start"):
        stages_for(problem(BIRTHS, **parts), Expectation(formula("X"), "final"), None, Budget())
