"""The first choices for one bound: caps, what lies beyond them, whether V reads time, and the first cells."""

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from sbmlbound.bounds.drift import find_drift
from sbmlbound.bounds.envelope import find_dead_ends, find_envelope
from sbmlbound.bounds.sdp.adapt import Corner, guess_seconds
from sbmlbound.bounds.sdp.frame import Frame
from sbmlbound.bounds.sdp.mesh import TICKS, Grower, TooManyCellsError, Tree
from sbmlbound.bounds.sdp.task import Task
from sbmlbound.bounds.search import Search
from sbmlbound.bounds.trial import Trial, trial_paths
from sbmlbound.bounds.wait import find_wait
from sbmlbound.certificate.facts import Measure
from sbmlbound.certificate.wait import check_wait
from sbmlbound.network.envelope import Drift, Envelope
from sbmlbound.network.forms import Block
from sbmlbound.network.question import Horizon

# A horizon counts as far off if it is this many times the longest trial path.
FAR_HORIZON = 15.0
FIRST_ORDER = 3
DECADE = 6
# A drift function is gentle if, at the caps, it is at most this many times the mean.
GENTLE_DRIFT = 30.0
# The first round may take this long at that order, and has a higher order if that is quicker than the second figure.
FIRST_SECONDS, QUICK_SECONDS = 2.0, 0.25
# The cuts of one relaxation at a given order may make it this slow.
SINGLE_SECONDS = 1.0


@dataclass(frozen=True)
class Plan:
    frame: Frame
    timed: bool
    lower: Task
    upper: Task

    @property
    def block(self) -> Block:
        return (*self.frame.block, (0, TICKS - 1 if self.timed else 0))


def _envelope(search: Search) -> Envelope:
    if "sdp envelope" not in search.memory:
        envelope, network = find_envelope(search.problem), search.problem.network
        # A count that never falls stays clear of any trap below its start.
        rising = [
            tuple(-(index == other) for other in range(len(network.ids)))
            for index, species in enumerate(network.species)
            if species.initial and all(row[index] >= 0 for row in network.stoichiometry)
        ]
        search.memory["sdp envelope"] = replace(envelope, invariants=(*envelope.invariants, *rising))
    return cast(Envelope, search.memory["sdp envelope"])


def first_caps(search: Search) -> list[int]:
    """Well above what the trial paths reached."""
    trial, changes = trial_paths(search), np.array(search.problem.network.stoichiometry, dtype=float)
    burst = changes.max(axis=0, initial=0)
    # A path that runs away passes its high counts in no time.
    usual = np.quantile(trial.counts, 0.999, axis=0, weights=trial.dwell + 1e-300, method="inverted_cdf")
    most = np.minimum(trial.counts.max(axis=0), 10 * usual + 10 * burst)
    typical = np.average(trial.counts, axis=0, weights=trial.dwell + 1e-300)
    return [
        int(cap) for cap in most + np.minimum(most - typical, 5 * np.sqrt(most * burst) + 0.2 * most) + 3 * burst + 2
    ]


def horizon_is_far(search: Search, measure: Measure, horizon: Horizon) -> bool:
    longest = trial_paths(search).arrivals.max()
    return measure == "mean" and horizon is not None and FAR_HORIZON * float(longest) < horizon


def make_plan(search: Search, measure: Measure, horizon: Horizon, wanted_caps: list[int], timed: bool) -> Plan:
    problem, envelope, trial = search.problem, _envelope(search), trial_paths(search)
    caps = [cap if limit is None else limit for cap, limit in zip(wanted_caps, envelope.limits, strict=True)]
    ends = np.minimum(trial.ends, math.inf if horizon is None else float(horizon))
    duration = float(ends.mean()) or 1.0
    unit = {"probability": 1.0, "mean": duration, "second_moment": float(np.square(ends).mean()) or 1.0}[measure]
    lower = upper = Task(measure, horizon, unit, duration)
    if measure != "probability" and not timed and None in envelope.limits:
        drift = _gentle_drift(search, caps, measure == "second_moment", duration)
        if drift is not None:
            caps, upper = list(drift.caps), replace(upper, horizon=None, drift=drift)
        elif horizon is None and (wait := find_wait(problem, envelope, search.budget)) is not None:
            upper = replace(upper, wait=(wait, check_wait(problem, envelope, wait, search.budget)))
    dead_ends = find_dead_ends(problem, envelope) if measure == "probability" else ()
    return Plan(Frame(problem, envelope, caps, dead_ends), timed, lower, upper)


