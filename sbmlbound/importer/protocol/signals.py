"""The parts of formulas that read time, as signals."""

from collections.abc import Collection, Mapping

from sbmlbound.importer.timeline.periods import has_steps
from sbmlbound.importer.timeline.program import fresh
from sbmlbound.kernel.model.expression import Call, Count, Expression, Number, replace_counts, species_in
from sbmlbound.kernel.model.schedule import TIME, signals_in


class Signals:
    """`named` has the rule variables that depend on time alone. `moving` has the variables with a slope."""

    def __init__(
        self, named: Mapping[str, Expression], moving: Collection[str], taken: Collection[str], draws: Collection[str]
    ) -> None:
        self._named, self._moving, self._taken = named, {TIME.species, *moving}, {f"@{name}" for name in taken}
        self._draws = draws
        self._names: dict[tuple[Expression, bool], Count] = {}
        self.formulas: dict[str, Expression] = {}

    def lifted(self, formula: Expression, *, for_event: bool = False) -> Expression:
        """The user's own parameters stay, where they are all that a part reads."""
        if isinstance(formula, Number) or not (signals := signals_in(formula)):
            return formula
        if isinstance(formula, Count):
            if formula == TIME:
                return self._name(formula, "time", for_event)
            self.formulas[formula.species] = self._named.get(formula.species, formula)
            return formula
        if all(leaf[0] in "@<" and leaf not in self._draws for leaf in species_in(formula)):
            is_product = formula.function == "mul" and not for_event
            reads_time = not self._moving.isdisjoint(signals) if for_event else TIME.species in signals
            if not is_product and (reads_time or has_steps(formula)):
                return self._name(formula, f"f{len(self._names) + 1}", for_event)
        return Call(formula.function, tuple(self.lifted(part, for_event=for_event) for part in formula.arguments))

    def _name(self, formula: Expression, wanted: str, for_event: bool) -> Count:
        if (formula, for_event) not in self._names:
            name = fresh(f"@{wanted}", self._taken.union(self.formulas))
            self._names[formula, for_event] = Count(name)
            self.formulas[name] = replace_counts(formula, lambda leaf: self._named.get(leaf.species, leaf))
        return self._names[formula, for_event]
