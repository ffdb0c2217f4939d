"""What a search returns."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from sbmlbound.bounds.search import Origin, Step
from sbmlbound.certificate.conclusion import Interval
from sbmlbound.certificate.facts import Fact, Proof

Status: TypeAlias = Literal["converged", "wide", "infinite"]


@dataclass(frozen=True)
class Outcome:
    intervals: tuple[Interval, ...]  # one for each of the question's horizons
    status: Status
    origin: Origin  # of the last proof that narrowed the answer
    proofs: tuple[Proof, ...]
    facts: tuple[Fact, ...]
    steps: tuple[Step, ...]
    notes: tuple[str, ...]
    reasons: tuple[str, ...]  # why the answer is wide, and what to try; empty otherwise
    interrupted: bool = False  # by Ctrl-C
