"""The mode-split moment SDP. docs/sdp.md describes the design."""

from typing import cast

from numpy.linalg import LinAlgError

from sbmlbound.bounds.sdp.frame import rate_ratios
from sbmlbound.bounds.sdp.guards import UnsuitableError, inequalities
from sbmlbound.bounds.sdp.mesh import TooManyCellsError
from sbmlbound.bounds.sdp.pursuit import Pursuit
from sbmlbound.bounds.search import Goal, Refinement, Search
from sbmlbound.certificate.facts import Measure
from sbmlbound.errors import OptionError
from sbmlbound.network.question import Horizon

Pursuits = dict[tuple[Measure, Horizon], Pursuit]

# Meshes are shared between horizons that differ by less than this factor.
SIMILAR_HORIZON = 1.5
MAX_SPECIES = 100


def refine(search: Search, goal: Goal) -> Refinement:
    try:
        if len(search.problem.network.species) > MAX_SPECIES:
            raise TooManyCellsError
        rate_ratios(search.problem)
        inequalities(search.problem.target)
        inequalities(search.problem.before)
        yield from _rounds(search, goal)
    except UnsuitableError as error:
        if search.settings.method == "sdp" or search.settings.order is not None:
            raise OptionError(f"{error}\nLeave out --method and --order, or pass --method states.") from None
    except TooManyCellsError:
        search.obstacle("The SDP would need more cells than it can solve: too many species matter at once.")
    except (ArithmeticError, LinAlgError):
        search.obstacle("The model's numbers are beyond the SDP's floating-point arithmetic.")


def _rounds(search: Search, goal: Goal) -> Refinement:
    """The widest interval goes next."""
    pursuits = cast(Pursuits, search.memory.setdefault("sdp", {}))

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
            and not ((measure, horizon) in pursuits and pursuits[measure, horizon].stalled)
        ]
        if not open_keys:
            return
        measure, horizon = key = max(open_keys, key=urgency)
        if key not in pursuits:
            pursuits[key] = Pursuit(search, measure, horizon)
        pursuit = pursuits[key]
        for (kind, other), neighbour in pursuits.items():
            if kind == measure and horizon and other and max(horizon / other, other / horizon) < SIMILAR_HORIZON:
                pursuit.learn_from(neighbour)
        yield pursuit.seconds
        pursuit.advance(goal.rtol)
