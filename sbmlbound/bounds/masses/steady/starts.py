"""The search for the legs that give a start: the steady state of the resting chain, and where a late clock starts."""

from collections.abc import Callable, Generator
from typing import Any, TypeVar, cast

from sbmlbound.bounds.masses.legs import Start
from sbmlbound.bounds.masses.steady.absorbing import Absorbing
from sbmlbound.bounds.masses.steady.growth import find_growth
from sbmlbound.bounds.masses.steady.settling import Settling
from sbmlbound.bounds.masses.steady.solver import Aim
from sbmlbound.bounds.search import Goal, Search
from sbmlbound.bounds.structure import method as structure
from sbmlbound.kernel.certificate.ledger import Ledger, Origin
from sbmlbound.kernel.certificate.masses.flow import is_unchanging
from sbmlbound.kernel.certificate.masses.measure import Masses
from sbmlbound.kernel.certificate.masses.steady.occupation import Measure
from sbmlbound.kernel.certificate.masses.steady.schedule import at_time_zero
from sbmlbound.kernel.certificate.masses.steady.start import ever_starting, waiting
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem

Kept = TypeVar("Kept")

# Of the width that is asked for, each solve may take this share.
ROUNDING_SHARE = 1 / 30
# A start of which more is lost is of no use.
MOST_LOST = 0.5


def kept(search: Search, name: str, make: Callable[[], Kept]) -> Kept:
    if (key := f"masses {name}") not in search.memory:
        search.memory[key] = make()
    return cast(Kept, search.memory[key])


def aim_of(goal: Goal, allowance: float) -> Aim:
    return Aim(ROUNDING_SHARE * min(goal.rtol or goal.atol, 0.1), allowance)


def submit_start(search: Search, stored: Any) -> None:
    """For the chance that the clock starts, where nothing follows."""
    proof: dict[str, Any] = {"kind": "masses", "measures": [], "expectations": [], "horizons": [], "moment": None}
    search.submit({**proof, "start": stored, "last": None}, Origin("states", "the wait for the clock"))


def _never_starts(search: Search) -> bool:
    inner = Search(Ledger(ever_starting(search.problem), search.budget), search.settings)
    for _ in structure.refine(inner, Goal(("probability",), (None,), search.settings.rtol)):
        pass
    if never := inner.interval("probability", None).upper == 0:
        submit_start(search, {"never": inner.ledger.proofs()[-1]})
    return never


def find_start(search: Search, goal: Goal, allowance: float) -> Generator[float, None, Start | None]:
    problem, budget, aim = search.problem, search.budget, aim_of(goal, allowance)
    earlier, start = cast(tuple[Aim | None, Start | None], search.memory.get("masses start", (None, None)))
    if earlier is not None and earlier.relative <= aim.relative and earlier.negligible <= allowance:
        return start
    if problem.after is not None and kept(search, "never", lambda: _never_starts(search)):
        return None
    stored: dict[str, Any] = {"rest": None, "clock": None}
    measure: Measure | None
    measure = Measure.of(Masses.initial(resting := problem.resting or problem.network))
    if problem.resting is not None:
        settling = kept(search, "rest", lambda: Settling(search, Problem(resting, FALSE), "the model before time 0"))
        stored["rest"] = yield from settling.run(at_time_zero(resting, measure, budget), aim)
        if (measure := settling.measure).lost > MOST_LOST:
            search.memory["masses start"] = Aim(0.0, 0.0), None
            return None
        if measure.strays:
            stored["rest"]["growth"] = kept(search, "calm", lambda: find_growth(search, Problem(resting, FALSE), None))
    if problem.after is not None and is_unchanging(problem.network):
        clock = kept(search, "clock", lambda: Absorbing(search, waiting(problem)))
        stored["clock"] = yield from clock.run(at_time_zero(problem.network, measure, budget), aim, 1, 1, relative=True)
    # The check's own, since a leg that follows it is done only once if both agree in every bit.
    if (measure := search.ledger.loans.beginning(stored)) is None:
        submit_start(search, stored)
        search.obstacle("No path was found on which the --after condition holds. It may be very rare, or out of reach.")
    start = None if measure is None else Start(stored, measure.distribution(), measure)
    search.memory["masses start"] = aim, start
    return start
