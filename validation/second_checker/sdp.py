"""The SDP's proof: a function V that obeys Dynkin's inequality up to an error, as docs/methods/sdp.md describes.

The error is found at each state inside, one by one. So the stored regions, squares and enclosures are not needed, and
the cells only say which function is meant.
"""

import math
from functools import cache
from itertools import combinations_with_replacement, islice, pairwise, product
from operator import sub

from flint import arb, fmpq, fmpq_mpoly_ctx, fmpq_poly

from .chain import after
from .formulas import ZERO, NotSupported, dot, ends, evaluate, exact, only_keys, read_horizon, require, whole
from .listing import ARRIVAL, DEAD, ESCAPE, tail
from .structure import Envelope, contains

TICKS = 2**40
TIME = fmpq_poly([0, 1])  # as a share of the horizon
MOST_STATES = {False: 100_000, True: 5_000}  # by whether V reads time
MOST_POINTS = 2_000_000  # in the box of coordinates, which is quicker to count than the states
KEYS = "kind measure horizon side timed envelope dead_ends caps drift wait axes species cells flows steps returns"


def cells_at(tree, box, point):
    """The leaves of a tree of cuts that hold a point at some time, in the order of time, with their boxes."""
    if not isinstance(tree, list):
        return [(tree, box)]
    cut, below, above = tree
    axis, last = whole(cut, 2)
    require(axis >= 0, "a cut has no axis")
    (low, high), found = box[axis], []
    for branch, (a, b) in (below, (low, min(last, high))), (above, (max(last + 1, low), high)):
        if a <= b and (axis == len(point) or a <= point[axis] <= b):
            found += cells_at(branch, (*box[:axis], (a, b), *box[axis + 1 :]), point)
    return found


def degrees(axes, size):
    """The first products of Chebyshev polynomials: by total degree, and then with earlier axes first."""
    terms = (term for degree in range(size) for term in combinations_with_replacement(range(axes), degree))
    return [tuple(map(term.count, range(axes))) for term in islice(terms, size)]


