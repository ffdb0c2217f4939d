"""Means at times by a moving window, which takes over where a listing would be large."""

import math
from collections.abc import Generator
from dataclasses import replace
from time import monotonic
from typing import Any

import numpy as np

from sbmlbound.bounds.flaws import attend_to_any
from sbmlbound.bounds.masses.legs import Start, expectations_in, loss_for, proof_of, refuse_undefined
from sbmlbound.bounds.search import Goal, Search
from sbmlbound.bounds.window.aim import LEAST_LOSS, Aim
from sbmlbound.bounds.window.forecast import TICK_SECONDS, Forecast, foresee
from sbmlbound.bounds.window.method import MOST_FIRINGS, MOST_SPECIES
from sbmlbound.bounds.window.pacemaker import Metronome
from sbmlbound.bounds.window.steering import HOPELESS_LOSS, Steering
from sbmlbound.kernel.budget import OutOfMemoryError
from sbmlbound.kernel.certificate.fsp.floats.rounding import PrecisionError, as_float
from sbmlbound.kernel.certificate.fsp.window.frame import fits_window
from sbmlbound.kernel.certificate.ledger import Origin
from sbmlbound.kernel.certificate.masses.measure import Asked, Masses, Scales
from sbmlbound.kernel.certificate.masses.window import takes_window
from sbmlbound.kernel.certificate.moments.tail import Moments, check_moment
from sbmlbound.kernel.errors import ConditionError, ModelError
from sbmlbound.simulation.pilot.clouds import Swarm

# Each further run aims at this share of the loss that would do.
MAX_RUNS, CAUTION = 3, 0.3
# A value that pilot paths cannot tell from 0 is first taken to be this large.
FIRST_RARITY = 1e-3
# Pilot paths tell only of the last time, so a curve's other values are taken to be this share of that one.
CURVE_SHARE = 0.1
# Of the loss, the share of the paths that the clock may delay. They count three times.
DELAY_SHARE = 0.07
# A run is long from so many ticks, and has settled if the edge of its mass moves by no more deviations than this.
LONG_TICKS, SETTLED_DEVIATIONS = 4000, 2
# A stage has up to this share of the ticks before it.
STAGE_SHARE = 0.04
# The seconds that are kept for handing in the ticks so far, and those of one turn among the methods.
CLOSING_SECONDS, TURN_SECONDS = 0.3, 0.05


def applies(search: Search, goal: Goal) -> bool:
    problem = search.problem
    if search.memory.get(__name__) == goal.rtol or len(problem.network.species) > MOST_SPECIES:
        return False
    return fits_window(problem) and takes_window(problem, Asked((), expectations_in(goal), goal.horizons))


def survey(search: Search, goal: Goal, start: Start, moment: Any) -> Generator[float, None, bool]:
    """Whether that leaves nothing for a listing to do better."""
    search.memory[__name__], moments = goal.rtol, check_moment(search.problem, moment, search.budget)
    most_firings = int(min(MOST_FIRINGS, max(1000, search.budget.seconds_left() / TICK_SECONDS)))
    for runs in range(MAX_RUNS):
        times = sorted(h for h in goal.horizons if h and not search.reached(replace(goal, horizons=(h,))))
        if not times:
            break
        goal, horizon = replace(goal, horizons=tuple(times)), as_float(times[-1])
        try:
            swarm = Swarm(search.problem, horizon, most_firings, search.budget)
        except (ModelError, ConditionError):
            break  # a listing weighs a fault of the model
        if swarm.abandoned.any() or (loss := _affordable(search, goal, moments, swarm)) is None:
            break
        aim, before = Aim(1.0, horizon, is_strict=True), search.width(goal)
        loss *= CAUTION**runs
        if (forecast := foresee(search.problem, swarm, horizon, DELAY_SHARE * loss, loss)) is None:
            break
        if _is_settled(forecast):
            break
        steering = Steering(forecast, Metronome(forecast, DELAY_SHARE * loss), aim, loss, search.budget)
        if steering.outlook.loss > HOPELESS_LOSS or steering.outlook.seconds > 2 * search.budget.seconds_left():
            break
        try:
            yield from _run(search, goal, start, moment, steering)
        except (PrecisionError, OutOfMemoryError):
            break
        finally:
            search.promise = math.inf
        is_cramped = steering.outlook.is_cramped or search.budget.seconds_left() < CLOSING_SECONDS
        if is_cramped and steering.given_up < loss and not search.reached(goal):
            search.short_of_time = True
            search.obstacle(
                f"The likely counts fill over {steering.largest:,} states at a time, and the limits allowed no more. "
                "An earlier time is cheaper, and `sbmlbound estimate` needs no states."
            )
            return True
        if steering.given_up > loss or not search.width(goal) < before:
            break
    return search.reached(goal)


