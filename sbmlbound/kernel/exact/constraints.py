"""Conditions as constraints that shrink a box of counts without losing a point that meets them.

The check relies on this.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from sbmlbound.kernel.exact.intervals import Ranges, truth
from sbmlbound.kernel.exact.polynomial import as_polynomial
from sbmlbound.kernel.model.expression import COMPARISONS, Call, Expression, species_in, subtract

MAX_ROUNDS = 8
FAR = 2**62


@dataclass(frozen=True, slots=True)
class AtMost:
    """Σ weight · count ≤ bound. Build one with `at_most`."""

    weights: tuple[tuple[str, int], ...]
    bound: int


@dataclass(frozen=True, slots=True)
class Holds:
    """A condition that is not linear has this truth value."""

    condition: Expression
    wanted: bool


@dataclass(frozen=True, slots=True)
class AllOf:
    parts: tuple["Constraint", ...]


@dataclass(frozen=True, slots=True)
class AnyOf:
    parts: tuple["Constraint", ...]


Constraint: TypeAlias = AtMost | Holds | AllOf | AnyOf


def at_most(weights: Mapping[str, int], bound: int) -> AtMost:
    """Counts are whole, so a common divisor of the weights lets the bound be rounded down."""
    divisor = math.gcd(*weights.values()) or 1
    return AtMost(tuple(sorted((name, w // divisor) for name, w in weights.items() if w)), bound // divisor)


def all_of(parts: Iterable[Constraint]) -> AllOf:
    return AllOf(tuple(inner for part in parts for inner in (part.parts if isinstance(part, AllOf) else (part,))))


def constraint_of(condition: Expression, wanted: bool = True) -> Constraint:
    if not species_in(condition) and (value := truth(condition, {})) is not None:
        return AllOf(()) if value == wanted else AtMost((), -1)
    if not isinstance(condition, Call):
        return Holds(condition, wanted)
    function, arguments = condition.function, condition.arguments
    if function == "not":
        return constraint_of(arguments[0], not wanted)
    if function in ("and", "or"):
        parts = tuple(constraint_of(argument, wanted) for argument in arguments)
        return all_of(parts) if (function == "and") == wanted else AnyOf(parts)
    difference = as_polynomial(subtract(*arguments)) if function in COMPARISONS else None
    if difference is None or difference.degree > 1:
        return Holds(condition, wanted)

    whole = difference * math.lcm(*(value.denominator for _, value in difference.terms))
    weights = {monomial[0][0]: int(value) for monomial, value in whole.terms if monomial}
    offset = int(whole.coefficient())

    def below(value: int) -> AtMost:
        return at_most(weights, value - offset - 1)

    def above(value: int) -> AtMost:
        return at_most({name: -weight for name, weight in weights.items()}, offset - value - 1)

    if function == "eq":
        return AllOf((above(-1), below(1))) if wanted else AnyOf((below(0), above(0)))
    least = 0 if function == "ge" else 1
    return above(least - 1) if wanted else below(least)


def narrow(constraint: Constraint, ranges: Ranges) -> Ranges | None:
    """A box within `ranges` that holds all its points that meet the constraint. None if there is no such point."""
    if isinstance(constraint, AtMost):
        return _narrow_linear(constraint, ranges)
    if isinstance(constraint, Holds):
        return _shave(constraint, ranges)
    if isinstance(constraint, AnyOf):
        return _hull([box for part in constraint.parts if (box := narrow(part, ranges)) is not None])
    for _ in range(MAX_ROUNDS):
        before = ranges
        for part in constraint.parts:
            if (box := narrow(part, ranges)) is None:
                return None
            ranges = box
        if ranges == before:
            break
    return ranges


def _hull(boxes: list[Ranges]) -> Ranges | None:
    if len(boxes) < 2:
        return boxes[0] if boxes else None
    hull = {}
    for name in boxes[0]:
        highs = [high for box in boxes if (high := box[name][1]) is not None]
        hull[name] = min(box[name][0] for box in boxes), max(highs) if len(highs) == len(boxes) else None
    return hull


def _narrow_linear(constraint: AtMost, ranges: Ranges) -> Ranges | None:
    slack, endless = constraint.bound, []
    for name, weight in constraint.weights:
        least = ranges[name][weight < 0]
        if least is None:
            endless.append((name, weight))
        else:
            slack -= weight * least
    changes: dict[str, tuple[int, int | None]] = {}
    if len(endless) == 1:
        [(name, weight)] = endless
        if (needed := -(slack // -weight)) > ranges[name][0]:
            changes[name] = needed, None
    elif not endless:
        if slack < 0:
            return None
        for name, weight in constraint.weights:
            (low, high), room = ranges[name], slack // abs(weight)
            if high is None or high - low > room:
                changes[name] = (high - room, high) if weight < 0 and high is not None else (low, low + room)
    return {**ranges, **changes} if changes else ranges


def _shave(constraint: Holds, ranges: Ranges) -> Ranges | None:
    """Take slices off each end of each axis, as far as the condition is refuted on them."""

    def refuted(name: str, low: int, high: int | None) -> bool:
        return truth(constraint.condition, {**ranges, name: (low, high)}) is (not constraint.wanted)

    if (value := truth(constraint.condition, ranges)) is not None:
        return ranges if value == constraint.wanted else None
    for name in sorted(species_in(constraint.condition)):
        low, high = ranges[name]
        kept, cut = low - 1, max(low, FAR) if high is None else high
        if refuted(name, cut, high):
            while cut - kept > 1:
                middle = min((kept + cut) // 2, 2 * abs(kept) + 16)
                kept, cut = (kept, middle) if refuted(name, middle, high) else (middle, cut)
            high = kept
        cut, kept = low, max(low, FAR) if high is None else high + 1
        if cut < kept and refuted(name, low, low):
            while kept - cut > 1:
                middle = min((kept + cut) // 2, 2 * abs(cut) + 16)
                cut, kept = (middle, kept) if refuted(name, low, middle) else (cut, middle)
            low = kept
        if high is not None and low > high:
            return None
        ranges = {**ranges, name: (low, high)}
    return ranges
