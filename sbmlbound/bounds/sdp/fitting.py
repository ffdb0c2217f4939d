"""Polynomials that stand in for the awkward factors of rates, and the cuts that help them fit."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from flint import arb, ctx

from sbmlbound.bounds.sdp.frame import Frame, Move
from sbmlbound.bounds.sdp.guards import UnsuitableError, halves
from sbmlbound.bounds.sdp.solver import chebyshev
from sbmlbound.bounds.sdp.solver.chebyshev import Array
from sbmlbound.kernel.certificate.sdp.enclosures import extent_of, is_sound, proved_remainder
from sbmlbound.kernel.exact.forms import Block
from sbmlbound.kernel.exact.intervals import Ranges, enclose
from sbmlbound.kernel.exact.remainders import MAX_VARYING, Extent, smooth_on, values_on
from sbmlbound.kernel.exact.transcendental import PRECISION_BITS, UndefinedError
from sbmlbound.kernel.model.expression import Expression
from sbmlbound.kernel.structure.moves import unblocked

# By the number of species that vary: how many counts of each are sampled.
SAMPLES = {0: 1, 1: 24, 2: 14, 3: 9, 4: 6}
# By the number of axes of a region: the degree of a rate beyond which cutting is the better bargain.
HIGHEST_DEGREE = {0: 8, 1: 8, 2: 6}
DEGREE_WITH_MANY_AXES = 4
# A lower degree will do if it fits this much better than the cell's order asks for.
AMPLE = 10.0
# The check may charge a relative remainder of this size at its worst. That cost up to 3e4 times as much, in trials.
NEGLIGIBLE = 1e-9
# Where a factor is below this share of its greatest value, its errors are measured against that share.
FAINT = 1e-2


def tolerance(order: int) -> float:
    """The relative error beyond which a cell is cut."""
    return 10 ** (-1 - order / 2)


@dataclass(frozen=True)
class Fit:
    factor: Expression
    extent: Extent
    degree: int
    coefficients: tuple[float, ...]
    error: float  # the greatest among the samples
    size: float  # of the factor, likewise

    def at(self, counts: dict[str, Array]) -> Array:
        scaled = [(2 * counts[name] - low - high) / (high - low) for name, low, high in self.extent if low < high]
        if not scaled:
            return self.coefficients[0]
        return chebyshev.evaluate(np.stack(scaled, axis=-1), self.degree) @ self.coefficients

    @cached_property
    def remainder(self) -> float:
        """A little above what the check proves, in case another release of FLINT rounds differently."""
        if not math.isfinite(proved := proved_remainder(self.factor, self.extent, self.coefficients)):
            raise UnsuitableError(f"the SDP finds no bound on a rate where {_describe(self.extent)}")
        return 1.01 * proved

    @property
    def weight(self) -> float:
        return weight_of(self.remainder, self.size)


def weight_of(remainder: float, size: float) -> float:
    """0 if the program may ignore the remainder. Square roots make the sum of the relative shifts least."""
    return 0.0 if remainder <= NEGLIGIBLE * size + 1e-300 else math.sqrt(remainder / max(size, remainder))


def _describe(extent: Extent) -> str:
    ranges = (f"{name} is {low}" if low == high else f"{name} is from {low} to {high}" for name, low, high in extent)
    return " and ".join(ranges) or "it reads no count"


def require_sound(move: Move, sources: Ranges) -> None:
    rate = move.reaction.propensity
    if not is_sound(rate, extent_of(rate, sources)):
        raise UnsuitableError(
            f"the SDP needs rates that are defined and not negative, and that of reaction '{move.reaction.id}' "
            f"is not proved to be where {_describe(extent_of(rate, sources))}"
        )


def fits_on(frame: Frame, block: Block, order: int, moves: Iterable[int]) -> dict[int, Fit]:
    """For those of some enclosed moves that can fire. A higher degree is taken if needed, or if it saves corners."""
    extents, ranges = {}, frame.ranges(block)
    for index in moves:
        move = frame.moves[index]
        if move.awkward is not None and (sources := unblocked(move.reaction, ranges)) is not None:
            extents[index] = move.awkward, extent_of(move.awkward, sources)
            if _varying(extents[index][1]) > MAX_VARYING:
                raise UnsuitableError(
                    f"the SDP can enclose a factor that reads at most {MAX_VARYING} abundant species, "
                    f"and the rate of reaction '{move.reaction.id}' has one that reads more"
                )
    fixed, axes = frame.fixed_counts(block), sum(low < high for low, high in block)
    common = sum(bottom.degree for bottom in {m.bottom for m in frame.moves} if bottom.species - set(fixed))
    choices = []
    # Degrees go up in twos, since the moment matrices do.
    for degree in range(2, HIGHEST_DEGREE.get(axes, DEGREE_WITH_MANY_AXES) + 1, 2):
        fits = {}
        for index, (factor, extent) in extents.items():
            top = frame.moves[index].top
            fits[index] = _fit(factor, extent, max(1, degree - common - top.degree * bool(top.species - set(fixed))))
        errors = [fit.error / fit.size for fit in fits.values() if 10 * fit.error > NEGLIGIBLE * fit.size]
        work = max(1, 2 * len(errors)) * chebyshev.size(axes, 2 * order + degree - 2) ** 2
        choices.append((max(tolerance(order) / AMPLE, *errors, 0.0), work, degree, fits))
        if not errors:
            break
    return min(choices)[-1]


def _varying(extent: Extent) -> int:
    return sum(low < high for _, low, high in extent)


def rate_cut(frame: Frame, block: Block, order: int) -> tuple[int, int] | None:
    """The cut that helps most, if the rates fit a cell too badly for its order."""

    def misfit(part: Block) -> float:
        fits = fits_on(frame, part, order, enclosed).items()
        return max((fit.error / max(fit.size, floors[index]) for index, fit in fits if fit.size), default=0.0)

    everywhere, enclosed = frame.ranges(frame.block), frame.rules_of(block).enclosed
    floors = {index: FAINT * _greatest(frame.moves[index], everywhere) for index in enclosed}
    if misfit(block) <= tolerance(order):
        return None
    cuts = []
    for axis, (low, high) in enumerate(block[:-1]):
        if low < high:
            # Rates turn fastest where a count is low, which may be at either end of an axis.
            reaches = {(high - low) // 4, math.isqrt(high - low)}
            lasts = {(low + high) // 2, *(low + reach for reach in reaches), *(high - 1 - reach for reach in reaches)}
            cuts += [(axis, last) for last in sorted(lasts) if low <= last < high]
    # Errors fall like a high power of the length, so their roots tell how many more cuts the halves would need.
    return min(cuts, key=lambda cut: sum(misfit(half) ** 0.25 for half in halves(block, cut)), default=None)


def _greatest(move: Move, ranges: Ranges) -> float:
    """About the greatest size of an awkward factor, or 0 if that is too costly to find."""
    if move.awkward is None or (sources := unblocked(move.reaction, ranges)) is None:
        return 0.0
    extent = extent_of(move.awkward, sources)
    return _fit(move.awkward, extent, 0).size if _varying(extent) <= MAX_VARYING else 0.0


@lru_cache(maxsize=16384)
def _fit(factor: Expression, extent: Extent, degree: int) -> Fit:
    points, values = _samples(factor, extent)
    degree = degree if points.shape[1] else 0
    basis = chebyshev.evaluate(points, degree)
    coefficients = np.linalg.lstsq(basis, values, rcond=1e-10)[0]
    error, size = np.abs(basis @ coefficients - values).max(), np.abs(values).max()
    return Fit(factor, extent, degree, tuple(coefficients.tolist()), float(error), float(size))


@lru_cache(maxsize=4096)
def _samples(factor: Expression, extent: Extent) -> tuple[Array, Array]:
    """Whole points near Chebyshev's, scaled to the cube, and the factor's values there. A bad value counts as 0."""
    varying = [axis for axis, (_, low, high) in enumerate(extent) if low < high]
    shares = (1 - np.cos(np.linspace(0, np.pi, SAMPLES[len(varying)]))) / 2
    lines = [sorted({low + round(share * (high - low)) for share in shares.tolist()}) for _, low, high in extent]
    points = list(itertools.product(*lines))
    try:
        with ctx.workprec(PRECISION_BITS):
            balls = values_on(smooth_on(factor, extent), extent, [list(map(arb, line)) for line in lines])
        values = np.broadcast_to(balls.astype(float), list(map(len, lines)) or 1).ravel()
    except UndefinedError:
        boxes = ({name: (n, n) for (name, _, _), n in zip(extent, point, strict=True)} for point in points)
        values = np.array([sum(map(float, enclose(factor, box))) / 2 for box in boxes])
    low, high = np.array([extent[axis][1:] for axis in varying], dtype=float).reshape(-1, 2).T
    scaled = (2 * np.array(points, dtype=float)[:, varying] - low - high) / (high - low)
    return scaled, np.where(np.isfinite(values), values, 0.0)