def _is_settled(forecast: Forecast) -> bool:
    """Whether one listing would serve most of a long run. Its ticks are cheaper than a window's."""
    early, late = forecast.clouds[len(forecast.clouds) // 4].counts, forecast.clouds[-1].counts
    moved = np.abs(late.mean(axis=0) - early.mean(axis=0)) + 3 * np.abs(late.std(axis=0) - early.std(axis=0))
    return bool(forecast.ticks.sum() > LONG_TICKS and (moved <= SETTLED_DEVIATIONS * late.std(axis=0) + 1).all())


def _affordable(search: Search, goal: Goal, moments: Moments, swarm: Swarm) -> float | None:
    """The mass that may be lost. None if that is less than a window can tell, for all that is open at the last time."""
    wanted, paths, last = expectations_in(goal), len(swarm.exits), goal.horizons[-1]
    scales = Scales(search.problem.network.ids, [each.formula for each in wanted], search.budget)
    seen = scales.weigh(Masses(np.ascontiguousarray(swarm.exits.T, dtype=np.int64), np.full(paths, 1 / paths)))
    losses, unseen = list[float](), FIRST_RARITY * (goal.atol <= LEAST_LOSS)
    for time in reversed(goal.horizons):
        for each, guess in zip(wanted, np.abs(seen.lower).tolist(), strict=True):
            known = search.interval(each, time)
            if goal.is_met(known) or (time != last and not known.size):
                continue
            likely = min(guess or unseen, max(known.upper, -known.lower)) * (time == last)
            size = max(known.size, likely * (CURVE_SHARE if goal.horizons[1:] else 1))
            if (loss := loss_for(goal.allowed(size), each, time, moments)) > LEAST_LOSS:
                losses.append(loss)
        if not losses:
            return None
    return min(losses)


def _run(search: Search, goal: Goal, start: Start, moment: Any, steering: Steering) -> Generator[float, None, None]:
    # Once it is loaded, kernels no longer try the interpreter first.
    import numba  # noqa: F401

    rows, turn_ends = steering.forecast.rows, 0.0
    last: dict[str, Any] = {"leg": "window", "axes": rows.axes, "direction": rows.direction}
    guide = search.ledger.loans.survey(proof_of(goal, start, last))
    while True:
        if monotonic() > turn_ends:
            search.promise = goal.rtol * steering.outlook.loss / steering.width
            yield steering.outlook.seconds
            turn_ends = monotonic() + TURN_SECONDS
        started, known = monotonic(), len(steering.stages)
        steering.learn(guide.advance(steering.add_stage(STAGE_SHARE)[known:]), monotonic() - started)
        if steering.is_over or search.budget.seconds_left() < CLOSING_SECONDS:
            break
    origin = Origin("states", f"a moving window of up to {steering.largest:,} states")
    search.submit(proof_of(goal, start, {**last, "stages": steering.stages}, moment), origin)
    if (flawed := guide.flawed) is not None:
        attend_to_any(search, flawed[(flawed >= 0).all(axis=1)].T, steering.given_up)
    refuse_undefined(guide.undefined)
