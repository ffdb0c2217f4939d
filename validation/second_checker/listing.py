"""Bounds from the states that a proof lists. Its stored vectors are ignored: everything is computed again."""

import base64
import math
import struct
from collections import defaultdict
from itertools import accumulate
from operator import add, mul

from flint import arb, arb_mat, ctx

from .chain import MOST_STATES
from .formulas import ZERO, NotSupported, ends, evaluate, exact, only_keys, read_horizon, require
from .structure import Envelope, contains, runaway

MOST_WORK = 2 * 10**9  # multiplications of matrix entries in one solve, run or exponential
INTERPRETED = 8  # what one costs in Python's own loops
SERIES_PRODUCTS = 30  # about what an exponential needs beside its squarings
MOST_PERIODS = 10_000
EXITS = ARRIVAL, DEAD, ESCAPE = "arrival", "dead", "escape"


class TooStiff(NotSupported):
    """More bits may help."""


def array(stored):
    """The rows of a stored matrix of integers, or a vector as one row."""
    require(stored["$array"] == "<i8", "the listed states are not integers")
    *rows, width = stored["shape"]
    flat = struct.unpack(f"<{math.prod(stored['shape'])}q", base64.b64decode(stored["base64"]))
    return [flat[i * width : (i + 1) * width] for i in range(math.prod(rows))]


def afford(work):
    if work > MOST_WORK:
        raise NotSupported(f"a listing that needs {work:.1e} multiplications")


class Projection:
    """A finite chain in which each state leads to an exit. `rows[x][y]` is the rate from x to a state or an exit y."""

    def __init__(self, chain, jumps, is_lost=lambda _: False, chance=lambda _: 1):
        def end(y):
            if not chain.is_live(y):
                return ARRIVAL if chain.has_arrived(y) else DEAD
            return y if y in jumps else DEAD if is_lost(y) else ESCAPE

        sources = defaultdict(list)
        for x, row in jumps.items():
            for y, _ in row:
                sources[end(y)].append(x)
        self.rows, self.escapes, waiting = {}, defaultdict(list), sources[ARRIVAL] + sources[ESCAPE]
        while waiting:
            if (x := waiting.pop()) not in self.rows:
                self.rows[x] = defaultdict(arb)
                waiting += sources[x]
        for x, row in self.rows.items():
            for y, rate in jumps[x]:
                if end(y) == ESCAPE:
                    self.escapes[x].append((y, rate))
                    row[ESCAPE] += rate * chance(y)
                    row[DEAD] += rate * (1 - chance(y))  # this share is proved never to arrive
                else:
                    row[end(y) if end(y) in EXITS or y in self.rows else DEAD] += rate
        self.rows = {x: dict(row) for x, row in self.rows.items()}

    def into(self, exit):
        return {x: row.get(exit, arb(0)) for x, row in self.rows.items()}

    def escape_cost(self, price):
        return {x: sum((rate * price(y) for y, rate in self.escapes[x]), arb(0)) for x in self.rows}


