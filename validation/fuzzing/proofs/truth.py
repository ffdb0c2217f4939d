"""The true answers to a certificate's question, by the enumerations of the tests. None is no opinion."""

import math
import sys
from dataclasses import replace
from fractions import Fraction
from functools import cache
from pathlib import Path

from sbmlbound.kernel.model.expression import FALSE, ZERO, Count, call, number
from sbmlbound.kernel.model.ranges import Range, with_rates

TESTS = Path(__file__).resolve().parents[3] / "tests"
sys.path.append(str(TESTS))

import oracle  # noqa: E402
import timed_oracle  # noqa: E402
import whole_chain  # noqa: E402

SLACK = 1e-6  # relative
# The greatest count, and the time that stands for all time under a schedule. The second pair confirms a miss.
ROUGH, FINE = (24, 25), (44, 60)


def missed(question, intervals):
    """A true value outside its interval, with that interval, or None."""
    for point in _points(question):
        for index, interval in enumerate(intervals):
            if not _holds(interval, rough := _answers(point, *ROUGH)[index]):
                fine = _answers(point, *FINE)[index]
                if not _holds(interval, fine) and math.isclose(rough, fine, rel_tol=1e-3, abs_tol=1e-9):
                    return fine, interval
    return None


def _holds(interval, value):
    if value is None or math.isnan(value):
        return True
    margin = SLACK * (abs(value) + 1e-3) if math.isfinite(value) else 0
    return interval.lower - margin <= value <= interval.upper + margin


def _points(question):
    """At the ends and the middle of a range."""
    if not question.ranges:
        return [question]
    [(name, low, high)] = question.ranges
    return [replace(question, ranges=(Range(name, at, at),)).enclosed() for at in (low, (low + high) / 2, high)]


@cache
def _answers(question, cap, far):
    cap = max(cap, *(2 * count for count in question.network.initial.values()), 2 + _threshold(question.target))
    question = _spelled_out(question)
    try:
        if question.network.schedule:
            found = [value for time in question.horizons for value in _scheduled(question, time, cap, far)]
        else:
            found = _constant(question, cap)
    except (ArithmeticError, AssertionError, KeyError, ValueError):  # such as a negative rate, or no path to average
        found = []
    return found or [None] * len(question.horizons) * (len(question.formulas) or 1)


def _spelled_out(question):
    """What docs/proof.md says in words, and the oracles do not know."""

    def truth(condition):
        return condition if condition in (None, FALSE) else call("and", condition)

    network, resting = (
        chain and with_rates(chain, lambda rate: call("max", ZERO, rate))
        for chain in (question.network, question.resting)
    )
    conditions = {key: truth(getattr(question, key)) for key in ("target", "before", "after")}
    return replace(
        question, network=replace(network, species=(resting or network).species), resting=resting, **conditions
    )


def _threshold(condition):
    numbers = (part.value for part in getattr(condition, "arguments", ()) if hasattr(part, "value"))
    return int(max(numbers, default=0))


def _constant(question, cap):
    if question.quantity == "quantile":
        return [_quantile(question, cap)]
    if question.quantity != "expect" and (question.conditional or question.quantity == "probability"):
        # Counts that run away never come back, as they would from a cap.
        far = (call("ge", Count(name), number(cap)) for name in question.network.ids)
        question = question if question.after else replace(question, before=call("or", question.before, *far))
    if question.quantity == "probability" and question.conditional:
        *chances, ever = _constant(replace(question, conditional=False, horizons=(*question.horizons, None)), cap)
        return [chance / ever for chance in chances]
    is_plain = not (question.formulas or question.conditional or question.after or question.resting)
    if is_plain and (question.before == FALSE or question.quantity == "probability"):
        return [oracle.value(replace(question, horizons=(time,)), cap) for time in question.horizons]
    return whole_chain.values(question, cap)


def _quantile(question, cap):
    def is_reached(time):
        chance = _constant(replace(question, quantity="probability", horizons=(time,)), cap)[0]
        return chance >= question.level

    low, high = Fraction(0), Fraction(256)
    if not is_reached(high):
        return None
    for _ in range(40):
        low, high = (low, middle) if is_reached(middle := (low + high) / 2) else (middle, high)
    return float(high)


def _scheduled(question, horizon, cap, far):
    time, problem = far if horizon is None else horizon, question.problem
    if question.after or question.resting or question.accumulated or question.quantity == "quantile":
        raise ValueError
    if question.formulas:
        masses = timed_oracle.distribution(problem, time, cap)
        if question.conditional:
            masses = [(counts, mass) for counts, mass in masses if oracle.evaluate(question.target, counts)]
        whole = float(sum(mass for _, mass in masses))
        return [float(sum(oracle.evaluate(f, x) * mass for x, mass in masses)) / whole for f in question.formulas]
    found = {name: float(value) for name, value in timed_oracle.measures(problem, time, cap).items()}
    chance = found["probability"]
    if question.quantity == "probability":
        return [chance / float(timed_oracle.measures(problem, far, cap)["probability"] if question.conditional else 1)]
    mean, square = found["mean"], found["second_moment"]
    if question.conditional:
        mean, square = (mean - time * (1 - chance)) / chance, (square - time**2 * (1 - chance)) / chance
    return [mean if question.quantity == "mfpt" else square - mean**2]
