"""Rate rules as reactions: one for each distinct term of the expanded right-hand sides.

The idea is that of Fages, Gay and Soliman, "Inferring reaction systems from ordinary differential equations". However
the terms are grouped, the rates times the changes add up to the equations.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction

from sbmlbound.importer.description import (
    Description,
    Formula,
    ReactionEntry,
    Refusal,
    SpeciesEntry,
    Symbol,
    reads_through,
    symbols_in,
)
from sbmlbound.importer.kinetics.equations.directions import Directions, written
from sbmlbound.importer.kinetics.equations.terms import Expansion, Term
from sbmlbound.importer.kinetics.values import Start, rules_in_force
from sbmlbound.importer.messages import listing
from sbmlbound.kernel.model.expression import ZERO, Number, replace_counts
from sbmlbound.language.constants import approximate, sign
from sbmlbound.language.obstacles import TIME, obstacle
from sbmlbound.language.printer import format_expression
from sbmlbound.language.text import excerpt

# Coefficients in a ratio such as 2 : 3 are steps of 2 and 3. Those in a ratio of 10 : 3 are rather a yield of 0.3.
LARGEST_WHOLE_STEP = 4
LONGEST_NAME = 60


def with_equations_as_counts(description: Description) -> Description:
    """Each variable whose rate rule is to become reactions is a species that reactions may change."""
    rules = _rate_rules(description)
    parameters = _counted_parameters(description)
    boundary = {name for name, entry in description.species.items() if name in rules and entry.fixed}
    species = {
        name: replace(entry, fixed=False) if name in boundary else entry for name, entry in description.species.items()
    }
    for name in parameters:
        entry = description.quantities[name]
        amount = entry.value or obstacle(f"{name!r}, which has no value")
        species[name] = SpeciesEntry(name, entry.name, "", amount, None, True, False, None, None)

    def unchanged(side: tuple[tuple[str, Formula], ...]) -> tuple[tuple[str, Formula], ...]:
        return tuple((name, ZERO if name in boundary else step) for name, step in side)

    note = (
        f"Parameters with a rate rule are read as counts, like species: {listing(map(description.shown, parameters))}."
    )
    return replace(
        description,
        species=species,
        quantities={name: entry for name, entry in description.quantities.items() if name not in parameters},
        reactions=tuple(
            replace(each, reactants=unchanged(each.reactants), products=unchanged(each.products))
            for each in description.reactions
        ),
        notes=(*description.notes, *[note] * bool(parameters)),
    )


def with_inferred_reactions(
    description: Description,
    overrides: Mapping[str, Fraction],
    hold: Collection[str],
    without: Collection[str] = (),
    start: Start | None = None,
) -> Description:
    """Of what `with_equations_as_counts` gave. The options are not applied here, but decide signs and sizes.

    Counts that the user sets do so only through `start`, since it takes the scale to turn them into amounts.
    """
    equations = {name: rate for name, rate in _rate_rules(description).items() if name in description.species}
    if not equations:
        return description
    rules = rules_in_force(description, overrides)
    rules = {name: formula for name, formula in rules.items() if name not in hold}
    start = start or Start(description, {n: value for n, value in overrides.items() if n not in description.species})
    counts = {name for name, entry in description.species.items() if not entry.fixed} - rules.keys()
    varying = {TIME.species, *description.species, *_driven(description)} - rules.keys()

    def reading(ids: set[str]) -> set[str]:
        return ids | {name for name in rules if reads_through(rules, Symbol(name)) & ids}

    counted, changing = reading(counts), reading({TIME.species, *counts, *_driven(description)})
    # A reaction's id stays one factor, so that `without` sets it to 0.
    expansion = Expansion({name: rules[name] for name in description.rules if name in rules}, counted, changing)
    sizes = {
        name: size
        for name, entry in description.quantities.items()
        if entry.kind == "compartment" and name not in changing and (size := approximate(start.values[name]))
    }
    steps: dict[Term, dict[str, Fraction]] = {}
    problems = list(_problems(description, {*equations} - {*hold}, sizes))
    for name, rate in equations.items():
        entry = description.species[name]
        volume = Fraction(1) if entry.means_amount else sizes.get(entry.compartment, Fraction(1))
        for term in expansion.terms(rate, f"the rate rule for {description.label(name)}"):
            key, coefficient = _identity(term, sizes, counted)
            own = steps.setdefault(key, {})
            own[name] = own.get(name, 0) + coefficient * volume

    # Take every parameter that starts from 0 up to stay there, and give up those for which that does not follow.
    kept = {name for name in _driven(description) & {*description.quantities} if sign(start.values[name]) in (0, 1)}
    while True:
        directions = Directions(rules, start, varying, {TIME.species, *description.species, *kept} - rules.keys())
        if not (lost := {name for name in kept if not _stays_nonnegative(description, name, directions)}):
            break
        kept -= lost
    reactions = list(_reactions(description, steps, directions, without))
    note = (
        f"Reactions are inferred from the rate rules for {listing(map(description.shown, equations))}: one for each "
        "distinct term. Other reactions would give the same equations, so the noise, and every answer, rests on this "
        "choice. `inspect` shows them."
    )
    return replace(
        _without_rate_rules(description, equations),
        # A conversion factor belongs to reactions, not to rules.
        species={
            name: replace(entry, conversion_factor=None) if name in equations else entry
            for name, entry in description.species.items()
        },
        reactions=(*description.reactions, *reactions),
        problems=(*description.problems, *problems),
        notes=(note, *description.notes),
    )


def _rate_rules(description: Description) -> dict[str, Formula]:
    return {driver.targets[0]: driver.activity for driver in description.drivers if driver.is_rule}


def _driven(description: Description) -> set[str]:
    """The ids that an event, a rate rule or an unsolved algebraic rule changes."""
    return {name for driver in description.drivers for name in driver.targets}


def _without_rate_rules(description: Description, names: Collection[str]) -> Description:
    drivers = tuple(each for each in description.drivers if not (each.is_rule and each.targets[0] in names))
    return replace(description, drivers=drivers)


def _counted_parameters(description: Description) -> list[str]:
    """Those whose rule reads a count. The others are functions of time, unless the model has nothing else."""
    rules = _rate_rules(description)
    parameters = [name for name, entry in description.quantities.items() if name in rules and entry.kind == "parameter"]
    reacting = {name for each in description.reactions for name, _ in each.reactants + each.products}
    counts = {
        name for name, entry in description.species.items() if name in rules or (name in reacting and not entry.fixed)
    }
    definitions = {**rules_in_force(description, {}), **rules}
    counted = [name for name in parameters if not counts or reads_through(definitions, rules[name]) & counts]
    # One that starts below 0 cannot be a count, which is no reason to refuse unless a rate reads it.
    start = Start(description, {})
    negative = {name for name in counted if sign(start.values[name]) == -1}
    rates = [each.law for each in description.reactions] + [
        rate for name, rate in rules.items() if name not in negative
    ]
    unread = negative - reads_through(definitions, *rates)
    return [name for name in counted if name not in unread or not counts]


def _stays_nonnegative(description: Description, name: str, directions: Directions) -> bool:
    """Events give it no negative value, and its rate rule takes only shares of it."""
    for driver in (each for each in description.drivers if name in each.targets):
        if driver.event is not None:
            terms = [Term(factors=((driver.event.assignments[name], 1),))]
        elif driver.is_rule:
            terms = Expansion({}, (), ()).terms(driver.activity, f"the rate rule for {description.label(name)}")
            terms = [term for term in terms if dict(term.factors).get(Symbol(name), 0) <= 0]
        else:
            return False
        if not all(map(directions.is_nonnegative, terms)):
            return False
    return True


def _problems(description: Description, species: set[str], sizes: Mapping[str, Fraction]) -> Iterator[Refusal]:
    reacting = {name for each in description.reactions for name, n in each.reactants + each.products if n != ZERO}
    for name in sorted(species):
        entry, subject = description.species[name], f"a rate rule changes {description.label(name)}"
        if name in reacting or name in description.rules:
            yield Refusal(
                f"{subject}, and so does {'a reaction' if name in reacting else 'an assignment rule'}",
                "SBML forbids that. Keep one of the two.",
            )
        if not entry.means_amount and entry.compartment not in sizes:
            yield Refusal(
                f"{subject} as a concentration, in {description.label(entry.compartment)}, which has no fixed size",
                'Write the rule for the amount, and give the species hasOnlySubstanceUnits="true".',
            )


def _identity(term: Term, sizes: Mapping[str, Fraction], counted: Collection[str]) -> tuple[Term, Fraction]:
    """What makes a term distinct, and the coefficient beside it.

    In 2*k*X the number is a coefficient. In 0.3*X it is the rate constant, and in 2*0.3*X there is one of each.
    """
    coefficient, factors = Fraction(term.sign), []
    for base, exponent in term.factors:
        if isinstance(base, Symbol) and base.species in sizes:
            coefficient *= sizes[base.species] ** exponent
        else:
            factors.append((base, exponent))
    if any(symbols_in(base).isdisjoint(counted) and symbols_in(base) for base, _ in factors):
        apart = len(term.numbers)
    else:
        apart = int(len(term.numbers) > 1 and term.numbers[0].denominator == 1)
    constant = math.prod(term.numbers[apart:], start=Fraction(1))
    return Term(1, (constant,), tuple(factors), term.gates), coefficient * math.prod(term.numbers[:apart])


def _unit(coefficients: Collection[Fraction]) -> Fraction:
    """The coefficient that stands for one molecule."""
    common = Fraction(math.gcd(*(c.numerator for c in coefficients)), math.lcm(*(c.denominator for c in coefficients)))
    largest = max(map(abs, coefficients))
    if largest <= LARGEST_WHOLE_STEP * common:
        return common
    # No firing then takes more than one molecule of a species, so none is blocked while some are left.
    return -min(coefficients) if min(coefficients) < 0 else largest


def _reactions(
    description: Description,
    steps: Mapping[Term, Mapping[str, Fraction]],
    directions: Directions,
    without: Collection[str],
) -> Iterator[ReactionEntry]:
    taken = {*description.species, *description.quantities, *(each.id for each in description.reactions)}
    prefix = "term"
    while any(name.startswith(prefix) and name[len(prefix) :][:1].isdigit() for name in taken):
        prefix += "_"
    for position, (term, own) in enumerate(steps.items(), 1):
        if not (coefficients := {name: value for name, value in own.items() if value}):
            continue
        identifier, [constant] = f"{prefix}{position}", term.numbers
        formula = written(term.gates, term.factors, constant)
        formula = replace_counts(formula, lambda leaf: Symbol("time") if leaf == TIME else leaf)
        name = excerpt(format_expression(formula), LONGEST_NAME)
        for side, unit_law in directions.laws(term, constant).items():
            unit = _unit([side * value for value in coefficients.values()])
            reactants, products = (
                tuple((key, Number(abs(value) / unit)) for key, value in coefficients.items() if value * side * way > 0)
                for way in (-1, 1)
            )
            law = written((), [(unit_law, 1)], unit)
            yield ReactionEntry(identifier, name, reactants, products, False, law)
            if identifier in without:
                break
            identifier, name = f"{identifier}_reverse", f"{name} (reverse)"
