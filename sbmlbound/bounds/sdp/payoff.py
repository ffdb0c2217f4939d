"""What a function V is to bound."""

from collections.abc import Sequence
from dataclasses import dataclass

from sbmlbound.bounds.sdp.solver.chebyshev import Array
from sbmlbound.kernel.exact.polynomial import Polynomial


@dataclass(frozen=True)
class Payoff:
    """What V bounds: the reward gathered until the process stops, and the value of where it stops."""

    sign: int  # 1 for a lower bound, −1 for an upper one
    unit: float  # about the size of the answer; the unknowns are in this unit
    duration: float  # about the mean time until the process stops
    reward: tuple[float, ...] = (0.0,)  # polynomials in time, the constant first
    escape: tuple[float, ...] = (0.0,)
    arrival: float = 0.0
    # A further reward: a multiple of another function on the same cells, by its coefficients.
    inner: list[Array] | None = None
    # A further value of escape: a Lyapunov function plus an unknown constant, which may not be below `least_offset`.
    growth: Polynomial | None = None
    least_offset: float = 0.0
    surcharges: Sequence[Polynomial] = ()  # on an escape in each stage
    strict: bool = False
    everywhere: bool = False  # V is to be tight in all cells, and not just at the start
