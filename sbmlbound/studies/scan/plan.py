"""What a scan asks: checked once, before any work, and then turned into one question for each point."""

import contextlib
import hashlib
import itertools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, TypeAlias

from sbmlbound.answers.query import Asked, Query, pose
from sbmlbound.importer.conditions import read_condition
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
from sbmlbound.report.wording import describe, typeset
from sbmlbound.studies.scan.axes import plain, read_axis

QUANTITIES = ("mfpt", "probability", "variance")
MOST_POINTS = 100_000
_NAMES = ("word", "quoted")

GridPoint: TypeAlias = tuple[Fraction, ...]  # a value for each axis
# What an axis changes: a parameter or an initial count, a name that only a condition uses, or the horizon.
Role: TypeAlias = Literal["model", "condition", "horizon"]


@dataclass(frozen=True)
class ScanPlan:
    model: ImportedModel
    quantity: Asked
    until: str
    before: str | None
    horizon: Fraction | None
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
        until = _fill_in(self.until, having("condition"))
        before = None if self.before is None else _fill_in(self.before, having("condition"))
        return pose(model, self.quantity, until, before=before, horizon=having("horizon").get("horizon", self.horizon))

    def common_schedule(self) -> Schedule | None:
        """What matters of the schedule, where the horizon is the first axis and all points have the same one."""
        if self.model.network.schedule is None or self.roles[0] != "horizon" or "model" in self.roles:
            return None
        for point in itertools.product(*(_spread(axis.values) for axis in self.axes)):
            with contextlib.suppress(SbmlboundError):
                return self.query(point).question.problem.network.schedule
        return None

    def title(self) -> str:
        before, unit, curve = self.before and typeset(self.before), self.model.time_unit, "horizon" in self.roles
        return describe(self.quantity, typeset(self.until), before=before, horizon=self.horizon, unit=unit, curve=curve)

    def fingerprint(self, *, first_format: bool = False) -> str:
        """Equal for two scans only if they ask the same at any point that they share."""
        model = self.model
        conditions = [text and [(t.kind, t.text) for t in tokenize(normal(text))] for text in (self.until, self.before)]
        reading: list[object] = [model.sha256, model.scale, model.kinetics, sorted(model.overrides.items())]
        reading += [*model.hold, *model.without, *["--infer-reactions"] * model.infer_reactions]
        reading += sorted(model.random_counts.items())
        reading += [] if first_format else sorted(model.linked.items())
        question: list[object] = [
            self.quantity,
            conditions,
            self.horizon,
            [axis.name for axis in self.axes],
            self.roles,
        ]
        question += ["estimate"] * self.simulated
        schedule = [schedule_to_json(model.network.schedule)] if model.network.schedule else []
        text = json.dumps([reading, network_to_json(model.network), question, *schedule], default=str)
        return hashlib.sha256(text.encode()).hexdigest()[:16]


def plan_scan(
    model: ImportedModel, quantity: Asked, until: str, before: str | None, horizon: object, vary: object
) -> ScanPlan:
    if quantity not in QUANTITIES:
        raise OptionError(f"--quantity cannot be {quantity!r:.60}\nChoose one of {', '.join(QUANTITIES)}.")
    if before is not None and quantity != "probability":
        raise OptionError("--before belongs to probabilities\nPass --quantity probability, or leave out --before.")
    vary = {} if vary is None else vary
    if not isinstance(vary, Mapping) or not all(isinstance(name, str) and name.strip() for name in vary):
        raise OptionError(f"vary must map names to values, as in vary={{'k': [1, 5, 10]}}, not {vary!r:.60}")

    conditions = [until] if before is None else [until, before]
    words = {t.text for text in conditions if isinstance(text, str) for t in tokenize(normal(text)) if t.kind in _NAMES}
    vocabulary = Vocabulary(model.symbols, model.names)
    axes, roles, varied = list[Axis](), list[Role](), list[list[str]]()
    for name, given in vary.items():
        ids = vocabulary.meanings(name, quoted=name not in model.symbols)
        role: Role = "model" if ids else "horizon" if name == "horizon" else "condition" if name in words else "model"
        axes.append(read_axis(name, given, whole=bool(ids) and ids[0] in model.network.ids))
        roles.append(role)
        varied.append(ids or [name])
    if str(horizon).lower() == "inf":
        horizon = None
    if horizon is not None and "horizon" in roles:
        raise OptionError("the horizon is both fixed and varied\nLeave out --horizon.")
    if is_list(horizon):
        axes.append(read_axis("horizon", horizon))
        roles.append("horizon")
        varied.append(["horizon"])
        horizon = None

    if not 1 <= len(axes) <= 2:
        raise OptionError(f"a scan varies one or two names, not {len(axes)}\nGive each as in --vary k=1,5,10.")
    if len(axes) == 2 and varied[0] == varied[1]:
        raise OptionError(f"'{varied[0][0]}' is varied twice\nGive all of its values in one --vary.")
    if math.prod(len(axis.values) for axis in axes) > MOST_POINTS:
        raise OptionError(f"the scan has more than the limit of {MOST_POINTS:,} points\nTake fewer values.")
    fixed = None if horizon is None else exact(horizon, "--horizon")
    plan = ScanPlan(model, quantity, until, before, fixed, tuple(axes), tuple(roles))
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
    for condition in (plan.until,) if plan.before is None else (plan.until, plan.before):
        read_condition(plan.model, condition, varied)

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
