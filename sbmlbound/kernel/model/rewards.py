"""What is measured on a stopped chain: E[∫ g(t) dt + h], a running reward g up to the stop, and an exit reward h."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

# E[min(τ, T)], E[min(τ, T)²] and P(τ ≤ T). Without a horizon: E[τ], E[τ²] and P(τ < ∞).
Measure: TypeAlias = Literal["mean", "second_moment", "probability"]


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
