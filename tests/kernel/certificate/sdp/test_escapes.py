"""What a path is worth beyond the caps."""

import math
from fractions import Fraction
from types import SimpleNamespace

import pytest
from flint import ctx
from oracle import network
from sdp_by_hand import problem
from timed_oracle import formula, scheduled

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.sdp.beyond import check_continuation, stopping_ranges, underpaid
from sbmlbound.kernel.certificate.sdp.growth import surcharges
from sbmlbound.kernel.certificate.sdp.inequalities import LOWER, UPPER
from sbmlbound.kernel.certificate.sdp.stages import stages_of
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.rewards import Expectation
from sbmlbound.kernel.structure.claims import InvariantSet

UNLIMITED = InvariantSet((), (None,))
BIRTH, DEATH = ({"X": 1}, "1"), ({"X": -1}, "X")
AREA = Expectation(formula(1), "accumulated")


@pytest.mark.parametrize(
    ("reactions", "changes", "message"),
    [
        ([BIRTH], {"scale": "-1"}, "no positive scale or margin"),
        ([BIRTH], {"margin": "-1"}, "no positive scale or margin"),
        ([DEATH], {"margin": "0"}, "no positive scale or margin"),
        ([DEATH], {"margin": "5"}, "not proved to fall"),
        ([BIRTH], {"weights": ["-1"]}, "does not hold 'X' back"),
        ([BIRTH], {}, "not proved to fall"),
        ([DEATH, ({"X": 1}, "1 - X")], {}, "not proved to be defined and not negative"),
    ],
)
def test_a_continuation_must_be_positive_and_truly_fall(reactions, changes, message):
    data = {"weights": ["1"], "power": 1, "scale": "1", "margin": "1"} | changes
    with pytest.raises(ProofError, match=message):
        check_continuation(problem(network({"X": 0}, *reactions)), UNLIMITED, [3], data, Polynomial(), Budget())


def test_a_path_may_stop_a_whole_burst_past_a_limit():
    asked = problem(network({"X": 0}, BIRTH, ({"X": 3}, "1")), "X >= 6")
    assert stopping_ranges(asked, InvariantSet((), (5,))) == {"X": (0, 8)}


@pytest.mark.parametrize("sign", [LOWER, UPPER])
def test_with_no_fare_all_of_a_horizon_that_is_no_float_is_owed(sign):
    moments = SimpleNamespace(price=lambda _, __, mass: (-mass, mass))
    assert Fraction(1, 3) <= underpaid(moments, AREA, Fraction(1, 3), sign, Fraction(0)) < 0.334


def test_both_signs_of_a_formula_must_have_a_price():
    moments = SimpleNamespace(price=lambda _, __, mass: (-math.inf, mass))
    with pytest.raises(ProofError, match="nothing bounds the formula"):
        underpaid(moments, AREA, Fraction(1), UPPER, Fraction(0))


def charges(reaction, phases, c, d):
    chain, rates = scheduled({"X": 0}, [reaction], phases), [[Fraction(c), Fraction(d)]] * len(phases)
    stages = stages_of(chain, None, Budget())
    return surcharges(problem(chain), UNLIMITED, stages, Polynomial.linear({"X": 1}), rates, Budget())


def test_an_early_escape_pays_for_the_wait_the_births_and_the_resets():
    found = charges(BIRTH, [(0, {}), (2, {"X": "X + 4"}), (5, {"X": "2 * X + 1"})], 0, 1)
    for x in (0, 7):
        waits, means = (5, 3, 0), (2 * (x + 2 + 4 + 3) + 1, 2 * (x + 3) + 1, x)
        assert [x + charge.at({"X": x}) for charge in found] == [a + b for a, b in zip(waits, means, strict=True)]


def test_exponential_growth_is_paid_in_full_with_coarse_balls(monkeypatch):
    monkeypatch.setattr(ctx, "prec", 10)
    first, _ = charges(({"X": 1}, "X"), [(0, {}), (1, {})], 1, 0)
    assert 1 + 100 * math.e <= 100 + first.at({"X": 100}) < 280


def test_a_fall_is_not_counted_on_since_an_escape_may_come_at_the_end_of_its_stage():
    with pytest.raises(ProofError, match="grow slowly enough"):
        charges(DEATH, [(0, {}), (1, {})], -1, 0)


def test_a_fall_whose_rate_reads_time_does_not_offset_growth():
    """The deaths match the births only at the end of the first phase."""
    chain = scheduled({"X": 0}, [({"X": 1}, "X"), ({"X": -1}, "k * X")], [(0, {"k": "t"}), (1, {"k": 2})])
    stages, size = stages_of(chain, None, Budget()), Polynomial.linear({"X": 1}, 5)
    assert surcharges(problem(chain), UNLIMITED, stages, size, [[Fraction(1), Fraction(0)]], Budget())
    with pytest.raises(ProofError, match="grow slowly enough"):
        surcharges(problem(chain), UNLIMITED, stages, size, [[Fraction(1, 4), Fraction(0)]], Budget())
