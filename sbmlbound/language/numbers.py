"""Users' numbers, read exactly: 0.1 is one tenth, whether it was typed or passed as a float."""

import numbers
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from itertools import islice
from typing import SupportsFloat, TypeAlias

from sbmlbound.kernel.errors import OptionError

Real: TypeAlias = SupportsFloat | str

MOST_VALUES = 10_000
LARGEST = Fraction(10) ** 150  # its square is still a float
# The lengths are limited because Fraction("1e999999999") would never return.
_NUMBER = re.compile(r"[+-]?((\d{1,99}\.?\d{0,99}|\.\d{1,99})([eE][+-]?\d{1,3})?|\d{1,99}/0{0,99}[1-9]\d{0,99})")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
# No list has a number with a leading zero, so here the comma stands inside one number.
_SPLIT_NUMBER = re.compile(r"(?<![\d.])\d{1,99}(,\d{3}){0,9},0\d{1,99}(,\d{3}){0,9}")


def exact(value: object, option: str) -> Fraction:
    """A finite number. `option` names it in the error."""
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        number = Fraction(int(value.numerator), int(value.denominator))
    elif isinstance(value, str | numbers.Real | Decimal) and _NUMBER.fullmatch(text := str(value).strip()):
        number = Fraction(text)
    else:
        hint = f"\n{_without_commas(value.strip())}" if isinstance(value, str) and "," in value else ""
        raise OptionError(f"{option} must be a finite number, not {value!r:.60}{hint}")
    if number and not 1 / LARGEST <= abs(number) <= LARGEST:
        raise OptionError(f"{option} is out of range\nIts size must lie between 1e-150 and 1e150.")
    return number


def positive(value: object, option: str) -> Fraction:
    number = exact(value, option)
    if number <= 0:
        raise OptionError(f"{option} must be positive, not {float(number):g}")
    return number


def whole(value: object, option: str, least: int = 0) -> int:
    number = exact(value, option)
    if number.denominator != 1 or number < least:
        raise OptionError(f"{option} must be a whole number of at least {least}, not {float(number):g}")
    return int(number)


def is_list(value: object) -> bool:
    """Whether the user gave a list or a range, even one of a single number."""
    if isinstance(value, str):
        return "," in value or ":" in value
    return isinstance(value, Iterable) and not isinstance(value, bytes | Mapping) and getattr(value, "ndim", 1) > 0


def exact_list(values: object, option: str) -> tuple[Fraction, ...]:
    """The numbers in an iterable, in "0.25,0.5,1", or in "START:STOP:COUNT", which includes both ends."""
    if not is_list(values):
        return (exact(values, option),)
    if isinstance(values, str):
        if ":" in values:
            return _evenly_spaced(values, option)
        if split := _SPLIT_NUMBER.search(values):
            raise OptionError(
                f"{option} has {split[0]!r:.60}, but a comma separates the values of a list\n"
                f"{_without_commas(split[0])}"
            )
        values = values.split(",")
    assert isinstance(values, Iterable)
    listed = tuple(exact(value, f"each value of {option}") for value in islice(values, MOST_VALUES + 1))
    _check_count(len(listed), option)
    return listed


def _evenly_spaced(text: str, option: str) -> tuple[Fraction, ...]:
    parts = text.split(":")
    if len(parts) != 3:
        raise OptionError(f"{option} has the malformed range {text!r:.60}\nWrite START:STOP:COUNT, as in 0:20:41.")
    start, stop = exact(parts[0], f"the start of {option}"), exact(parts[1], f"the stop of {option}")
    count = whole(parts[2], f"the count of {option}", 1 if start == stop else 2)
    if start == stop and count > 1:
        raise OptionError(
            f"{option} has a range that stops where it starts, with a count of {count}\n"
            "A range is START:STOP:COUNT, as in 1:3:3 for 1, 2 and 3. It takes a count, not a step."
        )
    _check_count(count, option)
    return tuple(start + (stop - start) * Fraction(index, max(1, count - 1)) for index in range(count))


def _without_commas(text: str) -> str:
    if _THOUSANDS.fullmatch(text):
        return f"Write {text.replace(',', ''):.60} with no separator for thousands. The decimal mark is a point."
    return "The decimal mark is a point, as in 0.5."


def _check_count(count: int, option: str) -> None:
    if not 1 <= count <= MOST_VALUES:
        raise OptionError(f"{option} needs between 1 and {MOST_VALUES:,} values")
