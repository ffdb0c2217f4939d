"""The one door through which a proof becomes facts."""

import importlib

from sbmlbound.kernel.budget import OutOfMemoryError
from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.facts import Checked, Proof
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.processor import require_ieee_arithmetic

# Each module has `check(context, proof) -> Checked`. They load on demand, since their imports are slow.
KINDS = {
    "sdp": "sbmlbound.kernel.certificate.sdp.check",
    "states": "sbmlbound.kernel.certificate.fsp.check",
    "window": "sbmlbound.kernel.certificate.fsp.window.check",
    "reach": "sbmlbound.kernel.certificate.structure.check",
    "phases": "sbmlbound.kernel.certificate.phases.check",
    "masses": "sbmlbound.kernel.certificate.masses.check",
    "equations": "sbmlbound.kernel.certificate.moments.equations",
    "cut": "sbmlbound.kernel.certificate.ranges.cuts",
    "polynomials": "sbmlbound.kernel.certificate.ranges.check",
    "steady": "sbmlbound.kernel.certificate.ranges.steady",
    "conditions": "sbmlbound.kernel.certificate.ranges.conditions",
    "throughout": "sbmlbound.kernel.certificate.ranges.throughout",
}
# Those that take ranges of parameters, and prove facts that hold for all their values.
RANGED_KINDS = ("cut", "polynomials", "steady", "conditions", "throughout")
# Those that take a network with a schedule.
TIMED_KINDS = ("reach", "phases", "sdp", "masses", "equations")
# Those that take a start at rest, or a clock that starts late.
STARTING_KINDS = ("masses", "sdp", "equations")


class Checker(Context):
    def check(self, proof: Proof) -> Checked:
        """Raise ProofError if the proof is malformed or does not hold."""
        require_ieee_arithmetic()
        kind = proof.get("kind")
        if not isinstance(kind, str) or kind not in KINDS:
            raise ProofError(f"unknown kind of proof: {kind!r:.40}")
        if self.problem.network.schedule is not None and kind not in TIMED_KINDS:
            raise ProofError(f"a proof of kind '{kind}' does not apply to a model with events, or rates that read time")
        if not self.problem.starts_plainly and kind not in STARTING_KINDS:
            raise ProofError(f"a proof of kind '{kind}' does not apply to a start at rest, or to a late clock")
        if self.problem.ranges and kind not in RANGED_KINDS:
            raise ProofError(f"a proof of kind '{kind}' does not apply to a range of parameters")
        module = importlib.import_module(KINDS[kind])
        try:
            checked: Checked = module.check(self, proof)
        except MemoryError:
            raise OutOfMemoryError("checking the proof needs more memory than there is") from None
        except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
            raise ProofError(f"a proof of kind '{kind}' is malformed ({type(error).__name__}: {error})") from error
        # Again, since the check may load a library.
        require_ieee_arithmetic()
        if not all(fact.lower <= fact.upper for fact in checked.facts):
            raise ProofError(f"a proof of kind '{kind}' gives no interval")
        return checked
