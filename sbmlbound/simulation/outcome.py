"""What a simulation found, and the words that go with it. It is an estimate, and never a proof."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from typing import Literal, TypeAlias

from sbmlbound.kernel.model.question import Question
from sbmlbound.runtime.settings import MAY_BE_ZERO
from sbmlbound.simulation.confidence import Bracket
from sbmlbound.simulation.engine.simulator import Simulator
from sbmlbound.simulation.sampling import Sample
from sbmlbound.simulation.tallies import MIN_UNBOUNDED_PATHS, Guarantee
from sbmlbound.simulation.timed.simulator import TimedSimulator

# expired: the last horizon came first. lost: `before` held first. stuck: no reaction could fire.
FateName: TypeAlias = Literal["unended", "arrived", "lost", "expired", "stuck"]
FATE_NAMES: tuple[FateName, ...] = ("unended", "arrived", "lost", "expired", "stuck")  # in the order of Fate

# A longer wait than this many times the last is no advice.
MAX_ADVISED_FACTOR = 1000
# A run ends once paths that outlived the schedule cause this share of the width.
STRANDED_SHARE = 0.9

NO_PATH = "The run stopped before the first path began. Allow more time."

FAR_DRAWS = (
    "The event hangs on a very unlikely random count, at the start or in a dose, and splitting cannot draw those more "
    "often. The value may be far too low, so the high end is that of plain sampling. A proof can tell."
)


@dataclass(frozen=True)
class SimulationOutcome:
    points: tuple[Bracket, ...]  # one for each interval of the question; all hold together with the confidence
    guarantee: Guarantee
    paths: int
    firings: int
    method: Literal["ssa", "splitting"]
    status: Literal["converged", "wide"]
    interrupted: bool = False
    notes: tuple[str, ...] = ()
    reasons: tuple[str, ...] = ()  # why it is wide, and what to try
    # The first plain paths, in order: when each met its fate, or for one that is unended, how far it got.
    times: tuple[float, ...] = ()
    fates: tuple[FateName, ...] = ()


def nothing_found(question: Question, *, interrupted: bool) -> SimulationOutcome:
    low, high = -math.inf if question.formulas else 0.0, 1.0 if question.quantity == "probability" else math.inf
    points = (Bracket(math.nan, low, high),) * len(question.horizons) * max(1, len(question.formulas))
    return SimulationOutcome(points, "finite-sample", 0, 0, "ssa", "wide", interrupted, reasons=(NO_PATH,))


def notes_on(
    question: Question, sample: Sample, points: tuple[Bracket, ...], split: Sequence[float]
) -> tuple[str, ...]:
    """For each point that comes from splitting, `split` has the high end that plain sampling gives."""
    notes = []
    if question.quantity != "expect" and points[0].low == math.inf:
        seen = "Too many paths" if question.quantity == "quantile" else "A path"
        notes.append(f"{seen} came to a state from which the condition can never hold, so the answer is infinite.")
    elif question.quantity != "expect" and sample.tally.guarantee == "asymptotic":
        notes.append("With no horizon the error bar is asymptotic: a few very long paths may not have been seen.")
    if split:
        where = f" at {len(split)} of the {len(points)} times" if len(points) > 1 else ""
        most = Context(2, ROUND_CEILING).create_decimal(max(split))
        notes.append(
            f"The event is rare{where}, so it was estimated by splitting. That error bar is asymptotic, and can miss "
            "a way to the condition that no path took. "
            f"The finite-sample high end, from plain sampling, is {float(most):g}."
        )
    if sample.unended:
        notes.append(f"{sample.unended:,} of {sample.paths:,} paths had not ended. The interval allows for any ending.")
    if sample.left_out:
        notes.append(f"Paths were still under way. The run counts the {sample.paths:,} that started before them.")
    return tuple(notes)


def stranded_reason(simulators: Iterable[Simulator], sample: Sample, rtol: float, atol: float) -> str | None:
    """Why paths cannot go on, if they cause so much of the width that more of them would not help."""
    timed = next((each for each in simulators if isinstance(each, TimedSimulator) and each.stranded), None)
    if timed is None or not sample.unended:
        return None
    wide = [(point, gap) for point, gap in sample.tally.read() if not point.meets(rtol, atol)]
    if not wide or any(gap < STRANDED_SHARE * (point.high - point.low) for point, gap in wide):
        return None
    return (
        f"{sample.unended:,} of {sample.paths:,} paths had not ended by time {timed.timetable.end:.6g}, "
        f"and {timed.timetable.limit}. Give a horizon before that time."
    )


def reasons_for(
    question: Question,
    sample: Sample,
    points: tuple[Bracket, ...],
    rtol: float,
    atol: float,
    *,
    splitting_failed: bool = False,
    overlooked: Mapping[str, float] | None = None,
    skipped: Collection[int] = (),
) -> tuple[str, ...]:
    """For a run that stopped while it was wide. `overlooked` has the unlikely reactions that keep splitting so.

    The `skipped` points are wide for a reason that more paths would not mend.
    """
    pairs = enumerate(zip(points, sample.tally.read(), strict=True))
    wide = [(point, gap) for index, (point, (_, gap)) in pairs if not point.meets(rtol, atol) and index not in skipped]
    if sample.paths == sample.unended and not sample.firings:
        return (NO_PATH,)
    if not wide and (question.quantity == "expect" or question.resting or question.conditional):
        return (
            f"An asymptotic error bar needs at least {MIN_UNBOUNDED_PATHS:,} paths that count, to be trusted. The run "
            f"stopped after {sample.paths:,} in all. Allow more time.",
        )
    if not wide:
        return (
            f"With no horizon, an error bar needs {MIN_UNBOUNDED_PATHS:,} paths to be trusted, and the run stopped "
            f"after {sample.paths:,}. Allow more time, or give a horizon.",
        )
    if overlooked:
        name = max(overlooked, key=overlooked.__getitem__)
        return (
            f"Only about {overlooked[name]:.1g} of the paths fire reaction '{name}', too few to show what it leads to. "
            "The high end allows for all of them arriving. A proof can tell, or try it with that reaction left out.",
        )
    if sample.unended and any(gap >= (point.high - point.low) / 2 for point, gap in wide):
        remedy = "a shorter horizon, or a smaller system" if None not in question.horizons else "a horizon"
        remedy = remedy if question.quantity != "quantile" else "a lower level"
        return (
            f"{sample.unended:,} of {sample.paths:,} paths had not ended after {sample.firings:.1e} firings in all. "
            f"They may be slow, or never end. Try more time, or {remedy}.",
        )
    if question.level == 1:
        return ("No sample can show the time by which every path has arrived. Try a level below 1.",)
    advice = (MAY_BE_ZERO,) * any(not atol and not point.size and point.high < math.inf for point, _ in wide)
    if question.quantity == "probability" and any(point.value == 0 and point.low == 0 for point, _ in wide):
        if splitting_failed:
            return (
                "No path arrived, and splitting found no way toward the condition. "
                "It may be out of reach, or lie behind one very slow reaction. A proof can tell.",
                *advice,
            )
        when = "in time" if len(question.horizons) == 1 else "by one of these times"
        return (f"No path arrived {when}. The event is rare or impossible. Allow more time, or try a proof.", *advice)
    if advice:
        return advice
    factor = max(((p.high - p.low) / asked if (asked := atol + p.size * rtol) else math.inf) for p, _ in wide)
    if factor < math.sqrt(MAX_ADVISED_FACTOR):
        return (f"The width asked for needs up to about {max(2, math.ceil(factor**2))} times as much time, or cores.",)
    return ("The width asked for is far off: it falls only with the square root of the time. Ask for a wider one.",)
