"""A folder with one certificate for each point of a scan."""

import json
import math
import re
from pathlib import Path

from sbmlbound.report.grid import Row
from sbmlbound.runtime.files import PathLike, ensure_writable, make_folder, write_atomically
from sbmlbound.studies.scan.plan import GridPoint, ScanPlan
from sbmlbound.studies.scan.sheet import digest


class ProofFolder:
    def __init__(self, path: PathLike, plan: ScanPlan) -> None:
        self._plan, self._fingerprint = plan, plan.fingerprint()
        self._folder = make_folder(path, "one for each point")
        ensure_writable(self._file(tuple(axis.values[0] for axis in plan.axes)))

    def save(self, point: GridPoint, certificate: str) -> Path:
        write_atomically(self._file(point), certificate)
        return self._file(point)

    def find(self, point: GridPoint, row: Row) -> Path | None:
        """The certificate that an earlier run saved for this very interval."""
        try:
            document = json.loads(self._file(point).read_bytes())
            claim = [math.inf if document[side] is None else float(document[side]) for side in ("lower", "upper")]
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            return None
        return self._file(point) if claim == [row.lower, row.upper] else None

    def _file(self, point: GridPoint) -> Path:
        # The digest keeps scans that share a folder from replacing each other's proofs.
        names = (re.sub(r"\W", "_", name[:20]) + f"={value}" for name, value in self._plan.values(point).items())
        return self._folder / f"{'_'.join(names)}.{digest(f'{self._fingerprint}{point}')}.json"
