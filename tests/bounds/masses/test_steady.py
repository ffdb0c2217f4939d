"""Steady states, arrivals, and starts at rest or late, by listing states."""

import copy
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import poisson

import sbmlbound as sb
from sbmlbound.answers.outcome import answer
from sbmlbound.bounds.masses.steady import ending, settling, solver
from sbmlbound.bounds.walk import as_walk
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.conclusion import conclude
from sbmlbound.kernel.certificate.fsp.chain.projection import read_counts
from sbmlbound.kernel.certificate.ledger import Ledger
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Question
from sbmlbound.runtime.settings import Settings

OPTIONS = {"method": "states", "no_estimate": True, "rtol": 1e-6, "time_limit": 600}
POISSON = oracle.network({"X": 0}, ({"X": 1}, "5"), ({"X": -1}, "X"))
# With the chance 1/4, X settles at a mean of 10, and otherwise at 20.
FORK = oracle.network(
    {"A": 1, "B": 0, "X": 0},
    ({"A": -1, "B": 1}, "A"),
    ({"A": -1}, "3 * A"),
    ({"X": 1}, "20 - 10 * B"),
    ({"X": -1}, "X"),
)


def formula(text):
    names = dict.fromkeys("BPRXYZ", 0)
    if set(text) & set("<=>"):
        return oracle.condition(text, names)
    return oracle.network(names, ({}, text)).reactions[0].propensity


def limit(chain, *texts):
    return Question(chain, "expect", FALSE, formulas=tuple(map(formula, texts)))


def solved(question, **options):
    return answer(question, Settings(**OPTIONS | options))


def checked(question, proof):
    return conclude(question, Ledger(question).examine(proof).facts)


def model(species, reactions):
    return f"substanceOnly species {species}; {reactions}"


def is_proved(result, true):
    return result.status == "converged" and oracle.holds(result, true, 1e-10)


def all_proved(outcome, *values):
    pairs = zip(outcome.intervals, values, strict=True)
    return outcome.status == "converged" and all(oracle.holds(interval, true, 1e-10) for interval, true in pairs)


def prefer(monkeypatch, algebra):
    monkeypatch.setattr(solver.Solver, "options", lambda self, projection: [(0.01, algebra)])


@pytest.mark.parametrize("algebra", ["eliminate", "iterate", "factorize"])
def test_a_poisson_law_and_its_far_tail(algebra, monkeypatch):
    prefer(monkeypatch, algebra)
    outcome = solved(limit(POISSON, "X", "X^2", "3 - X", "X >= 38"))
    assert all_proved(replace(outcome, intervals=outcome.intervals[:2]), 5, 30)
    assert outcome.intervals[2].lower <= -2 <= outcome.intervals[2].upper
    assert outcome.intervals[3].lower <= poisson.sf(37, 5) <= outcome.intervals[3].upper < 1e-20


def test_the_moments_of_the_telegraph_model():
    on, off, made = 0.3, 0.7, 20
    reactions = [({"G": 1}, f"{on} * (1 - G)"), ({"G": -1}, f"{off} * G"), ({"P": 1}, f"{made} * G"), ({"P": -1}, "P")]
    mean = made * on / (on + off)
    pairs = mean * made * (on + 1) / (on + off + 1)
    assert all_proved(solved(limit(oracle.network({"G": 0, "P": 0}, *reactions), "P", "P * (P - 1)")), mean, pairs)


def test_a_bistable_chain_against_detailed_balance():
    def up(x):
        return Fraction(3, 200) * x * (x - 1) + 200

    def down(x):
        return Fraction(1, 60_000) * x * (x - 1) * (x - 2) + Fraction(7, 2) * x

    weights = np.cumprod([1.0] + [float(up(x) / down(x + 1)) for x in range(1500)])
    reactions = ({"X": 1}, "0.015 * X * (X - 1) + 200"), ({"X": -1}, "X * (X - 1) * (X - 2) / 60000 + 3.5 * X")
    outcome = solved(limit(oracle.network({"X": 0}, *reactions), "X", "X < 250"))
    assert all_proved(outcome, weights @ np.arange(1501) / weights.sum(), weights[:250].sum() / weights.sum())


def test_two_endless_closed_classes_count_by_their_chances():
    outcome = solved(limit(FORK, "X", "B"))
    assert all_proved(outcome, 17.5, 0.25)
    assert any("depends on the initial counts" in note for note in outcome.notes)


def test_endlessly_many_absorbing_states():
    # The total progeny of a branching process is 1 or 2 with the chances q and p q².
    chain = oracle.network({"X": 1, "R": 0}, ({"X": 1}, "X"), ({"X": -1, "R": 1}, "2 * X"))
    assert all_proved(solved(limit(chain, "R == 1", "R == 2")), 2 / 3, 4 / 27)


