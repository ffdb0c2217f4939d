"""The options that all functions and commands share. Each is declared here, once, and they travel as one value."""

import math
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import Field, dataclass, field, fields, replace
from fractions import Fraction
from functools import partial
from typing import Any, Literal, TypeAlias, get_args

from sbmlbound.kernel.errors import OptionError
from sbmlbound.language.draws import RandomCount, number_or_draw
from sbmlbound.language.numbers import exact, positive, whole
from sbmlbound.runtime.files import PathLike

Method: TypeAlias = Literal["auto", "sdp", "states"]
Start: TypeAlias = Literal["initial", "steady"]
Kinetics: TypeAlias = Literal["written", "combinatorial"]

# The groups, as `--help` heads them.
READING, SEARCH, SIMULATION, OUTPUT = "reading the model", "accuracy and effort", "simulation", "output"
FOR_PROOFS = ("method", "order", "solver", "no_estimate", "certificate")
NOT_FOR_FITS = (*FOR_PROOFS, "rtol", "atol", "seed")
HIGHEST_ORDER = 20
# A distribution's usual `atol`, for a proof and for an estimate. Its far bins would take all the time.
BIN_ATOL, ESTIMATE_BIN_ATOL = 1e-6, 1e-3
MAY_BE_ZERO = "The value may be 0, where no relative width can be met. --atol allows an absolute one."
# Our own, and those of cvxpy that take semidefinite programs. One that is missing gives way to Clarabel, with a note.
SOLVERS = ("builtin", "clarabel", "mosek", "scs", "cvxopt", "sdpa", "copt")


def choice(choices: Collection[str], value: object, flag: str) -> str:
    if not isinstance(value, str) or value.lower() not in choices:
        raise OptionError(f"{flag} cannot be {value!r:.60}\nChoose one of {', '.join(choices)}.")
    return value.lower()


def _values(values: object, flag: str) -> dict[str, Fraction | RandomCount]:
    if not isinstance(values, Mapping) or not all(isinstance(name, str) for name in values):
        name = flag.removeprefix("--").replace("-", "_")
        raise OptionError(f"{name} must map names to numbers, as in {name}={{'k': 5}}, not {values!r:.60}")
    return {name: number_or_draw(value, f"{flag} {name}") for name, value in values.items()}


def _names(names: object, flag: str) -> tuple[object, ...]:
    listed = tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)
    if not all(isinstance(name, str) for name in listed):
        raise OptionError(f"{flag} cannot be {names!r:.60}\nGive a list of ids or names, each as text.")
    return listed


def _size(value: object, flag: str) -> float:
    return float(positive(value, flag))


def _from_zero(value: object, flag: str) -> float:
    return 0.0 if exact(value, flag) == 0 else _size(value, flag)


def _limit(unit: str, value: object, flag: str) -> float:
    return math.inf if str(value).lower() == "inf" else _size(value, f"{flag} (in {unit})")


def _order(value: object, flag: str) -> int:
    if (order := whole(value, flag, 1)) > HIGHEST_ORDER:
        raise OptionError(f"{flag} must be at most {HIGHEST_ORDER}\nTo get a narrower interval, pass --rtol instead.")
    return order


def _confidence(value: object, flag: str) -> float:
    if not 0.5 <= (confidence := float(exact(value, flag))) <= 1 - 1e-9:
        raise OptionError(f"{flag} must be at least 0.5 and below 1, not {confidence:g}\nFor 99%, pass 0.99.")
    return confidence


def _switch(value: object, flag: str) -> bool:
    if value not in (True, False):
        raise OptionError(f"{flag} must be True or False, not {value!r:.60}")
    return bool(value)


def _option(
    group: str,
    metavar: str | None,
    meaning: str,
    read: Callable[[Any, str], object] = lambda value, _: value,
    default: object = None,
) -> Any:
    """`read` checks a value, given the flag to name. A `metavar` of "" is a switch, and None is no flag."""
    return field(default=default, metadata={"group": group, "metavar": metavar, "help": meaning, "read": read})


