"""The inputs that change within a phase, as polynomials on windows that are short enough for them to be right."""

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
from flint import arb

from sbmlbound.kernel.exact.course import Moment, Stretch
from sbmlbound.kernel.exact.transcendental import UndefinedError
from sbmlbound.kernel.model.expression import Expression, species_in
from sbmlbound.simulation.confidence import Floats
from sbmlbound.simulation.timed.inputs import DEGREE, Piece, constant

# A polynomial's proved error, as a share of the input. No sample of under 1e20 paths could show it.
TOLERANCE = 1e-10
# A kink, a step or a pole lies in a window of this share of the time, some 4,000 steps of the clock.
SLIVER = Fraction(1, 2**40)
# At time 0, this share of the phase or of the unit of time stands for the time.
FIRST_INSTANT = Fraction(1, 2**20)
# More slivers in a row than this mean that the signals are rough everywhere.
MAX_SLIVERS = 200
# An input is 0 where neither it nor its integral comes to this.
NEGLIGIBLE = 1e-200
# What ball arithmetic leaves of terms that cancel.
CANCELLED = 2.0**-100
# A variable of a differential equation that is this far below the largest is followed as closely as if it were not.
FAINT_FLOW = 1e-12
# The errors of all earlier windows are taken to have moved such a variable by less than this share of its peak.
DRIFT = 1e-7
# A window's length grows by these factors after so many successes in a row.
GROWTH = (1, 2, 4, 16)

_POWERS = np.linspace(0, 1, 65)[:, None] ** np.arange(DEGREE + 1)
_ORDERS = np.arange(DEGREE + 1)


def flat(value: float) -> Floats:
    piece = np.zeros(Piece.COEFFICIENTS + DEGREE + 1)
    piece[[Piece.LOW, Piece.HIGH, Piece.COEFFICIENTS]] = value
    return piece


def value_of(piece: Floats, position: float) -> float:
    value = 0.0
    for coefficient in piece[: Piece.COEFFICIENTS - 1 : -1].tolist():
        value = value * position + coefficient
    return min(max(value, float(piece[Piece.LOW])), float(piece[Piece.HIGH]))


def cover(moment: Moment, end: Fraction, formulas: Sequence[Expression]) -> Iterator[tuple[Moment, Floats] | None]:
    """The end of each window, with its pieces. None is a try that failed. Lost signals raise UndefinedError."""
    length = min(end - moment.time, Fraction(1))
    first, successes, failures, slivers = length * FIRST_INSTANT, 0, 0, 0
    negative, peaks = [False] * len(formulas), dict.fromkeys(moment.flows, 0.0)
    while moment.time < end:
        length = min(length, end - moment.time)
        sliver = length <= SLIVER * max(moment.time, first)
        if (found := _attempt(moment, moment.time + length, formulas, negative)) is not None:
            length, successes, failures, slivers = length * GROWTH[min(successes, len(GROWTH) - 1)], successes + 1, 0, 0
        elif not sliver:
            length, successes, failures = length / (4 if failures else 2), 0, failures + 1
            yield None
            continue
        elif (slivers := slivers + 1) > MAX_SLIVERS:
            raise UndefinedError
        else:
            following = _centred(Stretch(moment, moment.time + length).following)
            found, successes = (following, [flat(_at(following, formula)) for formula in formulas]), 2
        peaks = {name: max(peak, abs(float(moment.flows[name].mid()))) for name, peak in peaks.items()}
        moment, pieces = found
        for formula, piece in zip(formulas, pieces, strict=True):
            piece[Piece.ERROR] += _drift(moment, peaks, formula)
        negative = [value_of(piece, 1) < -piece[Piece.ERROR] for piece in pieces]
        yield moment, np.ravel(pieces)


def _attempt(
    moment: Moment, end: Fraction, formulas: Sequence[Expression], negative: Sequence[bool]
) -> tuple[Moment, list[Floats]] | None:
    try:
        stretch = Stretch(moment, end)
    except UndefinedError:
        return None
    flows = stretch.following.flows
    sizes = {name: max(abs(float(ball.mid())), abs(float(moment.flows[name].mid()))) for name, ball in flows.items()}
    least = max(NEGLIGIBLE, FAINT_FLOW * max(sizes.values(), default=0))
    if not all(float(ball.rad()) <= TOLERANCE * max(sizes[name], least) for name, ball in flows.items()):
        return None
    pieces = []
    for formula, was_negative in zip(formulas, negative, strict=True):
        if (piece := _piece(stretch, formula, was_negative)) is None:
            return None
        pieces.append(piece)
    return _centred(stretch.following), pieces


def _centred(moment: Moment) -> Moment:
    """Each window starts from a point. Proved errors that were handed on would grow far faster than the true ones."""
    return replace(
        moment, flows={name: ball.mid() * int(abs(ball) > NEGLIGIBLE) for name, ball in moment.flows.items()}
    )


def _drift(moment: Moment, peaks: Mapping[str, float], formula: Expression) -> float:
    """By so much an input may be below 0 through no fault of the model."""
    if species_in(formula).isdisjoint(peaks):
        return 0.0
    flows = {name: ball + arb(0, DRIFT * peaks[name]) for name, ball in moment.flows.items()}
    try:
        low, high = Stretch(replace(moment, flows=flows), moment.time).span(formula)
        return float(high - low)
    except (UndefinedError, OverflowError):
        return 0.0


def _at(moment: Moment, formula: Expression) -> float:
    try:
        return float(sum(Stretch(moment, moment.time).span(formula)) / 2)
    except (UndefinedError, OverflowError):
        return math.nan


def _piece(stretch: Stretch, formula: Expression, was_negative: bool) -> Floats | None:
    if not species_in(formula):
        return flat(constant(formula))
    try:
        low, high = map(float, stretch.span(formula))
        if (extent := max(-low, high)) * max(1.0, float(stretch.end)) <= NEGLIGIBLE:
            return flat(0)
        if low == high:
            return flat(low)
        expansion = stretch.expand(formula, DEGREE)
    except (UndefinedError, OverflowError):
        # Only a path that reads it has an error.
        undefined = all(math.isnan(_at(moment, formula)) for moment in (stretch.moment, stretch.following))
        return flat(math.nan) if undefined else None
    terms = np.zeros(DEGREE + 1)
    terms[: len(expansion.coefficients)] = expansion.coefficients
    with np.errstate(all="ignore"):
        error = expansion.remainder + DEGREE * sys.float_info.epsilon * np.abs(terms).sum()
        values, slopes = (_POWERS * terms).sum(axis=1), (_POWERS[:, :-1] * (terms * _ORDERS)[1:]).sum(axis=1)
        half_step = 0.5 / (len(values) - 1)
        bend = half_step * np.abs(terms * _ORDERS * (_ORDERS - 1)).sum()
        fall, rise = min(0, slopes.min() - bend), max(0, slopes.max() + bend)
        between = half_step * max(-fall, rise)
        low, high = max(low, values.min() - between - error), min(high, values.max() + between + error)
    # Where it comes to 0, the error is a share of its greatest size, or of 1 if that is less.
    size = max(low, -high, min(np.abs(values).max(), 1))
    # Every path works out its rates at a window's end, so no dip below 0 may hide from all of those.
    hides_dip = not was_negative and values.min() < -error <= values[-1]
    if hides_dip or not error <= max(TOLERANCE * size, CANCELLED * min(extent, 1)) or not math.isfinite(between):
        return None
    return np.array([low, high, fall, rise, error, *terms])