def test_extinction_is_certain_however_rare():
    chain = oracle.network({"X": 100}, ({"X": 1}, "2 * X"), ({"X": -1}, "X + X^2 / 4000"))
    assert solved(limit(chain, "X", "X == 0")).intervals == ((0, 0), (1, 1))


def test_bursts_that_pass_the_lowest_caps():
    chain = oracle.network({"X": 3}, ({"X": 3}, "0.5 / (1 + X^2 / 9)"), ({"X": -1}, "2 * X"), ({"X": -2}, "X^2 / 10"))
    dense = Dense(chain)
    assert all_proved(
        solved(limit(chain, "X")), dense.limit(dense.start, dense.matrices[0]) @ dense.values(formula("X"))
    )


def test_states_that_cannot_be_reached_are_no_closed_class():
    # X never dies out, and follows a Poisson law without its 0. Z stays odd.
    reactions = [({"X": 1}, "2 * X"), ({"X": -1}, "X * (X - 1)"), ({"Y": 1}, "X"), ({"Y": -1}, "Y")]
    assert all_proved(solved(limit(oracle.network({"X": 1, "Y": 0}, *reactions), "Y")), 2 / (1 - math.exp(-2)))
    pairs = oracle.network({"Z": 1}, ({"Z": 2}, "4"), ({"Z": -2}, "Z * (Z - 1)"))
    assert all_proved(solved(limit(pairs, "Z")), 2 / math.tanh(2))


@pytest.mark.parametrize(
    ("reactions", "of"),
    [
        ([({"X": 1}, "1")], "X"),
        # The mean stays 3 for ever, though every path dies out.
        ([({"X": 1}, "X"), ({"X": -1}, "X")], "X"),
        # The law falls as X⁻³.
        ([({"X": 1}, "X + 1"), ({"X": -1}, "X + 3")], "X^2"),
    ],
)
def test_no_steady_state_or_an_infinite_moment_gets_no_bound(reactions, of):
    outcome = solved(limit(oracle.network({"X": 3}, *reactions), of))
    assert outcome.intervals[0].upper == math.inf
    assert any("no steady state" in reason for reason in outcome.reasons)


@pytest.fixture
def basin(monkeypatch):
    for module in (ending, settling):
        monkeypatch.setattr(module, "LARGE_CORE", 10)
    monkeypatch.setattr(ending, "LARGE_MULTIPLE", 0)
    monkeypatch.setattr(ending, "BASIN_SECONDS", 60.0)
    monkeypatch.setattr(settling.Settling, "_simulated", lambda self, start: np.array([[10], [12]]))
    reactions = [({"X": 1}, "12"), ({"X": -1}, "X"), ({"Y": 1}, "X"), ({"Y": -1}, "Y")]
    return solved(question := limit(oracle.network({"X": 0, "Y": 0}, *reactions), "X * Y")), question


def test_a_basin_spares_the_core_and_is_checked(basin):
    outcome, question = basin
    assert all_proved(outcome, 12 * 12 + 6)
    for key, value in [
        ("caps", [13, 13]),
        ("centre", [30, 12]),
        ("scale", "1/10000000000"),
        ("forms", [[1, 0], [0, 0]]),
    ]:
        proof = copy.deepcopy(outcome.proofs[-1])
        proof["last"]["ending"]["basin"][key] = value
        with pytest.raises(ProofError, match="basin"):
            checked(question, proof)


def test_events_that_end_repeat_or_follow_the_counts():
    dose = model("X = 0", "k = 2; => X; k; X => ; X; at time > 3: k = 7, X = X + 20")
    assert is_proved(sb.expect(dose, of="X", at="steady", **OPTIONS), 7)
    division = model("X = 0", "=> X; 1; at X >= 10: X = 5")
    assert is_proved(sb.expect(division, of="X", at="steady", **OPTIONS), 7)
    assert is_proved(sb.mfpt(division, after="X >= 9", until="X == 6", **OPTIONS), 2)
    assert is_proved(sb.mfpt(division, start="steady", until="X == 9", **OPTIONS), 2)
    rhythm = sb.expect(model("X = 0", "=> X; 2 + sin(time); X => ; X"), of="X", at="steady", **OPTIONS)
    assert rhythm.upper == math.inf
    assert "no steady state" in str(rhythm)


def birth_and_death(births, size=60):
    matrix = np.diag(np.full(size - 1, float(births)), 1) + np.diag(np.arange(1.0, size), -1)
    return matrix - np.diag(matrix.sum(axis=1))


