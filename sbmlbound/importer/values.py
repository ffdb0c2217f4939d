"""The value of every id: at the start in the file's units, and afterwards as a formula over molecule counts."""

from collections.abc import Callable, Mapping
from fractions import Fraction

from sbmlbound.importer.description import TIME, Description, Formula, Symbol, is_obstacle, obstacle, symbols_in
from sbmlbound.importer.folding import Folder, divide, multiply
from sbmlbound.importer.messages import printable
from sbmlbound.importer.sizes import SizeMeter, too_deep
from sbmlbound.network.expression import ONE, ZERO, Count, Expression, Number, call


class Definitions:
    """Works out ids that formulas define through one another, each once, in whatever order they are asked for."""

    def __init__(self, formulas: Mapping[str, Formula], leaf: Callable[[str], Expression], folder: Folder) -> None:
        self.formulas = formulas
        self._leaf, self._folder = leaf, folder
        self._known: dict[str, Expression] = {}
        self._meter = SizeMeter()

    def evaluate(self, formula: Formula) -> Expression:
        return self._folder.substitute(formula, lambda symbol: self[symbol.species])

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
            value = self._folder.substitute(self.formulas[identifier], lambda symbol: self._known[symbol.species])
            return self._meter.admit(value, repr(identifier))
        except RecursionError:
            raise too_deep(repr(identifier)) from None


def _missing(identifier: str) -> Expression:
    if is_obstacle(identifier):
        return Symbol(identifier)
    return obstacle(f"{printable(identifier)!r}, which the model does not define")


def rules_in_force(description: Description, overrides: Mapping[str, Fraction]) -> dict[str, Formula]:
    """Assignment rules that `set` has not replaced. A reaction's id stands for its rate."""
    rules = {name: formula for name, formula in description.rules.items() if name not in overrides}
    return rules | {reaction.id: reaction.law for reaction in description.reactions}


class Start:
    """Values at time 0. An override of a species is an amount, in the file's substance unit."""

    def __init__(self, description: Description, overrides: Mapping[str, Fraction], folder: Folder) -> None:
        self._description = description
        self.sizeless: list[str] = []  # compartments taken to have size 1
        self.unset: list[str] = []  # species taken to start at 0
        formulas = {**description.initial_assignments, **rules_in_force(description, overrides)}
        for quantity in description.quantities.values():
            if quantity.id in overrides:
                formulas[quantity.id] = Number(overrides[quantity.id])
            elif quantity.value is not None:
                formulas.setdefault(quantity.id, quantity.value)
        self._amounts: dict[str, Formula] = {}
        for species in description.species.values():
            size = Symbol(species.compartment)
            amount: Formula
            if species.id in overrides:
                amount = Number(overrides[species.id])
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
        self.values = Definitions(formulas, self._leaf, folder)

    def amount(self, species: str) -> Expression:
        return self.values.evaluate(self._amounts[species])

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
    """Values at any time, over the counts of the species that reactions may change."""

    def __init__(
        self, description: Description, rules: Mapping[str, Formula], start: Start, scale: Fraction, folder: Folder
    ) -> None:
        self._description, self._start, self._scale = description, start, Number(scale)
        self.rules = rules
        self.changing = {
            name: species
            for name, species in description.species.items()
            if not species.fixed and name not in description.rules
        }
        formulas = dict(rules)
        for name, species in description.species.items():
            if name not in rules:
                amount = Symbol(_AMOUNT + name)
                formulas[name] = amount if species.means_amount else call("div", amount, Symbol(species.compartment))
        self.values = Definitions(formulas, self._leaf, folder)

    def propensity(self, law: Formula) -> Expression:
        return multiply(self._scale, self.values.evaluate(law))

    def count(self, name: str) -> Expression:
        """The molecules of any species, whether it changes, is fixed or follows a rule."""
        if name not in self.rules:
            return multiply(self._scale, self.values[_AMOUNT + name])
        species = self._description.species[name]
        return multiply(
            self._scale, self.values[name], ONE if species.means_amount else self.values[species.compartment]
        )

    def _leaf(self, identifier: str) -> Expression:
        if identifier.startswith(_AMOUNT):
            name = identifier.removeprefix(_AMOUNT)
            return divide(Count(name), self._scale) if name in self.changing else self._start.amount(name)
        return self._start.values[identifier] if identifier in self._description.quantities else _missing(identifier)


# Marks the amount of a species, where its id may stand for a concentration. No id holds a space.
_AMOUNT = "amount of "
