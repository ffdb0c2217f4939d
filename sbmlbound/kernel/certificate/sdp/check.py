"""The check of a piecewise polynomial function, found as the dual of a moment SDP. docs/proof.md gives the argument."""

import math
from collections.abc import Callable
from fractions import Fraction

from flint import arb

from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.encoding import expect, read_fraction, read_horizon
from sbmlbound.kernel.certificate.facts import Checked, Fact, Proof, round_down, round_up
from sbmlbound.kernel.certificate.sdp.algebra import Exact, rational
from sbmlbound.kernel.certificate.sdp.chain import Chain
from sbmlbound.kernel.certificate.sdp.growth import surcharges
from sbmlbound.kernel.certificate.sdp.inequalities import LOWER, UPPER, Audit, Claim, Cube, Function
from sbmlbound.kernel.certificate.sdp.partition import Partition
from sbmlbound.kernel.certificate.sdp.stages import stages_of
from sbmlbound.kernel.certificate.structure.lyapunov import check_lyapunov
from sbmlbound.kernel.certificate.structure.uniform_bound import check_uniform_bound
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.rewards import REWARDS, Measure
from sbmlbound.kernel.structure.claims import Lyapunov

E_AT_MOST = Fraction(2719, 1000)

Escape = Callable[[Cube, dict[str, int]], Exact | int]


def check(context: Context, proof: Proof) -> Checked:
    measure, horizon = proof["measure"], read_horizon(proof["horizon"])
    if measure not in REWARDS or horizon == 0:
        raise ValueError("unknown measure, or a horizon of 0")
    if measure != "probability" and (context.problem.before != FALSE or proof["dead_ends"]):
        raise ProofError("only a probability can be bounded where a path may be lost")
    timed, scheduled = expect(proof["timed"], bool), context.problem.network.schedule is not None
    if scheduled and not timed:
        raise ProofError("a schedule needs a function of time")
    if timed and horizon is None and (not scheduled or measure == "second_moment"):
        raise ProofError("a function of time needs a horizon")
    argument = _Argument(context, proof, horizon if timed else None)
    if timed:
        bound = argument.over_stages(horizon, measure)
    elif measure == "mean":
        bound = argument.mean(horizon)
    elif horizon is not None:
        raise ProofError("this measure needs a function of time, since it has a horizon")
    else:
        bound = argument.probability() if measure == "probability" else argument.second_moment()
    if argument.sign == LOWER:
        return Checked(proof, (Fact(measure, horizon, lower=max(0.0, round_down(bound))),))
    return Checked(proof, (Fact(measure, horizon, upper=round_up(bound)),))


def _worthless(cube: Cube, change: dict[str, int]) -> int:
    return 0


