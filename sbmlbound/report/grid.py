"""The points of a scan."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal, NamedTuple

from sbmlbound.kernel.model.schedule import Schedule
from sbmlbound.report.estimate import ErrorBar
from sbmlbound.report.wording import unit_of

ESTIMATE_COLUMNS = ("value", "low", "high")


def columns(simulated: bool) -> tuple[str, ...]:
    return (*(ESTIMATE_COLUMNS if simulated else ("lower", "upper")), "status", "method", "seconds", "message")


@dataclass(frozen=True)
class Axis:
    name: str
    values: tuple[Fraction, ...]
    logarithmic: bool = False


class RowEstimate(NamedTuple):
    """As in an `Estimate`."""

    value: float
    low: float
    high: float
    confidence: float
    guarantee: str
    paths: int
    seed: int
    method: str

    def text(self) -> str:
        return ErrorBar(*self[:3]).text()


@dataclass(frozen=True)
class Row:
    """One point. One with no proof has the bounds 0 and infinity, which say nothing."""

    values: dict[str, int | float]
    lower: float = 0.0
    upper: float = math.inf
    status: Literal["converged", "wide", "infinite", "failed", "pending"] = "pending"
    method: str | None = None
    seconds: float = 0.0
    message: str = ""  # why it failed or is wide, and any note that is about this point alone
    certificate: Path | None = None
    estimate: RowEstimate | None = None

    @property
    def answered(self) -> bool:
        return self.status not in ("failed", "pending")

    def __contains__(self, value: float) -> bool:
        low, high = self.ends
        return self.answered and low <= value <= high

    @property
    def ends(self) -> tuple[float, float]:
        """The proved bounds or, in a row that was only simulated, the error bar."""
        only_simulated = self.estimate is not None and self.estimate.method == self.method
        return self.estimate[1:3] if self.estimate and only_simulated else (self.lower, self.upper)

    def cell(self, column: str) -> Any:
        """None where there is no number to show."""
        if column in ("lower", "upper") and not self.answered:
            return None
        return getattr(self.estimate, column, None) if column in ESTIMATE_COLUMNS else getattr(self, column)


@dataclass(frozen=True, repr=False)
class Grid:
    quantity: str
    title: str
    axes: tuple[Axis, ...]
    rows: tuple[Row, ...]
    time_unit: str | None = None
    notes: tuple[str, ...] = ()
    seconds: float = field(default=0.0, compare=False)
    _rtol: float = field(default=1.0, compare=False)  # which sets the digits that are printed
    simulated: bool = False  # whether the rows are estimates, with no proof
    _schedule: Schedule | None = field(default=None, compare=False)  # where the horizon alone is varied

    @property
    def unit(self) -> str | None:
        return unit_of(self.quantity, self.time_unit)

    @property
    def basis(self) -> str:
        """What the estimates rest on, if there are any."""
        found = [row.estimate for row in self.rows if row.estimate]
        level = min((estimate.confidence for estimate in found), default=0)
        guarantee = "asymptotic " * any(estimate.guarantee == "asymptotic" for estimate in found)
        return f"simulated; {100 * level:.10g}% {guarantee}confidence at each point" if found else ""

    @property
    def label(self) -> str:
        names = {"mfpt": "Mean passage time", "variance": "Variance of the passage time", "expect": "Mean"}
        name = names.get(self.quantity, "Probability")
        return f"{name} ({self.unit})" if self.unit else name
