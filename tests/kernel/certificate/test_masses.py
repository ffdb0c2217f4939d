"""Hand-made proofs that follow a distribution. Any states, stages and pieces give true bounds."""

import itertools
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import oracle
import pytest
import timed_oracle
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from timed_oracle import formula, scheduled

from sbmlbound.bounds.walk import as_walk
from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.encoding import expectation_to_json
from sbmlbound.kernel.certificate.fsp.floats.rounding import PrecisionError
from sbmlbound.kernel.certificate.ledger import Ledger
from sbmlbound.kernel.certificate.masses.measure import Masses
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem, Question
from sbmlbound.kernel.model.rewards import Expectation

KINDS = ("final", "arrived", "accumulated")
DECAY = oracle.network({"X": 1}, ({"X": -1}, "X"))
BIRTHS = oracle.network({"X": 0}, ({"X": 1}, "1"))
X = Expectation(formula("X"), "final")


def proof(expectations, stages, horizons=("2",), negligible=1e-20, measures=()):
    listed = [
        [str(end), None if counts is None else as_walk(np.array(counts)), *(pieces or [None])]
        for end, counts, *pieces in stages
    ]
    asked = {"measures": list(measures), "expectations": list(map(expectation_to_json, expectations))}
    last = {"leg": "follow", "negligible": negligible, "stages": listed}
    return {"kind": "masses", **asked, "horizons": list(horizons), "moment": None, "start": None, "last": last}


def facts(problem, *arguments, **options):
    return {(f.measure, f.horizon): f for f in Checker(problem).check(proof(*arguments, **options)).facts}


def holds(fact, true):
    return fact.lower - 1e-9 <= true <= fact.upper + 1e-9


@settings(max_examples=8)
@given(timed_oracle.small_schedules(), st.data(), st.sampled_from([1e-20, 1e-3]))
def test_any_states_and_any_stages_give_true_bounds_under_a_schedule(chain, data, negligible):
    problem, text = Problem(chain, formula("X >= 6 or Y >= 4")), "min(X, 9) - 2 * min(Y, 5)"
    grid = np.array(list(itertools.product(range(9), range(6)))).T
    cuts = {time for time, _ in itertools.islice(chain.schedule.cuts(), 1, 9) if time < 2}
    ends = sorted(cuts | {Fraction(n, 4) for n in {2, 4, 8} | data.draw(st.sets(st.integers(1, 8)))})
    kept = st.sampled_from([54, 54, 54, 45, 0])
    stages = [(end, grid[:, data.draw(st.permutations(range(54)))[: data.draw(kept)]]) for end in ends]
    final, arrived, waited = (Expectation(formula(f), kind) for f, kind in zip((text, text, "1"), KINDS, strict=True))
    try:
        found = facts(problem, [final, arrived, waited], stages, negligible=negligible)
    except PrecisionError:
        return
    masses, passage = timed_oracle.distribution(problem, 2), timed_oracle.measures(problem, 2)
    terms = [(oracle.evaluate(final.formula, at) * mass, oracle.evaluate(problem.target, at)) for at, mass in masses]
    assert holds(found[final, 2], sum(term for term, _ in terms))
    assert holds(found[arrived, 2], sum(term for term, is_there in terms if is_there))
    assert holds(found[waited, 2], passage["mean"])
    assert holds(found["probability", 2], passage["probability"])


@settings(max_examples=30)
@given(st.lists(st.sampled_from(["0.3", "1", "7"]), min_size=3, max_size=3), st.booleans(), st.data())
def test_constant_rates_agree_with_the_matrix_exponential(rates, stops, data):
    a, b, c = rates
    chain = oracle.network(
        {"X": 5, "Y": 0}, ({"X": -2, "Y": 1}, f"{a} * X * (X - 1)"), ({"X": 2, "Y": -1}, f"{b} * Y"), ({"X": -1}, c)
    )
    problem, f = Problem(chain, formula("X + Y <= 1") if stops else FALSE), formula("X^2 - 7 * Y")
    states = [{"X": x, "Y": y} for x in range(6) for y in range(3) if x + 2 * y <= 5]
    there, matrix = np.array([bool(oracle.evaluate(problem.target, at)) for at in states]), np.zeros((13, 13))
    values = np.array([float(oracle.evaluate(f, at)) for at in states])
    for (row, at), reaction in itertools.product(enumerate(states), chain.reactions):
        after = {name: count + dict(reaction.change).get(name, 0) for name, count in at.items()}
        if after in states and not there[row]:
            matrix[row, [states.index(after), row]] += float(oracle.evaluate(reaction.propensity, at)) * np.array(
                [1, -1]
            )
    matrix[:12, 12] = values * ~there
    end = expm(2 * matrix)[states.index(chain.initial)]

    listed = data.draw(st.sampled_from([states, states, states[1:], states[4:]]))
    negligible = data.draw(st.sampled_from([1e-20, 1e-3]))
    stages = [("1/3", [[at[name] for at in listed] for name in "XY"]), (2, None)]
    found = facts(problem, [Expectation(f, kind) for kind in KINDS], stages, negligible=negligible)
    for kind, true in zip(KINDS, (end[:12] @ values, end[:12] @ (values * there), end[12]), strict=True):
        assert holds(fact := found[Expectation(f, kind), 2], true)
        assert fact.upper - fact.lower < 1e-7 or listed != states or negligible > 1e-20