def test_a_start_at_rest_before_a_dose():
    dose, rest = model("X = 0", "k = 1; => X; k; X => ; X; at time > 1: k = 8"), poisson.pmf(np.arange(6), 1)
    early, late = (birth_and_death(births)[:6, :6] for births in (1, 8))
    # E τ and E τ² / 2 are the integrals of the live mass against 1 and t.
    first, second, live = np.linalg.inv(-early), np.linalg.inv(-late), rest @ expm(early)
    mean = ((rest - live) @ first + live @ second).sum()
    square = 2 * ((rest - live) @ first @ first - live @ first + live @ second + live @ second @ second).sum()
    assert is_proved(sb.mfpt(dose, start="steady", until="X >= 6", **OPTIONS), mean)
    assert is_proved(sb.variance(dose, start="steady", until="X >= 6", **OPTIONS), square - mean**2)


@pytest.mark.parametrize("basal", [0, 2])
def test_the_length_of_a_pulse(basal):
    pulse = model("X = 0", f"k = 9; => X; k; X => ; X; at time > 1: k = {basal}")

    # The states below 7 before the clock starts, and those above 2 after. The last column gathers the time.
    def generator(births):
        plain, both = birth_and_death(births), np.zeros((65, 65))
        both[:7, :7], both[7:64, 7:64], both[6, 11], both[7:64, 64] = plain[:7, :7], plain[3:, 3:], births, 1
        return both

    masses = expm(generator(9))[0]
    mean = masses[64] + (masses[:64] @ np.linalg.inv(-generator(basal)[:64, :64]))[7:].sum() if basal else None
    started = 1.0
    if not basal:
        mean = masses[64] + (masses[7:64] @ np.linalg.inv(-generator(0)[7:64, 7:64])).sum()
        started = 1 - masses[:7].sum()
    assert is_proved(sb.mfpt(pulse, after="X >= 7", until="X <= 2", **OPTIONS), mean / started)


@pytest.mark.parametrize("options", [{"after": "X < 0"}, {"after": "X == 0", "start": "steady"}])
def test_a_first_condition_that_never_holds(options):
    with pytest.raises(sb.SbmlboundError, match="never holds"):
        sb.mfpt(model("X = 1", "=> 2 X; 5; 2 X => ; X * (X - 1)"), until="X > 5", **options, **OPTIONS)


def test_paths_that_never_arrive_gather_for_ever():
    decay, asked = (
        model("X = 4, Y = 0", "X => ; X; X => Y; X"),
        {"until": "Y >= 9", "at": "arrival", "accumulated": True},
    )
    assert is_proved(sb.expect(decay, of="X", **asked, **OPTIONS), 2)
    assert sb.expect(decay, of="Y", **asked, **OPTIONS).upper == math.inf


class Dense:
    """Every state that either chain can reach, where a firing past the cap does not happen."""

    def __init__(self, *chains, cap=40):
        self.states, moves = [chains[0].initial], []
        index = {tuple(self.states[0].values()): 0}
        for source, counts in enumerate(self.states):
            for number, chain in enumerate(chains):
                for reaction in chain.reactions:
                    after = {name: count + dict(reaction.change).get(name, 0) for name, count in counts.items()}
                    if 0 <= min(after.values()) <= max(after.values()) <= cap and (
                        rate := float(oracle.evaluate(reaction.propensity, counts))
                    ):
                        if index.setdefault(key := tuple(after.values()), len(index)) == len(self.states):
                            self.states.append(after)
                        moves.append((number, source, index[key], rate))
        self.matrices = np.zeros((len(chains), len(index), len(index)))
        for number, source, end, rate in moves:
            self.matrices[number, source, [end, source]] += rate, -rate
        self.start = np.eye(len(index))[0]

    def values(self, expression):
        return np.array([float(oracle.evaluate(expression, counts)) for counts in self.states])

    def limit(self, start, matrix):
        step = np.eye(len(matrix)) + matrix / (1 + 2 * np.abs(matrix).max())
        for _ in range(70):
            step = step @ step
            step /= step.sum(axis=1, keepdims=True)
        return start @ step

    def stopped(self, start, condition):
        """The mass that arrives in each state, and the first three powers of (−Q)⁻¹ where paths still can."""
        stops, matrix = self.values(condition) > 0, self.matrices[-1]
        own = oracle._reaching(matrix, stops) & ~stops
        times, green = [start * own], np.zeros_like(matrix)
        green[np.ix_(own, own)] = np.linalg.inv(-matrix[np.ix_(own, own)])
        for _ in range(3):
            times.append(times[-1] @ green)
        return (start + times[1] @ matrix) * stops, times, matrix @ stops


