import json
import math
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sbml_text import channels, has_note, sbml, value
from sbml_text import math as mathml

import sbmlbound as sb
from sbmlbound.cli import main
from sbmlbound.importer.provenance import record_source

CHAIN = "substanceOnly species X = 0, Y = 0; X' = b - k*X; Y' = k*X - Y/10; b = 2; k = 0.3"
THREE = "substanceOnly species X = 9, Y = 9, Z = 9; k = 2; j = 3; K = 5; "


def infer(text, **options):
    return sb.load(text, infer_reactions=True, **options)


def firing(model, **counts):
    """The reactions that can fire in a state, in any order."""
    return sorted((sorted(change.items()), rate) for change, rate in channels(model, **counts) if rate)


def expected(*pairs):
    return sorted((sorted(change.items()), Fraction(str(rate))) for change, rate in pairs)


def drift(model, **counts):
    pairs = channels(model, **counts)
    return {name: sum(change.get(name, 0) * rate for change, rate in pairs) for name in model.network.ids}


@pytest.mark.parametrize(
    ("equations", "reactions"),
    [
        ("X' = 2 - 0.3*X; Y' = 0.3*X - 0.1*Y", [({"X": 1}, 2), ({"X": -1, "Y": 1}, 3), ({"Y": -1}, 0.4)]),
        ("X' = -2*k*X^2; Y' = X*k*X", [({"X": -2, "Y": 1}, 200)]),
        ("X' = -k*X^2; Y' = k*X^2/2", [({"X": -2, "Y": 1}, 100)]),
        ("v := 0.1*X^2; X' = -2*v; Y' = v", [({"X": -2, "Y": 1}, 10)]),
        # A bare number is a rate constant, so these are decay and translation, not bursts of 5.
        ("X' = -0.1*X; Y' = 0.5*X", [({"X": -1}, 1), ({"Y": 1}, 5)]),
        ("X' = 0.5*X - 0.2*X", [({"X": 1}, 5), ({"X": -1}, 2)]),
        ("X' = 100*k", [({"X": 1}, 200)]),
        ("X' = -k*X; Y' = 0.3*k*X", [({"X": -1}, 14), ({"X": -1, "Y": 1}, 6)]),
        ("X' = -k*X; Y' = 20*k*X", [({"X": -1, "Y": 20}, 20)]),
        ("i = 2; X' = -k*X; Y' = i*X", [({"X": -1}, 20), ({"Y": 1}, 20)]),
        ("X' = -(k + j)*X; Y' = k*X; Z' = j*X", [({"X": -1, "Y": 1}, 20), ({"X": -1, "Z": 1}, 30)]),
        ("X' = k*X*(1 - X/K)", [({"X": 1}, 20), ({"X": -1}, 40)]),
        ("X' = -j*X/(K + X); Y' = X/(X + K)*j", [({"X": -1, "Y": 1}, 2)]),
        ("X' = k*Y - k*Y - j*X", [({"X": -1}, 30)]),
        ("X' = -piecewise(k*X, Y > 2, j); Y' = k*piecewise(X, Y > 2, 0)", [({"X": -1, "Y": 1}, 20)]),
        ("n = -2; X' = n*X; Y' = -n*X", [({"X": -1, "Y": 1}, 20)]),
        ("r: X => ; k*X; Y' = r", [({"X": -1}, 20), ({"Y": 1}, 20)]),
    ],
)
def test_each_distinct_term_is_one_reaction(equations, reactions):
    assert firing(infer(THREE + equations), X=10, Y=4, Z=1) == expected(*reactions)


def test_a_function_definition_is_multiplied_out():
    model = infer("function net(a, b) a - b end\n" + THREE + "X' = net(j*Y, k*X); Y' = k*X - j*Y")
    assert firing(model, X=10, Y=4, Z=1) == expected(({"X": -1, "Y": 1}, 20), ({"X": 1, "Y": -1}, 12))


