"""The values that a varied name takes."""

from collections.abc import Sequence
from decimal import Context, Decimal
from fractions import Fraction
from itertools import pairwise

from sbmlbound.kernel.errors import OptionError
from sbmlbound.language.numbers import exact_list
from sbmlbound.report.grid import Axis

# The inner values of a range are rounded to this many digits, or to more where that would make the steps uneven.
RANGE_DIGITS = 6


def read_axis(name: str, given: object, *, whole: bool = False) -> Axis:
    """From a list, "1,2,5", "START:STOP:COUNT" or "START:STOP:COUNT:log". With `whole`, a range gives whole numbers."""
    option = f"--vary {name}"
    if not (isinstance(given, str) and ":" in given):
        values = tuple(dict.fromkeys(exact_list(given, option)))
        return Axis(name, values, _is_geometric(values))

    parts = given.split(":")
    spacing = parts.pop().strip().lower() if len(parts) == 4 else "lin"
    if len(parts) != 3 or spacing not in ("lin", "log"):
        raise OptionError(
            f"{option} has the malformed range {given!r:.60}\n"
            "Write START:STOP:COUNT for even steps, or START:STOP:COUNT:log for even ratios."
        )
    values = exact_list(":".join(parts), option)
    if spacing == "log" and min(values) <= 0:
        raise OptionError(f"{option} has a logarithmic range that is not above 0\nStart it at a positive number.")
    if len(set(values)) > 2:
        spread = _geometric(values[0], values[-1], len(values)) if spacing == "log" else values
        inner = [Fraction(round(value)) for value in spread[1:-1]] if whole else _shortened(spread)[1:-1]
        values = (values[0], *inner, values[-1])
        if not whole and len(set(map(float, values))) < len(values):
            raise OptionError(f"{option} has steps that are too small to tell apart\nWiden it, or take fewer values.")
    return Axis(name, tuple(dict.fromkeys(values)), spacing == "log")


def plain(value: Fraction) -> int | float:
    return int(value) if value.denominator == 1 and abs(value) < 2**53 else float(value)


def _decimal(value: Fraction, context: Context) -> Decimal:
    return context.divide(value.numerator, value.denominator)


def _geometric(start: Fraction, stop: Fraction, count: int) -> list[Fraction]:
    # In decimal arithmetic, so that every machine gets the same values, and can resume another's scan.
    context = Context(prec=40)
    ratio = _decimal(stop / start, context)
    return [start * Fraction(context.power(ratio, context.divide(index, count - 1))) for index in range(count)]


def _shortened(values: Sequence[Fraction]) -> list[Fraction]:
    """Short decimals, so that the value shown in a row is exactly the one that was used."""
    finest_step = min(abs(b - a) / max(abs(a), abs(b)) for a, b in pairwise(values))
    digits = next((n for n in range(RANGE_DIGITS, 15) if finest_step * 10**n >= 10_000), 15)
    return [Fraction(_decimal(value, Context(prec=digits))) for value in values]


def _is_geometric(values: Sequence[Fraction]) -> bool:
    """Whether a list, such as that of numpy.logspace, reads best on a logarithmic axis."""
    if len(values) < 3 or min(values) <= 0:
        return False
    ratios = [b / a for a, b in pairwise(sorted(values))]
    return max(values) >= 8 * min(values) and max(ratios) <= min(ratios) * Fraction(101, 100)