def series(coefficients, box, is_timed):
    """The polynomial of a cell: for each power of time, its coefficient as a polynomial in the coordinates."""
    ring, (*sides, (first, last)) = fmpq_mpoly_ctx.get(("y", len(box))), box
    *coordinates, time = ring.gens()
    units = [(2 * y - a - b) / (b - a) for y, (a, b) in zip(coordinates, sides, strict=True) if a < b]
    units += [(2 * TICKS * time - first - last - 1) / (last + 1 - first)] * is_timed
    terms, tables = degrees(len(units), len(coefficients)), [[1, unit] for unit in units]
    for table, _ in product(tables, range(sum(terms[-1]) - 1)):
        table.append(2 * table[1] * table[-1] - table[-2])
    total = ring.constant(0) + dot(coefficients, (math.prod(map(list.__getitem__, tables, term)) for term in terms))
    return [total // time**k % time for k in range(total.degrees()[-1] + 1)]


def peak(polynomial, low, high):
    """An upper bound on an interval, from the ends and the roots of the derivative."""
    best = max(polynomial(low), polynomial(high))
    for root, _ in polynomial.derivative().complex_roots() if polynomial.degree() > 1 else ():
        if root.imag.contains(0) and not (root.real < low or root.real > high):
            best = max(best, exact(ends(sum(c * root.real**k for k, c in enumerate(polynomial.coeffs())))[1]))
    return best


class Inside:
    """The states that the chain can visit before it leaves, and the functions on them that a proof stores."""

    def __init__(self, chain, proof, horizon):
        self.chain, self.proof, self.is_timed = chain, proof, bool(proof["timed"])
        require(not self.is_timed or 0 < horizon < math.inf, "V reads time, but there is no horizon")
        self.pace = 1 / exact(horizon) if self.is_timed else ZERO
        self.envelope, self.caps = Envelope(chain, proof["envelope"]), whole(proof["caps"], len(chain.start))
        self.closed = list(map(self.envelope.closed_set, proof["dead_ends"]))
        self.axes = [list(map(exact, row)) for row in proof["axes"]]
        require(all(dot(axis, v).q == 1 for axis in self.axes for v, _ in chain.reactions), "a step is not whole")
        self.root = (*map(self.extent, self.axes), (0, TICKS - 1))
        if (points := math.prod(high - low + 1 for low, high in self.root[:-1])) > MOST_POINTS:
            raise NotSupported(f"an SDP on a box of {points:,} points")
        require(not self.exit_at(chain.start), "the start is not inside")

    def extent(self, axis):
        low, high = (dot([pick(ZERO, a) for a in axis], self.caps) - dot(axis, self.chain.start) for pick in (min, max))
        return int(low.ceil()), int(high.floor())

    def coordinates(self, state):
        """They are whole at every state that can be reached."""
        offset = list(map(sub, state, self.chain.start))
        return [dot(axis, offset) for axis in self.axes]

    def exit_at(self, state):
        if not self.chain.is_live(state):
            return ARRIVAL if self.chain.has_arrived(state) else DEAD
        if any(contains(box, state) for box in self.closed):
            return DEAD
        return ESCAPE if any(count > cap for count, cap in zip(state, self.caps, strict=True)) else None

    def function(self, name, worth):
        """V at a state, as `(first tick, end, polynomial in time)` for each stretch of time."""
        only_keys(stored := self.proof["functions"][name], "coefficients offset squares")
        coefficients = dict(enumerate(list(map(exact, row)) for row in stored["coefficients"]))
        polynomial = cache(lambda cell, box: series(coefficients[cell], box, self.is_timed))

        @cache
        def at(state):
            if exit := self.exit_at(state):
                require(exit in worth, f"nothing bounds the time after an exit of the kind {exit!r}")
                value = worth[exit] if isinstance(worth[exit], fmpq_poly) else evaluate(worth[exit], state)
                return [(0, TICKS, fmpq_poly([]) + value)]
            point, pieces = [int(y.p) for y in self.coordinates(state)], []
            for cell, box in cells_at(self.proof["cells"], self.root, point):
                require(cell in coefficients, "a state inside has no cell")
                pieces.append((box[-1][0], box[-1][1] + 1, fmpq_poly([c(*point, 0) for c in polynomial(cell, box)])))
            require(self.is_timed or len(pieces) == 1, "time is cut, but V does not read it")
            return pieces

        return at

    def errors(self, at, jumps, side, running):
        """The most by which V's inequality fails, and the sum of its greatest steps in time. An upper V has side 1."""
        flows, steps = [], {}
        for state, row in jumps.items():
            pieces = [at(state), *(at(successor) for successor, _ in row)]
            for begin, end in pairwise(sorted({tick for own in pieces for piece in own for tick in piece[:2]})):
                here, *there = (next(value for _, last, value in own if begin < last) for own in pieces)
                error, doubt = here.derivative() * self.pace + running, ZERO
                for (_, rate), value in zip(row, there, strict=True):
                    if isinstance(rate, arb):
                        rate, high = map(exact, ends(rate))
                        doubt += (high - rate) * sum(map(abs, (value - here).coeffs()))
                    error += rate * (value - here)
                flows.append(peak(side * error, fmpq(begin, TICKS), fmpq(end, TICKS)) + doubt)
            for (_, tick, early), (*_, late) in pairwise([*pieces[0], (0,)] if self.is_timed else []):
                steps[tick] = max(steps.get(tick, ZERO), side * (late - early)(fmpq(tick, TICKS)))
        return ends(max(flows))[0], sum(steps.values(), ZERO)


def sdp(chain, proof):
    only_keys(proof, KEYS + " functions enclosures")
    only_keys(proof["functions"], "main tail")
    measure, horizon, side = proof["measure"], read_horizon(proof["horizon"]), {"upper": 1, "lower": -1}[proof["side"]]
    if measure not in ("mean", "probability"):
        raise NotSupported(f"an SDP for the measure {measure!r}")
    inside, is_mean, returns = Inside(chain, proof, horizon), measure == "mean", ()
    envelope, is_timed, nothing = inside.envelope, inside.is_timed, dict.fromkeys((ARRIVAL, DEAD, ESCAPE), ZERO)

    # What each exit is worth, as a formula of the counts or a polynomial in time. One that is missing has no bound.
    if not is_mean:
        worth = {ARRIVAL: exact(1), DEAD: ZERO, ESCAPE: exact(side == 1)}
    elif side == -1:
        worth = nothing
    elif is_timed or (horizon < math.inf and not proof["drift"] and not proof["wait"]):
        worth = nothing | dict.fromkeys((DEAD, ESCAPE), exact(horizon) * (1 - TIME * int(is_timed)))
    else:
        require(chain.before == 0, "a mean is bounded although there is a condition `before`")
        worth, horizon = {ARRIVAL: ZERO}, math.inf
        if proof["drift"]:
            offset = exact(proof["functions"]["main"]["offset"])
            worth[ESCAPE] = "add", envelope.lyapunov(proof["drift"], inside.caps), offset
            returns = [x for x in envelope.returns(inside.caps) if all(y.q == 1 for y in inside.coordinates(x))]
            for part, (change, fires) in product(envelope.beyond(inside.caps), chain.firings()):
                arrives = after(change, chain.arrived), after(change, ("gt", ZERO, worth[ESCAPE]))
                require(envelope.never(part, *arrives, fires), "V is negative where a path arrives from beyond")
        elif proof["wait"]:
            worth[ESCAPE] = envelope.uniform_bound(proof["wait"])

    jumps = chain.explore([chain.start, *returns], lambda x: not inside.exit_at(x), MOST_STATES[is_timed])
    main = inside.function("main", worth)
    require(all(main(x)[0][2](0) <= evaluate(worth[ESCAPE], x) for x in returns), "V is too high where paths return")
    error, steps = inside.errors(main, jumps, side, int(is_mean))
    bound = value = ends(main(chain.start)[0][2](0) + side * steps)[0]
    if is_timed:
        bound += side * max(error, 0) * horizon
    else:
        require(side * error < 1 if is_mean else error < 0, "the proof does not show that paths leave")
    if is_mean and side * error < 1:
        can_cost = any(inside.exit_at(y) in (DEAD, ESCAPE) for row in jumps.values() for y, _ in row)
        # If an exit has a worth, the answer exceeds the time inside, and a negative error must not scale it.
        scaled = value / (1 - side * (max(error, 0) if side == 1 and can_cost else error))
        bound = side * min(side * bound, side * scaled) if is_timed else scaled

    if side == 1:
        yield measure, horizon, 0, bound
    elif is_timed or horizon == math.inf:
        yield measure, horizon, bound, math.inf
    else:
        waiting = inside.function("tail", nothing)
        error, _ = inside.errors(waiting, jumps, 1, 1)
        require(error < 1, "the proof does not show that paths leave")
        longest = max(waiting(x)[0][2](0) for x in jumps) / (1 - exact(error))
        yield measure, horizon, bound - ends(tail(longest, horizon) * (longest if is_mean else 1))[1], math.inf
