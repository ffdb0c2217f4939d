import pytest
from sbml_text import has_note, sbml

import sbmlbound as sb


def mover(start, **options):
    return sb.load(sbml({"A": start, "B": 0}, [("A => B", "1")]), **options)


def exactly(bound):
    assert bound.lower == bound.upper
    return bound.lower


@pytest.mark.parametrize("until", ["B >= 5", "B >= 5 and A >= 0"])
def test_a_store_runs_out_whatever_is_asked(until):
    assert exactly(sb.probability(mover(3), until=until)) == 0
    assert has_note(mover(3), "store", "A")


@pytest.mark.parametrize("method", ["states", "sdp"])
def test_a_store_lasts_until_then(method):
    assert 3 in sb.mfpt(mover(3), until="B >= 3", method=method)


@pytest.mark.parametrize("model", [mover(0), mover(1), mover(1, scale=50), mover(3, hold="A")])
def test_a_dummy_never_runs_out(model):
    assert 60 / model.scale in sb.mfpt(model, until="B >= 60")


def test_a_count_that_is_set_makes_a_store():
    assert exactly(sb.probability(mover(0, set={"A": 4}), until="B >= 5")) == 0


def test_no_question_makes_a_dummy_block():
    with pytest.raises(sb.ConditionError, match=r"'A', which is a dummy.*\n.*min\(A, 1\)"):
        sb.probability(mover(1), until="B >= 5 and A >= 0")
    assert 1 in sb.mfpt(mover(1), until="A == 0")


def test_a_queue_is_not_served_when_it_is_empty():
    model = sb.load(sbml({"X": 0}, [("=> X", "1"), ("X =>", "1")]))
    assert 1 + 2 + 3 in sb.mfpt(model, until="X >= 3")
    assert not has_note(model, "dummy")


def test_a_knock_out_makes_no_dummy():
    model = sb.load(sbml({"A": 1, "B": 0}, [("A => B", "1"), ("A =>", "A")]), without="r2")
    assert exactly(sb.probability(model, until="B >= 2")) == 0


@pytest.mark.parametrize(("start", "chance"), [(0, 0), (1, 0), (2, 0), (3, 1)])
def test_a_store_stays_one_whatever_is_set(start, chance):
    assert exactly(sb.probability(mover(3, set={"A": start}), until="B >= 3")) == chance
