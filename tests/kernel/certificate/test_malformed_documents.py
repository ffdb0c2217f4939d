"""A file that breaks one rule of the format is refused, since the checks rely on each rule."""

import json

import pytest

from sbmlbound.kernel.certificate.document import Certificate
from sbmlbound.kernel.errors import CertificateError

X = ["count", "X"]
SPECIES = {"id": "X", "name": "X", "initial": 0}
EXPECT = {"quantity": "expect", "formulas": [X]}
QUANTILE = {"quantity": "quantile", "horizons": [None]}


def network(species=(SPECIES,), change=None, rate="1"):
    reaction = {"id": "r", "name": "r", "change": change or {"X": 1}, "propensity": rate}
    return {"network": {"species": list(species), "reactions": [reaction]}}


def question(**fields):
    plain = {"quantity": "mfpt", "target": ["ge", X, "3"], "before": "0", "horizons": ["0"], "level": None}
    return {"question": plain | fields}


def phase(start, signals=(("@k", "1", None),), reset=()):
    return {"start": start, "signals": signals, "reset": reset, "priority": None, "label": ""}


def schedule(*phases, trigger=None, **fields):
    event = {"id": "e", "trigger": trigger, "assignments": [], "priority": None, "delay": None}
    events = [event | {"persistent": True, "early": True, "initially": True}] if trigger else []
    return {"schedule": {"phases": phases, "events": events, "repeat_from": 0, "period": None, "end": None} | fields}


def nested(depth):
    return ["abs", nested(depth - 1)] if depth else X


def read(change):
    plain = {"format": 3, "lower": 0, "upper": None, "earlier_horizons": [], "source": {}, "proofs": []}
    return Certificate.from_json(json.dumps(plain | network() | question() | change))


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"format": 1},
        network(rate=nested(180)),
        question(**QUANTILE, level="1"),
        question(**EXPECT, accumulated=True),
        question(ranges=[["k", "1", "2"]]),
        {"resting": network()},
        schedule(phase("0", reset=[["X", "1", ["poisson", "1"]]]), trigger=["count", "@k"], end="1"),
        schedule(phase("0"), phase("5"), phase("6"), repeat_from=1, period="2"),
    ],
)
def test_a_file_that_keeps_the_rules_is_read(change):
    assert read(change).check() == ((0, float("inf")),)


@pytest.mark.parametrize(
    "change",
    [
        {"format": 0},
        {"format": 4},
        {"lower": 2**53 + 1},
        {"lower": True},
        {"earlier_horizons": [{"lower": 5, "upper": 5}]},
        {"proofs": [{"values": {"$array": "<c8", "shape": [0], "base64": ""}}]},
        {"resting": network([SPECIES, SPECIES | {"id": "Y"}])},
        network([SPECIES, SPECIES]),
        network([SPECIES | {"initial": -1}]),
        network(change={"X": 0}),
        network(change={"Y": 1}),
        network(rate=["div", "1", "2", "3"]),
        network(rate=["add"]),
        network(rate=["within", "1", "2", "3"]),
        network(rate=nested(181)),
        question(quantity="median"),
        question(horizons=["-1"]),
        question(horizons=[]),
        question(**QUANTILE, level="0"),
        question(**QUANTILE, level="2"),
        question(quantity="quantile", level="1/2"),
        question(formulas=[X]),
        question(quantity="expect"),
        question(**EXPECT, before=X),
        question(**EXPECT, accumulated=True, conditional=True),
        question(accumulated=True),
        question(ranges=[["k", "1", "1"]]),
        question(ranges=[["k", "1", "2"], ["k", "3", "4"]]),
        question(ranges=[["X", "1", "2"]]),
        schedule(phase("0", reset=[["Y", "1", None]])),
        schedule(phase("0", reset=[["X", "1", ["binomial", "1"]]])),
        schedule(phase("0", reset=[["X", "1", None], ["X", "2", None]])),
        schedule(phase("0"), phase("1", signals=[])),
        schedule(phase("0", signals=[["@k", "1", None], ["@k", "2", None]])),
        schedule(phase("0", signals=[["X", "1", None]])),
        schedule(phase("0", signals=[["@k", "1", "1"]]), trigger=["count", "@k"]),
        schedule(phase("1")),
        schedule(phase("0"), phase("2"), phase("1")),
        schedule(phase("0"), phase("2"), period="2"),
        schedule(phase("0"), phase("0"), repeat_from=1, period="2"),
        schedule(phase("0"), period="2", end="5"),
        schedule(phase("0"), phase("2"), end="2"),
    ],
)
def test_a_file_that_breaks_one_rule_is_refused(change):
    with pytest.raises(CertificateError):
        read(change)
