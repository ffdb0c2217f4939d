"""The last leg of a question with no horizon."""

import math
from collections.abc import Generator
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from sbmlbound.bounds.advice import NO_WAY_DOWN
from sbmlbound.bounds.masses.legs import Start, expectations_in, loss_for, proof_of, refuse_undefined
from sbmlbound.bounds.masses.steady.absorbing import Absorbing
from sbmlbound.bounds.masses.steady.growth import find_growth
from sbmlbound.bounds.masses.steady.listing import FREE_SIZE
from sbmlbound.bounds.masses.steady.settling import Settling
from sbmlbound.bounds.masses.steady.starts import aim_of, kept
from sbmlbound.bounds.moments.tail import find_moment
from sbmlbound.bounds.search import Goal, Search
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD
from sbmlbound.kernel.certificate.ledger import Ledger, Origin
from sbmlbound.kernel.certificate.masses.flow import Flow, is_unchanging
from sbmlbound.kernel.certificate.masses.measure import Masses, Scales
from sbmlbound.kernel.certificate.masses.steady.graph import UnsettledError, last_phase
from sbmlbound.kernel.certificate.masses.steady.occupation import Measure
from sbmlbound.kernel.certificate.masses.steady.pulse import TIMED, by_flag, flagged, rises_at_most, with_flag
from sbmlbound.kernel.certificate.masses.steady.schedule import at_time_zero
from sbmlbound.kernel.certificate.masses.steady.start import given_start, waiting, with_earlier
from sbmlbound.kernel.certificate.moments.tail import check_moment
from sbmlbound.kernel.certificate.phases.run import schedule_of, settled_at
from sbmlbound.kernel.model.expression import FALSE, Count
from sbmlbound.kernel.model.question import Problem, Question
from sbmlbound.kernel.model.rewards import POWERS, WHOLE, Expectation

# The rates at which a Lyapunov function is tried to rise.
RISES = [Fraction(16**power) for power in range(16)]
# Of the width, what the lost mass may cost where a guess at the limit tells the values.
AIMED_SHARE = 0.8


class _Leg(NamedTuple):
    stored: dict[str, Any]
    moment: Any
    size: int
    lost: float
    is_stuck: bool
    measure: Measure | None  # on which the formulas are weighed


def attempt(search: Search, goal: Goal, start: Start, allowance: float) -> Generator[float, None, float | None]:
    problem = search.problem
    try:
        last_phase(problem.network)
    except UnsettledError as error:
        what = "has no steady state" if problem.target == FALSE else "cannot be followed for all time by this method"
        search.obstacle(f"The model {what}, since {error}. Ask for a time, with --at or --horizon.")
        return None
    before = _widths(search, goal)
    if problem.after is not None and not is_unchanging(problem.network):
        leg = yield from _pulse(search, goal, start, allowance)
    elif (past := (yield from _before_the_end(search, goal, start, allowance))) is None:
        return None
    else:
        leg = yield from (_settle if problem.target == FALSE else _absorb)(search, goal, past[1], allowance)
        leg.stored["follow"] = past[0]
    if leg is None:
        return None
    origin = Origin("states", f"{leg.size:,} state{'s' * (leg.size != 1)}")
    search.submit(proof_of(goal, start, leg.stored, leg.moment), origin)
    if search.reached(goal):
        return None
    widths = _widths(search, goal)
    if leg.measure is not None and (unbounded := [s for s in expectations_in(goal) if widths.get(s) == math.inf]):
        scales = Scales(problem.network.ids, [each.formula for each in unbounded], search.budget)
        scales.weigh(leg.measure.masses())
        refuse_undefined(scales.undefined)
    return None if leg.is_stuck else _next_allowance(search, goal, before, widths, min(allowance, leg.lost))


def _widths(search: Search, goal: Goal) -> dict[object, float]:
    known = ((subject, search.interval(subject, None)) for subject in goal.subjects)
    return {subject: each.upper - each.lower for subject, each in known if not goal.is_met(each)}


def _next_allowance(
    search: Search, goal: Goal, before: dict[object, float], widths: dict[object, float], lost: float
) -> float | None:
    shares = []
    for subject in goal.subjects:
        if (width := widths.get(subject, math.inf)) < math.inf and width < 0.7 * before.get(subject, math.inf) and lost:
            wanted = goal.allowed(search.interval(subject, None).size)
            shares.append(0.2 * wanted / width if wanted else max(1e-40, lost))
    if not shares and any(width < math.inf for width in widths.values()):
        search.obstacle("Listing more states did not narrow the interval. A larger --rtol, or an --atol, may help.")
    return min(0.2, *shares) * lost if shares else None


