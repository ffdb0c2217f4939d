"""Each reaction's change in counts and its rate, before any convention is applied."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

from sbmlbound.importer.description import Formula, ReactionEntry, Refusal, Symbol, symbols_in
from sbmlbound.importer.kinetics.equations.fractional import note_on_fractions, outcomes
from sbmlbound.importer.kinetics.scaling import is_whole, nearest
from sbmlbound.importer.kinetics.values import Running
from sbmlbound.importer.limits import MAX_COUNT
from sbmlbound.importer.messages import CORRECT_FORMULA, decimal, listing
from sbmlbound.importer.timeline.program import UnreadableError
from sbmlbound.kernel.model.expression import ONE, Expression, Number
from sbmlbound.language.constants import approximate
from sbmlbound.language.finishing import with_unusable_constants_named
from sbmlbound.language.folding import multiply
from sbmlbound.language.forms import is_plainly_nonnegative
from sbmlbound.language.obstacles import obstacle, obstacles_in


@dataclass(frozen=True)
class Transition:
    """`reactants` and `products` hold the stoichiometries of the species that can change."""

    entry: ReactionEntry
    reactants: Mapping[str, Fraction]
    products: Mapping[str, Fraction]
    change: tuple[tuple[str, int], ...]
    rate: Expression


def dependence_problems(running: Running, subject: str, value: Expression) -> Iterator[Refusal]:
    driven = {name for name, symbol in running.driven.items() if symbol.species in symbols_in(value)}
    yield from driver_problems(running, driven)
    for what in (what for what in obstacles_in(value) if obstacle(what) not in running.driven.values()):
        way_out = "sbmlbound needs rates that depend only on the time and on the present counts."
        if what.endswith("which has no value"):
            way_out = "Give each missing value with --set NAME=VALUE."
        elif "delay" not in what and "rateOf" not in what:
            way_out = CORRECT_FORMULA
        yield Refusal(f"{subject} {what}", way_out)


def driver_problems(running: Running, targets: set[str]) -> list[Refusal]:
    return [driver.problem for driver in running.drivers if targets.intersection(driver.targets)] if targets else []


def read_transitions(running: Running, problems: list[Refusal], notes: list[str]) -> list[Transition]:
    steps, left_out, fractional = [], [], []
    unfixed = {name for name, species in running.description.species.items() if not species.fixed}
    set_by_events = {name for driver in running.followed for name in driver.targets}
    for entry in running.description.reactions:
        rate = running.propensity(Symbol(entry.id))
        faults = [*entry.problems] or [
            *dependence_problems(running, f"reaction {entry.label} has a rate that depends on", rate)
        ]
        known = len(problems)
        reactants = _side(entry, entry.reactants, running, problems)
        products = _side(entry, entry.products, running, problems)
        change = _change(entry, reactants, products, running, problems)
        if faults and not change and len(problems) == known:
            left_out.append(running.description.shown(entry.id))
            continue
        if faults and change and all(name in set_by_events for name, _ in change):
            # As with an event that cannot be followed, that matters only if something reads these counts.
            raise UnreadableError([name for name, _ in change], faults[0].cause, faults[0].way_out)
        # A species that can run out decides whether the reaction fires.
        spent = {name for name, _ in entry.reactants + entry.products if name in unfixed}
        spent &= {name for name, _ in entry.reactants} if is_plainly_nonnegative(rate) else spent
        problems += [*faults, *driver_problems(running, spent if change else set())]
        for chance, own, whole in outcomes(running.description, entry, change, problems):
            steps.append(
                Transition(own, reactants, products, whole, rate if chance == 1 else multiply(Number(chance), rate))
            )
        fractional += [entry] * any(step.denominator != 1 for _, step in change)
    notes += note_on_fractions(fractional)
    if left_out:
        notes.append(f"Reactions that have no usable rate, but change no count, are left out: {listing(left_out)}.")
    return steps


def _constant(running: Running, value: Expression, subject: str, problems: list[Refusal]) -> Fraction:
    if (constant := approximate(value)) is not None:
        return constant
    problems += list(dependence_problems(running, f"{subject} depends on", with_unusable_constants_named(value))) or [
        Refusal(f"{subject} is not constant", "Write one reaction for each size of step.")
    ]
    return Fraction(0)


def _side(
    entry: ReactionEntry,
    references: tuple[tuple[str, Formula], ...],
    running: Running,
    problems: list[Refusal],
) -> dict[str, Fraction]:
    side: dict[str, Fraction] = {}
    for name, formula in references:
        if name in running.changing:
            subject = f"the stoichiometry of {running.description.label(name)} in reaction {entry.label}"
            side[name] = side.get(name, 0) + _constant(running, running.values.evaluate(formula), subject, problems)
    return side


def _change(
    entry: ReactionEntry,
    reactants: Mapping[str, Fraction],
    products: Mapping[str, Fraction],
    running: Running,
    problems: list[Refusal],
) -> tuple[tuple[str, Fraction], ...]:
    change = []
    for name in sorted({*reactants, *products}):
        factor_id = running.description.species[name].conversion_factor
        net = Number(products.get(name, Fraction(0)) - reactants.get(name, 0))
        subject = f"the conversion factor of {running.description.label(name)}"
        step = _constant(running, multiply(net, running.values[factor_id] if factor_id else ONE), subject, problems)
        if abs(step) > MAX_COUNT:
            problems.append(
                Refusal(
                    f"reaction {entry.label} has a vast stoichiometry: it changes {running.description.label(name)} "
                    f"by {decimal(step)}",
                    "A firing cannot change a count by more than 2^53. Correct the stoichiometry.",
                )
            )
        elif step:
            change.append((name, Fraction(nearest(step)) if is_whole(step) else step))
    return tuple(change)
