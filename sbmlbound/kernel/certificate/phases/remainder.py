"""A bound on the time that remains once a schedule has come to its last phase, or to those that repeat.

A path makes one attempt after another. From any state of a *core*, each arrives with a chance of at least q. Where some
paths never arrive, an attempt also succeeds if it ends in a state from which none does.
"""

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.encoding import read_fraction
from sbmlbound.kernel.certificate.facts import round_down, round_up
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE, TARGET, fates
from sbmlbound.kernel.certificate.fsp.core import states_within
from sbmlbound.kernel.certificate.fsp.floats.poisson import chances
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Flags, Floats, Integers, PrecisionError, in_order
from sbmlbound.kernel.certificate.phases.cascade import ORIGIN, Rows
from sbmlbound.kernel.certificate.phases.drift import Clocks, Drift, check_drift, span_of
from sbmlbound.kernel.certificate.phases.jumps import Jumps, Listing, counts_of
from sbmlbound.kernel.certificate.phases.reach import MAX_CORE, across, check_envelope, loosened, reachable, turn_of
from sbmlbound.kernel.certificate.phases.run import Run, Tally, fates_in, schedule_of, settled_at
from sbmlbound.kernel.certificate.phases.stage import LIVE, MAX_STEPS
from sbmlbound.kernel.certificate.shapes import read_fields
from sbmlbound.kernel.certificate.structure.invariant_set import check_closed_sets
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.rewards import WHOLE, Passage
from sbmlbound.kernel.structure.claims import Box

# A rate that varies takes its worst value on each of so many parts of a phase that repeats.
PARTS = 8
MAX_TURNS = 10_000
# For each phase of a period: its jumps, its length, and the outcomes of the cut at its end, with their places.
Turn = list[tuple[Jumps, Fraction, Rows, Integers]]


class DeadEnds(NamedTuple):
    """Live states from which no path arrives, once the schedule has settled."""

    states: Listing
    boxes: tuple[Box, ...]

    def among(self, counts: Integers, budget: Budget) -> Flags:
        boxed = fates(self.states.problem, counts, self.boxes, budget) == DEAD
        found: Flags = boxed | (self.states.places(counts) >= 0)
        return found


@dataclass(frozen=True)
class Remainder:
    since: Fraction
    longest: Fraction  # the mean from any state of the core, at any time since then
    drift: Drift | None
    dead_ends: DeadEnds | None = None  # with these, only the time of the paths that arrive is bounded

    def tally(self, run: Run, budget: Budget) -> Tally:
        """The run's own, but with the mass in dead ends counted as dead."""
        if self.dead_ends is None or run.tally.time < self.since:
            return run.tally
        dead, totals = self.dead_ends.among(run.counts, budget), run.tally.totals.copy()
        totals[0, LIVE], totals[0, DEAD] = in_order(run.mass[~dead]), totals[0, DEAD] + in_order(run.mass[dead])
        return replace(run.tally, totals=totals, error=run.tally.error + (len(dead) + 2) * UNIT)

    def after(self, run: Run, measure: Passage = "mean") -> tuple[Fraction | None, Fraction | None]:
        """For a path that is live, or has escaped."""
        if run.tally.time < self.since or run.faults or (self.dead_ends is not None and measure not in WHOLE):
            return None, None
        if self.drift is None:
            return self.longest, 2 * self.longest**2
        corner: Mapping[str, int] = dict(zip(run.problem.network.ids, run.corner.tolist(), strict=True))
        return self.longest + self.drift.after_escape(corner), None


def check_remainder(problem: Problem, data: Any, budget: Budget, closed_sets: Any = None) -> Remainder:
    """With a list of `closed_sets`, even an empty one, paths need not arrive."""
    mortal, boxes = closed_sets is not None, tuple[Box, ...]()
    envelope, stored_drift, start, length = read_fields(data, "the remainder", "envelope", "drift", "since", "attempt")
    schedule, since, attempt, drift = schedule_of(problem), read_fraction(start), read_fraction(length), None
    settled = settled_at(schedule)
    if (problem.before != FALSE and not mortal) or schedule.end is not None or since < settled or attempt <= 0:
        raise ProofError("the time that remains has no bound of this kind")
    if envelope is None:
        counts = reachable(problem, budget)
    else:
        invariant_set = check_envelope(problem, envelope)
        drift = None if stored_drift is None else check_drift(problem, invariant_set, stored_drift, since, budget)
        if None in (caps := invariant_set.limits if drift is None else drift.lyapunov.caps):
            raise ProofError("a count has no limit")
        if mortal and drift is not None:
            boxes = check_closed_sets(loosened(problem, schedule.phases[-1:]), invariant_set, closed_sets)
        counts = states_within(
            loosened(problem), invariant_set, [cap or 0 for cap in caps], range(len(caps)), budget, MAX_CORE
        )
        if (fates(problem, counts, (), budget) < ESCAPE).any():
            raise ProofError("a condition cannot be decided")
    core, wasted = Listing(problem, counts, budget), Fraction(0)
    if schedule.period is None:
        jumps, clocks = Jumps(core, schedule.phases[-1], 0.0, budget), ((since, None), (since - settled, None))
        dead_ends = _dead_ends(jumps, boxes, budget) if mortal else None
        arrival = _backward(jumps, _ended(core, dead_ends, budget), attempt, clocks, budget)
        if drift is not None and jumps.outside.size:
            corner = dict(zip(problem.network.ids, jumps.outside.max(axis=1).tolist(), strict=True))
            wasted = drift.lyapunov.linear.at(corner)
    else:
        if (turns := math.ceil(attempt / schedule.period)) > MAX_TURNS:
            raise PrecisionError("an attempt lasts too many periods")
        attempt, turn = turns * schedule.period, _turn(core, mortal, budget)
        dead_ends = _dead_ends(_together(turn), (), budget) if mortal else None
        arrival = _through_turns(turn, turns, _ended(core, dead_ends, budget), since, budget)
    if not (chance := float(arrival.min(initial=1.0))) > 0:
        raise PrecisionError("the target is not proved to be within reach of every state")
    return Remainder(since, (schedule.period or 0) + (attempt + wasted) / Fraction(chance), drift, dead_ends)


