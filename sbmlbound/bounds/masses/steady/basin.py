"""A quadratic Lyapunov function around the counts at which paths spend their time.

A linear one falls only above those, and leaves every state below them to be listed. This one comes from the Lyapunov
equation of the linear dynamics that fit the listed states best.
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from sbmlbound.kernel.certificate.encoding import fraction_to_json
from sbmlbound.kernel.certificate.fsp.chain.projection import Projection
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats
from sbmlbound.kernel.structure.claims import InvariantSet

# The box reaches so many times as far as the states at which the linear dynamics make the function rise.
REACHES = (1.5, 3.0)
# The forms' whole weights resolve the smallest pivot this finely.
GRAIN = 200
MAX_SPECIES = 8
# A pull toward the mean that is weaker than this share of the strongest cannot be told from rounding.
LEAST_PULL = 1e-13


def _independent(spread: Floats, invariant_set: InvariantSet) -> list[int]:
    """Species whose counts vary apart from each other. Those with no limit go first."""
    chosen: list[int] = []
    deviations = np.sqrt(np.diag(spread))
    for axis in sorted(range(len(spread)), key=lambda axis: invariant_set.limits[axis] is not None):
        trial = [*chosen, axis]
        if deviations[axis] > 1e-6:
            correlations = spread[np.ix_(trial, trial)] / np.outer(deviations[trial], deviations[trial])
            chosen = trial if np.linalg.eigvalsh(correlations)[0] > 1e-8 else chosen
    return sorted(chosen)


def guess_basins(projection: Projection, times: Floats, invariant_set: InvariantSet) -> Iterator[dict[str, Any]]:
    """As a proof stores them, with ever larger boxes. Nothing is proved yet."""
    from scipy.linalg import solve_continuous_lyapunov

    if len(projection.counts) > MAX_SPECIES or not times.sum() > 0:
        return
    shares = times / times.sum()
    mean = projection.counts @ shares
    offsets = projection.counts - mean[:, None]
    spread = (offsets * shares) @ offsets.T
    if not (own := _independent(spread, invariant_set)):
        return
    units = np.sqrt(np.diag(spread))[own]
    steps, offsets = projection.changes[:, own] / units, offsets[own] / units[:, None]
    flows = steps.T @ projection.rates
    slopes = np.linalg.solve((offsets * shares) @ offsets.T, (offsets * shares) @ flows.T).T
    if np.linalg.eigvals(slopes).real.max() >= -LEAST_PULL * np.abs(slopes).max():
        return
    # Each count falls back at its own pace, so the function does too.
    paces = np.maximum(-np.diag(slopes), -0.1 * np.linalg.eigvals(slopes).real.max())
    shape = solve_continuous_lyapunov(slopes.T, -np.diag(paces))
    noise = float(np.einsum("ri,ij,rj,r", steps, shape, steps, projection.rates @ shares))
    mean[own] -= units * np.linalg.solve(slopes, flows @ shares)
    if not (noise > 0 and np.linalg.eigvalsh(shape)[0] > 0):
        return
    factor = np.linalg.cholesky((shape + shape.T) / 2).T / units
    forms, grain = np.zeros_like(spread), GRAIN / np.diag(factor).min()
    forms[np.ix_(own, own)] = np.round(factor * grain)
    for reach in REACHES:
        radii = np.full(len(mean), np.inf)
        radii[own] = reach * units * np.sqrt(noise / paces) + 2
        ends = zip(mean.tolist(), radii.tolist(), invariant_set.limits, strict=True)
        box = [(max(0.0, at - far), min(max(0.0, at + far), np.inf if top is None else top)) for at, far, top in ends]
        if np.isfinite(box).all():
            yield {
                "centre": [round(max(0.0, at)) for at in mean.tolist()],
                "forms": [list(map(int, row)) for row in forms.tolist()],
                "scale": fraction_to_json(Fraction(f"{20 / noise / grain**2:.1e}")),
                "lows": [int(low) for low, _ in box],
                "caps": [int(cap) for _, cap in box],
            }
