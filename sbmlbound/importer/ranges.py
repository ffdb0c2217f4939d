"""A model in which some parameters are known only to lie in a range."""

import random
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from sbmlbound.importer.description import Description
from sbmlbound.importer.kinetics.building import Recipe
from sbmlbound.importer.kinetics.options import find_id, holding
from sbmlbound.importer.kinetics.uncertain.structure import SCAN, TIMED
from sbmlbound.importer.loading import recipe_of
from sbmlbound.importer.messages import decimal, listing, refuse
from sbmlbound.importer.model import ImportedModel
from sbmlbound.importer.provenance import record_source
from sbmlbound.kernel.errors import ModelError, OptionError
from sbmlbound.kernel.exact.intervals import enclose
from sbmlbound.kernel.model.expression import FALSE, Call, Count, Expression
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.question import Question
from sbmlbound.kernel.model.ranges import WITHIN, ParameterBox, Range, unknowns
from sbmlbound.language.numbers import exact
from sbmlbound.runtime.settings import Settings

# How far above the initial counts the guard looks, and what irrational constants may differ by.
SPREADS, ROUNDING, VAST = (0, 1, 3, 30), Fraction(1, 10**30), Fraction(10**400)


def read_ranges(model: ImportedModel, given: object) -> ParameterBox:
    """From a mapping of ids or names to pairs, or to text such as "0.1:0.4". The order is kept."""
    return _box(recipe_of(model).file.description, given)


class RangedModel(NamedTuple):
    box: ParameterBox  # without the ranges of one value, which are set
    middle: ImportedModel  # with each parameter set to the middle of its range
    enclosed: ImportedModel  # with an enclosed constant for each

    def at(self, named: Mapping[str, Fraction]) -> ImportedModel:
        """As `--set` reads it. As a guard, that is compared with the reading for the whole box."""
        where = listing(f"{name} = {decimal(value)}" for name, value in named.items())
        try:
            model = self.middle.set(named)
        except (ModelError, OptionError) as error:
            raise ModelError(f"at {where}, within --range, {error}") from None
        point = tuple(Range(name, value, value) for name, value in named.items())
        whole = replace(self.named(Question(self.enclosed.network, "mfpt", FALSE)), ranges=point)
        if not _agree(model.network, whole.enclosed().network):
            raise ModelError(
                f"the model is read in another way at {where} than elsewhere in --range\n"
                f"Compare `inspect --set` at two values, and give a range for each reading. {SCAN}"
            )
        return model

    def named(self, question: Question) -> Question:
        """A question about `enclosed`, as a certificate holds it."""
        names: dict[Expression, Expression] = {constant: Count(name) for name, constant in unknowns(self.box).items()}

        def rewrite(formula: Expression) -> Expression:
            if not isinstance(formula, Call):
                return formula
            if formula.function == WITHIN:
                return names[formula]
            return Call(formula.function, tuple(map(rewrite, formula.arguments)))

        return question.rewritten(rewrite, self.box)

    @property
    def source(self) -> dict[str, Any]:
        source, ranged = record_source(self.middle), {each.id for each in self.box}
        return source | {"set": {name: value for name, value in source["set"].items() if name not in ranged}}


def read_ranged(source: object, settings: Settings, given: object) -> RangedModel:
    """For each point of the box, `enclosed` is the chain that setting those values gives. Or it is refused."""
    recipe = source if isinstance(source, Recipe) else recipe_of(source)
    description = recipe.file.description
    if settings.infer_reactions or recipe.options.infer_reactions:
        raise OptionError(
            "--range does not go with --infer-reactions, since the values decide which reactions are inferred\n"
            f"Write the model as reactions. {SCAN}"
        )
    whole, options = _box(description, given), recipe.options.revised(description, settings)
    if options.at_rest:
        raise OptionError(f"--range does not go with --start steady\nLeave out one of the two. {SCAN}")
    known = {**description.quantities, **description.species}
    fixed = {
        find_id(description, name, "set", "parameter, compartment or species", known) for name in settings.set or ()
    }
    for name, low, high in whole:
        _check_range(holding(description, options.hold), name, low, high, name in fixed)
    middles = {name: (low + high) / 2 for name, low, high in whole}
    middle = Recipe(recipe.file, options)(Settings(set=middles))
    if middle.network.schedule is not None or middle.folds_signals:
        refuse([TIMED])
    box = tuple(each for each in whole if each.low < each.high)
    model = RangedModel(box, middle, recipe_of(middle).with_unknowns(box))
    for values in _sample_points(box):
        model.at(values)
    return model


