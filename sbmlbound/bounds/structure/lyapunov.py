"""The search for a linear Lyapunov function, with caps as low as it allows.

A linear program picks weights that fall at a few sample states. The check's own proof then either succeeds, or shows a
state where they do not fall, and that state joins the samples.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

from sbmlbound.bounds.structure.mean_changes import FAR, MeanChange, MeanChanges, State
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.structure.generator import Falls, NotProvedError, resisting_boxes
from sbmlbound.kernel.certificate.structure.lyapunov import beyond_caps, unsound_rate
from sbmlbound.kernel.exact.constraints import narrow
from sbmlbound.kernel.exact.forms import dot
from sbmlbound.kernel.exact.intervals import Ranges
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.exact.simplex import least_solution
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import InvariantSet, Lyapunov
from sbmlbound.kernel.structure.moves import Moves

MAX_CAP = FAR >> 12
MAX_ROUNDS = 60
MAX_SPECIES = 60
# A proof that needs more boxes is made easier by higher caps, this many times at most.
MAX_BOXES = 300
MAX_RETREATS = 4


def find_lyapunov(
    problem: Problem, invariant_set: InvariantSet, caps: Sequence[int], *, quadratic: bool = False, budget: Budget
) -> Lyapunov | None:
    """One that passes the check. Caps are no lower than those given, but equal to the limit where there is one."""
    least = tuple(int(cap) if limit is None else limit for cap, limit in zip(caps, invariant_set.limits, strict=True))
    if None not in invariant_set.limits:
        return Lyapunov(least, Polynomial(), Polynomial() if quadratic else None)
    if len(least) > MAX_SPECIES:
        return None
    return _LyapunovSearch(problem, invariant_set, budget).run(least, quadratic)


class _LyapunovSearch:
    def __init__(self, problem: Problem, invariant_set: InvariantSet, budget: Budget) -> None:
        self.invariant_set, self.budget = invariant_set, budget
        self.moves = Moves(problem, invariant_set.invariants)
        self.flows = MeanChanges(self.moves)
        self.endless = [index for index, limit in enumerate(invariant_set.limits) if limit is None]
        # States at which a guess failed. Each stands for the line through it along every endless axis.
        self.witnesses: list[State] = []

    def run(self, least: State, quadratic: bool) -> Lyapunov | None:
        weights = [int(limit is None) for limit in self.invariant_set.limits]
        for _, region in beyond_caps(self.moves, self.invariant_set, least):
            if (box := narrow(self.moves.live, region)) is not None:
                self._learn([self.flows.steepest(weights, box, thorough=thorough) for thorough in (False, True)])
        caps, retreats = least, 0
        for _ in range(MAX_ROUNDS):
            found = self._weights(caps)
            if found is None and (ample := self._ample_caps(least, caps)) is not None:
                caps = self._lowest_caps(least, ample)
                found = self._weights(caps)
            if found is None:
                return None
            samples = list(self._samples(caps))
            # The function falls at least twice as fast as it must at the samples.
            slowest = min((-flow.of(found) for flow in samples), default=Fraction(1))
            unit = Fraction(2) ** (slowest.numerator.bit_length() - slowest.denominator.bit_length() - 2)
            lyapunov = Lyapunov(
                caps, Polynomial.linear({n: w / unit for n, w in zip(self.moves.ids, found, strict=True)})
            )
            try:
                if self._learn(self._counterexamples(lyapunov, found, unit)):
                    continue
                if unsound_rate(self.moves, self.invariant_set, caps, self.budget):
                    return None
                return self._with_quadratic(lyapunov, found, samples) if quadratic else lyapunov
            except NotProvedError:
                if (retreats := retreats + 1) > MAX_RETREATS:
                    return None
                caps = least = self._raised(caps, [cap + (cap + 8) * 4**retreats // 16 for cap in caps])
        return None

    def _learn(self, states: Sequence[State | None]) -> bool:
        # The newest go first: they are the likeliest to decide the linear program.
        self.witnesses[:0] = [state for state in dict.fromkeys(states) if state and state not in self.witnesses]
        return any(states)

    def _raised(self, caps: State, floors: Sequence[int]) -> State:
        return tuple(max(cap, floors[index]) if index in self.endless else cap for index, cap in enumerate(caps))

    def _samples(self, caps: State) -> Iterator[MeanChange]:
        states: dict[State, None] = {}
        for state in self.witnesses:
            for index in self.endless:
                for count in (caps[index] + 1, max(FAR, 2 * caps[index])):
                    states[(*state[:index], count, *state[index + 1 :])] = None
            if any(state[index] > caps[index] for index in self.endless):
                states[state] = None
        return (flow for state in states if (flow := self.flows.at(state)) is not None)

    def _weights(self, caps: State) -> list[int] | None:
        """The least weights, from 1 on endless axes, whose sum falls by 1 per firing on average at every sample."""
        self.budget.checkpoint()
        rows = [
            [-max(1, sum(flow.rates)) - sum(flow.net[index] for index in self.endless), *(-net for net in flow.net)]
            for flow in self._samples(caps)
        ]
        solution = least_solution(rows, len(caps))
        if solution is None:
            return None
        # So fine that rounding uses up less than that margin.
        grain = 4 * max((sum(abs(step) for _, step in change) for change in self.flows.changes), default=1)
        return [round(grain * (value + (index in self.endless))) for index, value in enumerate(solution)]

    def _ample_caps(self, least: State, failed: State) -> State | None:
        """Caps for which the samples allow weights, with room to spare."""
        nearby = self._raised(least, [2 * cap for cap in failed])
        if failed != least and self._weights(nearby) is not None:
            return nearby
        floors = [*(4**power for power in range(1, 12)), *(16**power for power in range(6, 11)), MAX_CAP]
        if self._weights(self._raised(least, [MAX_CAP] * len(least))) is None:
            return None
        enough = next(floor for floor in floors if self._weights(self._raised(least, [floor] * len(least))) is not None)
        return self._raised(least, [4 * enough] * len(least))

    def _lowest_caps(self, least: State, caps: State) -> State:
        """Lower each cap in turn, in ever finer steps."""

        def lowered(index: int, ratio: float) -> State:
            cap = max(least[index], min(caps[index] - 1, int(caps[index] / ratio)))
            return (*caps[:index], cap, *caps[index + 1 :])

        weights = None
        # A step is taken only if a second one would be possible: the last bit of one cap costs the others dearly.
        for ratio, looks_ahead in ((2, True), (1.4, True), (1.15, len(self.endless) > 1), (1.03, False)):
            moving = self.endless
            while moving := [index for index in moving if caps[index] > least[index]]:
                for index in list(moving):
                    trial = lowered(index, ratio ** (1 + looks_ahead))
                    # The last weights often serve again, which is much quicker to see than to find others.
                    if not (weights and all(flow.falls(weights) for flow in self._samples(trial))):
                        weights = self._weights(trial)
                    if weights is None:
                        moving.remove(index)
                    else:
                        caps = lowered(index, ratio)
        return caps

    def _resisting(self, region: Ranges, claim: Falls) -> Iterator[tuple[int, Ranges]]:
        for count, box in enumerate(resisting_boxes(self.moves, region, claim, self.budget)):
            if count == MAX_BOXES:
                raise NotProvedError
            yield count, box

    def _counterexamples(self, lyapunov: Lyapunov, weights: Sequence[int], unit: Fraction) -> list[State]:
        """States beyond the caps where the function falls too slowly; none if it is proved to fall."""
        claim = Falls(self.moves, lyapunov.linear, Polynomial.constant(-1))
        found: list[State] = []
        for _, region in beyond_caps(self.moves, self.invariant_set, lyapunov.caps):
            for count, box in self._resisting(region, claim):
                state = self.flows.steepest(weights, box, thorough=count < 4 or count % 16 == 0)
                if state is not None and (flow := self.flows.at(state)) and flow.of(weights) > -unit * Fraction(3, 2):
                    found.append(state)
                    break
        return found

    def _with_quadratic(self, lyapunov: Lyapunov, weights: Sequence[int], samples: Sequence[MeanChange]) -> Lyapunov:
        """Q(2ℓ² + bℓ) = (4ℓ + b) Qℓ + 2 Σ rate · (step of ℓ)², so a large b pays for the squares."""
        linear = lyapunov.linear
        squares = [sum(weights[index] * step for index, step in change) ** 2 for change in self.flows.changes]
        per_weight = max(value for _, value in linear.terms) / max(weights)
        noise = [dot(flow.rates, squares) / -flow.of(weights) / flow.scale for flow in samples]
        # Far out, ℓ itself pays, so try the smaller demands first.
        first = math.ceil(8 * per_weight * sorted(noise or [Fraction(1)])[len(noise) // 2])
        for boost in (16, 16**3, 16**7):
            quadratic = linear * linear * 2 + linear * (first * boost)
            claim = Falls(self.moves, quadratic, linear * -2)
            try:
                for _, region in beyond_caps(self.moves, self.invariant_set, lyapunov.caps):
                    list(self._resisting(region, claim))
            except NotProvedError:
                continue
            return replace(lyapunov, quadratic=quadratic)
        raise NotProvedError
