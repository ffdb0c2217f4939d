"""The window after each tick, state by state, against the same ticks on a dictionary."""

import math
from collections import Counter
from fractions import Fraction
from functools import cache

import numpy as np
import oracle
import pytest

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.window import run as runs
from sbmlbound.kernel.certificate.fsp.window import tick
from sbmlbound.kernel.certificate.fsp.window.census import Census
from sbmlbound.kernel.certificate.fsp.window.frame import Frame
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem

pytestmark = pytest.mark.usefixtures("interpreter")
BUDGET = Budget(cores=1)
SUMS = [tick.TIME, tick.DELAYED, tick.ARRIVALS, tick.LOSSES, tick.JUMPING, tick.GIVEN_UP]


def problem_of(initial, *reactions, until=None, before=None):
    conditions = (FALSE if text is None else oracle.condition(text, initial) for text in (until, before))
    return Problem(oracle.network(initial, *reactions), *conditions)


def by_hand(problem, ticks):
    """For each tick, p / c at the live states, and the sums."""
    network = problem.network

    @cache
    def look_at(state):
        """The sum that takes its mass, or else its jumps."""
        counts, jumps = dict(zip(network.ids, state, strict=True)), []
        try:
            for condition, fate in ((problem.before, tick.LOSSES), (problem.target, tick.ARRIVALS)):
                if oracle.evaluate(condition, counts):
                    return fate
        except ZeroDivisionError:
            return None
        for reaction, change in zip(network.reactions, network.stoichiometry, strict=True):
            if min(after := tuple(map(sum, zip(state, change, strict=True)))) >= 0:
                try:
                    rate = float(oracle.evaluate(reaction.propensity, counts))
                except ZeroDivisionError:
                    rate = -1
                if rate < 0:
                    return tick.GIVEN_UP
                jumps += [(after, rate)] * (rate > 0)
        return jumps or tick.LOSSES

    masses = {tuple(network.initial.values()): 1.0}
    for clock, threshold, instant in ticks:
        waits, sums, following = {}, Counter(), Counter()
        for state, mass in masses.items():
            if mass <= threshold:
                continue
            if not isinstance(jumps := look_at(state), list):
                sums[jumps] += mass
                continue
            total, usual = sum(rate for _, rate in jumps), 1e100 if instant else clock
            own = total if total > clock else usual
            waits[state] = wait = mass / own
            sums.update({tick.TIME: wait, tick.DELAYED: (own - usual) * wait, tick.JUMPING: total * wait})
            for after, rate in [(state, own - total), *jumps]:
                following[after] += rate * wait
        yield waits, [sums[which] for which in SUMS]
        masses = following


def held(run, direction):
    found, pivot = {}, run.frame.pivot
    for record in run.window.records[run.window.slots].tolist():
        row = record[-len(direction) :]
        for place in range(record[tick.FIRST], record[tick.END]):
            if wait := run.window.data[record[tick.DATA] + place]:
                state = (0 if axis == pivot else count for axis, count in enumerate(row))
                found[tuple(count + place * step for count, step in zip(state, direction, strict=True))] = wait
    return found


def agree(found, true):
    return found.keys() == true.keys() and all(math.isclose(found[key], true[key], rel_tol=1e-9) for key in true)


GENE = (
    {"M": 3, "P": 41},
    ({"M": 1}, "3.1"),
    ({"M": -1}, "0.9 * M"),
    ({"P": 3}, "40 * M / (1 + P)"),
    ({"P": -2}, "0.002 * P * (P - 1)"),
    ({"M": -1, "P": -5}, "0.01 * M * P"),
)
BINDING = (
    {"A": 70, "B": 9, "C": 50, "E": 2},
    ({"A": -1, "B": -1, "C": 1}, "0.002 * A * B * E"),
    ({"A": 1, "B": 1, "C": -1}, "C / 31"),
    ({"B": 2}, "(1 + E) / (1 + B)"),
    ({"E": -1}, "0.7"),
)
STOPS = (
    {"X": 0, "Y": 1, "Z": 5},
    ({"X": 1}, "1.3 * Y"),
    ({"Y": -1}, "0.7"),
    ({"Z": 1}, "Y * (6.5 - Z) / (3 - X)"),
    ({"Z": -1}, "Y * (Z - 3.5)"),
)
ENDS = {"until": "X + Z == 8", "before": "1 / (Z + X - 4) > 2 or X * Z == 12"}
MIXED = [(14.3, 1e-4, False)] * 3 + [(3.3, 1e-3, False), (13.9, 1e-3, True)] + [(13.1, 2e-3, False)] * 2


def travel(x_step, y_step, x=1000, y=1000):
    """All mass moves at each tick, until it has outrun several boxes of tables."""
    return problem_of({"X": x, "Y": y}, ({"X": x_step, "Y": y_step}, "(1 + X / 7) * (2 + Y / 3)"))


