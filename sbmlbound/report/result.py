"""What all proved answers share: their question, their origin, and how they are shown and saved."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

from sbmlbound.kernel.certificate.conclusion import ANYTHING
from sbmlbound.report import wording
from sbmlbound.report.printing import Printable
from sbmlbound.runtime.files import PathLike, check_outputs, write_atomically

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sbmlbound.importer.model import ImportedModel
    from sbmlbound.kernel.certificate.document import Certificate
    from sbmlbound.kernel.certificate.ledger import Origin, Step
    from sbmlbound.kernel.model.question import Question
    from sbmlbound.report.estimate import SimulatedResult
    from sbmlbound.runtime.settings import Settings

Status: TypeAlias = Literal["converged", "wide", "infinite"]
MODES_SHOWN = 12


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(Printable):
    """What every answer has."""

    quantity: str
    title: str  # the question in words
    status: Status  # "converged", "wide" or "infinite"
    origin: Origin  # of the last proof that narrowed the answer
    modes: tuple[str, ...]  # the species that were found to be gene states
    seconds: float
    notes: tuple[str, ...]
    reasons: tuple[str, ...]  # why the answer is wide, and what to try
    interrupted: bool
    steps: tuple[Step, ...]  # the answer as it stood after each proof
    model: ImportedModel
    words: Mapping[str, Any]  # the parts of the question that were given, each by the name of its argument
    settings: Settings
    certificate: Certificate
    estimate: SimulatedResult | None  # beside a wide interval

    @property
    def until(self) -> str | None:
        return self.words.get("until")

    @property
    def before(self) -> str | None:
        return self.words.get("before")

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
    def _horizon(self) -> float | None:
        return None if (horizon := self.question.horizons[-1]) is None else float(horizon)

    @property
    def contradicted(self) -> bool:
        """Whether the estimate misses the proved interval by more than chance explains."""
        pairs = zip(self.estimate.error_bars if self.estimate else (), self.certificate.intervals, strict=False)
        return any(bar.contradicts(*interval) for bar, interval in pairs)

    @property
    def warning(self) -> str | None:
        """For a wide answer, why it is wide and what to try."""
        if self.status != "wide":
            return None
        asked = wording.format_share(self.settings.rtol)
        fault = f"the interval is proved, but wider than the {asked} that was asked for"
        if all(interval == ANYTHING for interval in self.certificate.intervals):
            fault = "no bound was proved"
        return "\n".join([fault, *self.reasons, *self._alarm()])

    def _alarm(self) -> list[str]:
        if self.estimate is None or not self.contradicted:
            return []
        excuse = ""
        if self.estimate.method == "splitting":
            excuse = "Splitting may have missed an unlikely way to the condition. If not, "
        elif self.estimate.guarantee == "asymptotic":
            excuse = "Rare, very long paths may carry the answer. If not, "
        fault = f"{excuse}{'one' if excuse else 'One'} of the two is faulty: please report this model and question."
        return [f"THE SIMULATION CONTRADICTS THE PROOF, beyond chance. {fault}"]

    def _closing_lines(self) -> list[str]:
        return [*(self.estimate.lines() if self.estimate else ()), *self._alarm(), self._footer()]

    def summary(self) -> str:
        return "\n".join([self.title, *(f"  {line}" for line in (*self._lines(), *self._closing_lines()))])

    def to_dict(self) -> dict[str, Any]:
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
                "notes": (*self.notes, *self.reasons, *self._alarm()),
                "until": self.until,
                "before": self.before,
                **{name: self.words[name] for name in ("of", "after") if name in self.words},
                **{name: True for name in ("accumulated", "conditional") if name in self.words},
                **({"start": "steady"} if self.question.resting else {}),
                "time_unit": self.model.time_unit,
                **(
                    {"estimate": self.estimate.to_dict() | {"contradicts_proof": self.contradicted}}
                    if self.estimate
                    else {}
                ),
            }
        )

    def save(self, *, certificate: PathLike | None = None, plot: PathLike | None = None) -> None:
        """Write the proof as JSON, the plot as PNG, SVG or PDF, or both."""
        check_outputs(self.model, certificate=certificate, plot=plot)
        if certificate is not None:
            write_atomically(certificate, self.certificate.to_json())
        if plot is not None:
            from sbmlbound.report.plots.saving import save_plot

            save_plot(self, plot)

    def _html(self) -> tuple[str, Sequence[str]]:
        return self._table(), self._closing_lines()

    def _footer(self) -> str:
        more = f" and {len(self.modes) - MODES_SHOWN} more" if len(self.modes) > MODES_SHOWN else ""
        modes = [f"gene states: {', '.join(self.modes[:MODES_SHOWN])}{more}"] if self.modes else []
        method = "moment SDP, " if self.solver else ""
        return " · ".join([*modes, f"{method}{self.origin.summary}", f"took {wording.format_seconds(self.seconds)}"])

    @abstractmethod
    def plot(self, ax: Axes | None = None) -> Axes: ...

    @abstractmethod
    def _lines(self) -> list[str]: ...

    @abstractmethod
    def _values(self) -> dict[str, Any]: ...

    @abstractmethod
    def _table(self) -> str: ...


class Point(NamedTuple):
    time: float
    lower: float
    upper: float


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Curve(Result):
    points: tuple[Point, ...]  # by rising time. Both bounds rise with it, except for `expect`

    @property
    def times(self) -> tuple[float, ...]:
        return tuple(point.time for point in self.points)

    @property
    def lower(self) -> tuple[float, ...]:
        return tuple(point.lower for point in self.points)

    @property
    def upper(self) -> tuple[float, ...]:
        return tuple(point.upper for point in self.points)
