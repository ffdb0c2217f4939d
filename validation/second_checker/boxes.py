"""Prove that no whole point of a box, which may be endless, meets some conditions.

A count from `low` to `high` is written (low + high z) / (1 + z), or low + z if it has no end. A formula becomes a ratio
of polynomials in variables z >= 0. If the denominator has no negative coefficient, the ratio lies between the ratios of
like coefficients. A part that is not rational becomes one more variable, within its own range.
"""

import math
from functools import reduce

from flint import fmpq, fmpq_mpoly_ctx

from .formulas import ONE, ORDERS, ZERO, NotSupported, apply, ends, evaluate, exact, reads

MOST_BOXES = 5_000
MOST_PARTS = 24
FEW = 4  # a range this short is cut first, as that of a gene state is
RISING = ("exp", "ln", "floor", "ceil", "tanh", "arctan")


class Unknown(Exception):
    """A smaller box may tell."""


def plus(left, right):
    (a, b), (c, d) = left, right
    common = b.gcd(d)
    return a * (d / common) + c * (b / common), b * (d / common)


def span_of(ratio):
    above, below = (polynomial.to_dict() for polynomial in ratio)
    if min(below.values()) < 0:
        raise Unknown
    values = [ends(above.get(term, ZERO) / size)[0] for term, size in below.items()]
    values += [math.inf if size > 0 else -math.inf for term, size in above.items() if term not in below]
    return min(values), max(values)


class Box:
    def __init__(self, ranges):
        self.ranges, self.ratios = ranges, {}
        self.ring = fmpq_mpoly_ctx.get(("z", len(ranges) + MOST_PARTS))
        self.one, self.used = self.ring.constant(1), 0

    def between(self, low, high):
        if low == high and abs(low) != math.inf:
            return self.one * exact(low), self.one
        if abs(low) == math.inf or self.used == self.ring.nvars():
            raise Unknown
        z, self.used = self.ring.gen(self.used), self.used + 1
        return (exact(low) + z, self.one) if high == math.inf else (exact(low) + exact(high) * z, 1 + z)

    def span(self, formula):
        return span_of(self.ratio(formula))

    def signs(self, left, right=ZERO):
        """The signs that left - right may have."""
        low, high = self.span(("add", left, ("mul", -ONE, right)))
        return {s for s, is_possible in ((-1, low < 0), (0, low <= 0 <= high), (1, high > 0)) if is_possible}

    def truths(self, formula):
        """Which of True and False the condition may be. Like `ratio`, it raises an error if that may be undefined."""
        function, *arguments = formula if isinstance(formula, tuple) else (None,)
        if function in ORDERS:
            return {s in ORDERS[function] for s in self.signs(*arguments)}
        if function == "not":
            return {not truth for truth in self.truths(*arguments)}
        if function in ("and", "or"):
            decisive, found = function == "or", set()
            for truths in map(self.truths, arguments):
                if truths == {decisive}:
                    return truths
                found |= truths
            return found
        return {s != 0 for s in self.signs(formula)}

    def may_be(self, condition):
        try:
            return self.truths(condition)
        except (Unknown, NotSupported):
            return {True, False}

    def ratio(self, formula):
        if isinstance(formula, fmpq):
            return self.one * formula, self.one
        if formula not in self.ratios:
            self.ratios[formula] = self._ratio(*formula)
        return self.ratios[formula]

    def _ratio(self, function, *arguments):
        first, last = arguments[0], arguments[-1]
        if function == "count":
            return self.between(*self.ranges[first])
        if function == "add":
            return reduce(plus, map(self.ratio, arguments))
        if function == "mul":
            return tuple(map(math.prod, zip(*map(self.ratio, arguments), strict=True)))
        if function == "div" and (signs := self.signs(last)) in ({1}, {-1}):
            (a, b), (c, d) = map(self.ratio, arguments)
            return min(signs) * a * d, min(signs) * b * c
        if function == "pow" and isinstance(last, fmpq) and last.q == 1 and abs(last) <= MOST_PARTS:
            power = "mul", ONE, *[first] * abs(int(last.p))
            return self.ratio(power if last >= 0 else ("div", ONE, power))
        if function == "abs":
            return self.ratio(("max", first, ("mul", -ONE, first)))
        if function == "if":
            return self.either([arguments[1 if truth else 2] for truth in self.truths(first)])
        if function in ORDERS or function in ("and", "or", "not"):
            return self.either([ONE if truth else ZERO for truth in self.truths((function, *arguments))])
        if function in ("min", "max"):
            order = 1 if function == "max" else -1
            for one in arguments:
                if all(other is one or -order not in self.signs(one, other) for other in arguments):
                    return self.ratio(one)
            return self.between(*map(max if order == 1 else min, zip(*map(self.span, arguments), strict=True)))
        if all(self.ranges[i][0] == self.ranges[i][1] for i in reads((function, *arguments))):
            return self.between(*ends(evaluate((function, *arguments), [low for low, _ in self.ranges])))
        low, high = self.span(first)
        if function in ("sin", "cos"):
            return self.between(-1, 1)
        if function in RISING or (function == "pow" and isinstance(last, fmpq) and last > 0 and low >= 0):
            floor = {"exp": 0, "tanh": -1, "arctan": -2}.get(function, -math.inf)
            low = floor if low == -math.inf else ends(apply(function, exact(low), *arguments[1:]))[0]
            ceiling = {"tanh": 1, "arctan": 2}.get(function, math.inf)
            high = ceiling if high == math.inf else ends(apply(function, exact(high), *arguments[1:]))[1]
            return self.between(low, high)
        if function == "pow" and low > 0:
            return self.ratio(("exp", ("mul", last, ("ln", first))))
        raise Unknown

    def either(self, formulas):
        if len(formulas) == 1:
            return self.ratio(*formulas)
        lows, highs = zip(*map(self.span, formulas), strict=True)
        return self.between(min(lows), max(highs))


