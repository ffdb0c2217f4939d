"""Certificates that released versions wrote. They are never rewritten: a new format adds a folder."""

import math
from dataclasses import replace
from pathlib import Path

import oracle
import pytest
import timed_oracle
import whole_chain

import sbmlbound as sb
from sbmlbound.kernel.certificate.document import FORMAT
from sbmlbound.kernel.model.ranges import Range

STORED = Path(__file__).parent / "stored"


def points_of(asked):
    """The question at the ends and the middle of its range, if it has one."""
    if not asked.ranges:
        return [asked]
    [(name, low, high)] = asked.ranges
    return [replace(asked, ranges=(Range(name, at, at),)).enclosed() for at in (low, (low + high) / 2, high)]


def test_every_format_has_its_examples():
    assert {folder.name for folder in STORED.iterdir()} == {f"format-{number}" for number in range(1, FORMAT + 1)}


@pytest.mark.parametrize("path", sorted(STORED.glob("*/*.json")), ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_stored_certificate_still_proves_the_enumerated_value(path):
    certificate = sb.Certificate.from_json(path.read_bytes())
    interval, asked = certificate.check()[-1], certificate.question
    assert interval != (0, math.inf)
    if path.parent.name == "format-3":
        for point in points_of(asked):
            for claim, true in zip(certificate.intervals, whole_chain.values(point), strict=True):
                assert claim.upper - claim.lower < math.inf and oracle.holds(claim, true, slack=1e-7)
    elif asked.quantity == "quantile":
        early, late = (oracle.measures(asked.problem, time)["probability"] for time in interval)
        assert early < asked.level <= late
    elif asked.network.schedule is not None:
        # With no horizon, these examples have all but ended by time 60.
        true = timed_oracle.value(replace(asked, horizons=(asked.horizons[-1] or 60,)), cap=25)
        assert oracle.holds(interval, true, slack=1e-7)
    else:
        assert oracle.holds(interval, oracle.value(asked, cap=40), slack=1e-7)
