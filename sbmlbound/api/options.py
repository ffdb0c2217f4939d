"""The options that the functions share, and the one place where they are checked."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypedDict, get_args

from sbmlbound.bounds.settings import Method, Settings
from sbmlbound.errors import OptionError
from sbmlbound.files import PathLike, ensure_writable, same_file
from sbmlbound.numbers import Real, exact, positive, whole

if TYPE_CHECKING:
    from sbmlbound.model import Model

METHODS = get_args(Method)
KINETICS = ("written", "combinatorial")
PLOT_SUFFIXES = (".png", ".svg", ".pdf")
HIGHEST_ORDER = 20
# Our own, and those of cvxpy that take semidefinite programs. One that is missing gives way to Clarabel, with a note.
SOLVERS = ("builtin", "clarabel", "mosek", "scs", "cvxopt", "sdpa", "copt")


class LoadOptions(TypedDict, total=False):
    """How the model is read."""

    set: Mapping[str, Real] | None
    scale: Real | None
    kinetics: Literal["written", "combinatorial"] | None
    hold: str | Iterable[str] | None
    without: str | Iterable[str] | None


class SearchOptions(LoadOptions, total=False):
    """How the bounds are sought. None is the default, for every option."""

    rtol: float | None
    time_limit: float | None
    memory_limit: float | None
    method: Method | None
    order: int | None
    solver: str | None
    cores: int | None


class Options(SearchOptions, total=False):
    """What is saved and shown beside the result."""

    certificate: PathLike | None
    plot: PathLike | None
    progress: bool | None


def reject_unknown(options: Mapping[str, object], known: type) -> None:
    """`known` is one of the classes above."""
    for name in options:
        if name not in known.__annotations__:
            raise OptionError(f"unknown option '{name}'\nThe shared options are {', '.join(known.__annotations__)}.")


def make_settings(options: Mapping[str, Any]) -> Settings:
    readers: dict[str, Callable[[object], object]] = {
        "rtol": lambda value: float(positive(value, "--rtol")),
        "time_limit": lambda value: _limit(value, "--time-limit (in seconds)"),
        "memory_limit": lambda value: _limit(value, "--memory-limit (in GiB)"),
        "method": lambda value: _choice(value, "--method", METHODS),
        "order": _order,
        "solver": lambda value: _choice(value, "--solver", SOLVERS),
        "cores": lambda value: whole(value, "--cores", 1),
    }
    given: dict[str, Any] = {
        name: read(options[name]) for name, read in readers.items() if options.get(name) is not None
    }
    settings = Settings(**given)
    for name in ("order", "solver"):
        if name in given and settings.method == "states":
            raise OptionError(f"--{name} belongs to the SDP, not to --method states\nLeave out one of the two.")
    return replace(settings, method="sdp") if "order" in given else settings


def load_model(source: Any, options: Mapping[str, Any]) -> Model:
    """A Model keeps the options that it was loaded with, unless they are given again."""
    given: dict[str, Any] = {name: options.get(name) for name in ("hold", "without")}
    if options.get("scale") is not None:
        given["scale"] = positive(options["scale"], "--scale")
    if options.get("kinetics") is not None:
        given["kinetics"] = _choice(options["kinetics"], "--kinetics", KINETICS)
    if (values := options.get("set")) is not None:
        if not isinstance(values, Mapping) or not all(isinstance(name, str) for name in values):
            raise OptionError(f"set must map names to numbers, as in set={{'k': 5}}, not {values!r:.60}")
        given["set"] = {name: exact(value, f"--set {name}") for name, value in values.items()}

    from sbmlbound.importer import load

    return load(source, **given)


def check_outputs(source: object, **paths: PathLike | None) -> None:
    """Refuse files that cannot be written, or that would replace each other or the model. The keywords are flags."""
    origin = getattr(source, "source", source)
    if origin == "-":
        origin = "/dev/stdin"  # which may be the model's file, redirected
    protect = [origin] if isinstance(origin, str | os.PathLike) and os.path.isfile(os.path.expanduser(origin)) else []
    folders = [os.path.dirname(os.path.realpath(os.path.expanduser(file))) for file in protect]
    protect += [os.path.join(folder, name) for folder in folders for name in getattr(source, "linked", ())]
    checked: dict[str, PathLike] = {}
    for option, path in paths.items():
        if path is None:
            continue
        ensure_writable(path, protect)
        if option == "plot" and not os.fspath(path).lower().endswith(PLOT_SUFFIXES):
            raise OptionError(f"cannot tell the format of the plot '{path}'\nEnd its name in .png, .svg or .pdf.")
        for other, earlier in checked.items():
            if same_file(path, earlier):
                raise OptionError(f"--{other} and --{option} both name '{path}'\nGive each a file of its own.")
        checked[option] = path


def _limit(value: object, option: str) -> float:
    return math.inf if str(value).lower() == "inf" else float(positive(value, option))


def _choice(value: object, option: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value.lower() not in choices:
        raise OptionError(f"{option} cannot be {value!r:.60}\nChoose one of {', '.join(choices)}.")
    return value.lower()


def _order(value: object) -> int:
    order = whole(value, "--order", 1)
    if order > HIGHEST_ORDER:
        raise OptionError(f"--order must be at most {HIGHEST_ORDER}\nTo get a narrower interval, pass --rtol instead.")
    return order
