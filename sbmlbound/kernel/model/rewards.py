"""What is measured on a stopped chain: E[∫ g dt + h], a running reward g up to the stop, and an exit reward h."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias

from sbmlbound.kernel.model.expression import Expression

# E[min(τ, T)], E[min(τ, T)²] and P(τ ≤ T). Without a horizon: E[τ], E[τ²] and P(τ < ∞).
Measure: TypeAlias = Literal["mean", "second_moment", "probability"]
# E[τ; τ ≤ T] and E[τ²; τ ≤ T], in which the other paths count for 0. Without a horizon, τ < ∞.
ArrivedMoment: TypeAlias = Literal["arrived_mean", "arrived_second_moment"]
ARRIVED: Mapping[Measure, ArrivedMoment] = {"mean": "arrived_mean", "second_moment": "arrived_second_moment"}
WHOLE: Mapping[ArrivedMoment, Measure] = {arrived: whole for whole, arrived in ARRIVED.items()}
# All that depends on τ alone, and the power of τ that each counts.
Passage: TypeAlias = Measure | ArrivedMoment
POWERS: Mapping[Passage, int] = {
    "probability": 0,
    "mean": 1,
    "second_moment": 2,
    "arrived_mean": 1,
    "arrived_second_moment": 2,
}


@dataclass(frozen=True)
class Expectation:
    """A formula f of the counts as the reward. Its mean may have either sign, and need not grow with the horizon.

    final        E f(X) at min(τ, T). With no horizon there is no target either, and this is its limit as T grows.
    arrived      E[f(X) at τ; τ ≤ T], or τ < ∞ with no horizon
    accumulated  E ∫ f(X) dt up to min(τ, T)
    """

    formula: Expression
    kind: Literal["final", "arrived", "accumulated"]

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """A histogram looks up a thousand of these, many times."""
        return hash((self.formula, self.kind))

    def __reduce__(self) -> tuple[object, ...]:
        """Another process hashes differently."""
        return Expectation, (self.formula, self.kind)


# All that a fact can be about. "started" has no horizon, and is the chance that a problem's clock ever starts.
Subject: TypeAlias = Measure | ArrivedMoment | Expectation | Literal["started"]


@dataclass(frozen=True)
class Reward:
    """A time may be a number, or a polynomial of any kind."""

    power: int  # a path that is live until t has gathered t to this power; for 0, nothing
    arrival: int  # h in the target. It is 0 at the horizon, and where the target is lost

    def running(self, time: Any) -> Any:
        return self.power * time ** (self.power - 1) if self.power else 0

    def gathered(self, time: Any) -> Any:
        return time**self.power if self.power else 0

    def greatest(self, horizon: Any, time: Any = 0) -> Any:
        """The most that a path can still earn, which is the price of an escape."""
        return self.gathered(horizon) - self.gathered(time) + self.arrival


REWARDS: Mapping[Measure, Reward] = {
    "mean": Reward(power=1, arrival=0),
    "second_moment": Reward(power=2, arrival=0),
    "probability": Reward(power=0, arrival=1),
}
