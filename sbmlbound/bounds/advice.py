"""What to say where the time or the memory did not suffice. It never advises more of either that would not help."""

import math

from sbmlbound.bounds.search import Search
from sbmlbound.kernel.budget import GIB

# A forecast beyond these is no advice.
MOST_SECONDS, MOST_BYTES = 4 * 3600, 256 * GIB
# An SDP that has come this far may well go on.
USEFUL_WIDTH = 0.5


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
