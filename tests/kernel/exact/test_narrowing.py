"""Narrowing, cutting and proofs of emptiness lose no point, on every small box."""

import itertools
import random

import pytest
from brute import points
from oracle import condition, evaluate

from sbmlbound.kernel.exact.constraints import all_of, at_most, constraint_of, narrow
from sbmlbound.kernel.exact.cutting import Cuts
from sbmlbound.kernel.exact.emptiness import _cases, is_empty

LINES = [(0, 0), (0, 1), (0, 6), (2, 2), (2, 3), (3, 3), (3, 7), (1, None)]


def holds(box, counts):
    return all(low <= counts[name] and (high is None or counts[name] <= high) for name, (low, high) in box.items())


@pytest.mark.parametrize(
    "text", ["X + Y >= 5", "2 * X > Y + 3", "X == Y + 1", "X <= 1 or Y >= 5", "X * X < 1", "X * X == 2", "X * Y == 4"]
)
@pytest.mark.parametrize("wanted", [True, False])
def test_a_narrowed_box_lies_within_the_old_one_and_keeps_each_solution(text, wanted):
    formula = condition(text, "XY")
    constraint = constraint_of(formula, wanted)
    for x, y in itertools.product(LINES, LINES[2:4]):
        box = narrow(constraint, ranges := {"X": x, "Y": y})
        solutions = [counts for counts in points(ranges, 6) if evaluate(formula, counts) == wanted]
        if box is None:
            assert not solutions
            continue
        assert all(holds(box, counts) for counts in solutions)
        assert holds(box, corner := {name: low for name, (low, _) in box.items()}) and holds(ranges, corner)
        assert solutions or x[0] != x[1] or y[0] != y[1]


def test_two_halves_hold_each_count_of_their_box_once():
    for low, width in itertools.product((-9, -1, 0, 1, 5), (1, 2, 7, 200)):
        cuts = Cuts({"X": (low, low + width)})
        assert cuts.cut(next(iter(cuts)), ["X"])
        assert [each["X"] for half in cuts for each in points(half)] == list(range(low, low + width + 1))


def test_the_cases_of_a_curved_condition_hold_each_count_once():
    case = all_of([constraint_of(condition("X * X == 2", "X"))])
    for low, high in ((0, 1), (0, 8), (20, 29)):
        counts = [each["X"] for _, half in _cases(case, {"X": (low, high)}) for each in points(half)]
        assert counts == list(range(low, high + 1))


def test_inequalities_that_one_point_meets_exactly_are_not_contradictory():
    dice = random.Random(0)
    for _ in range(60):
        counts = {name: dice.randrange(9) for name in "XYZ"}
        rows = [{name: dice.randint(-3, 3) for name in counts} for _ in range(4)]
        tight = all_of(at_most(row, sum(row[name] * counts[name] for name in row)) for row in rows)
        assert not is_empty(tight, dict.fromkeys(counts, (0, None)))
