"""The one door through which a proof becomes facts."""

import importlib
from dataclasses import dataclass, field
from typing import Any

from sbmlbound.budget import Budget
from sbmlbound.certificate.facts import Checked, Proof
from sbmlbound.errors import ProofError
from sbmlbound.network.question import Problem

# Each module has `check(checker, proof) -> Checked`. They load on demand, since their imports are slow.
KINDS = {
    "sdp": "sbmlbound.certificate.sdp",
    "states": "sbmlbound.certificate.states",
    "reach": "sbmlbound.certificate.reach",
}


@dataclass(frozen=True)
class Checker:
    problem: Problem
    budget: Budget = field(default_factory=Budget)
    # Work that the checks themselves did and may reuse, such as a list of states. Only they write to it.
    cache: dict[Any, Any] = field(default_factory=dict)

    def check(self, proof: Proof) -> Checked:
        """Raise ProofError if the proof is malformed or does not hold."""
        kind = proof.get("kind")
        if not isinstance(kind, str) or kind not in KINDS:
            raise ProofError(f"unknown kind of proof: {kind!r:.40}")
        module = importlib.import_module(KINDS[kind])
        try:
            checked: Checked = module.check(self, proof)
        except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
            raise ProofError(f"a proof of kind '{kind}' is malformed ({type(error).__name__}: {error})") from error
        if not all(fact.lower <= fact.upper for fact in checked.facts):
            raise ProofError(f"a proof of kind '{kind}' gives no interval")
        return checked