def levels_of(chain, states):
    """The states in slices, as small as may be, such that no jump passes over a slice."""

    def along(axis):
        stride, levels = max([1, *(abs(v[axis]) for v, _ in chain.reactions)]), defaultdict(list)
        for x in states:
            levels[x[axis] // stride].append(x)
        return 3 * sum(len(level) ** 3 for level in levels.values()), [levels[key] for key in sorted(levels)]

    work, levels = min(map(along, range(len(chain.start))))
    afford(work)
    return levels


class Solver:
    """Encloses the solution of -QV = g. Only the residual is relied on, and not the elimination that guesses V."""

    def __init__(self, chain, rows):
        self.rows, self.levels = rows, levels_of(chain, rows)
        self.inverses, self.down, self.up = [], [], []
        for below, level in zip([[], *self.levels], self.levels, strict=False):
            pivot, unit = -self.block(level, level), arb_mat(len(level), len(level))
            for i, x in enumerate(level):
                pivot[i, i], unit[i, i] = sum(rows[x].values()), 1
            self.down.append(self.block(level, below))
            self.up.append(self.block(below, level))
            if below:
                pivot -= self.down[-1] * self.inverses[-1] * self.up[-1]
            self.inverses.append(pivot.mid().solve(unit, nonstop=True, algorithm="approx").mid())
        self.time = self.guess(dict.fromkeys(rows, 1))
        if not all(2 * fall > 1 for fall in self.falls(self.time).values()):
            raise TooStiff("a chain that is so stiff")

    def block(self, sources, ends):
        return arb_mat(len(sources), len(ends), [self.rows[x].get(y, 0) for x in sources for y in ends])

    def guess(self, reward):
        parts = []
        for level, inverse, down in zip(self.levels, self.inverses, self.down, strict=True):
            column = arb_mat(len(level), 1, [reward[x] for x in level])
            parts.append((inverse * (column + down * parts[-1] if parts else column)).mid())
        for k in reversed(range(len(parts) - 1)):
            parts[k] = (parts[k] + self.inverses[k] * (self.up[k + 1] * parts[k + 1])).mid()
        return {x: part[i, 0] for level, part in zip(self.levels, parts, strict=True) for i, x in enumerate(level)}

    def falls(self, values):
        return {
            x: sum(rate * (values[x] - values.get(y, 0)) for y, rate in row.items()) for x, row in self.rows.items()
        }

    def __call__(self, reward):
        values = self.guess(reward)
        residual = greatest(abs(fall - reward[x]) for x, fall in self.falls(values).items())
        error = arb(0, 2) * residual  # since -Q time > 1/2
        return {x: value + error * self.time[x] for x, value in values.items()}


def greatest(balls):
    return max(ball.upper() if ball.is_finite() else arb.pos_inf() for ball in balls)


def tail(longest, horizon):
    """A bound on the chance to be still inside at the horizon, if no state has a mean time above `longest`."""
    # Markov's inequality holds in each of k equal periods. Any k will do, and the best is next to this one.
    near = min(max(math.floor(ends(exact(horizon) / (arb.const_e() * longest))[0]), 1), MOST_PERIODS)
    return min(arb(1), *(((arb(longest) * k / exact(horizon)) ** k).upper() for k in (near, near + 1)))


def time_after_escape(chain, stored):
    """A function that bounds the mean time to arrive from a live state that can be reached."""
    only_keys(stored, "envelope wait drift axes witnesses")
    require(chain.before == 0, "the time after an escape is bounded although there is a condition `before`")
    envelope = Envelope(chain, stored["envelope"])
    if stored.get("wait"):
        bound = envelope.uniform_bound(stored["wait"])
        return lambda _: bound
    caps = stored["drift"]["caps"]
    excursion, below = envelope.lyapunov(stored["drift"], caps), [(0, cap) for cap in caps]
    jumps = chain.explore([chain.start, *envelope.returns(caps)], lambda x: contains(below, x))
    core, longest = Projection(chain, jumps), arb(0)
    require(len(core.rows) == len(jumps), "a state of the core has no way out")
    if jumps:
        # At the state with the longest mean M: M <= time in the core + excursion + (1 - arrival) M.
        solve, away = Solver(chain, core.rows), core.escape_cost(lambda y: evaluate(excursion, y))
        time, arrival = solve({x: 1 + away[x] for x in jumps}), solve(core.into(ARRIVAL))
        require(all(chance > 0 for chance in arrival.values()), "a state of the core has no way to the target")
        longest = greatest(time[x] / arrival[x] for x in jumps)
    return lambda y: longest + (ZERO if contains(below, y) else evaluate(excursion, y))


def by_solving(chain, projection, proof, horizons):
    solve, start = Solver(chain, projection.rows), chain.start
    times, lost = solve(dict.fromkeys(projection.rows, 1)), solve(projection.into(DEAD))
    time, dead = times[start], lost[start]
    arrival, escape = (solve(projection.into(exit))[start] for exit in (ARRIVAL, ESCAPE))
    yield "probability", math.inf, ends(arrival)[0], ends(arrival + escape)[1]
    yield "mean", math.inf, ends(time)[0], math.inf
    if all(rate.is_zero() for rate in projection.into(DEAD).values()):
        if not any(projection.escapes.values()):
            yield "mean", math.inf, *ends(time)
        elif proof.get("remainder"):
            rest = solve(projection.escape_cost(time_after_escape(chain, proof["remainder"])))[start]
            yield "mean", math.inf, 0, ends(time + rest)[1]
    for horizon in set(horizons) - {math.inf}:
        end, longest = exact(horizon), greatest(times.values())
        late = tail(longest, horizon)
        yield "probability", horizon, ends(arrival - late)[0], 1
        # Two bounds on E max(0, exit time - horizon): by the tail, and Scarf's by the second moment.
        spread = (2 * solve(times)[start] - 2 * end * time + end**2).upper().sqrt()
        excess = min((late * longest).upper(), ((spread + time - end) / 2).upper())
        waited = max(arb(0), (end * dead - solve(lost)[start]).lower())
        yield "mean", horizon, ends(time - excess + waited)[0], ends(time + end * (dead + escape))[1]


def by_ticks(chain, projection, horizons, rate, ticks):
    """Uniformization in whole numbers. Every mass is rounded down, so each sum of masses is a lower bound."""
    bits, places = ctx.prec, [*projection.rows, *EXITS]
    index, unit = {x: i for i, x in enumerate(places)}, arb(2) ** bits
    inflows = [[] for _ in places]
    for x, row in (projection.rows | {exit: {} for exit in EXITS}).items():
        for y, share in [(x, 1 - sum(row.values(), arb(0)) / rate), *((y, flow / rate) for y, flow in row.items())]:
            inflows[index[y]].append((index[x], max(0, math.floor(ends(share * unit)[0]))))
    inflows = [tuple(zip(*column, strict=True)) for column in inflows]
    masses, history = [(x == chain.start) << bits for x in places], []
    for _ in range(ticks):
        history.append((masses[-3] / unit, (sum(masses[:-3]) + masses[-2]) / unit))
        at = masses.__getitem__
        masses = [sum(map(mul, map(at, sources), shares)) >> bits for sources, shares in inflows]
    later = masses[-3] / unit, masses[-2] / unit  # what has arrived or is dead stays so
    for horizon in horizons:
        mean = rate * exact(horizon)
        chances = list(accumulate((mean / k for k in range(1, ticks)), mul, initial=(-mean).exp()))
        stays = [(1 - so_far) / rate for so_far in accumulate(chances)]  # the time between tick k and the next
        sums = [
            sum(w * tick[i] for w, tick in zip(weights, history, strict=True)) + (total - sum(weights)) * later[i]
            for weights, total in ((chances, 1), (stays, exact(horizon)))
            for i in (0, 1)
        ]
        yield from timed_facts(horizon, *sums)


def by_exponential(chain, projection, horizons):
    places = [*projection.rows, *EXITS, "time arrived", "time waiting"]
    index, generator = {x: i for i, x in enumerate(places)}, arb_mat(len(places), len(places))
    for x, row in projection.rows.items():
        for y, rate in [(x, -sum(row.values())), *row.items(), ("time waiting", 1)]:
            generator[index[x], index[y]] = rate
    generator[index[ARRIVAL], index["time arrived"]] = generator[index[DEAD], index["time waiting"]] = 1
    for horizon in horizons:
        *live, arrived, dead, _, time_arrived, time_waiting = (
            (generator * exact(horizon)).exp().tolist()[index[chain.start]]
        )
        yield from timed_facts(horizon, arrived, sum(live) + dead, time_arrived, time_waiting)


def timed_facts(horizon, arrived, waiting, time_arrived, time_waiting):
    """From lower bounds on the chances to have arrived and surely not to have, and on their integrals over time."""
    yield "probability", horizon, ends(arrived)[0], 1 - ends(waiting)[0]
    yield "mean", horizon, ends(time_waiting)[0], horizon - ends(time_arrived)[0]


def listed_states(stored, size):
    moves, (repeats,) = array(stored["moves"]), array(stored["repeats"])
    if sum(map(abs, repeats)) > MOST_STATES:
        raise NotSupported(f"more than {MOST_STATES:,} states")
    require(len(moves) == size, "the listed states have other species than those that matter")
    steps = (move for move, count in zip(zip(*moves, strict=True), repeats, strict=True) for _ in range(count))
    return set(accumulate(steps, lambda state, move: tuple(map(add, state, move))))


def states(chain, proof):
    only_keys(proof, "kind measures horizons states runaway method witnesses spread remainder steps pieces bits")
    only_keys(proof["states"], "axes moves repeats envelope dead_ends")
    listed, horizons = listed_states(proof["states"], len(chain.start)), list(map(read_horizon, proof["horizons"]))
    if (method := proof.get("method", "solve")) not in ("solve", "uniformization", "pieces", "exponential"):
        raise NotSupported(f"the method {method!r}")
    # What is plainly too large is refused before any rate is evaluated.
    if method == "solve":
        levels_of(chain, listed)
    else:
        afford(min(INTERPRETED * proof.get("steps", 1) * 8 * len(listed), len(listed) ** 3))
    closed = list(map(Envelope(chain, proof["states"]["envelope"]).closed_set, proof["states"]["dead_ends"]))

    def is_lost(state):
        return any(contains(box, state) for box in closed)

    jumps = chain.explore([chain.start], lambda x: x in listed and not is_lost(x))
    chance = runaway(chain, proof["runaway"]) if proof["runaway"] else lambda _: 1
    projection = Projection(chain, jumps, is_lost, chance)
    if chain.start not in projection.rows:
        yield "probability", math.inf, 0, int(not jumps and not is_lost(chain.start))
        return
    if any(rate > 0 for rate in projection.into(DEAD).values()):
        yield "mean", math.inf, math.inf, math.inf
    if method == "solve":
        yield from by_solving(chain, projection, proof, horizons)
        return
    horizons = [horizon for horizon in horizons if horizon < math.inf]
    rate = (greatest(sum(row.values()) for row in projection.rows.values()) * 17 / 16).upper()
    mean = math.ceil(ends(rate)[1] * max(horizons))
    ticks = 2 * mean + ctx.prec if method != "uniformization" else proof["steps"] * 9 // 8 + 20
    ticking = INTERPRETED * ticks * (sum(len(row) + 5 for row in projection.rows.values()) + 50 * len(horizons))
    squaring = len(horizons) * len(projection.rows) ** 3 * (mean.bit_length() + SERIES_PRODUCTS)
    afford(min(ticking, squaring))
    if ticking < squaring:
        yield from by_ticks(chain, projection, horizons, rate, ticks)
    else:
        yield from by_exponential(chain, projection, horizons)