def _before_the_end(
    search: Search, goal: Goal, start: Start, allowance: float, wider: Problem | None = None
) -> Generator[float, None, tuple[Any, Measure] | None]:
    """The stored leg that follows the schedule, if there is one to follow, and the distribution after it."""
    problem, measure = search.problem, start.measure or Measure.of(start.masses)
    if problem.after is not None or is_unchanging(problem.network):
        return None, measure if problem.after is not None else at_time_zero(problem.network, measure, search.budget)
    from sbmlbound.bounds.masses.follow import follow

    end = settled_at(schedule_of(problem))
    follower = yield from follow(search, replace(goal, horizons=(end,)), start, allowance)
    assert isinstance(follower.run, Flow)
    if not follower.run.tally.time == end > 0:
        return None
    measure = Measure.of(follower.run.masses)
    growth = kept(search, "growth", lambda: find_growth(search, wider or problem, end)) if measure.lost else None
    return {**follower.last, "growth": growth}, measure


def _settle(search: Search, goal: Goal, start: Measure, allowance: float) -> Generator[float, None, _Leg]:
    settling = kept(search, "limit", lambda: Settling(search, search.problem, "the model"))
    wanted = expectations_in(goal)
    moment = find_moment(search, wanted, None)
    moments = check_moment(search.problem, moment, search.budget)
    # Unless a few states hold the whole chain, more of them cannot make up for a price that is infinite.
    is_hopeless = not any(math.isfinite(sum(moments.price(each, None, allowance))) for each in wanted)
    settling.listed.most = 2 * FREE_SIZE if is_hopeless else math.inf
    scales = Scales(search.problem.network.ids, [each.formula for each in wanted], search.budget)

    def affordable(guess: Masses) -> float:
        sizes = zip(wanted, scales.weigh(guess).lower.tolist(), strict=True)
        return min(loss_for(AIMED_SHARE * goal.allowed(abs(size)), each, None, moments) for each, size in sizes)

    is_first = settling.lost == 1 and bool(wanted)
    stored = yield from settling.run(start, aim_of(goal, allowance), affordable if is_first else None)
    size = settling.listed.graph.size
    return _Leg({"leg": "settle", **stored}, moment, size, settling.lost, settling.is_stuck, settling.measure)


def _run(
    search: Search, goal: Goal, start: Measure, allowance: float
) -> Generator[float, None, tuple[Absorbing, dict[str, Any]]]:
    wanted = expectations_in(goal)
    gathers = any(each.kind == "accumulated" for each in wanted)
    # A formula still counts in a closed set, so its states must be listed.
    absorbing = kept(search, f"passage {gathers}", lambda: Absorbing(search, search.problem, dead_ends=not gathers))
    subjects = list(goal.passage)
    solves = max([1, *(POWERS[each] + (each in WHOLE) for each in subjects)])
    power = max([bool(wanted), *(POWERS[each] for each in subjects)])
    is_plain_time = not wanted and all(POWERS[each] and each not in WHOLE for each in subjects)
    relative = not is_plain_time and not gathers
    stored = yield from absorbing.run(start, aim_of(goal, allowance), solves, int(power), relative, is_plain_time)
    return absorbing, {**stored, "subjects": list(dict.fromkeys([*subjects, "probability"]))}


def _priced(absorbing: Absorbing) -> list[Expectation]:
    """The function that bounds the time of the paths that were lost before this leg."""
    remainder = absorbing.found and absorbing.found.ending.remainder
    if not remainder or not absorbing.paths.start.lost or remainder.mean.degree < 1:
        return []
    return [Expectation(remainder.mean.to_expression(), "final")]


