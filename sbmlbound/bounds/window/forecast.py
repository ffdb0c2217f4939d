"""What a window will cost and lose, foreseen from pilot paths."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbmlbound.bounds.window.rows import Rows, choose_rows
from sbmlbound.bounds.window.sizes import THRESHOLDS, shapes_of
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, Integers
from sbmlbound.kernel.certificate.fsp.floats.values import balls_at
from sbmlbound.kernel.certificate.fsp.window.run import SHARED_SIZE
from sbmlbound.kernel.model.question import Problem
from sbmlbound.simulation.pilot.clouds import Cloud, Swarm

CLOUDS = 16
# With more delay than this, most mass jumps at every tick. It then keeps step by firings, and not by time.
LOOSE = 0.1
# The mass that is lost is about this times the threshold, for each state at each tick.
LEAK = 0.05
TICK_SECONDS = 7e-5
SHARED_SPEED = 0.8  # of a core, where several work on one window


@dataclass(frozen=True)
class Forecast:
    """The way is cut into stretches. Each array has a row for each, and a column for each of THRESHOLDS."""

    rows: Rows
    clouds: list[Cloud]
    by_time: bool  # whether the marks are times, or numbers of firings
    marks: Floats  # where each stretch ends
    ticks: Floats
    sizes: Floats

    def ahead(self, mark: float) -> Floats:
        """The ticks of each stretch that lie beyond a mark."""
        lengths = np.maximum(np.diff(self.marks, prepend=0.0), 1e-300)
        shares: Floats = np.clip((self.marks - mark) / lengths, 0, 1)
        return self.ticks * shares

    def size_at(self, mark: float, threshold: int) -> float:
        return float(np.interp(mark, np.append(0.0, self.marks), np.append(1.0, self.sizes[:, threshold])))

    def seconds(self, ticks: Floats, cores: int, crowding: float = 1.0) -> Floats:
        """For each threshold, if the windows are `crowding` times as large as foreseen."""
        seconds: Floats = ticks @ self.tick_seconds(crowding * self.sizes, cores)
        return seconds + self.rows.table_seconds * float(ticks.sum() / self.ticks.sum())

    def tick_seconds(self, sizes: Any, cores: int) -> Any:
        speed = np.maximum(SHARED_SPEED * np.minimum(cores, 2 * sizes / SHARED_SIZE), 1.0)
        return TICK_SECONDS + self.rows.state_seconds * sizes / speed


def foresee(
    problem: Problem, swarm: Swarm, horizon: float, delay: float, leftover: float, lead: float | None = None
) -> Forecast | None:
    """For a clock that delays paths by the share `delay`, and a run that ends when the mass `leftover` is live.

    With a `lead`, the ticks come at that multiple of the usual rates.
    """
    by_time = delay < LOOSE
    ends = swarm.ends if by_time else swarm.firings
    late, last = np.quantile(ends, [0.75, 0.95]).tolist()
    marks = last * np.arange(1, CLOUDS + 1) / CLOUDS
    if not last > 0 or not (clouds := swarm.clouds(marks * (1 - 1e-9), by_time)):
        return None
    marks = marks[: len(clouds)]
    if lead is None:
        ticks = [cloud.firings * _ticks_per_firing(problem, cloud, delay) for cloud in clouds]
    else:
        ticks = [lead * usual_top(problem, cloud) * marks[0] for cloud in clouds]
    shares, shapes = [cloud.share for cloud in clouds], shapes_of(problem, [cloud.counts for cloud in clouds])
    # Beyond the last cloud, the live mass falls as it did before it.
    if (scale := (last - late) / math.log(5)) > 0:
        end = min(marks[-1] + scale * math.log(max(1.0, shares[-1] / leftover)), horizon if by_time else math.inf)
        for mark in np.linspace(marks[-1], end, 5)[1:].tolist():
            ticks.append(ticks[len(clouds) - 1] * (mark - marks[-1]) / marks[0])
            shares.append(shares[-1] * math.exp((marks[-1] - mark) / scale))
            marks, shapes = np.append(marks, mark), [*shapes, shapes[-1]]
    sizes = np.array([shape.sizes(share) for shape, share in zip(shapes, shares, strict=True)])
    counts = np.array(ticks) + 1

    usual = int(np.abs(np.log(LEAK * THRESHOLDS * (counts @ sizes) / leftover)).argmin())
    work = (counts * sizes[:, usual])[: len(clouds)]
    rows = choose_rows(problem, [cloud.counts for cloud in clouds], work / work.sum(), float(work.sum()))
    return Forecast(rows, clouds, by_time, marks, counts, sizes)


def rates_at(problem: Problem, counts: Integers) -> Floats:
    """A row for each reaction, and a column for each row of counts. Blocked firings are not told from others."""
    columns, budget = dict(zip(problem.network.ids, counts.T, strict=True)), Budget()
    rates = [balls_at(each.propensity, columns, len(counts), budget)[0] for each in problem.network.reactions]
    return np.maximum(np.nan_to_num(rates), 0.0)


def usual_top(problem: Problem, cloud: Cloud) -> float:
    """A total rate that few of the paths exceed."""
    return float(np.quantile(rates_at(problem, cloud.counts).sum(axis=0), 0.95))


def _ticks_per_firing(problem: Problem, cloud: Cloud, delay: float) -> float:
    """With the slowest clock that delays this cloud by no more than it may."""
    if delay >= LOOSE:
        return 1.1
    rates = rates_at(problem, cloud.counts).sum(axis=0) + 1e-300
    clocks = np.quantile(rates, [0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 1.0])
    delays = np.maximum(1 - clocks[:, None] / rates, 0.0).mean(axis=1)
    clock = clocks[np.argmax(delays <= delay / math.sqrt(cloud.share))]
    # The paths show no more than their own extreme.
    return max(1.1, float(clock / rates.mean()) * (1.3 if delay * len(rates) < 0.1 else 1.05))