def _check_range(description: Description, name: str, low: Fraction, high: Fraction, is_set: bool) -> None:
    label = description.label(name)
    if is_set:
        raise OptionError(f"{label} is given both to --set and to --range\nKeep one of the two.")
    if name in description.quantities:
        if description.quantities[name].kind == "compartment" and low <= 0:
            raise OptionError(f"the size of compartment {label} must be positive, not {decimal(low)}")
    elif low < 0:
        raise OptionError(f"the count of {label} cannot be negative\nStart its range at 0.")
    elif low < high and not description.species[name].fixed and name not in description.rules:
        raise OptionError(
            f"{label} is a count that starts at a whole number, so it cannot have a range\n"
            f"With --hold {name} it stays constant, and may have one. {SCAN}"
        )


def _sample_points(box: ParameterBox) -> Iterator[dict[str, Fraction]]:
    """Two opposite corners, where a rate may vanish, and a point that is unlikely to be special."""
    for share in (0, 1, Fraction(382, 1009)) if box else ():
        yield {name: low + (high - low) * share for name, low, high in box}


def _agree(own: Network, ranged: Network) -> bool:
    """Whether each jump has the same rate in both, at counts near the start and far from it."""
    dice = random.Random(0)
    # A species that no reaction changes may be a count in one, and a constant in the other.
    agree = own.schedule is None and all(
        own.initial.get(name, count) == count for name, count in ranged.initial.items()
    )
    changing = {name for reaction in (*own.reactions, *ranged.reactions) for name, _ in reaction.change}
    for spread in SPREADS if agree else ():
        start = own.initial | ranged.initial
        state = {name: n + dice.randint(0, spread) * (name in changing) for name, n in sorted(start.items())}
        one, other = _rates_by_jump(own, state), _rates_by_jump(ranged, state)
        for jump in one.keys() | other.keys():
            (a, b), (c, d) = one.get(jump, (0, 0)), other.get(jump, (0, 0))
            agree &= a <= d + ROUNDING * abs(d) and c <= b + ROUNDING * abs(b)
    return agree


def _rates_by_jump(network: Network, state: Mapping[str, int]) -> dict[object, tuple[Any, Any]]:
    rates: dict[object, tuple[Any, Any]] = {}
    counts = {name: (count, count) for name, count in state.items()}
    for reaction in network.reactions:
        if reaction.change and all(state[name] + step >= 0 for name, step in reaction.change):
            low, high = rates.get(reaction.change, (0, 0))
            # A rate with no value is not compared.
            least, greatest = (max(-VAST, min(end, VAST)) for end in enclose(reaction.propensity, counts))
            rates[reaction.change] = low + least, high + greatest
    return rates


def _box(description: Description, given: object) -> ParameterBox:
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise OptionError(f"ranges must map names to pairs, as in ranges={{'k': (0.1, 0.4)}}, not {given!r:.60}")
    box: dict[str, Range] = {}
    known = {**description.quantities, **description.species}
    for name, ends in given.items():
        identifier = find_id(description, name, "give a range to", "parameter, compartment or species", known)
        if box.setdefault(identifier, own := Range(identifier, *_ends(ends, name))) != own:
            raise OptionError(f"{description.label(identifier)} has two different ranges\nKeep one of them.")
    return tuple(box.values())


def _ends(given: object, name: str) -> tuple[Fraction, Fraction]:
    is_pair = isinstance(given, Iterable) and not isinstance(given, Mapping | set | frozenset | bytes | range)
    parts: Any = given.split(":") if isinstance(given, str) else given if is_pair else ()
    try:
        first, second = parts
    except (TypeError, ValueError):
        raise OptionError(
            f"--range {name} needs a least and a greatest value, not {given!r:.60}\n"
            f"Write it as in --range {name}=0.1:0.4, or in Python as ranges={{{name!r}: (0.1, 0.4)}}."
        ) from None
    low, high = exact(first, f"the low end of --range {name}"), exact(second, f"the high end of --range {name}")
    if low > high:
        raise OptionError(
            f"--range {name} runs backward, from {decimal(low)} to {decimal(high)}\n"
            f"Give the least value first: {name}={decimal(high)}:{decimal(low)}."
        )
    return low, high
