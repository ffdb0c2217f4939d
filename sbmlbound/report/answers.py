"""The answers to one question: a proved interval, one for each of several times, or an estimate."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sbmlbound.kernel.certificate.conclusion import Interval, coefficient_of_variation, standard_deviation
from sbmlbound.report import wording
from sbmlbound.report.estimate import SimulatedResult
from sbmlbound.report.result import Curve, Point, Result
from sbmlbound.runtime.files import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Bound(Result):
    """The true value lies between `lower` and `upper`, which may be `math.inf`. `value in bound` tests that."""

    lower: float
    upper: float
    mean: Interval | None = None  # for a variance, the mean of the same time

    @property
    def horizon(self) -> float | None:
        return self._horizon

    @property
    def level(self) -> float | None:
        return None if self.question.level is None else float(self.question.level)

    @property
    def standard_deviation(self) -> Interval | None:
        """For a variance."""
        return None if self.mean is None else standard_deviation(Interval(self.lower, self.upper))

    @property
    def coefficient_of_variation(self) -> Interval | None:
        """For a variance, where the mean is proved positive and finite."""
        variance = Interval(self.lower, self.upper)
        return None if self.mean is None else coefficient_of_variation(variance, self.mean)

    def __contains__(self, value: float) -> bool:
        return bool(self.lower <= value <= self.upper)

    def to_frame(self) -> DataFrame:
        """One row for the quantity, and for a variance, one for each that follows from it."""
        import pandas

        rows = {self.quantity: Interval(self.lower, self.upper), **self._derived()}
        return pandas.DataFrame([(name, *pair) for name, pair in rows.items()], columns=["quantity", "lower", "upper"])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the interval as it narrowed."""
        from sbmlbound.report.plots.bound import plot_bound

        return plot_bound(self, ax)

    def _derived(self) -> dict[str, Interval]:
        names = ("standard_deviation", "coefficient_of_variation", "mean")
        return {name: interval for name in names if (interval := getattr(self, name)) is not None}

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("", wording.format_proved(self.lower, self.upper, self.unit, self.settings.rtol))]
        if self.status == "infinite":
            return [*rows, ("", wording.explain_infinite(self.quantity))]
        for name, interval in self._derived().items():
            unit = None if name == "coefficient_of_variation" else self.model.time_unit
            rows.append((name.replace("_", " "), wording.format_interval(*interval, unit, self.settings.rtol)))
        return rows

    def _lines(self) -> list[str]:
        return [f"{label}: {text}" if label else text for label, text in self._rows()]

    def _values(self) -> dict[str, Any]:
        own = {"level": self.level} if self.quantity == "quantile" else {"horizon": self.horizon}
        derived = {name: interval._asdict() for name, interval in self._derived().items()}
        return {"lower": self.lower, "upper": self.upper, **derived, **own}

    def _table(self) -> str:
        return wording.html_table((), self._rows(), self.title)


class Distribution(Curve):
    """A proved interval at each of several times: P(τ ≤ t) from `cdf`, E[min(τ, t)] from `mfpt`, or `expect`."""

    def __iter__(self) -> Iterator[Point]:
        return iter(self.points)

    def __len__(self) -> int:
        return len(self.points)

    def to_frame(self) -> DataFrame:
        import pandas

        return pandas.DataFrame(list(self.points), columns=list(Point._fields))

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """Draw the band. With a `label`, several curves can share the axes."""
        from sbmlbound.report.plots.distribution import plot_distribution

        return plot_distribution(self, ax, label)

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        return wording.curve_cells(self.quantity, self.points, self.model.time_unit, self.settings.rtol)

    def _lines(self) -> list[str]:
        return wording.text_table(*self._cells(), indent="").split("\n")

    def _values(self) -> dict[str, Any]:
        return {"points": [point._asdict() for point in self.points]}

    def _table(self) -> str:
        return wording.html_table(*self._cells(), self.title)


class Estimate(SimulatedResult):
    __doc__ = SimulatedResult.__doc__

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """Draw the sampled passage times with the estimate, or a formula's error bars, which a `label` names."""
        from sbmlbound.report.plots.estimate import plot_estimate

        return plot_estimate(self, ax, label)

    def save(self, *, plot: PathLike | None = None) -> None:
        """Write the plot as PNG, SVG or PDF."""
        if plot is not None:
            from sbmlbound.report.plots.saving import save_plot

            save_plot(self, plot)
