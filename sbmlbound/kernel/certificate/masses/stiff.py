"""A stage with constant rates and far too many ticks, from a stored polynomial on each piece of it.

As in `pieces.py`, it is off by at most its jumps plus the integral of its residual's norm.
"""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE, NOWHERE, Projection, rates_by_jump
from sbmlbound.kernel.certificate.fsp.chain.projection import jumps as by_change
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Floats, PrecisionError, in_order
from sbmlbound.kernel.certificate.fsp.methods.flows import Flows
from sbmlbound.kernel.certificate.fsp.methods.pieces import MAX_DEGREE, defect, read_piece
from sbmlbound.kernel.certificate.phases.jumps import Jumps
from sbmlbound.kernel.certificate.phases.run import fates_in, schedule_of
from sbmlbound.kernel.certificate.phases.stage import COLUMNS, LIVE, Stage
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.course import spelled_out
from sbmlbound.kernel.model.network import Network

UNDERFLOWS = 1e-180
# The slack is rounded up to so many bits, so that it does not depend on how NumPy groups a sum.
SLACK_BITS = 8


def takes_pieces(jumps: Jumps) -> bool:
    """Whether each jump is a single firing with a constant rate."""
    return not (schedule_of(jumps.listing.problem).events or jumps.laws)


def flows_in(jumps: Jumps, budget: Budget) -> tuple[Projection, Flows]:
    """The projection has all the listed states, whether they lead out or not."""
    if not takes_pieces(jumps):
        raise ProofError("pieces of time need constant rates, and no event that a count triggers")
    counts, network = jumps.listing.counts, jumps.listing.problem.network
    reactions = tuple(replace(r, propensity=spelled_out(r.propensity, jumps.phase)) for r in network.reactions)
    problem = replace(jumps.listing.problem, network=Network(network.species, reactions))
    rates, error, *_ = rates_by_jump(problem, counts, budget)
    rates[:, ~jumps.moving | jumps.unusable] = 0.0
    fate = fates_in(jumps, jumps.unusable, False)
    changes = np.array(list(by_change(problem)), dtype=np.int64).reshape(len(rates), len(counts))
    successors = np.full(rates.shape, NOWHERE, dtype=np.int32)
    for row, change in enumerate(changes[:, :, None]):
        sources = np.flatnonzero(rates[row])
        successors[row, sources] = fate[jumps.listing.places(counts[:, sources] + change)]
    projection = Projection(counts, changes, successors, rates, error, ESCAPE, counts[:, :0], None)
    return projection, Flows(problem, projection, budget)


@cache
def _integrals() -> list[list[Fraction]]:
    """Of 1, s and s² times each Chebyshev polynomial of [0, 1]."""
    from flint import fmpq_poly, fmpz_poly

    basis = [fmpq_poly(fmpz_poly.chebyshev_t(degree))(fmpq_poly([-1, 2])) for degree in range(MAX_DEGREE + 1)]
    values = [[(shape * fmpq_poly([0, 1]) ** power).integral()(1) for shape in basis] for power in range(3)]
    return [[Fraction(int(value.p), int(value.q)) for value in row] for row in values]


def follow_pieces(flows: Flows, mass: Floats, length: Fraction, stored: Any, budget: Budget) -> Stage:
    """The stored duration of a piece is its share of the stage."""
    if not 1e-50 < length < 1e50:
        raise PrecisionError("a stage is too short or too long")
    budget.reserve(80 * (MAX_DEGREE + 1) * len(mass), f"following {len(mass):,} states in time")
    previous, done, occupation, slack = mass[None, :], Fraction(0), np.zeros(len(mass)), UNDERFLOWS
    # For each exit: its gain, and that gain's integrals against ds and 2s ds.
    gains, means = np.full((3, 3), Fraction(0)), np.array([float(value) for value in _integrals()[0]])
    for piece in stored:
        budget.checkpoint()
        stated, limbs = read_piece(piece, len(mass))
        share, coefficients = Fraction(stated), limbs[0]
        found = defect(flows, float(share * length), limbs)
        ends = np.vstack([previous, coefficients * -((-1.0) ** np.arange(len(coefficients)))[:, None]])
        # The duration is rounded, and so are the values at both ends and the mean over the piece.
        slack += np.abs(found.residual).sum() + 2 * found.rounding + np.abs(ends.sum(axis=0)).sum()
        slack += (3 * len(ends) + len(stored) + 8) * UNIT * np.abs(ends).sum()
        for kind, inflow in enumerate(found.flows[:, -3:].T.tolist()):
            plain, once, twice = (
                sum(Fraction(c) * w for c, w in zip(inflow, row, strict=False)) for row in _integrals()
            )
            first, second = done * plain + share * once, done**2 * plain + 2 * done * share * once + share**2 * twice
            gains[:, kind] += [share * length * each for each in (plain, plain - first, plain - second)]
        occupation += stated * in_order(means[: len(coefficients), None] * coefficients)
        previous, done = coefficients, done + share
    if done != 1:
        raise ProofError("the pieces do not fill their stage")
    totals, whole = np.zeros((3, COLUMNS)), float(in_order(mass))
    totals[:, -3:], totals[:, LIVE] = gains, [whole - float(sum(row)) for row in gains]
    # The live mass repeats the error of the exits.
    if not (slack := 2.1 * slack + (len(mass) + 16) * UNIT * whole) < 1:
        raise PrecisionError("the pieces of time miss the distribution by too much")
    digits, power = math.frexp(slack)
    slack = math.ldexp(math.ceil(digits * 2**SLACK_BITS), power - SLACK_BITS)
    final = np.maximum(in_order(previous), 0.0)
    return Stage(final, np.maximum(totals, 0.0), 4 * UNIT, slack, 0.0, occupation, 1.0, np.zeros((1, COLUMNS)))
