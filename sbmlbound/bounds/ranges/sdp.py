"""The SDP on one box. The cells are refined at one point of it, and then serve one function for all its values."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import cast

import numpy as np
from numpy.linalg import LinAlgError
from threadpoolctl import threadpool_limits

from sbmlbound.bounds.advice import BEYOND_FLOATS
from sbmlbound.bounds.ranges.task import Aim, Attempt, obstacle_to_sdp, outward
from sbmlbound.bounds.scheduler import run_methods
from sbmlbound.bounds.sdp.adapt import transplant
from sbmlbound.bounds.sdp.frame import Frame
from sbmlbound.bounds.sdp.guards import UnsuitableError
from sbmlbound.bounds.sdp.guesses.pilots import pilots_of
from sbmlbound.bounds.sdp.mesh import Fork, Grower, TooManyCellsError, Tree
from sbmlbound.bounds.sdp.method import Key
from sbmlbound.bounds.sdp.plan import FIRST_ORDER, Plan, first_mesh, make_plan
from sbmlbound.bounds.sdp.refinement import CAP_GROWTH, Refinement, lacking_price
from sbmlbound.bounds.sdp.regions import Layout
from sbmlbound.bounds.sdp.solver.choice import solve
from sbmlbound.bounds.sdp.task import UnsolvedError, prove
from sbmlbound.bounds.search import Goal, Search
from sbmlbound.kernel.certificate.conclusion import measure_interval
from sbmlbound.kernel.certificate.ledger import Ledger
from sbmlbound.kernel.certificate.sdp.inequalities import LOWER, UPPER
from sbmlbound.kernel.errors import OptionError, ProofError
from sbmlbound.kernel.model.ranges import Range, enclosed
from sbmlbound.kernel.model.rewards import Expectation

# Of the width that is allowed: what the cells leave at the point, and what the solver leaves.
MESH_SHARE, SOLVER_SHARE = 0.4, 0.02
# Finer cells are tried while they close this share of what is missing. Otherwise the box is to blame.
LEAST_GAIN = 0.2
MOST_CORNERS = 256


def prove_by_sdp(attempt: Attempt) -> None:
    if (reason := obstacle_to_sdp(attempt.question)) is not None:
        attempt.give_up(f"{reason[0].upper()}{reason[1:]}.")
        return
    points: dict[tuple[Fraction, ...], Search] = {}
    box, aims = attempt.question.ranges, attempt.task.aims or ()
    middle = tuple((low + high) / 2 for _, low, high in box)
    try:
        for done, aim in enumerate(aims):
            seconds = attempt.budget.seconds_left() / (len(aims) - done)
            # Where a rate is 0, the point may need no cells at all.
            for values in (tuple(aim.point.get(each.id, each.low) for each in box), middle):
                point = points.get(values) or points.setdefault(values, _point(attempt, values))
                if _pursue(attempt, aim, point, seconds):
                    break
    except (UnsuitableError, OptionError, ProofError) as error:
        reason = str(error).splitlines()[0]
        attempt.report.obstacles.append(f"In a part of --range, {reason}.")
    except TooManyCellsError:
        attempt.give_up("The SDP would need more than it can solve: too many species or ranges matter at once.")
    except (ArithmeticError, LinAlgError):
        attempt.give_up(BEYOND_FLOATS)


def _point(attempt: Attempt, values: tuple[Fraction, ...]) -> Search:
    box = tuple(Range(each.id, value, value) for each, value in zip(attempt.question.ranges, values, strict=True))
    question = attempt.question.rewritten(partial(enclosed, box=box))
    return Search(Ledger(question, attempt.budget), replace(attempt.task.settings, method="sdp", no_estimate=True))


def _pursue(attempt: Attempt, aim: Aim, point: Search, seconds: float) -> bool:
    """Whether the point had cells to offer."""
    question, settings, budget = attempt.question, attempt.task.settings, attempt.budget
    subjects = [(subject, time) for time in question.horizons for subject in question.subjects(time)]
    key, end = cast(Key, subjects[aim.position]), budget.seconds_left() - seconds
    subject, horizon = key
    measures, more = ((), (subject,)) if isinstance(subject, Expectation) else (question.measures, ())
    goal = Goal(measures, (horizon,), MESH_SHARE * settings.rtol, None, MESH_SHARE * settings.atol, more)

    def reached() -> float:
        facts = [fact for receipt in attempt.report.receipts for fact in receipt.facts]
        return min(aim.known, outward(measure_interval(facts, *key), aim.side))

    if (before := reached()) <= aim.enough:
        return True
    run_methods(point, goal, seconds=seconds / 3, only=("sdp",))
    refinement = cast(dict[Key, Refinement], point.memory.get("sdp", {})).get(key)
    if refinement is None or not refinement.rounds:
        attempt.report.obstacles += point.obstacles
        return False
    for retry, caps in enumerate(_growing_caps(refinement)):
        _solve(attempt, point, refinement, aim, caps, goal.allowed(point.interval(*key).size) / MESH_SHARE)
        now, inner = reached(), outward(point.interval(*key), aim.side)
        gained = before < math.inf and before - now > LEAST_GAIN * (before - max(inner, aim.enough))
        # What a first try gains is due to the cut that made this box.
        if now <= aim.enough or gained != bool(retry) or settings.order is not None:
            break
        if refinement.stalled or budget.seconds_left() - end < refinement.seconds * 3:
            break
        before = now
        refinement.advance(goal)
    return True


def _growing_caps(refinement: Refinement) -> Iterator[list[int]]:
    """Other values may lead to higher counts than those at the point."""
    factor = 1.0
    while True:
        yield [math.ceil(cap * factor) for cap in refinement.solved[0].caps]
        factor *= CAP_GROWTH


def _solve(attempt: Attempt, point: Search, refinement: Refinement, aim: Aim, caps: list[int], allowed: float) -> None:
    search, (frame, tree), sign = attempt.search, refinement.solved, UPPER if aim.side else LOWER
    search.pilot, search.memory["sdp pilots"] = point.pilot, pilots_of(point)
    plan = make_plan(search, refinement.measure, refinement.horizon, caps, frame.stages[-1].length is not None)
    if plan.frame.corners > MOST_CORNERS:
        raise TooManyCellsError
    task, sizes = plan.upper if aim.side else plan.lower, refinement.plan.lower
    task = replace(task, unit=sizes.unit, duration=sizes.duration)
    returns = task.lyapunov is not None or bool(task.continuations)
    layout = Layout(plan.frame, _widened(search, plan, frame, tree), plan.timed, returns, search.budget)
    if (reason := lacking_price(layout, task, sign)) is not None:
        attempt.report.obstacles.append(reason)
        return
    tolerance = min(1e-3, max(1e-10, SOLVER_SHARE * allowed / task.unit))
    try:
        with threadpool_limits(1), np.errstate(all="ignore"):
            proof, _ = prove(layout, task, sign, partial(solve, refinement.solver, budget=search.budget), tolerance)
        attempt.submit({"kind": "throughout", "proof": proof})
        attempt.report.cells = max(attempt.report.cells, len(layout.cells))
    except (UnsolvedError, ProofError):
        side = "upper" if aim.side else "lower"
        attempt.report.obstacles.append(f"The SDP found no {side} bound for a part of --range.")


def _widened(search: Search, plan: Plan, frame: Frame, tree: Tree) -> Tree:
    """The point's cells, and new ones where the box needs higher caps."""
    pairs = list(zip(frame.block, plan.frame.block, strict=True))
    if frame.axes != plan.frame.axes or any(low < first or high > last for (low, high), (first, last) in pairs):
        return first_mesh(search, plan)
    for axis, ((low, high), (first, last)) in enumerate(pairs):
        tree = Fork((axis, high), tree, None) if high < last else tree
        tree = Fork((axis, low - 1), None, tree) if first < low else tree
    return transplant(tree, plan.block, FIRST_ORDER, Grower(plan.frame, search.budget))
