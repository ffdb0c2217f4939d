"""Whether a confidence interval meets a proved one, or whether the simulation can say nothing."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sbmlbound.kernel.certificate.conclusion import Interval
from sbmlbound.kernel.model.question import Question
from sbmlbound.report.wording import format_number, format_share
from sbmlbound.validation.passages import Fate, Passages
from sbmlbound.validation.statistics import MOST_UNDECIDED, ConfidenceInterval, arrivals


class Verdict(NamedTuple):
    agrees: bool | None
    reason: str

    @property
    def word(self) -> str:
        return {True: "agrees", False: "disagrees", None: "inconclusive"}[self.agrees]


def meet(proved: Interval, estimate: ConfidenceInterval) -> bool:
    return estimate.low <= proved.upper and proved.lower <= estimate.high


def judge(
    question: Question,
    proved: Sequence[Interval],
    estimates: Sequence[ConfidenceInterval],
    passages: Passages,
    confidence: float,
    differences: Sequence[str] = (),
) -> Verdict:
    """`differences` are the conventions by which the simulator ran another chain than the one that was bounded."""
    if not len(passages):
        return Verdict(None, "No path was finished. Raise --time-limit.")
    apart = [index for index, pair in enumerate(zip(proved, estimates, strict=True)) if not meet(*pair)]
    if apart and proved[-1].lower == math.inf and question.quantity != "quantile":
        return Verdict(None, "One path that never arrives would show an infinite value, and none was seen to.")
    if apart and differences:
        return Verdict(None, "The intervals do not meet, but the simulator reads the file by another convention.")
    if apart:
        times = ", ".join(format_number(question.horizons[index] or 0) for index in apart[:5])
        where = f" at time {times}{', …' if len(apart) > 5 else ''}" if len(proved) > 1 else ""
        rare = ", and so can a rare, very long wait that no path showed" * (question.quantity in ("mfpt", "variance"))
        return Verdict(
            False,
            f"The confidence interval misses the proved one{where}. Chance alone does that in up to "
            f"{format_share(1 - confidence)} of runs{rare}. Try another --seed with more --paths.",
        )
    if reason := _why_silent(question, proved[-1], estimates[-1], passages):
        return Verdict(None, reason)
    return Verdict(True, f"The confidence interval meets the proved one{' at every time' * (len(proved) > 1)}.")


def _why_silent(question: Question, proved: Interval, estimate: ConfidenceInterval, passages: Passages) -> str | None:
    paths, undecided, last = len(passages), passages.count(Fate.UNDECIDED), question.horizons[-1]
    horizon = math.inf if last is None else float(last)
    if estimate.low == math.inf:
        return None if proved.lower > 0 else "Nothing was proved that simulation could contradict."
    if estimate.high == 0:
        return None
    unbounded = estimate.high == math.inf or (question.quantity == "variance" and math.isnan(estimate.value))
    if undecided and (unbounded or (undecided > MOST_UNDECIDED * paths and question.quantity != "quantile")):
        return (
            f"{undecided:,} of {paths:,} paths were still running when they were given up, so the simulation "
            "sets a limit from one side at most. Pass a shorter --horizon, or raise --time-limit."
        )
    if not arrivals(passages, horizon)[0]:
        return (
            f"None of the {paths:,} paths arrived. Simulation cannot confirm so rare an event, and does not refute it."
        )
    if unbounded:
        return "Too few paths arrived to limit the value from above."
    widest = {"probability": 1.0, "mfpt": horizon}.get(question.quantity, math.inf)
    if proved.lower == 0 and proved.upper >= widest:
        return "Nothing was proved that simulation could contradict."
    return None
