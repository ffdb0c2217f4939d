"""From stage to stage and across cuts: the times, and the errors that a tally declares."""

import itertools
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from phases_by_hand import BUDGET, CRUMB, exp, is_within, listing_of, problem_of, steady_jumps

from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE, TARGET
from sbmlbound.kernel.certificate.masses.measure import Masses
from sbmlbound.kernel.certificate.phases import cascade
from sbmlbound.kernel.certificate.phases.draws import Outcomes
from sbmlbound.kernel.certificate.phases.run import Run, Tally, fates_in, phase_at
from sbmlbound.kernel.certificate.phases.stage import COLUMNS, LIVE, Stage
from sbmlbound.kernel.certificate.phases.within import tallies_within
from sbmlbound.kernel.errors import ProofError

BIRTH = problem_of({"X": 0}, [({"X": 1}, "1")])


def started(problem, **tally):
    run = Run.start(problem, 1e-30, BUDGET)
    return replace(run, tally=replace(run.tally, **tally))


def after_a_stage(monkeypatch, run, end, gains=0.0, error=0.0, slack=0.0):
    """The stage is made up."""
    stage = Stage(np.ones(1), np.zeros((3, COLUMNS)) + gains, error, slack, 0.0, np.ones(1), 1.0, np.zeros(0))
    monkeypatch.setattr(Run, "_follow", lambda *_: stage)
    return run.advance(Fraction(end), listing_of(BIRTH, [0]), BUDGET).tally


@pytest.mark.parametrize("power", range(3))
@pytest.mark.parametrize(("error", "slack"), [(0.125, 0.0), (0.0, 0.125), (0.125, 0.125)])
def test_bounds_hold_whatever_the_error_and_the_slack_allow(power, error, slack):
    low, high = Tally(Fraction(2), np.full((3, COLUMNS), 0.5), error, slack).bounds(power, LIVE, DEAD)
    shrink, missed = 1 - Fraction(error), Fraction(slack) * 2**power
    assert low <= shrink - missed / shrink and (1 + missed) / shrink <= high


def test_phases_are_numbered_through_their_repeats():
    schedule = problem_of({"X": 0}, [], [(0, {}), (2, {}), (3, {})], period=5, repeat_from=1).network.schedule
    found = [phase_at(schedule, number) for number in range(7)]
    assert [(time, phase.start) for time, phase in found] == [(0, 0), (2, 2), (3, 3), (7, 2), (8, 3), (12, 2), (13, 3)]


def test_a_delayed_event_is_refused():
    with pytest.raises(ProofError):
        started(problem_of({"X": 0}, [], events=[("X >= 1", {"X": 0}, {"delay": 1})]))


def test_an_initial_count_that_is_no_float_is_refused():
    """As a float, it would meet the target."""
    problem = problem_of({"X": 2**53 + 1}, [], until=f"X <= {2**53}")
    with pytest.raises(ProofError):
        started(problem)
    with pytest.raises(ProofError):
        Masses.initial(problem.network)


@pytest.mark.parametrize("end", [-1, 0, 2, 3])
def test_a_stage_goes_forward_and_stops_short_of_the_schedules_end(end):
    problem = problem_of({"X": 0}, [], end=2)
    with pytest.raises(ProofError, match="within one phase"):
        started(problem).advance(Fraction(end), listing_of(problem, [0]), BUDGET)


def test_a_stage_adds_its_error_and_its_slack_to_those_before(monkeypatch):
    tally = after_a_stage(monkeypatch, started(BIRTH, error=0.125, slack=0.125), 1, error=0.0625, slack=CRUMB / 8)
    assert tally.error >= 0.125 + 0.0625
    assert Fraction(tally.slack) >= Fraction(1, 8) + Fraction(CRUMB) / 8


def test_the_integrals_own_up_to_the_rounding_of_a_length_and_of_their_sum(monkeypatch):
    length, totals = 1 + Fraction(CRUMB), np.zeros((3, COLUMNS))
    totals[2] = CRUMB
    tally = after_a_stage(monkeypatch, started(BIRTH, totals=totals, error=0.0), length, gains=1.0)
    assert is_within(tally.totals[2, LIVE], Fraction(CRUMB) + length**2, tally.error)


def test_mass_that_is_no_longer_listed_escapes_with_the_error_of_its_sum(monkeypatch):
    run = replace(started(BIRTH), counts=np.ones((1, 101), np.int64), mass=np.array([1.0] + [CRUMB] * 100))
    tally = after_a_stage(monkeypatch, run, 1)
    assert is_within(tally.totals[0, ESCAPE], 1 + 100 * Fraction(CRUMB), tally.error)


def test_a_cut_adds_the_error_of_its_draws():
    run = started(problem_of({"X": 0}, [], [(0, {"X": "1/3"})]))
    assert all(is_within(mass, Fraction(n, 3), run.tally.error) for mass, n in zip(run.mass, (2, 1), strict=True))


