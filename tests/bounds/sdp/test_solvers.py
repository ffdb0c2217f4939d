from dataclasses import replace

import numpy as np
import pytest
from oracle import holds, network, question, value

from sbmlbound.answers.outcome import answer
from sbmlbound.bounds.sdp import refinement
from sbmlbound.bounds.sdp.solver import conic, interior
from sbmlbound.runtime.settings import Settings

ASKED = question(network({"X": 0}, ({"X": 1}, "3"), ({"X": -1}, "0.1 * X")), "mfpt", "X >= 25")


@pytest.fixture
def monkeypatch(monkeypatch):
    """A fresh worker would not see a patch, so tasks run here."""
    monkeypatch.setattr(refinement, "as_completed", lambda tasks, *_: enumerate(task() for task in tasks))
    return monkeypatch


def test_mosek_without_a_licence_gives_way_to_clarabel():
    pytest.importorskip("mosek")
    if conic.refusal("mosek") is None:
        pytest.skip("a licence is installed")
    outcome = answer(ASKED, Settings(order=3, solver="mosek"))
    assert outcome.origin.solver == "clarabel"
    assert any("licence" in note for note in outcome.notes)
    assert holds(outcome.intervals[0], value(ASKED))


def test_clarabel_steps_in_when_the_builtin_solver_fails(monkeypatch, needs_clarabel):
    monkeypatch.setattr(interior, "solve", lambda *_: None)
    outcome = answer(ASKED, Settings(order=4))
    assert outcome.origin.solver in ("clarabel", "mosek")
    assert outcome.intervals[0].meets(0.05)
    assert holds(outcome.intervals[0], value(ASKED))


def test_a_failed_solver_gives_a_wide_interval_and_a_reason(monkeypatch):
    monkeypatch.setattr(interior, "solve", lambda *_: None)
    outcome = answer(ASKED, Settings(order=3, solver="builtin"))
    assert (outcome.status, outcome.intervals) == ("wide", ((0, np.inf),))
    assert any("gave no solution" in reason for reason in outcome.reasons)


@pytest.mark.parametrize("factor", [0.9, 0.999, 1.001, 1.1])
def test_a_solver_that_lies_only_widens_the_interval(monkeypatch, factor):
    honest, solve = answer(ASKED, Settings(order=5)).intervals[0], interior.solve

    def lying(*arguments):
        solution = solve(*arguments)
        return replace(solution, unknowns=solution.unknowns * factor)

    monkeypatch.setattr(interior, "solve", lying)
    [interval] = answer(ASKED, Settings(order=5, solver="builtin")).intervals
    assert holds(interval, value(ASKED))
    assert interval.upper - interval.lower > honest.upper - honest.lower


def test_a_solver_that_stops_early_still_gives_a_bound(monkeypatch):
    solve = interior.solve
    monkeypatch.setattr(interior, "solve", lambda program, _, budget: solve(program, 0.5, budget))
    outcome = answer(ASKED, Settings(order=5))
    assert outcome.status == "wide"
    assert outcome.intervals[0].lower > 0
    assert holds(outcome.intervals[0], value(ASKED))
