"""Claims about where a chain can go. They are plain values: `certificate` proves each one before it is used."""

from dataclasses import dataclass
from typing import TypeAlias

from sbmlbound.kernel.exact.polynomial import Polynomial

# The least and the greatest count of each species, in the network's order. None is no greatest count.
Box: TypeAlias = tuple[tuple[int, int | None], ...]


@dataclass(frozen=True)
class InvariantSet:
    """Holds every live state that the chain can reach before it stops."""

    # Weights w, in the network's order, such that no reaction raises w·x. So w·x ≤ w·x0, also where the chain stops.
    # A conservation law stands twice, once with each sign.
    invariants: tuple[tuple[int, ...], ...]
    # The greatest count of each species in a live state, or None.
    limits: tuple[int | None, ...]


@dataclass(frozen=True)
class Lyapunov:
    """Functions that fall, on average, at every live state of the invariant set in which some count is above its cap.

    There Q linear ≤ −1 and Q quadratic ≤ −2 linear, where Q is the generator of the chain that nothing stops, and
    every propensity is defined and not negative. Neither function has a negative coefficient, and `linear` gives a
    positive weight to each species that has no limit.
    """

    caps: tuple[int, ...]
    linear: Polynomial
    quadratic: Polynomial | None = None
