"""A program as a schedule: to its end, to a proof that it repeats, or as far as is asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from sbmlbound.importer.messages import listing
from sbmlbound.importer.timeline.clock import at_elapsed
from sbmlbound.importer.timeline.periods import repeating
from sbmlbound.importer.timeline.program import ExhaustedError, Program, TiedError, UnreadableError
from sbmlbound.importer.timeline.run import Cut, Run
from sbmlbound.kernel.exact.transcendental import UndefinedError
from sbmlbound.kernel.model.expression import Count
from sbmlbound.kernel.model.schedule import ELAPSED, Phase, Schedule, Signal
from sbmlbound.language.forms import read_by
from sbmlbound.language.text import excerpt

Group = tuple[Phase, ...]  # those of one time

# Searching for crossings may take this many stretches for each cut that is allowed.
WORK_PER_CUT = 40
LAST_TIME = Fraction(10**200)  # past any horizon, and still a double
_UNDECIDED = "it cannot be decided when a trigger turns true: it may only touch its threshold, or have no value"


@dataclass(frozen=True)
class Timeline:
    schedule: Schedule
    notes: tuple[str, ...]
    stopped_by: str  # why it has an end, if that was not asked for; it completes "by then, …"


def unroll(program: Program, max_cuts: int, horizon: Fraction | None = None, *, lenient: bool = False) -> Timeline:
    """If it is `lenient`, a fault after time 0 ends the schedule instead of raising."""
    try:
        run = Run(program)
        cuts = [run.cut(Fraction(0))]
    except (ExhaustedError, UndefinedError, OverflowError) as error:
        raise _at_the_start(program, error) from None
    anchor, elapsed, end, stopped_by = 0, None, None, ""
    while elapsed is None:
        time: Fraction | float | None = None
        try:
            if not isinstance(time := run.next_time(), Fraction):
                break
            if time >= LAST_TIME or (horizon is not None and time > horizon):
                end = min(time, LAST_TIME)
                break
            if len(cuts) > max_cuts:
                raise ExhaustedError(f"there have been more than {max_cuts:,} events and switches")
            if run.clock.work > WORK_PER_CUT * max_cuts:
                raise ExhaustedError("finding the times of the events takes too long")
            cuts.append(run.cut(time))
        except (ExhaustedError, UndefinedError, OverflowError, UnreadableError, TiedError) as error:
            if isinstance(error, UnreadableError | TiedError) and not lenient:
                raise
            if time is None and len(cuts) == 1:
                raise _at_the_start(program, error) from None
            end, stopped_by = time if isinstance(time, Fraction) else cuts.pop().time, _reason(error)
            break
        if time in run.clock.waypoints:
            continue
        # Brent's search for a cycle: each cut is compared with the last one whose number is a power of two.
        elapsed = repeating(program, run.clock, cuts[anchor:])
        if elapsed is None and len(cuts) > 2 * anchor:
            anchor = len(cuts) - 1
    groups = list(_groups(cuts, bool(program.events)))
    schedule = Schedule(tuple(phase for group in groups for phase in group), program.events, end=end)
    if elapsed is not None and groups[-1][0].start > cuts[anchor].time:
        schedule = _periodic(schedule, groups, cuts[anchor].time, cuts[-1].time - cuts[anchor].time, elapsed)
    return Timeline(schedule, tuple(_notes(run)), stopped_by)


def _reason(error: Exception) -> str:
    if isinstance(error, TiedError):
        return f"events of equal priority compete: {listing(sorted(error.ids))}"
    if isinstance(error, OverflowError):
        return "a value has grown too large"
    return error.problem.cause if isinstance(error, UnreadableError) else str(error) or _UNDECIDED


def _at_the_start(program: Program, error: Exception) -> UnreadableError:
    actions = [*program.actions, *(action for readers in program.steady.values() for action in readers)]
    names = listing([*(action.label for action in actions), *(f"the rate rule for {n[1:]!r}" for n in program.slopes)])
    return UnreadableError(
        [*program.slopes, *(name for action in actions for name in action.writes)],
        f"the course in time of {names} cannot be followed: {_reason(error)}",
        "Compare time itself with a constant, as in time >= 5.",
    )


def _notes(run: Run) -> Iterator[str]:
    if run.clock.has_rounded:
        yield (
            "Some times of events, or values that they set, are not known to be fractions. Each is rounded, to 13 "
            "digits or more, and a proof is about the schedule with the rounded ones."
        )
    if run.unordered:
        yield f"Events at one time with no priority run in the file's order: {listing(run.unordered)}."
    if run.already_true:
        yield (
            "A trigger that holds from the start does not fire then, unless its initialValue is false (t0=false in "
            f"Antimony): {listing(run.already_true)}."
        )


def _continued(signals: Sequence[Signal]) -> tuple[Signal, ...]:
    return tuple(each if each.slope is None else replace(each, value=Count(each.id)) for each in signals)


def _groups(cuts: Sequence[Cut], has_events: bool) -> Iterator[Group]:
    """Without the phases that change nothing. Where no event could tell, those of one time are joined."""
    signals: tuple[Signal, ...] | None = None
    for cut in cuts:
        kept = []
        for phase in cut.phases if has_events else _joined(cut.phases):
            if phase.reset or phase.signals != signals or phase.priority is not None:
                changed = (new.id[1:] for new, old in zip(phase.signals, signals or (), strict=False) if new != old)
                kept.append(replace(phase, label=excerpt(phase.label or ", ".join(changed), 60)))
            signals = _continued(phase.signals)
        if kept:
            yield tuple(kept)


def _joined(phases: Group) -> list[Phase]:
    flows = {each.id: each for each in phases[0].signals if each.slope is not None}
    joined = [Phase(phases[0].start, tuple(flows.get(each.id, each) for each in phases[-1].signals))]
    for phase in phases:
        touched = read_by(f for each in phase.reset for f in each.formulas).union(each.species for each in phase.reset)
        if any(each.species in touched for each in joined[-1].reset):
            joined.append(Phase(phase.start, _continued(joined[-1].signals)))
        labels = dict.fromkeys(filter(None, (joined[-1].label, phase.label)))
        joined[-1] = replace(joined[-1], reset=joined[-1].reset + phase.reset, label=", ".join(labels))
    return joined


def _periodic(
    schedule: Schedule, groups: list[Group], after: Fraction, period: Fraction, elapsed: set[str]
) -> Schedule:
    def in_turn(group: Group, earlier: Fraction = Fraction(0)) -> Group:
        def rewritten(signal: Signal) -> Signal:
            value, slope = (part and at_elapsed(part, group[0].start, ELAPSED) for part in (signal.value, signal.slope))
            return Signal(signal.id, value or signal.value, slope) if signal.id in elapsed else signal

        return tuple(replace(p, start=p.start - earlier, signals=tuple(map(rewritten, p.signals))) for p in group)

    def unlabelled(group: Group) -> Group:
        return tuple(replace(phase, label="") for phase in group)

    first = sum(group[0].start <= after for group in groups)
    # It may have begun to repeat before that was proved.
    while first and unlabelled(in_turn(groups[first - 1])) == unlabelled(in_turn(groups[-1], period)):
        groups[first - 1] = tuple(replace(p, label=q.label) for p, q in zip(groups[first - 1], groups[-1], strict=True))
        first, groups = first - 1, groups[:-1]
    before = tuple(phase for group in groups[:first] for phase in group)
    phases = before + tuple(phase for group in groups[first:] for phase in in_turn(group))
    return replace(schedule, phases=phases, repeat_from=len(before), period=period)
