"""Whether a rate can be negative, where time and events change it.

A law is split only on a path that the chain can take, and is cleared on a sample of times. So a rate that is
negative only between those times is read as written, and is an error for the question that reaches it.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from sbmlbound.importer.messages import decimal
from sbmlbound.importer.timeline.program import read_by
from sbmlbound.kernel.exact.intervals import enclose_if_defined
from sbmlbound.kernel.model.expression import ONE, ZERO, Call, Count, Expression, call, species_in
from sbmlbound.kernel.model.network import Network, Reaction
from sbmlbound.kernel.model.schedule import DRAWN, ELAPSED, TIME, Assignment, Schedule, signals_in
from sbmlbound.kernel.structure.timeless import steps_of
from sbmlbound.language.finishing import finished
from sbmlbound.language.folding import with_counts
from sbmlbound.language.forms import is_plainly_nonnegative
from sbmlbound.language.obstacles import obstacles_in

MAX_CUTS = 24
MAX_SEARCHED = 6  # samples, each of which costs as much as a model without time
# Odd shares, so that no round period is met always at one point.
SHARES = (Fraction(1, 97), Fraction(30, 97), Fraction(55, 97), Fraction(96, 97))
DELAYS = tuple(Fraction(97 * 3**power, 101 * 2**power * 64) for power in range(0, 28))

Values = Mapping[str, Fraction | int]


@dataclass(frozen=True)
class Sample:
    time: Fraction
    signals: Values
    counts: Mapping[str, int] | None  # that the chain can have then, if any are known
    resets: int  # how many there have been


def _value(formula: Expression, values: Values) -> Fraction | None:
    if not species_in(formula) <= values.keys():
        return None
    span = enclose_if_defined(formula, {name: (values[name],) * 2 for name in species_in(formula)})  # type: ignore[misc]
    if span is None or not -1e300 < span[0] <= span[1] < 1e300:
        return None
    if span[0] == span[1] and Fraction(span[0]).denominator < 2**64:
        return Fraction(span[0])
    return Fraction(0) if span[0] <= 0 <= span[1] else Fraction(float(span[0]))


def _likely(assignment: Assignment, counts: Mapping[str, int]) -> int | None:
    """A value that it can give."""
    values: dict[str, Fraction | int] = dict(counts)
    if assignment.draw:
        values[DRAWN.species] = math.floor(_value(call("mul", *assignment.draw.arguments), counts) or 0)
    return None if (value := _value(assignment.value, values)) is None or value < 0 else math.floor(value)


def samples(schedule: Schedule, initial: Mapping[str, int]) -> Iterator[Sample]:
    """Along the path on which no reaction fires. A flow is known only at the start, and keeps that value."""
    counts: dict[str, int] | None = {each.species: 0 for each in schedule.assignments} | dict(initial)
    resets = 0
    truths = [event.initially for event in schedule.events]
    cuts = list(itertools.islice(schedule.cuts(), MAX_CUTS + 1))
    flows = {s.id: _value(s.value, {}) or 0 for s in schedule.phases[0].signals if s.slope is not None}
    for (start, phases), end in zip(cuts[:MAX_CUTS], [*(time for time, _ in cuts[1:]), schedule.end], strict=False):
        for phase in phases:
            resets += bool(phase.reset)
            after = {each.species: _likely(each, counts) for each in phase.reset} if counts is not None else {}
            counts = (
                None if counts is None or None in after.values() else counts | {k: v or 0 for k, v in after.items()}
            )
            steady = {s.id: value for s in phase.signals if (value := _value(s.value, {})) is not None}
            before, truths = truths, [bool(_value(e.trigger, {**(counts or {}), **steady})) for e in schedule.events]
            counts = None if any(now and not was for was, now in zip(before, truths, strict=True)) else counts
        delays = DELAYS if end is None else [(end - start) * share for share in SHARES]
        for delay in [0, *delays] if read_by(each.value for each in phases[-1].signals) else [0]:
            known = {**flows, TIME.species: start + delay, ELAPSED.species: delay}
            values = {
                s.id: v for s in phases[-1].signals if s.slope is None and (v := _value(s.value, known)) is not None
            }
            if len(values) + len(flows) == len(phases[-1].signals):
                yield Sample(start + delay, {**known, **values}, None if flows and start + delay else counts, resets)


def _timed_factor(rate: Expression) -> Expression:
    """The factors that read no count."""
    if species_in(rate) == signals_in(rate):
        return rate
    if isinstance(rate, Call) and rate.function in ("mul", "div"):
        return call("mul", *map(_timed_factor, rate.arguments))
    return ONE


class TimedSigns:
    """It stands in for `judge_signs`."""

    def __init__(self, schedule: Schedule, initial: Mapping[str, int]) -> None:
        self._schedule, self._samples = schedule, list(samples(schedule, initial))
        self.notes: list[str] = []

    def __call__(self, network: Network) -> tuple[Mapping[str, Values], list[str]]:
        rates = [each.propensity for each in network.reactions]
        read = sorted(read_by(rates) - set(network.ids))
        taken = self._while_forward(network.reactions)
        if all(map(is_plainly_nonnegative, rates)) and all(each.signals[n] >= 0 for each in taken for n in read):
            return {}, []
        from sbmlbound.importer.kinetics.reachability import judge_signs

        def key(sample: Sample) -> tuple[Fraction | int, ...]:
            return *(sample.signals[name] for name in read), *(sample.counts or {}).values()

        extremes = [pick(taken, key=lambda each: each.signals[name]) for name in read for pick in (min, max) if taken]
        dosed = [each for before, each in itertools.pairwise(taken) if each.counts != before.counts]
        keys = list(dict.fromkeys(map(key, (*taken[:1], *extremes, *dosed))))[:MAX_SEARCHED]
        # Each as it first comes, and as it last does.
        chosen = [(own[0], own[-1]) for each in keys for own in [[s for s in taken if key(s) == each]]]
        for first, _ in chosen:
            later = [s for _, s in chosen if s.time > first.time and s.resets == first.resets and s.counts is not None]
            for probes in [[], later][: 1 + bool(later)] if first.counts is not None else ():
                if negative := judge_signs(self._before_any_event(network, first, probes))[0]:
                    sources = {
                        name: ([first, *probes][int(name.partition(":")[2])], at) for name, at in negative.items()
                    }
                    return {n.partition(":")[0]: {**at, **each.signals} for n, (each, at) in sources.items()}, []

        # The reactions at the rates of all earlier times, and every reset at any time, reach as far as the chain.
        assignments = (each for each in dict.fromkeys(self._schedule.assignments) if each.species in network.ids)
        resets = dict.fromkeys(move for each in assignments for move in steps_of(each))
        doubtful, judged = dict[str, None](), set[frozenset[Reaction]]()
        for _, last in chosen:
            now = [replace(each, propensity=_at(each.propensity, last.signals)) for each in network.reactions]
            earlier = {
                Reaction("", "", each.change, rate if is_plainly_nonnegative(rate) else call("max", ZERO, rate)): None
                for first, _ in chosen
                if first.time <= last.time
                for each, own in zip(network.reactions, now, strict=True)
                if (rate := _at(each.propensity, first.signals)) != own.propensity
            }
            reactions = (*now, *(replace(each, id=f"-{n}") for n, each in enumerate((*earlier, *resets))))
            if frozenset(reactions) not in judged:
                judged.add(frozenset(reactions))
                found, undecided = judge_signs(replace(network, reactions=reactions))
                doubtful |= dict.fromkeys((*found, *undecided))
        return {}, list(doubtful)

    def _while_forward(self, reactions: Sequence[Reaction]) -> list[Sample]:
        """A rate that time alone turns negative later is no net law: splitting it would change the earlier times."""
        factors = {factor for each in reactions if species_in(factor := _timed_factor(each.propensity))}
        turns = []
        for factor in factors:
            values = [(value, each.time) for each in self._samples if (value := _value(factor, each.signals))]
            turns += [time for value, time in values if value < 0 < values[0][0]]
        self.notes = [
            f"A rate is negative at time {decimal(time)}, and perhaps earlier. A question that reaches such a time is "
            "an error. To cut the law off, write max(0, …)."
            for time in sorted(turns)[:1]
        ]
        return [each for each in self._samples if each.time < min(turns, default=math.inf)]

    def _before_any_event(self, network: Network, sample: Sample, later: Sequence[Sample]) -> Network:
        """With all rates 0 once a trigger has changed, since an event may then lead elsewhere.

        The rates of `later` times change nothing: they only ask for their sign in the states that are reached by then.
        """
        counts = sample.counts or {}
        triggers = [_at(event.trigger, sample.signals) for event in self._schedule.events]
        same = [each if _value(each, counts) else call("not", each) for each in triggers if species_in(each)]
        gate = [call("and", *same)] if same else []
        # A trigger that reads time might fire in between.
        timed = any(signals_in(event.trigger) for event in self._schedule.events)
        reactions = (
            Reaction(
                f"{each.id}:{n}", "", () if n else each.change, call("mul", *gate, _at(each.propensity, s.signals))
            )
            for n, s in enumerate((sample, *(() if timed else later)))
            for each in network.reactions
            if not n or signals_in(each.propensity)
        )
        return Network(tuple(replace(each, initial=counts[each.id]) for each in network.species), tuple(reactions))


def _at(rate: Expression, signals: Values) -> Expression:
    if not signals_in(rate):
        return rate
    value = finished(with_counts(rate, signals))
    if obstacles_in(value):
        return ZERO
    # A count that no rate reads would become a dummy.
    return call("add", value, *(call("mul", ZERO, Count(name)) for name in _marked(rate))) if _marked(rate) else value


def _marked(rate: Expression) -> list[str]:
    terms = rate.arguments if isinstance(rate, Call) and rate.function == "add" else ()
    marks = (term.arguments for term in terms if isinstance(term, Call) and term.function == "mul")
    return [mark[1].species for mark in marks if mark[0] == ZERO and isinstance(mark[1], Count)]
