"""A range may change rates. It must not change a count, a step, the unit or the schedule."""

from collections.abc import Iterator

from sbmlbound.importer.description import Description, Refusal
from sbmlbound.importer.kinetics.scaling import LARGEST_REAL_AMOUNT, LARGEST_REAL_VOLUME, changed_species
from sbmlbound.importer.kinetics.values import Running, Start
from sbmlbound.kernel.exact.intervals import enclose
from sbmlbound.kernel.model.expression import ZERO, Expression, species_in
from sbmlbound.kernel.model.ranges import is_uncertain
from sbmlbound.kernel.model.schedule import signals_in
from sbmlbound.language.rounding import rounded

SCAN = "`scan --vary` proves an interval at each of several values."
TIMED = Refusal(
    "--range does not go with events, random counts or rates that change in time",
    f"Hold a stimulus fixed with --set, or leave out --range. {SCAN}",
)


def structural_problems(running: Running) -> Iterator[Refusal]:
    description, start = running.description, running.start
    rates = (running.values[reaction.id] for reaction in description.reactions)
    if running.followed or description.draws or any(map(signals_in, rates)):
        yield TIMED
    for name, entry in description.species.items():
        if not entry.fixed and name not in description.rules and is_uncertain(start.amount(name)):
            yield Refusal(
                f"the initial count of {description.label(name)} changes within --range, and a count is a whole number",
                f"Fix it with --set {name}=N, or keep it constant at any level with --hold {name}. {SCAN}",
            )
    for reaction in description.reactions:
        for name, formula in reaction.reactants + reaction.products:
            factor = description.species[name].conversion_factor
            if is_uncertain(start.values.evaluate(formula)) or (factor and is_uncertain(start.values[factor])):
                yield Refusal(f"the stoichiometry of reaction {reaction.label} changes within --range", SCAN)


def unit_problems(file: Description, edited: Description, start: Start) -> Iterator[Refusal]:
    """For a file that is read as counts unless its values are as minute as real moles. See `find_scale`."""

    def may_be_minute(value: Expression) -> bool:
        low, high = (1, 1) if species_in(value) else enclose(rounded(value), {})
        return low <= max(LARGEST_REAL_AMOUNT, LARGEST_REAL_VOLUME) and high > 0

    amounts = {name: start.amount(name) for name in file.species if name not in file.rules}
    sizes = [start.values[entry.compartment] for entry in file.species.values()]
    starts_empty = all(amounts[name] == ZERO for name in changed_species(edited, start))
    varying = [amounts[name] for name in changed_species(file, start) if is_uncertain(amounts[name])]
    if any(map(may_be_minute, [*sizes, *amounts.values()] if starts_empty else varying)):
        yield Refusal(
            "within --range, amounts may be read as molecule counts for some values and as moles for others",
            "Say which is meant: --scale 1 for counts, or --scale N for N molecules in one substance unit.",
        )
