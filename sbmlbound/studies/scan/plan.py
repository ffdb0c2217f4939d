"""What a scan asks: checked once, before any work, and then turned into one question for each point."""

import contextlib
import hashlib
import itertools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Literal, TypeAlias

from sbmlbound.answers.query import Query, pose
from sbmlbound.answers.words import Asked, Words
from sbmlbound.importer.conditions import read_condition, read_formula
from sbmlbound.importer.model import ImportedModel
from sbmlbound.kernel.certificate.encoding import network_to_json
from sbmlbound.kernel.certificate.schedules import schedule_to_json
from sbmlbound.kernel.errors import OptionError, SbmlboundError
from sbmlbound.kernel.model.expression import Count
from sbmlbound.kernel.model.schedule import Schedule
from sbmlbound.language.numbers import exact, is_list
from sbmlbound.language.printer import format_number
from sbmlbound.language.tokens import tokenize
from sbmlbound.language.vocabulary import Vocabulary, normal
from sbmlbound.report.grid import Axis
from sbmlbound.studies.scan.axes import plain, read_axis

QUANTITIES = ("mfpt", "probability", "variance", "expect")
MOST_POINTS = 100_000
_NAMES = ("word", "quoted")
# A fingerprint has these in fixed places.
_FIRST_PARTS = ("until", "before", "horizon")

GridPoint: TypeAlias = tuple[Fraction, ...]  # a value for each axis
# What an axis changes: a parameter or an initial count, a name that only the question uses, or its time.
Role: TypeAlias = Literal["model", "condition", "horizon"]


@dataclass(frozen=True)
class ScanPlan:
    model: ImportedModel
    quantity: Asked
    words: Words  # a time in them is a fraction, and one that is varied is left out
    axes: tuple[Axis, ...]
    roles: tuple[Role, ...]
    simulated: bool = False  # estimates in place of proofs

    def points(self) -> list[GridPoint]:
        return list(itertools.product(*(axis.values for axis in self.axes)))

    def values(self, point: GridPoint) -> dict[str, int | float]:
        return {axis.name: plain(value) for axis, value in zip(self.axes, point, strict=True)}

    def query(self, point: GridPoint) -> Query:
        def having(wanted: Role) -> dict[str, Fraction]:
            return {a.name: v for a, role, v in zip(self.axes, self.roles, point, strict=True) if role == wanted}

        model = self.model.set(having("model")) if "model" in self.roles else self.model
        texts = {name: _fill_in(text, having("condition")) for name, text in self.words.texts.items()}
        parts: dict[str, Any] = {**texts, **having("horizon")}
        return pose(model, self.quantity, replace(self.words, **parts))

    @cached_property
    def sample(self) -> Query | None:
        """The question at one of the points that have one."""
        for point in itertools.product(*(_spread(axis.values) for axis in self.axes)):
            with contextlib.suppress(SbmlboundError):
                return self.query(point)
        return None

    def common_schedule(self) -> Schedule | None:
        """What matters of the schedule, where the horizon is the first axis and all points have the same one."""
        if self.model.network.schedule is None or self.roles[0] != "horizon" or "model" in self.roles:
            return None
        return self.sample.question.problem.network.schedule if self.sample and self.words.after is None else None

    def title(self) -> str:
        return replace(self.sample, words=self.words, curve="horizon" in self.roles).title if self.sample else "Scan"

    def fingerprint(self, *, first_format: bool = False) -> str:
        """Equal for two scans only if they ask the same at any point that they share."""
        model, words = self.model, self.words
        conditions = [text and _tokens(text) for text in (words.until, words.before)]
        reading: list[object] = [model.sha256, model.scale, model.kinetics, sorted(model.overrides.items())]
        reading += [*model.hold, *model.without, *["--infer-reactions"] * model.infer_reactions]
        reading += sorted(model.random_counts.items())
        reading += [] if first_format else sorted(model.linked.items())
        question: list[object] = [
            self.quantity,
            conditions,
            words.horizon,
            [axis.name for axis in self.axes],
            self.roles,
        ]
        question += ["estimate"] * self.simulated
        question += [(name, _tokens(str(getattr(words, name)))) for name in words.given if name not in _FIRST_PARTS]
        reading += [sorted(model.start_overrides.items()), network_to_json(model.resting)] if model.resting else []
        schedule = [schedule_to_json(model.network.schedule)] if model.network.schedule else []
        text = json.dumps([reading, network_to_json(model.network), question, *schedule], default=str)
        return hashlib.sha256(text.encode()).hexdigest()[:16]


