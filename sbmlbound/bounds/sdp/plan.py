"""The first choices for one bound: caps, what lies beyond them, whether V reads time, and the first cells."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import cast

import numpy as np

from sbmlbound.bounds.sdp.adapt import Corner, guess_seconds
from sbmlbound.bounds.sdp.beyond.formulas import at_rest, for_ever, with_fare
from sbmlbound.bounds.sdp.frame import Frame, Structure
from sbmlbound.bounds.sdp.guards import UnsuitableError
from sbmlbound.bounds.sdp.guesses.grading import MOST_SLABS, bulk_cuts, kink_cuts, toward_the_horizon
from sbmlbound.bounds.sdp.guesses.pilots import pilots_of, relaxation_time, typical
from sbmlbound.bounds.sdp.mesh import RATE_CUTS, Grower, TooManyCellsError, Tree, replace_cells
from sbmlbound.bounds.sdp.task import Rest, Task
from sbmlbound.bounds.sdp.timing.structure import caps_for_resets, growth_rates, surviving_resets
from sbmlbound.bounds.search import Search
from sbmlbound.bounds.structure.invariant_set import find_closed_sets, find_invariant_set
from sbmlbound.bounds.structure.lyapunov import find_lyapunov
from sbmlbound.bounds.structure.uniform_bound import find_uniform_bound
from sbmlbound.kernel.certificate.sdp.chain import common
from sbmlbound.kernel.certificate.sdp.check import counts_arrivals
from sbmlbound.kernel.certificate.sdp.courses import TICKS
from sbmlbound.kernel.certificate.sdp.growth import surcharges
from sbmlbound.kernel.certificate.sdp.inequalities import LOWER, UPPER
from sbmlbound.kernel.certificate.sdp.piecewise import as_piecewise, majorant
from sbmlbound.kernel.certificate.sdp.stages import Stage, alone, hull, roaming, stages_for
from sbmlbound.kernel.certificate.structure.lyapunov import beyond_caps
from sbmlbound.kernel.certificate.structure.uniform_bound import check_uniform_bound
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.constraints import narrow
from sbmlbound.kernel.exact.forms import Block
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.question import Horizon, Problem
from sbmlbound.kernel.model.rewards import POWERS, Expectation, Passage, Subject
from sbmlbound.kernel.structure.claims import InvariantSet, Lyapunov
from sbmlbound.kernel.structure.moves import Moves
from sbmlbound.simulation.pilot import Pilot
from sbmlbound.simulation.pilot.arrays import on_arrays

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


def find_stages(search: Search, subject: Subject, horizon: Horizon) -> list[Stage]:
    known = cast(dict[object, list[Stage]], search.memory.setdefault("sdp stages", {}))
    if (key := subject if horizon is None else horizon) not in known:
        try:
            known[key] = stages_for(search.problem, subject, horizon, search.budget)
        except ProofError as error:
            raise UnsuitableError(str(error)) from None
    return known[key]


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
    pilot, changes = pilots_of(search).whole, np.array(search.problem.network.stoichiometry, dtype=float)
    burst = changes.max(axis=0, initial=0)
    # A path that runs away passes its high counts in no time.
    usual = np.quantile(pilot.counts, 0.999, axis=0, weights=pilot.dwell + 1e-300, method="inverted_cdf")
    most = np.minimum(pilot.counts.max(axis=0), 10 * usual + 10 * burst)
    typical = np.average(pilot.counts, axis=0, weights=pilot.dwell + 1e-300)
    return [
        int(cap) for cap in most + np.minimum(most - typical, 5 * np.sqrt(most * burst) + 0.2 * most) + 3 * burst + 2
    ]


def horizon_is_far(search: Search, measure: Subject, horizon: Fraction) -> bool:
    plain = measure == "mean" and search.problem.starts_plainly
    return plain and FAR_HORIZON * float(search.pilot.arrivals.max()) < horizon


def make_plan(
    search: Search,
    measure: Passage | Expectation,
    horizon: Horizon,
    wanted_caps: list[int],
    timed: bool,
    started: float = 1,
) -> Plan:
    """`started` is at most the chance that the clock starts."""
    stages, pilot = find_stages(search, measure, horizon if timed else None), pilots_of(search).whole
    whole = hull(search.problem, stages)
    problem = roaming(replace(search.problem, network=alone(search.problem, stages[-1]).network), stages)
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
    lower = upper = Task(measure, horizon, *_sizes(search, measure, horizon))
    lasting = stages[-1].length is None
    if isinstance(measure, Expectation):
        if endless and horizon is not None:
            lower, upper = (with_fare(search, upper, measure, sign, started) for sign in (LOWER, UPPER))
        elif endless and not stages[-1].prelude:
            lower, upper = (for_ever(search, problem, invariant_set, caps, upper, sign) for sign in (LOWER, UPPER))
    elif measure != "probability" and lasting and endless:
        upper = _returning(search, problem, invariant_set, caps, upper)
        caps = list(upper.lyapunov.caps) if upper.lyapunov else caps
        if scheduled and (upper.lyapunov or upper.uniform_bound):
            upper = _with_surcharges(search, invariant_set, stages, caps, upper) or lower
    structure = _structure(search, measure, invariant_set, stages)
    if stages[0].prelude == "resting":
        resting, pilot = alone(search.problem, stages[0]), pilots_of(search).resting or pilot
        rest = Rest(typical(pilot.exits), relaxation_time(resting.network, pilot))
        lower, upper = replace(lower, rest=rest), replace(upper, rest=rest)
        own = common(invariant_set, structure.at_rest or invariant_set)
        caps = [max(cap, limit or 0) for cap, limit in zip(caps, own.limits, strict=True)]
        if None in own.limits:
            lower, upper = (
                at_rest(search, resting, own, caps, lower, LOWER),
                at_rest(search, resting, own, caps, upper, UPPER),
            )
    needed = (each.caps for task in (lower, upper) for each in task.continuations)
    caps = [max(counts) for counts in zip(caps, *needed, strict=True)]
    return Plan(Frame(search.problem, measure, structure, caps, timed, stages), timed, lower, upper)


def _sizes(search: Search, measure: Passage | Expectation, horizon: Horizon) -> tuple[float, float]:
    """About the size of V where paths go, and the mean time until they stop."""
    pilot = pilots_of(search).whole
    ends = np.minimum(pilot.ends, math.inf if horizon is None else float(horizon))
    if counts_arrivals(measure) and horizon is None and np.isfinite(pilot.arrivals).any():
        ends = ends[np.isfinite(pilot.arrivals)]
    duration = float(ends.mean()) or 1.0
    if not isinstance(measure, Expectation):
        return float((ends ** POWERS[measure]).mean()) or 1.0, duration
    ids, accumulated = search.problem.network.ids, measure.kind == "accumulated"
    states = pilot.counts if accumulated else pilot.exits
    size = float(np.abs(on_arrays(measure.formula, ids)(states.T)).max())
    size = size or float(majorant(as_piecewise(measure.formula)).at(dict.fromkeys(ids, 1))) or 1.0
    return size * (duration if accumulated else 1), duration


def _structure(search: Search, measure: Subject, invariant_set: InvariantSet, stages: Sequence[Stage]) -> Structure:
    structure, problem = Structure(invariant_set), search.problem
    if counts_arrivals(measure) and (stages[-1].length is None or problem.network.schedule is None):
        structure = replace(structure, closed_sets=find_closed_sets(alone(problem, stages[-1]), invariant_set))
    for stage in stages:
        if stage.prelude == "waiting":
            structure = replace(structure, never_starts=find_closed_sets(alone(problem, stage), invariant_set))
        elif stage.prelude == "resting" and problem.resting is not None:
            structure = replace(structure, at_rest=_invariant_set(search, alone(problem, stage)))
    return structure


def _returning(search: Search, problem: Problem, invariant_set: InvariantSet, caps: list[int], task: Task) -> Task:
    """With a bound on the time that a path takes beyond the caps."""
    quadratic = task.measure in ("second_moment", "arrived_second_moment")
    moves = Moves(problem, invariant_set.invariants)
    if search.problem.resting and not any(
        narrow(moves.live, region) for _, region in beyond_caps(moves, invariant_set, caps)
    ):
        # Only a start at rest passes the caps, and it has arrived there. Any function serves, so a flat one is taken.
        flat = Polynomial.linear(dict.fromkeys(moves.ids, Fraction(task.duration / (sum(caps) + 1))))
        return replace(task, horizon=None, lyapunov=Lyapunov(tuple(caps), flat, Polynomial()))
    if lyapunov := _gentle_lyapunov(search, problem, invariant_set, caps, quadratic, task.duration):
        return replace(task, horizon=None, lyapunov=lyapunov)
    own = Problem(problem.network, search.problem.target, search.problem.before)
    if task.horizon is None and (found := find_uniform_bound(own, invariant_set, search.budget)) is not None:
        return replace(task, uniform_bound=(found, check_uniform_bound(own, invariant_set, found, search.budget)))
    return task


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
    pilot, order = pilots_of(search).whole, search.settings.order
    outskirts = kink_cuts(plan.frame) + _outskirts(pilot, plan)
    needed = outskirts + _decades(pilot, plan) + bulk_cuts(plan.frame, pilots_of(search))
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
            return _graded(search, plan, _cut_for_rates(search, plan, tree, seconds))
    return Grower(plan.frame, search.budget).grow(plan.block, order or 1, spare=0)


def _graded(search: Search, plan: Plan, tree: Tree) -> Tree:
    """With as many slabs before the horizon as a first round allows."""
    for slabs in range(MOST_SLABS, 0, -1):
        finer = toward_the_horizon(plan.frame, pilots_of(search).whole, tree, Grower(plan.frame, search.budget), slabs)
        if finer is tree or guess_seconds(finer) * plan.frame.corners < FIRST_SECONDS:
            return finer
    return tree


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
    pilot = pilots_of(search).whole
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
