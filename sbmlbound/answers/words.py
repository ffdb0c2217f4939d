"""A question as the user put it, and which of its parts go together."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from fractions import Fraction
from itertools import islice
from typing import Literal, TypeAlias, get_args

from sbmlbound.kernel.errors import OptionError
from sbmlbound.kernel.model.question import Horizon
from sbmlbound.language.numbers import MOST_VALUES, exact, exact_list, is_list
from sbmlbound.report.wording import format_number

Asked: TypeAlias = Literal["mfpt", "probability", "variance", "cdf", "quantile", "expect", "distribution"]

_PASSAGE, _FORMULA = ("until", "after", "conditional"), ("of", "at", "until", "horizon", "after", "conditional")
# The parts that each quantity takes.
PARTS: dict[Asked, tuple[str, ...]] = {
    "mfpt": (*_PASSAGE, "horizon"),
    "probability": (*_PASSAGE, "horizon", "before"),
    "variance": (*_PASSAGE, "horizon"),
    "cdf": (*_PASSAGE, "times", "before"),
    "quantile": (*_PASSAGE, "level"),
    "expect": (*_FORMULA, "accumulated"),
    "distribution": (*_FORMULA, "bins"),
}
_AT = "Give times, as in --at 1,5,20, or --at steady, or --at arrival with --until."


@dataclass(frozen=True)
class Words:
    until: str | None = None
    before: str | None = None
    after: str | None = None
    conditional: bool = False
    of: str | None = None
    accumulated: bool = False
    at: object = None
    horizon: object = None
    times: object = None
    level: object = None
    bins: object = None

    def __post_init__(self) -> None:
        """A range or a study poses the question many times, and an iterator can be read only once."""
        for name, value in vars(self).items():
            if isinstance(value, Iterator):
                object.__setattr__(self, name, list(islice(value, MOST_VALUES + 1)))

    @property
    def given(self) -> list[str]:
        values = ((each.name, getattr(self, each.name)) for each in fields(self))
        return [name for name, value in values if value is not None and value is not False]

    @property
    def texts(self) -> dict[str, str]:
        """The conditions and the formula."""
        return {name: getattr(self, name) for name in ("until", "before", "after", "of") if name in self.given}

    @property
    def moment(self) -> Literal["steady", "arrival"] | None:
        """What `at` names, unless it gives times."""
        word = self.at.strip().lower() if isinstance(self.at, str) else "arrival" if self.at is None else str(self.at)
        return "steady" if word in ("steady", "inf") else "arrival" if word == "arrival" else None

    def implied_quantity(self, quantity: Asked | None) -> Asked:
        implied: dict[str, Asked] = {"bins": "distribution", "of": "expect", "times": "cdf", "level": "quantile"}
        implied |= {} if self.conditional else {"before": "probability"}
        asked = quantity or next((meant for name, meant in implied.items() if name in self.given), "mfpt")
        if asked not in get_args(Asked):
            raise OptionError(f"--quantity cannot be {asked!r:.60}\nChoose one of {', '.join(get_args(Asked))}.")
        if (own := {"cdf": "times", "quantile": "level"}.get(asked)) and own not in self.given:
            raise OptionError(f"--quantity {asked} needs --{own}")
        return asked

    def check(self, quantity: Asked) -> None:
        for name in ("conditional", "accumulated"):
            if getattr(self, name) not in (None, True, False):
                raise OptionError(f"--{name} must be True or False, not {getattr(self, name)!r:.60}")
        for name in (name for name in self.given if name not in PARTS[quantity]):
            if name != "before" or "of" in PARTS[quantity]:
                raise OptionError(f"--{name} does not go with {quantity}\nLeave it out, or pass another --quantity.")
            if not self.conditional:
                raise OptionError(
                    f"--before belongs to probability and cdf, not to {quantity}\n"
                    "For the time among the paths on which --until comes first, add --conditional."
                )
        if "of" in PARTS[quantity]:
            self._check_moment(quantity)
        elif self.until is None:
            raise OptionError('--until is needed\nGive the target, as in --until "P >= 5".')

    def _check_moment(self, quantity: Asked) -> None:
        if self.of is None:
            raise OptionError(f"{quantity} needs --of\nName a species, as in --of P.")
        if self.moment == "arrival" and self.until is None:
            raise OptionError(f"{'--at is needed' if self.at is None else '--at arrival needs --until'}\n{_AT}")
        if self.moment != "arrival" and self.horizon is not None:
            raise OptionError(f"--horizon goes only with --at arrival\n{_AT}")
        for name in ("until", "accumulated") if self.moment == "steady" else ():
            if name in self.given:
                raise OptionError(f"--{name} does not go with --at steady\nGive times, or --at arrival with --until.")
        if self.conditional and (self.until is None or self.accumulated):
            raise OptionError("--conditional goes only with a value at arrival\nGive --until, and no --accumulated.")
        if isinstance(self.at, str) and self.moment is None and self.at.strip()[:1].isalpha():
            raise OptionError(f"--at cannot be {self.at!r:.60}\n{_AT}")

    def horizons(self, quantity: Asked) -> tuple[tuple[Horizon, ...], bool]:
        """Sorted, and each once. Also whether they came as a list, which asks for a curve."""
        values, option = self.horizon, "--horizon"
        if quantity == "cdf" or (self.of is not None and self.moment is None):
            values, option = (self.times, "--times") if quantity == "cdf" else (self.at, "--at")
        if quantity == "cdf" or (is_list(values) and quantity in ("mfpt", "expect")):
            return tuple(sorted({_time(value, option) for value in exact_list(values, option)})), True
        if is_list(values) and quantity != "variance":
            way_out = "use cdf with --times" if quantity == "probability" else "ask once for each"
            raise OptionError(f"{option} takes one number here, such as 0.5\nFor several times, {way_out}.")
        if values is None or str(values).lower() == "inf":
            return (None,), False
        return (_time(exact(values, option), option),), False

    def share(self) -> Fraction:
        """The level of a quantile."""
        if not 0 < (level := exact(self.level, "--level")) <= 1:
            raise OptionError(
                f"--level must be above 0 and at most 1, not {format_number(level)}\n"
                "It is a share of the paths: 0.5 is the median, and 0.9 is 90%."
            )
        return level


def _time(value: Fraction, option: str) -> Fraction:
    if value < 0:
        raise OptionError(f"{option} must be 0 or more, not {format_number(value)}\nThe clock starts at 0.")
    return value
