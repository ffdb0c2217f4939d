"""Two ways for SIMD lanes to fire. Both take the first reaction whose running sum lies above the point."""

import math
from collections.abc import Callable

from sbmlbound.simulation.engine.emitter import Emitter
from sbmlbound.simulation.engine.layout import LaneRow
from sbmlbound.simulation.engine.steps import PreparedProblem, pass_time

# With AVX2, a probe of a bisection, or a change from a table, costs as much as this many vector instructions.
# So bisection takes over at some 30 reactions.
SCALAR_COST = 12

# Gives which lanes fire, and their points.
Clock = Callable[[Emitter], tuple[str, str]]


def fire(chain: PreparedProblem, width: int, first_rate: int, clock: Clock = pass_time, name: str = "fire") -> str:
    """`@fire`, in the cheaper way. A point above the last sum changes nothing."""
    code, reactions, sizes = Emitter(width, chain.columns), len(chain.changes), [*map(len, chain.changes)]
    fires, point = clock(code)
    bisects = any(sizes) and SCALAR_COST * (reactions.bit_length() + max(sizes)) < 2 * reactions + sum(sizes)
    table = (_by_bisection if bisects else _by_masks)(code, chain, first_rate, fires, point)
    return f"{table}\ndefine internal void @{name}(i64* %group) nounwind {{\n{code.text}\nret void\n}}"


def _by_masks(code: Emitter, chain: PreparedProblem, first_rate: int, fires: str, point: str) -> str:
    """All lanes at once go through all reactions. This needs no table."""
    point = code.select(fires, point, code.real(math.nan), code.reals)
    last_change = {column: index for index, change in enumerate(chain.changes) for column, _ in change}
    counts: dict[int, str] = {}
    passed = code.mask(fires)
    for index, change in enumerate(chain.changes):
        reached, passed = passed, code.mask(code.binary("fcmp ole", code.load(first_rate + index, code.reals), point))
        chosen = code.binary("sub", reached, passed)  # -1 or 0
        for column, step in change:
            count = counts.get(column) or code.load(LaneRow.COUNTS + column, code.wholes)
            if abs(step) == 1:
                counts[column] = code.binary("sub" if step > 0 else "add", count, chosen)
            else:
                counts[column] = code.binary("add", count, code.binary("and", chosen, code.whole(step)))
            if last_change[column] == index:
                code.store(LaneRow.COUNTS + column, code.wholes, counts[column])
    return ""


def _by_bisection(code: Emitter, chain: PreparedProblem, first_rate: int, fires: str, point: str) -> str:
    """Each lane finds its reaction, and reads its changes from a table. Gives the table's definition.

    Sums are compared by their bits, which sort as they do. A lane that does not fire passes them all, and comes to a
    last row that changes nothing.
    """
    width, slots = code.width, max(map(len, chain.changes))
    # The table's rows are a whole multiple of the lanes' rows, so that one offset serves both.
    stride = math.ceil(2 * slots / width)
    words = []
    for change in (*chain.changes, []):
        row = [word for column, step in change for word in ((LaneRow.COUNTS + column) * width, step)]
        words += row + [0] * (stride * width - len(row))
    kind = f"[{len(words)} x i64]"

    def at(pointer: str, offset: int | str) -> str:
        return code.emit(f"getelementptr i64, i64* {pointer}, i64 {offset}")

    def read(pointer: str, offset: int | str = 0) -> str:
        return code.emit(f"load i64, i64* {at(pointer, offset)}")

    code.store(LaneRow.PICK, code.wholes, code.select(fires, code.as_bits(point), code.whole(2**63 - 1), code.wholes))
    # The lanes go in step, and write nothing until all have chosen, so that their reads overlap.
    places, options = ["0"] * width, len(chain.changes) + 1
    while half := options // 2:
        for lane, place in enumerate(places):
            probe = read(at("%group", place), (first_rate + half - 1) * width + lane)
            beyond = code.emit(f"icmp sle i64 {probe}, {read('%group', LaneRow.PICK * width + lane)}")
            further = code.emit(f"add i64 {place}, {half * width}")
            places[lane] = code.emit(f"select i1 {beyond}, i64 {further}, i64 {place}")
        options -= half
    table = code.emit(f"bitcast {kind}* @changes to i64*")
    chosen = [at(table, code.emit(f"mul i64 {place}, {stride}")) for place in places]
    for slot in range(slots):
        counts = [at(at("%group", lane), read(change, 2 * slot)) for lane, change in enumerate(chosen)]
        for count, step in zip(counts, (read(change, 2 * slot + 1) for change in chosen), strict=True):
            changed = code.emit(f"add i64 {read(count)}, {step}")
            code.lines.append(f"store i64 {changed}, i64* {count}")
    return f"@changes = internal constant {kind} [{', '.join(f'i64 {word:d}' for word in words)}]"
