"""What a checked proof establishes."""

import math
import sys
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeAlias

from sbmlbound.kernel.model.question import Horizon
from sbmlbound.kernel.model.rewards import Subject

# JSON values, among which NumPy arrays of numbers may stand. The key "kind" names the check that applies.
Proof: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Fact:
    """A measure lies between two floats, taken as exact. A lower bound of infinity proves it infinite."""

    measure: Subject
    horizon: Horizon
    lower: float = -math.inf
    upper: float = math.inf

    @cached_property
    def rough_horizon(self) -> float:
        """Rounded, so that a smaller one belongs to a shorter horizon. Fractions compare slowly."""
        return math.inf if self.horizon is None else round_down(self.horizon)


@dataclass(frozen=True)
class Checked:
    proof: Proof
    facts: tuple[Fact, ...]
    # What the check learned on the way, such as where mass escapes. It may guide the search, and proves nothing.
    detail: Any = None


def round_down(value: Fraction) -> float:
    try:
        top, bottom = map(int, value.as_integer_ratio())
        near_top, near_bottom = (nearest := top / bottom).as_integer_ratio()
    except OverflowError:
        return sys.float_info.max if value > 0 else -math.inf
    # Integers compare much faster than a float with a fraction.
    return nearest if near_top * bottom <= top * near_bottom else math.nextafter(nearest, -math.inf)


def round_up(value: Fraction) -> float:
    return 0.0 - round_down(-value)