class _Argument:
    def __init__(self, context: Context, proof: Proof, horizon: Fraction | None) -> None:
        self.context, self.proof = context, proof
        self.sign = {"lower": LOWER, "upper": UPPER}[proof["side"]]
        self.chain = Chain(context.problem, proof, stages_of(context.problem.network, horizon, context.budget))
        self.partition = Partition(self.chain, proof["cells"], context.budget)

    def _audit(self, name: str, claim: Claim) -> Audit:
        budget = self.context.budget
        return Audit(Function(self.partition, self.proof["functions"][name], budget), claim, budget)

    def over_stages(self, horizon: Fraction | None, measure: Measure) -> Fraction:
        """Without a horizon, the last stage never ends."""
        stages, reward, zero = self.chain.stages, REWARDS[measure], Fraction(0)
        end, endless_mean = horizon or stages[-1].start, horizon is None and measure == "mean"
        lyapunov = self._lyapunov() if endless_mean else None
        escape: Escape = _worthless
        if self.sign == UPPER:
            escape = (
                self._early(lyapunov) if endless_mean else lambda cube, _: reward.greatest(rational(end), cube.time)
            )
        audit = self._audit("main", Claim(self.sign, lambda cube, _: reward.running(cube.time), reward.arrival, escape))
        if lyapunov is not None:
            audit.check_returns(self.proof["returns"])
        errors = [(stages[index], error) for index, error in audit.flow_errors(self.proof["flows"]).items()]
        value = audit.function.at_start() - self.sign * audit.step_error(self.proof["steps"])

        def paying(common: Fraction) -> Fraction:
            """Each stage pays over its span for what it misses beyond a common ε. That ε is left to the caller."""
            return value - self.sign * sum(max(zero, error - common * s.tested) * s.span for s, error in errors)

        endless = max((error for stage, error in errors if stage.length is None), default=Fraction(-1))
        choices = {max(zero, error, endless) for _, error in errors} if measure == "mean" else set()
        choices = {common for common in choices if common < 1 or (horizon is None and self.sign == LOWER)}
        if choices:
            return self.sign * max(self.sign * paying(common) / (1 + self.sign * common) for common in choices)
        if endless >= 0 or endless_mean:
            raise ProofError("the process is not proved to stop")
        return paying(zero)

    def _early(self, lyapunov: Lyapunov | None) -> Escape:
        """The value of escape from any stage, for an upper bound on the mean."""
        context, chain, growth = self.context, self.chain, lyapunov.linear if lyapunov else None
        lasting = self._beyond("main", growth, power=1)
        if lyapunov is None and self.proof["wait"] is None:
            return lasting
        if lyapunov is not None and self._offset("main") < 0:
            raise ProofError("the function beyond the caps may be negative")
        rates = [list(map(read_fraction, pair)) for pair in self.proof["growth"]]
        extra = surcharges(context.problem, chain.invariant_set, chain.stages, growth, rates, context.budget)
        return lambda cube, change: lasting(cube, change) + cube.of_counts(extra[cube.index].shift(change))

    def probability(self) -> Fraction:
        """A strict inequality proves that the process stops, so V = 1 in a trap proves nothing."""
        audit = self._audit("main", Claim(self.sign, lambda *_: 0, 1, lambda *_: int(self.sign == UPPER)))
        if audit.flow_error(self.proof["flows"]) >= 0:
            raise ProofError("the process is not proved to stop")
        return audit.function.at_start()

    def _mean_function(self, name: str, sign: int, escape: Escape) -> tuple[Audit, Fraction]:
        """V, and the number to divide it by for a bound on the mean from each state inside."""
        audit = self._audit(name, Claim(sign, lambda *_: 1, 0, escape))
        divisor = 1 + sign * max(Fraction(0), audit.flow_error(self.proof["flows"]))
        if divisor <= 0:
            raise ProofError("the process is not proved to stop")
        return audit, divisor

    def _mean_without_horizon(self, name: str) -> tuple[Function, Fraction]:
        lyapunov = self._lyapunov()
        escape = self._beyond(name, lyapunov.linear if lyapunov else None, power=1)
        audit, divisor = self._mean_function(name, self.sign, escape)
        if lyapunov is not None:
            audit.check_returns(self.proof["returns"])
        return audit.function, divisor

    def mean(self, horizon: Fraction | None) -> Fraction:
        if horizon is None:
            function, divisor = self._mean_without_horizon("main")
            return function.at_start() / divisor
        worst = rational(horizon) if self.sign == UPPER else 0
        audit, divisor = self._mean_function("main", self.sign, lambda *_: worst)
        bound = audit.function.at_start() / divisor
        if self.sign == UPPER:
            return bound
        # Every e·M units of time, the process stops with a probability of at least 1 − 1/e.
        tail, divisor = self._mean_function("tail", UPPER, _worthless)
        longest = tail.function.greatest() / divisor
        periods = min(700, math.floor(horizon / (E_AT_MOST * longest)))
        mantissa, exponent = arb(-periods).exp().upper().man_exp()
        return bound - longest * int(mantissa) * Fraction(2) ** int(exponent)

    def second_moment(self) -> Fraction:
        """E[τ²] = E ∫ 2 m(X) dt, where m is the mean from each state."""
        mean, divisor = self._mean_without_horizon("mean")
        outside = None
        if (lyapunov := self._lyapunov()) is not None:
            if lyapunov.quadratic is None:
                raise ProofError("a second moment needs a second Lyapunov function")
            outside = lyapunov.quadratic + lyapunov.linear * (2 * max(Fraction(0), self._offset("mean")))
        claim = Claim(self.sign, lambda cube, cell: 2 * mean.on(cube, cell), 0, self._beyond("main", outside, power=2))
        audit = self._audit("main", claim)
        error = max(Fraction(0), audit.flow_error(self.proof["flows"]))
        if lyapunov is not None:
            audit.check_returns(self.proof["returns"])
        if self.sign == UPPER:
            return (audit.function.at_start() + error * mean.at_start() / divisor) / divisor
        # With W = V(x0): W ≤ divisor · E[τ²] + error · E[τ], and E[τ] ≤ (c + E[τ²] / c) / 2 for any c > 0.
        scale = abs(mean.at_start()) or Fraction(1)
        return (audit.function.at_start() - error * scale / 2) / (divisor + error / (2 * scale))

    def _lyapunov(self) -> Lyapunov | None:
        if self.sign == LOWER or self.proof["drift"] is None:
            return None
        lyapunov = check_lyapunov(
            self.chain.lasting, self.chain.invariant_set, self.proof["drift"], self.context.budget
        )
        for own, needed, limit in zip(self.chain.caps, lyapunov.caps, self.chain.invariant_set.limits, strict=True):
            if own < needed or (limit is not None and own < limit):
                raise ProofError("the caps are lower than the Lyapunov function needs")
        return lyapunov

    def _offset(self, name: str) -> Fraction:
        return Fraction(expect(self.proof["functions"][name]["offset"], float))

    def _beyond(self, name: str, growth: Polynomial | None, power: int) -> Escape:
        """The value of escape without a horizon: a Lyapunov function plus a stored constant, for an upper bound."""
        if self.sign == LOWER:
            return _worthless

        def unbounded(cube: Cube, change: dict[str, int]) -> int:
            raise ProofError("a path can pass the caps, and nothing bounds the time that it then takes")

        if growth is None and self.proof["wait"] is None:
            return unbounded
        if growth is None:
            # If the mean from every state is at most M, the second moment is at most 2 M².
            wait = check_uniform_bound(
                self.chain.lasting, self.chain.invariant_set, self.proof["wait"], self.context.budget
            )
            return lambda *_: power * rational(wait) ** power
        function = growth + self._offset(name)
        # It stands in for 0 where a path from beyond the caps enters the target. It rises with every count.
        chain = self.chain
        for species, cap, limit in zip(chain.ids, chain.caps, chain.invariant_set.limits, strict=True):
            fall = min([0, *(dict(jump.reaction.change).get(species, 0) for jump in chain.jumps[-1])])
            if limit is None and function.at(dict.fromkeys(chain.ids, 0) | {species: max(0, cap + 1 + fall)}) < 0:
                raise ProofError("the function beyond the caps may be negative")
        return lambda cube, change: cube.of_counts(function.shift(change))
