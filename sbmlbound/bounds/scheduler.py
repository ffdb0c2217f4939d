"""Sharing the time among the methods."""

import importlib
import math
import time
from dataclasses import dataclass

from sbmlbound.bounds.search import Goal, Progression, Search
from sbmlbound.kernel.budget import OutOfMemoryError
from sbmlbound.kernel.errors import ProofError
from sbmlbound.runtime.workers import WorkerDiedError

# Each has `refine(search, goal)`. They load on demand, since their imports are slow.
MODULES = {
    "reach": "sbmlbound.bounds.structure.method",
    "states": "sbmlbound.bounds.fsp.method",
    "sdp": "sbmlbound.bounds.sdp.method",
}
# The cheap arguments from structure go first.
METHODS = {
    "auto": ("reach", "states", "sdp"),
    "states": ("reach", "states"),
    "sdp": ("reach", "sdp"),
}
# Listing states ends on the accuracy that was asked for, and an SDP may not. So an SDP's seconds count for more the
# further its interval is from the goal, within these limits, and for less when it is nearly there.
LEAST_PRICE, GREATEST_PRICE = 0.15, 10.0
TYPICAL_FIRST_WIDTH = 0.03
# No SDP is solved sooner than this, so it is not even loaded while another method promises to be quicker.
SDP_START_SECONDS = 1.0


@dataclass
class _Runner:
    name: str
    next_seconds: float = 0.0
    spent: float = 0.0
    steps: Progression | None = None
    price: float = 1.0

    @property
    def cost(self) -> float:
        return self.price * (self.spent + self.next_seconds)


def run_methods(search: Search, goal: Goal, *, seconds: float = math.inf, only: tuple[str, ...] = ()) -> None:
    """Always advance the method that will have cost least after its next step, until the goal is met or all stall.

    No step begins that is expected to end after `seconds`.
    """
    deadline = time.monotonic() + seconds
    names = only or METHODS["sdp" if search.settings.order is not None else search.settings.method]
    runners = [_Runner(name) for name in names]
    if names[-2:] == ("states", "sdp"):
        runners[-1] = _Runner("sdp", SDP_START_SECONDS, price=max(1.0, _price(TYPICAL_FIRST_WIDTH, goal)))
    while runners and not search.reached(goal):
        search.budget.checkpoint()
        runner = min(runners, key=lambda candidate: candidate.cost)
        if time.monotonic() + runner.next_seconds > deadline or not _advance(runner, search, goal):
            runners.remove(runner)


def _price(width: float, goal: Goal) -> float:
    return min(GREATEST_PRICE, max(LEAST_PRICE, math.sqrt(width / max(goal.rtol, 1e-300)) / 10))


def _width(search: Search, goal: Goal) -> float:
    known = [search.interval(measure, horizon) for measure in goal.measures for horizon in goal.horizons]
    return math.fsum(1 - lower / upper for lower, upper in known if lower < upper) / len(known)


def _advance(runner: _Runner, search: Search, goal: Goal) -> bool:
    if runner.steps is None:
        runner.steps = importlib.import_module(MODULES[runner.name]).refine(search, goal)
    started, width, proofs = time.monotonic(), _width(search, goal), len(search.ledger.steps)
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
    runner.spent += time.monotonic() - started
    if runner.name == "sdp" and len(search.ledger.steps) > proofs:
        reached = _width(search, goal)
        runner.price = _price(reached, goal) if reached < min(0.3, 0.9 * width) else max(1.0, 1.5 * runner.price)
    elif runner.name == "states" and len(search.ledger.steps) > proofs:
        # A projection that falls short of what the SDP has proved may be far from the end.
        behind = any(step.origin.method == "sdp" for step in search.ledger.steps) and _width(search, goal) >= width
        runner.price = min(GREATEST_PRICE / 2, 1.5 * runner.price) if behind else 1.0
    return True


def _sentence(error: BaseException) -> str:
    text = str(error).replace("\n", ". ").rstrip(".")
    return f"{text[0].upper()}{text[1:]}." if text else ""
