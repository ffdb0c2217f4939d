"""Marks on a time axis, at the cuts of a schedule where something changes."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from matplotlib.axes import Axes

from sbmlbound.kernel.model.expression import Count, species_in
from sbmlbound.kernel.model.schedule import ELAPSED, Phase, Schedule
from sbmlbound.report.plots.style import GREY, LITERAL, inches, wrapped

MOST_LINES, MOST_TICKS = 12, 80
LETTERS_PER_INCH = 14
LONGEST_LABEL = 28


class Mark(NamedTuple):
    time: Fraction
    label: str


def marks(schedule: Schedule, start: float, end: float) -> tuple[list[Mark], int]:
    """An even choice of the changes from `start` to `end`, and how many there are. Time 0 is not one."""
    phases, period = schedule.phases, schedule.period
    first = [mark for mark in _changes(phases[1:], phases[0]) if start <= mark.time <= end and mark.time]
    cycle = _changes(phases[schedule.repeat_from :], phases[-1]) if period else []

    def repeated_before(time: float, *, or_at: bool) -> int:
        turns = [(Fraction(time) - mark.time) / (period or 1) for mark in cycle]
        return sum(max(0, math.floor(turn) if or_at else math.ceil(turn) - 1) for turn in turns)

    def nth(index: int) -> Mark:
        if index < len(first):
            return first[index]
        turn, place = divmod(index - len(first) + skipped, len(cycle))
        return Mark(cycle[place].time + (turn + 1) * (period or 1), cycle[place].label)

    skipped = repeated_before(start, or_at=False)
    total = len(first) + repeated_before(end, or_at=True) - skipped
    return [nth(index) for index in range(0, total, max(1, -(-total // MOST_TICKS)))], total


def _changes(phases: Sequence[Phase], earlier: Phase) -> list[Mark]:
    labels: dict[Fraction, list[str]] = {}
    for before, phase in zip([earlier, *phases], phases, strict=False):
        # A reset with no label only saves a value for a later event.
        if (phase.reset and phase.label) or not _goes_on(before, phase):
            labels.setdefault(phase.start, []).append(phase.label)
    return [Mark(time, ", ".join(dict.fromkeys(filter(None, own)))) for time, own in labels.items()]


def _goes_on(before: Phase, phase: Phase) -> bool:
    return all(
        new.slope == old.slope
        and new.value == (old.value if new.slope is None else Count(new.id))
        and ELAPSED.species not in species_in(new.value if new.slope is None else new.slope)
        for old, new in zip(before.signals, phase.signals, strict=True)
    )


def mark_events(ax: Axes, schedule: Schedule | None, end: float = math.inf, *, labels: bool = True) -> Axes:
    """Call it last. A few changes get lines, and many get ticks. Labels stand above the axes, where they fit."""
    if schedule is None or not len(ax.get_xticks()):
        return ax
    left, right = ax.get_xlim()
    chosen, total = marks(schedule, left, min(right, end) * (1 + 1e-12))
    times, place = [float(mark.time) for mark in chosen], ax.get_xaxis_transform()
    if not times:
        return ax
    few = total <= MOST_LINES
    ax.vlines(
        times, 0 if few else 0.975, 1, GREY, ":" if few else "-", transform=place, linewidth=0.7, alpha=0.8, zorder=2.5
    )
    ax.set_xlim(left, right)
    if not labels:
        return ax
    texts = [wrapped(mark.label, LONGEST_LABEL, 1) for mark in chosen]
    texts = texts if len(chosen) == total else [f"ticks mark {len(chosen)} of {total:,} events"]
    letters, free, shown = LETTERS_PER_INCH * max(1.0, inches(ax) - 0.9), 0.0, set()
    for time, text in zip(times, texts, strict=False):
        share = (ax.transData - ax.transAxes).transform((time, ax.get_ylim()[1]))[0]
        start = max(0.0, min(share - len(text) / letters / 2, 1 - len(text) / letters))
        if text and (few or text not in shown) and start >= free:
            middle, free = start + len(text) / letters / 2, start + (len(text) + 1) / letters
            ax.text(middle, 1.01, text, ha="center", va="bottom", size=8, color=GREY, transform=ax.transAxes, **LITERAL)
            shown.add(text)
    if shown:
        ax.set_title(ax.get_title("left"), fontsize=11, loc="left", pad=17, **LITERAL)
    return ax