def test_a_rule_for_a_concentration_is_one_for_the_amount_over_the_size():
    text = "compartment a = 2, b = 5; species X in a, Y in b; X = 5; Y = 1; k = 3; X' = -k*X; Y' = k*X*a/b - Y^2"
    assert infer(text).network.initial == {"X": 10, "Y": 5}
    assert firing(infer(text), X=10, Y=20) == expected(({"X": -1, "Y": 1}, 30), ({"Y": -1}, 80))
    assert drift(infer(text, set={"b": 4}, scale=10), X=100, Y=200) == {"X": -300, "Y": 300 - 1000}


def test_a_concentration_in_a_volume_that_varies_is_refused():
    with pytest.raises(sb.ModelError, match="'X' as a concentration, in 'c', which has no fixed size"):
        infer("compartment c; c := 1 + time; species X in c; X = 5; X' = -X")


def test_a_boundary_species_follows_its_rule_and_no_reaction():
    model = infer("substanceOnly species $X = 5, Y = 0; X' = -X; r: X => Y; 3*X")
    assert firing(model, X=2, Y=0) == expected(({"X": -1}, 2), ({"Y": 1}, 6))
    assert not has_note(model, "never change")


def test_a_term_of_either_sign_runs_both_ways():
    model = infer(THREE + "X' = k*X*ln(K/X)")
    assert firing(model, X=2, Y=0, Z=0) == [([("X", 1)], pytest.approx(4 * math.log(2.5)))]
    assert firing(model, X=10, Y=0, Z=0) == [([("X", -1)], pytest.approx(20 * math.log(2)))]
    assert not any(change for change, _ in channels(infer(THREE + "X' = k*X*ln(K/X); Y' = 0", without="term1"), X=2))


def test_the_direction_follows_the_values_that_are_set():
    model = infer(THREE + "v := k*Y + j; X' = v - j*X")
    assert firing(model.set(k=-1), X=1, Y=4) == expected(({"X": -1}, 4), ({"X": 1}, 3), ({"X": -1}, 3))
    assert firing(model.set(v=7), X=1, Y=4) == expected(({"X": 1}, 7), ({"X": -1}, 3))


@pytest.mark.parametrize(
    ("births", "mean"),
    [
        ("X' = 1 + cos(time)", 2 + math.sin(2)),
        ("k = 0; at time >= 1: k = 3; X' = k", 3),
        ("k = 2; k' = -k; X' = k", 2 - 2 * math.exp(-2)),
        ("k = 1; X' = piecewise(k, time < 1, 0.5)", 1.5),
    ],
)
def test_a_term_that_varies_in_time_and_is_never_negative_is_one_reaction(births, mean):
    model = infer(f"substanceOnly species X = 0; {births}")
    assert len(model.network.reactions) == 1
    result = sb.probability(model, until="X >= 1", horizon=2, method="states")
    assert result.lower - 1e-12 <= 1 - math.exp(-mean) <= result.upper + 1e-12


@pytest.mark.parametrize(
    ("rule", "mean"),
    [("X' = 1 - time", 0.5), ("k = 2; at time >= 1: k = -1; X' = k", 2), ("k = 1; k' = -1; X' = k", 0.5)],
)
def test_a_term_that_turns_negative_in_time_then_runs_backward(rule, mean):
    model = infer(f"substanceOnly species X = 0; {rule}")
    assert [each.change for each in model.network.reactions] == [(("X", 1),), (("X", -1),)]
    result = sb.probability(model, until="X >= 1", horizon=2, method="states")
    assert result.lower - 1e-12 <= 1 - math.exp(-mean) <= result.upper + 1e-12


def test_a_dose_and_a_random_start_change_a_count_that_has_a_rule():
    model = infer("substanceOnly species X = 0; X' = -X; at time >= 1: X = X + 1", set={"X": "poisson(3)"})
    result = sb.probability(model, until="X >= 1", horizon=0.5)
    assert result.lower - 1e-12 <= 1 - math.exp(-3) <= result.upper + 1e-12
    assert sb.probability(model, until="X >= 1", horizon=1).lower > 0.99


