"""For each value in a box, the ranged network is the one that `set` gives. Otherwise it is refused."""

import itertools
from collections import Counter
from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import evaluate
from sbml_text import concentration, reaction, sbml, species

import sbmlbound as sb
from sbmlbound.importer import ranges
from sbmlbound.importer.ranges import read_ranged
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Question
from sbmlbound.runtime.settings import Settings


def read(text, box, **options):
    return read_ranged(text, Settings.of(options), box)


@pytest.fixture
def unguarded(monkeypatch):
    """The reading itself must be right, without the comparison at a few points."""
    monkeypatch.setattr(ranges, "_sample_points", lambda box: ())


def rates(network, state):
    total = Counter()
    for each in network.reactions:
        if all(state[name] + step >= 0 for name, step in each.change):
            total[each.change] += float(evaluate(each.propensity, state))
    return {jump: rate for jump, rate in total.items() if rate}


def assert_agrees(model, text, values, **options):
    own = sb.load(text, set=values, **options).network
    whole = model.named(Question(model.enclosed.network, "mfpt", FALSE)).network
    assert whole.initial.items() <= own.initial.items()
    for counts in itertools.product((0, 1, 2, 7), repeat=len(whole.ids)):
        state = dict(zip(whole.ids, counts, strict=True))
        assert rates(whole, state | values) == pytest.approx(rates(own, own.initial | state)), values


DECAY = ("X =>", "X")
WAYS_IN = {
    "rule": (sbml({"X": 1}, [("=> X", "v"), DECAY], parameters={"k": 1}, rules={"v": "k / (1 + X)"}), "k"),
    "assignment": (sbml({"X": 1}, [("X =>", "d * X")], parameters={"k": 1, "d": 9}, initial={"d": "ln(2) / k"}), "k"),
    "replaced rule": (sbml({"X": 1}, [("=> X", "k"), DECAY], rules={"k": "1 + X"}), "k"),
    "local": (sbml({"X": 1}, [reaction("r", "=> X", "k", {"k": 1}), ("X =>", "k * X")], parameters={"k": 5}), "r.k"),
    "function": (sbml({"X": 1}, [("=> X", "f(k, X)")], parameters={"k": 1}, functions={"f": "lambda(a, b, a^b)"}), "k"),
    "volume": (sbml([concentration("X", 0)], [("=> X", "cell"), ("X =>", "cell * X^2")]), "cell"),
    "boundary": (sbml([species("X"), species("I", 2, boundaryCondition=True)], [("=> X", "I / (2 + I)")]), "I"),
    "no value": (sbml({"X": 1}, [("=> X", "k")], parameters={"k": None}), "k"),
    "threshold": (sbml({"X": 1}, [("=> X", "piecewise(1, X > k * ln(3), 2)")], parameters={"k": 1}), "k"),
    "pole": (sbml({"X": 1}, [("=> X", "1 / (1 + k / X)")], parameters={"k": 1}), "k"),
    "net law": (sbml({"A": 5, "B": 0}, [("A -> B", "2 * A - k * B")], parameters={"k": 1}), "k"),
    "equilibrium": (sbml({"A": 5, "B": 0}, [("A -> B", "(A - B / k) / (1 + A)")], parameters={"k": 1}), "k"),
    "switch": (sbml({"G": 0}, [("-> G", "k * (1 - G)"), ("G =>", "G")], parameters={"k": 1}), "k"),
    "share": (sbml({"X": 0}, [("-> X", "1 - X^2 / (k^2 + X^2)"), DECAY], parameters={"k": 1}), "k"),
    "overshoot": (sbml({"X": 0}, [("=> X", "k * (2 - X)"), ("=> X", "1")], parameters={"k": 1}), "k"),
}


@pytest.mark.parametrize("way", WAYS_IN)
def test_a_parameter_may_enter_in_any_way(way, unguarded):
    text, name = WAYS_IN[way]
    model = read(text, {name: "0.5:3"})
    for value in ("1/2", "1", "17/7", "3"):
        assert_agrees(model, text, {name: Fraction(value)})


def one_law(equation, law, **more):
    return sbml({"X": 0, "Y": 3}, [(equation, law), ("X =>", "X")], parameters={"k": 1}, **more)


EVENT = (
    '<listOfEvents><event id="e" useValuesFromTriggerTime="true"><trigger initialValue="true" persistent="true">'
    '<math xmlns="http://www.w3.org/1998/Math/MathML"><apply><gt/><ci>X</ci><ci>k</ci></apply></math></trigger>'
    '<listOfEventAssignments><eventAssignment variable="X"><math xmlns="http://www.w3.org/1998/Math/MathML"><cn>0</cn>'
    "</math></eventAssignment></listOfEventAssignments></event></listOfEvents>"
)


