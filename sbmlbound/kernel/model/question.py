"""What a user asks."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, TypeAlias

from sbmlbound.kernel.model.expression import FALSE, Expression, species_in
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.relevance import relevant_part
from sbmlbound.kernel.model.rewards import Measure

Quantity: TypeAlias = Literal["mfpt", "probability", "variance", "quantile"]

# The measures from which each quantity follows.
MEASURES: Mapping[Quantity, tuple[Measure, ...]] = {
    "mfpt": ("mean",),
    "probability": ("probability",),
    "variance": ("mean", "second_moment"),
    "quantile": ("probability",),
}

# None is no horizon.
Horizon: TypeAlias = Fraction | None


@dataclass(frozen=True)
class Problem:
    """A chain that runs until `target` or `before` holds. Other states are *live*.

    τ is the first time at which `target` holds. It is infinite if that never happens, if `before` holds first or at
    the same moment, or if the chain explodes first.
    """

    network: Network
    target: Expression
    before: Expression = FALSE


@dataclass(frozen=True)
class Question:
    """One interval is asked for each horizon: a distribution function is `probability` at several."""

    network: Network
    quantity: Quantity
    target: Expression
    before: Expression = FALSE
    horizons: tuple[Horizon, ...] = (None,)
    level: Fraction | None = None

    @property
    def measures(self) -> tuple[Measure, ...]:
        return MEASURES[self.quantity]

    @property
    def problem(self) -> Problem:
        read = species_in(self.target) | species_in(self.before)
        return Problem(relevant_part(self.network, read), self.target, self.before)