def test_an_unbounded_formula_has_no_upper_bound_without_a_moment_bound():
    fact = facts(Problem(BIRTHS, FALSE), [X], [(2, [range(60)])])[X, 2]
    assert 2 - 1e-9 < fact.lower <= 2
    assert fact.upper == math.inf


def test_a_formula_that_is_undefined_where_there_is_mass_has_no_bound():
    inverse = Expectation(formula("1 / X"), "final")
    fact = facts(Problem(DECAY, FALSE), [inverse], [(2, [[0, 1]])])[inverse, 2]
    assert (fact.lower, fact.upper) == (-math.inf, math.inf)


def test_a_horizon_at_which_no_stage_ends_gets_only_the_range_of_the_formula():
    fact = facts(Problem(DECAY, FALSE), [X], [(1, [[0, 1]]), (3, None)])[X, 2]
    assert fact.lower == 0 and 1 <= fact.upper < 1.01


def piece(share, *coefficients):
    return {"duration": share, "support": np.array([0, 1], np.int32), "limbs": np.array([coefficients], float)}


@pytest.mark.parametrize("terms", [2, 3, 5, 12])
def test_the_width_of_pieces_covers_what_they_miss(terms):
    def fitted(start):
        nodes = np.cos(np.linspace(0, np.pi, 40))
        alive = np.exp(-(start + (nodes + 1) / 2) / 8)
        return piece(0.5, *np.polynomial.chebyshev.chebfit(nodes, np.array([1 - alive, alive]).T, terms - 1))

    gathered, pieces, time = replace(X, kind="accumulated"), [fitted(0), fitted(1)], Fraction(1, 4)
    found = facts(Problem(DECAY, FALSE), [X, gathered], [(time, [[0, 1]], pieces)], ["1/4"])
    assert found[X, time].lower <= math.exp(-1 / 4) <= found[X, time].upper
    assert found[gathered, time].lower <= 1 - math.exp(-1 / 4) <= found[gathered, time].upper
    assert found[X, time].upper - found[X, time].lower < 1e-11 or terms < 12

    pieces = [{**each, "support": np.zeros(1, np.int32), "limbs": each["limbs"][:, :, 1:]} for each in pieces]
    measures = {"probability": 1 - math.exp(-1 / 4), "mean": 1 - math.exp(-1 / 4)}
    measures["second_moment"] = 2 - 2.5 * math.exp(-1 / 4)
    found = facts(Problem(DECAY, formula("X == 0")), [], [(time, [[1]], pieces)], ["1/4"], measures=measures)
    for measure, true in measures.items():
        assert found[measure, time].lower <= true <= found[measure, time].upper
        assert found[measure, time].upper - found[measure, time].lower < 1e-11 or terms < 12


DOSED = scheduled({"X": 0}, [({"X": 1}, "k")], [(0, {"k": "t"}), (1, {"X": "X + 2"})])


@pytest.mark.parametrize(
    ("problem", "stages", "options"),
    [
        (Problem(DECAY, FALSE), [(2, None)], {}),
        (Problem(DECAY, FALSE), [(2, [[0, 1]]), (1, None)], {}),
        (Problem(DECAY, FALSE), [(2, [[-1, 1]])], {}),
        (Problem(DECAY, FALSE), [(2, [[0, 1]])], {"negligible": 0.5}),
        (Problem(DECAY, FALSE), [(2, [[0, 1]])], {"horizons": [None]}),
        (Problem(DECAY, FALSE), [(2, [[0, 1]], [piece(1.0, [1, 0])])], {}),
        (Problem(DECAY, FALSE), [("1/99", [[0, 1]], [piece(0.5, [0, 1])])], {}),
        (Problem(DECAY, FALSE, before=formula("X == 0")), [(2, [[0, 1]])], {}),
        (Problem(DECAY, FALSE, after=formula("X == 0")), [(2, [[0, 1]])], {}),
        (Problem(DECAY, FALSE, resting=DECAY), [(2, [[0, 1]])], {}),
        (Problem(DOSED, FALSE), [(2, [[0, 1]])], {}),
        (Problem(DOSED, FALSE), [("1/99", [[0, 1]], [piece(1.0, [1, 0])])], {}),
    ],
)
def test_a_tampered_proof_is_rejected(problem, stages, options):
    with pytest.raises(ProofError):
        facts(problem, [X], stages, **options)


@pytest.mark.parametrize("weight", [1.0, 0.5])
def test_the_search_cannot_change_what_the_check_has_followed(weight):
    ledger = Ledger(Question(DECAY, "expect", FALSE, horizons=(Fraction(2),), formulas=(X.formula,)))
    stored, start = proof([X], [(1, [[0, 1]]), (2, None)]), replace(Masses.initial(DECAY), weights=np.array([weight]))
    guide = ledger.loans.guide(start, stored)
    for stage in stored["last"]["stages"]:
        lent = guide.attempt(*stage)
        for array in (lent.mass, lent.counts, lent.tally.totals, lent.detail.jumps.weights, start.weights):
            array[...] = 0
        guide.keep()
    [fact] = ledger.examine(stored).facts
    assert math.exp(-2) - 1e-9 < fact.lower <= math.exp(-2) <= fact.upper < math.exp(-2) + 1e-9
