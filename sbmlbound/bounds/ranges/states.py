"""The states that are listed for a box. They grow at whichever sample of the box loses the most paths."""

import itertools
import math
import random
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sbmlbound.bounds.explorer import Explorer
from sbmlbound.bounds.fsp.state_set import PILOT_SIZES, StateSet, worth_keeping
from sbmlbound.bounds.ranges.barriers import time_in_states, with_rates
from sbmlbound.bounds.search import Search
from sbmlbound.bounds.structure.invariant_set import find_closed_sets, find_invariant_set
from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE, Projection, rates_by_jump
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, Integers
from sbmlbound.kernel.certificate.ranges.listing import Listing
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.ranges import Range

MOST_CORNERS = 8
# Samples stay this far inside the box, since a rate may vanish at an end.
INSET = Fraction(1, 200)
# A chain with no more states than this is listed whole.
FEW_STATES = 3_000


class Sample(NamedTuple):
    escape: float  # the chance
    problem: Problem
    projection: Projection
    occupation: Floats


def at_shares(problem: Problem, shares: Sequence[Fraction]) -> Problem:
    values = (low + (high - low) * share for (_, low, high), share in zip(problem.ranges, shares, strict=True))
    box = tuple(Range(each.id, value, value) for each, value in zip(problem.ranges, values, strict=True))
    return replace(problem, ranges=box).enclosed()


def sample_problems(problem: Problem) -> list[Problem]:
    """The middle and the corners, or some of them."""
    axes, ends, dice = len(problem.ranges), (INSET, 1 - INSET), random.Random(0)
    corners = list(itertools.islice(itertools.product(ends, repeat=axes), MOST_CORNERS))
    if 2**axes > MOST_CORNERS:
        corners = [tuple(dice.choices(ends, k=axes)) for _ in range(MOST_CORNERS)]
    return [at_shares(problem, shares) for shares in ([Fraction(1, 2)] * axes, *corners)]


class BoxStates(StateSet):
    def __init__(
        self, search: Search, problem: Problem, counts: Integers | None, with_traps: bool, whole: bool
    ) -> None:
        """`search` is for the enclosed problem. With `whole`, an escape has no easy price."""
        self.search, self.problem, self.with_traps = search, problem, with_traps
        self.invariant_set = find_invariant_set(search.problem)
        self.closed_sets = () if with_traps else find_closed_sets(search.problem, self.invariant_set)
        self.problems, self._stored = sample_problems(problem), {}
        self._steer(self.problems[0])
        if (
            counts is None
            and (counts := self._every_state()) is not None
            and counts.shape[1] > FEW_STATES
            and not whole
        ):
            counts = None
        self.counts = self._nearest(PILOT_SIZES[1]) if counts is None else counts

    def _steer(self, problem: Problem) -> None:
        self._explorer = Explorer(problem, self.invariant_set.limits, self.closed_sets)

    def listing(self) -> Listing:
        return Listing.read(self.problem, self.stored(banded=True), self.search.budget, self.with_traps)

    def samples(self, listing: Listing, horizon: float | None) -> list[Sample]:
        """Those that lose the most paths come first."""
        found = []
        for problem in self.problems:
            projection = with_rates(listing, rates_by_jump(problem, listing.projection.counts, listing.budget)[0])
            occupation = time_in_states(projection, horizon)
            escape = float(occupation @ projection.exits[ESCAPE])
            found.append(Sample(min(1.0, escape) if math.isfinite(escape) else 1.0, problem, projection, occupation))
        return sorted(found, key=lambda sample: -sample.escape)

    def prune(self, samples: Sequence[Sample], negligible: float) -> None:
        """Drop the states that each sample visits no more than so many times in all."""
        projection = samples[0].projection
        kept = np.zeros(projection.size, dtype=bool)
        for sample in samples:
            kept[worth_keeping(sample.projection, sample.occupation, negligible)] = True
        self.choose(np.hstack([projection.counts[:, kept], projection.traps]))

    def extend(self, sample: Sample, reduction: float, most: int) -> None:
        self._steer(sample.problem)
        self.grow(sample.projection, sample.occupation, reduction, 1.0, 0.0, most)
