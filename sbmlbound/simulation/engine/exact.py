"""Rates and conditions at one state in exact arithmetic, for the states at which floating point is in doubt."""

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache

from sbmlbound.kernel.errors import ConditionError, ModelError
from sbmlbound.kernel.exact.intervals import enclose_if_defined, truth
from sbmlbound.kernel.model.expression import Expression, species_in
from sbmlbound.kernel.model.network import Reaction
from sbmlbound.kernel.model.question import Problem
from sbmlbound.language.forms import read_by
from sbmlbound.simulation.engine.layout import CONDITIONS, MAX_COUNT, Fate

# Doubt comes back at the same few states. This many take a few megabytes.
REMEMBERED_STATES = 2**14
# Rates up to here can be summed without overflow.
MAX_RATE = sys.float_info.max / 2**32
# A rate's enclosure is narrower than this share of it, unless an exponent passes the range of the exact arithmetic.
MAX_RELATIVE_WIDTH = 2**-40
# One that holds 0 and lies below this comes from cancelling terms, such as 1 - tanh(100), or from underflow.
FAINT_RATE = 1e-20


def exact_values(problem: Problem) -> Callable[[int, Callable[[int], int]], float]:
    """A function of a reaction's number, and of a reader of counts by column. `CONDITIONS` asks for the fate."""
    network = problem.network
    column = {name: index for index, name in enumerate(network.ids)}

    @lru_cache(maxsize=None)  # noqa: UP033
    def reads(formula: int) -> list[str]:
        if formula == CONDITIONS:
            return sorted(species_in(problem.target) | species_in(problem.before))
        reaction = network.reactions[formula]
        return sorted(species_in(reaction.propensity) | {name for name, _ in reaction.change})

    @lru_cache(maxsize=REMEMBERED_STATES)
    def value(formula: int, counts: tuple[int, ...]) -> float:
        state = dict(zip(reads(formula), counts, strict=True))
        if formula != CONDITIONS:
            return exact_rate(network.reactions[formula], state)
        if holds(problem.before, state):
            return Fate.LOST
        return Fate.ARRIVED if holds(problem.target, state) else Fate.RUNNING

    return lambda formula, count: value(formula, tuple(count(column[name]) for name in reads(formula)))


def exact_formulas(
    formulas: Sequence[Expression], ids: Sequence[str]
) -> Callable[[Callable[[int], int]], tuple[float, ...]]:
    """A function of a reader of counts by column. NaN is for no value."""
    read = read_by(formulas)
    columns = {name: column for column, name in enumerate(ids) if name in read}

    @lru_cache(maxsize=REMEMBERED_STATES)
    def values(counts: tuple[int, ...]) -> tuple[float, ...]:
        return tuple(exact_value(formula, dict(zip(columns, counts, strict=True)))[0] for formula in formulas)

    return lambda count: values(tuple(map(count, columns.values())))


def exact_value(formula: Expression, state: Mapping[str, int]) -> tuple[float, float]:
    """The nearest float, and what it leaves of the value. NaN if it is undefined, or no float is near it."""
    span = enclose_if_defined(formula, {name: (count, count) for name, count in state.items()})
    if span is None or not max(-span[0], span[1]) < sys.float_info.max:
        return math.nan, 0.0
    low, high = Fraction(span[0]), Fraction(span[1])
    if high - low > max(FAINT_RATE, MAX_RELATIVE_WIDTH * float(abs(high))):
        return math.nan, 0.0
    middle = Fraction(0) if low <= 0 <= high else (low + high) / 2
    return float(middle), float(middle - Fraction(float(middle)))


def too_many(species: str) -> ModelError:
    return ModelError(
        f"'{species}' has too many molecules to simulate one reaction at a time\nThe limit is {MAX_COUNT:.1e}."
    )


def too_slow(reaction: Reaction, counts: Mapping[str, int]) -> ModelError:
    state = {name: counts[name] for name in sorted(species_in(reaction.propensity))}
    return ModelError(
        f"the rate of reaction {label(reaction)} is too small for floating point at {state_text(state)}, "
        "where a simulated path has nothing faster to wait for\nGive a horizon, or correct its kinetic law."
    )


def label(reaction: Reaction) -> str:
    return f"'{reaction.name}' ({reaction.id})" if reaction.name not in ("", reaction.id) else f"'{reaction.id}'"


def state_text(state: Mapping[str, int]) -> str:
    return ", ".join(f"{name} = {count}" for name, count in state.items()) or "every state"


def holds(condition: Expression, state: Mapping[str, int]) -> bool:
    found = truth(condition, {name: (count, count) for name, count in state.items()})
    if found is None:
        raise ConditionError(
            f"the condition is undefined or cannot be decided at {state_text(state)}, which a simulated path reached\n"
            "Rule that state out first, as in: X > 0 and Y / X > 2"
        )
    return found


def exact_rate(reaction: Reaction, state: Mapping[str, int], when: str = "") -> float:
    if any(state[name] + step < 0 for name, step in reaction.change):
        return 0.0
    span = enclose_if_defined(reaction.propensity, {name: (count, count) for name, count in state.items()})
    if span is None or span[1] < 0 or span[0] > MAX_RATE:
        fault = "undefined" if span is None else "negative" if span[1] < 0 else "too large for floating point"
        raise ModelError(
            f"the rate of reaction {label(reaction)} is {fault} at {state_text(state)}{when}, "
            "which a simulated path reached\n"
            "A rate must be a number from 0 up at every state that can be reached. Correct its kinetic law."
        )
    low, high = max(span[0], 0), span[1]
    if high > MAX_RATE or (high > FAINT_RATE and high - low > MAX_RELATIVE_WIDTH * high):
        raise ModelError(
            f"the rate of reaction {label(reaction)} cannot be worked out at {state_text(state)}{when}, "
            "which a simulated path reached\nIts terms are too large. Write exp(X) / (1 + exp(X)) as 1 / (1 + exp(-X))."
        )
    # Only a rate that is sure to be 0 may leave a path stuck.
    rate = max(float(low), math.ulp(0)) if high else 0.0
    for name, step in reaction.change:
        if rate and state[name] + step >= MAX_COUNT:
            raise too_many(name)
    return rate