CASES = {
    "rows of proteins": (problem_of(*GENE, until="P >= 50"), [0, 1], [0, 1], MIXED),
    "slanted rows": (problem_of(*GENE, until="P >= 50", before="M == 0"), [0, 1], [1, 1], MIXED[:5]),
    "conservation": (problem_of(*BINDING, until="A <= 67"), [3, 2, 1, 0], [1, 1, -1, 0], [(6.1, 2e-3, False)] * 6),
    "stops along rows": (problem_of(*STOPS, **ENDS), [0, 1, 2], [0, 0, 1], [(4.9, 1e-9, False)] * 6),
    "stops across rows": (problem_of(*STOPS, **ENDS), [2, 1, 0], [1, 0, 0], [(4.9, 1e-9, False)] * 6),
    "unusable rates alone": (problem_of(*STOPS), [0, 1, 2], [0, 0, 1], [(4.9, 1e-9, False)] * 5),
    "far rows": (
        problem_of({"X": 2**49, "Y": 0, "Z": 0}, ({"X": 1}, "1"), ({"Y": 1000}, "2"), ({"Z": 1}, "1 + Z")),
        [0, 1, 2],
        [0, 0, 1],
        [(9.7, 1e-9, False)] * 3,
    ),
    "long jumps": (
        problem_of({"X": 200, "Y": 0}, ({"X": 45}, "X / 99"), ({"X": -37}, "X / 70"), ({"Y": 1}, "1 + Y")),
        [1, 0],
        [1, 0],
        [(9.7, 1e-3, False)] * 4,
    ),
    **{
        f"travel by {steps} from {start}": (travel(*steps, *start), [0, 1], [0, 1], [(0.1, 1e-9, False)] * ticks)
        for steps, start, ticks in [
            ((1, 1), (0, 2), 45),
            ((-1, -1), (1000, 1001), 45),
            ((3, 29), (2**49, 2**49), 16),
            ((-3, -29), (1000, 1000), 16),
        ]
    },
}


@pytest.mark.parametrize("stretches", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_each_tick_moves_drops_and_counts_the_mass_of_each_state(name, stretches, monkeypatch):
    if stretches:
        monkeypatch.setattr(runs, "SHARED_SIZE", 0)
        monkeypatch.setattr(runs, "STRETCH_SIZE", 40)
    problem, axes, direction, ticks = CASES[name]
    run = runs.Run(Frame(problem, axes, direction), BUDGET)
    for (clock, threshold, instant), (waits, sums) in zip(ticks, by_hand(problem, ticks), strict=True):
        run._buffers[1].data[:] = 7.0  # a tick may count on nothing that an earlier one left there
        run.advance(1, clock, threshold, instant, BUDGET)
        assert agree(held(run, direction), waits)
        assert np.allclose(run.sums[-1][SUMS], sums, rtol=1e-9, atol=0)
        assert len(waits) <= run.size <= 400 * max(1, len(waits))


@pytest.mark.parametrize("room", [4, 8, 12, 16])
def test_a_tick_asks_for_more_room_rather_than_write_past_its_own(room):
    problem, axes, direction, ticks = CASES["rows of proteins"]
    run = runs.Run(Frame(problem, axes, direction), BUDGET)
    for stage, (waits, _) in zip(ticks[:2], by_hand(problem, ticks), strict=False):
        run._room = 8, room
        run._buffers[1] = run._allocate(1, BUDGET)
        run.advance(1, *stage, BUDGET)
        assert agree(held(run, direction), waits)


@pytest.mark.parametrize(
    ("name", "species"),
    [("conservation", "AB"), ("conservation", "CE"), ("slanted rows", "M"), ("travel by (1, 1) from (0, 2)", "XY")],
)
def test_a_census_is_the_weighted_sum_of_the_windows(name, species):
    problem, axes, direction, ticks = CASES[name]
    run, read = runs.Run(Frame(problem, axes, direction), BUDGET), [*map(problem.network.ids.index, species)]
    census, true, terms = Census(run, frozenset(species)), Counter(), Counter()
    for factor, (stage, (waits, _)) in enumerate(zip(ticks, by_hand(problem, ticks), strict=True), 2):
        run.advance(1, *stage, BUDGET)
        census.add(float(factor), BUDGET)
        for state, wait in waits.items():
            true[key := tuple(state[axis] for axis in read)] += factor * wait
            terms[key] += 1
    found, (counts, weights) = Counter(), census.result()
    for key, weight in zip(counts[read].T.tolist(), weights, strict=True):
        found[tuple(key)] += weight
    assert agree(found, true) and census.additions >= max(terms.values())


# Floating point loses all of the small terms, and over 20 roundings' worth of each difference.
ROUNDED = {"many small terms": ["1", *[f"1 / {2**53}"] * 60], "cancellation": ["max(X, 100.3) - max(X, 99)"]}


def rounded(name):
    problem = problem_of({"X": 0}, *(({"X": 1}, rate) for rate in ROUNDED[name]))
    total = sum(oracle.evaluate(reaction.propensity, {"X": 0}) for reaction in problem.network.reactions)
    return runs.Run(Frame(problem, [0], [1]), BUDGET), total


@pytest.mark.parametrize("name", ROUNDED)
def test_a_state_gets_a_clock_no_slower_than_its_true_rate(name):
    run, rate = rounded(name)
    run.advance(1, 0.5, 1e-9, False, BUDGET)
    assert Fraction(held(run, [1])[0,]) * rate <= 1


@pytest.mark.parametrize("name", ROUNDED)
def test_the_error_of_a_run_covers_roundings_that_add_up(name):
    run, rate = rounded(name)
    run.advance(7, 2.0, 1e-9, False, BUDGET)
    ratio = (rate / 2) ** 6 / 2 / Fraction(held(run, [1])[6,])
    assert 100 * 2.0**-53 < abs(ratio - 1) <= run.error
