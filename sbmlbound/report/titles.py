"""A question in words."""

from collections.abc import Mapping

from sbmlbound.kernel.model.question import Question
from sbmlbound.kernel.model.ranges import ParameterBox
from sbmlbound.language.printer import is_condition
from sbmlbound.language.text import printable
from sbmlbound.language.tokens import tokenize
from sbmlbound.report.wording import format_number, with_unit

_COMPARISONS = {">=": "≥", "<=": "≤", "!=": "≠", "==": "=", "<": "<", ">": ">"}
_CONNECTIVES = {"&&": "and", "||": "or"}


def typeset(condition: str) -> str:
    """The user's own words, with one spelling and spacing for comparisons. A quoted name stays as it is."""
    signs = _COMPARISONS | _CONNECTIVES
    pieces, start = [], 0
    for token in tokenize(condition):
        if token.kind == "sign" and token.text in signs:
            pieces += [condition[start : token.start].strip(), signs[token.text]]
            start = token.end
    return " ".join([*pieces, condition[start:].strip()])


def describe(question: Question, quantity: str, texts: Mapping[str, str], unit: str | None, curve: bool) -> str:
    """`texts` has "until", "before", "after" and "of", where there are such. A table lists the times of a curve."""
    horizon = question.horizons[-1]
    time = None if horizon is None or curve else with_unit(format_number(horizon), unit)
    if "of" in texts:
        title = _formula(question, quantity, texts, "each time" if curve else time and f"time {time}")
    else:
        title = _passage(question, quantity, texts, time, curve)
    if question.conditional:
        by_then = horizon is not None and question.measures != ("probability",)
        title += f", among the paths that arrive{' by then' * by_then}"
    late = f", with the clock started once {texts['after']}" if "after" in texts else ""
    return printable(f"{title}{late}{', from steady state' * (question.resting is not None)}")


def _passage(question: Question, quantity: str, texts: Mapping[str, str], time: str | None, curve: bool) -> str:
    until, before = texts["until"], texts.get("before")
    if quantity in ("probability", "cdf"):
        event = f"{until} is reached" + (f" before {before}" if before else "")
        when = " by each time" if curve else f" by time {time}" if time else "" if before else " at some time"
        return f"Probability that {event}{',' if before and when else ''}{when}"
    subject = {"mfpt": "Mean time", "variance": "Variance of the time"}.get(quantity)
    if subject is None:
        assert question.level is not None
        subject = "Median time" if question.level == 0.5 else f"{format_number(question.level)}-quantile of the time"
    verb = "up to" if question.conditional else "stopped at"
    stop = f", {verb} each horizon" if curve else f", {verb} {time}" if time else ""
    return f"{subject} until {until}{f' (never, if {before} comes first)' if before else ''}{stop}"


def _formula(question: Question, quantity: str, texts: Mapping[str, str], time: str | None) -> str:
    formula, until, is_chance = texts["of"], texts.get("until"), all(map(is_condition, question.formulas))
    if question.accumulated:
        subject = f"Mean time spent with {formula}" if is_chance else f"Mean of {formula} accumulated over time"
        return f"{subject}, {' or '.join(filter(None, [until and f'until {until}', time and f'up to {time}']))}"
    subject = "Distribution of" if quantity == "distribution" else "Probability that" if is_chance else "Mean of"
    if until is None:
        return f"{subject} {formula} at {time or 'steady state'}"
    stop = "" if not time else f", up to {time}" if question.conditional else f", or else at {time}"
    return f"{subject} {formula} when {until} is first reached{stop}"


def with_ranges(title: str, box: ParameterBox) -> str:
    ranges = ", ".join(f"{name} from {format_number(low)} to {format_number(high)}" for name, low, high in box)
    return printable(f"{title}, for every {' and '.join(ranges.rsplit(', ', 1))}") if box else title
