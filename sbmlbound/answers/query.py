"""From a user's words to a question."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal, TypeAlias, get_args

from sbmlbound.importer.conditions import read_conditions
from sbmlbound.importer.horizons import check_horizon, notes_on_end, reaching, untimed_part
from sbmlbound.importer.messages import notes_on_explosion
from sbmlbound.importer.model import ImportedModel
from sbmlbound.kernel.errors import OptionError
from sbmlbound.kernel.model.expression import species_in
from sbmlbound.kernel.model.question import Horizon, Question
from sbmlbound.language.numbers import exact, exact_list, is_list
from sbmlbound.report.wording import describe, format_number, typeset

Asked: TypeAlias = Literal["mfpt", "probability", "variance", "cdf", "quantile"]


@dataclass(frozen=True)
class Query:
    """A question, with the model and the words that it came from."""

    model: ImportedModel
    quantity: Asked
    question: Question
    until: str
    before: str | None
    curve: bool  # a list of times was given, perhaps of one

    @property
    def notes(self) -> tuple[str, ...]:
        whole = replace(self.question, network=self.model.network)
        return (*self.model.notes, *notes_on_explosion(whole), *notes_on_end(self.question))

    @property
    def title(self) -> str:
        return describe(
            self.quantity,
            typeset(self.until),
            before=self.before and typeset(self.before),
            horizon=self.question.horizons[-1],
            level=self.question.level,
            unit=self.model.time_unit,
            curve=self.curve,
        )


def pose(
    model: ImportedModel,
    quantity: Asked,
    until: str,
    *,
    before: str | None = None,
    horizon: object = None,
    times: object = None,
    level: object = None,
) -> Query:
    """Check each part of the question. Times are sorted, and each is kept once."""
    if before is not None and quantity not in ("probability", "cdf"):
        raise OptionError(f"--before belongs to probability and cdf, not to {quantity}")
    curve = quantity == "cdf" or (quantity == "mfpt" and is_list(horizon))
    horizons: tuple[Horizon, ...]
    if curve:
        values, option = (times, "--times") if quantity == "cdf" else (horizon, "--horizon")
        horizons = tuple(sorted({_time(value, option) for value in exact_list(values, option)}))
    elif is_list(horizon) and quantity == "probability":
        raise OptionError("--horizon takes one number here, such as 0.5\nFor several times, use cdf with --times.")
    elif horizon is None or str(horizon).lower() == "inf":
        horizons = (None,)
    else:
        horizons = (_time(exact(horizon, "--horizon"), "--horizon"),)
    conditions = read_conditions(model, until, before)
    # A schedule that has an end must not hold back a question that does not depend on it.
    part = untimed_part(model, frozenset[str]().union(*map(species_in, conditions))) if model._continue else None
    model, stopped_by = (model, "") if part else reaching(model, horizons[-1])
    question = Question(
        part or model.network,
        "probability" if quantity == "cdf" else quantity,
        *conditions,
        horizons,
        _level(level) if quantity == "quantile" else None,
    )
    check_horizon(question, stopped_by)
    return Query(model, quantity, question, until, before, curve)


def _time(value: Fraction, option: str) -> Fraction:
    if value < 0:
        raise OptionError(f"{option} must be 0 or more, not {format_number(value)}\nThe clock starts at 0.")
    return value


def _level(value: object) -> Fraction:
    level = exact(value, "--level")
    if not 0 < level <= 1:
        raise OptionError(
            f"--level must be above 0 and at most 1, not {format_number(level)}\n"
            "It is a share of the paths: 0.5 is the median, and 0.9 is 90%."
        )
    return level


def implied_quantity(quantity: Asked | None, **parts: object) -> Asked:
    given = [name for name, value in parts.items() if value is not None]
    implied: dict[str, Asked] = {"times": "cdf", "level": "quantile", "before": "probability"}
    asked = quantity or next((meant for name, meant in implied.items() if name in given), "mfpt")
    if asked not in get_args(Asked):
        raise OptionError(f"--quantity cannot be {asked!r:.60}\nChoose one of {', '.join(get_args(Asked))}.")
    own = {"cdf": "times", "quantile": "level"}.get(asked, "horizon")
    if own != "horizon" and own not in given:
        raise OptionError(f"--quantity {asked} needs --{own}")
    for name in given:
        if name not in (own, "before"):
            raise OptionError(f"--{name} does not go with {asked}\nLeave it out, or pass another --quantity.")
    return asked
