"""The check follows each stage as the search chooses it, so nothing is followed twice. It hands out only copies."""

from copy import deepcopy
from typing import Any

from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.encoding import expect
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, Integers
from sbmlbound.kernel.certificate.masses import window
from sbmlbound.kernel.certificate.masses.check import read_asked
from sbmlbound.kernel.certificate.masses.flow import Flow
from sbmlbound.kernel.certificate.masses.follow import CACHED, Trail
from sbmlbound.kernel.certificate.masses.measure import Masses
from sbmlbound.kernel.certificate.phases.jumps import Jumps
from sbmlbound.kernel.certificate.shapes import as_saved


class Surveyor:
    __slots__ = ("_survey",)

    def __init__(self, context: Context, proof: Any) -> None:
        """The proof has no stages yet."""
        own = as_saved(proof)
        self._survey = window.Survey(context.problem, own["last"], read_asked(context.problem, own), context.budget)
        context.cache[window.CACHED] = self._survey

    @property
    def undefined(self) -> dict[str, int] | None:
        return deepcopy(self._survey.scales.undefined)

    @property
    def flawed(self) -> Integers | None:
        return deepcopy(self._survey.run.flawed)

    def advance(self, stages: Floats) -> Floats:
        return self._survey.advance(as_saved(stages))


class Guide:
    __slots__ = ("_context", "_lent", "_trail")

    def __init__(self, context: Context, start: Masses, proof: Any) -> None:
        """The proof has no stages yet."""
        own = as_saved(proof)
        negligible, asked = expect(own["last"]["negligible"], float), read_asked(context.problem, own)
        context.cache.pop(CACHED, None)
        self._trail = Trail(context.problem, Masses(**as_saved(vars(start))), negligible, asked, context.budget)
        self._context, context.cache[CACHED] = context, self._trail
        self._lent: tuple[Jumps, Jumps] | None = None

    @property
    def flow(self) -> Flow:
        return self._copy(self._trail.flow)

    @property
    def undefined(self) -> dict[str, int] | None:
        """Counts that hold mass, and at which a formula has no value."""
        return next((dict(scales.undefined) for scales in self._trail.scales if scales.undefined), None)

    def attempt(self, end: Any, states: Any, pieces: Any) -> Flow:
        return self._copy(self._trail.attempt(*as_saved([end, states, pieces])))

    def keep(self) -> None:
        self._trail.keep()

    def _copy(self, flow: Flow) -> Flow:
        times = flow.tally.time, flow.moment.time, flow.moment.began
        immutable = (
            *times,
            flow.problem,
            flow.halt,
            flow.moment.phase,
            self._context.budget,
            *flow.moment.flows.values(),
        )
        memo: dict[int, Any] = {id(each): each for each in immutable}
        if flow.detail is not None:
            jumps = flow.detail.jumps
            if self._lent is None or self._lent[0] is not jumps:
                prepared = {id(vars(jumps).get(name)): None for name in ("ticks", "flows")}
                self._lent = jumps, deepcopy(jumps, memo | prepared | {id(jumps.phase): jumps.phase})
            memo[id(jumps)] = self._lent[1]
        return deepcopy(flow, memo)
