"""The value of every id: at the start in the file's units, and afterwards as a formula over molecule counts."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction

from sbmlbound.importer.description import Description, Driver, Formula, ReactionEntry, Symbol, symbols_in
from sbmlbound.importer.limits import SizeMeter, too_deep
from sbmlbound.kernel.model import schedule
from sbmlbound.kernel.model.expression import ONE, ZERO, Call, Count, Expression, Number, call
from sbmlbound.language.constants import has_irrational, sign
from sbmlbound.language.finishing import finished
from sbmlbound.language.folding import divide, multiply, substitute
from sbmlbound.language.obstacles import INFINITY, TIME, UNDEFINED, obstacle, obstacles_in
from sbmlbound.language.text import excerpt


class Definitions:
    """Works out ids that formulas define through one another, each once, in whatever order they are asked for."""

    def __init__(
        self,
        formulas: Mapping[str, Formula],
        leaf: Callable[[str], Expression],
        abridge: Callable[[str, Expression], Expression] = lambda _, value: value,
    ) -> None:
        self.formulas = formulas
        self._leaf, self._abridge = leaf, abridge
        self._known: dict[str, Expression] = {}
        self._meter = SizeMeter()

    def evaluate(self, formula: Formula) -> Expression:
        return substitute(formula, lambda symbol: self[symbol.species])

    def __getitem__(self, identifier: str) -> Expression:
        # A loop, since a chain of rules may be longer than Python's stack.
        pending, opened = [identifier], set()
        while pending:
            current = pending[-1]
            if current in self._known:
                pending.pop()
            elif current not in self.formulas:
                self._known[current] = self._leaf(current)
            elif current not in opened:
                opened.add(current)
                for needed in sorted(symbols_in(self.formulas[current])):
                    if needed in opened and needed not in self._known:
                        self._known[needed] = obstacle(f"{needed!r}, which is defined through itself")
                    pending.append(needed)
            else:
                self._known[current] = self._admit(current)
        return self._known[identifier]

    def _admit(self, identifier: str) -> Expression:
        try:
            value = substitute(self.formulas[identifier], lambda symbol: self._known[symbol.species])
            return self._abridge(identifier, self._meter.admit(value, repr(identifier)))
        except RecursionError:
            raise too_deep(repr(identifier)) from None


def _missing(identifier: str) -> Expression:
    if obstacles_in(Symbol(identifier)):
        return Symbol(identifier)
    return obstacle(f"{excerpt(identifier)!r}, which the model does not define")


def rules_in_force(description: Description, overrides: Mapping[str, object]) -> dict[str, Formula]:
    """Assignment rules that `set` has not replaced. A reaction's id stands for its rate."""
    rules = {name: formula for name, formula in description.rules.items() if name not in overrides}
    return rules | {reaction.id: reaction.law for reaction in description.reactions}


class Start:
    """Values at time 0. An override of a species is an amount, in the file's substance unit."""

    def __init__(self, description: Description, overrides: Mapping[str, Fraction | Expression]) -> None:
        self._description = description
        given = {name: Number(value) if isinstance(value, Fraction) else value for name, value in overrides.items()}
        self.sizeless: list[str] = []  # compartments taken to have size 1
        self.unset: list[str] = []  # species taken to start at 0
        formulas = {**description.initial_assignments, **rules_in_force(description, overrides)}
        for quantity in description.quantities.values():
            if quantity.id in overrides:
                formulas[quantity.id] = given[quantity.id]
            elif quantity.value is not None:
                formulas.setdefault(quantity.id, quantity.value)
        self._amounts: dict[str, Formula] = {}
        for species in description.species.values():
            size = Symbol(species.compartment)
            amount: Formula
            if species.id in overrides:
                amount = given[species.id]
            elif species.id in formulas:
                own = Symbol(species.id)
                self._amounts[species.id] = own if species.means_amount else call("mul", own, size)
                continue
            elif species.concentration is not None:
                amount = call("mul", species.concentration, size)
            else:
                amount = species.amount or ZERO
                self.unset += [species.id] if species.amount is None else []
            self._amounts[species.id] = amount
            formulas[species.id] = amount if species.means_amount else call("div", amount, size)
        self.values = Definitions(formulas, self._leaf)

    def amount(self, species: str) -> Expression:
        return self.values.evaluate(self._amounts[species])

    def is_random(self, value: Expression) -> bool:
        return not symbols_in(value).isdisjoint(self._description.draws)

    def _leaf(self, identifier: str) -> Expression:
        if identifier == TIME.species:
            return ZERO
        quantity = self._description.quantities.get(identifier)
        if quantity is None:
            return _missing(identifier)
        if quantity.kind == "compartment":
            self.sizeless.append(identifier)
            return ONE
        return obstacle(f"{identifier!r}, which has no value")


