"""A sparse product, eight neighbouring states at a time.

Neighbouring states mostly have neighbouring predecessors, so a matrix is stored as strips: eight coefficients that
multiply eight consecutive entries. The processor then loads and multiplies whole vectors.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sbmlbound.kernel.certificate.fsp.floats.compiled import helper
from sbmlbound.kernel.certificate.fsp.floats.lanes import LANES, aligned, load, spread, store, where_above
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, Integers

WIDTH = 2 * LANES
# A smaller result becomes 0: denormal numbers are very slow.
FLUSH = 1e-250


class Strips(NamedTuple):
    """Block b of the product is the sum, for k from bounds[b] to bounds[b + 1], of a strip times a slice of x.

    places[k] says where the eight weights begin, and where the slice does. Equal strips share their weights, which
    then stay in the processor's cache.
    """

    bounds: Integers
    places: np.ndarray
    weights: Floats


def make_strips(parts: Iterable[tuple[Integers, Integers, Floats]], blocks: int) -> Strips:
    """Each part is (outputs, inputs, coefficients). Inputs lie WIDTH from both ends of x."""
    heads, placed, count = [], [], 0
    for outputs, inputs, coefficients in parts:
        block, lane = outputs // WIDTH, outputs % WIDTH
        source, fresh = inputs - lane, np.ones(len(outputs), dtype=bool)
        fresh[1:] = (block[1:] != block[:-1]) | (source[1:] != source[:-1]) | (lane[1:] <= lane[:-1])
        heads.append((block[fresh], source[fresh]))
        placed.append((count + np.cumsum(fresh) - 1, lane.astype(np.int8), coefficients))
        count += int(fresh.sum())
    owners, sources = (np.concatenate(column) for column in zip(*heads, strict=True))
    order, position = np.argsort(owners, kind="stable"), np.empty(count, dtype=np.int64)
    position[order] = np.arange(count)
    strips = np.zeros((count, WIDTH))
    for strip, lanes, coefficients in placed:
        strips[position[strip], lanes] = coefficients
    weights, shared = _share(strips)
    places = np.stack([shared * WIDTH, sources[order]], axis=1).ravel()
    return Strips(np.searchsorted(owners[order], np.arange(blocks + 1)), places.astype(np.uint32), weights)


def _share(strips: Floats) -> tuple[Floats, Integers]:
    """The different strips, and which of them each one is. A hash proposes a twin, and a comparison decides."""
    own, hashes = np.arange(len(strips)), np.zeros(len(strips), dtype=np.uint64)
    for lane in strips.view(np.uint64).T:
        hashes = (hashes ^ (hashes >> np.uint64(29)) ^ lane) * np.uint64(0x9E3779B97F4A7C15)
    slots, table = (hashes >> np.uint64(44)).astype(np.int64), np.empty(1 << 20, dtype=np.int64)
    table[slots] = own
    twins = np.where((strips[table[slots]] == strips).all(axis=1), table[slots], own)
    kept = twins == own
    if len(strips) * WIDTH >= 2**32:
        raise MemoryError
    weights = aligned(int(kept.sum()) * WIDTH)
    weights[:] = strips[kept].ravel()
    return weights, (np.cumsum(kept) - 1)[twins]


def multiply_block(
    block: int, first: int, last: int, places: np.ndarray, weights: Floats, x: Floats, y: Floats, sums: Floats
) -> None:
    """Write one block of the product into y, and add it to `sums`."""
    total = np.zeros(WIDTH)
    for strip in range(first, last):
        total += weights[places[2 * strip] :][:WIDTH] * x[places[2 * strip + 1] :][:WIDTH]
    total[total < FLUSH] = 0.0
    y[block * WIDTH : (block + 1) * WIDTH] = total
    sums[block * WIDTH : (block + 1) * WIDTH] += total


def _in_lanes(
    block: int, first: int, last: int, places: np.ndarray, weights: Floats, x: Floats, y: Floats, sums: Floats
) -> None:
    """The same for numba. The interpreter would take three times as long with it."""
    left = right = zero = spread(0.0)
    for strip in range(first, last):
        weight, entry = places[np.uint64(2 * strip)], places[np.uint64(2 * strip + 1)]
        left = left + load(weights, weight) * load(x, entry)
        right = right + load(weights, weight + LANES) * load(x, entry + LANES)
    for at, lanes in ((block * WIDTH, left), (block * WIDTH + LANES, right)):
        kept = where_above(spread(FLUSH), lanes, zero, lanes)
        store(y, at, kept)
        store(sums, at, load(sums, at) + kept)


helper(multiply_block, _in_lanes)
