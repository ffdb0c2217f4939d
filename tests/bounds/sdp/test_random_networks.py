import oracle
from hypothesis import given, settings
from hypothesis import strategies as st

from sbmlbound.answers.outcome import answer
from sbmlbound.kernel.certificate.document import Certificate
from sbmlbound.runtime.settings import Settings


@st.composite
def questions(draw):
    chain = draw(oracle.small_networks())
    quantity = draw(st.sampled_from(["mfpt", "probability", "variance"]))
    before = draw(st.sampled_from([None, "X <= 1", "X >= 9"])) if quantity == "probability" else None
    horizon = draw(st.sampled_from([None, 0.5, 3]))
    return oracle.question(chain, quantity, draw(oracle.small_conditions(chain)), horizon, before)


@settings(max_examples=40)
@given(questions(), st.integers(1, 3))
def test_one_relaxation_holds_the_enumerated_value(asked, order):
    outcome = answer(asked, Settings(order=order))
    assert oracle.holds(outcome.intervals[0], oracle.value(asked, cap=45), slack=1e-7)
    stored = Certificate(asked, outcome.intervals, outcome.proofs).to_json()
    assert Certificate.from_json(stored).check() == outcome.intervals


@settings(max_examples=12)
@given(questions())
def test_both_methods_hold_the_enumerated_value(asked):
    true = oracle.value(asked, cap=45)
    for method in ("sdp", "states"):
        [interval] = answer(asked, Settings(method=method, rtol=0.1, time_limit=4)).intervals
        assert oracle.holds(interval, true, slack=1e-7)
