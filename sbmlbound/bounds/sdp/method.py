"""The mode-split moment SDP. docs/sdp.md describes the design."""

from typing import cast

from numpy.linalg import LinAlgError

from sbmlbound.bounds.sdp.guards import UnsuitableError, inequalities
from sbmlbound.bounds.sdp.mesh import TooManyCellsError
from sbmlbound.bounds.sdp.plan import find_stages
from sbmlbound.bounds.sdp.refinement import Refinement
from sbmlbound.bounds.search import Goal, Progression, Search
from sbmlbound.kernel.errors import OptionError
from sbmlbound.kernel.model.question import Horizon
from sbmlbound.kernel.model.rewards import Measure

Refinements = dict[tuple[Measure, Horizon], Refinement]

# Meshes are shared between horizons that differ by less than this factor.
SIMILAR_HORIZON = 1.5
MAX_SPECIES = 100


def refine(search: Search, goal: Goal) -> Progression:
    try:
        if not search.problem.starts_plainly:
            raise UnsuitableError("the SDP takes neither a start at rest nor a clock that starts late")
        if len(search.problem.network.species) > MAX_SPECIES:
            raise TooManyCellsError
        inequalities(search.problem.target)
        inequalities(search.problem.before)
        if search.problem.network.schedule is not None:
            _require_schedule(search, goal)
        yield from _rounds(search, goal)
    except UnsuitableError as error:
        if search.problem.network.schedule is not None:
            search.obstacle(f"{str(error)[0].upper()}{str(error)[1:]}.")
        elif search.settings.method == "sdp" or search.settings.order is not None:
            raise OptionError(f"{error}\nLeave out --method and --order, or pass --method states.") from None
    except TooManyCellsError:
        search.obstacle("The SDP would need more cells than it can solve: too many species matter at once.")
    except (ArithmeticError, LinAlgError):
        search.obstacle("The model's numbers are beyond the SDP's floating-point arithmetic.")


def _require_schedule(search: Search, goal: Goal) -> None:
    """Refuse what the stages cannot state, before any pilot path is run."""
    if None in goal.horizons and "second_moment" in goal.measures:
        raise UnsuitableError("the SDP needs a horizon for a variance, in a model that changes with time")
    if goal.horizons[-1] != 0:
        find_stages(search, goal.horizons[-1])


def _rounds(search: Search, goal: Goal) -> Progression:
    """The widest interval goes next."""
    refinements = cast(Refinements, search.memory.setdefault("sdp", {}))

    def urgency(key: tuple[Measure, Horizon]) -> float:
        known = search.interval(*key)
        return 1 - known.lower / known.upper

    while True:
        open_keys = [
            (measure, horizon)
            for measure in goal.measures
            for horizon in goal.horizons
            if horizon != 0
            and not goal.is_met(search.interval(measure, horizon))
            and not ((measure, horizon) in refinements and refinements[measure, horizon].stalled)
        ]
        if not open_keys:
            return
        measure, horizon = key = max(open_keys, key=urgency)
        if key not in refinements:
            refinements[key] = Refinement(search, measure, horizon)
        refinement = refinements[key]
        for (kind, other), neighbour in refinements.items():
            if kind == measure and horizon and other and max(horizon / other, other / horizon) < SIMILAR_HORIZON:
                refinement.learn_from(neighbour)
        yield refinement.seconds
        refinement.advance(goal.rtol)
