"""The work at one point of a scan. It may run in another process, or on another machine."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from sbmlbound.answers.estimating import simulate
from sbmlbound.answers.proving import solve
from sbmlbound.kernel.errors import SbmlboundError
from sbmlbound.report.answers import Bound
from sbmlbound.report.estimate import SimulatedResult
from sbmlbound.report.grid import Row, RowEstimate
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
    started, plan = stopwatch.now(), task.plan
    query = plan.query(task.point)
    if plan.simulated:
        found = simulate(query, task.settings, started=started, notes=query.notes)
        return Finding(_row(task, found, found), interrupted=found.interrupted)
    bound = solve(query, task.settings, started=started)
    assert isinstance(bound, Bound)
    row = replace(_row(task, bound, bound.estimate), lower=bound.lower, upper=bound.upper)
    return Finding(row, bound.certificate.to_json() if task.keep_certificate else None, bound.interrupted)


def _row(task: PointTask, result: Bound | SimulatedResult, estimate: SimulatedResult | None) -> Row:
    own_notes = [note for note in result.notes if note not in task.plan.model.notes]
    return Row(
        task.plan.values(task.point),
        status=result.status,
        method=result.method,
        seconds=round(result.seconds, 3),
        message=" ".join([*own_notes, *(result.warning or "").splitlines()[1:]]),
        estimate=None if estimate is None else RowEstimate(*(getattr(estimate, name) for name in RowEstimate._fields)),
    )


def failure(error: Exception) -> Finding:
    """The caller fills in the row's values."""
    message = str(error) if isinstance(error, SbmlboundError) else f"sbmlbound failed ({error!r})"
    return Finding(Row({}, status="failed", message=". ".join(line.strip(" .") for line in message.splitlines())))
