"""Runs a scan: takes what an earlier run left, and hands out the other points."""

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Unpack

from sbmlbound import stopwatch
from sbmlbound.api.options import Options, check_outputs, load_model, make_settings, reject_unknown
from sbmlbound.bounds.settings import Settings
from sbmlbound.budget import available_cores
from sbmlbound.certificate.conclusion import Interval
from sbmlbound.cluster.tasks import ClusterError, run_tasks
from sbmlbound.files import PathLike
from sbmlbound.numbers import Real
from sbmlbound.presentation.progress import Progress
from sbmlbound.scanning.plan import Plan, Point, make_plan
from sbmlbound.scanning.point import Finding, Task, answer_point, failure
from sbmlbound.scanning.proofs import ProofFolder
from sbmlbound.scanning.sheet import Entry, Sheet, digest
from sbmlbound.scanning.table import Row, Scan, messages


def scan(
    model: Any,
    *,
    until: str,
    vary: Mapping[str, Iterable[Real] | Real] | None = None,
    quantity: Literal["mfpt", "probability", "variance"] = "mfpt",
    horizon: Iterable[Real] | Real | None = None,
    before: str | None = None,
    csv: PathLike | None = None,
    scheduler: object = None,
    **options: Unpack[Options],
) -> Scan:
    """Bound a quantity at each value of one name, or at each pair of values of two.

    `vary` maps a parameter, a species, a name in the condition or "horizon" to a list, to "START:STOP:COUNT" or to
    "START:STOP:COUNT:log". `time_limit` is for each point. Rows go to `csv` as they finish, and a second run resumes
    from there. `certificate` is a folder. `scheduler` is a Dask scheduler's address, or a `distributed.Client`.
    After Ctrl-C, the result holds the rows that were finished, and the others are `pending`.
    """
    started = stopwatch.now()
    reject_unknown(options, Options)
    settings = make_settings(options)
    check_outputs(model, csv=csv, plot=options.get("plot"))
    plan = make_plan(load_model(model, options), quantity, until, before, horizon, vary)
    folder = options.get("certificate")
    sheet = None if csv is None else Sheet(csv, plan)
    with contextlib.nullcontext() if sheet is None else sheet.opened():
        run = _Run(plan, settings, sheet, None if folder is None else ProofFolder(folder, plan))
        run.resume()
        with contextlib.suppress(KeyboardInterrupt):
            run.compute(scheduler, options.get("progress"))
    rows = tuple(run.rows.get(point) or Row(plan.values(point)) for point in plan.points())
    if any(row.status == "pending" for row in rows):
        run.remarks.append(
            "The scan stopped early. With --csv, finished rows are kept for a second run."
            if csv is None
            else "The scan stopped early. Run it again with the same --csv to do the rest."
        )
    notes = (
        *run.remarks,
        *plan.model.notes,
        *messages([row for row in rows if row.status in ("converged", "infinite")]),
    )
    seconds = stopwatch.now() - started
    result = Scan(quantity, plan.title(), plan.axes, rows, plan.model.time_unit, notes, seconds, settings.rtol)
    result.save(plot=options.get("plot"))
    return result


@dataclass
class _Run:
    plan: Plan
    settings: Settings
    sheet: Sheet | None
    proofs: ProofFolder | None
    rows: dict[Point, Row] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)

    @property
    def effort(self) -> str:
        return digest(repr(replace(self.settings, cores=None)))

    def resume(self) -> None:
        if self.sheet is None:
            return
        points = self.plan.points()
        for point in points:
            if point in self.sheet.entries and (row := self._reusable(point, self.sheet.entries[point])) is not None:
                self.rows[point] = row
        if self.rows:
            self.remarks.append(f"{len(self.rows):,} of {len(points):,} points were resumed from '{self.sheet.path}'.")
        if self.sheet.backup is not None:
            cause = "had been edited"
            if self.sheet.outdated:
                cause = "had rows that an earlier sbmlbound may have got wrong for this model, which are computed again"
            self.remarks.append(f"'{self.sheet.path}' {cause}. That version is now '{self.sheet.backup}'.")

    def _reusable(self, point: Point, entry: Entry) -> Row | None:
        """A row stands if it is what is asked for now, or if the same effort already failed to narrow it."""
        row, settings = entry.row, self.settings
        if entry.effort != self.effort and row.answered:
            same_way = settings.method in ("auto", row.method) and settings.order is None and settings.solver is None
            if not (same_way and Interval(row.lower, row.upper).meets(settings.rtol)):
                return None
            if row.status == "wide":
                row = replace(row, status="converged", message="")
        if self.proofs is not None:
            row = replace(row, certificate=self.proofs.find(point, row))
        return row if row.answered and (self.proofs is None or row.certificate is not None) else None

    def compute(self, scheduler: object, progress: bool | None) -> None:
        points = [point for point in self.plan.points() if point not in self.rows]
        cores = max(1, min(self.settings.cores or available_cores(), len(points)))
        # On a cluster, the limit is for each point: we cannot know how many of them share a machine.
        memory = self.settings.memory_limit / (cores if scheduler is None else 1)
        each = replace(self.settings, cores=1, memory_limit=memory)
        tasks = [Task(self.plan, point, each, self.proofs is not None) for point in points]
        findings = run_tasks(answer_point, tasks, scheduler=scheduler, cores=cores, on_failure=failure)
        with Progress("Scanning", len(self.rows) + len(points), enabled=progress) as line, contextlib.closing(findings):
            line.advance(len(self.rows))
            try:
                for index, finding in findings:
                    if finding.interrupted:
                        return
                    self._record(points[index], finding)
                    line.advance()
            except ClusterError as error:
                if not any(point in self.rows for point in points):
                    raise
                self.remarks.append(f"The scan stopped early: {str(error).splitlines()[0]}.")

    def _record(self, point: Point, finding: Finding) -> None:
        row = replace(finding.row, values=self.plan.values(point))
        if self.proofs is not None and finding.certificate is not None:
            row = replace(row, certificate=self.proofs.save(point, finding.certificate))
        self.rows[point] = row
        if self.sheet is not None:
            self.sheet.add(point, Entry(row, self.effort))
