"""Numbers and lists in options, --set, --range and a scan's axes. Known values are spelled, and must come back."""

from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from functools import partial
from pathlib import Path
from random import Random

from ._commands import command, mean_time, mistyped, require_within, text_of
from .case import Case, Wrong, require

UNTIL = "--until=X == 0"
ROUNDING = Fraction(1, 10**5)  # the inner values of a scan's range have six digits


def _number(text: str) -> Fraction:
    """The oracle for mistyped text, by the standard library's decimals."""
    top, bar, bottom = text.partition("/")
    try:
        return Fraction(Decimal(top)) / Fraction(Decimal(bottom if bar else 1))
    except (InvalidOperation, ValueError, ArithmeticError):
        raise Wrong(f"{text!a:.60} is accepted as a number") from None


def _numbers(text: str) -> list[Fraction]:
    if ":" not in text:
        return [*map(_number, text.split(","))]
    start, stop, count = map(_number, text.split(":")[:3])
    shares = [Fraction(index, max(1, count - 1)) for index in range(int(count))]
    if text.strip().lower().endswith("log"):
        return [start * Fraction(float(stop / start) ** float(share)) for share in shares]
    return [start + (stop - start) * share for share in shares]


def _parameter(text: str, folder: Path) -> None:
    found = command("inspect", folder, f"--set=k={text}")["parameters"]["k"]
    require(found == float(_number(text)), f"k is {found}")


def _count(text: str, folder: Path) -> None:
    found = command("inspect", folder, f"--set=X={text}")["species"][0]["initial"]
    require(found == _number(text), f"X is {found}")


def _draw(text: str, folder: Path) -> None:
    answer = command("expect", folder, "--of=X", "--at=0", f"--set=X=binomial(4, {text})", "--time-limit=5")
    require_within(answer, 4 * _number(text))


def _horizon(text: str, folder: Path) -> None:
    found = command("probability", folder, "--until=X > 0", f"--horizon={text}")["horizon"]
    require(found == float(_number(text)), f"the horizon is {found}")


def _times(text: str, folder: Path) -> None:
    found = [point["time"] for point in command("cdf", folder, "--until=X > 0", f"--times={text}")["points"]]
    require(found == [*map(float, sorted({*_numbers(text)}))], f"the times are {found}")


def _range(text: str, folder: Path) -> None:
    answer = command("mfpt", folder, UNTIL, f"--range=k={text}", "--rtol=10", "--time-limit=5", "--no-estimate")
    ends = [*map(_number, text.split(":"))]
    require(answer["ranges"]["k"] == [*map(float, ends)], f"the range is {answer['ranges']}")
    for end in filter(None, ends):
        require_within(answer, mean_time(end))


def _axis(text: str, folder: Path) -> None:
    rows = command("scan", folder, "--of=H*X", "--at=0", f"--vary=H={text}")["rows"]
    values = [*dict.fromkeys(_numbers(text))]
    require(len(rows) == len(values), f"there are {len(rows)} rows")
    for row, value in zip(rows, values, strict=True):
        require_within(row, 3 * value, ROUNDING * abs(3 * value) * (":" in text))


def _spelled(random: Random, value: Fraction) -> str:
    """Of a multiple of 1/100."""
    hundredths = int(100 * value)
    decimal = f"{hundredths // 100}.{hundredths % 100:02}"
    short = decimal.rstrip("0").removesuffix(".")
    forms = [decimal, short, short, f"+{short}", f" {short} ", f"{hundredths}e-2", f"{decimal}E+00", str(value)]
    return random.choice([*forms, decimal.removeprefix("0")])


def case(random: Random) -> Case:
    check = random.choices([_parameter, _count, _draw, _horizon, _times, _axis, _range], [5, 3, 2, 5, 8, 3, 1])[0]
    values = sorted(Fraction(n, 100) for n in random.sample(range(1, 101 if check is _draw else 2000), 4))
    texts = [_spelled(random, Fraction(round(value)) if check is _count else value) for value in values]
    text = texts[0]
    if check is _range:
        text = ":".join(texts[:2])
    if check in (_times, _axis):
        spacing = random.choice(["", ":lin", ":log"]) if check is _axis else ""
        listed = ", ".join(random.sample(texts, random.randint(2, 4)))
        text = random.choice([listed, f"{texts[0]}:{texts[3]}:{random.randint(2, 5)}{spacing}"])
    is_valid = random.random() < 0.4
    return _case(check, text if is_valid else mistyped(random, text), is_valid)


def _case(check: Callable[[str, Path], None], text: str, is_valid: bool = False) -> Case:
    return Case(text, lambda path: check(text_of(path), path.parent), f"{check.__name__[1:]}.txt", is_valid)


def _flag(flag: str, text: str, folder: Path) -> None:
    """Whatever its value, the answer is the same."""
    require_within(command("probability", folder, "--until=X > 0", f"{flag}={text}"), Fraction(1))


def _any_flag(flag: str, text: str) -> Case:
    return Case(text, lambda path: _flag(flag, text, path.parent), f"{flag[2:]}.txt")


VAST = ("1e999999999", "1e-999999999", "9" * 5000, "9**9**9", "1/0", "nan", "1e150", "1e-150", "1\0", "a" * 10**5)
LISTS = ("0:1:1e99", "1," * 10**6, "1" * 10**6 + ",", ":" * 10**6, "1e-150:1e150:4", f"1:1.{'0' * 98}1:3", "1,000")
FLAGS = ("--rtol", "--atol", "--time-limit", "--memory-limit", "--order", "--cores", "--seed", "--confidence")
NAMING = ("--set", "--range", "--hold", "--without", "--method", "--scale", "--no-such-flag")
EXTREMES = [
    *(partial(_case, check, text) for check in (_parameter, _count, _draw, _horizon) for text in VAST),
    *(partial(_case, check, text) for check in (_times, _axis, _range) for text in LISTS),
    *(partial(_case, _axis, text) for text in ("1e-150:1e150:4:log", f"1:1.{'0' * 98}1:4:log", "0:1:3:log")),
    *(partial(_case, _range, text) for text in ("1e-150:1e150", "0:1e150", "1:1e999999999", "2:1")),
    *(partial(_any_flag, flag, text) for flag in FLAGS for text in ("1e150", "1e-150", "9" * 5000)),
    *(partial(_any_flag, flag, text) for flag in NAMING for text in ("a" * 10**5, "a" * 10**5 + "=1:2", "\0=1")),
]