def _dead_ends(jumps: Jumps, boxes: tuple[Box, ...], budget: Budget) -> DeadEnds:
    """The jumps are all that will ever be possible."""
    core = jumps.listing
    is_dead = fates_in(jumps, jumps.unusable, is_last=True)[: core.size] == DEAD
    return DeadEnds(Listing(core.problem, core.counts[:, is_dead], budget), boxes)


def _together(turn: Turn) -> Jumps:
    """The sources and places of a period's jumps and cuts. Its rates mean nothing."""
    every = copy(turn[0][0])
    edges = [(jumps.sources, jumps.places) for jumps, _, _, _ in turn]
    edges += [(ended.columns[ORIGIN], places) for _, _, ended, places in turn]
    every.sources, every.places = map(np.concatenate, zip(*edges, strict=True))
    return every


def _ended(core: Listing, dead_ends: DeadEnds | None, budget: Budget) -> Floats:
    return np.zeros(core.size) if dead_ends is None else dead_ends.among(core.counts, budget).astype(float)


def _turn(core: Listing, whole: bool, budget: Budget) -> Turn:
    problem, turn = core.problem, []
    for phase, length, entering in turn_of(problem):
        ended = across(problem, core.counts, phase, entering, budget, whole)
        turn.append((Jumps(core, phase, 0.0, budget), length, ended, core.places(counts_of(problem, ended))))
    return turn


def _through_turns(turn: Turn, turns: int, arrival: Floats, since: Fraction, budget: Budget) -> Floats:
    for jumps, length, ended, places in (part for _ in range(turns) for part in reversed(turn)):
        after = np.bincount(ended.columns[ORIGIN], _with_exits(arrival)[places] * ended.weights, len(arrival))
        arrival = np.clip(after - 2 * ended.error - (len(ended) + 4) * UNIT, 0, 1)
        for part in reversed(range(parts := PARTS if jumps.laws else 1)):
            elapsed = length * part / parts, length * (part + 1) / parts
            arrival = _backward(jumps, arrival, length / parts, ((since, None), elapsed), budget)
    return arrival


def _with_exits(arrival: Floats) -> Floats:
    worth = np.append(arrival, np.zeros(3))
    worth[TARGET] = worth[DEAD] = 1.0  # only a --before condition makes a place dead
    return worth


def _backward(jumps: Jumps, arrival: Floats, length: Fraction, clocks: Clocks, budget: Budget) -> Floats:
    """A lower bound on the chance of arriving, so much earlier. Each rate takes its worst value at each step."""
    spans = [
        span_of(law.formula, clocks, {name: (count, count) for name, count in law.counts.items()}) for law in jumps.laws
    ]
    if jumps.unusable.any() or any(states.size for _, states in jumps.faults) or not 1e-50 < length < 1e50:
        raise ProofError("in the core lies a state with an unusable rate")
    size, sources, doubt = len(arrival), jumps.sources, 2 * jumps.error + 16 * UNIT
    least = np.array([*(round_down(min(low, Fraction(10**50))) for low, _ in spans), 1.0])[jumps.law] * (1 - doubt)
    most = np.array([*(math.inf if high > 1e50 else round_up(Fraction(high)) for _, high in spans), 1.0])[jumps.law] * (
        1 + doubt
    )
    least, most = (jumps.weights * float(length) * ends for ends in (least, most))
    clock = max(1.0, 1.01 * float(np.bincount(sources, np.where(most < math.inf, most, least), size).max(initial=0.0)))
    if not clock < MAX_STEPS:
        raise PrecisionError("the rates are too fast for this stretch of time")
    least, most, steps = least / clock, most / clock, int(clock + 6 * math.sqrt(clock)) + 10
    (weights, error), earlier = chances(Fraction(clock), steps), np.zeros(size)
    for weight in weights.tolist():
        budget.checkpoint()
        earlier += weight * arrival
        rises = _with_exits(arrival)[jumps.places] - arrival[sources]
        arrival = arrival + np.bincount(sources, np.where(rises < 0, most, least) * rises, size)
        if not (arrival >= 0).all():
            raise PrecisionError("a rate that leads away from the target has no bound")
    rounding = (int(np.bincount(sources).max(initial=0)) + 8) * 4 * UNIT
    return np.clip(earlier - 2 * error - steps * rounding, 0, 1)
