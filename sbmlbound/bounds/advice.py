"""What the methods say where an answer stays wide. It never advises more time or memory that would not help."""

import math
from typing import Literal

from sbmlbound.bounds.search import Search
from sbmlbound.kernel.budget import GIB

# A forecast beyond these is no advice.
MOST_SECONDS, MOST_BYTES = 4 * 3600, 256 * GIB
# An SDP that has come this far may well go on.
USEFUL_WIDTH = 0.5

TOO_LARGE_TO_LIST = "The counts are too large to list states."
BEYOND_FLOATS = "The model's numbers are beyond the SDP's floating-point arithmetic."
ROUNDING_OR_FLAWS = "Rounding errors, or states with no usable rate, limit the width. A larger --rtol may help."
NO_WAY_DOWN = (
    "Some counts have no upper limit, and no proof was found that they come back down, so the mean may be infinite. "
    "With --horizon, the answer has an upper bound."
)
IF_SOME_DIE = " If some paths never arrive, --conditional counts only those that do."


def explain_leak(search: Search, size: int, cause: Literal["memory", "time", "growth"]) -> None:
    """Why a listing of so many states ends while paths still leave it."""
    why = {
        "memory": f"more would pass the memory limit of {search.budget.memory_bytes / GIB:.2g} GiB. "
        "A higher --memory-limit may help.",
        "time": "there was no time to list more.",
        "growth": "listing more did not help: counts may grow without end. "
        "A --horizon, or a --before condition on high counts, may help.",
    }
    search.obstacle(f"Paths leave the {size:,} states that were listed, and {why[cause]}")
    search.short_of_time |= cause == "time"


def advise_on_limits(search: Search) -> None:
    prospect, steps = search.prospect, search.ledger.steps
    limit = f"time limit of {search.settings.time_limit:g} s"
    reached = search.budget.seconds_left() <= 0
    search.obstacle(f"The {limit} was reached." if reached else f"No method can do better within the {limit}.")
    if prospect is not None:
        search.obstacle(prospect.cause)
    useful = all(lower >= (1 - USEFUL_WIDTH) * upper for lower, upper in search.intervals)
    if prospect is None or prospect.seconds is None:
        search.obstacle("A higher --time-limit may help.")
    elif prospect.seconds <= MOST_SECONDS and prospect.bytes <= MOST_BYTES:
        limits = f"--time-limit {_round_up(2 * max(prospect.seconds, search.settings.time_limit))}"
        if prospect.bytes > search.settings.memory_limit * GIB:
            limits += f" --memory-limit {_round_up(1.5 * prospect.bytes / GIB)}"
        if search.question.quantity in ("mfpt", "variance") and any(upper == math.inf for _, upper in search.intervals):
            limits += " and a --horizon"  # a window has no price for what it drops without one
        search.obstacle(f"With {limits}, they can probably be followed.")
    elif useful and any(step.origin.method == "sdp" for step in steps[-2:]):
        search.obstacle("They are too many to follow, but a higher --time-limit may help the SDP.")
    else:
        search.obstacle("They are too many to follow in hours, so more time would not help. Fewer molecules would.")


def _round_up(value: float) -> int:
    unit = 10 ** max(0, math.floor(math.log10(value)))
    return int(math.ceil(value / unit) * unit)
