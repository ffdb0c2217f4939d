"""How many states have more mass than a threshold, from a cloud of pilot paths."""

import math

import numpy as np

from sbmlbound.bounds.window.rows import GRAIN, covariance
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, Integers
from sbmlbound.kernel.certificate.fsp.window.frame import Frame
from sbmlbound.kernel.model.question import Problem

THRESHOLDS = 10.0 ** np.arange(-26, -3.9, 0.125)
# Of the ellipsoid around a cloud, a window takes about this share.
FILLED = 0.7
# A bent cloud is cut into so many slabs, each with at least so many paths for each axis.
SLABS, PATHS_PER_AXIS = (1, 3, 8), 8


class Shape:
    """A cloud as one normal distribution, and as several along its longest axis."""

    def __init__(self, counts: Integers) -> None:
        longest = np.linalg.eigh(covariance(counts))[1][:, -1]
        ordered = counts[np.argsort((counts - counts[0]) @ longest)]
        cuts = (slabs for slabs in SLABS if slabs == 1 or len(counts) >= slabs * PATHS_PER_AXIS * counts.shape[1])
        self._views = [[_deviations(slab) for slab in np.array_split(ordered, slabs)] for slabs in cuts]
        self.rank = len(self._views[0][0])

    def sizes(self, mass: float) -> Floats:
        """For each of THRESHOLDS."""
        sums = [np.sum([_ellipsoid(slab, mass / len(view)) for slab in view], axis=0) for view in self._views]
        sizes: Floats = FILLED * np.min(sums, axis=0) + 4
        return sizes


def shapes_of(problem: Problem, clouds: list[Integers]) -> list[Shape]:
    """In counts that no conservation law ties."""
    species = len(problem.network.ids)
    frame = Frame(problem, range(species), [0] * (species - 1) + [1])
    free = frame.free + [frame.pivot] * bool(np.linalg.matrix_rank(frame.jumps) > len(frame.free))
    return [Shape(counts[:, free]) for counts in clouds]


def _deviations(counts: Integers) -> Floats:
    variances = np.linalg.eigvalsh(covariance(counts))
    deviations: Floats = np.sqrt(variances[variances > 1e-3] + GRAIN)
    return deviations


def _ellipsoid(deviations: Floats, mass: float) -> Floats:
    rank, volume = len(deviations), float(np.log(deviations).sum())
    peak = math.log(max(mass, 1e-300)) - volume - rank / 2 * math.log(2 * math.pi)
    squared_radius = 2 * np.maximum(peak - np.log(THRESHOLDS), rank / 2 + 0.5)
    logarithms = volume + rank / 2 * np.log(math.pi * squared_radius) - math.lgamma(rank / 2 + 1)
    sizes: Floats = np.exp(np.minimum(logarithms, 300.0))
    return sizes
