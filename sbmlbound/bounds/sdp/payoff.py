"""What a function V is to bound."""

from collections.abc import Sequence
from dataclasses import dataclass

from sbmlbound.bounds.sdp.solver.chebyshev import Array
from sbmlbound.kernel.exact.polynomial import Polynomial


@dataclass(frozen=True)
class Resting:
    """V solves Poisson's equation at rest, up to a constant, and beyond the caps it goes on by a function."""

    typical: Array  # the counts of a state at which the constant is fixed
    relaxation: float  # V is about this time in units
    growth: Polynomial | None


@dataclass(frozen=True)
class Payoff:
    """What V bounds: the reward gathered until the process stops, and the value of where it stops."""

    sign: int  # 1 for a lower bound, −1 for an upper one
    unit: float  # about the size of the answer; the unknowns are in this unit
    duration: float  # about the mean time until the process stops
    reward: tuple[float, ...] = (0.0,)  # polynomials in time, the constant first
    escape: tuple[float, ...] = (0.0,)
    arrival: tuple[float, ...] = (0.0,)  # beside the value of the frame's formula, as for the reward
    # A further reward: a multiple of another function on the same cells, by its coefficients.
    inner: list[Array] | None = None
    # A further value of escape: a Lyapunov function plus an unknown constant, whose size has these limits.
    growth: Polynomial | None = None
    least_offset: float = 0.0
    greatest_offset: float | None = None
    surcharges: Sequence[Polynomial] = ()  # on an escape in each stage
    strict: bool = False
    resting: Resting | None = None
    starts: Sequence[tuple[float, float]] = ((0.0, 1.0),)  # the ticks at which V is to be tight, with their weights
    everywhere: bool = False  # V is to be tight in all cells, and not just at the start

    @property
    def constants(self) -> list[str]:
        """The unknowns beside V's coefficients."""
        rest = self.resting
        wanted = {"offset": self.growth is not None, "level": rest, "resting offset": rest and rest.growth is not None}
        return [name for name, is_wanted in wanted.items() if is_wanted]
