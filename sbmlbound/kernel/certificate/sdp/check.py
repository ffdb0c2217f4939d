"""The check of a piecewise polynomial function, found as the dual of a moment SDP. See docs/methods/sdp.md."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

from flint import arb

from sbmlbound.kernel.certificate.conclusion import Interval, measure_interval, quotient
from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.encoding import expect, read_expectation, read_fraction, read_horizon
from sbmlbound.kernel.certificate.facts import Checked, Fact, Proof, round_down, round_up
from sbmlbound.kernel.certificate.moments.tail import check_moment
from sbmlbound.kernel.certificate.sdp.algebra import rational
from sbmlbound.kernel.certificate.sdp.beyond import check_continuation, stopping_ranges, underpaid
from sbmlbound.kernel.certificate.sdp.chain import Chain
from sbmlbound.kernel.certificate.sdp.courses import TICKS
from sbmlbound.kernel.certificate.sdp.growth import surcharges
from sbmlbound.kernel.certificate.sdp.inequalities import LOWER, UPPER, Audit, Claim, Function, Worth, worth_of
from sbmlbound.kernel.certificate.sdp.partition import Partition
from sbmlbound.kernel.certificate.sdp.piecewise import NOTHING, as_piecewise, majorant
from sbmlbound.kernel.certificate.sdp.stages import Stage, alone, is_limit, roaming, stages_for
from sbmlbound.kernel.certificate.structure.lyapunov import check_lyapunov
from sbmlbound.kernel.certificate.structure.uniform_bound import check_uniform_bound
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.intervals import enclose
from sbmlbound.kernel.exact.polynomial import UNIT, Polynomial
from sbmlbound.kernel.exact.signs import is_nonnegative
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Horizon, Problem
from sbmlbound.kernel.model.rewards import POWERS, REWARDS, Expectation, Subject
from sbmlbound.kernel.structure.claims import Lyapunov

E_AT_MOST = Fraction(2719, 1000)
ZERO = Fraction(0)


def check(context: Context, proof: Proof) -> Checked:
    problem, horizon = context.problem, read_horizon(proof["horizon"])
    named = proof["measure"]
    subject: Subject = read_expectation(named, problem.network.ids) if isinstance(named, dict) else named
    if not isinstance(subject, Expectation) and subject not in POWERS:
        raise ValueError("unknown measure")
    if not counts_arrivals(subject) and (problem.before != FALSE or proof["dead_ends"]):
        raise ProofError("this measure cannot be bounded where a path may be lost")
    timed, scheduled = expect(proof["timed"], bool), problem.network.schedule is not None
    if timed and horizon is None and not scheduled:
        raise ProofError("a function of time needs a horizon")
    if not timed and (scheduled or (horizon is not None and (subject != "mean" or not problem.starts_plainly))):
        raise ProofError("this measure needs a function of time")
    argument = _Argument(context, proof, subject, horizon if timed else None)
    if isinstance(subject, Expectation):
        facts = list(argument.expectation(subject, horizon))
    else:
        if timed:
            bound = argument.over_stages(horizon, subject)
        elif subject == "mean":
            bound = argument.mean(horizon)
        else:
            bound = argument.second_moment() if subject == "second_moment" else argument.arrivals(subject)
        lower, upper = argument.interval(bound)
        facts = [Fact(subject, horizon, max(0.0, lower) if argument.sign == LOWER else lower, upper)]
    if problem.after is not None:
        facts.append(Fact("started", None, *argument.started))
    return Checked(proof, tuple(facts))


def counts_arrivals(subject: Subject) -> bool:
    """Whether a path that never arrives counts for 0."""
    return subject.kind == "arrived" if isinstance(subject, Expectation) else subject not in ("mean", "second_moment")


class _Proved(NamedTuple):
    function: Function
    start: Fraction  # a bound on the mean of V when the clock starts, in which a path that never starts counts for 0
    errors: list[tuple[Stage, Fraction]]  # ε, for each stage from then on
    steps: Fraction  # δ

    @property
    def error(self) -> Fraction:
        return max((error for _, error in self.errors), default=Fraction(-1))

    def stopping(self) -> "_Proved":
        """A strict inequality proves that the process stops, so V = 1 in a trap proves nothing."""
        if self.error >= 0:
            raise ProofError("the process is not proved to stop")
        return self


class _Argument:
    def __init__(self, context: Context, proof: Proof, subject: Subject, horizon: Horizon) -> None:
        self.context, self.proof = context, proof
        self.sign = {"lower": LOWER, "upper": UPPER}[proof["side"]]
        self.chain = Chain(context.problem, proof, stages_for(context.problem, subject, horizon, context.budget))
        self.partition = Partition(self.chain, proof["cells"], context.budget)

    @cached_property
    def started(self) -> Interval:
        """The chance that the clock starts. That is a passage too, with proofs of its own."""
        problem, stages = self.context.problem, self.chain.stages
        if problem.after is None or all(stage.prelude != "waiting" for stage in stages):
            return Interval(1.0, 1.0)
        context = Context(Problem(problem.network, problem.after, resting=problem.resting), self.context.budget)
        facts = [fact for proof in expect(self.proof["started"], list) for fact in check(context, proof).facts]
        return measure_interval(facts, "probability", None)

    def interval(self, bound: Fraction, spare: Fraction = ZERO) -> Interval:
        """Among the paths whose clock starts, and then moved outward."""
        if self.sign == LOWER:
            lower = quotient(Interval(round_down(bound), math.inf), self.started).lower
            return Interval(round_down(Fraction(lower) - spare) if lower > -math.inf else lower, math.inf)
        upper = quotient(Interval(-math.inf, round_up(bound)), self.started).upper
        return Interval(-math.inf, round_up(Fraction(upper) + spare) if upper < math.inf else upper)

    def _prove(
        self, name: str, claim: Claim, beyond: Polynomial | None, joined: bool = False, escape: Worth | None = None
    ) -> _Proved:
        """`beyond` is the value of an escape at time 0, and at all times unless `escape` is given.

        If it is `joined`, it is V's own continuation, which holds only until a path comes back.
        """
        stages, budget, data = self.chain.stages, self.context.budget, self.proof["functions"][name]
        claim, far = replace(claim, escape=escape or worth_of(beyond)), None
        if stages[0].prelude == "resting":
            claim, far = self._at_rest(claim, beyond, data["rest"])
        audit = Audit(Function(self.partition, data, budget), claim, budget)
        if joined or far is not None:
            audit.check_returns(
                self.proof["returns"],
                lambda stage: far is not None if stage.prelude == "resting" else joined and stage.length is None,
            )
        errors = [(stages[index], error) for index, error in audit.flow_errors(self.proof["flows"]).items()]
        if any(stage.prelude == "waiting" and error >= 0 for stage, error in errors):
            raise ProofError("the wait for the first condition is not proved to end")
        if stages[0].prelude == "resting":
            [near] = (claim.level - claim.sign * error for stage, error in errors if stage.prelude == "resting")
            start = near if far is None else claim.sign * min(claim.sign * near, claim.sign * far)
        else:
            start = audit.function.at_start()
        steps = audit.step_error(self.proof["steps"]) if self.proof["timed"] else ZERO
        return _Proved(audit.function, start, [pair for pair in errors if not pair[0].prelude], steps)

    def _at_rest(self, claim: Claim, beyond: Polynomial | None, data: Any) -> tuple[Claim, Fraction | None]:
        """The claim with Poisson's equation, and the bound on reward + QV beyond the caps, if V goes on there."""
        claim = replace(claim, level=Fraction(expect(data["level"], float)), unrest=worth_of(None))
        if data["continuation"] is None:
            return claim, None
        if beyond is None:
            raise ProofError("a path can start beyond the caps, and nothing bounds what it does then")
        constant = beyond.coefficient()
        function, margin = self._continuation(self.chain.stages[0], data["continuation"], majorant(beyond - constant))
        unrest = function * -claim.sign + Fraction(expect(data["offset"], float))
        return replace(claim, unrest=worth_of(unrest)), constant + claim.sign * margin

    def _continuation(self, stage: Stage, data: Any, toll: Polynomial) -> tuple[Polynomial, Fraction]:
        chain, budget = self.chain, self.context.budget
        if stage.prelude:
            return check_continuation(alone(self.context.problem, stage), chain.at_rest, chain.caps, data, toll, budget)
        return check_continuation(self._roaming, chain.invariant_set, chain.caps, data, toll, budget)

    @property
    def _roaming(self) -> Problem:
        """The last stage's chain, live wherever it is while it waits too."""
        return roaming(replace(self.context.problem, network=self.chain.lasting.network), self.chain.stages)

    def _worst(self, value: Fraction | int) -> Polynomial:
        """Of an escape, for a measure from 0 to this."""
        return Polynomial.constant(value if self.sign == UPPER else 0)

    def expectation(self, subject: Expectation, horizon: Horizon) -> Iterator[Fact]:
        formula, kind = as_piecewise(subject.formula), subject.kind
        value, size = worth_of(formula), majorant(formula)
        if kind == "accumulated" or is_limit(subject, horizon):
            claim = Claim(self.sign, reward=lambda cube, _: value(cube, {}))
        else:
            claim = Claim(self.sign, arrival=value)
            claim = replace(claim, final=value) if kind == "final" else claim
        if horizon is not None:
            bounds = self._until(horizon, subject, claim)
        elif kind == "final":
            bounds = {None: self.interval(self._prove("main", claim, size * -self.sign).start)}
        else:
            bounds = {None: self.interval(self._for_ever(subject, claim, size))}
        # A formula that has one sign has a mean of that sign, and a condition has a probability.
        low, high = enclose(subject.formula, dict.fromkeys(self.chain.ids, (0, None)))
        if kind != "final":
            low, high = (-math.inf if low < 0 else ZERO), (math.inf if high > 0 else ZERO)
        least = round_down(low) if isinstance(low, Fraction) else low
        most = round_up(high) if isinstance(high, Fraction) else high
        for time, (lower, upper) in bounds.items():
            yield Fact(subject, time, max(lower, least), min(upper, most))

    def _until(self, horizon: Fraction, subject: Expectation, claim: Claim) -> dict[Horizon, Interval]:
        """An escape pays a fare, for each unit of time that is left if the formula is accumulated."""
        context, price = self.context, self.proof["price"]
        if price is None:
            proved = self._prove("main", claim, None)
        else:
            fare = read_fraction(price["fare"])
            worth = -self.sign * fare
            if subject.kind == "accumulated":
                beyond = Polynomial.constant(worth * horizon)
                proved = self._prove(
                    "main", claim, beyond, escape=lambda cube, _: (rational(horizon) - cube.time) * rational(worth)
                )
            else:
                proved = self._prove("main", claim, Polynomial.constant(worth))
            moments = check_moment(context.problem, price["moments"], context.budget).given(started=self.started.lower)
        starts = {horizon: proved.start}
        # With constant rates, V at a later time is the function for a shorter horizon.
        for time in map(read_fraction, expect(self.proof["earlier"], list)):
            if not 0 <= time < horizon or context.problem.network.schedule or len(self.chain.stages) > 1:
                raise ProofError("the function says nothing about this earlier time")
            starts[time] = proved.function.at_start((1 - time / horizon) * TICKS)
        missed = proved.steps + sum(max(ZERO, error) * stage.span for stage, error in proved.errors)
        return {
            time: self.interval(
                start - self.sign * missed,
                ZERO if price is None else underpaid(moments, subject, time, self.sign, fare),
            )
            for time, start in starts.items()
        }

    def _for_ever(self, subject: Expectation, claim: Claim, size: Polynomial) -> Fraction:
        """At arrival, or accumulated until then."""
        data, arrived = self.proof["continuation"], subject.kind == "arrived"
        # The wait for a late clock, like the rest before it, keeps within the same limits.
        ranges = stopping_ranges(self.chain.lasting, self.chain.invariant_set)
        if data is None:
            worst = enclose(subject.formula, ranges)[self.sign == UPPER]
            if not arrived or not isinstance(worst, Fraction):
                return self._prove("main", claim, None).stopping().start
            beyond = Polynomial.constant(self.sign * min(ZERO, self.sign * worst))
            return self._prove("main", claim, beyond).stopping().start
        function, _ = self._continuation(self.chain.stages[-1], data, NOTHING if arrived else size)
        function -= self.sign * self._offset("main")
        if not is_nonnegative(function - (size if arrived else 0), ranges):
            raise ProofError("the function beyond the caps is too low where a path stops")
        return self._prove("main", claim, function * -self.sign, joined=True).stopping().start

    def over_stages(self, horizon: Horizon, measure: Any) -> Fraction:
        """Without a horizon, the last stage never ends."""
        end, endless_mean = horizon or self.chain.stages[-1].start, horizon is None and measure == "mean"
        lyapunov, escape = self._lyapunov if endless_mean else None, None
        if measure in REWARDS:
            reward = REWARDS[measure]
            claim = Claim(self.sign, lambda cube, _: reward.running(cube.time), lambda *_: reward.arrival)
            beyond = self._worst(reward.greatest(end))
            if self.sign == UPPER:
                escape = self._early() if endless_mean else lambda cube, _: reward.greatest(rational(end), cube.time)
        else:
            claim = Claim(self.sign, arrival=lambda cube, _: cube.time ** POWERS[measure])
            beyond = self._worst(end ** POWERS[measure])
        proved = self._prove("main", claim, beyond, lyapunov is not None, escape)
        errors, value = proved.errors, proved.start - self.sign * proved.steps

        def paying(common: Fraction) -> Fraction:
            """Each stage pays over its span for what it misses beyond a common ε. That ε is left to the caller."""
            return value - self.sign * sum(max(ZERO, error - common * s.tested) * s.span for s, error in errors)

        endless = max((error for stage, error in errors if stage.length is None), default=Fraction(-1))
        choices = {max(ZERO, error, endless) for _, error in errors} if measure == "mean" else set()
        choices = {common for common in choices if common < 1 or (horizon is None and self.sign == LOWER)}
        if choices:
            return self.sign * max(self.sign * paying(common) / (1 + self.sign * common) for common in choices)
        if endless >= 0 or endless_mean:
            raise ProofError("the process is not proved to stop")
        return paying(ZERO)

    def _early(self) -> Worth:
        """The value of escape from any stage, for an upper bound on the mean."""
        context, chain, growth = self.context, self.chain, self._lyapunov.linear if self._lyapunov else None
        if (lasting := self._beyond("main", power=1)) is None:
            return worth_of(None)
        if growth is not None and self._offset("main") < 0:
            raise ProofError("the function beyond the caps may be negative")
        rates = [list(map(read_fraction, pair)) for pair in self.proof["growth"]]
        extra = surcharges(context.problem, chain.invariant_set, chain.stages, growth, rates, context.budget)
        return lambda cube, change: cube.of_formula(lasting + extra[cube.index], change)

    def arrivals(self, measure: Any) -> Fraction:
        """E[τᵏ; τ < ∞] = E ∫ k m(X) dt, where m is the same for k − 1 from each state. For k = 0 it is the chance."""
        last = POWERS[measure]
        names = [*("chance", "mean")[:last], "main"]
        proved = self._prove(names[0], Claim(self.sign, arrival=worth_of(UNIT)), self._worst(1)).stopping()
        for power in range(1, last + 1):
            claim = replace(self._integrating(proved.function, power), arrivals_only=True)
            proved = self._lasting(names[power], claim, power).stopping()
        return proved.start

    def _integrating(self, function: Function, factor: int) -> Claim:
        return Claim(self.sign, lambda cube, cell: factor * function.on(cube, cell))

    def _lasting(self, name: str, claim: Claim, power: int) -> _Proved:
        """For a moment of τ, with no horizon."""
        return self._prove(name, claim, self._beyond(name, power), joined=self._lyapunov is not None)

    @staticmethod
    def _divisor(proved: _Proved, sign: int) -> Fraction:
        """The number to divide V by, for a bound on the mean from each state inside."""
        if (divisor := 1 + sign * max(ZERO, proved.error)) <= 0:
            raise ProofError("the process is not proved to stop")
        return divisor

    def mean(self, horizon: Horizon) -> Fraction:
        claim = Claim(self.sign, lambda *_: 1)
        proved = (
            self._lasting("main", claim, 1) if horizon is None else self._prove("main", claim, self._worst(horizon))
        )
        bound = proved.start / self._divisor(proved, self.sign)
        if horizon is None or self.sign == UPPER:
            return bound
        # Every e·M units of time, the process stops with a probability of at least 1 − 1/e.
        tail = self._prove("tail", replace(claim, sign=UPPER), NOTHING)
        longest = tail.function.greatest() / self._divisor(tail, UPPER)
        periods = min(700, math.floor(horizon / (E_AT_MOST * longest)))
        mantissa, exponent = arb(-periods).exp().upper().man_exp()
        return bound - longest * int(mantissa) * Fraction(2) ** int(exponent)

    def second_moment(self) -> Fraction:
        """E[τ²] = E ∫ 2 m(X) dt, where m is the mean from each state."""
        mean = self._lasting("mean", Claim(self.sign, lambda *_: 1), 1)
        divisor = self._divisor(mean, self.sign)
        main = self._lasting("main", self._integrating(mean.function, 2), 2)
        error = max(ZERO, main.error)
        if self.sign == UPPER:
            return (main.start + error * mean.start / divisor) / divisor
        # With W = V(x0): W ≤ divisor · E[τ²] + error · E[τ], and E[τ] ≤ (c + E[τ²] / c) / 2 for any c > 0.
        scale = abs(mean.start) or Fraction(1)
        return (main.start - error * scale / 2) / (divisor + error / (2 * scale))

    @cached_property
    def _lyapunov(self) -> Lyapunov | None:
        if self.sign == LOWER or self.proof["drift"] is None:
            return None
        lyapunov = check_lyapunov(self._roaming, self.chain.invariant_set, self.proof["drift"], self.context.budget)
        for own, needed, limit in zip(self.chain.caps, lyapunov.caps, self.chain.invariant_set.limits, strict=True):
            if own < needed or (limit is not None and own < limit):
                raise ProofError("the caps are lower than the Lyapunov function needs")
        return lyapunov

    def _offset(self, name: str) -> Fraction:
        return Fraction(expect(self.proof["functions"][name]["offset"], float))

    def _beyond(self, name: str, power: int) -> Polynomial | None:
        """The value of escape without a horizon: a Lyapunov function plus a stored constant, for an upper bound."""
        chain, lyapunov = self.chain, self._lyapunov
        if self.sign == LOWER:
            return NOTHING
        if lyapunov is None:
            if self.proof["wait"] is None:
                return None
            # If the mean from every state is at most M, the second moment is at most 2 M².
            wait = check_uniform_bound(chain.lasting, chain.invariant_set, self.proof["wait"], self.context.budget)
            return Polynomial.constant(power * wait**power)
        function = lyapunov.linear
        if power == 2:
            if lyapunov.quadratic is None:
                raise ProofError("a second moment needs a second Lyapunov function")
            function = lyapunov.quadratic + function * (2 * max(ZERO, self._offset("mean")))
        function += self._offset(name)
        # It stands in for 0 where a path from beyond the caps enters the target. It rises with every count.
        for species, cap, limit in zip(chain.ids, chain.caps, chain.invariant_set.limits, strict=True):
            fall = min([0, *(dict(jump.reaction.change).get(species, 0) for jump in chain.jumps[-1])])
            if limit is None and function.at(dict.fromkeys(chain.ids, 0) | {species: max(0, cap + 1 + fall)}) < 0:
                raise ProofError("the function beyond the caps may be negative")
        return function