def test_hold_and_without():
    assert firing(infer(CHAIN, hold="X", set={"X": 10}), Y=10)[-2:] == expected(({"Y": -1}, 1), ({"Y": 1}, 3))
    assert firing(infer(CHAIN, without="term2").set(b=5), X=1, Y=10) == expected(({"X": 1}, 5), ({"Y": -1}, 1))


def test_parameters_are_counts_if_they_read_one_or_there_is_nothing_else():
    alone = infer("x' = 2 - x; x = 3")
    assert alone.network.initial == {"x": 3}
    assert has_note(alone, "Parameters with a rate rule", "x")
    mixed = infer("substanceOnly species X = 4; r: X => ; h*X; h' = X - h; h = 0.5", scale=10)
    assert mixed.set(h=7).network.initial == {"X": 40, "h": 7}
    assert drift(mixed, X=40, h=5) == {"X": -20, "h": 35}


def test_a_negative_parameter_is_refused_only_if_a_rate_reads_it():
    text = "substanceOnly species X = 3; v = -2; v' = X - v; X' = -X"
    assert infer(text).network.initial == {"X": 3}
    with pytest.raises(sb.ModelError, match="'v' is negative"):
        infer(text + " * v^2")


def test_without_the_flag_the_message_points_to_it():
    with pytest.raises(sb.ModelError, match="--infer-reactions"):
        sb.load(CHAIN)


def test_the_flag_changes_no_model_of_reactions():
    plain, inferred = sb.load("gene_switch"), infer("gene_switch")
    assert (plain.network, plain.notes) == (inferred.network, inferred.notes)
    assert "infer_reactions" not in record_source(plain)


def test_too_many_terms_are_refused():
    with pytest.raises(sb.ModelError, match="rate rule for 'X' is too large"):
        infer(THREE + "X' = (X + Y + Z + 1)^40")


def test_the_answer_its_note_and_its_certificate(tmp_path, capsys):
    (path := tmp_path / "births.ant").write_text("substanceOnly species X = 0; X' = 2")
    proof = str(tmp_path / "proof.json")
    assert main(["mfpt", str(path), "--until", "X >= 6", "--infer-reactions", "--json", "--certificate", proof]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["lower"] <= 3 <= result["upper"]
    assert any("rests on this choice" in note for note in result["notes"])
    assert sb.verify(proof, model=path).to_dict()["model_options"] == "--infer-reactions"


_formulas = st.recursive(
    st.sampled_from(["X", "Y", "k", "n", "2", "0.3", "7"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner),
        st.builds(
            "({} / {})".format, inner, st.sampled_from(["k", "n", "4", "(k + X)", "(2*n*(Y + 1)^2)", "(0.5 - Y)"])
        ),
        st.builds("({})^2".format, inner),
        st.builds("piecewise({}, X > Y, {})".format, inner, inner),
    ),
    max_leaves=5,
)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(_formulas, _formulas, st.integers(0, 9), st.integers(0, 9))
def test_the_rates_are_never_negative_and_add_up_to_the_equations(first, second, x, y):
    rates = {"X": first, "Y": f"{second} - 0.3*({first}) - Y"}
    rules = "".join(f'<rateRule variable="{name}">{mathml(rate)}</rateRule>' for name, rate in rates.items())
    common = {"parameters": {"k": 1.5, "n": -2}}
    model = infer(sbml({"X": 1, "Y": 1}, [], more=f"<listOfRules>{rules}</listOfRules>", **common))
    whole = sb.load(sbml({"X": 1, "Y": 1}, [("=> X", "1")], rules={f"d{n}": f for n, f in rates.items()}, **common))
    assert all(rate >= 0 for _, rate in channels(model, X=x, Y=y))
    assert drift(model, X=x, Y=y) == {name: value(whole.symbols[f"d{name}"], X=x, Y=y) for name in rates}