@pytest.mark.parametrize(
    ("text", "box", "options", "words"),
    [
        # One rate where k is whole, and a net law elsewhere.
        (one_law("=> X", "k - X"), {"k": (2, 4)}, {}, "may turn negative"),
        # A switch at k = 1 only.
        (one_law("-> X", "k - X"), {"k": (0.5, 2)}, {}, "may turn negative"),
        (one_law("=> X", "k"), {"k": (-1, 4)}, {}, "may turn negative"),
        (one_law("=> X", "(k - 2)^2 - 0.01"), {"k": (0, 9)}, {}, "may turn negative"),
        (one_law("Y -> X", "(k - 2) * Y - X"), {"k": (1, 9)}, {}, "may turn negative"),
        (one_law("Y => X", "(Y - X) / k"), {"k": (0, 1)}, {}, "may turn negative"),
        (one_law("2 Y -> X", "k * Y^2 - Y - X"), {"k": (0.5, 2)}, {}, "may turn negative"),
        (one_law("2 Y => X", "Y^k"), {"k": (1, 4)}, {"kinetics": "combinatorial"}, "a power of its reactant"),
        (one_law("=> X", "Y", initial={"Y": "k"}), {"k": (2, 4)}, {}, "initial count of 'Y' changes"),
        (one_law("=> X", "k"), {"X": (2, 4)}, {}, "whole number"),
        (sbml([concentration("X", 1)], [DECAY]), {"cell": (2, 4)}, {}, "initial count of 'X' changes"),
        (sbml([concentration("X", 0)], [("=> X", "cell")]), {"cell": (1e-15, 1)}, {}, "--scale 1"),
        (sbml([species("X", conversionFactor="k")], [("=> X", "1")], parameters={"k": 1}), {"k": (1, 3)}, {}, "stoich"),
        (one_law("=> X", "k", more=EVENT), {"k": (2, 4)}, {}, "events"),
        (one_law("=> X", "1 + (k - 2)^2 * time"), {"k": (1, 3)}, {}, "change in time"),
        (one_law("=> X", "k"), {"k": (1, 2)}, {"set": {"k": 1}}, "both to --set and to --range"),
        (one_law("=> X", "k"), {"k": (1, 2)}, {"infer_reactions": True}, "--infer-reactions"),
        (one_law("=> X", "k"), {"k": (1, 2)}, {"start": "steady"}, "--start steady"),
        (one_law("=> X", "k"), {"cell": (0, 2)}, {}, "must be positive"),
        (one_law("=> X", "k"), {"kk": (1, 2)}, {}, "Did you mean 'k'"),
        (one_law("=> X", "k"), {"k": "2:1"}, {}, "runs backward"),
        (one_law("=> X", "k"), {"k": "1:2:5"}, {}, "k=0.1:0.4"),
        (one_law("=> X", "k"), {"k": 1}, {}, "k=0.1:0.4"),
        (one_law("=> X", "k"), {"k": (1, float("inf"))}, {}, "finite number"),
        (one_law("=> X", "k"), ["k"], {}, "must map names"),
    ],
    ids=range(25),
)
def test_what_a_value_could_change_is_refused(text, box, options, words, unguarded):
    with pytest.raises(sb.SbmlboundError, match=words):
        read(text, box, **options)


