"""Whether a run is long enough to stand in for an endless one.

Once a chain has settled, a path is as likely to be further along at its end as at an earlier time. So each paired
difference is symmetric about 0, and a sum of them that is large for its squares shows that the chain still moves.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sbmlbound.kernel.errors import ModelError
from sbmlbound.kernel.model.network import Network, Reaction
from sbmlbound.kernel.model.schedule import signals_in
from sbmlbound.simulation.confidence import Floats
from sbmlbound.simulation.legs.formulas import Counts, Formulas
from sbmlbound.simulation.legs.simulator import COMPARED
from sbmlbound.simulation.pilot.arrays import rate_on_arrays
from sbmlbound.simulation.tallies import MIN_UNBOUNDED_PATHS, as_time

# The first run has about this many firings.
FIRST_FIRINGS = 16
# The chance of doubling for nothing, at each look.
FALSE_ALARM = 1e-3
# Fewer paths do not show even a plain drift.
SETTLING_PATHS = 512
# So many are compared from the earliest time. A drift that they miss is far smaller still by the end of the run.
EARLY_LOOK_PATHS = 2**15
# While a path fires no more than this, it is cheaper to wait for a slow reaction than to watch for it.
IDLE_FIRINGS = 256
# Otherwise a slow reaction must fire this often in all, for the drift to show what it does, if so many paths suffice.
WATCHED_FIRINGS, MAX_WATCHING_PATHS = 100, 2**16


def first_length(network: Network) -> float:
    """Even its earliest look lies after the last phase has begun."""
    if (schedule := network.schedule) and (schedule.period is not None or schedule.end is not None):
        fault = "repeats" if schedule.period else "was not found to end"
        raise ModelError(f"the model has no steady state, since its schedule {fault}\nAsk at given times instead.")
    total = float(_rates(network, np.array([[*network.initial.values()]], np.int64)).sum())
    last = as_time(schedule.phases[-1].start) if schedule else 0.0
    return max(min(FIRST_FIRINGS / total, 1e200) if total else 1.0, 2 * last / COMPARED[0])


def _rates(network: Network, counts: Counts) -> Floats:
    """By reaction and state. One that reads time counts as 0."""
    rates = np.zeros((len(network.reactions), len(counts)))
    with np.errstate(all="ignore"):
        for row, reaction in enumerate(network.reactions):
            if not signals_in(reaction.propensity):
                rates[row] = rate_on_arrays(reaction, network.ids)(counts.T.astype(float))
    return rates


@dataclass(frozen=True)
class Drift:
    network: Network
    length: float
    formulas: Formulas
    sums: Floats  # Σ d and Σ d², by earlier time, kind of difference, and species or formula
    rates: Floats  # at the ends of the first paths, by reaction: their sum, and at how many they were not 0
    paths: int = 0
    rated: int = 0
    firings: int = 0

    @staticmethod
    def empty(network: Network, length: float, formulas: Formulas) -> "Drift":
        sums = np.zeros((2, len(COMPARED) - 1, 4, len(network.ids) + len(formulas)))
        return Drift(network, length, formulas, sums, np.zeros((2, len(network.reactions))))

    def plus(self, counts: Counts, firings: int) -> "Drift":
        """`counts` are by path, time of comparison and species."""
        if not len(counts):
            return self
        ids, start = self.network.ids, np.array([[*self.network.initial.values()]], np.int64)
        read = [ids.index(name) for name in self.formulas.read]
        with np.errstate(all="ignore"):
            skipped = int(self.paths >= EARLY_LOOK_PATHS)
            first, *earlier, last = (
                np.nan_to_num(np.vstack([states.T, self.formulas.values(states[:, read])]))
                for states in (start, *counts.swapaxes(0, 1)[skipped:])
            )
            # The distance from the start shows a spread that grows about a mean that does not move.
            changes = np.array([(last - then, abs(last - first) - abs(then - first)) for then in earlier])
            changes = np.concatenate([changes, np.sign(changes)], axis=1)
            sums = self.sums.copy()
            sums[:, skipped:] += changes.sum(axis=-1), (changes * changes).sum(axis=-1)
        new = replace(self, sums=sums, paths=self.paths + len(counts), firings=self.firings + firings)
        if self.rated >= MIN_UNBOUNDED_PATHS:
            return new
        rates = _rates(self.network, counts[:, -1])
        return replace(new, rates=self.rates + np.sum([rates, rates > 0], axis=2), rated=new.paths)

    @property
    def moving(self) -> str | None:
        """What is seen to move most plainly, if anything is."""
        with np.errstate(all="ignore"):
            scores = np.nan_to_num(self.sums[0] ** 2 / self.sums[1]).max(axis=(0, 1))
        if scores.max(initial=0) <= 2 * math.log(2 * max(1, self.sums[0].size) / FALSE_ALARM):
            return None
        ids = self.network.ids
        return f"'{ids[scores.argmax()]}'" if scores.argmax() < len(ids) else "the formula"

    @property
    def slow(self) -> list[tuple[float, Reaction]]:
        """Reactions that fire less than once in a run even where they can, each with its firings for each path."""
        totals, enabled = self.rates * [[self.length], [1]]
        rows = np.flatnonzero((totals > 0) & (totals < enabled)).tolist()
        return [(float(totals[row] / self.rated), self.network.reactions[row]) for row in rows]

    @property
    def is_too_short(self) -> bool:
        return self.moving is not None or (bool(self.slow) and self.firings < IDLE_FIRINGS * self.paths)

    @property
    def is_early(self) -> bool:
        watching = [WATCHED_FIRINGS / firings for firings, _ in self.slow]
        return self.paths < max([MIN_UNBOUNDED_PATHS, *(paths for paths in watching if paths <= MAX_WATCHING_PATHS)])

    @property
    def overlooked(self) -> tuple[float, Reaction] | None:
        """The likeliest reaction that has not fired often enough to show what it leads to."""
        rare = [each for each in self.slow if each[0] * self.paths < WATCHED_FIRINGS]
        return max(rare, key=lambda each: each[0], default=None)
