import brute
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbmlbound.kernel.exact.constraints import constraint_of, narrow
from sbmlbound.kernel.exact.emptiness import is_empty

EVERYWHERE = {"X": (0, None), "Y": (0, None)}


def constraint(text):
    return constraint_of(oracle.condition(text, "XY"))


@settings(max_examples=250)
@given(brute.conditions(), brute.conditions(), st.booleans(), brute.boxes())
def test_no_point_that_meets_a_condition_is_lost(first, second, wanted, ranges):
    condition = oracle.condition(f"({first}) and ({second})", "XY")
    box = narrow(constraint_of(condition, wanted), ranges)
    meeting = [counts for counts in brute.points(ranges) if bool(oracle.evaluate(condition, counts)) == wanted]
    assert not (meeting and is_empty(constraint_of(condition, wanted), ranges))
    for counts in meeting:
        assert all(low <= counts[name] and (high is None or counts[name] <= high) for name, (low, high) in box.items())


@pytest.mark.parametrize(
    ("text", "x", "y"),
    [
        ("X + 2*Y < 30", (0, 29), (0, 14)),
        ("X != 0 and X^2 < 150", (1, 12), (0, None)),
        ("X - Y >= 2.5", (3, None), (0, None)),
        ("X == 3 or X == 7", (3, 7), (0, None)),
    ],
)
def test_narrowing_is_tight(text, x, y):
    assert narrow(constraint(text), EVERYWHERE) == {"X": x, "Y": y}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("X + Y <= 10^9 and X + 2*Y > 2 * 10^9", True),
        ("X - Y >= 1 and Y - X >= 0", True),
        ("2*X - 2*Y == 1", True),
        ("X + Y <= 20 and X * Y > 100", True),
        ("X + Y <= 20 and X * Y >= 100", False),
    ],
)
def test_emptiness(text, expected):
    assert is_empty(constraint(text), EVERYWHERE) is expected
