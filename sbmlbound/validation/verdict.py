"""Whether a confidence interval meets a proved one, or whether the simulation can say nothing."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sbmlbound.kernel.certificate.conclusion import Interval
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Question
from sbmlbound.language.printer import is_condition
from sbmlbound.report.bins import Bin
from sbmlbound.report.wording import format_number, format_share
from sbmlbound.validation.passages import Fate, Passages
from sbmlbound.validation.statistics import MOST_UNDECIDED, ConfidenceInterval, arrivals, counted, readings

_TOO_RARE = "Simulation cannot confirm so rare an event, and does not refute it."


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
    doubts: Sequence[str] = (),
    bins: Sequence[Bin] = (),
) -> Verdict:
    """`doubts` say why the paths may not be those of the question. Each would explain a miss."""
    if not len(passages):
        return Verdict(None, "No path was finished. Raise --time-limit.")
    left_out = _left_out(question, passages)
    doubts, passages = [*doubts, *left_out], passages.started()
    if not len(passages):
        return Verdict(None, f"The clock started on no path. {_TOO_RARE}")
    apart = [index for index, pair in enumerate(zip(proved, estimates, strict=True)) if not meet(*pair)]
    if apart and math.inf in (proved[-1].lower, -proved[-1].upper) and question.quantity != "quantile":
        if question.formulas:
            return Verdict(None, "The mean is proved infinite, which paths of a finite length cannot show.")
        return Verdict(None, "One path that never arrives would show an infinite value, and none was seen to.")
    if apart and doubts:
        return Verdict(None, f"The intervals do not meet, but {doubts[0]}.")
    if apart:
        places = [str(bins[i]) if bins else format_number(question.horizons[i] or 0) for i in apart[:5]]
        where = f" at {'count' if bins else 'time'} {', '.join(places)}{', …' * (len(apart) > 5)}" * (len(proved) > 1)
        rare = ", and so can a rare, very long wait that no path showed" * (question.quantity in ("mfpt", "variance"))
        if question.formulas and not bins and (question.accumulated or not is_condition(question.formulas[0])):
            rare = ", and so can a rare, extreme value that no path showed"
        return Verdict(
            False,
            f"The confidence interval misses the proved one{where}. Chance alone does that in up to "
            f"{format_share(1 - confidence)} of runs{rare}. Try another --seed with more --paths.",
        )
    if question.formulas:
        found = _on_formula(question, proved, estimates, passages, bool(bins))
    else:
        last = math.inf if question.horizons[-1] is None else float(question.horizons[-1])
        among = counted(question, passages, last)
        reason = _why_silent(question, proved[-1], estimates[-1], among) if len(among) else _none_arrived(passages)
        found = Verdict(None, reason) if reason else None
    everywhere = (" at every count" if bins else " at every time") * (len(proved) > 1)
    caveat = "".join(f", though {each}" for each in left_out)
    return found or Verdict(True, f"The confidence interval meets the proved one{everywhere}{caveat}.")


def jointly(verdicts: Mapping[str, Verdict]) -> Verdict:
    """Of those at several points, each named in words."""
    for agrees in (False, None):
        for place, verdict in verdicts.items():
            if verdict.agrees is agrees:
                return Verdict(agrees, f"With {place}: {verdict.reason}") if place else verdict
    *_, (place, last) = verdicts.items()
    return Verdict(True, f"{last.reason[:-1]}, with {' and with '.join(verdicts)}.") if place else last


def _left_out(question: Question, passages: Passages) -> list[str]:
    """No worst case is known for a path that was given up before it could be counted or read."""
    lost = passages.count(Fate.WAITING) + passages.count(Fate.UNDECIDED) * bool(
        question.conditional or question.formulas
    )
    return [f"{lost:,} of {len(passages):,} paths were given up and left out, which may bias the rest"] if lost else []


def _none_arrived(passages: Passages) -> str:
    return f"None of the {len(passages):,} paths arrived. {_TOO_RARE}"


def _on_formula(
    question: Question,
    proved: Sequence[Interval],
    estimates: Sequence[ConfidenceInterval],
    passages: Passages,
    has_bins: bool,
) -> Verdict | None:
    """What keeps intervals that meet from agreeing."""
    columns = [readings(question, passages, index) for index in range(len(question.horizons))]
    for values, bound, estimate in zip(columns * len(proved), proved, estimates, strict=False):
        if not np.isfinite(values).all() and not math.isinf(estimate.value):
            found = f"The formula has no finite value on {int((~np.isfinite(values)).sum()):,} of {len(values):,} paths"
            # A distribution that is not proved lies between 0 and 1 at best.
            if math.isfinite(bound.upper - bound.lower) and not (has_bins and bound == (0, 1)):
                return Verdict(False, f"{found}, and yet a finite one was proved. Please report this model.")
            hint = " For the paths that arrive, add --conditional." * (
                question.target != FALSE and passages.count(Fate.STUCK) > 0
            )
            return Verdict(None, f"{found}, so it has no mean.{hint}")
    paths, undecided = len(passages), passages.count(Fate.UNDECIDED)
    if question.conditional and not len(columns[-1]):
        return Verdict(None, _none_arrived(passages))
    if not question.conditional and undecided > MOST_UNDECIDED * paths:
        return Verdict(
            None,
            f"{undecided:,} of {paths:,} paths were still running when they were given up, and the rest are no fair "
            "sample. Ask about an earlier time, or raise --time-limit.",
        )
    is_chance = has_bins or (is_condition(question.formulas[0]) and not question.accumulated)
    least, most = (0, 1) if is_chance else (-math.inf, math.inf)
    if all(each.lower <= least and each.upper >= most for each in proved):
        return Verdict(None, "Nothing was proved that simulation could contradict.")
    if not has_bins and not any(values.any() for values in columns) and any(each != (0, 0) for each in proved):
        return Verdict(None, f"The value was 0 on every path. {_TOO_RARE}")
    return None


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
        return _none_arrived(passages)
    if unbounded:
        return "Too few paths arrived to limit the value from above."
    widest = {"probability": 1.0, "mfpt": horizon}.get(question.quantity, math.inf)
    if proved.lower == 0 and proved.upper >= widest:
        return "Nothing was proved that simulation could contradict."
    return None