@dataclass(frozen=True)
class Settings:
    set: Mapping[str, Fraction | RandomCount] | None = _option(
        READING, "NAME=VALUE", "a parameter or initial count, or X=poisson(5)", _values
    )
    hold: tuple[str, ...] = _option(READING, "SPECIES", "keep it at its initial count", _names, ())
    without: tuple[str, ...] = _option(READING, "REACTION", "knock it out", _names, ())
    scale: Fraction | None = _option(READING, "N", "molecules per substance unit of the file", positive)
    kinetics: Kinetics | None = _option(
        READING, "written|combinatorial", "how to read k*X^2 (default written)", partial(choice, get_args(Kinetics))
    )
    infer_reactions: bool = _option(READING, "", "read each term of the rate rules as a reaction", _switch, False)
    start: Start | None = _option(
        READING, "initial|steady", "steady: cells are at rest when time begins", partial(choice, get_args(Start))
    )
    start_set: Mapping[str, Fraction | RandomCount] | None = _option(
        READING, "NAME=VALUE", "with --start steady, a parameter's value before time 0", _values
    )
    rtol: float = _option(SEARCH, "X", "go on until the width is at most X times the lower end", _size, 0.01)
    atol: float = _option(SEARCH, "X", "allow a width of X on top of that, as for tiny values", _from_zero, 0.0)
    time_limit: float = _option(
        SEARCH, "S", "after S seconds, or Ctrl-C, give the best interval so far", partial(_limit, "seconds"), 60.0
    )
    memory_limit: float = _option(SEARCH, "GIB", "the GiB that the work may take", partial(_limit, "GiB"), 4.0)
    method: Method = _option(
        SEARCH,
        "auto|sdp|states",
        "sdp bounds moments, and states lists them",
        partial(choice, get_args(Method)),
        "auto",
    )
    order: int | None = _option(SEARCH, "R", "solve one SDP relaxation, with test polynomials of degree 2R - 1", _order)
    solver: str | None = _option(
        SEARCH, "NAME", "the SDP solver: builtin (default), clarabel, mosek, scs, ...", partial(choice, SOLVERS)
    )
    cores: int | None = _option(SEARCH, "N", "the number of cores to use (default all)", partial(whole, least=1))
    seed: int | None = _option(SIMULATION, "S", "a whole number that fixes the paths (default: one is chosen)", whole)
    confidence: float = _option(SIMULATION, "P", "the level of a simulation's error bar", _confidence, 0.99)
    no_estimate: bool = _option(SIMULATION, "", "give all the time to the proof, even if it stays wide", _switch, False)
    certificate: PathLike | None = _option(OUTPUT, "FILE", "save the proof, as JSON")
    plot: PathLike | None = _option(OUTPUT, "FILE", "save a plot, as PNG, SVG or PDF")
    progress: bool | None = _option(OUTPUT, None, "False silences the progress line")

    @staticmethod
    def of(given: Mapping[str, Any], *groups: str, but: Collection[str] = ()) -> "Settings":
        """From keyword arguments, which must belong to these groups. None is the default, for every option."""
        known, values = options_in(*groups, but=but), {}
        for name, value in given.items():
            if name not in known:
                raise OptionError(f"unknown option '{name}'\nThe shared options are {', '.join(known)}.")
            if value is not None:
                values[name] = known[name].metadata["read"](value, flag_of(name))
        settings = Settings(**values)
        for name in ("order", "solver"):
            if name in values and settings.method == "states":
                raise OptionError(f"--{name} belongs to the SDP, not to --method states\nLeave out one of the two.")
        return replace(settings, method="sdp") if "order" in values else settings

    def chosen_seed(self) -> int:
        """Short enough to copy from a report."""
        return int.from_bytes(os.urandom(4)) % 10**6 if self.seed is None else self.seed

    def given(self, group: str) -> dict[str, Any]:
        """The values in a group that are not the default."""
        return {name: value for name, own in options_in(group).items() if (value := getattr(self, name)) != own.default}


def options_in(*groups: str, but: Collection[str] = ()) -> dict[str, Field[Any]]:
    """With no group, all of them."""
    wanted = (each for each in fields(Settings) if not groups or each.metadata["group"] in groups)
    return {each.name: each for each in wanted if each.name not in but}


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def help_of(option: Field[Any]) -> str:
    default = f"{option.default:g}" if isinstance(option.default, float) else option.default
    return str(option.metadata["help"]) + f" (default {default})" * bool(default)
