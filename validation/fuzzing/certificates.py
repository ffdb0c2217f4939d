"""Damaged certificates of every kind of proof.

Most claim nothing, so that `verify` accepts all that is well formed. The narrowest claim that it would accept must then
hold the true value, and a claim beside that value must be rejected.
"""

import contextlib
import copy
import io
import json
import math
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial
from pathlib import Path

import numpy as np

import sbmlbound as sb
from sbmlbound import cli
from sbmlbound.kernel.certificate.conclusion import Interval, conclude
from sbmlbound.kernel.certificate.encoding import proof_to_json, read_special
from sbmlbound.kernel.certificate.facts import round_down
from sbmlbound.runtime.workers import WorkerDiedError

from ..second_checker import verdict
from .case import Case, Wrong, damaged, require
from .proofs import damage, truth

FOLDERS = truth.TESTS / "kernel" / "certificate" / "stored", Path(damage.__file__).parent / "seeds"
SEEDS = {path.stem: path for folder in FOLDERS for path in sorted(folder.rglob("*.json"))}
LIMITS = {"time_limit": 2, "memory_limit": 0.4}
ANY = {"lower": "-inf", "upper": None}


def seed(name):
    return json.loads(SEEDS[name].read_bytes(), object_hook=read_special)


def text_of(document):
    return json.dumps(proof_to_json(document))


@cache
def grafts():
    """For each key of a proof: the keys beside it, and its small values."""
    found = defaultdict(lambda: (set(), []))
    for name in SEEDS:
        for _, holder, key in damage.places(seed(name)["proofs"]):
            if isinstance(holder, dict) and len(repr(holder[key])) < 1000:
                found[key][0].update(holder.keys() - {"kind"})
                found[key][1].append(holder[key])
    return dict(found)


def case(random):
    name = random.choice(sorted(SEEDS))
    document, chance = seed(name), random.random()
    route = random.choices([_by_function, _by_command, _against_model, _by_second_checker], [16, 2, 1, 2])[0]
    if chance < 0.04:
        return Case(damaged(random, SEEDS[name].read_bytes()), partial(route, None), "proof.json")
    document |= ANY | {"earlier_horizons": [ANY for _ in document["earlier_horizons"]]}
    asked = _question(document)
    if chance < 0.35:
        # With no proofs to fail, a damaged question gets as far as the verdict's words.
        document["proofs"] *= random.random() < 0.7
        # On the arrays, or on the objects that stand for them.
        document = copy.deepcopy(proof_to_json(document) if chance < 0.08 else document)
        for _ in range(random.choice([1, 1, 1, 2])):
            damage.havoc(random, document if isinstance(document.get("proofs"), list) else {})
        asked = asked if _question(document) == asked else None
    else:
        for _ in range(random.choice([0, 0, 1, 1, 2]) if chance < 0.7 else 0):
            damage.twist(random, document)
        if random.random() < 0.08:
            damage.splice(random, document, seed(random.choice(sorted(SEEDS))))
        asked = _question(document)
        if asked and "schedule" not in document and random.random() < 0.2:
            route = partial(_by_function, limits={}, unit=damage.rescale(random, document))
        for _ in range(random.choice([0, 1] if chance < 0.7 else [1, 1, 2, 3])):
            damage.nudge(random, document, grafts())
        if random.random() < 0.1:
            damage.rename(random, document)
        route = partial(_by_function, limits={}) if route is _by_function else route
    return Case(text_of(document), partial(route, asked), "proof.json")


def _question(document):
    with contextlib.suppress(sb.CertificateError):
        return sb.Certificate.from_json(text_of(document | {"proofs": []})).question


def _require_truth(asked, intervals, who, unit=1):
    """The intervals are for a model that is `unit` times as slow as the one asked about."""
    if asked is None:
        return
    power = {"probability": 0, "expect": int(asked.accumulated), "variance": 2}.get(asked.quantity, 1)

    def scaled(end):
        return end if abs(end) == math.inf else round_down(Fraction(end) / unit**power)

    if miss := truth.missed(asked, [Interval(*map(scaled, each)) for each in intervals]):
        raise Wrong(f"{who} proves {tuple(miss[1])}, and the true value is {miss[0]}")


