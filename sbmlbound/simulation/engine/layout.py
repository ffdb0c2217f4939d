"""The memory that Python and the compiled code share. Every field is 8 bytes."""

from enum import IntEnum
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

# A count below this becomes a float by two cheap instructions on any processor.
MAX_COUNT = 2**52
# No path goes on after this many firings, which take days.
MAX_FIRINGS = 2**44
# In place of a reaction's number, this asks the exact arithmetic about the conditions.
CONDITIONS = -1

Paths: TypeAlias = NDArray[np.void]


class Fate(IntEnum):
    RUNNING = 0
    ARRIVED = 1
    LOST = 2  # `before` held
    EXPIRED = 3  # the next firing would come after the horizon
    STUCK = 4  # no reaction can fire
    CROSSED = 5  # the distance to the target fell below the level
    FAULTY = 6  # a rate or a condition has no usable value at its state


# Fates that only a lane has.
IDLE, PAUSED, IN_DOUBT = -1, 7, 8


def integral_names(integrands: int) -> list[str]:
    """Of the reals that a path keeps for formulas that it integrates: all integrals so far, then the present values."""
    return [f"@{part}{index}" for part in ("integral", "integrand") for index in range(integrands)]


def path_type(species: int, integrands: int = 0) -> np.dtype[np.void]:
    """All that a path needs to go on. `time` is that of its last firing, up to which its integrals are taken."""
    fields = [("time", "f8"), ("distance", "f8"), ("firings", "i8"), ("fate", "i8")]
    integrals = [("integrals", "f8", (2 * integrands,))] if integrands else []
    return np.dtype([("random", "u8", (4,)), *fields, ("counts", "i8", (species,)), *integrals])


class LaneRow(IntEnum):
    """A group of lanes is a table with one column for each lane. From RANDOM on, it mirrors `path_type`.

    The counts are followed by rows for the rates.
    """

    PATH = 0  # the number of the lane's path, or -1
    FIRED = 1  # the last reaction, or -1 for a path that was just taken up
    HORIZON = 2
    LEVEL = 3
    LIMIT = 4  # of firings
    WAIT = 5  # a standard exponential variate, negated
    PICK = 6  # a uniform variate
    TOTAL = 7  # of the rates
    RANDOM = 8
    TIME = 12
    DISTANCE = 13
    FIRINGS = 14
    FATE = 15
    COUNTS = 16
