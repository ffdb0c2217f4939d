"""What a simulation found, and the words that go with it. It is an estimate, and never a proof."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from typing import Literal, TypeAlias

from sbmlbound.kernel.model.question import Question
from sbmlbound.simulation.confidence import Bracket
from sbmlbound.simulation.sampling import Sample
from sbmlbound.simulation.tallies import MIN_UNBOUNDED_PATHS, Guarantee

# expired: the last horizon came first. lost: `before` held first. stuck: no reaction could fire.
FateName: TypeAlias = Literal["unended", "arrived", "lost", "expired", "stuck"]
FATE_NAMES: tuple[FateName, ...] = ("unended", "arrived", "lost", "expired", "stuck")  # in the order of Fate

# A longer wait than this many times the last is no advice.
MAX_ADVISED_FACTOR = 1000

FAR_DRAWS = (
    "The event hangs on a very unlikely random count, at the start or in a dose, and splitting cannot draw those more "
    "often. The value may be far too low, so the high end is that of plain sampling. A proof can tell."
)


@dataclass(frozen=True)
class SimulationOutcome:
    points: tuple[Bracket, ...]  # one for each horizon; all hold together with the confidence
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


def notes_on(
    question: Question, sample: Sample, points: tuple[Bracket, ...], split: Sequence[float]
) -> tuple[str, ...]:
    """For each point that comes from splitting, `split` has the high end that plain sampling gives."""
    notes = []
    if points[0].low == math.inf:
        seen = "Too many paths" if question.quantity == "quantile" else "A path"
        notes.append(f"{seen} came to a state from which the condition can never hold, so the answer is infinite.")
    elif sample.tally.guarantee == "asymptotic":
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


def reasons_for(
    question: Question,
    sample: Sample,
    points: tuple[Bracket, ...],
    rtol: float,
    *,
    splitting_failed: bool,
    overlooked: Mapping[str, float],
) -> tuple[str, ...]:
    """For a run that stopped while it was wide. `overlooked` has the unlikely reactions that keep splitting so."""
    wide = [(point, gap) for point, (_, gap) in zip(points, sample.tally.read(), strict=True) if not point.meets(rtol)]
    if sample.paths == sample.unended and not sample.firings:
        return ("The run stopped before the first path began. Allow more time.",)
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
    if question.quantity == "probability" and any(point.value == 0 and point.low == 0 for point, _ in wide):
        if splitting_failed:
            return (
                "No path arrived, and splitting found no way toward the condition. "
                "It may be out of reach, or lie behind one very slow reaction. A proof can tell.",
            )
        when = "in time" if len(question.horizons) == 1 else "by one of these times"
        return (f"No path arrived {when}. The event is rare or impossible. Allow more time, or try a proof.",)
    factor = max(((p.high - p.low) / (p.low * rtol) if p.low * rtol else math.inf) for p, _ in wide)
    if factor < math.sqrt(MAX_ADVISED_FACTOR):
        return (f"The width asked for needs up to about {max(2, math.ceil(factor**2))} times as much time, or cores.",)
    return ("The width asked for is far off: it falls only with the square root of the time. Ask for a wider one.",)
