"""The flags that commands share. Values stay text here: the Python functions check them."""

from argparse import ArgumentParser, Namespace
from typing import Any

from sbmlbound.bounds.settings import Settings
from sbmlbound.errors import OptionError

SEARCH_FLAGS = {
    "rtol": ("X", f"refine until upper - lower <= X * lower (default {Settings.rtol:g})"),
    "time_limit": ("S", f"after S seconds, or Ctrl-C, give the best interval so far (default {Settings.time_limit:g})"),
    "memory_limit": ("GIB", f"the memory that the search may take, in GiB (default {Settings.memory_limit:g})"),
    "method": ("auto|sdp|states", "sdp bounds moments, and states lists the states (default auto)"),
    "order": ("R", "solve one SDP relaxation, with test polynomials of degree 2R - 1"),
    "solver": ("NAME", "the SDP solver: builtin (default), clarabel, mosek, scs, ..."),
    "cores": ("N", "the number of cores to use (default all)"),
}


def add_model(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a file, - for standard input, or a bundled example's name")
    group = parser.add_argument_group("reading the model")
    group.add_argument("--set", action="append", metavar="NAME=VALUE", help="a parameter or initial count; repeatable")
    group.add_argument("--hold", action="append", metavar="SPECIES", help="keep it at its initial count; repeatable")
    group.add_argument("--without", action="append", metavar="REACTION", help="knock it out; repeatable")
    group.add_argument("--scale", metavar="N", help="molecules per substance unit of the file")
    group.add_argument("--kinetics", metavar="written|combinatorial", help="how to read k*X^2 (default written)")


def add_until(parser: ArgumentParser, required: bool = True) -> None:
    parser.add_argument("--until", required=required, metavar="COND", help='the target, as in "P >= 5" or "I == 0"')


def add_before(parser: ArgumentParser) -> None:
    parser.add_argument("--before", metavar="COND", help="count only paths that reach the target before this holds")


def add_horizon(parser: ArgumentParser, help: str = "stop the clock at T, in the model's time unit") -> None:
    parser.add_argument("--horizon", metavar="T", help=help)


def add_search(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("accuracy and effort")
    for name, (metavar, text) in SEARCH_FLAGS.items():
        group.add_argument(f"--{name.replace('_', '-')}", metavar=metavar, help=text)


def add_output(parser: ArgumentParser, *, certificate: bool = True, plot: bool = True) -> None:
    group = parser.add_argument_group("output")
    if certificate:
        group.add_argument("--certificate", metavar="FILE", help="save the proof, as JSON")
    if plot:
        group.add_argument("--plot", metavar="FILE", help="save a plot, as PNG, SVG or PDF")
    group.add_argument("--json", action="store_true", help="print one JSON object, and nothing else")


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


def load_options(arguments: Namespace) -> dict[str, Any]:
    """The keyword arguments for the flags of `add_model` that were given."""
    values = assignments(arguments.set, "--set", "k_on=5")
    options = {name: getattr(arguments, name) for name in ("hold", "without", "scale", "kinetics")}
    options["set"] = values or None
    return {name: value for name, value in options.items() if value is not None}


def search_options(arguments: Namespace) -> dict[str, Any]:
    """The same for `add_model` and `add_search` together."""
    given = {name: value for name in SEARCH_FLAGS if (value := getattr(arguments, name)) is not None}
    return load_options(arguments) | given
