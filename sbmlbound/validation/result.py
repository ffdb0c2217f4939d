"""A proved answer beside a simulation of the same question."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sbmlbound.language.text import printable
from sbmlbound.report import wording
from sbmlbound.report.answers import Bound, Distribution
from sbmlbound.report.printing import Printable
from sbmlbound.report.titles import typeset
from sbmlbound.validation.passages import Fate
from sbmlbound.validation.simulation import Simulation
from sbmlbound.validation.statistics import ConfidenceInterval
from sbmlbound.validation.timed.direct import DirectSampler
from sbmlbound.validation.verdict import Verdict, meet

if TYPE_CHECKING:
    from pandas import DataFrame


class Simulated(NamedTuple):
    """The estimate, at the last time if there are several. `mean` is NaN where the paths give none."""

    mean: float
    low: float
    high: float
    confidence: float
    paths: int
    seed: int
    simulator: str


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Comparison(Printable):
    """`bound` is what was proved, `ssa` what was simulated, and `agrees` whether they meet (None: cannot tell)."""

    bound: Bound | Distribution
    simulator: str
    simulation: Simulation
    confidence: float
    estimates: tuple[ConfidenceInterval, ...]  # one for each time
    verdict: Verdict
    differences: tuple[str, ...] = ()  # conventions by which the simulator reads the file otherwise

    @property
    def agrees(self) -> bool | None:
        return self.verdict.agrees

    @property
    def warning(self) -> str | None:
        return self.bound.warning

    @property
    def ssa(self) -> Simulated:
        simulation = self.simulation
        return Simulated(
            *self.estimates[-1], self.confidence, len(simulation.passages), simulation.seed, self.simulator
        )

    @property
    def fates(self) -> dict[str, int]:
        """How many paths arrived, were late for the horizon, met `before` first, got stuck, or were given up."""
        order = (Fate.ARRIVED, Fate.LATE, Fate.BARRED, Fate.STUCK, Fate.UNDECIDED)
        return {fate.name.lower(): self.simulation.passages.count(fate) for fate in order}

    @property
    def notes(self) -> tuple[str, ...]:
        simulation, own = self.simulation, []
        if (done := len(simulation.passages)) < simulation.planned:
            cause = "by Ctrl-C" if simulation.interrupted else "at the time limit"
            own.append(f"The simulation stopped {cause}, after {done:,} of {simulation.planned:,} paths.")
        if "NumPy" in simulation.sampler.description and simulation.passages.firings.any():
            own.append("gillespy2's C++ solver could not be compiled, so its slow NumPy solver ran. It needs g++.")
        if isinstance(simulation.sampler, DirectSampler):
            own.append(
                f"{simulation.sampler.obstacle}. So a plain exact simulator of sbmlbound's own ran. "
                "It shares no code with the proofs or with `estimate`."
            )
        return (*self.bound.notes, *self.differences, *own)

    @property
    def confidence_text(self) -> str:
        return f"{100 * self.confidence:.10g}%"

    @property
    def time_span(self) -> float:
        """The stretch of time that a picture shows: nearly all arrivals, but not a far horizon."""
        passages = self.simulation.passages
        arrived = passages.closed[passages.fate == Fate.ARRIVED]
        times = arrived if arrived.size else passages.closed
        if not times.size:
            return 0.0
        return float(min(times.max(), 1.3 * np.quantile(times, 0.99)))

    def fates_text(self) -> str:
        words = {
            "arrived": "arrived",
            "late": "had not arrived at the horizon",
            "barred": f"met {typeset(self.bound.before or '')} first",
            "stuck": "can never arrive, as no reaction was left to fire",
            "undecided": f"had not arrived when given up (at most {self.simulation.max_firings:,} reactions each)",
        }
        if (schedule := self.bound.question.network.schedule) and schedule.end is not None:
            words["undecided"] = f"{words['undecided'][:-1]}, and up to time {float(schedule.end):.6g})"
        counts = [f"{count:,} {words[fate]}" for fate, count in self.fates.items() if count or fate == "arrived"]
        return printable(f"{len(self.simulation.passages):,} paths: {', '.join(counts)}")

    def estimate_text(self, index: int = -1) -> str:
        value, low, high = self.estimates[index]
        interval = wording.format_interval(low, high, self.bound.unit)
        if low == high or not math.isfinite(value):
            return interval
        digits = (
            3 if high == math.inf else max(2, math.floor(math.log10(high)) - math.floor(math.log10(high - low)) + 2)
        )
        return f"{interval}, estimate {float(f'{value:.{digits}g}'):.12g}"

    def cells(self) -> tuple[list[str], list[list[str]]]:
        """A header and rows of text."""
        bound = self.bound
        if isinstance(bound, Bound):
            simulated = f"{self.estimate_text()}   ({self.confidence_text} confidence)"
            return [], [
                ["proof", wording.format_proved(bound.lower, bound.upper, bound.unit, bound.settings.rtol)],
                ["simulation", simulated],
            ]
        time = wording.curve_cells(bound.quantity, (), bound.model.time_unit)[0][0]
        unit = f" ({bound.unit})" if bound.unit else ""
        rows = [
            [
                wording.format_number(point.time),
                " to ".join(wording.format_bounds(point.lower, point.upper, bound.settings.rtol)),
                " to ".join(wording.format_bounds(estimate.low, estimate.high)),
                "yes" if meet(proved, estimate) else "NO",
            ]
            for point, proved, estimate in zip(bound.points, bound.certificate.intervals, self.estimates, strict=True)
        ]
        return [time, f"proved{unit}", f"simulated, {self.confidence_text} for all at once", "meet"], rows

    def summary(self) -> str:
        header, rows = self.cells()
        table = wording.text_table(header, rows) if header else wording.text_table(rows[0], rows[1:])
        return "\n".join([self.bound.title, table, *(f"  {line}" for line in self._closing_lines())])

    def _html(self) -> tuple[str, Sequence[str]]:
        return wording.html_table(*self.cells(), self.bound.title), self._closing_lines()

    def _closing_lines(self) -> list[str]:
        return [
            self.fates_text(),
            f"{self.simulation.sampler.description} · seed {self.simulation.seed}",
            f"{self.verdict.word.capitalize()}. {self.verdict.reason}",
        ]

    def to_dict(self) -> dict[str, Any]:
        content = self.bound.to_dict()
        for point, (mean, low, high) in zip(content.get("points", ()), self.estimates, strict=False):
            point["ssa"] = {"mean": mean, "low": low, "high": high}
        own = {"agrees": self.agrees, "verdict": self.verdict.reason, "ssa": self.ssa._asdict() | {"fates": self.fates}}
        return wording.without_infinity(content | own | {"notes": (*self.notes, *self.bound.reasons)})

    def to_frame(self) -> DataFrame:
        """A row for each time."""
        import pandas

        columns = self.bound.question.horizons, self.bound.certificate.intervals, self.estimates
        rows = [
            (math.inf if time is None else float(time), *proved, *estimate, meet(proved, estimate))
            for time, proved, estimate in zip(*columns, strict=True)
        ]
        return pandas.DataFrame(rows, columns=["time", "lower", "upper", "ssa_mean", "ssa_low", "ssa_high", "meet"])
