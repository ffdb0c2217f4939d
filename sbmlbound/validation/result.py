"""A proved answer beside a simulation of the same question."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.language.text import printable
from sbmlbound.report import wording
from sbmlbound.report.answers import Bound, Distribution
from sbmlbound.report.bins import Bin
from sbmlbound.report.histogram import MOST_LINES, NEGLIGIBLE, Histogram
from sbmlbound.report.printing import Printable
from sbmlbound.report.titles import typeset
from sbmlbound.validation.passages import Fate
from sbmlbound.validation.run import Run
from sbmlbound.validation.simulation import Simulation
from sbmlbound.validation.statistics import ConfidenceInterval
from sbmlbound.validation.timed.direct import DirectSampler
from sbmlbound.validation.verdict import Verdict

if TYPE_CHECKING:
    from pandas import DataFrame


class Simulated(NamedTuple):
    """The estimate, at the last time, count or point if there are several. `mean` is NaN where the paths give none."""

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

    bound: Bound | Distribution | Histogram
    simulator: str
    runs: tuple[Run, ...]  # one, or with ranges one for each extreme point
    confidence: float
    verdict: Verdict
    differences: tuple[str, ...] = ()  # conventions by which the simulator reads the file otherwise

    @property
    def simulation(self) -> Simulation:
        return self.runs[-1].simulation

    @property
    def estimates(self) -> tuple[ConfidenceInterval, ...]:
        """One for each time, or each row of a distribution."""
        return self.runs[-1].estimates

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
        return self.runs[-1].fates

    @property
    def notes(self) -> tuple[str, ...]:
        own = (note for run in self.runs for note in _notes(run))
        return (*self.bound.notes, *self.differences, *dict.fromkeys(own))

    @property
    def confidence_text(self) -> str:
        return f"{100 * self.confidence:.10g}%"

    @property
    def time_span(self) -> float:
        """The stretch of time that a picture shows: nearly all arrivals, but not a far horizon."""
        passages = self.simulation.passages
        if (question := self.runs[-1].question).formulas and question.target == FALSE:
            return float(passages.closed.max(initial=0) if question.horizons[-1] is None else question.horizons[-1])
        arrived = passages.closed[passages.fate == Fate.ARRIVED]
        times = arrived if arrived.size else passages.closed
        if not times.size:
            return 0.0
        return float(min(times.max(), 1.3 * np.quantile(times, 0.99)))

    def fates_text(self, run: Run) -> str:
        bound, simulation, fates = self.bound, run.simulation, run.fates
        limit = f"at most {simulation.max_firings:,} reactions each"
        if (schedule := bound.question.network.schedule) and schedule.end is not None:
            limit += f", and up to time {float(schedule.end):.6g}"
        if bound.question.target == FALSE:
            fates |= {"late": fates["late"] + fates["stuck"], "stuck": 0}
            words = {"late": "ran to the end", "undecided": f"were given up ({limit})"}
        else:
            words = {
                "arrived": "arrived",
                "late": "had not arrived at the horizon",
                "barred": f"met {typeset(bound.before or '')} first",
                "stuck": "can never arrive, as no reaction was left to fire",
                "undecided": f"had not arrived when given up ({limit})",
            }
        words["unstarted"] = f"can never meet {typeset(bound.words.get('after', ''))}"
        words["waiting"] = f"were given up before the clock started ({limit})"
        counts = [f"{fates[fate]:,} {text}" for fate, text in words.items() if fates.get(fate) or fate == "arrived"]
        where = f" with {run.place}" if run.place else ""
        return printable(f"{len(simulation.passages):,} paths{where}: {', '.join(counts) or 'none was finished'}")

    def settling_lines(self, run: Run) -> list[str]:
        words = {
            "rest_time": "Each path first ran for {}, toward the steady start.",
            "steady_time": "Each path was read at time {}, for the steady state.",
        }
        known = {True: "By the rates, that is long enough.", False: "A slower switch would not show."}
        unit = self.bound.model.time_unit
        return [
            f"{words[name].format(wording.with_unit(wording.format_number(duration), unit))} {known[is_enough]}"
            for name, (duration, is_enough) in run.settlings.items()
        ]

    def estimate_text(self, index: int = -1, run: int = -1) -> str:
        value, low, high = self.runs[run].estimates[index]
        if low == -math.inf:
            return "no value" if high == math.inf else "minus infinity"
        interval = wording.format_interval(low, high, self.bound.unit)
        if low == high or not math.isfinite(value):
            return interval
        size = max(high, -low)
        digits = (
            3 if high == math.inf else max(2, math.floor(math.log10(size)) - math.floor(math.log10(high - low)) + 2)
        )
        return f"{interval}, estimate {float(f'{value:.{digits}g}'):.12g}"

    def cells(self) -> tuple[list[str], list[list[str]]]:
        """A header and rows of text."""
        bound, rtol = self.bound, self.bound.settings.rtol
        if isinstance(bound, Bound):
            return [], self._single_rows(bound)
        unit, has_points = f" ({bound.unit})" if bound.unit else "", bool(self.runs[0].place)
        if isinstance(bound, Histogram):
            name, labels = bound.words["of"], [str(Bin(*row[:2])) for row in bound.rows]
        else:
            name = wording.curve_cells(bound.quantity, (), bound.model.time_unit)[0][0]
            labels = list(map(wording.format_number, bound.times))
        rows = [
            [
                *[run.place] * has_points,
                labels[index],
                " to ".join(wording.format_bounds(*run.proved[index], rtol)),
                " to ".join(wording.format_bounds(*run.estimates[index][1:])),
                "yes" if meets[index] else "NO",
            ]
            for run, meets in ((run, run.meets) for run in self.runs)
            for index in self._shown()
        ]
        simulated = f"simulated, {self.confidence_text} for all at once"
        return [*["with"] * has_points, name, f"proved{unit}", simulated, "meet"], rows

    def _single_rows(self, bound: Bound) -> list[list[str]]:
        rtol, level = (
            bound.settings.rtol,
            f"{self.confidence_text} confidence{' for both at once' * (len(self.runs) > 1)}",
        )
        rows = []
        if self.runs[0].place:
            rows.append(["whole range", wording.format_throughout(bound.lower, bound.upper, bound.unit, rtol)])
        for index, run in enumerate(self.runs):
            indent = "  " * bool(run.place)
            rows += [[f"{' and '.join(run.sides) or 'middle'}", f"with {run.place}"]] * bool(run.place)
            rows.append([f"{indent}proof", wording.format_proved(*run.proved[0], bound.unit, rtol)])
            rows.append([f"{indent}simulation", f"{self.estimate_text(run=index)}   ({level})"])
        return rows

    def _shown(self) -> list[int]:
        """Of a distribution: an even choice of the likely rows, and those that miss."""
        run = self.runs[-1]
        every = range(len(run.proved))
        if not isinstance(self.bound, Histogram) or "bins" in self.bound.words:
            return list(every)
        likely = [i for i in every if run.estimates[i].value > 0 or run.proved[i].lower > NEGLIGIBLE] or [0]
        missed = [index for index, meets in enumerate(run.meets) if not meets]
        return sorted({*likely[:: math.ceil(len(likely) / MOST_LINES)], *missed[:MOST_LINES]})

    def summary(self) -> str:
        header, rows = self.cells()
        table = wording.text_table(header, rows) if header else wording.text_table(rows[0], rows[1:])
        return "\n".join([self.bound.title, table, *(f"  {line}" for line in self._closing_lines())])

    def _html(self) -> tuple[str, Sequence[str]]:
        return wording.html_table(*self.cells(), self.bound.title), self._closing_lines()

    def path_lines(self) -> list[str]:
        shown, rows = len(self._shown()), len(self.estimates)
        return [
            *[f"All {rows:,} rows were compared, and {shown} of them are shown."] * (shown < rows),
            *(line for run in self.runs for line in (self.fates_text(run), *self.settling_lines(run))),
        ]

    def _closing_lines(self) -> list[str]:
        return [
            *self.path_lines(),
            f"{self.simulation.sampler.description} · seed {self.simulation.seed}",
            f"{self.verdict.word.capitalize()}. {self.verdict.reason}",
        ]

    def to_dict(self) -> dict[str, Any]:
        content = self.bound.to_dict()
        entries = content.get("points") or content.get("rows") or ()
        for entry, estimate in zip(entries, self.estimates, strict=False):
            entry["ssa"] = _as_json(estimate)
        for run in self.runs:
            for side in (side for side in run.sides if content.get(side)):
                content[side]["ssa"] = self._ssa(run) | (
                    {"points": list(map(_as_json, run.estimates))} if entries else {}
                )
        own = {"agrees": self.agrees, "verdict": self.verdict.reason, "ssa": self._ssa(self.runs[-1])}
        return wording.without_infinity(content | own | {"notes": (*self.notes, *self.bound.reasons)})

    def _ssa(self, run: Run) -> dict[str, Any]:
        own = _as_json(run.estimates[-1]) | {"paths": len(run.simulation.passages), "fates": run.fates}
        return self.ssa._asdict() | own | {name: float(each.duration) for name, each in run.settlings.items()}

    def to_frame(self) -> DataFrame:
        """A row for each time, or each range of counts. With ranges of parameters, for each point."""
        import pandas

        keys: list[dict[str, float]] = [
            {"time": math.inf if at is None else float(at)} for at in self.bound.question.horizons
        ]
        if isinstance(self.bound, Histogram):
            keys = [{"first": row.first, "last": row.last} for row in self.bound.rows]
        names = ("lower", "upper", "ssa_mean", "ssa_low", "ssa_high", "meet")
        return pandas.DataFrame(
            {**run.values, **key, **dict(zip(names, (*proved, *estimate, meets), strict=True))}
            for run in self.runs
            for key, proved, estimate, meets in zip(keys, run.proved, run.estimates, run.meets, strict=True)
        )


def _as_json(estimate: ConfidenceInterval) -> dict[str, Any]:
    return dict(zip(("mean", "low", "high"), estimate, strict=True))


def _notes(run: Run) -> list[str]:
    simulation, notes = run.simulation, []
    if (done := len(simulation.passages)) < simulation.planned:
        cause = "by Ctrl-C" if simulation.interrupted else "at the time limit"
        notes.append(f"The simulation stopped {cause}, after {done:,} of {simulation.planned:,} paths.")
    if "NumPy" in simulation.sampler.description and simulation.passages.firings.any():
        notes.append("gillespy2's C++ solver could not be compiled, so its slow NumPy solver ran. It needs g++.")
    return notes + [
        f"{sampler.obstacle}. So a plain exact simulator of sbmlbound's own ran. "
        "It shares no code with the proofs or with `estimate`."
        for sampler in run.samplers
        if isinstance(sampler, DirectSampler)
    ]
