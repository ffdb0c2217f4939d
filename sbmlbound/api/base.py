"""What all proved answers share: their question, their origin, and how they are shown and saved."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from sbmlbound.api.options import check_outputs
from sbmlbound.files import PathLike, write_atomically
from sbmlbound.presentation import wording
from sbmlbound.presentation.spelling import fit_for_print

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sbmlbound.api.answer import Status
    from sbmlbound.bounds.settings import Settings
    from sbmlbound.certificate.document import Certificate
    from sbmlbound.certificate.ledger import Origin, Step
    from sbmlbound.model import Model
    from sbmlbound.network.question import Question

MODES_SHOWN = 12


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(ABC):
    """What every answer has."""

    _is_curve: ClassVar[bool] = False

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
            curve=self._is_curve,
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
        return fit_for_print("\n".join([self.summary(), *(f"  {line}" for line in self._remarks())]))

    def _repr_html_(self) -> str:
        lines = (self._footer(), *self._remarks())
        return f"<div>{self._table()}<p>{'<br>'.join(map(wording.html_text, lines))}</p></div>"

    def _remarks(self) -> list[str]:
        warning = f"warning: {self.warning}".split("\n") if self.warning else []
        return [wording.printable(line) for line in (*(f"note: {note}" for note in self.notes), *warning)]

    def _footer(self) -> str:
        more = f" and {len(self.modes) - MODES_SHOWN} more" if len(self.modes) > MODES_SHOWN else ""
        modes = [f"gene states: {', '.join(self.modes[:MODES_SHOWN])}{more}"] if self.modes else []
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
