"""The search for a bound on the time that an escaped path takes if it arrives, where others never do."""

import contextlib
from collections.abc import Generator
from fractions import Fraction
from typing import Any

import numpy as np

from sbmlbound.bounds.fsp.remainder import SMALL_CORE, Chain, find_remainder, with_witnesses
from sbmlbound.bounds.fsp.state_set import StateSet, order_axes
from sbmlbound.kernel.certificate.fsp.chain.projection import Projection
from sbmlbound.kernel.certificate.fsp.ending import stopping
from sbmlbound.kernel.certificate.structure.invariant_set import boxes_to_json, invariant_set_to_json
from sbmlbound.kernel.errors import ProofError

# Shares of the slowest decay at a listed state. A crude one costs only a few more states.
DECAY_SHARES = (0.25, 1e-4)


def find_ending(
    state_set: StateSet, quadratic: bool, projection: Projection, runaway: dict[str, Any] | None
) -> Generator[float, None, dict[str, Any] | None]:
    """A stored ending that passes the check, or None."""
    search, invariant_set = state_set.search, state_set.invariant_set
    shared = {"envelope": invariant_set_to_json(invariant_set), "dead_ends": boxes_to_json(state_set.closed_sets)}
    loans, check = search.ledger.loans, search.ledger.loans.ending
    chain = Chain(stopping(search.problem, state_set.closed_sets), *loans.until_end(state_set.closed_sets))
    if runaway is not None:
        caps = [runaway["level"] if limit is None else limit for limit in invariant_set.limits]
        axes, slowest = order_axes(caps, banded=True), _slowest_decay(projection, runaway)
        for share in DECAY_SHARES:
            stored = {**shared, "runaway": runaway, "decay": str(Fraction(f"{share * slowest:.1e}")), "axes": axes}
            with contextlib.suppress(ProofError):
                core = chain.core(invariant_set, caps, axes, SMALL_CORE)
                if found := (yield from with_witnesses(search, core, stored, check, tries=2)):
                    return found
    remainder = yield from find_remainder(state_set, quadratic, chain)
    with contextlib.suppress(ProofError):
        if remainder is not None:
            check(found := {**shared, **remainder})
            return found
    return None


def _slowest_decay(projection: Projection, runaway: dict[str, Any]) -> float:
    weights, ratio = np.array(runaway["weights"]), float(Fraction(runaway["ratio"]))
    decays = (1 - ratio ** (projection.changes @ weights)) @ projection.rates
    return float(decays[weights @ projection.counts >= runaway["level"]].min(initial=projection.outflow.max()))
