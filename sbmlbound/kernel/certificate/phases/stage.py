"""The distribution over one stretch of time: uniformization, with rates that may be polynomials in time.

With s from 0 to 1, it is p(s) = Σ Poisson(n; λs) vₙ. If the generator is λ Σ sⁱ Bᵢ, then vₙ₊₁ = vₙ + Σ wₙᵢ vₙ₋ᵢ Bᵢ,
where wₙᵢ = n! / ((n − i)! λⁱ).
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.floats.compiled import Loop, helper
from sbmlbound.kernel.certificate.fsp.floats.poisson import chances, tails
from sbmlbound.kernel.certificate.fsp.floats.rounding import (
    UNDERFLOW,
    UNIT,
    Flags,
    Floats,
    Integers,
    PrecisionError,
    in_order,
)
from sbmlbound.kernel.certificate.phases.jumps import Jumps
from sbmlbound.kernel.exact.course import Stretch
from sbmlbound.kernel.exact.transcendental import UndefinedError

DEGREE, HEADROOM, MAX_STEPS, CHUNK_JUMPS = 9, 17 / 16, 10**7, 5 * 10**7
FLUSH = 1e-250
# The columns of what each step adds up. As a place, an exit counts from the end.
LIVE, NORM, DOUBT, GROSS, COLUMNS = 0, 1, 2, 3, 7


class Laws(NamedTuple):
    """A row for each law, which is within its remainder of its polynomial. A negative value counts as 0."""

    coefficients: Floats
    remainders: Floats
    unusable: Flags  # undefined somewhere in the stretch, or negative all through it


def expand_laws(jumps: Jumps, stretch: Stretch, budget: Budget) -> Laws:
    laws = Laws(np.zeros((len(jumps.laws), DEGREE + 1)), np.zeros(len(jumps.laws)), np.zeros(len(jumps.laws), bool))
    for place, (_, formula, counts) in enumerate(jumps.laws):
        budget.checkpoint()
        try:
            (low, high), (coefficients, remainder) = (
                stretch.span(formula, counts),
                stretch.expand(formula, DEGREE, counts),
            )
        except UndefinedError:
            low, high, coefficients, remainder = Fraction(0), Fraction(-1), (), 0.0
        if high < 0 or not max(map(abs, coefficients), default=0.0) + remainder < 1e100:
            laws.unusable[place] = True
            continue
        laws.coefficients[place, : len(coefficients)] = coefficients
        laws.remainders[place] = max(remainder, 0.0 if low >= 0 else -float(_least(coefficients)))
    return laws


def _least(coefficients: tuple[float, ...]) -> Fraction:
    """A polynomial on [0, 1] is no less than its least coefficient in Bernstein's basis."""
    shares = [Fraction(value) / math.comb(DEGREE, power) for power, value in enumerate(coefficients)]
    return min(
        sum(math.comb(k, power) * share for power, share in enumerate(shares)) or Fraction(0) for k in range(DEGREE + 1)
    )


class Stage(NamedTuple):
    """Each number is within the relative `error` of the truth, and all of them together within `slack` more."""

    mass: Floats  # at the end
    # For the live mass and each exit's gain, by column: its value at the end, and its integrals against ds and 2s ds.
    totals: Floats
    error: float
    slack: float
    misfit: float  # the part of the slack that is owed to the remainders
    occupation: Floats  # for the search: roughly the mean mass of each state
    clock: float  # for a fit: λ, and what each step adds up, by column
    sums: Floats


