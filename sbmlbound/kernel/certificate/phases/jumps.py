"""A set of live states, and every jump from them within one phase."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE, MAX_COUNT, fates, fits
from sbmlbound.kernel.certificate.fsp.chain.rates import FLAWS, rates_of
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Floats, Integers, PrecisionError
from sbmlbound.kernel.certificate.fsp.floats.values import decide, table
from sbmlbound.kernel.certificate.phases.cascade import ORIGIN, Cascade, Rows
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.course import spelled_out
from sbmlbound.kernel.model.expression import FALSE, ONE, Expression, call, factors_in
from sbmlbound.kernel.model.network import Reaction
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.schedule import Phase, signals_in

# A jump with a lower weight might lose digits to underflow. It becomes an escape with this weight.
FAINT = 1e-150


class Listing:
    """A *place* is the number of a state, or one of TARGET, DEAD and ESCAPE."""

    def __init__(self, problem: Problem, counts: Integers, budget: Budget, widest_last: bool = False) -> None:
        """States are sorted by the species in turn, or else from the narrowest range of counts to the widest."""
        if not fits(problem) or counts.min(initial=0) < 0 or counts.max(initial=0) > MAX_COUNT:
            raise ProofError("a count is negative, or too large to list")
        budget.reserve(
            counts.shape[1] * (120 * len(problem.network.reactions) + 200), f"listing {counts.shape[1]:,} states"
        )
        self.problem, self._budget = problem, budget
        counts = counts[:, fates(problem, counts, (), budget) == ESCAPE]
        self._low, self._high = counts.min(axis=1, initial=MAX_COUNT)[:, None], counts.max(axis=1, initial=0)[:, None]
        widths = np.maximum(self._high - self._low + 1, 1).ravel().tolist()
        if math.prod(widths) >= 2**63:
            raise PrecisionError("the listed states lie too far apart to number")
        axes = sorted(range(len(widths)), key=lambda axis: widths[axis] * widest_last)
        self._weights = np.zeros(len(axes), dtype=np.int64)
        self._weights[axes] = [math.prod(widths[axis] for axis in axes[place + 1 :]) for place in range(len(axes))]
        keys, firsts = np.unique(self._weights @ (counts - self._low), return_index=True)
        self._keys, self.counts, self.size = np.append(keys, 2**63 - 1), counts[:, firsts], len(keys)

    def places(self, counts: Integers) -> Integers:
        keys = self._weights @ (counts - self._low)
        places: Integers = np.searchsorted(self._keys, keys)
        absent = (self._keys[places] != keys) | ((counts < self._low) | (counts > self._high)).any(axis=0)
        places[absent] = np.maximum(fates(self.problem, counts[:, absent], (), self._budget), ESCAPE)
        return places


def halted(problem: Problem, halt: Expression, counts: Integers, budget: Budget) -> Floats:
    """1 where the condition holds, 0 where it does not, and NaN where that cannot be decided."""
    if halt == FALSE or not counts.shape[1]:
        return np.zeros(counts.shape[1])
    return decide(halt, dict(zip(problem.network.ids, counts, strict=True)), counts.shape[1], budget)


def rows_of(problem: Problem, counts: Integers, weights: Floats, origins: Integers) -> Rows:
    return Rows({ORIGIN: origins, **dict(zip(problem.network.ids, counts, strict=True))}, weights)


def counts_of(problem: Problem, rows: Rows) -> Integers:
    ids = problem.network.ids
    return np.array([rows.columns[name] for name in ids], dtype=np.int64).reshape(len(ids), len(rows))


def split_rate(rate: Expression) -> tuple[Expression, Expression | None]:
    """A factor that reads no time, and the rest."""
    if not signals_in(rate):
        return rate, None
    steady, varying = ([part for part in factors_in(rate) if bool(signals_in(part)) == kind] for kind in (False, True))
    return call("mul", ONE, *steady), call("mul", ONE, *varying)


class Law(NamedTuple):
    """A factor of a rate that reads time, at the counts that it also reads."""

    reaction: Reaction
    formula: Expression
    counts: dict[str, int]


class Jumps:
    """The rate of a jump is its weight, times its law unless that is −1. A firing with its cascade is one jump."""

    def __init__(
        self, listing: Listing, phase: Phase, negligible: float, budget: Budget, halt: Expression = FALSE
    ) -> None:
        """No jump leaves a state where `halt` holds."""
        self.listing, self.phase, self._negligible, self._budget = listing, phase, negligible, budget
        self.laws: list[Law] = []
        self.error = 0.0  # of each weight
        stops = halted(listing.problem, halt, listing.counts, budget)
        self.moving, self.unusable = stops == 0, np.isnan(stops)  # states with a rate that is not known
        self.faults: list[tuple[str, Integers]] = []  # what is wrong with the model, at or after which states
        self.omits = False  # whether some escape leads to unknown counts
        none = np.zeros(0, dtype=np.int64)
        parts, self._outside = [(none, none, np.zeros(0), none)], [listing.counts[:, :0]]
        parts += (part for reaction in listing.problem.network.reactions for part in self._of(reaction))
        self.sources, self.places, self.weights, self.law = map(np.concatenate, zip(*parts, strict=True))
        self.outside = np.hstack(self._outside)  # for each escape in turn, the counts after it, or before it if unknown

    def _of(self, reaction: Reaction) -> Iterator[tuple[Integers, Integers, Floats, Integers]]:
        problem, counts, change = self.listing.problem, self.listing.counts, dict(reaction.change)
        steps = np.array([[change.get(name, 0)] for name in problem.network.ids], dtype=np.int64).reshape(-1, 1)
        if not (sources := np.flatnonzero((counts + steps >= 0).all(axis=0) & self.moving)).size:
            return
        rows, rate = (
            rows_of(problem, counts[:, sources], np.ones(len(sources)), sources),
            spelled_out(reaction.propensity, self.phase),
        )
        steady, varying = split_rate(rate)
        rates = rates_of(steady, rows.columns, len(rows), self._budget)
        if varying is not None and (rates.flaws is not None or rates.faint is not None):
            varying, rates = rate, rates_of(ONE, rows.columns, len(rows), self._budget)
        for marks in (rates.flaws, rates.faint):
            self.unusable[sources[:0] if marks is None else sources[marks > 0]] = True
        for code, flaw in enumerate(FLAWS[:2] if rates.flaws is not None else (), 1):
            self.faults.append((f"reaction '{reaction.id}' has a rate that is {flaw}", sources[rates.flaws == code]))
        rows = Rows(rows.columns, rates.values, rates.error).take(rates.values > 0)
        laws = np.full(self.listing.size, -1)
        if varying is not None and len(rows):
            columns, inverse, number = table(varying, _Counts(rows), len(rows))
            laws[rows.columns[ORIGIN]] = inverse + len(self.laws)
            read = {name: column.tolist() for name, column in columns.items() if name in problem.network.ids}
            self.laws += (Law(reaction, varying, {name: read[name][place] for name in read}) for place in range(number))

        cascade = Cascade(problem.network, self._negligible, self._budget)
        ended = cascade.run(rows, change, self.phase)
        self.faults += [(why, part.columns[ORIGIN]) for why, part in cascade.faults]
        for part in (ended, *cascade.lost):
            origins, known = part.columns[ORIGIN], (part.weights >= FAINT) & (part is ended)
            after = counts_of(problem, part) if part is ended else counts[:, origins]
            places = np.where(known, self.listing.places(after), ESCAPE)
            self.error, self.omits = max(self.error, part.error), self.omits or not known.all()
            self._outside.append(after[:, places == ESCAPE])
            yield origins, places, np.where(known, part.weights, np.maximum(part.weights, 2 * FAINT)), laws[origins]
        self.error = max(self.error, UNIT)


class _Counts(dict[str, Integers]):
    """A signal reads as 0, so that it tells no states apart."""

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows.columns)

    def __missing__(self, name: str) -> Integers:
        return np.zeros_like(self[ORIGIN])
