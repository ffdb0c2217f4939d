"""A chain given as a table of rates: its projection, and its exact answers by dense algebra."""

import dataclasses
from fractions import Fraction
from functools import cached_property

import flint
import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE, TARGET, project
from sbmlbound.kernel.model.expression import Count, call, number
from sbmlbound.kernel.model.network import Network, Reaction, Species
from sbmlbound.kernel.model.question import Problem

BUDGET = Budget()
U = Fraction(1, 2**53)
MEASURES = ("probability", "mean", "second_moment", "arrived_mean", "arrived_second_moment")


def exact(floats):
    return np.vectorize(Fraction, otypes=[object])(floats)


def holds(bounds, values):
    return all(float(low) <= value <= float(high) for low, high, value in zip(*bounds, values, strict=True))


class TinyChain:
    """`rates` maps (state, successor) to a rate. The states count from 0, which is the start."""

    def __init__(self, rates, bits=200):
        self._bits = bits
        self.rates = {jump: Fraction(rate) for jump, rate in rates.items()}
        self.size = max(state for state, _ in rates) + 1

    @cached_property
    def problem(self):
        x, ends = Count("X"), {ESCAPE: self.size, DEAD: self.size + 1, TARGET: self.size + 2}
        reactions = tuple(
            Reaction(f"r{index}", "", (("X", ends.get(to, to) - state),), call("mul", number(rate), is_here))
            for index, ((state, to), rate) in enumerate(self.rates.items())
            for is_here in [call("eq", x, number(state))]
        )
        target, before = (call("eq", x, number(ends[kind])) for kind in (TARGET, DEAD))
        return Problem(Network((Species("X", "X", 0),), reactions), target, before)

    @cached_property
    def projection(self):
        found = project(self.problem, np.arange(self.size)[None], [0], (), BUDGET)
        assert found.size == self.size
        return found

    def misread(self, error, side):
        """A projection whose rates really have this error: all forward ones in one direction, the rest in the other."""
        found = self.projection
        signs = side * np.sign(found.changes)
        return dataclasses.replace(found, rates=found.rates * (1 - 0.999 * error) ** signs, error=error)

    @cached_property
    def generator(self):
        """With three more columns, which the codes of the exits index."""
        matrix = np.full((self.size, self.size + 3), Fraction(0))
        for (state, to), rate in self.rates.items():
            matrix[state, to] += rate
            matrix[state, state] -= rate
        return matrix

    @cached_property
    def times(self):
        """The expected time in each state, from each: (−Q)⁻¹."""
        inverse = _rational(-self.generator[:, :-3]).inv()
        return np.array([[Fraction(int(each.p), int(each.q)) for each in row] for row in inverse.tolist()])

    def evolution(self, time):
        """exp(Qt). The closed forms multiply it by three long times, and then nearly all of it cancels."""
        previous, flint.ctx.prec = flint.ctx.prec, self._bits
        try:
            balls = flint.arb_mat(_rational(self.generator[:, :-3] * time)).exp().tolist()
        finally:
            flint.ctx.prec = previous
        return np.array([[_middle(ball) for ball in row] for row in balls])

    def ranges(self, horizon):
        """Each measure's least and greatest value, over all that may follow an escape."""
        once, live = self.times[0], self.evolution(horizon)[0] @ self.times
        twice, live_twice = once @ self.times, live @ self.times
        # By each exit: P(σ ≤ T), E[σ; σ ≤ T] and E[σ²; σ ≤ T].
        chance, *moments = (
            row @ self.generator
            for row in (
                once - live,
                twice - live_twice - horizon * live,
                2 * (twice - live_twice) @ self.times - 2 * horizon * live_twice - horizon**2 * live,
            )
        )
        found = {"probability": (chance[TARGET], chance[TARGET] + chance[ESCAPE])}
        for whole, moment, worst in zip(MEASURES[1:3], moments, (horizon, horizon**2), strict=True):
            most = moment[TARGET] + worst * (1 - chance[TARGET])
            found[whole] = most + moment[ESCAPE] - worst * chance[ESCAPE], most
            found[f"arrived_{whole}"] = moment[TARGET], moment[TARGET] + worst * chance[ESCAPE]
        return found

    def check(self, enclosures, within=None):
        """Each holds its whole range, and exceeds it by at most `within`."""
        facts = [each.fact for each in enclosures]
        assert facts
        ranges = {horizon: self.ranges(horizon) for horizon in {fact.horizon for fact in facts}}
        for measure, horizon, lower, upper in ((f.measure, f.horizon, f.lower, f.upper) for f in facts):
            least, greatest = ranges[horizon][measure]
            assert lower <= least <= greatest <= upper, (measure, horizon)
            assert within is None or (least - within <= lower and upper <= greatest + within), (measure, horizon)


def _rational(matrix):
    return flint.fmpq_mat([[flint.fmpq(each.numerator, each.denominator) for each in row] for row in matrix])


def _middle(ball):
    mantissa, exponent = ball.mid().man_exp()
    return int(mantissa) * Fraction(2) ** int(exponent)


def ladder(size, up=1, down=3):
    """Its mean time is sensitive to every rate."""
    rises = {(state, state + 1 if state + 1 < size else TARGET): up for state in range(size)}
    return TinyChain(rises | {(state, state - 1): down for state in range(1, size)})


DECAY = TinyChain({(0, TARGET): 1})
EVERY_EXIT = TinyChain(
    {(0, 1): "4/3", (0, 2): "1/7", (1, 0): "0.6", (1, 2): "0.9", (2, 0): "0.3", (2, 1): "1.1"}
    | {(0, ESCAPE): "0.1", (1, DEAD): "0.2", (2, ESCAPE): "0.4", (2, TARGET): "0.7"}
)
