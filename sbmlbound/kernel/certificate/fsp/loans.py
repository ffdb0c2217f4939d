"""What the check lends to the search, so that no long computation is done twice.

Nothing that the check will read again is handed out. Read-only arrays would not do: `np.add.at` writes to them.
"""

import operator
from collections.abc import Callable, Sequence
from copy import deepcopy
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakSet

from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.fsp.chain.projection import Projection
from sbmlbound.kernel.certificate.fsp.check import ending_of, projection_of, remainder_of
from sbmlbound.kernel.certificate.fsp.core import core_of
from sbmlbound.kernel.certificate.fsp.ending import Ending, stopping
from sbmlbound.kernel.certificate.fsp.floats.rounding import Enclosure, Floats
from sbmlbound.kernel.certificate.fsp.methods.elimination import Elimination
from sbmlbound.kernel.certificate.fsp.methods.flows import Flows
from sbmlbound.kernel.certificate.fsp.methods.pieces import flows_of
from sbmlbound.kernel.certificate.fsp.methods.solves import Expectations, read_solver
from sbmlbound.kernel.certificate.fsp.methods.uniformization import sweep_of
from sbmlbound.kernel.certificate.fsp.remainder import Remainder, check_remainder
from sbmlbound.kernel.certificate.fsp.runaway import chance_after_escape
from sbmlbound.kernel.certificate.shapes import as_saved
from sbmlbound.kernel.model.rewards import Passage
from sbmlbound.kernel.structure.claims import Box, InvariantSet

if TYPE_CHECKING:
    from sbmlbound.kernel.certificate.masses.loans import Guide, Surveyor
    from sbmlbound.kernel.certificate.masses.measure import Masses
    from sbmlbound.kernel.certificate.masses.steady.occupation import Measure as Start


class Pause(NamedTuple):
    """A sweep, as it stands after some steps."""

    steps: int
    rate: float
    live: float
    estimate: Callable[[Passage, Fraction], tuple[Enclosure, float]]
    occupation: Callable[[], Floats]


class Loans:
    __slots__ = ("_context", "_originals")

    def __init__(self, context: Context) -> None:
        self._context = context
        self._originals: WeakSet[Projection] = WeakSet()

    def projection(self, stored: Any) -> Projection:
        return self._copy(projection_of(self._context, as_saved(stored)))

    def core(self, invariant_set: InvariantSet, caps: Sequence[int], axes: Sequence[int], most: int) -> Projection:
        limits = tuple(None if limit is None else operator.index(limit) for limit in invariant_set.limits)
        own = InvariantSet(tuple(map(_integers, invariant_set.invariants)), limits)
        return self._copy(core_of(self._context, own, _integers(caps), _integers(axes), most))

    def remainder(self, stored: Any) -> Remainder:
        return remainder_of(self._context, as_saved(stored))

    def ending(self, stored: Any) -> Ending:
        return ending_of(self._context, as_saved(stored))

    def until_end(self, closed_sets: tuple[Box, ...]) -> tuple[Callable[..., Projection], Callable[[Any], Remainder]]:
        """As `core` and `remainder`, for the chain that `stopping` gives. The check reuses none of this work."""
        apart = Context(stopping(self._context.problem, closed_sets), self._context.budget)
        return partial(core_of, apart, traps=True), partial(check_remainder, apart, traps=True)

    def chance_after_escape(self, projection: Projection, stored: Any) -> Fraction:
        return chance_after_escape(self._context, projection, stored)

    def flows(self, projection: Projection) -> Flows:
        return flows_of(self._context.problem, self._original(projection), self._context.budget)

    def sweep(self, projection: Projection, steps: int | None = None) -> Pause:
        """Go on to so many steps, or stay where the sweep has paused."""
        wanted = None if steps is None else operator.index(steps)
        sweep = sweep_of(self._original(projection), self._context.budget, wanted)
        taken = sweep.steps
        return Pause(
            taken,
            sweep.rate,
            sweep.live[taken],
            lambda measure, horizon: sweep.estimate(taken, measure, horizon),
            lambda: sweep.occupation,
        )

    def guide(self, start: "Masses", proof: Any) -> "Guide":
        from sbmlbound.kernel.certificate.masses.loans import Guide

        return Guide(self._context, start, proof)

    def survey(self, proof: Any) -> "Surveyor":
        from sbmlbound.kernel.certificate.masses.loans import Surveyor

        return Surveyor(self._context, proof)

    def beginning(self, stored: Any) -> "Start | None":
        """The start that these legs give."""
        from sbmlbound.kernel.certificate.masses.steady.start import beginning

        return deepcopy(beginning(self._context, as_saved(stored)).start)

    def eliminate(self, projection: Projection) -> None:
        """Raise PrecisionError or OutOfMemoryError if a proof without witnesses would."""
        read_solver(self._original(projection), None, self._context.budget)

    def escape(self, projection: Projection, witnesses: Any) -> float:
        """A bound on the chance that a path from the start escapes."""
        original = self._original(projection)
        solver = read_solver(original, witnesses, self._context.budget)
        return float(Expectations(original, solver).escape[original.start])

    def take_elimination(self, projection: Projection) -> Elimination:
        """It may fill most of the memory, so the check gives up its own and makes no copy."""
        self.eliminate(projection)
        elimination: Elimination = self._original(projection).work.pop("elimination")
        return elimination

    def _copy(self, original: Projection) -> Projection:
        if "lent" not in original.work:
            original.work["lent"] = deepcopy(original)
            self._originals.add(original)
        lent: Projection = original.work["lent"]
        return lent

    def _original(self, projection: Projection) -> Projection:
        """A projection that the check no longer holds, or never did, stands for itself."""
        return next((original for original in self._originals if original.work.get("lent") is projection), projection)


def _integers(values: Sequence[int]) -> tuple[int, ...]:
    return tuple(map(operator.index, values))