def follow(
    jumps: Jumps, places: Integers, laws: Laws, mass: Floats, length: Fraction, negligible: float, budget: Budget
) -> Stage:
    """`places` replaces those of the jumps."""
    size, varies = len(mass), jumps.law >= 0
    steady, varying = np.flatnonzero(~varies), np.flatnonzero(varies)
    with np.errstate(all="ignore"):
        sources, weights, law = jumps.sources, jumps.weights * float(length), jumps.law[varying]
        sizes = np.append(in_order(np.abs(laws.coefficients), axis=1), 1.0)[jumps.law]
        clock = max(1.0, HEADROOM * float(np.bincount(sources, weights * sizes, size).max(initial=0.0)))
        if not clock < MAX_STEPS or not 1e-50 < length < 1e50:
            raise PrecisionError("the rates are too fast for this stretch of time")
        weights /= clock
    rarity = -math.log(max(negligible, 1e-200))
    steps, terms = int(clock + math.sqrt(2 * clock * rarity) + rarity / 1.5) + 2, DEGREE + 1 if len(varying) else 1
    budget.reserve(300 * steps + 8 * (terms + 6) * size + 60 * len(sources), f"following {size:,} states in time")
    (ending, first_error), (beyond, second_error) = (
        chances(Fraction(clock), steps),
        tails(Fraction(clock), steps + terms + 2),
    )

    # Each number of a step is a sum of so many terms, each with the error of a weight and a few roundings.
    degree = sum(int(np.bincount(ends).max(initial=0)) for ends in (sources, places[places >= 0]))
    rounding, exits = jumps.error + (degree + 4 * terms + 8) * UNIT, int((places < 0).sum())
    doubts = np.bincount(sources[varying], 2 * weights[varying] * laws.remainders[law], size).astype(float)
    stay = 1 - np.bincount(sources[steady], weights[steady], size).astype(float)
    history, sums, final, visits = (
        np.zeros((terms + 1, size)),
        np.zeros((steps, COLUMNS)),
        np.zeros(size),
        np.zeros(size),
    )
    history[0] = mass
    edges = (
        (sources[steady], places[steady], weights[steady]),
        (sources[varying], places[varying], weights[varying], law),
    )
    chunk = 1 + CHUNK_JUMPS // (effort := size + len(steady) + terms * (len(varying) + len(laws.remainders)) + 10)
    for first in range(0, steps, chunk):
        budget.checkpoint()
        last = min(steps, first + chunk)
        states = history, stay, doubts, final, visits
        _run(0.7 * effort * (last - first), *edges, laws.coefficients, states, ending, beyond, sums, clock, first, last)

    gained = _gained(sums)
    totals, norms = _totals(gained, clock, ending, beyond), sums[:, NORM] + gained[:, GROSS]
    with np.errstate(all="ignore"):
        summing = first_error + second_error + (2 * steps + size + exits + 16) * UNIT
        if len(varying):
            error, misfit = 0.0, float(in_order(sums[:, DOUBT] * beyond[1 : steps + 1]))
            reach = [
                np.bincount(sources[varying], weights[varying] * np.abs(c), size).max()
                for c in laws.coefficients[law].T
            ]
            slack = (
                misfit
                + _residual(norms, sums[:, NORM], reach, clock, rounding, beyond)
                + summing * _greatest(norms, ending, clock)
            )
        else:
            # Nothing is subtracted but in the chance to stay, which is at least 1/17.
            error, misfit, slack = 18 * steps * rounding + summing, 0.0, float(beyond[steps] * norms.max())
        # A law times a mass may underflow before its weight, which is vast if the law is tiny, scales it up.
        flushed = 4 * FLUSH * (size + len(sources) + 1) + UNDERFLOW * float(in_order(weights))
        slack = 1.1 * slack + flushed * steps * (1 + float(norms.max()))
    if not (slack < 1 and error + summing < 0.01 and np.isfinite(totals).all()):
        raise PrecisionError("the rates change too fast for this stretch of time")
    return Stage(np.maximum(final, 0.0), _kept(totals), error, slack, misfit, visits / clock, clock, sums)


def totals_at(stage: Stage, share: Fraction) -> Floats:
    """Those of a stage from `follow`, for s up to this share. Its error and its slack hold for every s."""
    mean, steps = Fraction(stage.clock) * share, len(stage.sums)
    return _kept(_totals(_gained(stage.sums), stage.clock, chances(mean, steps)[0], tails(mean, steps + 2)[0]))


