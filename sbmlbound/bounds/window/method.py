"""A projection that moves with the mass. It only steers: the kernel follows the mass and proves the bounds."""

import contextlib
import math
import time
from typing import Any, cast

from sbmlbound.bounds.advice import USEFUL_WIDTH
from sbmlbound.bounds.flaws import attend_to_any
from sbmlbound.bounds.search import Goal, Progression, Search
from sbmlbound.bounds.window.aim import DELAY_SHARE, LEAST_LOSS, LEFTOVER_SHARE, LOSS_SHARE, Aim, aim_of, delay_for
from sbmlbound.bounds.window.forecast import LOOSE, TICK_SECONDS, foresee
from sbmlbound.bounds.window.pacemaker import Pacemaker
from sbmlbound.bounds.window.prospect import prospect_of, too_many_firings
from sbmlbound.bounds.window.steering import HOPELESS_LOSS, Steering
from sbmlbound.bounds.window.stiffness import CYCLE_TICKS, Cycles, Stiffness, find_stiffness
from sbmlbound.kernel.certificate.encoding import fraction_to_json
from sbmlbound.kernel.certificate.fsp.floats.rounding import PrecisionError, as_float
from sbmlbound.kernel.certificate.fsp.window.check import Progress
from sbmlbound.kernel.certificate.fsp.window.frame import fits_window
from sbmlbound.kernel.certificate.ledger import Origin
from sbmlbound.kernel.errors import ConditionError, ModelError
from sbmlbound.kernel.model.rewards import WHOLE
from sbmlbound.simulation.pilot.clouds import Swarm

MOST_FIRINGS, MOST_SPECIES = 300_000, 40
REPORT_SECONDS = 2.0
# An escape has no price in a mean with no horizon. There the window only tells how many states matter.
UNPRICED = Aim(10.0, math.inf)
# A first run on a stiff chain is fit for a probability of this size, and tells the true one.
FIRST_RARITY = 1e-4


def refine(search: Search, goal: Goal) -> Progression:
    network = search.problem.network
    if (
        not goal.passage
        or not network.reactions
        or len(network.species) > MOST_SPECIES
        or not fits_window(search.problem)
    ):
        return
    if "window" in search.memory:
        for proof, origin in cast(dict[bool, tuple[dict[str, Any], Origin]], search.memory["window"]).values():
            _submit(search, goal, proof, origin)
        if search.reached(goal):
            return
    horizon = max(math.inf if horizon is None else as_float(horizon) for horizon in goal.horizons)
    most_firings = int(min(MOST_FIRINGS, max(1000, search.budget.seconds_left() / TICK_SECONDS)))
    try:
        swarm = Swarm(search.problem, horizon, most_firings, search.budget)
    except (ModelError, ConditionError):
        return  # listing states weighs a fault of the model
    if swarm.abandoned.mean() > 0.25:
        search.prospect = too_many_firings(search, swarm, horizon)
    elif swarm.ends.any():
        with contextlib.suppress(PrecisionError):
            yield from _runs(search, goal, swarm)


def _runs(search: Search, goal: Goal, swarm: Swarm) -> Progression:
    """A run that misses its aim is followed by a more cautious one."""
    width, priced = min(goal.rtol, 0.5), None not in goal.horizons or goal.passage == ("probability",)
    stiffness = None if None in goal.horizons else find_stiffness(search.problem, swarm)
    # A listing cannot follow a stiff chain far, so its rare events are not left to that.
    rarest = 0.0 if stiffness is None else FIRST_RARITY
    while width > goal.rtol / 100:
        before, left, cramped = search.width(goal), search.budget.seconds_left(), False
        for instant in (False, True) if stiffness and "probability" in goal.measures else (False,):
            aim = aim_of(search, goal, swarm, rarest) if priced else UNPRICED
            if aim is None or (steering := _prepare(search, goal, swarm, aim, width, stiffness, instant)) is None:
                return
            search.prospect, outlook = prospect_of(search, steering, swarm), steering.outlook
            if not priced or outlook.loss > HOPELESS_LOSS or outlook.seconds > 2 * search.budget.seconds_left():
                return
            if outlook.is_cramped and outlook.loss * aim.price > min(before, USEFUL_WIDTH):
                return
            yield from _run(search, goal, steering)
            search.prospect, search.promise = prospect_of(search, steering, swarm), math.inf
            cramped |= steering.outlook.is_cramped or steering.ample is not None
            rarest = min(rarest, 2 * LEAST_LOSS / goal.rtol)
        if search.reached(goal) or search.width(goal) > 0.9 * before:
            return
        if cramped or search.budget.seconds_left() < left / 2:
            search.short_of_time = True
            return
        width *= min(0.7, 0.8 * goal.rtol / search.width(goal))


