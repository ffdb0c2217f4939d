"""A sparse product, eight neighbouring states at a time.

Neighbouring states mostly have neighbouring predecessors, so a matrix is stored as strips: eight coefficients that
multiply eight consecutive entries. The processor then loads and multiplies whole vectors.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from sbmlbound.kernel.certificate.fsp.floats.compiled import helper
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, Integers

LANES = 8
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


def aligned_zeros(size: int) -> Floats:
    """An array that starts on a cache line, so that no strip straddles two."""
    spare = np.zeros(size + LANES)
    skipped = -spare.ctypes.data % (8 * LANES) // 8
    return spare[skipped : skipped + size]


def make_strips(parts: Iterable[tuple[Integers, Integers, Floats]], blocks: int) -> Strips:
    """Each part is (outputs, inputs, coefficients), with no pair twice. Inputs lie LANES from both ends of x."""
    heads, placed, count = [], [], 0
    for outputs, inputs, coefficients in parts:
        block, lane = outputs // LANES, outputs % LANES
        source, fresh = inputs - lane, np.ones(len(outputs), dtype=bool)
        fresh[1:] = (block[1:] != block[:-1]) | (source[1:] != source[:-1])
        heads.append((block[fresh], source[fresh]))
        placed.append((count + np.cumsum(fresh) - 1, lane.astype(np.int8), coefficients))
        count += int(fresh.sum())
    owners, sources = (np.concatenate(column) for column in zip(*heads, strict=True))
    order, position = np.argsort(owners, kind="stable"), np.empty(count, dtype=np.int64)
    position[order] = np.arange(count)
    strips = np.zeros((count, LANES))
    for strip, lanes, coefficients in placed:
        strips[position[strip], lanes] = coefficients
    weights, shared = _share(strips)
    places = np.stack([shared * LANES, sources[order]], axis=1).ravel()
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
    if len(strips) * LANES >= 2**32:
        raise MemoryError
    weights = aligned_zeros(int(kept.sum()) * LANES)
    weights[:] = strips[kept].ravel()
    return weights, (np.cumsum(kept) - 1)[twins]


def multiply_block(
    block: int, first: int, last: int, places: np.ndarray, weights: Floats, x: Floats, y: Floats, sums: Floats
) -> None:
    """Write one block of the product into y, and add it to `sums`."""
    total = np.zeros(LANES)
    for strip in range(first, last):
        total += weights[places[2 * strip] :][:LANES] * x[places[2 * strip + 1] :][:LANES]
    total[total < FLUSH] = 0.0
    y[block * LANES : (block + 1) * LANES] = total
    sums[block * LANES : (block + 1) * LANES] += total


def _native() -> Callable[..., Any]:
    """`multiply_block` in LLVM's vector instructions, which numba does not choose for so short a loop."""
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils
    from numba.extending import intrinsic

    vector, index = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(64)
    zero, flush = ir.Constant(vector, [0.0] * LANES), ir.Constant(vector, [FLUSH] * LANES)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        block, first, last = arguments[:3]
        places, weights, x, y, sums = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[3:], arguments[3:], strict=True)
        )

        def at(array: Any, offset: Any) -> Any:
            return builder.bitcast(builder.gep(array, [offset]), vector.as_pointer())

        running = cgutils.alloca_once_value(builder, zero)
        with cgutils.for_range(builder, last, start=first) as loop:
            pair = builder.gep(places, [builder.mul(loop.index, index(2))])
            starts = (builder.zext(builder.load(builder.gep(pair, [index(side)])), index) for side in (0, 1))
            product = builder.fmul(
                *(builder.load(at(*where), align=8) for where in zip((weights, x), starts, strict=True))
            )
            builder.store(builder.fadd(builder.load(running), product), running)
        total, offset = builder.load(running), builder.mul(block, index(LANES))
        total = builder.select(builder.fcmp_ordered("<", total, flush), zero, total)
        builder.store(total, at(y, offset), align=8)
        builder.store(builder.fadd(builder.load(at(sums, offset), align=8), total), at(sums, offset), align=8)

    def typed(_: Any, block: Any, first: Any, last: Any, places: Any, weights: Any, x: Any, y: Any, sums: Any) -> Any:
        return types.void(types.int64, types.int64, types.int64, places, weights, x, y, sums), generate

    instructions = intrinsic(typed)

    def call(block: Any, first: Any, last: Any, places: Any, weights: Any, x: Any, y: Any, sums: Any) -> None:
        instructions(block, first, last, places, weights, x, y, sums)

    return lambda block, first, last, places, weights, x, y, sums: call


helper(multiply_block, _native)