def _gained(sums: Floats) -> Floats:
    """Before each step: the live mass, and what each exit has taken."""
    gained = np.vstack([np.zeros(COLUMNS), np.cumsum(sums[:-1], axis=0)])
    gained[:, LIVE] = sums[:, LIVE]
    return gained


def _totals(gained: Floats, clock: float, ending: Floats, beyond: Floats) -> Floats:
    steps = len(gained)
    with np.errstate(all="ignore"):
        scales = ending, beyond[1 : steps + 1] / clock, 2 * np.arange(1, steps + 1) * beyond[2 : steps + 2] / clock**2
        return np.array([in_order(gained * scale[:, None]) for scale in scales])


def _kept(totals: Floats) -> Floats:
    totals[:, [NORM, DOUBT, GROSS]] = 0.0
    return np.maximum(totals, 0.0)


def _residual(norms: Floats, live: Floats, reach: list[float], clock: float, rounding: float, beyond: Floats) -> float:
    """The integral of the residual's norm. Step n misses by its rounding, and wholly from the last step on."""
    steps, terms = len(norms), len(reach)
    numbers, padded = np.arange(steps + terms), np.concatenate([np.zeros(terms), live, np.zeros(terms)])
    sizes, factors = 3 * padded[terms:], np.ones(len(numbers))
    for power, share in enumerate(reach):
        sizes += 2 * share * factors * padded[terms - power : len(padded) - power]
        factors *= np.maximum(numbers - power, 0) / clock
    sizes[steps - 1] += norms[-1]
    return float(in_order(sizes * np.where(numbers < steps - 1, rounding, 1.0) * beyond[1 : len(numbers) + 1]))


def _greatest(norms: Floats, ending: Floats, clock: float) -> float:
    """Of Σ Poisson(n; λs) norms[n]. Beyond λ, each chance is greatest at s = 1."""
    return float(norms[: int(clock) + 1].max() + in_order((ending * norms)[int(clock) + 1 :]))


@Loop
def _run(
    steady: tuple[Integers, Integers, Floats],
    varying: tuple[Integers, Integers, Floats, Integers],
    coefficients: Floats,
    states: tuple[Floats, Floats, Floats, Floats, Floats],
    ending: Floats,
    beyond: Floats,
    sums: Floats,
    clock: float,
    first: int,
    last: int,
) -> None:
    history, stay, doubts, final, visits = states
    terms, scaled, slots = len(history) - 1, np.zeros_like(coefficients), np.zeros(len(history), dtype=np.int64)
    for step in range(first, last):
        now, then, own = history[step % len(history)], history[(step + 1) % len(history)], sums[step]
        live = norm = doubt = 0.0
        for state in range(len(stay)):
            mass = now[state] = 0.0 if abs(now[state]) <= FLUSH else now[state]  # a NaN stays, and is refused
            live, norm, doubt = live + mass, norm + abs(mass), doubt + doubts[state] * abs(mass)
            then[state], final[state], visits[state] = (
                stay[state] * mass,
                final[state] + ending[step] * mass,
                visits[state] + beyond[step + 1] * mass,
            )
        own[LIVE], own[NORM], own[DOUBT] = live, norm, doubt
        sources, places, weights = steady
        for jump in range(len(sources)):
            _move(weights[jump] * now[sources[jump]], places[jump], then, own)
        sources, places, weights, laws = varying
        factor = 1.0
        for power in range(terms if len(sources) else 0):
            for law in range(len(scaled)):
                scaled[law, power] = factor * coefficients[law, power]
            factor, slots[power] = factor * max(step - power, 0) / clock, (step - power) % len(history)
        for jump in range(len(sources)):
            flow = 0.0
            for power in range(terms):
                flow += scaled[laws[jump], power] * history[slots[power], sources[jump]]
            then[sources[jump]] -= weights[jump] * flow
            _move(weights[jump] * flow, places[jump], then, own)


@helper
def _move(flow: float, place: int, then: Floats, sums: Floats) -> None:
    if place >= 0:
        then[place] += flow
    else:
        sums[COLUMNS + place] += flow
        sums[GROSS] += abs(flow)