def _gentle_drift(search: Search, caps: list[int], quadratic: bool, duration: float) -> Drift | None:
    """At its lowest caps a drift function is steep, and V must rise to meet it. Higher caps cost the SDP little."""
    best = None
    for _ in range(3):
        drift = find_drift(search.problem, _envelope(search), caps, quadratic=quadratic, budget=search.budget)
        if drift is None:
            break
        best, caps = drift, [cap + cap // 2 + 1 for cap in drift.caps]
        if drift.linear.at(dict(zip(search.problem.network.ids, drift.caps, strict=True))) < GENTLE_DRIFT * duration:
            break
    return best


def first_mesh(search: Search, plan: Plan) -> Tree:
    """For a given order, as many cuts as are cheap. Otherwise few, since refinement will place the rest."""
    trial, order = trial_paths(search), search.settings.order
    outskirts = _outskirts(trial, plan)
    needed = outskirts + _decades(trial, plan)
    if order is None:
        choices = [(5, needed, QUICK_SECONDS)]
        choices += [(low, cuts, FIRST_SECONDS) for cuts in (needed, outskirts) for low in (FIRST_ORDER, 2)]
        choices += [(2, [], FIRST_SECONDS)]
    else:
        pieces = ((2, 4), (1, 4), (1, 2), (1, 1))
        choices = [(order, needed + _even_cuts(trial, plan, *counts), SINGLE_SECONDS) for counts in pieces]
    for own_order, cuts, seconds in choices:
        try:
            tree = Grower(plan.frame, search.budget, room=3000).grow(plan.block, own_order, cuts)
        except TooManyCellsError:
            continue
        if guess_seconds(tree) < seconds:
            return tree
    return Grower(plan.frame, search.budget).grow(plan.block, order or 1)


def find_corner(search: Search, plan: Plan) -> Corner | None:
    """Where the trial paths end, if that is close to a corner of the box and not exactly on one of its faces."""
    trial = trial_paths(search)
    exits = plan.frame.points_at(trial.exits[trial.arrivals < math.inf])
    corner = Corner({}, {}, {})
    for axis, ends in enumerate(plan.frame.block if len(exits) else ()):
        for end, outward in enumerate((-1, 1)):
            distances = np.maximum(0, (ends[end] - exits[:, axis]) * outward)
            reach = math.ceil(2 * math.sqrt(np.square(distances).mean()))
            if not distances.all() and 2 < reach < (ends[1] - ends[0]) / 3:
                corner.ends[axis], corner.point[axis], corner.reach[axis] = end, ends[end], reach
    return corner if len(corner.ends) > 1 else None


def _outskirts(trial: Trial, plan: Plan) -> list[tuple[int, int]]:
    """Cuts that part the range which the trial paths visit from a much larger rest."""
    cuts = []
    points = plan.frame.points_at(trial.counts)
    for axis, (first, last) in enumerate(plan.frame.block):
        low, high = points[:, axis].min(), points[:, axis].max()
        width = high - low + 8
        if last - high > width:
            cuts.append((axis, int(high + width / 3)))
        if low - first > width:
            cuts.append((axis, int(low - width / 3)))
    if plan.timed and plan.lower.horizon is not None and trial.finished:
        share = trial.duration / float(plan.lower.horizon)
        cuts += [(plan.frame.size, int(TICKS * share * times)) for times in (1, 2, 4) if share * times < 0.7]
    return cuts


def _decades(trial: Trial, plan: Plan) -> list[tuple[int, int]]:
    """Cuts in equal ratios, where paths spend long at counts far below their highest. V is like a logarithm there."""
    cuts = []
    points = plan.frame.points_at(trial.counts)
    for axis, (first, _) in enumerate(plan.frame.block):
        heights = points[:, axis] - first
        low = np.quantile(heights, 0.15, weights=trial.dwell + 1e-300, method="inverted_cdf")
        height = heights.max() / DECADE
        while heights.max() > DECADE**3 * max(low, 2) / 4 and height > max(low / DECADE, 5):
            cuts.append((axis, first + int(height)))
            height /= DECADE
    return cuts


def _even_cuts(trial: Trial, plan: Plan, space_pieces: int, time_pieces: int) -> list[tuple[int, int]]:
    cuts = [
        (axis, low + (high - low) * piece // space_pieces)
        for axis, (low, high) in enumerate(plan.frame.block)
        for piece in range(1, space_pieces)
    ]
    if plan.timed and plan.lower.horizon is not None:
        share = min(1.0, trial.duration / float(plan.lower.horizon))
        # Shorter toward the end, where V turns fastest.
        ends = [1 - (1 - piece / time_pieces) ** 1.5 for piece in range(1, time_pieces)]
        cuts += [(plan.frame.size, int(TICKS * share * end)) for end in ends]
    return cuts