def tighten(ranges, inequalities):
    """A box that holds the whole points with weights . x <= bound for each inequality, or None if there are none."""
    ranges = list(ranges)
    for weights, bound in inequalities:
        least = {i: w * ranges[i][w < 0] for i, w in enumerate(weights) if w}
        if sum(least.values()) > bound:
            return None
        for i in least:
            if (room := bound - sum(value for j, value in least.items() if j != i)) != math.inf:
                (low, high), w = ranges[i], weights[i]
                ranges[i] = (low, min(high, room // w)) if w > 0 else (max(low, -(room // -w)), high)
    return ranges if all(low <= high for low, high in ranges) else None


def never(ranges, inequalities, *conditions):
    """True only if no whole point within the ranges and the inequalities meets all the conditions."""
    waiting = [(ranges, conditions, [0] * len(ranges))]
    for _ in range(MOST_BOXES):
        if not waiting:
            return True
        ranges, conditions, cuts = waiting.pop()
        if (ranges := tighten(ranges, inequalities)) is None:
            continue
        box, undecided = Box(ranges), []
        for condition in conditions:
            if True not in (truths := box.may_be(condition)):
                break
            undecided += [condition] * (False in truths)
        else:
            read = reads(("and", *undecided))
            axes = [i for i, (low, high) in enumerate(ranges) if low < high]
            axes = [i for i in axes if i in read] or [i for i in axes if any(w[i] for w, _ in inequalities)]
            if not axes and undecided:
                raise NotSupported("a rate or a condition that is undefined or cannot be decided")
            if not axes:
                return False
            i = min(axes, key=lambda i: (ranges[i][1] - ranges[i][0] > FEW, cuts[i]))
            low, high = ranges[i]
            middle = 2 * abs(low) if high == math.inf else (low + high) // 2
            cuts = [count + (j == i) for j, count in enumerate(cuts)]
            for half in (middle + 1, high), (low, middle):
                waiting.append(([*ranges[:i], half, *ranges[i + 1 :]], undecided, cuts))
    raise NotSupported(f"an inequality that {MOST_BOXES:,} boxes do not decide")
