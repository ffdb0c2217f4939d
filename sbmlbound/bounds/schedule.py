"""Sharing the time among the methods."""

import importlib
import math
import time
from dataclasses import dataclass

from sbmlbound.bounds.processes import ChildDiedError
from sbmlbound.bounds.search import Goal, Refinement, Search
from sbmlbound.budget import OutOfMemoryError
from sbmlbound.errors import ProofError

# The cheap arguments from structure go first. Modules load on demand, since their imports are slow.
METHODS = {
    "auto": ("reach", "states", "sdp"),
    "states": ("reach", "states"),
    "sdp": ("reach", "sdp"),
}
# Listing states ends on the accuracy that was asked for, and an SDP may not: an SDP's second counts for more.
PRICES = {"reach": 1.0, "states": 1.0, "sdp": 2.0}
# No SDP is solved sooner than this, so it is not even loaded while another method promises to be quicker.
SDP_START_SECONDS = 1.0


@dataclass
class _Runner:
    name: str
    next_seconds: float
    spent: float = 0.0
    steps: Refinement | None = None

    @property
    def cost(self) -> float:
        return PRICES[self.name] * (self.spent + self.next_seconds)


def pursue(search: Search, goal: Goal, *, seconds: float = math.inf, only: tuple[str, ...] = ()) -> None:
    """Always advance the method that will have cost least after its next step, until the goal is met or all stall.

    No step begins that is expected to end after `seconds`.
    """
    deadline = time.monotonic() + seconds
    names = only or METHODS["sdp" if search.settings.order is not None else search.settings.method]
    runners = [_Runner(name, SDP_START_SECONDS if name == "sdp" and "states" in names else 0.0) for name in names]
    while runners and not search.reached(goal):
        search.budget.checkpoint()
        runner = min(runners, key=lambda candidate: candidate.cost)
        if time.monotonic() + runner.next_seconds > deadline or not _advance(runner, search, goal):
            runners.remove(runner)


def _advance(runner: _Runner, search: Search, goal: Goal) -> bool:
    if runner.steps is None:
        runner.steps = importlib.import_module(f"sbmlbound.bounds.{runner.name}").refine(search, goal)
    started = time.monotonic()
    try:
        runner.next_seconds = next(runner.steps)
    except StopIteration:
        return False
    except (OutOfMemoryError, MemoryError) as error:
        search.obstacle(f"{_sentence(error) or 'The machine ran out of memory.'} A higher --memory-limit may help.")
        return False
    except (ChildDiedError, ProofError) as error:
        search.obstacle(f"One attempt was discarded. {_sentence(error)}")
        return False
    runner.spent += time.monotonic() - started
    return True


def _sentence(error: BaseException) -> str:
    text = str(error).rstrip(".")
    return f"{text[0].upper()}{text[1:]}." if text else ""
