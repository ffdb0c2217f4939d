"""The leg that answers a question with a target and no horizon."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.facts import Fact, round_down, round_up
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE, TARGET
from sbmlbound.kernel.certificate.masses.measure import Asked, Masses, Scales, weigh
from sbmlbound.kernel.certificate.masses.steady.absorption import Absorbed, LostPrice, Most, times
from sbmlbound.kernel.certificate.masses.steady.occupation import Measure
from sbmlbound.kernel.certificate.masses.steady.schedule import Past, before_the_end
from sbmlbound.kernel.certificate.moments.tail import Moments
from sbmlbound.kernel.certificate.phases.stage import LIVE
from sbmlbound.kernel.certificate.shapes import read_list
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.rewards import POWERS, WHOLE, Expectation, Passage


def above(value: Most) -> float:
    return value if isinstance(value, float) else round_up(value)


def price_at(moments: Moments, time: Fraction, mass: float, function: Polynomial) -> float:
    return moments.price(Expectation(function.to_expression(), "final"), time, mass)[1]


def facts(context: Context, start: Measure, stored: Any, asked: Asked, moments: Moments) -> list[Fact]:
    problem, budget = context.problem, context.budget
    past = before_the_end(context, start, stored["follow"], asked)
    leg = Absorbed(context, problem, past.start, stored)
    price = partial(price_at, moments, past.time, past.start.lost)
    subjects = read_list(stored["subjects"], "the subjects")
    if asked.expectations and past.tally is not None and set(subjects) - {"probability"}:
        raise ProofError("a leg that follows formulas through a schedule keeps no passage times")
    found = [passage(leg, past, subject, price) for subject in subjects]
    if asked.expectations:
        if problem.before != FALSE:
            raise ProofError("a formula is asked with `before`")
        found += expectations(leg, past, asked.expectations, moments, price, budget)
    return found


def _earlier(past: Past, power: int, *columns: int) -> tuple[Fraction, Fraction]:
    return (Fraction(0), Fraction(0)) if past.tally is None else past.tally.bounds(power, *columns)


def _delayed(moments: Sequence[Most], time: Fraction) -> Most:
    """The last of the moments of a time, once it is later by so much."""
    power = len(moments) - 1
    return sum((times(math.comb(power, k) * time ** (power - k), each) for k, each in enumerate(moments)), Fraction(0))


def passage(leg: Absorbed, past: Past, subject: Passage, price: LostPrice) -> Fact:
    paths, power, time = leg.paths, POWERS[subject], past.time
    is_sure = leg.is_sure and (past.tally is None or paths.stopped.graph.problem.before == FALSE)
    if subject == "probability" and is_sure:
        return Fact(subject, None, 1.0, 1.0)
    dead = _earlier(past, 0, DEAD)[0] + paths.moment(0, DEAD)[0] if not is_sure else Fraction(0)
    extra = [paths.overtime(k, leg.ending, price) for k in range(1, power + 1)]
    if subject == "probability" or subject in WHOLE:
        (least, most), (shortest, longest) = _earlier(past, 0, TARGET), _earlier(past, power, TARGET)
        before = (least, most) if not power else (time**power * least - longest, time**power * most - shortest)
        lows, highs = zip(*(paths.moment(k, TARGET) for k in range(power + 1)), strict=True)
        lost = [paths.lost, *(paths.moment(k, ESCAPE)[1] + each for k, each in enumerate(extra, 1))]
        low, high = before[0] + _delayed(lows, time), before[1] + _delayed(highs, time) + _delayed(lost, time)
        return Fact(subject, None, max(0.0, round_down(Fraction(low))), above(high if power else min(high, 1 - dead)))
    # Some mass is proved to start from each state, so a path to a dead end has a positive chance however small it is.
    if dead > 0 or (paths.has(DEAD) and paths.start.bounds[0].all()):
        return Fact(subject, None, math.inf, math.inf)
    lows, highs = zip(*(paths.moment(k) for k in range(1, power + 1)), strict=True)
    low = _earlier(past, power, LIVE)[0] + _delayed([Fraction(0), *lows], time)
    longer = [Fraction(0), *(each + more for each, more in zip(highs, extra, strict=True))]
    high = _earlier(past, power, LIVE, ESCAPE)[1] + _delayed(longer, time)
    return Fact(subject, None, round_down(Fraction(low)), above(high) if is_sure else math.inf)


def expectations(
    leg: Absorbed, past: Past, wanted: Sequence[Expectation], moments: Moments, price: LostPrice, budget: Budget
) -> Iterator[Fact]:
    paths, graph = leg.paths, leg.paths.stopped.graph
    ids, moments = graph.problem.network.ids, moments.given(wait=above(past.time + leg.wait(price)))
    if arrived := [each for each in wanted if each.kind == "arrived"]:
        arrivals = paths.arrivals()
        yield from weigh(
            ids, arrivals.distribution() if leg.is_sure else arrivals.masses(), arrived, None, moments, budget
        )
    if not (gathered := [each for each in wanted if each.kind == "accumulated"]):
        return
    # A path that never arrives gathers for ever, so the formula must be 0 in the closed classes, and these all known.
    if not leg.is_sure and not (paths.is_closed and graph.problem.before == FALSE):
        return
    scales, traps = (
        Scales(ids, [each.formula for each in gathered], budget),
        graph.counts[:, paths.stopped.classes >= 0],
    )
    endless = np.any(scales.weigh(Masses(traps, np.ones(traps.shape[1]))), axis=0)
    spent = Measure(paths.projection.counts, paths.times(1)).masses()
    sums = scales.weigh(replace(spent, lost=above(paths.overtime(1, leg.ending, price))))
    sums = sums if past.gathered is None else sums.plus(past.gathered)
    yield from (fact for fact, grows in zip(sums.facts(gathered, None, moments), endless, strict=True) if not grows)
