"""The check of a proof for one box of parameters, on listed states."""

from functools import partial
from typing import Any

import numpy as np

from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.encoding import read_expectation, read_fraction, read_horizon
from sbmlbound.kernel.certificate.facts import Checked, Proof
from sbmlbound.kernel.certificate.fsp.chain.projection import read_array
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats
from sbmlbound.kernel.certificate.fsp.runaway import chance_after_escape
from sbmlbound.kernel.certificate.ranges.listing import Listing
from sbmlbound.kernel.certificate.ranges.methods import MAX_STEPS, Payoff, excess
from sbmlbound.kernel.certificate.ranges.payoffs import Bounder
from sbmlbound.kernel.certificate.ranges.remainder import after_escape, time_to_stop
from sbmlbound.kernel.certificate.ranges.series import read_lengths
from sbmlbound.kernel.certificate.shapes import read_integer, read_list
from sbmlbound.kernel.errors import ProofError


def check(context: Context, proof: Proof) -> Checked:
    """The result's detail is one `Found` for each fact."""
    found = _bounder(context, proof).bound(_subject(context, proof["subject"]))
    return Checked(proof, tuple(each.fact for each in found), tuple(found))


def _subject(context: Context, data: Any) -> Any:
    names = [*context.problem.network.ids, *(each.id for each in context.problem.ranges)]
    return data if isinstance(data, str) else read_expectation(data, names)


def _barrier(stored: Any, name: str, listing: Listing, payoff: Payoff) -> Floats:
    barrier: Floats = read_array(stored[name], np.float64)
    if barrier.shape != (*payoff.values.lengths, listing.size) or not (excess(listing, payoff, barrier) < 0).all():
        raise ProofError(f"the barrier '{name}' is not proved to fall at every state")
    return barrier


def _bounder(context: Context, proof: Proof) -> Bounder:
    problem, budget, more = context.problem, context.budget, dict[str, Any]()
    lengths = read_lengths(proof["degrees"], len(problem.ranges))
    steps = None if proof["steps"] is None else min(read_integer(proof["steps"], "the steps", 0), MAX_STEPS)
    listing = Listing.read(problem, proof["states"], budget, with_traps=not isinstance(proof["subject"], str))
    if (stored := proof.get("runaway")) is not None:
        more["chance"] = chance_after_escape(Context(listing.problem, budget), listing.projection, stored)
    if (stored := proof.get("remainder")) is not None:
        time = time_to_stop(problem, stored, partial(_barrier, stored), budget)
        more["time"] = after_escape(problem, time, listing.projection)
    if "moments" in proof:
        from sbmlbound.kernel.certificate.moments.tail import check_moment

        more["moments"] = check_moment(listing.problem, proof["moments"], budget)
    horizons = [read_horizon(text) for text in read_list(proof["horizons"], "the horizons")]
    barriers = proof["barriers"]

    def barrier(name: str, listing: Listing, payoff: Payoff) -> Floats | None:
        return _barrier(barriers, name, listing, payoff) if name in barriers else None

    tolerance = float(read_fraction(proof["tolerance"]))
    return Bounder(listing, problem.ranges, lengths, horizons, tolerance, steps, barrier, **more)