@st.composite
def finite_networks(draw):
    """Molecules change their kind or vanish, so there may be many closed classes."""
    names, reactions = "XYZ", []
    for _ in range(draw(st.integers(2, 5))):
        source, end = draw(st.permutations([*names, None]).filter(lambda order: order[0]))[:2]
        rate = f"{draw(st.sampled_from(['0.2', '1', '3']))} * {source} * {draw(st.sampled_from([*names, '1', '1']))}"
        reactions.append(({source: -1} | ({end: 1} if end else {}), rate))
    return oracle.network({name: draw(st.integers(int(name == "X"), 3)) for name in names}, *reactions)


FIRSTS, TARGETS = ["X >= 2", "X <= 1", "X == 4"], ["X <= 0", "X >= 4", "X == 1", "X <= 1 or X >= 5"]
NETWORKS = st.one_of(finite_networks(), oracle.small_networks())


def thinned(question, proof, drop):
    states = proof["last"]["states"]
    counts = read_counts(states, len(question.problem.network.ids), Budget())
    fewer = {**states, **as_walk(np.delete(counts, drop % counts.shape[1], axis=1))}
    return {**proof, "last": {**proof["last"], "states": fewer, "witnesses": {}}}


@settings(max_examples=12)
@given(NETWORKS, st.integers(0, 12))
def test_limits_agree_with_dense_algebra_whatever_is_listed(chain, drop):
    question, dense = limit(chain, "X^2", "X <= 1"), Dense(chain)
    true = [dense.limit(dense.start, dense.matrices[0]) @ dense.values(each) for each in question.formulas]
    outcome = solved(question, atol=1e-12)
    assert all(oracle.holds(*pair) for pair in zip(outcome.intervals, true, strict=True))
    assert outcome.status == "converged"
    for proof in (proof for proof in outcome.proofs if proof["kind"] == "masses"):
        try:
            intervals = checked(question, thinned(question, proof, drop))
        except ProofError:
            continue
        assert all(oracle.holds(*pair) for pair in zip(intervals, true, strict=True))


@settings(max_examples=30)
@given(NETWORKS, st.data())
def test_passages_from_any_start_agree_with_dense_algebra(chain, data):
    first, target = (oracle.condition(data.draw(st.sampled_from(texts)), chain.ids) for texts in (FIRSTS, TARGETS))
    is_late, rests = data.draw(st.sampled_from([(True, False), (False, True), (True, True)]))
    resting = replace(chain, reactions=chain.reactions[data.draw(st.integers(0, 1)) :])
    dense = Dense(resting, chain)
    start = dense.limit(dense.start, dense.matrices[0]) if rests else dense.start
    start = dense.stopped(start, first)[0] if is_late else start
    if start.sum() < 1e-4:
        return
    arrivals, times, rates = dense.stopped(start / start.sum(), target)
    if (chance := arrivals.sum()) < 1e-4:
        return
    mean, square, counts = times[2] @ rates / chance, 2 * times[3] @ rates / chance, dense.values(formula("X"))
    is_sure = chance > 1 - 1e-9
    cases = [
        ({"quantity": "probability"}, chance),
        ({"quantity": "mfpt"}, mean if is_sure else math.inf),
        ({"quantity": "variance", "conditional": True}, square - mean**2),
        ({"formulas": (formula("X"),), "conditional": True}, arrivals @ counts / chance),
        *[({"formulas": (formula("X"),), "accumulated": True}, times[1] @ counts)] * bool(is_sure),
    ]
    parts, true = data.draw(st.sampled_from(cases))
    question = Question(chain, "expect", target, after=first if is_late else None, resting=resting if rests else None)
    outcome = solved(replace(question, **parts), atol=1e-9, rtol=1e-4)
    assert oracle.holds(outcome.intervals[0], true, 1e-7)
    assert outcome.status != "wide"


def _set(*path, to):
    def tamper(proof):
        for key in path[:-1]:
            proof = proof[key]
        proof[path[-1]] = to(proof[path[-1]]) if callable(to) else to

    return tamper


def walk(*states):
    return as_walk(np.array(states, dtype=np.int64).T)