HELD = [species("X"), species("A", 3, boundaryCondition=True), species("B", 2, boundaryCondition=True)]
# The model, the range of k, and a value at which `set` folds a part of the law away.
FOLDING = {
    "pole": (one_law("=> X", "1 / (1 + k / X)"), (0, 1), 0),
    "cancelled count": (one_law("X -> Y", "X * (1 - Y / (X + k))"), (0, 1), 0),
    "cancelled power": (one_law("X -> Y", "X * (1 - Y / X^k)"), (0.5, 1.5), 1),
    "product": (one_law("-> X", "3 - 2 - (k - 0.25)^2 * X"), (0, 1), Fraction(1, 4)),
    "inner law": (one_law("Y -> X", "2 * (Y - X) - k * Y"), (0, 1), 0),
    "share": (one_law("-> X", "1 - 1 / (2 + k * X)"), (0, 1), 0),
    "vanishing share": (one_law("-> X", "1 - (X + 1) / (X + 1 + k * Y)"), (0, 1), 0),
    "switch": (one_law("-> X", "piecewise(1 - X, k * Y < 1, 0)"), (0, 1), 0),
    "combinations": (one_law("2 Y -> X", "Y^k - Y - X"), (1, 3), 2),
    "rule": (sbml(HELD, [("A -> B + X", "v")], parameters={"k": 1}, rules={"v": "A + k * X - B"}), (0, 1), 0),
    "direction": (one_law("Y -> X", "X + w", rules={"w": "k - 1 - max(0, Y)"}), (0, 2), 1),
    "balance": (sbml(HELD, [("A -> B + X", "A - k * B")], parameters={"k": 1}), (1, 3), Fraction(3, 2)),
    "factor": (sbml(HELD, [("A -> B + X", "(1 + X) * (A - k * B)")], parameters={"k": 1}), (1, 3), Fraction(3, 2)),
    "branch": (one_law("Y -> X", "piecewise(1, X > 1, w)", rules={"w": "(k - 1) * Y"}), (0.5, 3), 1),
    "sum": (sbml(HELD, [("A -> B + X", "2 + k - B")], parameters={"k": 1}), (0, 1), 0),
    "inner sum": (sbml(HELD, [("A -> B + X", "A - (B - k)")], parameters={"k": 1}), (1, 2), 2),
    "gated sum": (sbml(HELD, [("A -> B + X", "piecewise(k, X > 1, 2 - B)")], parameters={"k": 1}), (0, 1), 0),
    "held": (sbml(HELD, [("A -> B + X", "k * (A - B)")], parameters={"k": 1}), (1, 2), 1),
    "spike": (sbml(HELD, [("A -> B + X", "piecewise(A - B, k == 2, 1)")], parameters={"k": 1}), (1, 3), 2),
}


@pytest.mark.parametrize("way", FOLDING)
def test_a_value_that_folds_a_part_away_is_not_read_otherwise(way, unguarded):
    text, ends, value = FOLDING[way]
    try:
        model = read(text, {"k": ends})
    except sb.ModelError as error:
        assert way != "held" and "within --range" in str(error)
    else:
        assert_agrees(model, text, {"k": Fraction(value)})


@pytest.mark.parametrize(
    ("equation", "law"),
    [
        ("Y -> X", "Y - k * X"),
        ("Y -> X", "(1 - k) * (Y - X)"),
        ("Y -> X", "(k * Y - X) / (1 + k * X)"),
        ("-> X", "k * (1 - X / (2 + X))"),
        ("-> X", "piecewise(1 + X, k > 0.5, 2)"),
        ("Y => X", "1 / (1 + k / Y)"),
    ],
)
def test_a_rate_may_be_0_at_an_end(equation, law, unguarded):
    model = read(text := one_law(equation, law), {"k": (0, 1)})
    for value in (Fraction(0), Fraction(2, 3)):
        assert_agrees(model, text, {"k": value})


def test_the_guard_notices_another_reading():
    model = read(one_law("=> X", "k"), {"k": (1, 2)})
    network = model.enclosed.network
    wrong = model._replace(enclosed=replace(model.enclosed, network=replace(network, reactions=network.reactions[:1])))
    with pytest.raises(sb.ModelError, match="read in another way at k = 2"):
        wrong.at({"k": Fraction(2)})


TERMS = st.sampled_from(["k", "1", "2", "A", "B", "k * A", "k * B", "A * B", "B / (k + 1)", "k * A * A", "(k - 1) * B"])
FORMS = ["{} - {}", "{} + {}", "k * ({} - {})", "({} - {}) / (1 + k + B)", "A * ({} - {})", "piecewise({}, k > 1, -{})"]


@settings(max_examples=60)
@given(
    st.sampled_from(["A -> B", "A => B", "-> B", "=> B", "2 A -> B"]),
    st.sampled_from(FORMS),
    st.tuples(TERMS, TERMS),
    st.sampled_from([(0, 1), (0, 3), (1, 2), (Fraction(3, 2), 3)]),
)
def test_random_laws_are_read_as_set_reads_them(equation, form, terms, ends):
    text = sbml({"A": 3, "B": 0}, [(equation, form.format(*terms)), ("B =>", "B")], parameters={"k": 1})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ranges, "_sample_points", lambda box: ())
        try:
            model = read(text, {"k": ends})
        except sb.ModelError:
            return
    for value in {*ends, 1, 2, Fraction(2, 3), Fraction(19, 11)}:
        if ends[0] <= value <= ends[1]:
            assert_agrees(model, text, {"k": Fraction(value)})
