"""From a question to proved intervals, within the limits of time and memory."""

import math
import time
from collections.abc import Callable

from sbmlbound.alarm import time_limit_enforced
from sbmlbound.bounds.outcome import Outcome, Status
from sbmlbound.bounds.quantile import pursue_quantile
from sbmlbound.bounds.schedule import pursue
from sbmlbound.bounds.search import Goal, Origin, Search, Step
from sbmlbound.bounds.settings import Settings
from sbmlbound.budget import GIB, Budget, OutOfTimeError
from sbmlbound.certificate.checker import Checker
from sbmlbound.certificate.conclusion import Interval, conclude
from sbmlbound.certificate.facts import Measure
from sbmlbound.network.question import Question

# Below this, a relative width is lost in the rounding of the bounds themselves.
FINEST_RTOL = 1e-15


def answer(question: Question, settings: Settings, on_step: Callable[[Step], None] | None = None) -> Outcome:
    budget = Budget(time.monotonic() + settings.time_limit, settings.memory_limit * GIB)
    search = Search(question, settings, Checker(question.problem, budget), on_step)
    interrupted = False
    try:
        with time_limit_enforced(budget):
            _pursue_question(search)
    except OutOfTimeError:
        search.obstacle(f"The time limit of {settings.time_limit:g} s was reached. A higher --time-limit may help.")
    except KeyboardInterrupt:
        interrupted = True
        search.obstacle("The search was interrupted.")
    return _outcome(search, interrupted)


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


def _status(intervals: tuple[Interval, ...], rtol: float) -> Status:
    if all(interval.lower == math.inf for interval in intervals):
        return "infinite"
    return "converged" if all(interval.meets(rtol) for interval in intervals) else "wide"


def _origin(search: Search) -> Origin:
    """The method that last narrowed the answer."""
    settings = search.settings
    origin = Origin("structure" if settings.method == "auto" else settings.method, "elementary bounds", settings.order)
    shown = conclude(search.question, ())
    for step in search.steps:
        if step.intervals != shown:
            origin, shown = step.origin, step.intervals
    return origin


def _outcome(search: Search, interrupted: bool) -> Outcome:
    # Concluded afresh, since Ctrl-C may have come between a proof and its step.
    intervals = conclude(search.question, search.facts)
    if any(interval.lower > interval.upper for interval in intervals):
        raise AssertionError("two checked proofs contradict each other: please report this model and question")
    status = _status(intervals, search.settings.rtol)
    finite = all(interval.lower > 0 and interval.upper < math.inf for interval in intervals)
    reasons = search.obstacles or [
        "No method could narrow the interval further." + " A larger --rtol accepts it." * finite
    ]
    return Outcome(
        intervals=intervals,
        status=status,
        origin=_origin(search),
        proofs=tuple(checked.proof for checked in search.proofs),
        facts=tuple(search.facts),
        steps=tuple(search.steps),
        notes=tuple(search.notes),
        reasons=tuple(reasons) if status == "wide" else (),
        interrupted=interrupted,
    )
