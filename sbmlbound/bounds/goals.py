"""The search for proofs of one question, within the limits of time and memory."""

from sbmlbound.bounds.advice import advise_on_limits
from sbmlbound.bounds.quantile import bracket_quantile
from sbmlbound.bounds.scheduler import run_methods
from sbmlbound.bounds.search import Goal, Search
from sbmlbound.kernel.budget import OutOfTimeError, StillCompilingError
from sbmlbound.kernel.certificate.ledger import Ledger
from sbmlbound.runtime.alarm import time_limit_enforced
from sbmlbound.runtime.settings import Settings

# Below this, a relative width is lost in the rounding of the bounds themselves.
FINEST_RTOL = 1e-15


def search_for_proofs(ledger: Ledger, settings: Settings) -> Search:
    """Hand proofs to the ledger, until its question is answered or no method can go on."""
    search = Search(ledger, settings)
    try:
        with time_limit_enforced(ledger.budget):
            _prove_question(search)
    except StillCompilingError:
        search.obstacle(
            f"The time limit of {settings.time_limit:g} s was reached while inner loops were compiled. "
            "That is needed only once, so ask again with a higher --time-limit."
        )
    except OutOfTimeError:
        search.short_of_time = True
    except KeyboardInterrupt:
        search.interrupted = True
        search.obstacle("The search was interrupted.")
    if search.short_of_time and not search.interrupted:
        advise_on_limits(search)
    return search


def _prove_question(search: Search) -> None:
    question = search.question
    if question.quantity == "quantile":
        bracket_quantile(search)
    elif question.quantity == "variance":
        _prove_variance(search)
    else:
        settings, expectations = search.settings, question.expectations(question.horizons[-1])
        run_methods(
            search, Goal(question.measures, question.horizons, settings.rtol, None, settings.atol, expectations)
        )


def _prove_variance(search: Search) -> None:
    """A variance is a difference of moments, which must be known better the more they cancel."""
    horizons, wanted = search.question.horizons, search.settings.rtol
    rtol = wanted / 4
    while rtol >= FINEST_RTOL:
        goal = Goal(search.question.measures, horizons, rtol)
        run_methods(search, goal)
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
