"""Listed states, with every jump that some value of the parameters allows."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.projection import NOWHERE, TARGET, Projection, jumps, project, read_counts
from sbmlbound.kernel.certificate.fsp.chain.rates import UNSIGNED
from sbmlbound.kernel.certificate.fsp.floats.rounding import Flags, Floats, Integers
from sbmlbound.kernel.certificate.fsp.floats.values import table
from sbmlbound.kernel.certificate.ranges.formulas import Expander
from sbmlbound.kernel.certificate.ranges.series import Lengths, Series, padded, sum_of_products
from sbmlbound.kernel.certificate.shapes import read_integers
from sbmlbound.kernel.certificate.structure.invariant_set import check_closed_sets, check_invariant_set
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.signs import formula_is_nonnegative
from sbmlbound.kernel.model.expression import Expression
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import Box
from sbmlbound.kernel.structure.moves import point


def _rates(problem: Problem, counts: Integers, expander: Expander) -> Iterator[tuple[int, int, Flags, Series]]:
    """For each reaction: the row of its jump, its own index, where it is not blocked, and its rate there."""
    for row, (change, reactions) in enumerate(jumps(problem).items()):
        free = (counts + np.array(change)[:, None] >= 0).all(axis=0)
        columns = dict(zip(problem.network.ids, counts[:, free], strict=True))
        for reaction in reactions if free.any() else ():
            rate = expander.expand(reaction.propensity, columns, int(free.sum()))
            yield row, problem.network.reactions.index(reaction), free, rate


def _may_be_negative(rate: Expression, columns: dict[str, Integers], size: int, budget: Budget) -> Flags:
    if formula_is_nonnegative(rate, {name: (int(own.min()), int(own.max())) for name, own in columns.items()}):
        return np.zeros(size, dtype=bool)
    found, inverse, count = table(rate, columns, size)
    signs = np.zeros(count, dtype=bool)
    for row in range(count):
        budget.checkpoint()
        signs[row] = not formula_is_nonnegative(rate, point({name: int(own[row]) for name, own in found.items()}))
    return signs[inverse]


def _greatest_rates(
    axes: int, with_traps: bool, problem: Problem, counts: Integers, budget: Budget
) -> tuple[Floats, float, Floats, Integers]:
    """A state at which a rate may be negative or undefined becomes an escape. A faint jump keeps a state listed."""
    rates, flawed = np.zeros((len(jumps(problem)), counts.shape[1])), np.zeros(counts.shape[1], dtype=np.int64)
    for row, index, free, rate in _rates(problem, counts, Expander((1,) * axes, budget)):
        states, bad = np.flatnonzero(free), ~np.isfinite(rate.size)
        if (doubtful := ~bad & ((-rate).greatest > 0)).any():
            columns = dict(zip(problem.network.ids, counts[:, states[doubtful]], strict=True))
            formula = problem.network.reactions[index].propensity
            bad[doubtful] = _may_be_negative(formula, columns, int(doubtful.sum()), budget)
        rates[row, states[~bad]] += rate.size[~bad]
        flawed[states[bad]] = 8 * index + UNSIGNED
    return rates, 0.0, np.full(counts.shape[1], float(with_traps)), flawed


class Listing:
    """A vector has a column for each listed state, then one for each jump into the target, and ends with EXITS."""

    # So many that the code of an exit, which is negative, is the index of its column.
    EXITS = -NOWHERE

    def __init__(
        self,
        problem: Problem,
        counts: Integers,
        axes: Sequence[int],
        budget: Budget,
        *,
        closed_sets: Sequence[Box] = (),
        seeds: Flags | None = None,
        with_traps: bool = False,
    ) -> None:
        """`with_traps` keeps the states from which no path leads to the target or out of the listing."""
        self.problem, self.budget, self.axes = problem.enclosed(), budget, len(problem.ranges)
        rate_table = partial(_greatest_rates, self.axes, with_traps)
        self.projection: Projection = project(self.problem, counts, axes, closed_sets, budget, seeds, rate_table)
        self.size, self.start = self.projection.size, self.projection.start
        successors = self.projection.successors[: len(jumps(problem))]
        rows, sources = np.nonzero(successors == TARGET)
        self.arrivals = self.projection.counts[:, sources] + self.projection.changes[rows].T
        self.successors = np.where(successors == NOWHERE, np.arange(self.size), successors)
        self.successors[rows, sources] = self.size + np.arange(len(rows))
        self._rates: dict[Lengths, list[Series]] = {}

    @staticmethod
    def read(problem: Problem, data: Any, budget: Budget, with_traps: bool) -> "Listing":
        closed_sets: Sequence[Box] = ()
        if data["dead_ends"]:
            invariant_set = check_invariant_set(problem.enclosed(), data["envelope"])
            closed_sets = check_closed_sets(problem.enclosed(), invariant_set, data["dead_ends"])
        counts, axes = read_counts(data, len(problem.network.species), budget), read_integers(data["axes"], "the axes")
        listing = Listing(problem, counts, axes, budget, closed_sets=closed_sets, with_traps=with_traps)
        if listing.start < 0:
            raise ProofError("the chain does not start in a listed state")
        return listing

    def has(self, exit_: int) -> bool:
        return bool((self.successors == exit_).any())

    def rates(self, lengths: Lengths) -> list[Series]:
        """Of each kind of jump."""
        if lengths not in self._rates:
            arrays = 6 * 2 ** sum(length > 1 for length in lengths) + 2 * len(self.successors)
            self.budget.reserve(8.0 * arrays * self.size * np.prod(lengths), f"polynomials at {self.size:,} states")
            one, zero = Series.constant(1.0, 0.0, self.axes), Series.constant(np.zeros(self.size), 0.0, self.axes)
            terms = [[(one, zero)] for _ in self.successors]
            for row, _, free, rate in _rates(self.problem, self.projection.counts, Expander(lengths, self.budget)):
                whole = Series(np.zeros((*rate.lengths, self.size)), np.zeros(self.size))
                whole.coefficients[..., free], whole.radius[free] = rate.coefficients, rate.radius
                terms[row].append((one, whole))
            self._rates[lengths] = list(map(sum_of_products, terms))
        return self._rates[lengths]

    def vector(self, listed: Expression, arrived: Expression, exits: dict[int, float], lengths: Lengths) -> Series:
        """One formula at the listed states, another in the target, and a number for DEAD or ESCAPE."""
        coefficients, radii = [], []
        for formula, counts in ((listed, self.projection.counts), (arrived, self.arrivals)):
            if size := counts.shape[1]:
                columns = dict(zip(self.problem.network.ids, counts, strict=True))
                series = Expander(lengths, self.budget).expand(formula, columns, size)
                coefficients.append(padded(series.coefficients, lengths))
                radii.append(series.radius)
        ends = Series.constant([exits.get(code, 0.0) for code in range(-self.EXITS, 0)], 0.0, self.axes)
        coefficients.append(padded(ends.coefficients, lengths))
        return Series(np.concatenate(coefficients, axis=-1), np.concatenate([*radii, np.zeros(self.EXITS)]))

    def drift(self, rates: Sequence[Series], vector: Floats, reward: Series) -> Series:
        """QV + reward at each listed state, for a vector V of polynomials."""
        self.budget.checkpoint()
        steps = [vector.take(row, axis=-1, mode="wrap") for row in self.successors]
        for step in steps:
            step -= vector[..., : self.size]
        return sum_of_products(
            [*zip(rates, map(Series, steps), strict=True), (Series.constant(1.0, 0.0, self.axes), reward)]
        )