def _prepare(
    search: Search, goal: Goal, swarm: Swarm, aim: Aim, wanted: float, stiffness: Stiffness | None, instant: bool
) -> Steering | None:
    def steering_for(width: float) -> Steering | None:
        delay, leftover = delay_for(width, aim, goal, swarm), LEFTOVER_SHARE * width / aim.price
        stiff = stiffness if stiffness and (aim.is_strict or delay < min(LOOSE, stiffness.fast_share)) else None
        lead = None if stiff is None else stiff.lead * CYCLE_TICKS[instant]
        if (forecast := foresee(search.problem, swarm, aim.horizon, delay, leftover, lead)) is None:
            return None
        if stiff is None:
            return Steering(forecast, Pacemaker(forecast, swarm, aim, delay), aim, wanted, search.budget)
        if aim.is_strict and not instant:
            # For the lower bound, a delayed path is only late. The probability may be steep in time, though.
            delay = DELAY_SHARE * width / math.log(20 * aim.price)
        cycles = Cycles(forecast, stiff, aim.horizon, delay / 3, instant)
        return Steering(forecast, cycles, aim._replace(is_strict=instant), wanted / (1 + aim.is_strict), search.budget)

    steering = steering_for(wanted)
    # Where the time allows only a wider interval, the clock may be coarser too.
    reachable = 0.0 if steering is None else min(0.25, steering.outlook.loss * aim.price / LOSS_SHARE)
    if steering is None or reachable <= 2 * wanted or (coarse := steering_for(reachable)) is None:
        return steering
    if coarse.forecast.by_time != steering.forecast.by_time:
        coarse.ample = steering.outlook
    return coarse


def _run(search: Search, goal: Goal, steering: Steering) -> Progression:
    # Once it is loaded, kernels no longer try the interpreter first.
    import numba  # noqa: F401

    rows, price = steering.forecast.rows, steering.aim.price
    proof: dict[str, Any] = {"kind": "window", "axes": rows.axes, "direction": rows.direction}
    reported, closing = time.monotonic(), 0.0
    while True:
        search.promise = steering.outlook.loss * price
        yield steering.outlook.seconds
        started, proof["stages"] = time.monotonic(), steering.add_stage()
        progress: Progress = search.ledger.examine({**proof, "measures": [], "horizons": []}).detail
        steering.learn(progress.sums, (now := time.monotonic()) - started)
        over = steering.is_over or search.budget.seconds_left() < 0.15 + 2 * closing
        if over or now - reported > max(REPORT_SECONDS, 30 * closing):
            origin = Origin("states", f"a moving window of up to {steering.largest:,} states")
            _submit(search, goal, proof, origin)
            if progress.flawed is not None:
                share = steering.given_up / (1 / price + steering.given_up)
                attend_to_any(search, progress.flawed[(progress.flawed >= 0).all(axis=1)].T, share)
            reported, closing = time.monotonic(), time.monotonic() - now
            if over or search.reached(goal):
                last_runs = cast(dict[bool, object], search.memory.setdefault("window", {}))
                last_runs[bool(proof["stages"][:, 3].any())] = proof, origin
                return


def _submit(search: Search, goal: Goal, proof: dict[str, Any], origin: Origin) -> None:
    # What the paths that arrive count for follows from the whole moment, by difference.
    measures = [*goal.measures, *(whole for arrived, whole in WHOLE.items() if arrived in goal.more)]
    search.submit({**proof, "measures": measures, "horizons": list(map(fraction_to_json, goal.horizons))}, origin)
