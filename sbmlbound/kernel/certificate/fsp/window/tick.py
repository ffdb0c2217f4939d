"""The inner loop: one tick of the clock, on a stretch of the rows. There is no matrix, and no list of neighbours.

Rows are sorted by a linear key, so a jump keeps their order. Merging the rows with their images under each jump gives
every row that can have mass next, together with the rows that it comes from.
"""

from typing import Any, NamedTuple

import numpy as np

from sbmlbound.kernel.certificate.fsp.floats.balls import LARGEST, SMALLEST
from sbmlbound.kernel.certificate.fsp.floats.compiled import Loop, helper
from sbmlbound.kernel.certificate.fsp.floats.lanes import LANES, Lanes, any_above, load, spread, store, where_above
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, Integers
from sbmlbound.kernel.certificate.fsp.window.tables import ARRIVED, IN_DOUBT, LIVE, UNUSABLE, Tables

# A row's record: its places, where place 0 would stand in the data, the same for each table along it, its coordinates.
FIRST, END, DATA, TABLES = range(4)
# What a tick adds up. The last two only guide the search.
TIME, DELAYED, ARRIVALS, LOSSES, STATES, JUMPING, GIVEN_UP = range(7)
SUMS = 7
# What a stretch reports.
WRITTEN, STRAYED, FLAWED_PLACE, FLAWED_SLOT = range(4)
OUT_OF_ROWS, OUT_OF_DATA = -1, -2
NO_KEY = 2**62
# An index of this type cannot count from the end, which saves numba a test at each use.
U: Any = np.uint64
SIGNED: Any = np.int64


class Window(NamedTuple):
    """The live mass p, at states whose clocks have the rate c and whose reactions have a total rate of at most a."""

    keys: Integers  # sorted
    slots: Integers  # for each key, its row of the next two arrays
    records: Integers
    # For each jump, the product of its factors that are constant along the row. For staying put, the sum of the rates
    # that are.
    scalars: Floats
    data: Floats  # p / c, with LANES zeros around each row


class Rule(NamedTuple):
    """How a tick finds a and c. The window that it writes has records that point into these values."""

    values: Floats
    varying: Integers
    inflation: float  # a total rate times this is no less than the true one, however it was rounded
    # c = a where a is above the cutoff, and elsewhere c is the clock, which is no lower than the cutoff.
    cutoff: float
    clock: float


class Step(NamedTuple):
    jumps: Integers
    pivot: int
    threshold: float
    old: Rule
    new: Rule
    same_tables: bool
    least_rate: float  # is added to each total rate. Mass stays live where that is above 0


@Loop
def tick(
    old: Window, new: Window, tables: Tables, step: Step, stretch: Integers, sums: Floats, report: Integers
) -> None:
    """`stretch` has the first and the end of the keys to write, of the slots for them, and of the data."""
    heads, next_keys = np.empty(len(step.jumps), dtype=np.int64), np.empty(len(step.jumps), dtype=np.int64)
    for jump in range(len(step.jumps)):
        heads[jump] = _first_at_least(old.keys, stretch[0] - tables.shifts[jump])
        next_keys[jump] = old.keys[heads[jump]] + tables.shifts[jump]
    # The sums of two stretches would share a cache line, which their cores would pass to and fro.
    own_sums = np.zeros(len(sums))
    _merge(old, new, tables, step, stretch, heads, next_keys, np.zeros(tables.places), own_sums, report)
    for entry in range(len(sums)):
        sums[entry] = own_sums[entry]


