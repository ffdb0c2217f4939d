"""The work at one point of a scan. It may run in another process, or on another machine."""

from dataclasses import dataclass
from typing import NamedTuple

from sbmlbound.answers.asking import solve
from sbmlbound.kernel.errors import SbmlboundError
from sbmlbound.report.bounds import Bound
from sbmlbound.report.grid import Row
from sbmlbound.runtime import stopwatch
from sbmlbound.runtime.settings import Settings
from sbmlbound.studies.scan.plan import GridPoint, ScanPlan


@dataclass(frozen=True)
class PointTask:
    plan: ScanPlan
    point: GridPoint
    settings: Settings
    keep_certificate: bool


class Finding(NamedTuple):
    row: Row
    certificate: str | None = None
    interrupted: bool = False


def answer_point(task: PointTask) -> Finding:
    started = stopwatch.now()
    bound = solve(task.plan.query(task.point), task.settings, started=started)
    assert isinstance(bound, Bound)
    values, seconds = task.plan.values(task.point), round(bound.seconds, 3)
    own_notes = [note for note in bound.notes if note not in task.plan.model.notes]
    row = Row(
        values, bound.lower, bound.upper, bound.status, bound.method, seconds, " ".join([*own_notes, *bound.reasons])
    )
    return Finding(row, bound.certificate.to_json() if task.keep_certificate else None, bound.interrupted)


def failure(error: Exception) -> Finding:
    """The caller fills in the row's values."""
    message = str(error) if isinstance(error, SbmlboundError) else f"sbmlbound failed ({error!r})"
    return Finding(Row({}, status="failed", message=". ".join(line.strip(" .") for line in message.splitlines())))
