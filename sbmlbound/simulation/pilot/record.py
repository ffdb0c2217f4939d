"""What a pilot simulation saw."""

from dataclasses import dataclass

from sbmlbound.simulation.confidence import Floats

# Enough to place caps and cuts, which later rounds correct.
PATHS = 128


@dataclass(frozen=True)
class Pilot:
    arrivals: Floats  # one for each path; infinity where it did not arrive
    ends: Floats  # when each path stopped or was abandoned
    exits: Floats  # the counts at which each path stopped or was abandoned
    finished: bool  # no path was abandoned
    # Live states that the paths passed: where, and for how long, per path.
    counts: Floats
    dwell: Floats
    signals: Floats | None = None  # at each of those visits, if there is a schedule

    @property
    def duration(self) -> float:
        return float(self.ends.max()) or 1.0
