"""The rounds of solving and refining that narrow one measure at one horizon."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from sbmlbound.bounds.sdp import adapt
from sbmlbound.bounds.sdp.mesh import Grower, Tree
from sbmlbound.bounds.sdp.plan import FIRST_ORDER, Plan, find_corner, first_caps, first_mesh, horizon_is_far, make_plan
from sbmlbound.bounds.sdp.regions import Layout
from sbmlbound.bounds.sdp.solver.choice import BUILTIN, first_solver, general_solver, solve
from sbmlbound.bounds.sdp.task import Footprint, Task, UnsolvedError, prove
from sbmlbound.bounds.search import Goal, Search
from sbmlbound.kernel.budget import CLOCK_STEP_SECONDS, Budget
from sbmlbound.kernel.certificate.conclusion import Interval, measure_interval
from sbmlbound.kernel.certificate.facts import Proof
from sbmlbound.kernel.certificate.ledger import Examiner, Origin, Receipt
from sbmlbound.kernel.certificate.sdp.inequalities import LOWER, UPPER
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.question import Horizon
from sbmlbound.kernel.model.rewards import POWERS, Expectation, Passage
from sbmlbound.runtime.workers import as_completed

# So many rounds in a row may narrow the interval by less than a tenth.
IDLE_ROUNDS = 5
CAP_GROWTH = 1.5
SINGLE_TOLERANCE = 1e-7
FALLBACK_SECONDS = 1.0
# In the unit of a formula, a finer width is lost to rounding.
FINEST_WIDTH = 1e-10


@dataclass(frozen=True)
class _Side:
    receipt: Receipt | None
    footprints: list[Footprint]
    trouble: str = ""


def _side(
    layout: Layout, solver: str, tolerance: float, examine: Examiner, budget: Budget, task: Task, sign: int
) -> _Side:
    """Runs in a worker."""
    try:
        with np.errstate(all="ignore"):
            proof, solved = prove(layout, task, sign, partial(solve, solver, budget=budget), tolerance)
            footprints = [part.footprint() for part in solved]
        return _Side(examine(proof), footprints)
    except UnsolvedError:
        return _Side(None, [], f"the solver '{solver}' gave no solution")
    except ProofError as error:
        return _Side(None, [], f"the check rejected what the solver '{solver}' gave ({error})")


def lacking_price(layout: Layout, task: Task, sign: int) -> str | None:
    """Why an escape has no value for this side."""
    reason = task.blind if layout.escapes else None
    endless = task.horizon is None and not isinstance(task.measure, Expectation) and POWERS[task.measure]
    if endless and sign == UPPER and layout.escapes and not (task.lyapunov or task.uniform_bound):
        reason = (
            f"No upper bound was proved, since nothing shows that {', '.join(layout.frame.capped)} comes back "
            "from very high counts. With --horizon, the answer is always finite."
        )
    if task.rest is not None and layout.escapes_at_rest:
        reason = task.rest.blind or reason
    return reason


class Refinement:
    def __init__(self, search: Search, measure: Passage | Expectation, horizon: Horizon, started: float = 1.0) -> None:
        """`started` is at most the chance that the clock starts."""
        self.search, self.measure, self.horizon, self._started = search, measure, horizon, started
        self._own: dict[Horizon, float] = {}  # for a formula, the least width of any round at each time
        self.solver = first_solver(search)
        self.stalled, self.rounds = False, 0
        self._idle, self._width = 0, math.inf
        self._slow = 0  # how many of the last rounds gained little
        timed = horizon is not None and not horizon_is_far(search, measure, horizon)
        timed |= search.problem.network.schedule is not None
        self.plan = self._plan(first_caps(search), timed)
        self.tree: Tree = first_mesh(search, self.plan)
        self.solved, self._pace = (self.plan.frame, self.tree), float(self.plan.frame.corners)

    def _plan(self, caps: list[int], timed: bool) -> Plan:
        return make_plan(self.search, self.measure, self.horizon, caps, timed, self._started)

    def learn_from(self, other: "Refinement") -> None:
        """Take over the finer mesh of a nearby horizon. Time is cut in shares of the horizon, so it fits."""
        if other.rounds > self.rounds and self.plan.timed and other.plan.timed:
            frame, tree = other.solved
            if (retimed := frame.retimed(self.plan.frame.stages)) is not None:
                self.plan, self.tree, self.rounds = replace(self.plan, frame=retimed), tree, other.rounds - 1

    @property
    def seconds(self) -> float:
        """A guess for the next round."""
        return adapt.guess_seconds(self.tree) * self._pace

    def advance(self, goal: Goal, times: Sequence[Fraction] = (), clock: Sequence[Proof] = ()) -> None:
        """One function serves these `times` of a curve. `clock` proves the chance that a late clock starts."""
        search, plan, started, rtol = self.search, self.plan, time.monotonic(), goal.rtol
        own = {LOWER: plan.lower, UPPER: plan.upper}
        returns = plan.upper.lyapunov is not None or any(task.continuations for task in own.values())
        layout = Layout(plan.frame, self.tree, plan.timed, returns, search.budget)
        signs = [sign for sign, task in own.items() if self._has_prices(layout, task, sign)]
        if not signs:
            self.stalled = True
            return
        if isinstance(self.measure, Expectation):
            weights, tolerance = self._aim(goal, times or [self.horizon])
        else:
            weights, tolerance = {}, self._tolerance(goal)
        sides: dict[int, _Side] = {}
        side_of = partial(_side, layout, self.solver, tolerance, search.ledger.examine, search.budget)
        curve = {time: weights[time] for time in times}
        tasks = [partial(side_of, replace(own[sign], times=curve, started=clock), sign) for sign in signs]
        with threadpool_limits(1):
            for index, side in as_completed(tasks, search.budget, search.budget.cores):
                sides[signs[index]] = side
                if side.receipt is not None:
                    search.record(side.receipt, self._origin(layout))
        self._pace = (time.monotonic() - started or CLOCK_STEP_SECONDS) / adapt.guess_seconds(self.tree)
        self.solved, self.rounds = (plan.frame, self.tree), self.rounds + 1
        self._judge(layout, sides, rtol)

    def _has_prices(self, layout: Layout, task: Task, sign: int) -> bool:
        """Whether each escape has a value for this side. If not, the user is told."""
        if (reason := lacking_price(layout, task, sign)) is not None:
            self.search.obstacle(reason)
        return reason is None

    def _tolerance(self, goal: Goal) -> float:
        """In the program's unit: far below the width that this round may reach."""
        known, unit = self.search.interval(self.measure, self.horizon), self.plan.lower.unit
        whole = self.measure in ("mean", "second_moment")
        size = self._started * (1.0 if whole else min(1.0, (known.lower or known.upper / 10) / unit))
        if self.search.settings.order is not None:
            return SINGLE_TOLERANCE * size
        return max(size * max(min(goal.rtol, 0.1) / 30, min(1.0, self._width) / 1000), min(goal.atol / unit, 0.1) / 30)

    def _aim(self, goal: Goal, times: Sequence[Horizon]) -> tuple[dict[Horizon, float], float]:
        """For a formula: the weight of each time, which is more the less width it may have, and the tolerance."""
        unit = self.plan.lower.unit

        def allowed(known: Interval) -> float:
            size = known.size or min(unit, max(known.upper, -known.lower) / 10)
            return max(FINEST_WIDTH * unit, min(goal.allowed(size), unit / 10))

        needs = {time: 1 / allowed(self.search.interval(self.measure, time)) for time in times}
        total = sum(needs.values())
        weights = {time: need / total for time, need in needs.items()}
        if self.search.settings.order is not None:
            return weights, SINGLE_TOLERANCE
        reached = sum(weight * min(unit, self._own.get(time, unit / 100)) for time, weight in weights.items())
        return weights, self._started * max(1 / total / 30, reached / 1000) / unit

    def _origin(self, layout: Layout) -> Origin:
        order, count = max(cell.order for cell in layout.cells), len(layout.cells)
        summary = f"order {order}, {count:,} cell{'s' * (count > 1)}"
        return Origin("sdp", summary, order, self.solver, tuple(layout.frame.capped.items()))

    def _judge(self, layout: Layout, sides: dict[int, _Side], rtol: float) -> None:
        search = self.search
        width = self._own_width(sides)
        self._idle = 0 if width < 0.9 * self._width else self._idle + 1
        self._slow = min(3, self._slow + 1) if width > 0.6 * self._width else max(0, self._slow - 1)
        self._width = min(self._width, width)
        if self._tail_is_long(sides, rtol):
            self.plan = self._plan(first_caps(search), timed=True)
            self.tree = first_mesh(search, self.plan)
            return
        single = search.settings.order is not None
        if search.settings.solver is None and any(side.trouble for side in sides.values()):
            # One round by a general solver tells a failure of our own from a relaxation that is too coarse.
            small = adapt.guess_seconds(self.tree) < FALLBACK_SECONDS
            if self.solver == BUILTIN and small and (single or self._idle == 2):
                self.solver = general_solver()
                return
            self.solver = BUILTIN
        if single or self._idle >= IDLE_ROUNDS or not self._refine(layout, sides):
            self.stalled = True
            for sign, side in sides.items():
                if side.trouble:
                    search.obstacle(f"For the {'lower' if sign == LOWER else 'upper'} bound, {side.trouble}.")
            search.obstacle(
                "--order solves one relaxation. Without it, sbmlbound refines until --rtol is met."
                if single
                else "Refining the SDP no longer narrows the interval."
            )

    def _own_width(self, sides: dict[int, _Side]) -> float:
        """Of this round alone, whatever other methods have proved."""
        receipts = [side.receipt for side in sides.values() if side.receipt is not None]
        facts = [fact for receipt in receipts for fact in receipt.facts if fact.measure == self.measure]
        if isinstance(self.measure, Expectation):
            # Its value may be 0, so progress is told by the absolute width, on average over the times.
            for horizon in {fact.horizon for fact in facts}:
                known = measure_interval(facts, self.measure, horizon)
                self._own[horizon] = min(self._own.get(horizon, math.inf), known.upper - known.lower)
            widths = np.maximum([*self._own.values()] or [math.inf], 1e-300) / self.plan.lower.unit
            return float(np.exp(np.log(widths).mean()))
        lower, upper = max([0.0, *(f.lower for f in facts)]), min((f.upper for f in facts), default=math.inf)
        if UPPER not in sides and lower > 0:
            return self.plan.lower.unit / lower
        return (upper - lower) / upper if 0 < upper < math.inf else math.inf

    def _tail_is_long(self, sides: dict[int, _Side], rtol: float) -> bool:
        """Whether a horizon that seemed far off costs too much width to be left out of V."""
        if self.plan.timed or self.horizon is None:
            return False
        lower = sides[LOWER]
        if lower.receipt is None:
            return self._idle > 1 or self.search.settings.order is not None
        value = lower.footprints[0].value * lower.footprints[0].unit
        return lower.receipt.facts[0].lower < value * (1 - max(rtol, min(1.0, self._width)) / 2)

    def _refine(self, layout: Layout, sides: dict[int, _Side]) -> bool:
        search, solved = self.search, [side.footprints for side in sides.values() if side.footprints]
        raise_caps = layout.escapes and len(sides) < 2 and self._idle % 2 == 1
        if len(solved) == 2:
            pairs = list(zip(sides[LOWER].footprints, sides[UPPER].footprints, strict=True))
            shares = sum(adapt.blame(layout, *pair) for pair in pairs)
            # What the slacks do not explain is the difference between the two sides' values of escape.
            raise_caps = layout.escapes and np.sum(shares) < 0.7 * sum(high.value - low.value for low, high in pairs)
        else:
            shares = (
                adapt.occupation(layout, solved[0][-1]) if solved and not self._idle else np.zeros(len(layout.cells))
            )
        shares = adapt.spread(layout, shares, rounds=3**self._slow - 1)
        affordable = 0.6 * search.budget.seconds_left() / self._pace
        grower, corner = Grower(layout.frame, search.budget), find_corner(search, self.plan)
        finer = adapt.refine(layout, shares, grower, corner, affordable)
        self.tree = finer or self.tree
        if raise_caps or (finer is None and layout.escapes):
            caps = [math.ceil(cap * CAP_GROWTH) + 2 for cap in layout.frame.caps]
            plan = self._plan(caps, self.plan.timed)
            self.plan = plan
            if plan.frame.axes == layout.frame.axes:
                self.tree = adapt.transplant(self.tree, plan.block, FIRST_ORDER, Grower(plan.frame, search.budget))
            else:
                self.tree = first_mesh(search, plan)
        elif finer is None:
            return self._idle < 2
        self._rescale()
        return True

    def _rescale(self) -> None:
        """Pilot paths that were abandoned guess the size of the answer too low."""
        known, plan = self.search.interval(self.measure, self.horizon), self.plan
        if self.measure != "probability" and 3 * plan.lower.unit < known.size < math.inf:
            power = 0 if isinstance(self.measure, Expectation) else POWERS[self.measure]
            duration = known.size ** (1 / power) if power else plan.lower.duration
            lower, upper = (replace(task, unit=known.size, duration=duration) for task in (plan.lower, plan.upper))
            self.plan = replace(plan, lower=lower, upper=upper)
