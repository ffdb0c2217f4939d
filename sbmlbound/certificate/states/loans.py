"""What the check lends to the search, so that no long computation is done twice.

Nothing that the check will read again is handed out. Read-only arrays would not do: `np.add.at` writes to them.
"""

import operator
from collections.abc import Callable, Sequence
from copy import deepcopy
from fractions import Fraction
from typing import Any, NamedTuple
from weakref import WeakSet

from sbmlbound.certificate.checker import Checker
from sbmlbound.certificate.facts import Measure
from sbmlbound.certificate.shapes import as_saved
from sbmlbound.certificate.states import listing_of, remainder_of
from sbmlbound.certificate.states.core import core_of
from sbmlbound.certificate.states.elimination import Elimination
from sbmlbound.certificate.states.flows import Flows
from sbmlbound.certificate.states.listing import Listing
from sbmlbound.certificate.states.pieces import flows_of
from sbmlbound.certificate.states.remainder import Remainder
from sbmlbound.certificate.states.rounding import Estimate, Floats
from sbmlbound.certificate.states.runaway import chance_after_escape
from sbmlbound.certificate.states.solves import Expectations, read_solver
from sbmlbound.certificate.states.uniformization import sweep_of
from sbmlbound.network.envelope import Envelope


class Pause(NamedTuple):
    """A sweep, as it stands after some steps."""

    steps: int
    rate: float
    live: float
    estimate: Callable[[Measure, Fraction], tuple[Estimate, float]]
    occupation: Callable[[], Floats]


class Loans:
    __slots__ = ("_checker", "_originals")

    def __init__(self, checker: Checker) -> None:
        self._checker = checker
        self._originals: WeakSet[Listing] = WeakSet()

    def listing(self, stored: Any) -> Listing:
        return self._copy(listing_of(self._checker, as_saved(stored)))

    def core(self, envelope: Envelope, caps: Sequence[int], axes: Sequence[int], most: int) -> Listing:
        limits = tuple(None if limit is None else operator.index(limit) for limit in envelope.limits)
        own = Envelope(tuple(map(_integers, envelope.invariants)), limits)
        return self._copy(core_of(self._checker, own, _integers(caps), _integers(axes), most))

    def remainder(self, stored: Any) -> Remainder:
        return remainder_of(self._checker, as_saved(stored))

    def chance_after_escape(self, listing: Listing, stored: Any) -> Fraction:
        return chance_after_escape(self._checker, listing, stored)

    def flows(self, listing: Listing) -> Flows:
        return flows_of(self._checker.problem, self._original(listing), self._checker.budget)

    def sweep(self, listing: Listing, steps: int | None = None) -> Pause:
        """Go on to so many steps, or stay where the sweep has paused."""
        wanted = None if steps is None else operator.index(steps)
        sweep = sweep_of(self._original(listing), self._checker.budget, wanted)
        taken = sweep.steps
        return Pause(
            taken,
            sweep.rate,
            sweep.live[taken],
            lambda measure, horizon: sweep.estimate(taken, measure, horizon),
            lambda: sweep.occupation,
        )

    def eliminate(self, listing: Listing) -> None:
        """Raise PrecisionError or OutOfMemoryError if a proof without witnesses would."""
        read_solver(self._original(listing), None, self._checker.budget)

    def escape(self, listing: Listing, witnesses: Any) -> float:
        """A bound on the chance that a path from the start escapes."""
        original = self._original(listing)
        solver = read_solver(original, witnesses, self._checker.budget)
        return float(Expectations(original, solver).escape[original.start])

    def take_elimination(self, listing: Listing) -> Elimination:
        """It may fill most of the memory, so the check gives up its own and makes no copy."""
        self.eliminate(listing)
        elimination: Elimination = self._original(listing).work.pop("elimination")
        return elimination

    def _copy(self, original: Listing) -> Listing:
        if "lent" not in original.work:
            original.work["lent"] = deepcopy(original)
            self._originals.add(original)
        lent: Listing = original.work["lent"]
        return lent

    def _original(self, listing: Listing) -> Listing:
        """A listing that the check no longer holds, or never did, stands for itself."""
        return next((original for original in self._originals if original.work.get("lent") is listing), listing)


def _integers(values: Sequence[int]) -> tuple[int, ...]:
    return tuple(map(operator.index, values))