@helper
def _merge(
    old: Window,
    new: Window,
    tables: Tables,
    step: Step,
    stretch: Integers,
    heads: Integers,
    next_keys: Integers,
    mass: Floats,
    sums: Floats,
    report: Integers,
) -> None:
    """`mass` holds the row that is being written, and zeros elsewhere."""
    slot, used, key = stretch[2], stretch[4] + LANES, stretch[0]
    zero, least, origin = spread(0.0), spread(step.threshold), -tables.first_place
    store(new.data, used - LANES, zero)
    while key < stretch[1]:
        here, key, first, end, parent, via = key, NO_KEY, NO_KEY, -NO_KEY, -1, -1
        for jump in range(U(len(heads))):
            if next_keys[jump] == here:
                source = U(old.slots[U(heads[jump])])
                heads[jump] += 1
                next_keys[jump] = old.keys[U(heads[jump])] + tables.shifts[jump]
                if jump == 0:
                    parent, via, first, end = SIGNED(source), 0, old.records[source, FIRST], old.records[source, END]
                    _stay(old.records[source], old.scalars[source], old.data, step.old, mass, origin)
                elif old.scalars[source, jump] > 0:
                    if parent < 0:
                        parent, via = SIGNED(source), SIGNED(jump)
                    move, factor = step.jumps[jump, U(step.pivot)], spread(old.scalars[source, jump])
                    data, table = old.records[source, DATA] - move, old.records[source, U(TABLES) + jump] - move
                    place, high = (old.records[source, FIRST] + move) & -LANES, old.records[source, END] + move
                    first, end = min(first, place), max(end, high)
                    while place < high:
                        flow = factor * load(step.old.values, table + place) * load(old.data, data + place)
                        store(mass, origin + place, load(mass, origin + place) + flow)
                        place += LANES
            key = min(key, next_keys[jump])

        end = (end + LANES - 1) & -LANES
        while first < end and not any_above(load(mass, origin + first), least):
            store(mass, origin + first, zero)
            first += LANES
        while first < end and not any_above(load(mass, origin + end - LANES), least):
            end -= LANES
            store(mass, origin + end, zero)
        if first >= end:
            continue
        if slot == stretch[3] or used + end - first + LANES > stretch[5]:
            report[WRITTEN] = OUT_OF_ROWS if slot == stretch[3] else OUT_OF_DATA
            return
        record, scalars = new.records[slot], new.scalars[slot]
        if via == 0 and step.same_tables:
            for column in range(U(len(record))):
                record[column] = old.records[U(parent), column]
            for jump in range(U(len(scalars))):
                scalars[jump] = old.scalars[U(parent), jump]
        elif not _describe(record, scalars, old.records[parent], via, tables, step):
            report[STRAYED] = 1
        if first < tables.low[step.pivot] or end > tables.high[step.pivot]:
            report[STRAYED] = 1
        record[FIRST], record[END], record[DATA] = first, end, used - first
        live, flawed_place = _settle(record, scalars, mass, new, tables, step, sums)
        if flawed_place >= 0:
            report[FLAWED_PLACE], report[FLAWED_SLOT] = flawed_place, slot
        if live or flawed_place >= 0:
            new.keys[slot], slot, used = here, slot + 1, used + end - first + LANES
        store(new.data, used - LANES, zero)
    report[WRITTEN] = slot - stretch[2]


@helper
def _total_rate(record: Integers, scalars: Floats, rule: Rule, place: int) -> Lanes:
    rate = spread(scalars[0])
    for index in range(U(len(rule.varying))):
        jump = U(rule.varying[index])
        rate = rate + spread(scalars[jump]) * load(rule.values, record[U(TABLES) + jump] + place)
    return rate * spread(rule.inflation)


@helper
def _stay(record: Integers, scalars: Floats, data: Floats, rule: Rule, mass: Floats, origin: int) -> None:
    """Write (c − a) p / c. To find a again takes less time than to keep it in memory."""
    place, end, at = record[FIRST], record[END], record[DATA]
    zero, cutoff, clock = spread(0.0), spread(rule.cutoff), spread(rule.clock)
    while place < end:
        rate = _total_rate(record, scalars, rule, place)
        store(mass, origin + place, where_above(rate, cutoff, zero, clock - rate) * load(data, at + place))
        place += LANES


