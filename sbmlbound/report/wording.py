"""Numbers, questions and tables as text. A printed interval always holds the proved one."""

import html
import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import Any

from sbmlbound.language import printer
from sbmlbound.language.text import printable

USUAL_DIGITS, MOST_DIGITS = 6, 16


def format_bounds(lower: float, upper: float, rtol: float = 1) -> tuple[str, str]:
    """Both bounds, rounded outward, with two digits of the width, but no more than six unless `rtol` needs them."""
    # With three digits to spare, rounding moves each bound by at most a hundredth of the width that was asked for.
    most = min(MOST_DIGITS, max(USUAL_DIGITS, 3 - Decimal(str(rtol)).adjusted()))
    if lower == upper:
        digits = most
    elif upper - lower == math.inf:
        digits = 4
    else:
        digits = min(most, max(3, Decimal(max(upper, -lower)).adjusted() - Decimal(upper - lower).adjusted() + 2))
    return _rounded(lower, digits, ROUND_FLOOR), _rounded(upper, digits, ROUND_CEILING)


def _rounded(value: float, digits: int, rounding: str) -> str:
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    return format_decimal(Context(prec=digits, rounding=rounding).create_decimal(value or 0))


def format_decimal(number: Decimal) -> str:
    return format(number, "f" if -5 < number.adjusted() < 9 else "e").replace("e+", "e")


def format_interval(lower: float, upper: float, unit: str | None = None, rtol: float = 1) -> str:
    low, high = format_bounds(lower, upper, rtol)
    if lower == math.inf:
        return "infinite"
    if lower == -math.inf:
        return "no bound" if upper == math.inf else f"at most {with_unit(high, unit)}"
    if upper == math.inf:
        return f"at least {with_unit(low, unit)}"
    return with_unit(f"exactly {low}" if low == high else f"between {low} and {high}", unit)


def format_proved(lower: float, upper: float, unit: str | None = None, rtol: float = 1) -> str:
    if (lower, upper) == (-math.inf, math.inf):
        return "no bound was proved"
    width = f"; width {format_width(lower, upper)}" if 0 < relative_width(lower, upper) < math.inf else ""
    return f"{format_interval(lower, upper, unit, rtol)}   (proved{width})"


def format_ends(lower: float, upper: float, rtol: float) -> tuple[str, str]:
    """Bounds over a range of parameters, which lie far apart, each with the digits that `rtol` calls for."""
    digits = min(MOST_DIGITS, max(4, 2 - Decimal(str(rtol)).adjusted()))
    return _rounded(lower, digits, ROUND_FLOOR), _rounded(upper, digits, ROUND_CEILING)


def format_throughout(lower: float, upper: float, unit: str | None, rtol: float) -> str:
    if (lower, upper) == (-math.inf, math.inf):
        return format_proved(lower, upper)
    text = format_interval(lower, upper, unit, rtol)
    if 0 < upper - lower < math.inf:
        text = with_unit("between {} and {}".format(*format_ends(lower, upper, rtol)), unit)
    return f"{text}   (proved for all these values)"


def relative_width(lower: float, upper: float) -> float:
    """The width as a share of the bound that is nearer to 0, which is what `rtol` limits."""
    return 0.0 if lower == upper else (upper - lower) / size if (size := max(lower, -upper)) > 0 else math.inf


def format_seconds(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds < 1 else f"{seconds:.1f} s"


def format_width(lower: float, upper: float) -> str:
    return format_share(relative_width(lower, upper))


def format_share(share: float) -> str:
    """A percentage, unless it is too small or too large to read as one."""
    if share == math.inf:
        return "∞"
    return f"{float(f'{100 * share:.2g}'):g}%" if share == 0 or 1e-5 <= share < 100 else f"{share:.2g}"


def format_number(value: Fraction | float) -> str:
    """A number that the user gave, such as a horizon."""
    if value == math.inf:
        return "∞"
    return printer.format_number(value if isinstance(value, Fraction) else Fraction(str(value)), MOST_DIGITS + 1)


def unit_of(quantity: str, time_unit: str | None) -> str | None:
    if not time_unit or quantity in ("probability", "cdf", "expect", "distribution"):
        return None
    if quantity == "variance":
        return f"{time_unit}²" if time_unit.isalpha() else f"({time_unit})²"
    return time_unit


def explain_infinite(quantity: str) -> str:
    if quantity == "quantile":
        return "That share of the paths never arrives. `probability` gives the share that does."
    if quantity == "expect":
        return "It grows without end. Ask for it at a time, with --at."
    return (
        "Some paths never arrive. --conditional asks about those that do, and `probability` how many they are. "
        "--horizon stops the clock."
    )


def curve_cells(
    quantity: str, points: Iterable[tuple[float, float, float]], time_unit: str | None, rtol: float = 1
) -> tuple[list[str], list[list[str]]]:
    """The header and the rows for (time, lower, upper)."""
    time = "time" if quantity in ("probability", "cdf", "expect") else "horizon"
    unit = unit_of(quantity, time_unit)
    columns = ((time, time_unit), ("at least", unit), ("at most", unit), ("width", None))
    header = [f"{name} ({own})" if own else name for name, own in columns]
    return header, [
        [format_number(at), *format_bounds(low, high, rtol), format_width(low, high)] for at, low, high in points
    ]


def without_infinity(content: Mapping[str, Any]) -> dict[str, Any]:
    """Strict JSON has no infinity, so None stands for it."""

    def strict(value: Any) -> Any:
        if isinstance(value, Mapping):
            return without_infinity(value)
        if isinstance(value, list | tuple):
            return [strict(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return {key: strict(value) for key, value in content.items()}


def with_unit(text: str, unit: str | None) -> str:
    return f"{text} {printable(unit)}" if unit else text


def text_table(header: Sequence[str], rows: Iterable[Sequence[str]], indent: str = "  ") -> str:
    table = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table)


def html_text(text: str) -> str:
    """Escaped for a notebook, where MathJax would read what stands between two dollar signs."""
    return html.escape(text).replace("$", "<span>$</span>")


def html_table(header: Sequence[str], rows: Iterable[Sequence[str]], caption: str = "") -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align:left">{html_text(c)}</{tag}>' for c in cells) + "</tr>"

    top = f'<caption style="caption-side:top;text-align:left"><b>{html_text(caption)}</b></caption>' if caption else ""
    head = f"<thead>{line('th', header)}</thead>" if header else ""
    return f"<table>{top}{head}<tbody>{''.join(line('td', row) for row in rows)}</tbody></table>"
