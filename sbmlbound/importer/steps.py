"""Each reaction's change in counts and its rate, before any convention is applied."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

from sbmlbound.importer.constants import approximate
from sbmlbound.importer.description import (
    TIME,
    Description,
    Formula,
    Problem,
    ReactionEntry,
    Symbol,
    is_obstacle,
    symbols_in,
)
from sbmlbound.importer.folding import multiply
from sbmlbound.importer.forms import is_plainly_nonnegative
from sbmlbound.importer.limits import MAX_COUNT
from sbmlbound.importer.messages import decimal, listing
from sbmlbound.importer.scaling import is_whole, nearest
from sbmlbound.importer.values import Running, with_unusable_constants_named
from sbmlbound.network.expression import ONE, Expression, Number


@dataclass(frozen=True)
class Step:
    """`reactants` and `products` hold the stoichiometries of the species that can change."""

    entry: ReactionEntry
    reactants: Mapping[str, Fraction]
    products: Mapping[str, Fraction]
    change: tuple[tuple[str, int], ...]
    rate: Expression


def dependence_problems(running: Running, subject: str, value: Expression, time_hint: str = "") -> Iterator[Problem]:
    leaves = sorted(filter(is_obstacle, symbols_in(value)))
    driven = {name for name, symbol in running.driven.items() if symbol.species in leaves} if leaves else set()
    yield from driver_problems(running, driven)
    for leaf in sorted(set(leaves) - {running.driven[name].species for name in driven}):
        way_out = "sbmlbound needs rates that depend on molecule counts alone."
        if leaf == TIME.species:
            way_out += time_hint
        elif leaf.endswith("which has no value>"):
            way_out = "Give each missing value with --set NAME=VALUE."
        elif "delay" not in leaf and "rateOf" not in leaf:
            way_out = "Correct the formula, or change the values that it reads with --set."
        yield Problem(f"{subject} {leaf[1:-1]}", way_out)


def driver_problems(running: Running, targets: set[str]) -> list[Problem]:
    return [driver.problem for driver in running.drivers if targets.intersection(driver.targets)] if targets else []


def read_steps(description: Description, running: Running, problems: list[Problem], notes: list[str]) -> list[Step]:
    steps, left_out = [], []
    unfixed = {name for name, species in description.species.items() if not species.fixed}
    for entry in description.reactions:
        rate = running.propensity(Symbol(entry.id))
        hint = _time_hint(description, entry, running)
        faults = [*entry.problems] or [
            *dependence_problems(running, f"reaction {entry.label} has a rate that depends on", rate, hint)
        ]
        known = len(problems)
        reactants = _side(description, entry, entry.reactants, running, problems)
        products = _side(description, entry, entry.products, running, problems)
        change = _change(description, entry, reactants, products, running, problems)
        if faults and not change and len(problems) == known:
            left_out.append(description.shown(entry.id))
            continue
        # A species that can run out decides whether the reaction fires.
        spent = {name for name, _ in entry.reactants + entry.products if name in unfixed}
        spent &= {name for name, _ in entry.reactants} if is_plainly_nonnegative(rate) else spent
        problems += [*faults, *driver_problems(running, spent if change else set())]
        steps.append(Step(entry, reactants, products, change, rate))
    if left_out:
        notes.append(f"Reactions that have no usable rate, but change no count, are left out: {listing(left_out)}.")
    return steps


def _time_hint(description: Description, entry: ReactionEntry, running: Running) -> str:
    for name in sorted(symbols_in(entry.law)):
        if name in description.rules and symbols_in(running.values[name]) == {TIME.species}:
            return f"\nTo hold {description.label(name)} fixed, pass --set {name}=VALUE."
    return ""


def _constant(running: Running, value: Expression, subject: str, problems: list[Problem]) -> Fraction:
    if (constant := approximate(value)) is not None:
        return constant
    problems += list(dependence_problems(running, f"{subject} depends on", with_unusable_constants_named(value))) or [
        Problem(f"{subject} is not constant", "Write one reaction for each size of step.")
    ]
    return Fraction(0)


def _side(
    description: Description,
    entry: ReactionEntry,
    references: tuple[tuple[str, Formula], ...],
    running: Running,
    problems: list[Problem],
) -> dict[str, Fraction]:
    side: dict[str, Fraction] = {}
    for name, formula in references:
        if name in running.changing:
            subject = f"the stoichiometry of {description.label(name)} in reaction {entry.label}"
            side[name] = side.get(name, 0) + _constant(running, running.values.evaluate(formula), subject, problems)
    return side


def _change(
    description: Description,
    entry: ReactionEntry,
    reactants: Mapping[str, Fraction],
    products: Mapping[str, Fraction],
    running: Running,
    problems: list[Problem],
) -> tuple[tuple[str, int], ...]:
    change = []
    for name in sorted({*reactants, *products}):
        factor_id = description.species[name].conversion_factor
        net = Number(products.get(name, Fraction(0)) - reactants.get(name, 0))
        subject = f"the conversion factor of {description.label(name)}"
        step = _constant(running, multiply(net, running.values[factor_id] if factor_id else ONE), subject, problems)
        if not is_whole(step) or abs(step) > MAX_COUNT:
            kind = "fractional" if abs(step) <= MAX_COUNT else "vast"
            problems.append(
                Problem(
                    f"reaction {entry.label} has a {kind} stoichiometry: it changes {description.label(name)} "
                    f"by {decimal(step)}",
                    "A firing must change each count by a whole number. Rewrite the reaction for whole molecules.",
                )
            )
        elif step:
            change.append((name, nearest(step)))
    return tuple(change)
