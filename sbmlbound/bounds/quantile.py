"""A quantile lies between a time with a probability proved too low and one with a probability proved high enough."""

import math
from fractions import Fraction
from statistics import NormalDist

from sbmlbound.bounds.scheduler import run_methods
from sbmlbound.bounds.search import Goal, Search
from sbmlbound.kernel.certificate.conclusion import Interval

MAX_ROUNDS = 60
FINEST_RTOL = 1e-14
LONGEST_TIME = 1e290
# The two last times lie this share of the wanted width to either side of the estimate.
HALF_GAP = 0.45


def bracket_quantile(search: Search) -> None:
    assert search.question.level is not None
    level, wanted = float(search.question.level), search.settings.rtol
    # Structure alone settles a start in the target, and a target that is out of reach.
    run_methods(search, Goal(("probability",), (None,), wanted), only=("reach",), seconds=0.2)
    rtol = 0.05 * min(1.0, (1 - level) / level or 1.0)
    guess, spread = _first_guess(search, level)
    if guess is None:
        # Too few pilot paths arrived, so perhaps the level is never reached.
        _decide_arrival(search, level)
        guess = search.pilot.duration
    times = [guess * (1 - spread), guess * (1 + spread)]
    for attempt in range(MAX_ROUNDS):
        if _bracket(search).meets(wanted) or rtol < FINEST_RTOL or max(times) > LONGEST_TIME:
            return
        goal = Goal(("probability",), tuple(_short(time, wanted) for time in sorted(set(times))), rtol, level)
        before = _bracket(search)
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


def _bracket(search: Search) -> Interval:
    return search.intervals[0]


def _short(time: float, rtol: float) -> Fraction:
    digits = min(16, 3 + max(0, math.ceil(-math.log10(max(rtol, FINEST_RTOL)))))
    return Fraction(f"{time:.{digits}e}")


def _first_guess(search: Search, level: float) -> tuple[float | None, float]:
    """The pilot paths' quantile, and its relative uncertainty."""
    if _bracket(search).meets(search.settings.rtol):
        return 0.0, 0.0
    times = sorted(search.pilot.arrivals)
    margin = 2.5 * math.sqrt(level * (1 - level) / len(times))
    early, middle, late = (
        float(times[min(len(times) - 1, max(0, int((level + shift) * len(times))))]) for shift in (-margin, 0, margin)
    )
    if not 0 < middle < math.inf:
        return None, 0.5
    return middle, min(0.5, max((late - early) / (2 * middle), HALF_GAP * min(1.0, search.settings.rtol)))


def _decide_arrival(search: Search, level: float) -> None:
    """Narrow P(τ < ∞) until it lies on one side of the level."""
    for rtol in (1e-1, 1e-3, 1e-6, 1e-10):
        goal = Goal(("probability",), (None,), rtol, level)
        run_methods(search, goal, seconds=search.budget.seconds_left() / 3)
        if not search.reached(goal):
            break
    chance = search.interval("probability", None).upper
    if chance < level:
        search.note(
            f"The target is reached with a probability below {level:g}, so this quantile is infinite. "
            "Ask for `probability` to see how likely it is."
        )


def _next_times(search: Search, level: float, bracket: Interval, tried: list[float]) -> tuple[list[float], float]:
    """Two times around the interpolated quantile, and the relative width of probability that tells them from it."""
    if bracket.lower == 0 or bracket.upper == math.inf:
        return [min(tried) * 0.8, max(tried) * 1.25], math.inf
    known = {fact.horizon for fact in search.ledger.facts if fact.measure == "probability" and fact.horizon is not None}

    def score(probability: float) -> float:
        # On this scale a distribution function is nearly straight, in its tails too.
        return NormalDist().inv_cdf(min(1 - 1e-16, max(1e-300, probability)))

    points = [(float(time), score(sum(search.interval("probability", time)) / 2)) for time in known]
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
    half = max(HALF_GAP * min(1.0, search.settings.rtol), error)
    times = [time for time in (centre / (1 + half), centre * (1 + half)) if bracket.lower < time < bracket.upper]
    return times or [math.sqrt(bracket.lower * bracket.upper)], 0.5 * half * slope * NormalDist().pdf(goal) / level
