"""Whether the fitted curve describes the data at all, under any kind of censoring."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from sbmlbound.studies.fit.curve import Curve
from sbmlbound.studies.fit.observations import Observations

BINS, ITERATIONS = 8, 300


class Adequacy(NamedTuple):
    p_value: float
    time: float  # by which the model is farthest off
    observed: float  # the share that has arrived by then
    expected: float


def assess(curve: Curve, data: Observations) -> Adequacy:
    """A likelihood-ratio test against the same curve with a free weight on each of some equally likely spans of time.

    It gives away the degrees of freedom of the fitted parameters, and so errs toward the model.
    """
    times, places = np.unique(np.concatenate([data.after, data.by, [data.last]]), return_inverse=True)
    arrived = np.minimum(curve.shares(times)[0], 1.0)
    reached, (after, by) = arrived[places[-1]], places[:-1].reshape(2, -1)
    # Each row is a span of the curve's own probability.
    low = arrived[after] - data.exact * curve.jumps(times)[after]
    high = np.where(data.by < math.inf, arrived[by], 1.0)
    edges = np.append(np.linspace(0, max(reached, 1e-9) * (1 - 1e-9), BINS + 1), 1.0)
    if reached > 1 - 1e-3:
        edges = np.linspace(0, 1, BINS + 1)
    low = np.clip(low, 0.0, 1 - 1e-12)
    high = np.maximum(high, low + 1e-13)
    overlaps = np.maximum(np.minimum(high[:, None], edges[1:]) - np.maximum(low[:, None], edges[:-1]), 0.0)
    shares, cells = overlaps / overlaps.sum(axis=1, keepdims=True), data.cells.astype(float)
    # Rows that lie within one span need not be told apart.
    whole, sizes = shares.max(axis=1) == 1, np.diff(edges)
    cells = np.append(cells[whole] @ shares[whole], cells[~whole])
    shares, weights = np.vstack([np.eye(len(sizes)), shares[~whole]])[cells > 0], np.ones(len(sizes))
    cells = cells[cells > 0]
    for _ in range(ITERATIONS):
        weights = weights * ((cells / (shares @ weights)) @ shares) / (cells.sum() * sizes)
    statistic, observed = 2 * float(cells @ np.log(shares @ weights)), np.cumsum(weights * sizes)
    worst = int(np.abs(observed - edges[1:]).argmax())
    time = float(np.interp(edges[worst + 1], arrived[np.isfinite(times)], times[np.isfinite(times)]))
    p_value = float(chdtrc(len(sizes) - 1, max(statistic, 0.0)))
    return Adequacy(p_value, time, float(observed[worst]), float(edges[worst + 1]))
