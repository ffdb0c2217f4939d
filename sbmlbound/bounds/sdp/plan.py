"""The first choices for one bound: caps, what lies beyond them, whether V reads time, and the first cells."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from sbmlbound.bounds.sdp.adapt import Corner, guess_seconds
from sbmlbound.bounds.sdp.frame import Frame
from sbmlbound.bounds.sdp.guards import UnsuitableError
from sbmlbound.bounds.sdp.mesh import RATE_CUTS, Grower, TooManyCellsError, Tree, replace_cells
from sbmlbound.bounds.sdp.task import Task
from sbmlbound.bounds.sdp.timing.structure import caps_for_resets, growth_rates, surviving_resets
from sbmlbound.bounds.search import Search
from sbmlbound.bounds.structure.invariant_set import find_closed_sets, find_invariant_set
from sbmlbound.bounds.structure.lyapunov import find_lyapunov
from sbmlbound.bounds.structure.uniform_bound import find_uniform_bound
from sbmlbound.kernel.certificate.sdp.courses import TICKS
from sbmlbound.kernel.certificate.sdp.growth import surcharges
from sbmlbound.kernel.certificate.sdp.stages import Stage, alone, hull, stages_of
from sbmlbound.kernel.certificate.structure.uniform_bound import check_uniform_bound
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.forms import Block
from sbmlbound.kernel.model.question import Horizon, Problem
from sbmlbound.kernel.model.rewards import Measure
from sbmlbound.kernel.structure.claims import InvariantSet, Lyapunov
from sbmlbound.kernel.structure.moves import Moves
from sbmlbound.simulation.pilot import Pilot

# A horizon counts as far off if it is this many times the longest pilot path.
FAR_HORIZON = 15.0
FIRST_ORDER = 3
DECADE = 6
# A Lyapunov function is gentle if, at the caps, it is at most this many times the mean.
GENTLE_LYAPUNOV = 30.0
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
        return (*self.frame.block, (0, self.frame.stages[-1].last))


def find_stages(search: Search, horizon: Horizon) -> list[Stage]:
    known = cast(dict[Horizon, list[Stage]], search.memory.setdefault("sdp stages", {}))
    if horizon not in known:
        try:
            known[horizon] = stages_of(search.problem.network, horizon, search.budget)
        except ProofError as error:
            raise UnsuitableError(str(error)) from None
    return known[horizon]


def _invariant_set(search: Search, whole: Problem) -> InvariantSet:
    known = cast(dict[Problem, InvariantSet], search.memory.setdefault("sdp invariants", {}))
    if whole not in known:
        invariant_set, network = find_invariant_set(whole), whole.network
        # A count that never falls stays clear of any trap below its start.
        rising = [
            tuple(-(index == other) for other in range(len(network.ids)))
            for index, species in enumerate(network.species)
            if species.initial and all(row[index] >= 0 for row in network.stoichiometry)
        ]
        known[whole] = replace(invariant_set, invariants=(*invariant_set.invariants, *rising))
    return known[whole]


def first_caps(search: Search) -> list[int]:
    """Well above what the pilot paths reached."""
    pilot, changes = search.pilot, np.array(search.problem.network.stoichiometry, dtype=float)
    burst = changes.max(axis=0, initial=0)
    # A path that runs away passes its high counts in no time.
    usual = np.quantile(pilot.counts, 0.999, axis=0, weights=pilot.dwell + 1e-300, method="inverted_cdf")
    most = np.minimum(pilot.counts.max(axis=0), 10 * usual + 10 * burst)
    typical = np.average(pilot.counts, axis=0, weights=pilot.dwell + 1e-300)
    return [
        int(cap) for cap in most + np.minimum(most - typical, 5 * np.sqrt(most * burst) + 0.2 * most) + 3 * burst + 2
    ]


def horizon_is_far(search: Search, measure: Measure, horizon: Horizon) -> bool:
    longest = search.pilot.arrivals.max()
    return measure == "mean" and horizon is not None and FAR_HORIZON * float(longest) < horizon


def make_plan(search: Search, measure: Measure, horizon: Horizon, wanted_caps: list[int], timed: bool) -> Plan:
    stages, pilot = find_stages(search, horizon if timed else None), search.pilot
    whole, problem = hull(search.problem, stages), alone(search.problem, stages[-1])
    invariant_set = _invariant_set(search, whole)
    endless = None in invariant_set.limits
    if scheduled := search.problem.network.schedule is not None:
        moves = Moves(whole, invariant_set.invariants)
        invariant_set = surviving_resets(whole, stages, invariant_set)
        wanted_caps = caps_for_resets(moves, stages, pilot, wanted_caps)
        pairs = zip(invariant_set.limits, moves.outright.values(), strict=True)
        endless = any(limit is None and high is None for limit, (_, high) in pairs)
        endless |= any(not stage.tested for stage in stages[1:])
    caps = [cap if limit is None else limit for cap, limit in zip(wanted_caps, invariant_set.limits, strict=True)]
    ends = np.minimum(pilot.ends, math.inf if horizon is None else float(horizon))
    duration = float(ends.mean()) or 1.0
    unit = {"probability": 1.0, "mean": duration, "second_moment": float(np.square(ends).mean()) or 1.0}[measure]
    lower = upper = Task(measure, horizon, unit, duration)
    lasting = stages[-1].length is None
    if measure != "probability" and lasting and endless:
        lyapunov = _gentle_lyapunov(search, problem, invariant_set, caps, measure == "second_moment", duration)
        if lyapunov is not None:
            caps, upper = list(lyapunov.caps), replace(upper, horizon=None, lyapunov=lyapunov)
        elif (
            horizon is None and (uniform_bound := find_uniform_bound(problem, invariant_set, search.budget)) is not None
        ):
            upper = replace(
                upper,
                uniform_bound=(
                    uniform_bound,
                    check_uniform_bound(problem, invariant_set, uniform_bound, search.budget),
                ),
            )
        if scheduled and (upper.lyapunov or upper.uniform_bound):
            upper = _with_surcharges(search, invariant_set, stages, caps, upper) or lower
    closed = measure == "probability" and (lasting or not scheduled)
    closed_sets = find_closed_sets(problem, invariant_set) if closed else ()
    return Plan(Frame(search.problem, invariant_set, caps, closed_sets, timed, stages), timed, lower, upper)


def _with_surcharges(
    search: Search, invariant_set: InvariantSet, stages: Sequence[Stage], caps: list[int], task: Task
) -> Task | None:
    problem, size, budget = search.problem, task.lyapunov.linear if task.lyapunov else None, search.budget
    with contextlib.suppress(ProofError):
        rates = [growth_rates(problem, invariant_set, s, size, caps, budget) for s in stages[:-1] if size is not None]
        return replace(task, growth=rates, surcharges=surcharges(problem, invariant_set, stages, size, rates, budget))
    return None


def _gentle_lyapunov(
    search: Search, problem: Problem, invariant_set: InvariantSet, caps: list[int], quadratic: bool, duration: float
) -> Lyapunov | None:
    """At its lowest caps a Lyapunov function is steep, and V must rise to meet it. Higher caps cost the SDP little."""
    best = None
    for _ in range(3):
        lyapunov = find_lyapunov(problem, invariant_set, caps, quadratic=quadratic, budget=search.budget)
        if lyapunov is None:
            break
        best, caps = lyapunov, [cap + cap // 2 + 1 for cap in lyapunov.caps]
        if (
            lyapunov.linear.at(dict(zip(search.problem.network.ids, lyapunov.caps, strict=True)))
            < GENTLE_LYAPUNOV * duration
        ):
            break
    return best


def first_mesh(search: Search, plan: Plan) -> Tree:
    """For a given order, as many cuts as are cheap. Otherwise few, since refinement will place the rest."""
    pilot, order = search.pilot, search.settings.order
    outskirts = _outskirts(pilot, plan)
    needed = outskirts + _decades(pilot, plan)
    if order is None:
        choices = [(5, needed, QUICK_SECONDS)]
        choices += [(low, cuts, FIRST_SECONDS) for cuts in (needed, outskirts) for low in (FIRST_ORDER, 2)]
        choices += [(2, [], FIRST_SECONDS)]
    else:
        pieces = ((2, 4), (1, 4), (1, 2), (1, 1))
        choices = [(order, needed + _even_cuts(pilot, plan, *counts), SINGLE_SECONDS) for counts in pieces]
    for own_order, cuts, seconds in choices:
        try:
            tree = Grower(plan.frame, search.budget, room=3000).grow(plan.block, own_order, cuts, spare=0)
        except TooManyCellsError:
            continue
        if guess_seconds(tree) * plan.frame.corners < seconds:
            return _cut_for_rates(search, plan, tree, seconds)
    return Grower(plan.frame, search.budget).grow(plan.block, order or 1, spare=0)


def _cut_for_rates(search: Search, plan: Plan, tree: Tree, seconds: float) -> Tree:
    """As many of the cuts that enclosures ask for as a round of this length allows."""
    grower = Grower(plan.frame, search.budget)
    for _ in range(RATE_CUTS if plan.frame.enclosed else 0):
        finer = replace_cells(tree, lambda cell: grower.grow(cell.block, cell.order, spare=1))
        if guess_seconds(finer) * plan.frame.corners >= seconds:
            break
        tree = finer
    return tree


def find_corner(search: Search, plan: Plan) -> Corner | None:
    """Where the pilot paths end, if that is close to a corner of the box and not exactly on one of its faces."""
    pilot = search.pilot
    exits = plan.frame.points_at(pilot.exits[pilot.arrivals < math.inf])
    corner = Corner({}, {}, {})
    for axis, ends in enumerate(plan.frame.block if len(exits) else ()):
        for end, outward in enumerate((-1, 1)):
            distances = np.maximum(0, (ends[end] - exits[:, axis]) * outward)
            reach = math.ceil(2 * math.sqrt(np.square(distances).mean()))
            if not distances.all() and 2 < reach < (ends[1] - ends[0]) / 3:
                corner.ends[axis], corner.point[axis], corner.reach[axis] = end, ends[end], reach
    return corner if len(corner.ends) > 1 else None


def _outskirts(pilot: Pilot, plan: Plan) -> list[tuple[int, int]]:
    """Cuts that part the range which the pilot paths visit from a much larger rest."""
    cuts = []
    points = plan.frame.points_at(pilot.counts)
    for axis, (first, last) in enumerate(plan.frame.block):
        low, high = points[:, axis].min(), points[:, axis].max()
        width = high - low + 8
        if last - high > width:
            cuts.append((axis, int(high + width / 3)))
        if low - first > width:
            cuts.append((axis, int(low - width / 3)))
    for stage in plan.frame.stages:
        if stage.length and pilot.finished and (share := (pilot.duration - stage.start) / stage.length) > 0:
            cuts += [(plan.frame.size, stage.first + int(TICKS * share * n)) for n in (1, 2, 4) if share * n < 0.7]
    return cuts


def _decades(pilot: Pilot, plan: Plan) -> list[tuple[int, int]]:
    """Cuts in equal ratios, where paths spend long at counts far below their highest. V is like a logarithm there."""
    cuts = []
    points = plan.frame.points_at(pilot.counts)
    for axis, (first, _) in enumerate(plan.frame.block):
        heights = points[:, axis] - first
        low = np.quantile(heights, 0.15, weights=pilot.dwell + 1e-300, method="inverted_cdf")
        height = heights.max() / DECADE
        while heights.max() > DECADE**3 * max(low, 2) / 4 and height > max(low / DECADE, 5):
            cuts.append((axis, first + int(height)))
            height /= DECADE
    return cuts


def _even_cuts(pilot: Pilot, plan: Plan, space_pieces: int, time_pieces: int) -> list[tuple[int, int]]:
    cuts = [
        (axis, low + (high - low) * piece // space_pieces)
        for axis, (low, high) in enumerate(plan.frame.block)
        for piece in range(1, space_pieces)
    ]
    # Shorter toward the end, where V turns fastest.
    ends = [1 - (1 - piece / time_pieces) ** 1.5 for piece in range(1, time_pieces)]
    for stage in plan.frame.stages:
        if stage.length and (share := min(1.0, (pilot.duration - stage.start) / stage.length)) > 0:
            cuts += [(plan.frame.size, stage.first + int(TICKS * share * end)) for end in ends]
    return cuts
