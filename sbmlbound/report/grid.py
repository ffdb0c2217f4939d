"""The points of a scan."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Literal

from sbmlbound.report.wording import unit_of


@dataclass(frozen=True)
class Axis:
    name: str
    values: tuple[Fraction, ...]
    logarithmic: bool = False


@dataclass(frozen=True)
class Row:
    """One point. One that failed or was never reached has the bounds 0 and infinity, which say nothing."""

    values: dict[str, int | float]
    lower: float = 0.0
    upper: float = math.inf
    status: Literal["converged", "wide", "infinite", "failed", "pending"] = "pending"
    method: str | None = None
    seconds: float = 0.0
    message: str = ""  # why it failed or is wide, and any note that is about this point alone
    certificate: Path | None = None

    @property
    def answered(self) -> bool:
        return self.status not in ("failed", "pending")

    def __contains__(self, value: float) -> bool:
        return self.answered and self.lower <= value <= self.upper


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

    @property
    def unit(self) -> str | None:
        return unit_of(self.quantity, self.time_unit)

    @property
    def label(self) -> str:
        name = {"mfpt": "Mean passage time", "variance": "Variance of the passage time"}.get(
            self.quantity, "Probability"
        )
        return f"{name} ({self.unit})" if self.unit else name
