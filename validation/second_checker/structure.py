"""The arguments of docs/methods/structure.md, and the bound for counts that run away."""

import itertools
import math

from .boxes import never, tighten
from .chain import MOST_STATES, after
from .formulas import ONE, ZERO, NotSupported, apply, dot, evaluate, exact, linear, only_keys, require, whole

GROWTH = exact(10**40)  # any c in Q l <= c (1 + l) rules out an explosion


def with_ends(values, length):
    whole([value or 0 for value in values], length)
    return [math.inf if value is None else value for value in values]


def contains(box, state):
    return all(low <= count <= high for count, (low, high) in zip(state, box, strict=True))


def within(box):
    lows = [("ge", ("count", i), exact(low)) for i, (low, _) in enumerate(box)]
    return "and", ONE, *lows, *(("ge", exact(high), ("count", i)) for i, (_, high) in enumerate(box) if high < math.inf)


class Envelope:
    """A set that is proved to hold every live state that can be reached."""

    def __init__(self, chain, stored):
        self.chain, self.size = chain, len(chain.start)
        stored = stored or {"invariants": [], "limits": [None] * self.size}
        only_keys(stored, "invariants limits")
        self.invariants = [(whole(w, self.size), dot(w, chain.start)) for w in stored["invariants"]]
        require(all(dot(w, v) <= 0 for w, _ in self.invariants for v, _ in chain.reactions), "an invariant can rise")
        self.box = [(0, limit) for limit in with_ends(stored["limits"], self.size)]
        require(contains(self.box, chain.start), "the start is beyond a limit")
        for (change, fires), (i, (_, limit)) in itertools.product(chain.firings(), enumerate(self.box)):
            if change[i] > 0 and limit < math.inf:
                edge = {i: (limit - change[i] + 1, limit)}
                require(self.never(edge, fires, after(change, chain.live)), f"{chain.ids[i]} can pass its limit")

    def cut(self, ranges):
        box = [ranges.get(i, own) for i, own in enumerate(self.box)]
        return [(max(a, c), min(b, d)) for (a, b), (c, d) in zip(self.box, box, strict=True)]

    def never(self, ranges, *conditions):
        """True only if no live state of the set meets the conditions, with the given counts in the given ranges."""
        return never(self.cut(ranges), self.invariants, self.chain.live, *conditions)

    def closed_set(self, stored):
        lows, highs = whole([low for low, _ in stored], self.size), with_ends([high for _, high in stored], self.size)
        box, chain = list(zip(lows, highs, strict=True)), self.chain
        leaves = "not", ("or", chain.before, ("and", chain.live, within(box)))
        for change, fires in chain.firings():
            require(self.never(dict(enumerate(box)), fires, after(change, leaves)), "a closed set can be left")
        return box

    def beyond(self, caps):
        return [{i: (cap + 1, math.inf)} for i, cap in enumerate(whole(caps, self.size))]

    def require_growing(self, weights):
        is_growing = all(w > 0 or (w == 0 and top < math.inf) for w, (_, top) in zip(weights, self.box, strict=True))
        require(is_growing, "a Lyapunov function does not grow with each count that has no limit")

    def lyapunov(self, stored, caps):
        """A linear function, not negative, that falls at the rate 1 or more beyond the caps."""
        only_keys(stored, "caps linear quadratic")
        weights, constant = [ZERO] * self.size, ZERO
        for powers, numerator, denominator in stored["linear"]:
            require(list(powers.values()) in ([], [1]), "a Lyapunov function is not linear")
            if powers:
                weights[self.chain.ids.index(*powers)] += exact(numerator) / denominator
            else:
                constant += exact(numerator) / denominator
        self.require_growing(weights)
        require(constant >= 0, "a Lyapunov function is negative")
        too_slow = "gt", self.chain.generator(lambda change: dot(weights, change)), -ONE
        require(all(self.never(part, too_slow) for part in self.beyond(caps)), "a Lyapunov function does not fall")
        return linear(weights, constant)

    def returns(self, caps):
        """The live states within the caps that a jump from beyond them enters."""
        found, chain, visits = set(), self.chain, itertools.count()
        for (j, (change, _)), part in itertools.product(enumerate(chain.reactions), self.beyond(caps)):
            ranges = {i: (part.get(i, (0,))[0], cap - change[i]) for i, cap in enumerate(caps)}
            waiting = [self.cut(ranges)]
            while waiting:
                if next(visits) > 4 * MOST_STATES:
                    raise NotSupported("too many states at which a path comes back within the caps")
                if (box := tighten(waiting.pop(), self.invariants)) is None:
                    continue
                source = tuple(low for low, _ in box)
                if (i := next((i for i, (low, high) in enumerate(box) if low < high), None)) is not None:
                    middle = sum(box[i]) // 2
                    waiting += [
                        [*box[:i], half, *box[i + 1 :]] for half in ((source[i], middle), (middle + 1, box[i][1]))
                    ]
                elif chain.is_live(source) and (jump := chain.jump(source, j)) and chain.is_live(jump[0]):
                    found.add(jump[0])
        return found

    def uniform_bound(self, stored):
        """A bound on the mean time to stop, from any live state."""
        only_keys(stored, "tops values scale growth")
        chain, tops, growth = self.chain, whole(stored["tops"], self.size), whole(stored["growth"], self.size)
        values = [exact(value) / stored["scale"] for value in stored["values"]]
        require(min(values) >= 0, "the table of a uniform bound is negative")
        table = dict(zip(itertools.product(*(range(top + 1) for top in tops)), values, strict=True))
        self.require_growing(growth)
        rise = chain.generator(lambda change: exact(dot(growth, change)))
        require(self.never({}, ("gt", rise, ("mul", GROWTH, linear(growth, 1)))), "counts may explode")
        # From these counts up, no firing leads below a top.
        far = [top and top - min([0, *(v[i] for v, _ in chain.reactions)]) for i, top in enumerate(tops)]
        for corner in itertools.product(*(range(count + 1) for count in far)):

            def difference(change, corner=corner):
                there = tuple(max(0, min(x + v, top)) for x, v, top in zip(corner, change, tops, strict=True))
                here = tuple(map(min, corner, tops))
                return "add", ("if", after(change, chain.live), table[there], ZERO), -table[here]

            ranges = {i: (count, count if count < far[i] else math.inf) for i, count in enumerate(corner)}
            require(self.never(ranges, ("gt", chain.generator(difference), -ONE)), "a uniform bound does not fall")
        return max(values)


