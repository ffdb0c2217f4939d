"""An argument from structure or an SDP's, for all of a box. Both read the parameters only through their enclosures."""

from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.facts import Checked, Proof
from sbmlbound.kernel.certificate.shapes import read_fields
from sbmlbound.kernel.errors import ProofError


def check(context: Context, proof: Proof) -> Checked:
    _, argument = read_fields(proof, "a proof that holds throughout a box", "kind", "proof")
    if argument["kind"] not in ("reach", "sdp"):
        raise ProofError("this kind of proof does not hold throughout a box")
    return Checked(proof, Checker(context.problem.enclosed(), context.budget).check(argument).facts)
