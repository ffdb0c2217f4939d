"""The rounds of solving and refining that narrow one measure at one horizon."""

import math
import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import sbmlbound.kernel.certificate.sdp.check  # noqa: F401  Loaded once here, and not in each child process.
from sbmlbound.bounds.sdp import adapt
from sbmlbound.bounds.sdp.mesh import Grower, Tree
from sbmlbound.bounds.sdp.plan import FIRST_ORDER, find_corner, first_caps, first_mesh, horizon_is_far, make_plan
from sbmlbound.bounds.sdp.regions import Layout
from sbmlbound.bounds.sdp.solver.choice import BUILTIN, first_solver, general_solver, solve
from sbmlbound.bounds.sdp.task import Footprint, Task, UnsolvedError, prove
from sbmlbound.bounds.search import Search
from sbmlbound.kernel.budget import CLOCK_STEP_SECONDS, Budget
from sbmlbound.kernel.certificate.ledger import Examiner, Origin, Receipt
from sbmlbound.kernel.certificate.sdp.inequalities import LOWER, UPPER
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.question import Horizon
from sbmlbound.kernel.model.rewards import Measure
from sbmlbound.runtime.workers import as_completed

# So many rounds in a row may narrow the interval by less than a tenth.
IDLE_ROUNDS = 5
CAP_GROWTH = 1.5
SINGLE_TOLERANCE = 1e-7
FALLBACK_SECONDS = 1.0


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


class Refinement:
    def __init__(self, search: Search, measure: Measure, horizon: Horizon) -> None:
        self.search, self.measure, self.horizon = search, measure, horizon
        self.solver = first_solver(search)
        self.stalled, self.rounds = False, 0
        self._idle, self._width = 0, math.inf
        self._slow = 0  # how many of the last rounds gained little
        timed = horizon is not None and not horizon_is_far(search, measure, horizon)
        timed |= search.problem.network.schedule is not None
        self.plan = make_plan(search, measure, horizon, first_caps(search), timed)
        self.tree: Tree = first_mesh(search, self.plan)
        self._solved, self._pace = (self.plan.frame, self.tree), float(self.plan.frame.corners)

    def learn_from(self, other: "Refinement") -> None:
        """Take over the finer mesh of a nearby horizon. Time is cut in shares of the horizon, so it fits."""
        if other.rounds > self.rounds and self.plan.timed and other.plan.timed:
            frame, tree = other._solved
            if (retimed := frame.retimed(self.plan.frame.stages)) is not None:
                self.plan, self.tree, self.rounds = replace(self.plan, frame=retimed), tree, other.rounds - 1

    @property
    def seconds(self) -> float:
        """A guess for the next round."""
        return adapt.guess_seconds(self.tree) * self._pace

    def advance(self, rtol: float) -> None:
        search, plan, started = self.search, self.plan, time.monotonic()
        layout = Layout(plan.frame, self.tree, plan.timed, plan.upper.lyapunov is not None, search.budget)
        signs = [LOWER, UPPER]
        endless = plan.upper.horizon is None and self.measure != "probability"
        if endless and layout.escapes and not (plan.upper.lyapunov or plan.upper.uniform_bound):
            signs.remove(UPPER)
            search.obstacle(
                f"No upper bound was proved, since nothing shows that {', '.join(plan.frame.capped)} comes back "
                "from very high counts. With --horizon, the answer is always finite."
            )
        sides: dict[int, _Side] = {}
        side_of = partial(_side, layout, self.solver, self._tolerance(rtol), search.ledger.examine, search.budget)
        tasks = [partial(side_of, plan.lower if sign == LOWER else plan.upper, sign) for sign in signs]
        with threadpool_limits(1):
            for index, side in as_completed(tasks, search.budget, search.budget.cores):
                sides[signs[index]] = side
                if side.receipt is not None:
                    search.record(side.receipt, self._origin(layout))
        self._pace = (time.monotonic() - started or CLOCK_STEP_SECONDS) / adapt.guess_seconds(self.tree)
        self._solved, self.rounds = (plan.frame, self.tree), self.rounds + 1
        self._judge(layout, sides, rtol)

    def _tolerance(self, rtol: float) -> float:
        """In the program's unit: far below the width that this round may reach."""
        known = self.search.interval(self.measure, self.horizon)
        size = min(1.0, known.lower or known.upper / 10) if self.measure == "probability" else 1.0
        if self.search.settings.order is not None:
            return SINGLE_TOLERANCE * size
        return size * max(min(rtol, 0.1) / 30, min(1.0, self._width) / 1000)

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
            self.plan = make_plan(search, self.measure, self.horizon, first_caps(search), timed=True)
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
        facts = [side.receipt.facts[0] for side in sides.values() if side.receipt is not None]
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
        raise_caps = layout.escapes and UPPER not in sides and self._idle % 2 == 1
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
            plan = make_plan(search, self.measure, self.horizon, caps, self.plan.timed)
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
        if self.measure != "probability" and 3 * plan.lower.unit < known.lower < math.inf:
            duration = known.lower if self.measure == "mean" else math.sqrt(known.lower)
            lower, upper = (replace(task, unit=known.lower, duration=duration) for task in (plan.lower, plan.upper))
            self.plan = replace(plan, lower=lower, upper=upper)
