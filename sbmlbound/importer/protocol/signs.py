"""Whether a rate can be negative, where time and events change it.

A law is split only on a path that the chain can take, and is cleared on a sample of times. So a rate that is
negative only between those times is read as written, and is an error for the question that reaches it.
"""

import itertools
import math
from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from sbmlbound.importer.messages import decimal
from sbmlbound.importer.protocol.outcomes import LEANS, Values, assigned, known_value, settled, truths_at
from sbmlbound.kernel.model.expression import ONE, ZERO, Call, Count, Expression, call, number, species_in
from sbmlbound.kernel.model.network import Network, Reaction
from sbmlbound.kernel.model.relevance import read_in, relevant_part
from sbmlbound.kernel.model.schedule import ELAPSED, TIME, Event, Schedule, signals_in
from sbmlbound.kernel.structure.timeless import steps_of
from sbmlbound.language.finishing import finished
from sbmlbound.language.folding import with_counts
from sbmlbound.language.forms import is_plainly_nonnegative, read_by
from sbmlbound.language.obstacles import obstacles_in

MAX_CUTS = 24
MAX_SEARCHED = 6  # samples, each of which costs as much as a model without time
MAX_RESTARTS = 24  # states from which a doubtful law is followed further, at that cost for each trigger
# Odd shares, so that no round period is met always at one point.
SHARES = (Fraction(1, 97), Fraction(30, 97), Fraction(55, 97), Fraction(96, 97))
DELAYS = tuple(Fraction(97 * 3**power, 101 * 2**power * 64) for power in range(0, 28))


@dataclass(frozen=True)
class Sample:
    time: Fraction
    signals: Values
    counts: Mapping[str, int] | None  # that the chain can have then, if any are known
    resets: int  # how many there have been


def samples(schedule: Schedule, initial: Mapping[str, int], lean: int = 0) -> Iterator[Sample]:
    """Along the path on which no reaction fires. A flow is known only at the start, and keeps that value."""
    counts: dict[str, int] | None = {each.species: 0 for each in schedule.assignments} | dict(initial)
    resets = 0
    truths = [event.initially for event in schedule.events]
    cuts = list(itertools.islice(schedule.cuts(), MAX_CUTS + 1))
    flows = {s.id: known_value(s.value, {}) or 0 for s in schedule.phases[0].signals if s.slope is not None}
    for (start, phases), end in zip(cuts[:MAX_CUTS], [*(time for time, _ in cuts[1:]), schedule.end], strict=False):
        for phase in phases:
            resets += bool(phase.reset)
            after = None if counts is None else assigned(phase.reset, counts, lean)
            counts = None if counts is None or after is None else counts | after
            steady = {s.id: value for s in phase.signals if (value := known_value(s.value, {})) is not None}
            before, truths = truths, truths_at(schedule.events, {**(counts or {}), **steady})
            if counts is not None and any(now and not was for was, now in zip(before, truths, strict=True)):
                resets += 1
                counts = settled(schedule.events, before, counts, steady, lean) if phase is phases[-1] else None
                truths = truths_at(schedule.events, {**(counts or {}), **steady})
        delays = DELAYS if end is None else [(end - start) * share for share in SHARES]
        for delay in [0, *delays] if read_by(each.value for each in phases[-1].signals) else [0]:
            known = {**flows, TIME.species: start + delay, ELAPSED.species: delay}
            values = {
                s.id: v
                for s in phases[-1].signals
                if s.slope is None and (v := known_value(s.value, known)) is not None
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
        self._schedule, self._initial, self._samples = schedule, initial, list(samples(schedule, initial))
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
                if negative := judge_signs(_before_any_event(network, self._schedule.events, first, probes))[0]:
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
        after_resets = [each for before, each in itertools.pairwise(taken) if each.resets != before.resets]
        times = {each.time for each in (*(first for first, _ in chosen), *after_resets[: MAX_SEARCHED // 2])}
        if doubtful and (negative_later := self._past_events(network, times)):
            return negative_later, []
        return {}, list(doubtful)

    def _past_events(self, network: Network, times: Collection[Fraction]) -> dict[str, Values]:
        """Search on from other outcomes of the draws, and from where events lead."""
        from sbmlbound.importer.kinetics.reachability import judge_signs

        rates = read_by(each.propensity for each in network.reactions)
        part = relevant_part(replace(network, schedule=self._schedule), frozenset(rates))
        # Any number of reactions can fire before a delay is over.
        events = [
            each
            for each in (part.schedule.events if part.schedule else ())
            if each.delay is None or not (known_value(each.delay, {}) or 0) > 0
        ]
        read = sorted(rates.union(read_in(part)).intersection(network.ids))
        starts = (each for lean in LEANS for each in samples(self._schedule, self._initial, lean))
        pending, seen = deque(each for each in starts if each.time in times), set[Network]()
        while pending and len(seen) < MAX_RESTARTS:
            sample = pending.popleft()
            if sample.counts is None or (gated := _before_any_event(network, events, sample, ())) in seen:
                continue
            seen.add(gated)
            if negative := judge_signs(gated)[0]:
                return {name.partition(":")[0]: {**at, **sample.signals} for name, at in negative.items()}
            truths = truths_at(events, {**sample.counts, **sample.signals})
            for same in _unchanged(events, sample):
                # Negative just where this trigger has changed. It reads every count, so that all are reported.
                probe = call("if", same, ONE, call("mul", number(-1), call("add", ONE, *map(Count, read))))
                asking = replace(gated, reactions=(*gated.reactions, Reaction("probe", "", (), probe)))
                if at := judge_signs(asking)[0].get("probe"):
                    ends = (settled(events, truths, {**sample.counts, **at}, sample.signals, lean) for lean in LEANS)
                    pending += (replace(sample, counts=counts) for counts in ends)
        return {}

    def _while_forward(self, reactions: Sequence[Reaction]) -> list[Sample]:
        """A rate that time alone turns negative later is no net law: splitting it would change the earlier times."""
        factors = {factor for each in reactions if species_in(factor := _timed_factor(each.propensity))}
        turns = []
        for factor in factors:
            values = [(value, each.time) for each in self._samples if (value := known_value(factor, each.signals))]
            turns += [time for value, time in values if value < 0 < values[0][0]]
        self.notes = [
            f"A rate is negative at time {decimal(time)}, and perhaps earlier. A question that reaches such a time is "
            "an error. To cut the law off, write max(0, …)."
            for time in sorted(turns)[:1]
        ]
        return [each for each in self._samples if each.time < min(turns, default=math.inf)]


def _unchanged(events: Sequence[Event], sample: Sample) -> list[Expression]:
    """For each trigger that reads a count, that it is as in the sample."""
    triggers = [_at(event.trigger, sample.signals) for event in events]
    return [
        each if known_value(each, sample.counts or {}) else call("not", each) for each in triggers if species_in(each)
    ]


def _before_any_event(network: Network, events: Sequence[Event], sample: Sample, later: Sequence[Sample]) -> Network:
    """With all rates 0 once a trigger has changed, since an event may then lead elsewhere.

    The rates of `later` times change nothing: they only ask for their sign in the states that are reached by then.
    """
    counts = sample.counts or {}
    gate = [call("and", *same)] if (same := _unchanged(events, sample)) else []
    # A trigger that reads time might fire in between.
    timed = any(signals_in(event.trigger) for event in events)
    reactions = (
        Reaction(f"{each.id}:{n}", "", () if n else each.change, call("mul", *gate, _at(each.propensity, s.signals)))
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
