"""What a case means. Formulas are Python expressions in molecule counts, and know nothing of SBML."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

State = tuple[float, ...]  # the counts, and then the parameters

FUNCTIONS = {
    **{name: getattr(math, name) for name in ("sqrt", "exp", "sin", "cos", "floor", "pi")},
    "ln": math.log,
    "binomial": lambda n, p: {k: math.comb(n, k) * p**k * (1 - p) ** (n - k) for k in range(n + 1)},
    "poisson": lambda mean: {k: math.exp(-mean) * mean**k / math.factorial(k) for k in range(60)},
}


@dataclass(frozen=True)
class Reaction:
    takes: str  # a letter for each molecule
    gives: str
    rate: str
    back: str = ""  # the rate of the reverse reaction, which makes the file's law a net one
    waves: bool = False  # whether the network's wave multiplies the rate


@dataclass(frozen=True)
class Event:
    variable: str
    value: str
    time: str = ""  # an event has a time or a trigger
    repeats: bool = False  # at every multiple of the time
    trigger: str = ""


@dataclass(frozen=True)
class Network:
    species: dict[str, str]  # each initial count, or a draw
    parameters: dict[str, str]
    reactions: tuple[Reaction, ...]
    events: tuple[Event, ...] = ()  # at most one has a trigger, and no two share a time
    wave: str = ""  # a positive formula of `time`, at most 2

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.species, *self.parameters)

    @property
    def read(self) -> set[str]:
        return names_in(*(f"{reaction.rate} {reaction.back}" for reaction in self.reactions))

    @property
    def constants(self) -> list[str]:
        """The parameters that a question may vary."""
        assigned = {event.variable for event in self.events}
        return [k for k, value in self.parameters.items() if k in self.read - assigned and is_number(value)]


@dataclass(frozen=True)
class Style:
    """One of the many ways to write a network down. None changes its meaning."""

    level: tuple[int, int] = (3, 2)
    unit: str = "none"
    volume: str = "1"
    speed: str = "1"  # the file's clock runs so many times faster
    features: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Case:
    network: Network
    function: str
    question: dict[str, Any]  # the function's arguments that decide the value
    options: dict[str, Any] = field(default_factory=dict)  # those that must not
    styles: tuple[Style, ...] = (Style(),)
    verifies: bool = False

    @property
    def quantity(self) -> str:
        return self.question.get("quantity", self.function)

    @property
    def kinds(self) -> list[str]:
        """The rows of the summary in which it counts."""
        kind, at = self.function, self.question.get("at")
        if kind == "expect":
            kind += " accumulated" if "accumulated" in self.question else f" {'at times' if type(at) is list else at}"
        parts = [f"--{part}" for part in ("conditional", "before", "after", "start", "ranges") if part in self.question]
        timed = ["with events or time"] * bool(self.network.events or self.network.wave)
        return [kind, *parts, f"--method {self.options.get('method', 'auto')}", *timed]


class Channel(NamedTuple):
    """One direction of a reaction."""

    change: State
    rate: str
    waves: bool


def channels(network: Network) -> list[Channel]:
    return [
        Channel(tuple(gives.count(name) - takes.count(name) for name in network.names), rate, r.waves)
        for r in network.reactions
        for takes, gives, rate in ((r.takes, r.gives, r.rate), (r.gives, r.takes, r.back))
        if rate
    ]


@lru_cache(4096)
def compiled(formula: str, names: tuple[str, ...] = ()) -> Callable:
    return eval(f"lambda {', '.join(names)}: {formula}", dict(FUNCTIONS))


def names_in(*formulas: str) -> set[str]:
    return set(re.findall(r"\b[A-Za-z]\w*", " ".join(formulas)))


def substitute(formula: str, meanings: dict[str, str]) -> str:
    return re.sub(r"\b[A-Za-z]\w*", lambda name: meanings.get(name[0], name[0]), formula)


def is_number(formula: str) -> bool:
    return re.fullmatch(r"[\d.]+", formula) is not None
