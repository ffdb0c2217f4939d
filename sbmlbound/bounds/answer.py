"""The search for proofs of one question, within the limits of time and memory."""

from typing import NamedTuple

from sbmlbound.bounds.quantile import pursue_quantile
from sbmlbound.bounds.schedule import pursue
from sbmlbound.bounds.search import Goal, Search
from sbmlbound.bounds.settings import Settings
from sbmlbound.budget import OutOfTimeError, StillCompilingError
from sbmlbound.certificate.facts import Measure
from sbmlbound.certificate.ledger import Ledger
from sbmlbound.runtime.alarm import time_limit_enforced

# Below this, a relative width is lost in the rounding of the bounds themselves.
FINEST_RTOL = 1e-15


class Remarks(NamedTuple):
    notes: tuple[str, ...]
    obstacles: tuple[str, ...]
    interrupted: bool  # by Ctrl-C


def narrow(ledger: Ledger, settings: Settings) -> Remarks:
    """Hand proofs to the ledger, until its question is answered or no method can go on."""
    search, interrupted = Search(ledger, settings), False
    try:
        with time_limit_enforced(ledger.budget):
            _pursue_question(search)
    except StillCompilingError:
        search.obstacle(
            f"The time limit of {settings.time_limit:g} s was reached while inner loops were compiled. "
            "That is needed only once, so ask again with a higher --time-limit."
        )
    except OutOfTimeError:
        search.obstacle(f"The time limit of {settings.time_limit:g} s was reached. A higher --time-limit may help.")
    except KeyboardInterrupt:
        interrupted = True
        search.obstacle("The search was interrupted.")
    return Remarks(tuple(search.notes), tuple(search.obstacles), interrupted)


def _pursue_question(search: Search) -> None:
    question = search.question
    if question.quantity == "quantile":
        pursue_quantile(search)
    elif question.quantity == "variance":
        _pursue_variance(search)
    else:
        measure: Measure = "mean" if question.quantity == "mfpt" else "probability"
        pursue(search, Goal((measure,), question.horizons, search.settings.rtol))


def _pursue_variance(search: Search) -> None:
    """A variance is a difference of moments, which must be known better the more they cancel."""
    horizons, wanted = search.question.horizons, search.settings.rtol
    rtol = wanted / 4
    while rtol >= FINEST_RTOL:
        goal = Goal(("mean", "second_moment"), horizons, rtol)
        pursue(search, goal)
        variances = search.intervals
        if search.settings.order is not None or not search.reached(goal) or all(v.meets(wanted) for v in variances):
            return
        # With both moments known to rtol, the variance is known to 3 rtol times the second moment.
        shares = [
            (variance.lower or variance.upper / 10) / search.interval("second_moment", horizon).upper
            for variance, horizon in zip(variances, horizons, strict=True)
            if not variance.meets(wanted)
        ]
        rtol = min(rtol / 2, wanted * min(shares) / 3.2)
