"""Random counts for many paths at once. Each inverts one uniform variate from its path's own stream."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbmlbound.simulation.confidence import Floats


def uniform(streams: NDArray[np.uint64], rows: NDArray[np.intp]) -> Floats:
    """One step of xoshiro256+, as in the compiled code. The variate is neither 0 nor 1."""
    a, b, c, d = streams[rows].T
    variates = (((a + d) >> 12) + 0.5) * 2.0**-52
    c, d = c ^ a, d ^ b
    streams[rows] = np.array([a ^ d, b ^ c, c ^ (b << 17), (d << 45) | (d >> 19)]).T
    return np.asarray(variates)


def geometric(variates: Floats, mean: Floats) -> Floats:
    return np.asarray(np.floor(-np.log(variates) / np.log1p(1 / mean)))


def poisson(variates: Floats, mean: Floats) -> Floats:
    from scipy.special import pdtr

    return _inverse(lambda counts, rows: pdtr(counts, mean[rows]), variates, mean, mean, 1.0)


def binomial(variates: Floats, trials: Floats, chance: Floats) -> Floats:
    from scipy.special import betainc

    def at_most(counts: Floats, rows: Any) -> Any:
        return np.where(counts < trials[rows], betainc(trials[rows] - counts, counts + 1, 1 - chance[rows]), 1.0)

    return _inverse(at_most, variates, trials * chance, trials * chance * (1 - chance), 1 - 2 * chance)


def _inverse(
    at_most: Callable[[Floats, Any], Any], variates: Floats, mean: Floats, variance: Floats, skew: Any
) -> Floats:
    """The least count whose distribution function reaches the variate. Cornish and Fisher's guess is mostly right."""
    from scipy.special import ndtri

    normal = ndtri(variates)
    probe = np.maximum(np.round(mean + np.sqrt(variance) * normal + skew * (normal**2 - 1) / 6), 0)
    below, above, rows, step = np.full(len(mean), -1.0), np.full(len(mean), np.inf), np.arange(len(mean)), 1.0
    while len(rows):
        reached = ~(at_most(probe, rows) < variates[rows])
        above[rows[reached]], below[rows[~reached]] = probe[reached], probe[~reached]
        middle = np.floor((below[rows] + above[rows]) / 2)
        probe = np.where(reached, np.maximum(probe - step, middle), np.minimum(probe + step, middle))
        unsettled = above[rows] - below[rows] > 1
        rows, probe, step = rows[unsettled], probe[unsettled], 2 * step
    return above