def test_a_cut_adds_an_error_that_a_draw_declares(monkeypatch):
    monkeypatch.setattr(cascade, "drawn", lambda *_: Outcomes(np.array([5]), np.ones(1), 0.125))
    run = started(problem_of({"X": 0}, [], [(0, {"X": ("drawn", "poisson", "1")})]))
    assert is_within(run.mass[0], Fraction(7, 8), run.tally.error)


@pytest.mark.parametrize("slack", [0.0, 0.125])
def test_a_cut_adds_what_underflows_to_the_slack(slack):
    problem = problem_of({"X": 0}, [], [(0, {}), (1, {"X": "1 / 10^50"})])
    run = replace(started(problem, time=Fraction(1), slack=slack), mass=np.array([1e-300])).cut(BUDGET)
    assert run.mass.tolist()[1:] == [0.0]
    assert Fraction(run.tally.slack) >= Fraction(slack) + Fraction(1e-300) / 10**50


def test_tallies_within_a_stage_and_at_its_end_hold_each_exit_and_its_integrals():
    # A quarter each of the mass decays to the target, is stuck, has an undefined rate, and is not listed.
    rate = "(2 - X) / X"
    problem = problem_of({"X": 0}, [({"X": 8}, rate)], until="X == 9")
    before = replace(started(problem, time=Fraction(1)), counts=np.array([[0, 1, 2, 3]]), mass=np.full(4, 0.25))
    after = before.advance(Fraction(3), listing_of(problem, [0, 1, 2]), BUDGET)
    (within,) = tallies_within(before, after, [Fraction(3, 2)])
    for tally, power in itertools.product((within, after.tally), range(3)):
        time, left = tally.time, exp(1 - tally.time)
        whole, live = (1, time - 1, time**2 - 1)[power], (left, 1 - left, 4 - 2 * (time + 1) * left)[power]
        for column, true in {LIVE: live, TARGET: whole - live, DEAD: whole, ESCAPE: 2 * whole}.items():
            low, high = tally.bounds(power, column)
            assert low <= Fraction(true) / 4 <= high < low + Fraction(1, 10**9)


@pytest.mark.parametrize("error", [0.0, 0.125])
def test_a_cut_keeps_the_error_before_it_and_adds_that_of_its_sum(error):
    run = started(problem_of({"X": 0}, [], [(0, {}), (1, {})]), time=Fraction(1), error=error)
    tally = replace(run, counts=np.arange(9, 110)[None], mass=np.array([1.0] + [CRUMB] * 100)).cut(BUDGET).tally
    assert is_within(tally.totals[0, TARGET], (1 + 100 * Fraction(CRUMB)) / (1 - Fraction(error)), tally.error)


def test_each_dose_is_given_once():
    problem = problem_of({"X": 0}, [], [(time, {"X": "X + 1"}) for time in (0, 1, 1, 2, 9)])
    run, listing = started(problem), listing_of(problem, range(9))
    for end, doses in ((1, 3), (2, 4), (3, 4)):
        run = run.advance(Fraction(end), listing, BUDGET)
        assert run.counts[0, run.mass > 0].tolist() == [doses]


def test_a_state_is_dead_just_if_no_jumps_lead_from_it_to_the_target_or_an_escape():
    jumps = steady_jumps([0, 1, 2, 3, 4, 5], [1, 0, 3, TARGET, DEAD, ESCAPE], [1.0] * 6)
    assert fates_in(jumps, np.zeros(6, bool), is_last=True)[:6].tolist() == [DEAD, DEAD, 2, 3, DEAD, 5]


def test_a_tally_within_a_stage_allows_for_the_steps_that_are_left_out():
    problem = problem_of({"X": 0}, [({"X": 9}, "20")])
    before = Run.start(problem, 1e-3, BUDGET)
    after, time = before.advance(Fraction(1), listing_of(problem, [0]), BUDGET), Fraction(99, 100)
    (within,) = tallies_within(before, after, [time])
    low, high = within.bounds(0, TARGET)
    assert low <= 1 - exp(-20 * time) <= high


def test_a_tally_very_early_in_a_long_stage_allows_for_underflow():
    rate, time = Fraction(1, 10**40), Fraction(1, 10**42)
    problem = problem_of({"X": 0}, [({"X": 1}, "1 / 10^40")], until="X >= 2")
    before = Run.start(problem, 0.0, BUDGET)
    (within,) = tallies_within(before, before.advance(1 / rate, listing_of(problem, [0, 1]), BUDGET), [time])
    # So early, two firings have nearly the chance (rate t)² / 2.
    assert within.bounds(2, TARGET)[1] >= rate**2 * time**4 / 5


def test_a_tally_within_a_stage_keeps_the_error_before_it():
    before = started(BIRTH, error=0.125)
    after = before.advance(Fraction(2), listing_of(BIRTH, [0]), BUDGET)
    (within,) = tallies_within(before, after, [Fraction(1)])
    assert within.bounds(0, LIVE)[0] <= exp(-1) * Fraction(7, 8)
