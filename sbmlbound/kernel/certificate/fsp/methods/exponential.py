"""Bounds with a horizon for a few hundred states, however stiff: the matrix exponential in ball arithmetic."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE, TARGET, Projection, jumps
from sbmlbound.kernel.certificate.fsp.floats.rounding import Enclosure, PrecisionError
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.intervals import enclose
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.rewards import POWERS, WHOLE, Passage

MAX_SIZE = 600
MAX_BITS = 2000
# The series keeps about so many matrices at once.
MATRICES = 10
# The exponential of a matrix this many halvings below norm 1 needs few terms.
EXTRA_SQUARINGS = 8
# The exit for what is unknown of a rate. It is no ESCAPE: it starts at any state, so a runaway says nothing about it.
_UNSURE = -9


def squarings(projection: Projection, horizon: Fraction) -> int:
    return math.ceil(4 * Fraction(projection.outflow.max()) * horizon + 2).bit_length() + EXTRA_SQUARINGS


def _jump_rates(problem: Problem, projection: Projection, budget: Budget) -> list[tuple[int, int, Fraction]]:
    """Rational rates. What is unknown of an irrational or a faint one leads to an exit of its own."""
    found = []
    for state, counts in enumerate(projection.counts.T.tolist()):
        budget.checkpoint()
        point = {name: (count, count) for name, count in zip(problem.network.ids, counts, strict=True)}
        for row, (change, reactions) in enumerate(jumps(problem).items()):
            if all(count + step >= 0 for count, step in zip(counts, change, strict=True)):
                spans = [enclose(reaction.propensity, point) for reaction in reactions]
                low, high = (sum(map(Fraction, ends), Fraction(0)) for ends in zip(*spans, strict=True))
                sure = max(low, Fraction(0)) if projection.rates[row, state] else Fraction(0)
                if sure:
                    found.append((state, int(projection.successors[row, state]), sure))
                found.append((state, _UNSURE, high - sure))
    return found


def _ball(value: Fraction) -> Any:
    from flint import arb, fmpq

    return arb(fmpq(value.numerator, value.denominator))


def _ends(ball: Any) -> tuple[Fraction, Fraction]:
    if not ball.is_finite():
        raise PrecisionError("the matrix exponential needs more bits")
    middle, radius = (int(m) * Fraction(2) ** int(e) for m, e in (ball.mid().man_exp(), ball.rad().man_exp()))
    return middle - radius, middle + radius


def _final_row(
    projection: Projection, rates: list[tuple[int, int, Fraction]], horizon: Fraction, budget: Budget
) -> Any:
    """Time runs from 0 to 1. For each exit but DEAD, three columns hold the mass and its first two integrals."""
    from flint import arb_mat

    size, halvings = projection.size, squarings(projection, horizon)
    columns, step = {TARGET: size, ESCAPE: size + 3, _UNSURE: size + 6}, Fraction(1, 2**halvings)
    matrix = arb_mat(size + 9, size + 9)
    for state, following, rate in rates:
        matrix[state, state] -= _ball(rate * horizon * step)
        if following != DEAD:
            matrix[state, columns.get(following, following)] += _ball(rate * horizon * step)
    for column in columns.values():
        matrix[column, column + 1] = matrix[column + 1, column + 2] = _ball(step)
    budget.checkpoint()
    matrix = matrix.exp()
    for _ in range(halvings):
        budget.checkpoint()
        matrix = matrix * matrix
    return [matrix[projection.start, size + offset] for offset in range(9)]


def estimates(
    problem: Problem,
    projection: Projection,
    bits: int,
    measures: Sequence[Passage],
    horizons: Sequence[Fraction],
    budget: Budget,
) -> list[Enclosure]:
    import flint

    if projection.size > MAX_SIZE or not 53 <= bits <= MAX_BITS or squarings(projection, max(horizons)) > bits:
        raise ProofError("a matrix exponential has too many states, or a precision out of range")
    budget.reserve(
        MATRICES * (projection.size + 9) ** 2 * (64 + bits / 8), f"an exponential of {projection.size:,} states"
    )
    rates = _jump_rates(problem, projection, budget)
    found: list[Enclosure] = []
    previous, flint.ctx.prec = flint.ctx.prec, bits
    try:
        for horizon in horizons:
            row = _final_row(projection, rates, horizon, budget)
            found += _from_row(row, measures, horizon)
    finally:
        flint.ctx.prec = previous
    return found


def _from_row(row: Any, measures: Sequence[Passage], horizon: Fraction) -> Iterator[Enclosure]:
    for measure in measures:
        power = POWERS[measure]
        arrived, escaped, unsure = (
            (mass, once, 2 * (once - twice))[power] for mass, once, twice in (row[:3], row[3:6], row[6:])
        )
        base = arrived if power == 0 else 1 - arrived - escaped - unsure
        if measure in WHOLE:
            base, escaped, unsure = row[0] - arrived, row[3], row[6]
        low, high = _ends(base)[0], _ends(base + unsure)[1]
        (least, most), scale = _ends(escaped), horizon**power
        yield Enclosure.of(measure, horizon, low * scale, high * scale, most * scale, least * scale)
