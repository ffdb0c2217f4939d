"""A projection that moves with the mass. It only steers: the kernel follows the mass and proves the bounds."""

import contextlib
import math
import time
from collections.abc import Generator
from typing import Any, cast

from sbmlbound.bounds.flaws import attend_to_any
from sbmlbound.bounds.search import Goal, Progression, Search
from sbmlbound.bounds.window.aim import LEFTOVER_SHARE, LOSS_SHARE, Aim, aim_of, excess_for
from sbmlbound.bounds.window.forecast import TICK_SECONDS, Forecast, foresee
from sbmlbound.bounds.window.prospect import prospect_of, too_many_firings
from sbmlbound.bounds.window.steering import CLOCK_RANGE, Steering
from sbmlbound.kernel.certificate.encoding import fraction_to_json
from sbmlbound.kernel.certificate.fsp.chain.projection import fits
from sbmlbound.kernel.certificate.fsp.floats.rounding import PrecisionError, as_float
from sbmlbound.kernel.certificate.fsp.window.check import Progress
from sbmlbound.kernel.certificate.fsp.window.clock import MAX_STEPS
from sbmlbound.kernel.certificate.ledger import Origin
from sbmlbound.kernel.errors import ConditionError, ModelError
from sbmlbound.simulation.pilot.clouds import Swarm

# A run that will lose more proves next to nothing.
HOPELESS_LOSS = 0.6
MOST_FIRINGS, MOST_SPECIES = 300_000, 40
REPORT_SECONDS = 2.0


def refine(search: Search, goal: Goal) -> Progression:
    network = search.problem.network
    if not network.reactions or len(network.species) > MOST_SPECIES or not fits(search.problem):
        return
    if "window" in search.memory:
        _submit(search, goal, *cast(tuple[dict[str, Any], Origin], search.memory["window"]))
        if search.reached(goal):
            return
    horizon = max(math.inf if horizon is None else as_float(horizon) for horizon in goal.horizons)
    most_firings = int(min(MOST_FIRINGS, max(1000, search.budget.seconds_left() / TICK_SECONDS)))
    try:
        swarm = Swarm(search.problem, horizon, most_firings, search.budget)
    except (ModelError, ConditionError):
        return  # listing states weighs a fault of the model
    if swarm.abandoned.mean() > 0.25:
        search.prospect = too_many_firings(search, swarm)
    elif swarm.ends.any():
        with contextlib.suppress(PrecisionError):
            yield from _runs(search, goal, swarm)


def _runs(search: Search, goal: Goal, swarm: Swarm) -> Progression:
    caution = 1.0
    # An escape has no price in a mean with no horizon, so there the window only tells how many states matter.
    priced = None not in goal.horizons or goal.measures == ("probability",)
    while caution > 0.01 and (aim := aim_of(search, goal, swarm) if priced else Aim(10.0, math.inf)):
        width = wanted = min(goal.rtol, 0.5) * caution
        for _ in range(2):
            excess = excess_for(width, aim, goal, swarm)
            if not (
                forecast := foresee(search.problem, swarm, aim.horizon, excess, LEFTOVER_SHARE * width / aim.price)
            ):
                return
            steering = _steering(search, forecast, swarm, aim, wanted, excess)
            # Where the time allows only a wider interval, the clock may be coarser too.
            if (reachable := min(0.5, steering.loss * aim.price / LOSS_SHARE)) < 2 * width:
                break
            width = reachable
        search.prospect = prospect_of(search, steering, aim, swarm)
        if not priced or steering.loss > HOPELESS_LOSS or steering.seconds > 2 * search.budget.seconds_left():
            return
        before = search.width(goal)
        if steering.is_cramped and steering.loss * aim.price > before:
            return
        yield from _run(search, goal, aim, steering)
        search.prospect, search.promise = prospect_of(search, steering, aim, swarm), math.inf
        search.short_of_time |= steering.is_cramped
        if steering.is_cramped or search.width(goal) > 0.9 * before or search.reached(goal):
            return
        caution *= min(0.7, 0.8 * goal.rtol / search.width(goal))


def _steering(search: Search, forecast: Forecast, swarm: Swarm, aim: Aim, width: float, excess: float) -> Steering:
    mean_rate = float(swarm.firings.sum() / swarm.ends.sum())
    if aim.horizon < math.inf:
        mean_rate = min(max(mean_rate, 10 / aim.horizon), 0.5 * MAX_STEPS / aim.horizon / CLOCK_RANGE)
    return Steering(forecast, LOSS_SHARE * width / aim.price, excess, mean_rate, search.budget)


def _run(search: Search, goal: Goal, aim: Aim, steering: Steering) -> Generator[float, None, None]:
    rows, budget = steering.forecast.rows, search.budget
    proof: dict[str, Any] = {"kind": "window", "axes": rows.axes, "direction": rows.direction}
    reported, closing = time.monotonic(), 0.0
    while True:
        search.promise = steering.loss * aim.price
        yield steering.seconds
        proof["stages"] = steering.add_stage()
        progress: Progress = search.ledger.examine({**proof, "measures": [], "horizons": []}).detail
        steering.learn(progress.sums)
        over = not progress.rows or _is_over(steering, aim) or budget.seconds_left() < 0.3 + 2 * closing
        if over or time.monotonic() - reported > max(REPORT_SECONDS, 20 * closing):
            started = time.monotonic()
            origin = Origin("states", f"a moving window of up to {steering.largest:,} states")
            _submit(search, goal, proof, origin)
            if progress.flawed is not None:
                share = steering.given_up / (1 / aim.price + steering.given_up)
                attend_to_any(search, progress.flawed[(progress.flawed >= 0).all(axis=1)].T, share)
            reported, closing = time.monotonic(), time.monotonic() - started
            if over or search.reached(goal):
                search.memory["window"] = proof, origin
                return


def _is_over(steering: Steering, aim: Aim) -> bool:
    if steering.live < max(steering.allowed * LEFTOVER_SHARE / LOSS_SHARE, 0.05 * steering.lost):
        return True
    if steering.lost > HOPELESS_LOSS or (steering.loss > 2 * HOPELESS_LOSS and steering.lost > 0.05):
        return True
    # The time at a tick varies, and less of it has truly passed than the clock says.
    spread = 5 * math.sqrt(float((steering.stages[:, 0] / steering.stages[:, 1] ** 2).sum()))
    return min(steering.clock_time - spread, steering.true_time) > aim.horizon


def _submit(search: Search, goal: Goal, proof: dict[str, Any], origin: Origin) -> None:
    search.submit(
        {**proof, "measures": list(goal.measures), "horizons": list(map(fraction_to_json, goal.horizons))}, origin
    )
