"""Runs a scan: takes what an earlier run left, and hands out the other points."""

import contextlib
from dataclasses import dataclass, field, replace

from sbmlbound.kernel.certificate.conclusion import Interval
from sbmlbound.report.grid import Row
from sbmlbound.report.progress import Progress
from sbmlbound.report.scan import Scan, messages
from sbmlbound.runtime import stopwatch
from sbmlbound.runtime.cluster import ClusterError, run_tasks, share_out
from sbmlbound.runtime.files import PathLike
from sbmlbound.runtime.settings import Settings
from sbmlbound.studies.scan.plan import GridPoint, ScanPlan
from sbmlbound.studies.scan.point import Finding, PointTask, answer_point, failure
from sbmlbound.studies.scan.proofs import ProofFolder
from sbmlbound.studies.scan.sheet import Entry, Sheet, digest


def run_scan(plan: ScanPlan, settings: Settings, csv: PathLike | None, scheduler: object, started: float) -> Scan:
    folder = settings.certificate
    sheet = None if csv is None else Sheet(csv, plan)
    with contextlib.nullcontext() if sheet is None else sheet.opened():
        run = _Run(plan, settings, sheet, None if folder is None else ProofFolder(folder, plan))
        run.resume()
        with contextlib.suppress(KeyboardInterrupt):
            run.compute(scheduler)
    rows = tuple(run.rows.get(point) or Row(plan.values(point)) for point in plan.points())
    if any(row.status == "pending" for row in rows):
        run.remarks.append(
            "The scan stopped early. With --csv, finished rows are kept for a second run."
            if csv is None
            else "The scan stopped early. Run it again with the same --csv to do the rest."
        )
    if seeds := sorted({row.estimate.seed for row in rows if row.estimate}):
        run.remarks.append(f"The simulations have the seed {', '.join(map(str, seeds))}.")
    notes = (
        *run.remarks,
        *plan.model.notes,
        *messages([row for row in rows if row.status in ("converged", "infinite")]),
    )
    seconds = stopwatch.now() - started
    return Scan(
        plan.quantity,
        plan.title(),
        plan.axes,
        rows,
        plan.model.time_unit,
        notes,
        seconds,
        settings.rtol,
        plan.simulated,
        plan.common_schedule(),
    )


@dataclass
class _Run:
    plan: ScanPlan
    settings: Settings
    sheet: Sheet | None
    proofs: ProofFolder | None
    rows: dict[GridPoint, Row] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)

    @property
    def effort(self) -> str:
        """The text is part of the CSV's format."""
        names: tuple[str, ...] = ("rtol", "time_limit", "memory_limit", "method", "order", "solver")
        if self.plan.simulated:
            names = ("rtol", "time_limit", "confidence", "seed")
        names += ("atol",) * bool(self.settings.atol)
        return digest(f"Settings({', '.join(f'{n}={getattr(self.settings, n)!r}' for n in names)}, cores=None)")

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
            cause = "had been edited or cut short"
            if self.sheet.outdated:
                cause = "had rows that an earlier sbmlbound may have got wrong for this model, which are computed again"
            self.remarks.append(f"'{self.sheet.path}' {cause}. That version is now '{self.sheet.backup}'.")

    def _reusable(self, point: GridPoint, entry: Entry) -> Row | None:
        """A row stands if it is what is asked for now, or if the same effort already failed to narrow it."""
        row, settings = entry.row, self.settings
        if entry.effort != self.effort and row.answered:
            same_way = settings.method in ("auto", row.method) and settings.order is None and settings.solver is None
            if self.plan.simulated and (own := row.estimate):
                # An asymptotic error bar may be wide for want of paths, however narrow it looks.
                trusted = row.status != "wide" or own.guarantee == "finite-sample"
                same_way = trusted and own.confidence == settings.confidence and settings.seed in (None, own.seed)
            if not (same_way and Interval(*row.ends).meets(settings.rtol, settings.atol)):
                return None
            if row.status == "wide":
                row = replace(row, status="converged", message="")
        if self.proofs is not None:
            row = replace(row, certificate=self.proofs.find(point, row))
        return row if row.answered and (self.proofs is None or row.certificate is not None) else None

    def compute(self, scheduler: object) -> None:
        points = [point for point in self.plan.points() if point not in self.rows]
        cores, each = share_out(self.settings, len(points), scheduler)
        tasks = [PointTask(self.plan, point, each, self.proofs is not None) for point in points]
        findings = run_tasks(answer_point, tasks, scheduler=scheduler, cores=cores, on_failure=failure)
        with (
            Progress("Scanning", len(self.rows) + len(points), enabled=self.settings.progress) as line,
            contextlib.closing(findings),
        ):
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

    def _record(self, point: GridPoint, finding: Finding) -> None:
        row = replace(finding.row, values=self.plan.values(point))
        if self.proofs is not None and finding.certificate is not None:
            row = replace(row, certificate=self.proofs.save(point, finding.certificate))
        self.rows[point] = row
        if self.sheet is not None:
            self.sheet.add(point, Entry(row, self.effort))