@pytest.mark.parametrize(
    ("tamper", "reason"),
    [
        (_set("anchors", to=walk([3], [5])), "one anchor"),
        (_set("anchors", to=walk([10**6])), "anchor|within reach|rounding"),
        (_set("ending", "drift", "caps", to=[2]), "not proved to fall"),
        (_set("ending", "region", "floors", to=[1]), "floor"),
        (_set("ending", "region", "congruences", to=[[[1], 2]]), "remainder"),
        (_set("ending", "region", "envelope", "limits", to=[50]), "limit"),
        (_set("ending", "states", to=lambda states: states | walk([5], [6])), "not listed"),
        (_set("witnesses", "cycle", "scale", to=lambda scale: -scale), "does not fall"),
    ],
)
def test_a_tampered_limit_is_rejected(tamper, reason, monkeypatch):
    prefer(monkeypatch, "factorize")
    [proof] = copy.deepcopy(solved(question := limit(POISSON, "X > 3")).proofs)
    tamper(proof["last"])
    with pytest.raises(ProofError, match=reason):
        checked(question, proof)


def test_a_wrong_vector_or_a_missing_bound_only_widens(monkeypatch):
    prefer(monkeypatch, "factorize")
    [proof] = solved(question := limit(POISSON, "X > 3")).proofs
    for tamper in (_set("witnesses", "cycle", "times", to=lambda times: times * 1.001), _set("ending", to=None)):
        tamper((own := copy.deepcopy(proof))["last"])
        [interval] = checked(question, own)
        assert oracle.holds(interval, poisson.sf(3, 5))
        assert not interval.meets(1e-4)


def test_one_class_cannot_stand_for_two():
    [proof] = solved(question := limit(FORK, "B > 0 and X > 3")).proofs
    anchors, last = read_counts(proof["last"]["anchors"], 3, Budget()), proof["last"]
    claims = [
        {"anchors": as_walk(anchors[:, :1]), "ending": last["returns"][0][1], "returns": []},
        {"anchors": walk([0, 1, 9], [0, 1, 10]), "returns": []},
        {"anchors": walk([1, 0, 0], [0, 1, 10]), "returns": []},
    ]
    for claim in claims:
        with pytest.raises(ProofError):
            checked(question, {**proof, "last": {**last, **claim, "witnesses": {}}})


def test_limits_that_hold_only_from_the_plain_start_are_rejected():
    # From rest, Y may be high. From the model's own start it would stay 0.
    reactions = [({"X": 1}, "1 / (1 + Y)"), ({"X": -1}, "X"), ({"Y": -1}, "Y")]
    chain, resting = (oracle.network({"X": 0, "Y": 0}, *reactions, *more) for more in ([], [({"Y": 1}, "2")]))
    question = Question(chain, "mfpt", oracle.condition("X >= 2", chain.ids), resting=resting)
    [proof] = copy.deepcopy(solved(question).proofs)
    proof["last"]["ending"]["region"]["envelope"]["limits"] = [None, 0]
    with pytest.raises(ProofError, match="limit"):
        checked(question, proof)


def test_a_chain_in_which_every_reaction_makes_something():
    """From the top corner of any box of states, every firing leads out of it."""
    laws = "B => A; 3 * B; A => B; A; 2 A => B; A * (A - 1); B => 2 A; 0.5 * B"
    text, states = model("A = 4, B = 0", laws), [(a, b) for a in range(25) for b in range(25 - a)]
    index, generator = {state: i for i, state in enumerate(states)}, np.zeros((len(states), len(states)))
    for (a, b), i in index.items():
        for new, rate in [
            ((a + 1, b - 1), 3 * b),
            ((a - 1, b + 1), a),
            ((a - 2, b + 1), a * (a - 1)),
            ((a + 2, b - 1), b / 2),
        ]:
            if new in index:
                generator[i, [index[new], i]] += rate, -rate
    others = [i for state, i in index.items() if state not in ((0, 0), (0, 1))]
    inverse = np.linalg.inv(-generator[np.ix_(others, others)])
    cycle = generator[index[0, 1], others] @ inverse
    mean = cycle @ [states[i][0] for i in others] / (1 + cycle.sum())
    assert is_proved(sb.expect(text, of="A", at="steady", **OPTIONS), mean)
    wait = inverse[others.index(index[4, 0])].sum()
    assert is_proved(sb.mfpt(text, until="A == 0 and B == 1", **OPTIONS), wait)


def test_a_single_class_that_loses_its_proof_is_found_again_from_the_start(monkeypatch):
    cycle = settling.Settling._cycle

    def forgetful(self, *arguments, **options):
        cycles = yield from cycle(self, *arguments, **options)
        if self._is_single:
            self._classes[0].found = None
        return cycles

    monkeypatch.setattr(settling.Settling, "_cycle", forgetful)
    bound = sb.expect("=> X; 5\nX => ; X\nX = 0", of="X == 0", at="steady", **OPTIONS)
    assert bound.status == "converged" and bound.lower <= math.exp(-5) <= bound.upper