def _absorb(search: Search, goal: Goal, start: Measure, allowance: float) -> Generator[float, None, _Leg]:
    problem, wanted = search.problem, expectations_in(goal)
    if wanted and not is_unchanging(problem.network):
        goal = replace(goal, measures=())
    absorbing, stored = yield from _run(search, goal, start, allowance)
    paths, moment = absorbing.paths, None
    if (priced := [*wanted, *_priced(absorbing)]) and not paths.is_closed:
        end = Fraction(0) if problem.network.schedule is None else settled_at(problem.network.schedule)
        moment = find_moment(search, priced, None if wanted else end)
    _explain(search, absorbing, goal)
    measure = None
    if wanted:
        measure = paths.arrivals() if wanted[0].kind == "arrived" else Measure(paths.projection.counts, paths.times(1))
    size = absorbing.listed.graph.size
    return _Leg({"leg": "absorb", **stored}, moment, size, absorbing.lost, absorbing.is_stuck, measure)


def _explain(search: Search, absorbing: Absorbing, goal: Goal) -> None:
    paths, gathers = absorbing.paths, any(each.kind == "accumulated" for each in expectations_in(goal))
    if paths.has(DEAD) and gathers:
        search.obstacle(
            "Some paths never arrive, and the formula is not proved to add up to a finite amount on those. "
            "Ask for a time with --at."
        )
    elif paths.has(DEAD):
        if any(POWERS[measure] for measure in goal.measures):
            search.note(
                "Some paths never reach the target, so the mean time is infinite. --conditional averages over the "
                "paths that do, and --horizon stops the others at a time."
            )
    elif not paths.is_closed and absorbing.found is None and (gathers or any(POWERS[each] for each in goal.passage)):
        search.obstacle(NO_WAY_DOWN)


def _inner(search: Search, question: Question) -> Search:
    """It tells the user through the outer one."""
    inner = Search(Ledger(question, search.budget), search.settings)
    inner.notes, inner.obstacles = search.notes, search.obstacles
    return inner


def _pulse(search: Search, goal: Goal, start: Start, allowance: float) -> Generator[float, None, _Leg | None]:
    problem, wanted = search.problem, expectations_in(goal)
    if any(each.kind != "arrived" for each in wanted) or set(goal.passage) - {"mean", "probability"}:
        search.obstacle(
            "With --after and timed events, listing states gives a mean time, a probability, or a formula at arrival. "
            "`sbmlbound estimate` gives the rest."
        )
        if not ({"mean", "probability"} & set(goal.passage)) or wanted:
            return None
        goal = replace(goal, measures=tuple(m for m in goal.measures if m != "second_moment"), more=())
    timed, every = flagged(problem), tuple(map(Count, flagged(problem).network.ids))
    inner = _inner(search, Question(timed.network, "expect", timed.target, formulas=every))
    first = with_flag(start.measure or Measure.of(start.masses))
    clocked = Goal((), (None,), goal.rtol, more=(TIMED,))
    endless = Problem(problem.network, FALSE, resting=problem.resting)
    past = yield from _before_the_end(inner, clocked, Start(None, first.distribution(), first), allowance, endless)
    if past is None:
        return None
    still, running = by_flag(past[1])
    clock = kept(search, "clock", lambda: Absorbing(search, waiting(problem)))
    stored = {"leg": "pulse", "follow": past[0], "moment": None, "rise": None}
    stored["clock"] = yield from clock.run(still, aim_of(goal, allowance), 1, 1)
    arrivals = with_earlier(clock.paths.arrivals(), running)
    if not (chance := float(arrivals.bounds[0].sum())):
        return _Leg(stored, None, clock.listed.graph.size, clock.lost, clock.is_stuck, None)
    absorbing, own = yield from _run(search, goal, given_start(arrivals, chance, chance), allowance)
    if priced := _priced(absorbing):
        assert absorbing.found is not None and absorbing.found.ending.remainder is not None
        unstopped = _inner(
            search, Question(problem.network, "expect", FALSE, formulas=every[:-1], resting=problem.resting)
        )
        stored["moment"] = find_moment(unstopped, [*priced, *_priced(clock)], settled_at(schedule_of(problem)))
        region = check_moment(unstopped.problem, stored["moment"], search.budget).invariant_set
        function, until = absorbing.found.ending.remainder.mean, clock.listed.problem
        stored["rise"] = next((str(r) for r in RISES if rises_at_most(until, region, function, r, search.budget)), None)
    _explain(search, absorbing, goal)
    is_stuck, size = clock.is_stuck or absorbing.is_stuck, absorbing.listed.graph.size
    return _Leg({**stored, **own}, None, size, absorbing.lost, is_stuck, absorbing.paths.arrivals())
