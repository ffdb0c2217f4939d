"""Where the work goes, counted in states, steps and guesses."""

import math
import time

import oracle
import pytest

from sbmlbound.answers.outcome import answer
from sbmlbound.bounds.fsp.method import refine
from sbmlbound.bounds.search import Goal, Search
from sbmlbound.kernel.budget import GIB, Budget
from sbmlbound.kernel.certificate.ledger import Ledger
from sbmlbound.runtime.settings import Settings


def pair(rate):
    """Two independent species that settle at `rate`."""
    births, deaths = [({name: 1}, str(rate)) for name in "XY"], [({name: -1}, name) for name in "XY"]
    return oracle.network({"X": 0, "Y": 0}, *births, *deaths)


def test_a_small_bounded_chain_is_listed_whole_at_once():
    chain = oracle.network({"X": 40, "Y": 40}, ({"X": -1}, "X"), ({"Y": -1}, "Y"))
    outcome = answer(oracle.question(chain, "mfpt", "X + Y <= 0"), Settings(method="states", rtol=1e-8))
    lower, upper = outcome.intervals[0]
    assert outcome.status == "converged"
    assert lower <= math.fsum(1 / count for count in range(1, 81)) <= upper
    assert [step.origin.summary for step in outcome.steps if step.origin.method == "states"] == ["1,680 states"]


def test_the_states_for_a_rare_early_time_are_not_followed_to_the_last():
    early, late = 0.01, 4
    question = oracle.question(pair(40), "probability", "X + Y >= 70", horizon=(early, late))
    outcome = answer(question, Settings(method="states", rtol=1e-6))
    assert outcome.status == "converged"
    # The sum is a chain of its own.
    single = oracle.network({"Z": 0}, ({"Z": 1}, "80"), ({"Z": -1}, "Z"))
    assert oracle.holds(outcome.intervals[1], oracle.value(oracle.question(single, "probability", "Z >= 70", late)))
    # It takes 70 births, and those are enough if nothing dies.
    births = math.fsum(math.exp(-0.8) * 0.8**count / math.factorial(count) for count in range(70, 90))
    assert births * math.exp(-70 * early) < outcome.intervals[0].lower <= births
    assert len(outcome.proofs[-1]["horizons"]) == 1


@pytest.mark.parametrize(("measure", "horizon"), [("mean", None), ("probability", 1)])
def test_a_projection_that_cannot_reach_the_target_soon_says_so(measure, horizon):
    quantity = "mfpt" if measure == "mean" else measure
    question = oracle.question(pair(10**6), quantity, "X + Y >= 1264000", horizon=horizon)
    search = Search(Ledger(question, Budget(time.monotonic() + 600, 4 * GIB)), Settings())
    for guess in refine(search, Goal((measure,), question.horizons, 1e-3)):
        if guess > 600:
            break
        assert all(int(step.origin.summary.split()[0].replace(",", "")) <= 100_000 for step in search.ledger.steps)
    assert guess > 600
