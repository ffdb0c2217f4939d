"""A stage with far more firings than can be followed one by one, by implicit steps that grow with the time."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import csc_array, identity

from sbmlbound.bounds.fsp.direct import factorize
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE, TARGET
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats
from sbmlbound.kernel.certificate.phases.jumps import Jumps
from sbmlbound.kernel.certificate.phases.run import Detail, Run
from sbmlbound.kernel.certificate.phases.stage import COLUMNS, LIVE, Stage, expand_laws
from sbmlbound.kernel.exact.course import Stretch

# Implicit steps are the faster from about so many ticks of uniformization on, and from so many for each state.
TICKS, TICKS_PER_STATE = 20_000, 20
MOST_STATES = 10_000  # a factorization cannot be interrupted, and may fill in
STEPS = 24  # for each doubling of the time since the phase began
DOUBLINGS = 14  # into which a phase's first stage is cut


def is_stiff(jumps: Jumps, length: Fraction) -> bool:
    ticks, size = np.bincount(jumps.sources, jumps.weights).max(initial=0.0) * float(length), jumps.listing.size
    usable = not jumps.laws and not jumps.unusable.any() and size <= MOST_STATES
    return usable and bool(ticks > max(TICKS, TICKS_PER_STATE * size))


@cache
def _fractions() -> tuple[Any, Any]:
    """Padé's (5, 6) approximation of exp(z), which damps fast modes, as the real part of Σ weight / (pole − z)."""
    top = np.polynomial.Polynomial([math.comb(5, k) / math.perm(11, k) for k in range(6)])
    bottom = np.polynomial.Polynomial([(-1) ** k * math.comb(6, k) / math.perm(11, k) for k in range(7)])
    roots: Any = bottom.roots()
    poles = roots[roots.imag > 0]
    weights = -2 * top(poles) / bottom.deriv()(poles)
    return poles, weights / (weights / poles).sum().real


def leap(run: Run, end: Fraction, jumps: Jumps, budget: Budget) -> tuple[Run, tuple[Floats, Floats]]:
    """As `Run.advance`, with the ages of the steps and the density of arrivals at each. No error is bounded."""
    listing, size = jumps.listing, jumps.listing.size + 3
    budget.reserve(150 * size**1.5, f"following {listing.size:,} states in time")
    # The exits are three more states, at the end.
    ends = np.append(jumps.places % size, jumps.sources), np.tile(jumps.sources, 2)
    forward = csc_array((np.append(jumps.weights, -jumps.weights), ends), shape=(size, size))
    arriving = np.bincount(jumps.sources, jumps.weights * (jumps.places == TARGET), size)
    listed = listing.places(run.counts)
    mass = np.bincount(np.where(listed < 0, ESCAPE, listed) % size, run.mass, size).astype(float)

    start, last = float(run.tally.time - run.moment.began), float(end - run.moment.began)
    first = start or last / 2**DOUBLINGS
    edges = np.geomspace(first, last, 1 + max(1, math.ceil(math.log2(last / first))))
    ages, values, occupation = [start], [arriving @ mass], np.zeros(size)
    poles, weights = _fractions()
    for edge in edges[bool(start) :]:
        budget.checkpoint()
        step = (edge - ages[-1]) / STEPS
        factors = [factorize(pole * identity(size) - step * forward) for pole in poles]
        for _ in range(STEPS):
            mass = (weights @ np.array([each.solve(mass.astype(complex)) for each in factors])).real
            occupation += np.abs(mass) * step / (last - start)
            ages.append(ages[-1] + step)
            values.append(arriving @ mass)

    mass, gains = np.maximum(mass, 0.0), np.zeros((3, COLUMNS))
    gains[0, LIVE], gains[0, -3:] = mass[:-3].sum(), mass[-3:]
    totals = run.tally.totals + gains
    totals[0, LIVE], sums = gains[0, LIVE], np.zeros((1, COLUMNS))
    sums[0, TARGET] = values[0] * (last - start)
    stage, stretch = Stage(mass[:-3], gains, 0.0, 0.0, 0.0, occupation[:-3], 1.0, sums), Stretch(run.moment, end)
    detail = Detail(stage, jumps, jumps.places, expand_laws(jumps, stretch, budget), np.zeros(listing.size))
    after = replace(run, moment=stretch.following, counts=listing.counts, mass=stage.mass, detail=detail)
    after = replace(after, tally=replace(run.tally, time=end, totals=totals))
    skip = int(not start)
    return after.cut(budget) if end == run.next_cut else after, (np.array(ages[skip:]), np.array(values[skip:]))
