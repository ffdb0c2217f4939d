"""The command line, called in this process, and a model whose answers have closed forms."""

import contextlib
import io
import json
import os
from fractions import Fraction
from functools import cache
from pathlib import Path
from random import Random
from typing import Any
from unittest import mock

import sbmlbound
from sbmlbound.cli import UNUSABLE_INPUT, main

from .case import require

DECAY = """
substanceOnly species X = 3, Y = 2, G = 1; Y is "free protéin"; k = 0.5; total := X + Y
X => ; k*X
Y => ; k*Y
G => ; k*G
"""
# What typing, pasting and other alphabets bring.
ODD = [*"\0\t\n\x1b\x7f\u00a0\u200b\u202e\ufeff\u0301\udc80²½٣５é∞😀", *"()[],;:.'\"\\/-+*^=<>!&|%e09 "]


def mean_time(k: Fraction, count: int = 3) -> Fraction:
    """Until X == 0."""
    return sum(Fraction(1, n) for n in range(1, count + 1)) / k


@cache
def sbml() -> str:
    return sbmlbound.load(DECAY).sbml


def command(name: str, folder: Path, *words: str) -> Any:
    """Its JSON, for the model DECAY. A refusal or a fault is raised."""
    (model := folder / "decay.xml").write_text(sbml(), encoding="utf-8")
    effort = [] if name == "inspect" else ["--cores=1"]
    output, errors = io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(errors),
        mock.patch.dict(os.environ, SBMLBOUND_DEBUG="1"),
    ):
        status = main([name, str(model), *effort, *words, "--json"])
    if "ran out of memory" in errors.getvalue():
        raise MemoryError
    if status == UNUSABLE_INPUT:
        raise sbmlbound.SbmlboundError(errors.getvalue())
    require(status == 0, f"the exit status is {status}")
    return json.loads(output.getvalue())


def text_of(path: Path) -> str:
    return path.read_bytes().decode("utf-8", "surrogatepass")


def mistyped(random: Random, text: str) -> str:
    at = random.randrange(len(text) + 1)
    return text[:at] + random.choice(["", *ODD]) + text[at + random.choice([0, 0, 1, 1, 3]) :]


def require_within(answer: dict[str, Any], value: Fraction, slack: Fraction = Fraction(0)) -> None:
    low, high = answer["lower"], answer["upper"]  # None is no bound
    holds = (low is None or low <= value + slack) and (high is None or value - slack <= high)
    require(holds, f"the value {float(value)} is not in [{low}, {high}]")
