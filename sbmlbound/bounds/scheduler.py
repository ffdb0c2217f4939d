"""Sharing the time among the methods."""

import importlib
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from sbmlbound.bounds.advice import USEFUL_WIDTH
from sbmlbound.bounds.search import Goal, Progression, Search, may_be_zero
from sbmlbound.kernel.budget import OutOfMemoryError, OutOfTimeError
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.rewards import Expectation
from sbmlbound.runtime.workers import WorkerDiedError


def _asks_passage(search: Search, goal: Goal) -> bool:
    return search.problem.starts_plainly and bool(goal.passage)


def _asks_formula(search: Search, goal: Goal) -> bool:
    return any(isinstance(subject, Expectation) for subject in goal.more)


def _needs_masses(search: Search, goal: Goal) -> bool:
    """For a formula's mean, a start at rest or a late clock."""
    return not search.problem.starts_plainly or _asks_formula(search, goal)


def _needs_phases(search: Search, goal: Goal) -> bool:
    return search.problem.network.schedule is not None and not _needs_masses(search, goal)


def _is_plain(search: Search, goal: Goal) -> bool:
    return search.problem.network.schedule is None and not _needs_masses(search, goal)


def _is_cornered(search: Search, goal: Goal) -> bool:
    return search.is_cornered and None in goal.horizons


@dataclass(frozen=True)
class _Method:
    name: str  # its time is shared out by this. Of the methods with one name, only one applies
    module: str  # has `refine(search, goal)`. It loads on demand, since its imports are slow
    applies: Callable[[Search, Goal], bool]
    follows: str | None = None  # it begins when the method of this name has ended


TABLE = (
    _Method("reach", "sbmlbound.bounds.structure.method", _asks_passage),
    _Method("equations", "sbmlbound.bounds.moments.equations", _asks_formula),
    _Method("states", "sbmlbound.bounds.fsp.method", _is_plain),
    _Method("states", "sbmlbound.bounds.phases.method", _needs_phases),
    _Method("states", "sbmlbound.bounds.masses.method", _needs_masses),
    _Method("masses", "sbmlbound.bounds.masses.method", _is_cornered, follows="states"),
    _Method("window", "sbmlbound.bounds.window.method", _is_plain),
    _Method("sdp", "sbmlbound.bounds.sdp.method", lambda search, goal: True),
)
# What each --method runs. A tie goes to the first in the table, so the cheap arguments from structure lead it.
METHODS = {
    "auto": ("reach", "equations", "states", "window", "sdp"),
    "states": ("reach", "states", "window"),
    "sdp": ("reach", "sdp"),
}
# Listing states ends on the accuracy that was asked for, and an SDP may not. So an SDP's seconds count for more the
# further its interval is from the goal, within these limits, and for less when it is nearly there.
LEAST_PRICE, GREATEST_PRICE = 0.15, 10.0
TYPICAL_FIRST_WIDTH = 0.03
# No SDP is solved sooner than this, so it is not even loaded while another method promises to be quicker.
SDP_START_SECONDS = 1.0
# With a schedule, it takes so many times as long.
SCHEDULE_FACTOR = 3
# Most listings end sooner than a window begins. They have this share of the time limit, within these seconds.
HEAD_START_SHARE, HEAD_START_SECONDS = 0.03, (0.5, 2.0)
# While a window expects to narrow the interval, the SDP's seconds count for this much more. With more
# independent counts than this, the SDP hardly ever wins, and waits until the window has ended.
RIVAL_PRICE, MOST_RIVAL_RANK = 6.0, 3
# Where the states need this many times the limit, the SDP has so long to show a useful width.
HOPELESS_FACTOR, PATIENCE_SECONDS, PATIENCE_SHARE = 1.5, 2.0, 0.08
# A rival's step, or one that is unlikely to help, is ended once it has taken this many times its guess.
OVERRUN = 2.5


@dataclass
class _Runner:
    name: str
    module: str
    next_seconds: float = 0.0
    spent: float = 0.0
    steps: Progression | None = None
    price: float = 1.0
    rounds: int = 0
    proofs: int = 0


def run_methods(search: Search, goal: Goal, *, seconds: float = math.inf, only: tuple[str, ...] = ()) -> None:
    """Always advance the method that will have cost least after its next step, until the goal is met or all stall.

    No step begins that is expected to end after `seconds`.
    """
    deadline = time.monotonic() + seconds
    names = only or METHODS["sdp" if search.settings.order is not None else search.settings.method]
    runners = _runners((method for method in TABLE if method.name in names), search, goal)
    for runner in runners if "states" in names else ():
        if runner.name == "window":
            runner.next_seconds = _head_start(search)
        elif runner.name == "sdp":
            runner.next_seconds, runner.price = SDP_START_SECONDS, max(1.0, _price(TYPICAL_FIRST_WIDTH, goal))
            runner.next_seconds *= 1 if search.problem.network.schedule is None else SCHEDULE_FACTOR
    search.promise = math.inf
    while runners and not search.reached(goal):
        search.budget.checkpoint()
        runner = min(runners, key=lambda candidate: _cost(candidate, search, goal))
        if runner.name == "sdp":
            # The forecast says how long the SDP's rounds may take.
            runner = next((other for other in runners if other.name == "window" and other.steps is None), runner)
        late = time.monotonic() + runner.next_seconds > deadline
        if late or _is_given_up(runner, search, goal) or not _advance_within_bounds(runner, search, goal):
            runners.remove(runner)
            if runner.name == "states" and _needs_masses(search, goal) and may_be_zero(search.wide):
                return  # an SDP comes no closer to 0 than a listing
            runners += _runners((method for method in TABLE if method.follows == runner.name), search, goal)
            if runner.name == "window":
                search.promise = math.inf


