"""The moment matrix of a region, and a localizing matrix for each side of its box and each face that crosses it."""

from typing import Any

import numpy as np

from sbmlbound.bounds.sdp.regions import Region, form_to_json
from sbmlbound.bounds.sdp.solver import chebyshev
from sbmlbound.bounds.sdp.solver.chebyshev import Array
from sbmlbound.bounds.sdp.solver.program import Cone
from sbmlbound.kernel.exact.forms import Form


def face_halves(region: Region) -> list[tuple[int, Form]]:
    """Each face, after half its degree on the region, rounded up. The lowest come first."""
    axes = region.axes
    degrees = [max(sum(p[axis] for axis in axes if axis < len(p)) for p, _ in face.terms) for face in region.faces]
    return sorted(zip([(degree + 1) // 2 for degree in degrees], region.faces, strict=True), key=lambda pair: pair[0])


def _values(form: Form, points: Array) -> Array:
    return sum(float(value) * np.prod(points[..., :-1] ** np.array(powers), axis=-1) for powers, value in form.terms)


def cones_of(regions: list[Region], points: Array, half: int) -> tuple[tuple[Cone, ...], list[list[Any]], list[Array]]:
    """The cones of regions of one shape; and for each cone, each region's multiplier and what it was divided by."""
    dimension, ones = len(regions[0].axes), np.ones(points.shape[:2])
    nodes = chebyshev.nodes(dimension, 2 * half)
    weights, degrees = [ones], [half] + [half - 1] * dimension
    multipliers: list[list[Any]] = [[None] * len(regions)]
    for position in range(dimension):
        weights.append(ones * (1 - nodes[:, position] ** 2))
        multipliers.append([region.axes[position] for region in regions])
    peaks = [ones[:, 0]] * len(weights)
    for faces in zip(*map(face_halves, regions), strict=True):
        values = np.array([_values(face, at) for (_, face), at in zip(faces, points, strict=True)])
        peaks.append(np.abs(values).max(axis=1))
        weights.append(values / peaks[-1][:, None])
        degrees.append(half - faces[0][0])
        multipliers.append([form_to_json(face) for _, face in faces])
    cones = (Cone(chebyshev.at_nodes(dimension, 2 * half, d), w) for d, w in zip(degrees, weights, strict=True))
    return tuple(cones), multipliers, peaks
