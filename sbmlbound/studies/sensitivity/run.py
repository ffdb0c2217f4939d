"""Hands out the parameters, and gives the time that is left to those that were short of it."""

import contextlib
import itertools
import math
import re
import time
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from sbmlbound.answers.query import Query
from sbmlbound.importer.kinetics.building import Recipe
from sbmlbound.importer.kinetics.options import find_id
from sbmlbound.importer.messages import listing
from sbmlbound.importer.model import ImportedModel
from sbmlbound.kernel.errors import OptionError, SbmlboundError
from sbmlbound.report.progress import Progress
from sbmlbound.report.studies.sensitivity import Sensitivity, SensitivityRow
from sbmlbound.runtime import stopwatch
from sbmlbound.runtime.cluster import ClusterError, run_tasks, share_out
from sbmlbound.runtime.files import make_folder, write_atomically
from sbmlbound.runtime.settings import Settings
from sbmlbound.studies.scan.sheet import digest
from sbmlbound.studies.sensitivity.parameter import (
    NOT_REACHED,
    Finding,
    ParameterTask,
    answer_parameter,
    failure,
    without_effect,
)

SCREENING_SHARE = 0.2  # of the time limit
WORTH_AGAIN = 1.5  # a parameter is tried again if it can have this many times the time that it had


def read_parameters(model: ImportedModel, given: object) -> list[str]:
    """Ids, from a list of ids or names, or from text with commas."""
    names = [name.strip() for name in given.split(",")] if isinstance(given, str) else given
    names = list(names) if isinstance(names, Iterable) else []
    if not names or not all(isinstance(name, str) and name for name in names):
        raise OptionError(f"--parameters cannot be {given!r:.60}\nName them, as in --parameters k_on,k_off.")
    assert isinstance(model._revise, Recipe)
    description = model._revise.file.description
    known = {**description.quantities, **description.species}
    ids = [find_id(description, name, "vary", "parameter", known) for name in names]
    for name in (name for name in ids if name not in model.parameters):
        kind = "a species" if name in description.species else "not a constant"
        raise OptionError(
            f"cannot vary {description.label(name)} by 1%: it is {kind}\n"
            f"Use scan for that. The constants are {listing(model.parameters) or 'none'}."
        )
    return list(dict.fromkeys(ids))


def run_sensitivity(
    query: Query, chosen: list[str] | None, settings: Settings, negligible: float, scheduler: object, started: float
) -> Sensitivity:
    folder = None if settings.certificate is None else make_folder(settings.certificate, "two for each parameter")
    run = _Run(query, dict.fromkeys(chosen or query.model.parameters, NOT_REACHED), settings, negligible, folder)
    try:
        run.compute(scheduler)
    except KeyboardInterrupt:
        run.interrupted = True
    found = {name: each for name, each in run.findings.items() if chosen or each.matters}
    if not found:
        raise OptionError(
            "no parameter affects this answer\n"
            "If the rates are written as numbers in the laws, give them names. `inspect --until` shows what matters."
        )
    places = query.bins or [float(time or 0) if query.curve else None for time in query.question.horizons]
    rows = [
        SensitivityRow(name, *slope.interval, slope.status, slope.message, place, run.files.get(name, ()))
        for name, each in found.items()
        for place, slope in zip(places, each.slopes * (len(places) // len(each.slopes)), strict=True)
    ]
    notes = [*run.remarks, *query.notes, *(note for each in found.values() for note in each.notes)]
    if left_out := [name for name in run.findings if name not in found and name != "default_compartment"]:
        notes.append(f"The answer does not depend on {listing(left_out)}.")
    return Sensitivity(
        quantity=query.quantity,
        title=f"Sensitivity of: {query.title}",
        rows=tuple(rows),
        time_unit=query.model.time_unit,
        seconds=stopwatch.now() - started,
        interrupted=run.interrupted,
        _notes=tuple(dict.fromkeys(notes)),
        _rtol=settings.rtol,
    )


@dataclass
class _Run:
    query: Query
    findings: dict[str, Finding]
    settings: Settings
    negligible: float
    folder: Path | None
    files: dict[str, tuple[Path, ...]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    interrupted: bool = False

    def compute(self, scheduler: object) -> None:
        """On a cluster, all run at once as far as we know, and so each has the whole limit."""
        deadline, given = time.monotonic() + self.settings.time_limit, 0.0
        self._screen(time.monotonic() + SCREENING_SHARE * self.settings.time_limit)
        while names := [name for name, each in self.findings.items() if each.short_of_time]:
            cores, each = share_out(self.settings, len(names), scheduler)
            seconds = (deadline - time.monotonic()) / (math.ceil(len(names) / cores) if scheduler is None else 1)
            if not seconds > WORTH_AGAIN * given:
                return
            alone = scheduler is None and len(names) == 1
            each, given = replace(each, time_limit=seconds, cores=self.settings.cores if alone else 1), seconds
            last, keep = deadline if scheduler is None else math.inf, self.folder is not None
            tasks = [ParameterTask(self.query, name, each, last, self.negligible, keep) for name in names]
            done = run_tasks(answer_parameter, tasks, scheduler=scheduler, cores=cores, on_failure=failure)
            with Progress("Parameters", len(names), enabled=self.settings.progress) as line, contextlib.closing(done):
                try:
                    for index, finding in done:
                        if finding.interrupted:
                            raise KeyboardInterrupt
                        self._record(names[index], finding)
                        line.advance()
                except ClusterError as error:
                    if all(self.findings[name] == NOT_REACHED for name in names):
                        raise
                    self.remarks.append(f"The work stopped early: {str(error).splitlines()[0]}.")
                    return

    def _screen(self, deadline: float) -> None:
        """Parameters that need no proof should take no share of the time. A task reports any error."""
        with Progress("Reading parameters", len(self.findings), enabled=self.settings.progress) as line:
            for name in itertools.takewhile(lambda _: time.monotonic() < deadline, self.findings):
                line.show(name)
                with contextlib.suppress(SbmlboundError):
                    self.findings[name] = without_effect(self.query, name) or NOT_REACHED
                line.done += 1

    def _record(self, name: str, finding: Finding) -> None:
        if self.findings[name] != NOT_REACHED and _width(finding) > _width(self.findings[name]):
            return
        self.findings[name] = finding
        if self.folder is not None and finding.certificates:
            # The digest keeps questions that share a folder from replacing each other's proofs.
            stem = re.sub(r"\W", "_", name[:40]) + "." + digest(f"{name}{self.query.question}")
            self.files[name] = tuple(self.folder / f"{stem}.{side}.json" for side in ("above", "below"))
            for file, certificate in zip(self.files[name], finding.certificates, strict=True):
                write_atomically(file, certificate)


def _width(finding: Finding) -> float:
    return max(slope.interval.upper - slope.interval.lower for slope in finding.slopes)
