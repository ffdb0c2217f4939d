"""Proved answers: one interval, or one for each of several times."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

from sbmlbound.api import spread
from sbmlbound.api.options import check_outputs
from sbmlbound.certificate.conclusion import Interval
from sbmlbound.files import PathLike, write_atomically
from sbmlbound.presentation import wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from sbmlbound.bounds.outcome import Status
    from sbmlbound.bounds.search import Origin, Step
    from sbmlbound.bounds.settings import Settings
    from sbmlbound.certificate.document import Certificate
    from sbmlbound.model import Model
    from sbmlbound.network.question import Question


class Point(NamedTuple):
    time: float
    lower: float
    upper: float


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(ABC):
    """What every answer has."""

    quantity: str
    status: Status  # "converged", "wide" or "infinite"
    origin: Origin  # of the last proof that narrowed the answer
    modes: tuple[str, ...]  # the species that were found to be gene states
    seconds: float
    notes: tuple[str, ...]
    reasons: tuple[str, ...]  # why the answer is wide, and what to try
    interrupted: bool
    steps: tuple[Step, ...]  # the answer as it stood after each proof
    model: Model
    until: str
    before: str | None
    settings: Settings
    certificate: Certificate

    @property
    def method(self) -> str:
        return self.origin.method

    @property
    def order(self) -> int | None:
        return self.origin.order

    @property
    def solver(self) -> str | None:
        return self.origin.solver

    @property
    def question(self) -> Question:
        return self.certificate.question

    @property
    def unit(self) -> str | None:
        """The unit of the bounds, if they have one and the model names it."""
        return wording.unit_of(self.quantity, self.model.time_unit)

    @property
    def title(self) -> str:
        """The question in words."""
        return wording.describe(
            self.quantity,
            wording.typeset(self.until),
            before=self.before and wording.typeset(self.before),
            horizon=self.question.horizons[-1],
            level=self.question.level,
            unit=self.model.time_unit,
            curve=isinstance(self, Distribution),
        )

    @property
    def warning(self) -> str | None:
        """For a wide answer, why it is wide and what to try."""
        if self.status != "wide":
            return None
        asked = wording.format_share(self.settings.rtol)
        return "\n".join([f"the interval is proved, but wider than the {asked} that was asked for", *self.reasons])

    def summary(self) -> str:
        """What the command prints on standard output."""
        return "\n".join([self.title, *(f"  {line}" for line in (*self._lines(), self._footer()))])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. None as a bound is infinity."""
        return wording.without_infinity(
            {
                "quantity": self.quantity,
                **self._values(),
                "status": self.status,
                "method": self.method,
                "order": self.order,
                "solver": self.solver,
                "modes": self.modes,
                "seconds": round(self.seconds, 6),
                "notes": (*self.notes, *self.reasons),
                "until": self.until,
                "before": self.before,
                "time_unit": self.model.time_unit,
            }
        )

    def save(self, *, certificate: PathLike | None = None, plot: PathLike | None = None) -> None:
        """Write the proof as JSON, the plot as PNG, SVG or PDF, or both."""
        check_outputs(self.model, certificate=certificate, plot=plot)
        if certificate is not None:
            write_atomically(certificate, self.certificate.to_json())
        if plot is not None:
            from sbmlbound.plots import save_plot

            save_plot(self, plot)

    def __repr__(self) -> str:
        return "\n".join([self.summary(), *(f"  {line}" for line in self._remarks())])

    def _repr_html_(self) -> str:
        lines = (self._footer(), *self._remarks())
        return f"<div>{self._table()}<p>{'<br>'.join(map(wording.html_text, lines))}</p></div>"

    def _remarks(self) -> list[str]:
        warning = f"warning: {self.warning}".split("\n") if self.warning else []
        return [wording.printable(line) for line in (*(f"note: {note}" for note in self.notes), *warning)]

    def _footer(self) -> str:
        modes = [f"gene states: {', '.join(self.modes)}"] if self.modes else []
        method = "moment SDP, " if self.solver else ""
        seconds = f"{self.seconds:.2f}" if self.seconds < 1 else f"{self.seconds:.1f}"
        return " · ".join([*modes, f"{method}{self.origin.summary}", f"took {seconds} s"])

    @abstractmethod
    def plot(self, ax: Axes | None = None) -> Axes: ...

    @abstractmethod
    def _lines(self) -> list[str]: ...

    @abstractmethod
    def _values(self) -> dict[str, Any]: ...

    @abstractmethod
    def _table(self) -> str: ...


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Bound(Result):
    """The true value lies between `lower` and `upper`, which may be `math.inf`. `value in bound` tests that."""

    lower: float
    upper: float
    mean: Interval | None = None  # for a variance, the mean of the same time

    @property
    def horizon(self) -> float | None:
        return _optional_float(self.question.horizons[0])

    @property
    def level(self) -> float | None:
        return _optional_float(self.question.level)

    @property
    def standard_deviation(self) -> Interval | None:
        """For a variance."""
        return None if self.mean is None else spread.standard_deviation(Interval(self.lower, self.upper))

    @property
    def coefficient_of_variation(self) -> Interval | None:
        """For a variance, where the mean is proved positive and finite."""
        variance = Interval(self.lower, self.upper)
        return None if self.mean is None else spread.coefficient_of_variation(variance, self.mean)

    def __contains__(self, value: float) -> bool:
        return bool(self.lower <= value <= self.upper)

    def to_frame(self) -> DataFrame:
        """One row for the quantity, and for a variance, one for each that follows from it."""
        import pandas

        rows = {self.quantity: Interval(self.lower, self.upper), **self._derived()}
        return pandas.DataFrame([(name, *pair) for name, pair in rows.items()], columns=["quantity", "lower", "upper"])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the interval as it narrowed."""
        from sbmlbound.plots import plot_bound

        return plot_bound(self, ax)

    def _derived(self) -> dict[str, Interval]:
        names = ("standard_deviation", "coefficient_of_variation", "mean")
        return {name: interval for name in names if (interval := getattr(self, name)) is not None}

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("", wording.format_proved(self.lower, self.upper, self.unit))]
        if self.status == "infinite":
            return [*rows, ("", wording.explain_infinite(self.quantity))]
        for name, interval in self._derived().items():
            unit = None if name == "coefficient_of_variation" else self.model.time_unit
            rows.append((name.replace("_", " "), wording.format_interval(*interval, unit)))
        return rows

    def _lines(self) -> list[str]:
        return [f"{label}: {text}" if label else text for label, text in self._rows()]

    def _values(self) -> dict[str, Any]:
        own = {"level": self.level} if self.quantity == "quantile" else {"horizon": self.horizon}
        derived = {name: interval._asdict() for name, interval in self._derived().items()}
        return {"lower": self.lower, "upper": self.upper, **derived, **own}

    def _table(self) -> str:
        return wording.html_table((), self._rows(), self.title)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Distribution(Result):
    """A proved interval at each of several times: P(τ ≤ t) from `cdf`, or E[min(τ, t)] from `mfpt`."""

    points: tuple[Point, ...]  # by rising time; both bounds rise with it

    @property
    def times(self) -> tuple[float, ...]:
        return tuple(point.time for point in self.points)

    @property
    def lower(self) -> tuple[float, ...]:
        return tuple(point.lower for point in self.points)

    @property
    def upper(self) -> tuple[float, ...]:
        return tuple(point.upper for point in self.points)

    def __iter__(self) -> Iterator[Point]:
        return iter(self.points)

    def __len__(self) -> int:
        return len(self.points)

    def to_frame(self) -> DataFrame:
        import pandas

        return pandas.DataFrame(list(self.points), columns=list(Point._fields))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the band."""
        from sbmlbound.plots import plot_distribution

        return plot_distribution(self, ax)

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        return wording.curve_cells(self.quantity, self.points, self.model.time_unit)

    def _lines(self) -> list[str]:
        return wording.text_table(*self._cells(), indent="").split("\n")

    def _values(self) -> dict[str, Any]:
        return {"points": [point._asdict() for point in self.points]}

    def _table(self) -> str:
        return wording.html_table(*self._cells(), self.title)


def _optional_float(value: Fraction | None) -> float | None:
    return None if value is None else float(value)
