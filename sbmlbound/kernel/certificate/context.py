"""What each check works with."""

from dataclasses import dataclass, field
from typing import Any

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.model.question import Problem


@dataclass(frozen=True)
class Context:
    problem: Problem
    budget: Budget = field(default_factory=Budget)
    # Work that the checks themselves did and may reuse, such as a list of states. Only they write to it.
    cache: dict[Any, Any] = field(default_factory=dict)
