"""Parameters of which only a range is known. Each is one real number for all time.

In a question, a formula names such a parameter like a count. `enclosed` puts a constant in its place of which, as of
an irrational one, only an enclosure is known. So what is proved from enclosures holds for every value in the box.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from sbmlbound.kernel.model.expression import Call, Expression, Number, call, number, replace_counts
from sbmlbound.kernel.model.network import Network

# Its arguments are a position in the box, and the two ends. No certificate can hold it.
WITHIN = "within"


class Range(NamedTuple):
    id: str
    low: Fraction
    high: Fraction


ParameterBox: TypeAlias = tuple[Range, ...]


def unknowns(box: ParameterBox) -> dict[str, Expression]:
    return {
        name: Number(low) if low == high else call(WITHIN, number(axis), Number(low), Number(high))
        for axis, (name, low, high) in enumerate(box)
    }


def enclosed(formula: Expression, box: ParameterBox) -> Expression:
    constants = unknowns(box)
    return replace_counts(formula, lambda leaf: constants.get(leaf.species, leaf)) if box else formula


def is_uncertain(formula: Expression) -> bool:
    return isinstance(formula, Call) and (formula.function == WITHIN or any(map(is_uncertain, formula.arguments)))


def on_parts(formula: Expression, most: int) -> Iterator[Expression]:
    """The formula on parts that cover the box. A parameter that it reads more than once is cut into equal ones."""
    repeated = [constant for constant, count in Counter(_constants(formula)).items() if count > 1]
    count = max(n for n in range(1, most + 1) if n ** len(repeated) <= most)
    for parts in itertools.product(*(_parts(constant, count) for constant in repeated)):
        yield _replaced(formula, dict(zip(repeated, parts, strict=True)))


def _constants(formula: Expression) -> Iterator[Expression]:
    if isinstance(formula, Call):
        yield from [formula] if formula.function == WITHIN else itertools.chain(*map(_constants, formula.arguments))


def _parts(constant: Expression, count: int) -> list[Expression]:
    match constant:
        case Call(_, (axis, Number(low), Number(high))):
            ends = (Number(low + (high - low) * Fraction(n, count)) for n in range(count + 1))
            return [call(WITHIN, axis, *pair) for pair in itertools.pairwise(ends)]
    return [constant]


def _replaced(formula: Expression, parts: Mapping[Expression, Expression]) -> Expression:
    if formula in parts or not isinstance(formula, Call):
        return parts.get(formula, formula)
    return Call(formula.function, tuple(_replaced(argument, parts) for argument in formula.arguments))


def with_rates(network: Network, rewrite: Callable[[Expression], Expression]) -> Network:
    reactions = tuple(replace(each, propensity=rewrite(each.propensity)) for each in network.reactions)
    return replace(network, reactions=reactions)