def _by_function(asked, path, limits=LIMITS, model=None, unit=1):
    try:
        verification = sb.verify(path, model=model, **limits)
    except WorkerDiedError:
        raise Wrong("the check crashed") from None
    require(str(verification).replace("\n", "").isprintable(), "the verdict is not printable")
    json.dumps(verification.to_dict(), allow_nan=False)
    if asked is not None:
        certificate = sb.Certificate.from_json(path.read_bytes())
        _require_truth(asked, conclude(certificate.question, certificate.facts()), "the check", unit)


def _against_model(asked, path):
    _by_function(asked, path, model="gene_switch")


def _by_command(_, path):
    words = ["verify", str(path), *(f"--{name.replace('_', '-')}={value}" for name, value in LIMITS.items())]
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.redirect_stderr(io.StringIO()) as errors:
        status = cli.main(words)
    require(status in (0, 1, 2), f"the exit status is {status}: {errors.getvalue()}")
    require((status == 0) == output.getvalue().startswith("The proof holds"), "the status contradicts the output")
    if status:
        raise sb.CertificateError(errors.getvalue())


def _by_second_checker(asked, path):
    found = verdict.check_in_time(path.read_bytes(), LIMITS["time_limit"])
    if found.outcome != verdict.VERIFIED:
        raise sb.CertificateError(f"the second checker says: {found.outcome}")
    _require_truth(asked, found.intervals, "the second checker")


def undamaged(name):
    """It is accepted, and is rejected with a claim that misses either end of what it proves."""

    def check(path):
        certificate = sb.Certificate.from_json(path.read_bytes())
        _by_function(certificate.question, path, limits={})
        *earlier, (lower, upper) = conclude(certificate.question, certificate.facts())
        for claim in (math.nextafter(lower, math.inf), math.inf), (-math.inf, math.nextafter(upper, -math.inf)):
            if claim[0] > lower or claim[1] < upper:
                with contextlib.suppress(sb.ProofError):
                    sb.verify(replace(certificate, intervals=(*earlier, Interval(*claim))))
                    raise Wrong(f"the claim {claim} is accepted")

    return Case(SEEDS[name].read_bytes(), check, "proof.json", is_valid=True)


def _swollen(name, question=None, **proof):
    """With other parts in its question, and in its first proof."""
    document = seed(name)
    document["question"] |= question or {}
    claims = [ANY] * (len(document["question"]["horizons"]) - 1)
    document |= ANY | {"earlier_horizons": claims, "proofs": [document["proofs"][0] | proof]}
    return Case(text_of(document), partial(_by_function, None), "proof.json")


def row_of(size):
    return {"axes": [0], "dead_ends": [], "moves": np.array([[0, 1]]), "repeats": np.array([1, size - 1])}


def _nested(opening, core, closing, depth):
    text = text_of(seed("range-cut") | {"proofs": "here"}).replace('"here"', opening * depth + core + closing * depth)
    return Case(text, partial(_by_function, None), "proof.json")


_FAR, _TIMES = {"target": ["ge", ["count", "X"], "1000000000"]}, [f"{n}/1000" for n in range(1, 20_000)]
EXTREMES = [
    *(partial(undamaged, name) for name in SEEDS),
    partial(_swollen, "states-witnesses", _FAR, method="exponential", bits=2000, horizons=["1"], states=row_of(300)),
    partial(_swollen, "states-witnesses", _FAR, states=row_of(199_000_000)),
    partial(_swollen, "states-curve", steps=10**9),
    partial(_swollen, "states-curve", {"horizons": _TIMES}, horizons=_TIMES),
    partial(_swollen, "window-mean", stages=np.array([[1e300, 1.0, 1e-9, 0.0]])),
    partial(_swollen, "range-horizon", steps=10**7, degrees=[16]),
    partial(_swollen, "equations-curve", {"horizons": ["1" + "0" * 3000]}, bits=16_384, horizons=["1" + "0" * 3000]),
    partial(_swollen, "sdp-wait", caps=[10**4000] * 2),
    partial(_nested, "[", "", "]", 100_000),
    partial(_nested, '[{"kind": "conditions", "sooner": true, "proofs": ', "[]", "}]", 400),
]
