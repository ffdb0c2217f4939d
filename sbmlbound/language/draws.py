"""A random initial count, as a user writes it: `poisson(5)`."""

import re
from dataclasses import dataclass
from fractions import Fraction

from sbmlbound.kernel.errors import OptionError
from sbmlbound.kernel.model.expression import Number
from sbmlbound.kernel.model.schedule import Draw
from sbmlbound.language.numbers import exact
from sbmlbound.language.printer import format_number

_CALL = re.compile(r"\s*([A-Za-z]\w*)\s*\((.*)\)\s*", re.DOTALL)
_FORMS = "Write poisson(MEAN), binomial(N, P) or geometric(MEAN), with numbers."


@dataclass(frozen=True)
class RandomCount:
    draw: Draw

    def __str__(self) -> str:
        numbers = (format_number(each.value) for each in self.draw.arguments if isinstance(each, Number))
        return f"{self.draw.kind}({', '.join(numbers)})"


def number_or_draw(value: object, option: str) -> Fraction | RandomCount:
    if isinstance(value, RandomCount):
        return value
    if not isinstance(value, str) or not (written := _CALL.fullmatch(value)):
        return exact(value, option)
    kind, texts = written[1].lower(), written[2].split(",")
    if kind not in ("poisson", "binomial", "geometric") or len(texts) != 1 + (kind == "binomial"):
        raise OptionError(f"{option} cannot be {value!r:.60}\n{_FORMS}")
    first, *rest = numbers = [exact(text, f"each number in {option}") for text in texts]
    if not 0 <= first <= 2**53 or (rest and not (first.denominator == 1 and 0 <= rest[0] <= 1)):
        need = (
            "N must be a whole number from 0 to 2^53, and P from 0 to 1" if rest else "The mean must be from 0 to 2^53"
        )
        raise OptionError(f"{option} cannot be {value!r:.60}\n{need}.")
    return RandomCount(Draw(kind, tuple(map(Number, numbers))))  # type: ignore[arg-type]