def _tokens(text: str) -> list[tuple[str, str]]:
    return [(token.kind, token.text) for token in tokenize(normal(text))]


def plan_scan(model: ImportedModel, quantity: Asked, words: Words, vary: object) -> ScanPlan:
    if quantity not in QUANTITIES:
        raise OptionError(f"--quantity cannot be {quantity!r:.60}\nChoose one of {', '.join(QUANTITIES)}.")
    if words.before is not None and quantity != "probability" and not words.conditional:
        raise OptionError("--before belongs to probabilities\nPass --quantity probability, or leave out --before.")
    vary = {} if vary is None else vary
    if not isinstance(vary, Mapping) or not all(isinstance(name, str) and name.strip() for name in vary):
        raise OptionError(f"vary must map names to values, as in vary={{'k': [1, 5, 10]}}, not {vary!r:.60}")

    texts = [text for text in words.texts.values() if isinstance(text, str)]
    named = {word for text in texts for kind, word in _tokens(text) if kind in _NAMES}
    times = ("horizon", "at") if quantity == "expect" else ("horizon",)
    vocabulary = Vocabulary(model.symbols, model.names)
    axes, roles, varied = list[Axis](), list[Role](), list[list[str]]()
    for name, given in vary.items():
        ids = vocabulary.meanings(name, quoted=name not in model.symbols)
        role: Role = "model" if ids else "horizon" if name in times else "condition" if name in named else "model"
        axes.append(read_axis(name, given, whole=bool(ids) and ids[0] in model.network.ids))
        roles.append(role)
        varied.append(ids or [name])
    for name in times:
        time: Any = getattr(words, name)
        if name == "horizon" and str(time).lower() == "inf":
            time = None
        if time is not None and [name] in varied and roles[varied.index([name])] == "horizon":
            raise OptionError(f"the {'time' if name == 'at' else name} is both fixed and varied\nLeave out --{name}.")
        if is_list(time):
            axes.append(read_axis(name, time))
            roles.append("horizon")
            varied.append([name])
            time = None
        elif time is not None and (name == "horizon" or (words.moment is None and not str(time).isalpha())):
            time = exact(time, f"--{name}")
        words = replace(words, **{name: time})

    if not 1 <= len(axes) <= 2:
        raise OptionError(f"a scan varies one or two names, not {len(axes)}\nGive each as in --vary k=1,5,10.")
    if len(axes) == 2 and varied[0] == varied[1]:
        raise OptionError(f"'{varied[0][0]}' is varied twice\nGive all of its values in one --vary.")
    if math.prod(len(axis.values) for axis in axes) > MOST_POINTS:
        raise OptionError(f"the scan has more than the limit of {MOST_POINTS:,} points\nTake fewer values.")
    plan = ScanPlan(model, quantity, words, tuple(axes), tuple(roles))
    _refuse_if_no_point_can_work(plan)
    return plan


def _fill_in(condition: str, values: Mapping[str, Fraction]) -> str:
    if not values:
        return condition
    text = normal(condition)
    for token in reversed(tokenize(text)):
        if token.kind in _NAMES and token.text in values:
            text = f"{text[: token.start]}({format_number(values[token.text])}){text[token.end :]}"
    return text


def _refuse_if_no_point_can_work(plan: ScanPlan) -> None:
    """A bad value fails in its own row. But an unknown name or a malformed condition is the whole scan's error."""
    # Whatever is varied may have any value, and may have none in the file.
    varied = {axis.name: Count(f"varied {axis.name}") for axis in plan.axes if axis.name not in plan.model.symbols}
    for name, text in plan.words.texts.items():
        (read_formula if name == "of" else read_condition)(plan.model, text, varied)

    errors = []
    for point in itertools.product(*(_spread(axis.values) for axis in plan.axes)):
        try:
            plan.query(point)
        except SbmlboundError as error:
            errors.append(error)
        else:
            return
    # The cause does not lie in the values if they all give the same one.
    if len(errors) == len(plan.points()) or len({str(error) for error in errors}) == 1:
        raise errors[0]


def _spread(values: tuple[Fraction, ...]) -> list[Fraction]:
    return list(dict.fromkeys(values[(len(values) - 1) * step // 4] for step in range(5)))