def runaway(chain, stored):
    """A function that bounds the chance of arriving from a live state."""
    only_keys(stored, "envelope weights level ratio")
    envelope, weights = Envelope(chain, stored["envelope"]), whole(stored["weights"], len(chain.start))
    ratio, height = exact(stored["ratio"]), linear(weights, -whole([stored["level"]], 1)[0])
    require(0 < ratio < 1, "the ratio of counts that run away is not between 0 and 1")
    for change, fires in chain.firings():
        arrives_high = after(change, chain.arrived), after(change, ("gt", height, ZERO))
        require(envelope.never({}, fires, *arrives_high), "the target is not below the level")
    rise = chain.generator(lambda change: ratio ** dot(weights, change) - 1)
    require(envelope.never({}, ("gt", height, ZERO), ("gt", rise, ZERO)), "the counts do not run away")
    return lambda state: apply("pow", ratio, max(ZERO, evaluate(height, state)))


def reach(chain, proof):
    """The facts of a proof that needs no solver, for a start that is live."""
    only_keys(proof, "kind claim envelope congruences box path size")
    if proof["claim"] == "excluded":
        envelope, kept = Envelope(chain, proof["envelope"]), []
        for weights, modulus in proof["congruences"]:
            whole([*weights, modulus], len(chain.start) + 1)
            require(all(dot(weights, v) % modulus == 0 for v, _ in chain.reactions), "a remainder can change")
            share = "div", linear(weights, -dot(weights, chain.start)), exact(modulus)
            kept.append(("eq", share, ("floor", share)))
        for change, fires in chain.firings():
            require(envelope.never({}, after(change, chain.arrived), fires, *kept), "the target is not excluded")
        return [("probability", math.inf, 0, 0)]
    require(proof["claim"] in ("dead_end", "trap"), "the claim does not hold at the start")
    if sum(len(block) * max(repeats, 0) + 1 for block, repeats in proof["path"]) > 10 * MOST_STATES:
        raise NotSupported("so long a path")
    state = chain.start
    for reaction in (j for block, repeats in proof["path"] if block for _ in range(repeats) for j in block):
        require(chain.is_live(state) and (jump := chain.jump(state, reaction)), "a firing of the path cannot happen")
        state = jump[0]
    require(not chain.has_arrived(state), "the path arrives")
    if proof["claim"] == "dead_end":
        box = Envelope(chain, proof["envelope"]).closed_set(proof["box"])
        require(contains(box, state), "the path does not end in the closed set")
    else:
        jumps = chain.explore([state], lambda _: True)
        require(not any(chain.has_arrived(y) for row in jumps.values() for y, _ in row), "the trap leads to the target")
    return [("probability", math.inf, 0, 0) if state == chain.start else ("mean", math.inf, math.inf, math.inf)]
