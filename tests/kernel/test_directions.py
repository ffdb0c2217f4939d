"""Every rounding that a stored certificate meets points outward."""

from pathlib import Path

import pytest
from loosening import narrowing_roundings

import sbmlbound as sb
from sbmlbound.kernel.certificate.conclusion import conclude

STORED = Path(__file__).parent / "certificate" / "stored"


@pytest.mark.parametrize("path", sorted(STORED.glob("*/*.json")), ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_more_room_in_one_rounding_narrows_nothing(path):
    certificate = sb.Certificate.from_json(path.read_bytes())

    def prove():
        facts = certificate.facts()
        return [*conclude(certificate.question, facts), *((fact.lower, fact.upper) for fact in facts)]

    assert not narrowing_roundings(prove)
