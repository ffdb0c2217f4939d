"""The mode-split moment SDP. docs/methods/sdp.md describes the design."""

import itertools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import TypeAlias, cast

from numpy.linalg import LinAlgError

from sbmlbound.bounds.advice import BEYOND_FLOATS
from sbmlbound.bounds.sdp.guards import StoppedAtStartError, UnsuitableError, inequalities
from sbmlbound.bounds.sdp.mesh import TooManyCellsError
from sbmlbound.bounds.sdp.plan import find_stages
from sbmlbound.bounds.sdp.refinement import Refinement
from sbmlbound.bounds.search import Goal, Progression, Search
from sbmlbound.kernel.certificate.ledger import Ledger
from sbmlbound.kernel.certificate.sdp.piecewise import as_piecewise
from sbmlbound.kernel.errors import OptionError, ProofError
from sbmlbound.kernel.exact.intervals import truth
from sbmlbound.kernel.model.expression import FALSE, Count
from sbmlbound.kernel.model.question import Horizon, Question
from sbmlbound.kernel.model.rewards import Expectation, Passage

Key: TypeAlias = tuple[Passage | Expectation, Horizon]

# Meshes are shared between horizons that differ by less than this factor.
SIMILAR_HORIZON = 1.5
# A curve's function gives way to one with a shorter horizon, once the times that are left are this much earlier.
EARLIER_FACTOR = 2
MAX_SPECIES = 100
# The chance that a late clock starts gets this share of the width.
CLOCK_SHARE = 0.2
ROUGH_RTOL = 0.1


def refine(search: Search, goal: Goal) -> Progression:
    problem = search.problem
    try:
        if len(problem.network.species) > MAX_SPECIES:
            raise TooManyCellsError
        _require_suitable(search, goal)
        clock = _clock(search)
        if clock is not None:
            yield from _prove_start(search, clock, goal.rtol * CLOCK_SHARE)
        if clock is None or clock.interval("probability", None).lower > 0:
            yield from _rounds(search, goal, clock)
    except UnsuitableError as error:
        if problem.network.schedule is not None:
            search.obstacle(f"{str(error)[0].upper()}{str(error)[1:]}.")
        elif search.settings.method == "sdp" or search.settings.order is not None:
            raise OptionError(f"{error}\nLeave out --method and --order, or pass --method states.") from None
    except TooManyCellsError:
        search.obstacle("The SDP would need more cells than it can solve: too many species matter at once.")
    except (ArithmeticError, LinAlgError):
        search.obstacle(BEYOND_FLOATS)


def _subjects(goal: Goal) -> list[Passage | Expectation]:
    return [*goal.passage, *(subject for subject in goal.more if isinstance(subject, Expectation))]


def _require_suitable(search: Search, goal: Goal) -> None:
    """Refuse what the SDP cannot state, before any pilot path is run."""
    problem = search.problem
    for condition in (problem.target, problem.before, problem.after or FALSE):
        inequalities(condition)
    for subject in _subjects(goal):
        search.budget.checkpoint()
        if goal.horizons[-1] != 0:
            find_stages(search, subject, goal.horizons[-1])
        if isinstance(subject, Expectation):
            try:
                as_piecewise(subject.formula)
            except ProofError as error:
                raise UnsuitableError(str(error)) from None


def _clock(search: Search) -> Search | None:
    """The search for the chance that a late clock starts, on all the same species."""
    problem = search.problem
    if problem.after is None or (problem.resting is None and truth(problem.after, problem.network.start)):
        return None
    if "sdp clock" not in search.memory:
        counts = tuple(map(Count, problem.network.ids))
        question = Question(problem.network, "probability", problem.after, formulas=counts, resting=problem.resting)
        search.memory["sdp clock"] = Search(Ledger(question, search.budget), search.settings)
    clock = cast(Search, search.memory["sdp clock"])
    clock.budget = search.budget
    return clock


def _prove_start(search: Search, clock: Search, rtol: float) -> Progression:
    """A finite mean wait proves a chance of exactly 1, so that is tried wherever the chance may be so."""
    chance, wait = Goal(("probability",), (None,), rtol), Goal(("mean",), (None,), ROUGH_RTOL)
    try:
        yield from itertools.islice(_rounds(clock, chance, None), 2)
        if clock.interval("probability", None).upper == 1:
            for seconds in _rounds(clock, wait, None):
                if clock.interval("mean", None).upper < math.inf:
                    break
                yield seconds
        yield from _rounds(clock, chance, None)
    except StoppedAtStartError:
        search.obstacle("The --after condition never holds, so the clock never starts.")
        return
    if not (known := clock.interval("probability", None)).meets(rtol):
        doubt = "" if known.lower else " It may never hold."
        search.obstacle(f"The SDP could not narrow down the chance that the --after condition comes to hold.{doubt}")


def _rounds(search: Search, goal: Goal, clock: Search | None) -> Progression:
    refinements = cast(dict[Key, Refinement], search.memory.setdefault("sdp", {}))
    started, proofs = (clock.interval("probability", None).lower, clock.ledger.proofs()) if clock else (1.0, ())
    for key, times in _turns(search, goal, refinements):
        measure, horizon = key
        if key not in refinements:
            refinements[key] = Refinement(search, measure, horizon, started)
        refinement = refinements[key]
        for (kind, other), neighbour in refinements.items() if horizon and not times else ():
            if horizon and other and max(horizon / other, other / horizon) < SIMILAR_HORIZON and kind == measure:
                refinement.learn_from(neighbour)
        yield refinement.seconds
        refinement.advance(goal, times, proofs)


def _turns(search: Search, goal: Goal, refinements: dict[Key, Refinement]) -> Iterator[tuple[Key, Sequence[Fraction]]]:
    """What goes next, and the times of a curve that it serves. Formulas take turns, so that none waits for another."""
    problem = search.problem
    shares_times = problem.starts_plainly and problem.network.schedule is None

    def open_times(subject: Passage | Expectation) -> list[Horizon]:
        # At time 0 the answer is evident, unless the start is left to chance.
        random = not problem.starts_plainly or (isinstance(subject, Expectation) and not shares_times)
        times = (time for time in goal.horizons if time != 0 or random)
        return [time for time in times if not goal.is_met(search.interval(subject, time))]

    def is_stalled(key: Key) -> bool:
        return key in refinements and refinements[key].stalled

    def urgency(key: Key) -> float:
        known = search.interval(*key)
        return 1 - known.size / max(known.upper, -known.lower)

    while True:
        idle = True
        keys: list[Key] = [(s, time) for s in goal.passage for time in open_times(s) if not is_stalled((s, time))]
        if keys:
            idle = False
            yield max(keys, key=urgency), ()
        for subject in (subject for subject in goal.more if isinstance(subject, Expectation)):
            times = open_times(subject)
            curve = [time for time in times if time is not None and shares_times]
            keys = [(subject, time) for time in times if time not in curve and not is_stalled((subject, time))]
            if keys:
                idle = False
                yield max(keys, key=urgency), ()
            while curve:
                last = max(curve)
                serving = [(subject, t) for t in goal.horizons if t is not None and last <= t < EARLIER_FACTOR * last]
                key = next((key for key in serving if key in refinements), (subject, last))
                if not is_stalled(key):
                    idle = False
                    yield key, curve
                    break
                curve.remove(last)
        if idle:
            return
