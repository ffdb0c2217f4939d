"""A sparse product, eight neighbouring states at a time.

Neighbouring states mostly have neighbouring predecessors, so a matrix is stored as strips: eight coefficients that
multiply eight consecutive entries. The processor then loads and multiplies whole vectors.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from sbmlbound.certificate.states.compiled import helper
from sbmlbound.certificate.states.rounding import Floats, Integers

LANES = 8
# A smaller result becomes 0: denormal numbers are very slow.
FLUSH = 1e-250


class Strips(NamedTuple):
    """Block b of the product is the sum, for k from bounds[b] to bounds[b + 1], of weights[k] · x[sources[k]:][:8]."""

    bounds: Integers
    sources: np.ndarray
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
    weights = aligned_zeros(count * LANES)
    for strip, lane, coefficients in placed:
        weights[position[strip] * LANES + lane] = coefficients
    return Strips(np.searchsorted(owners[order], np.arange(blocks + 1)), sources[order].astype(np.int32), weights)


def multiply_block(
    block: int, first: int, last: int, sources: np.ndarray, weights: Floats, x: Floats, y: Floats, sums: Floats
) -> None:
    """Write one block of the product into y, and add it to `sums`."""
    total = np.zeros(LANES)
    for strip in range(first, last):
        total += weights[strip * LANES : (strip + 1) * LANES] * x[sources[strip] : sources[strip] + LANES]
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
        sources, weights, x, y, sums = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[3:], arguments[3:], strict=True)
        )

        def at(array: Any, offset: Any) -> Any:
            return builder.bitcast(builder.gep(array, [offset]), vector.as_pointer())

        running = cgutils.alloca_once_value(builder, zero)
        with cgutils.for_range(builder, last, start=first) as loop:
            source = builder.sext(builder.load(builder.gep(sources, [loop.index])), index)
            factors = builder.load(at(weights, builder.mul(loop.index, index(LANES))), align=8)
            product = builder.fmul(factors, builder.load(at(x, source), align=8))
            builder.store(builder.fadd(builder.load(running), product), running)
        total, offset = builder.load(running), builder.mul(block, index(LANES))
        total = builder.select(builder.fcmp_ordered("<", total, flush), zero, total)
        builder.store(total, at(y, offset), align=8)
        builder.store(builder.fadd(builder.load(at(sums, offset), align=8), total), at(sums, offset), align=8)

    def typed(_: Any, block: Any, first: Any, last: Any, sources: Any, weights: Any, x: Any, y: Any, sums: Any) -> Any:
        return types.void(types.int64, types.int64, types.int64, sources, weights, x, y, sums), generate

    instructions = intrinsic(typed)

    def call(block: Any, first: Any, last: Any, sources: Any, weights: Any, x: Any, y: Any, sums: Any) -> None:
        instructions(block, first, last, sources, weights, x, y, sums)

    return lambda block, first, last, sources, weights, x, y, sums: call


helper(multiply_block, _native)