def _runners(methods: Iterable[_Method], search: Search, goal: Goal) -> list[_Runner]:
    return [_Runner(method.name, method.module) for method in methods if method.applies(search, goal)]


def _is_outbid(search: Search, goal: Goal) -> bool:
    return search.promise < min(USEFUL_WIDTH, 0.8 * search.width(goal))


def _head_start(search: Search) -> float:
    return min(max(HEAD_START_SHARE * search.settings.time_limit, HEAD_START_SECONDS[0]), HEAD_START_SECONDS[1])


def _cost(runner: _Runner, search: Search, goal: Goal) -> float:
    cost, prospect = runner.price * (runner.spent + runner.next_seconds), search.prospect
    if runner.name == "window" and runner.steps is None and search.width(goal) < USEFUL_WIDTH:
        return 2 * cost  # a listing that has come so far is mostly done after another round
    if runner.name == "sdp" and _is_outbid(search, goal):
        return math.inf if prospect is not None and prospect.rank > MOST_RIVAL_RANK else RIVAL_PRICE * cost
    # A listing that is not solved implicitly takes the window's ticks, on more states.
    outdone = runner.name == "states" and search.promise < math.inf and prospect is not None and not prospect.implicit
    return math.inf if outdone and cost > 2 * _head_start(search) else cost


def _patience(runner: _Runner, search: Search, goal: Goal) -> float:
    """The seconds after which an estimate makes better use of the time."""
    settings, prospect = search.settings, search.prospect
    if settings.no_estimate or runner.name == "window" or prospect is None or prospect.seconds is None:
        return math.inf
    if prospect.seconds < HOPELESS_FACTOR * settings.time_limit or search.width(goal) < USEFUL_WIDTH:
        return math.inf
    return max(PATIENCE_SECONDS, PATIENCE_SHARE * settings.time_limit) * (1.0 if runner.name == "sdp" else 0.25)


def _is_given_up(runner: _Runner, search: Search, goal: Goal) -> bool:
    patience = _patience(runner, search, goal)
    # A method's first step only plans.
    untried = runner.rounds < 2 and runner.next_seconds < 2 * patience
    untried |= runner.name == "states" and not runner.proofs and runner.spent + runner.next_seconds < 3 * patience
    if untried or runner.spent + runner.next_seconds <= patience:
        return False
    search.short_of_time = True
    return True


def _advance_within_bounds(runner: _Runner, search: Search, goal: Goal) -> bool:
    budget, patience = search.budget, _patience(runner, search, goal)
    outbid = _is_outbid(search, goal)
    if runner.name != "sdp" or not (outbid or patience < math.inf):
        return _advance(runner, search, goal)
    seconds = max(1.0, OVERRUN * runner.next_seconds) if outbid else 2 * patience
    search.budget = replace(budget, deadline=min(budget.deadline, time.monotonic() + seconds))
    try:
        return _advance(runner, search, goal)
    except OutOfTimeError:
        budget.checkpoint()
        search.short_of_time = True
        # It starts anew from what it has kept, once it is the cheapest again.
        runner.steps, runner.spent, runner.next_seconds = None, runner.spent + seconds, 2 * seconds
        return outbid
    finally:
        search.budget = budget


def _price(width: float, goal: Goal) -> float:
    return min(GREATEST_PRICE, max(LEAST_PRICE, math.sqrt(width / max(goal.rtol, 1e-300)) / 10))


def _advance(runner: _Runner, search: Search, goal: Goal) -> bool:
    if runner.steps is None:
        runner.steps = importlib.import_module(runner.module).refine(search, goal)
    started, width, proofs = time.monotonic(), search.width(goal), len(search.ledger.steps)
    try:
        runner.next_seconds = next(runner.steps)
    except StopIteration:
        return False
    except (OutOfMemoryError, MemoryError) as error:
        search.obstacle(f"{_sentence(error) or 'The machine ran out of memory.'} A higher --memory-limit may help.")
        return False
    except (WorkerDiedError, ProofError) as error:
        search.obstacle(f"One attempt was discarded. {_sentence(error)}")
        return False
    runner.spent, runner.rounds = runner.spent + time.monotonic() - started, runner.rounds + 1
    runner.proofs += len(search.ledger.steps) - proofs
    if runner.name == "sdp" and len(search.ledger.steps) > proofs:
        reached = search.width(goal)
        runner.price = _price(reached, goal) if reached < min(0.3, 0.9 * width) else max(1.0, 1.5 * runner.price)
    elif runner.name == "states" and len(search.ledger.steps) > proofs:
        # A projection that falls short of what the SDP has proved may be far from the end.
        behind = any(step.origin.method == "sdp" for step in search.ledger.steps) and search.width(goal) >= width
        runner.price = min(GREATEST_PRICE / 2, 1.5 * runner.price) if behind else 1.0
    return True


def _sentence(error: BaseException) -> str:
    text = str(error).replace("\n", ". ").rstrip(".")
    return f"{text[0].upper()}{text[1:]}." if text else ""
