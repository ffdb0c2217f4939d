"""An argument from structure that holds throughout a box. It reads the parameters only through their enclosures."""

from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.facts import Checked, Proof
from sbmlbound.kernel.certificate.shapes import read_fields
from sbmlbound.kernel.certificate.structure import check as structure


def check(context: Context, proof: Proof) -> Checked:
    _, argument = read_fields(proof, "a proof that holds throughout a box", "kind", "proof")
    return Checked(proof, structure.check(Context(context.problem.enclosed(), context.budget), argument).facts)
