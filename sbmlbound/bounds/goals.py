"""The search for proofs of one question, within the limits of time and memory."""

import itertools
import math

from sbmlbound.bounds.advice import advise_on_limits
from sbmlbound.bounds.quantile import bracket_quantile
from sbmlbound.bounds.scheduler import run_methods
from sbmlbound.bounds.search import Goal, Search
from sbmlbound.kernel.budget import OutOfTimeError, StillCompilingError
from sbmlbound.kernel.certificate.conclusion import divisors
from sbmlbound.kernel.certificate.ledger import Ledger
from sbmlbound.kernel.errors import ConditionError
from sbmlbound.kernel.model.question import Horizon
from sbmlbound.runtime.alarm import time_limit_enforced
from sbmlbound.runtime.settings import Settings

# Below this, a relative width is lost in the rounding of the bounds themselves.
FINEST_RTOL = 1e-15
# An answer that follows from several parts first asks each for this share of its own width.
FIRST_SHARE = 0.25
# The parts are tightened by this factor while the answer has no finite width to go by.
BLIND_FACTOR = 1e-3
# Enough to tell a chance from 1, or a finite mean from an infinite one.
ROUGH_RTOL = 0.05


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
    _refuse_empty_average(search)
    if search.short_of_time and not search.interrupted:
        advise_on_limits(search)
    return search


def _prove_question(search: Search) -> None:
    question = search.question
    if question.quantity == "quantile":
        bracket_quantile(search)
    elif question.conditional or not divisors(question) or _may_always_arrive(search):
        _tighten_parts(search)


def _tighten_parts(search: Search) -> None:
    """The parts of a difference or a quotient must be known better than the answer itself."""
    question, settings = search.question, search.settings
    is_direct = question.quantity != "variance" and not question.conditional
    share = 1.0 if is_direct else FIRST_SHARE
    while True:
        goals = _prove_parts(search, share)
        if is_direct or settings.order is not None or search.is_answered or search.empty_horizons:
            return
        if not all(map(search.reached, goals)):
            return
        # The parts may be far narrower than was asked.
        share *= min(0.5, _used_width(search, goals) * _shortfall(search))
        if share * settings.rtol < FINEST_RTOL:
            return


def _prove_parts(search: Search, share: float) -> list[Goal]:
    """Ask the methods for all that the answer follows from, each to this share of the answer's width."""
    question, goals = search.question, []
    rtol, atol = share * search.settings.rtol, share * search.settings.atol
    if question.quantity in ("mfpt", "variance") and (question.conditional or question.quantity == "variance"):
        atol = 0.0  # the parts do not have the answer's unit
    elif question.conditional and (atol or question.measures):
        # The chance of arriving sets the scale of an absolute width.
        goals.append(Goal(("probability",), divisors(question), rtol))
        run_methods(search, goals[0], seconds=search.budget.seconds_left() / 2)
        atol *= min(search.interval("probability", horizon).lower for horizon in divisors(question))
    for subjects, group in itertools.groupby(question.horizons, question.subjects):
        horizons, measures = tuple(group), tuple(measure for measure in question.measures if measure in subjects)
        if not measures and any(_lacks_divisor(search, horizon) for horizon in horizons):
            measures = ("probability",)
        more = tuple(subject for subject in subjects if subject not in measures)
        goals.append(Goal(measures, horizons, rtol, None, atol, more))
        run_methods(search, goals[-1])
    if len(goals) > 1 and not search.reached(goals[0]):
        run_methods(search, goals[0])
    return goals


def _lacks_divisor(search: Search, horizon: Horizon) -> bool:
    return horizon in divisors(search.question) and search.interval("probability", horizon).lower < 1


def _used_width(search: Search, goals: list[Goal]) -> float:
    """The greatest share of its allowed width that a part has."""
    parts = ((goal, search.interval(s, horizon)) for goal in goals for s in goal.subjects for horizon in goal.horizons)
    wide = ((goal, part) for goal, part in parts if part.lower < part.upper)
    return max(((part.upper - part.lower) / goal.allowed(part.size) for goal, part in wide), default=0.0)


def _shortfall(search: Search) -> float:
    """The factor by which the widest answer must narrow, with room to spare."""
    settings, factors = search.settings, [1.0]
    for answer in search.wide:
        width = answer.upper - answer.lower
        allowed = settings.atol + settings.rtol * (answer.size or width / 10)
        factors.append(0.6 * allowed / width if width < math.inf else BLIND_FACTOR)
    return min(factors)


def _may_always_arrive(search: Search) -> bool:
    """A formula has a mean at arrival only if every path arrives, and a finite mean time proves that."""
    chance, time = Goal(("probability",), (None,), ROUGH_RTOL, level=1.0), Goal(("mean",), (None,), ROUGH_RTOL)
    for goal in (chance, time):
        if search.interval("probability", None).lower < 1:
            run_methods(search, goal, seconds=search.budget.seconds_left() / 4)
        if search.interval("probability", None).upper < 1 or search.interval("mean", None).lower == math.inf:
            search.obstacles.clear()
            search.short_of_time = False
            search.obstacle(
                "Some paths never arrive, so the formula has no mean at arrival. --conditional averages over the "
                "paths that do arrive, and --horizon stops the others at a time."
            )
            return False
    if search.interval("probability", None).lower < 1:
        search.obstacle(
            "A mean at arrival needs a proof that every path arrives. --conditional and --horizon do without one."
        )
    return True


def _refuse_empty_average(search: Search) -> None:
    if search.question.after is not None and search.interval("started", None).upper == 0:
        raise ConditionError(
            "the --after condition never holds, so the clock never starts and there is nothing to average\n"
            "  Check that condition. `probability --until` with it says why it is out of reach."
        )
    if empty := search.empty_horizons:
        if search.interval("probability", None).upper == 0:
            when, way_out = "", " ".join(search.notes) or "Check the --until and --before conditions."
        else:
            when, way_out = f" by time {float(max(filter(None, empty), default=0)):g}", "Ask for a later time."
        raise ConditionError(f"no path reaches the target{when}, so there is nothing to average\n  {way_out}")
