"""A quantile lies between a time with a probability proved too low and one with a probability proved high enough."""

import math
from fractions import Fraction
from statistics import NormalDist

from sbmlbound.bounds.scheduler import run_methods
from sbmlbound.bounds.search import Goal, Search
from sbmlbound.kernel.certificate.conclusion import Interval
from sbmlbound.kernel.model.question import Problem

MAX_ROUNDS = 60
FINEST_RTOL = 1e-14
LONGEST_TIME = 1e290
# The two last times lie this share of the wanted width to either side of the estimate.
HALF_GAP = 0.45
DECIDING_RTOLS = (1e-1, 1e-3, 1e-6, 1e-10)


def bracket_quantile(search: Search) -> None:
    assert search.question.level is not None
    level = float(search.question.level)
    rtol = 0.05 * min(1.0, (1 - level) / level or 1.0)
    if search.problem.starts_plainly:
        # Structure alone settles a start in the target, and a target that is out of reach.
        run_methods(search, Goal(("probability",), (None,), rtol), only=("reach",), seconds=0.2)
    if _counted(search, rtol) == 0:
        return
    if _may_start_elsewhere(search.problem):
        _decide_start(search, level)
    guess, spread = _first_guess(search, level)
    if guess is None:
        # Too few pilot paths arrived, so perhaps the level is never reached.
        _decide_arrival(search, level)
        guess = search.pilot.duration
    times = [guess * (1 - spread), guess * (1 + spread)]
    for attempt in range(MAX_ROUNDS):
        if search.is_answered or rtol < FINEST_RTOL or max(times) > LONGEST_TIME or min(times) < 1 / LONGEST_TIME:
            return
        before, horizons = _bracket(search), tuple(_short(time, search.settings.rtol) for time in sorted(set(times)))
        goal = Goal(("probability",), horizons, rtol, level * _counted(search, rtol))
        run_methods(search, goal)
        bracket = _bracket(search)
        if bracket == before and (not search.reached(goal) or search.settings.order is not None):
            return
        if bracket.upper == math.inf and bracket.lower > before.lower:
            if attempt == 2:
                _decide_arrival(search, level)
            times = [bracket.lower * 2.0 ** (1 + attempt // 3)]
        elif bracket.lower == 0 and bracket.upper < before.upper:
            times = [bracket.upper / 2.0 ** (1 + attempt // 3)]
        else:
            times, needed = _next_times(search, level, bracket, times)
            rtol = min(rtol / 4 if bracket == before else rtol, needed)


def _may_start_elsewhere(problem: Problem) -> bool:
    """Than at the initial counts: at rest, late, or after a draw or an event at time 0."""
    schedule = problem.network.schedule
    is_reset = schedule is not None and any(phase.reset for phase in schedule.phases if phase.start == 0)
    return is_reset or not problem.starts_plainly


def _bracket(search: Search) -> Interval:
    return search.intervals[0]


def _counted(search: Search, rtol: float | None = None) -> float:
    """The chance of the paths that the quantile is about. With `rtol`, it is narrowed first."""
    if not search.question.conditional:
        return 1.0
    if rtol is not None:
        run_methods(search, Goal(("probability",), (None,), rtol / 2), seconds=search.budget.seconds_left() / 2)
    chance = search.interval("probability", None)
    return sum(chance) / 2 if chance.lower else 0.0


def _decide_start(search: Search, level: float) -> None:
    """So many paths may be in the target when the clock starts that the quantile is 0."""
    for rtol in DECIDING_RTOLS:
        goal = Goal(("probability",), (Fraction(0),), rtol, level * _counted(search, rtol if rtol < 0.1 else None))
        run_methods(search, goal, seconds=search.budget.seconds_left() / 3)
        if not search.reached(goal) or search.is_answered or _is_below(search, Fraction(0), level):
            return


def _is_below(search: Search, time: Fraction, level: float) -> bool:
    least = search.interval("probability", None).lower if search.question.conditional else 1.0
    return search.interval("probability", time).upper < level * least


def _short(time: float, rtol: float) -> Fraction:
    digits = min(16, 3 + max(0, math.ceil(-math.log10(max(rtol, FINEST_RTOL)))))
    return Fraction(f"{time:.{digits}e}")


def _first_guess(search: Search, level: float) -> tuple[float | None, float]:
    """The pilot paths' quantile, and its relative uncertainty."""
    if search.is_answered:
        return 0.0, 0.0
    times = sorted(time for time in search.pilot.arrivals if time < math.inf or not search.question.conditional)
    if not times:
        return None, 0.5
    margin = 2.5 * math.sqrt(level * (1 - level) / len(times))
    early, middle, late = (
        float(times[min(len(times) - 1, max(0, int((level + shift) * len(times))))]) for shift in (-margin, 0, margin)
    )
    if not 0 < middle < math.inf:
        return None, 0.5
    if not search.problem.starts_plainly:
        return middle, 0.5  # pilot paths start from the network's own counts
    return middle, min(0.5, max((late - early) / (2 * middle), _half_gap(search, middle)))


def _half_gap(search: Search, time: float) -> float:
    return HALF_GAP * min(1.0, search.settings.rtol + search.settings.atol / time / 2)


def _decide_arrival(search: Search, level: float) -> None:
    """Narrow P(τ < ∞) until it lies on one side of the level."""
    if search.question.conditional:
        return
    for rtol in DECIDING_RTOLS:
        goal = Goal(("probability",), (None,), rtol, level)
        run_methods(search, goal, seconds=search.budget.seconds_left() / 3)
        if not search.reached(goal):
            break
    if search.interval("probability", None).upper < level:
        search.note(
            f"The target is reached with a probability below {level:g}, so this quantile is infinite. "
            "Ask for `probability` to see how likely it is."
            + " --conditional counts only the paths that arrive."
            * (search.interval("probability", None).upper > 0)
        )


def _next_times(search: Search, level: float, bracket: Interval, tried: list[float]) -> tuple[list[float], float]:
    """Two times around the interpolated quantile, and the relative width of probability that tells them from it."""
    if bracket.lower == 0 or bracket.upper == math.inf:
        return [min(tried) * 0.8, max(tried) * 1.25], math.inf
    known = {fact.horizon for fact in search.ledger.facts if fact.measure == "probability" and fact.horizon}

    def score(probability: float) -> float:
        # On this scale a distribution function is nearly straight, in its tails too.
        return NormalDist().inv_cdf(min(1 - 1e-16, max(1e-300, probability)))

    points = [(float(time), score(sum(search.interval("probability", time)) / 2 / _counted(search))) for time in known]
    goal = score(level)
    below = max((point for point in points if point[1] < goal), default=(bracket.lower, goal - 3))
    above = min((point for point in points if point[1] >= goal), default=(bracket.upper, goal + 3))
    width = math.log(above[0] / below[0])
    if width <= 0:
        return [bracket.lower + (bracket.upper - bracket.lower) * share for share in (1 / 3, 2 / 3)], math.inf
    slope = (above[1] - below[1]) / width
    centre = below[0] * math.exp((goal - below[1]) / slope)
    # Straight interpolation errs by about the product of the distances to the two ends.
    error = math.log(centre / below[0]) * math.log(above[0] / centre) * min(1.0, 0.5 / width) / 2
    half = max(_half_gap(search, centre), error)
    times = [time for time in (centre / (1 + half), centre * (1 + half)) if bracket.lower < time < bracket.upper]
    return times or [math.sqrt(bracket.lower * bracket.upper)], 0.5 * half * slope * NormalDist().pdf(goal) / level