@helper
def _settle(
    record: Integers, scalars: Floats, mass: Floats, new: Window, tables: Tables, step: Step, sums: Floats
) -> tuple[bool, int]:
    """Take a row out of `mass`, count what stops there, and store the rest.

    Gives whether any is live, and lanes at which some was given up for an unusable rate, or -1.
    """
    zero, least, clock, largest = spread(0.0), spread(step.threshold), spread(step.new.clock), spread(LARGEST)
    origin, data, fates = -tables.first_place, record[DATA], record[TABLES + len(scalars)]
    cutoff, time, delayed, jumping = spread(step.new.cutoff), zero, zero, zero
    place, end, flawed_place = record[FIRST], record[END], -1
    _add(sums, STATES, spread((end - place) / LANES))
    while place < end:
        p, fate = load(mass, origin + place), load(tables.values, fates + place)
        store(mass, origin + place, zero)
        p, rate = where_above(p, least, p, zero), _total_rate(record, scalars, step.new, place)
        if any_above(fate + where_above(rate, zero, rate, largest + largest), largest):
            _add(sums, ARRIVALS, where_above(fate, spread(ARRIVED), zero, where_above(fate, spread(IN_DOUBT), p, zero)))
            _add(sums, LOSSES, where_above(fate, spread(ARRIVED), p, zero))
            p = where_above(fate, spread(LIVE), zero, p)
            # Where nothing can fire, the target is lost too.
            _add(sums, LOSSES, where_above(rate, zero, zero, p))
            given_up = where_above(rate, largest, p, zero)
            _add(sums, GIVEN_UP, given_up)
            flawed_place = place if any_above(given_up, zero) else flawed_place
            p = where_above(rate, largest, zero, where_above(rate, zero, p, zero))
            rate = where_above(rate, largest, zero, rate)
        own_clock = where_above(rate, cutoff, rate, clock)
        wait = p / own_clock
        store(new.data, data + place, wait)
        time, delayed, jumping = time + wait, delayed + (own_clock - clock) * wait, jumping + rate * wait
        place += LANES
    _add(sums, TIME, time)
    _add(sums, DELAYED, delayed)
    _add(sums, JUMPING, jumping)
    return any_above(time, zero), flawed_place


@helper
def _add(sums: Floats, which: int, lanes: Lanes) -> None:
    store(sums, which * LANES, load(sums, which * LANES) + lanes)


@helper
def _first_at_least(keys: Integers, key: int) -> int:
    """The last key is NO_KEY."""
    low, high = 0, len(keys) - 1
    while low < high:
        middle = (low + high) // 2
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def _describe(record: Integers, scalars: Floats, parent: Integers, via: int, tables: Tables, step: Step) -> bool:
    """Fill in the row to which a jump leads from another. Says whether it lies in the tables' box."""
    kinds, inside = len(scalars), True
    coordinates, earlier = record[TABLES + kinds + 1 :], parent[TABLES + kinds + 1 :]
    for axis in range(len(coordinates)):
        coordinates[axis] = 0 if axis == step.pivot else earlier[axis] + step.jumps[via, axis]
        inside &= axis == step.pivot or tables.low[axis] <= coordinates[axis] <= tables.high[axis]
    for jump in range(kinds):
        record[TABLES + jump], scalars[jump] = tables.offsets[0], 1.0
    for table in range(U(1), U(len(tables.offsets))):
        entry, jump = tables.offsets[table], U(tables.owners[table])
        for axis in range(U(len(coordinates))):
            entry += tables.strides[table, axis] * coordinates[axis]
        if tables.strides[table, step.pivot]:
            record[U(TABLES) + jump] = entry
        elif scalars[jump] > 0:
            product = scalars[jump] * tables.values[entry]
            scalars[jump] = product if SMALLEST <= product <= LARGEST or tables.values[entry] == 0 else UNUSABLE
    scalars[0] = step.least_rate
    for jump in range(1, kinds):
        if scalars[jump] == UNUSABLE:
            scalars[0], scalars[jump] = UNUSABLE, 0.0
        elif tables.steady[jump]:
            scalars[0] += scalars[jump]
    return inside