class Running:
    """Values at any time, over the counts of the species that reactions may change.

    They also read the schedule's TIME, and `@id` for each of the `variables`, and for each rule that is `named`.
    """

    def __init__(self, description: Description, rules: Mapping[str, Formula], start: Start, scale: Fraction) -> None:
        self.description, self.start, self.scale = description, start, Number(scale)
        self.rules = rules
        self.has_irrationals = False  # in a rate
        self._modes: Mapping[str, Expression] = {}
        # A driver that is idle leaves its targets constant, which may show that another one is idle.
        self._define([driver for driver in description.drivers if driver.targets])
        while len(acting := [driver for driver in self._acting if not self._is_idle(driver)]) < len(self._acting):
            self._define(acting)

    def set_modes(self, modes: Mapping[str, Expression]) -> None:
        """These variables are formulas over hidden species."""
        if modes:
            self._modes = modes
            self._define(self._acting)

    def _define(self, acting: list[Driver]) -> None:
        description = self.description
        self._acting = acting

        def fits_a_schedule(driver: Driver) -> bool:
            return bool(driver.event) or (driver.is_rule and driver.targets[0] in description.quantities)

        # Those that cannot be followed, and what stands for the value of each id that they change.
        self.drivers = [driver for driver in acting if not fits_a_schedule(driver)]
        self.driven = {
            name: obstacle(f"{description.label(name)}, which {driver.label} changes")
            for driver in self.drivers
            for name in driver.targets
        }
        self.changing = {
            name: species
            for name, species in description.species.items()
            if not species.fixed and name not in description.rules and name not in self.driven
        }
        self.followed = [
            replace(driver, targets=targets)
            for driver in filter(fits_a_schedule, acting)
            if (targets := tuple(name for name in driver.targets if name not in self.driven))
        ]
        targets_followed = {name for driver in self.followed for name in driver.targets}
        self.variables = dict.fromkeys(
            name
            for name in ((*description.quantities, *description.species) if self.followed or description.draws else ())
            if not (name in self.changing or name in self.rules or name in self.driven)
            if name in targets_followed or (description.draws and self.start.is_random(self.at_start(name)))
        )
        formulas = dict(self.rules)
        for name, species in description.species.items():
            if name not in self.rules:
                amount = Symbol(_AMOUNT + name)
                formulas[name] = amount if species.means_amount else call("div", amount, Symbol(species.compartment))
        self.named: dict[str, Expression] = {}
        self.values = Definitions(formulas | self.driven, self._leaf, self._abridged)
        self._in_full = Definitions(self.values.formulas, self._leaf)

    def _abridged(self, name: str, value: Expression) -> Expression:
        if name not in self.description.rules or not isinstance(value, Call):
            return value
        leaves = symbols_in(value) - {UNDEFINED.species, INFINITY.species}
        if not leaves or not all(leaf.startswith("@") for leaf in leaves):
            return value
        # A piecewise may leave a gap, but a fault elsewhere must stay in sight.
        if obstacles_in(finished(value)):
            return value
        self.named[f"@{name}"] = self._in_full[name]
        return Count(f"@{name}")

    def spelled_out(self, formula: Formula) -> Expression:
        """With no rule that is only named."""
        return self._in_full.evaluate(formula)

    def at_start(self, name: str) -> Expression:
        """Of a species, its amount."""
        return self.start.amount(name) if name in self.description.species else self.start.values[name]

    def changes_counts(self, reaction: ReactionEntry) -> bool:
        return any(name in self.changing for name, _ in reaction.reactants + reaction.products)

    def _is_idle(self, driver: Driver) -> bool:
        activity = sign(self.values.evaluate(driver.activity))
        if driver.is_rule and any(map(self._would_change, driver.targets)):
            return False
        return activity == 0 or (activity is not None and driver.needs_a_change)

    def _would_change(self, name: str) -> bool:
        """Whether reactions or a volume would move a species that a rule holds still."""
        species = self.description.species.get(name)
        if species is None:
            return False
        reacts = any(name == own for each in self.description.reactions for own, _ in each.reactants + each.products)
        is_diluted = not species.means_amount and sign(self.values[species.compartment]) is None
        return is_diluted or (reacts and not species.fixed)

    def propensity(self, law: Formula) -> Expression:
        """In the functions of a network, but perhaps with obstacles."""
        rate = multiply(self.scale, self.values.evaluate(law))
        self.has_irrationals |= has_irrational(rate)
        return finished(rate)

    def count(self, name: str, molecules: Fraction) -> Expression:
        """The molecules of any species, whether it changes, is fixed or follows a rule."""
        per_unit = self.scale if name in self.changing else Number(molecules)
        if name not in self.rules and name not in self.driven:
            return multiply(per_unit, self.values[_AMOUNT + name])
        species = self.description.species[name]
        return multiply(per_unit, self.values[name], ONE if species.means_amount else self.values[species.compartment])

    def _leaf(self, identifier: str) -> Expression:
        name = identifier.removeprefix(_AMOUNT)
        if name in self.variables:
            return self._modes.get(name, Count(f"@{name}"))
        if name != identifier:
            return divide(Count(name), self.scale) if name in self.changing else self.start.amount(name)
        if identifier == TIME.species:
            return schedule.TIME
        return self.start.values[identifier] if identifier in self.description.quantities else _missing(identifier)


# Marks the amount of a species, where its id may stand for a concentration. No id holds a space.
_AMOUNT = "amount of "
