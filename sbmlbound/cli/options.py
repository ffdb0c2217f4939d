"""The flags that commands share. Values stay text here: the Python functions check them."""

from argparse import ArgumentParser, Namespace, _ArgumentGroup
from typing import Any

from sbmlbound.kernel.errors import OptionError
from sbmlbound.runtime.settings import OUTPUT, READING, SEARCH, SIMULATION, flag_of, help_of, options_in

QUESTION_FLAGS = (
    *("until", "quantity", "horizon", "before", "times", "level"),
    *("after", "conditional", "of", "at", "accumulated", "bins"),
)


def add_group(parser: ArgumentParser, title: str, *but: str) -> _ArgumentGroup:
    group = parser.add_argument_group(title)
    for name, option in options_in(title, but=but).items():
        if metavar := option.metadata["metavar"]:
            repeats = option.default == () or "=" in metavar
            text = help_of(option) + "; repeatable" * repeats
            group.add_argument(flag_of(name), action="append" if repeats else "store", metavar=metavar, help=text)
        elif metavar is not None:
            group.add_argument(flag_of(name), action="store_true", default=None, help=help_of(option))
    return group


def add_output(parser: ArgumentParser, *but: str) -> None:
    group = add_group(parser, OUTPUT, *but)
    group.add_argument("--json", action="store_true", help="print one JSON object, and nothing else")


def add_model(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a file, - for standard input, or a bundled example's name")
    add_group(parser, READING)


def add_until(parser: ArgumentParser, required: bool = True) -> None:
    parser.add_argument("--until", required=required, metavar="COND", help='the target, as in "P >= 5" or "I == 0"')


def add_before(parser: ArgumentParser) -> None:
    parser.add_argument("--before", metavar="COND", help="count only paths that reach the target before this holds")


def add_horizon(parser: ArgumentParser, help: str = "stop the clock at T, in the model's time unit") -> None:
    parser.add_argument("--horizon", metavar="T", help=help)


def add_paths(parser: ArgumentParser) -> None:
    parser.add_argument("--after", metavar="FIRST", help="start the clock when this condition first holds")
    parser.add_argument("--conditional", action="store_true", default=None, help="count only the paths that arrive")


def add_formula(parser: ArgumentParser, *commands: str) -> None:
    """For `expect`, `distribution` or both."""
    what = 'a species, a formula such as "P^2", or a condition' if "expect" in commands else "a species, or a sum"
    parser.add_argument("--of", metavar="FORMULA", help=what)
    times = "times, as in 1,5,20 or START:STOP:COUNT" if "expect" in commands else "a time"
    parser.add_argument("--at", metavar="WHEN", help=f"{times}; steady; or arrival, with --until")
    if "expect" in commands:
        parser.add_argument(
            "--accumulated", action="store_true", default=None, help="its integral over time, until then"
        )
    if "distribution" in commands:
        parser.add_argument("--bins", metavar="COUNTS", help="the first count of each range, as in 0,10,50 or 0:100:11")


def add_any_question(parser: ArgumentParser) -> None:
    add_until(parser, required=False)
    names = "mfpt (default), probability, variance, cdf, quantile, expect or distribution"
    parser.add_argument("--quantity", metavar="NAME", help=names)
    add_horizon(parser)
    add_before(parser)
    parser.add_argument("--times", metavar="TIMES", help="for cdf, as in 0.25,0.5,1, or START:STOP:COUNT")
    parser.add_argument("--level", metavar="P", help="for quantile, the share of paths: 0.5 gives the median")
    add_paths(parser)
    add_formula(parser, "expect", "distribution")


def assignments(texts: list[str] | None, flag: str, example: str) -> dict[str, str]:
    """The values of a repeatable flag that takes NAME=VALUE."""
    values: dict[str, str] = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name:
            raise OptionError(f"{flag} needs NAME=VALUE, not '{text}'\nWrite it as in {flag} {example}.")
        if values.setdefault(name, value) != value:
            raise OptionError(f"{flag} names '{name}' twice\nKeep one of the two.")
    return values


def given(arguments: Namespace, *own: str) -> dict[str, Any]:
    """The keyword arguments for the shared flags and for `own`. Files are left to the command, which prints first."""
    values = {name: getattr(arguments, name, None) for name in (*options_in(READING, SEARCH, SIMULATION), *own)}
    values["set"] = assignments(arguments.set, "--set", "k_on=5") or None
    values["start_set"] = assignments(arguments.start_set, "--start-set", "k_on=0") or None
    return {name: value for name, value in values.items() if value is not None}
