"""Each numerical method alone, and all together, against plain enumeration."""

import math
from fractions import Fraction

import oracle
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sbmlbound.answers.outcome import answer
from sbmlbound.bounds.fsp.prover import Prover
from sbmlbound.bounds.fsp.state_set import StateSet
from sbmlbound.bounds.search import Goal, Search
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD
from sbmlbound.kernel.certificate.ledger import Ledger
from sbmlbound.runtime.settings import Settings

MEASURES = ("mean", "second_moment", "probability")


@st.composite
def cases(draw):
    chain = draw(oracle.small_networks())
    return chain, draw(oracle.small_conditions(chain))


@settings(max_examples=40)
@given(cases(), st.sampled_from(["mfpt", "probability", "variance"]), st.sampled_from([None, 0.3, 4]))
def test_the_answer_holds_the_enumerated_value(case, quantity, horizon):
    question = oracle.question(case[0], quantity, case[1], horizon)
    outcome = answer(question, Settings(method="states", rtol=1e-6, time_limit=120))
    assert oracle.holds(outcome.intervals[0], oracle.value(question, cap=40), slack=1e-7)
    assert outcome.status != "wide", outcome.reasons


@settings(max_examples=15)
@given(cases(), st.sampled_from([None, 1]), st.integers(0, 9))
def test_competing_fates(case, horizon, other):
    question = oracle.question(case[0], "probability", case[1], horizon, before=f"X == {other}")
    outcome = answer(question, Settings(method="states", rtol=1e-6, time_limit=120))
    assert oracle.holds(outcome.intervals[0], oracle.value(question, cap=40))
    assert outcome.status == "converged"


def run(attempt):
    try:
        while True:
            next(attempt)
    except StopIteration as stop:
        return stop.value


@pytest.mark.parametrize(
    ("method", "horizons"),
    [
        *((name, (None,)) for name in ("eliminate", "iterate", "factorize")),
        *((name, (Fraction(3), Fraction(40))) for name in ("eliminate", "uniformize", "integrate", "exponentiate")),
    ],
)
@settings(max_examples=8)
@given(case=cases(), top=st.sampled_from([7, 14]))
def test_each_method_holds_the_enumerated_values_on_any_region(method, horizons, case, top):
    """A low top cuts the region short, so that escapes matter."""
    question = oracle.question(case[0], "variance", case[1])
    search = Search(Ledger(question), Settings(rtol=1e-300))
    state_set = StateSet(search)
    state_set.counts = state_set.counts[:, state_set.counts.max(axis=0) <= top][:, :40]
    projection = state_set.projection(banded=True)
    assume(projection.start >= 0)
    prover = Prover(state_set, Goal(MEASURES, horizons, 1e-7), True, {})
    attempts = {
        "uniformize": lambda: prover.uniformize(horizons[-1]),
        "integrate": lambda: prover.integrate(horizons[-1], 0.0),
        "exponentiate": lambda: prover.exponentiate(horizons[-1]),
    }
    result = run(attempts.get(method, lambda: prover.solve(method))())

    assert len(result.estimates) == len(MEASURES) * len(horizons)
    known = {horizon: oracle.measures(question.problem, horizon, cap=40) for horizon in horizons}
    for estimate in result.estimates:
        true = known[estimate.horizon][estimate.measure]
        # The oracle's own solve loses as many digits as the mean has.
        mean = known[estimate.horizon]["mean"]
        assert oracle.holds(estimate.fact, true, slack=1e-8 + (1e-14 * mean if mean < math.inf else 0))
        if (method != "eliminate" or horizons == (None,)) and not projection.has(DEAD):
            assert estimate.upper - estimate.lower <= 1e-4 * max(true, 1) + estimate.escape / 5
