"""A proof that the species that a question leaves out cannot run off to infinity before the others do.

Take the species in groups that raise one another, upstream groups first. Up to any finite time, the upstream counts
are bounded. So are a group's own, if some sum of them with positive weights is raised only by reactions whose rates
grow at most linearly in them: a linear birth process outruns that sum. Bounded counts have bounded rates.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from sbmlbound.kernel.exact.intervals import enclose, enclose_if_defined
from sbmlbound.kernel.exact.simplex import least_solution
from sbmlbound.kernel.model.expression import (
    COMPARISONS,
    FALSE,
    ONE,
    ZERO,
    Call,
    Count,
    Expression,
    Number,
    replace_counts,
    species_in,
    subtract,
)
from sbmlbound.kernel.model.network import Network, Reaction
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.relevance import relevant_part
from sbmlbound.kernel.model.schedule import Schedule, signals_in
from sbmlbound.kernel.structure.conservation import nonnegative_laws
from sbmlbound.kernel.structure.limits import find_limits
from sbmlbound.kernel.structure.moves import Moves
from sbmlbound.kernel.structure.timeless import steps_of, timeless

MAX_WEIGHTS = 60  # the exact linear program takes cubic time
_BOUNDED = frozenset({"sin", "cos", "tanh", "arcsin", "arccos", "arctan", "and", "or", "not", *COMPARISONS})


def may_explode(network: Network, followed: Collection[str]) -> set[str]:
    """Of the other species, those of each group for which the proof fails."""
    raising: dict[str, list[Reaction]] = {name: [] for name in network.ids if name not in followed}
    driven = set(_raised_by_events(network, raising))
    for reaction in network.reactions:
        names = [name for name, step in reaction.change if step > 0 and name in raising]
        for rate in _in_each_phase(reaction.propensity, network.schedule) if names else ():
            driven.update(names if rate is None else ())
            for name in names if rate not in (None, ZERO) else ():
                raising[name].append(replace(reaction, propensity=rate or ZERO))
    doubtful = _doubtful(raising)
    if doubtful:
        # Many networks need no more. The rest may have species that a conservation law or a capacity holds.
        part = relevant_part(timeless(network), frozenset(doubtful))
        limits = find_limits(Moves(Problem(part, FALSE), nonnegative_laws(part)))
        bounded = {name for name, limit in zip(part.ids, limits, strict=True) if limit is not None}
        doubtful = _doubtful({name: raising[name] for name in sorted(doubtful - bounded)})
    return doubtful | driven


def _raised_by_events(network: Network, others: Collection[str]) -> Iterator[str]:
    """Those that a rate reads, and that events may raise as often as the others change."""
    read = {name for reaction in network.reactions for name in species_in(reaction.propensity)}.intersection(others)
    for event in network.schedule.events if network.schedule else ():
        if not species_in(event.trigger).isdisjoint(others):
            yield from (
                a.species for a in event.assignments if a.species in read and next(steps_of(a)).propensity == ONE
            )


def _in_each_phase(rate: Expression, schedule: Schedule | None) -> Iterator[Expression | None]:
    """Over time, as one more bounded count. None where it is not shown to stay finite."""
    if schedule is None or not signals_in(rate):
        yield rate
        return
    for signals in dict.fromkeys(phase.signals for phase in schedule.phases):
        flows = {each.id for each in signals if each.slope is not None}
        # A flow may have either sign.
        real = {name: subtract(Count(name), Count(f"-{name}")) for name in flows}
        spelled = _put_in(rate, {each.id: each.value for each in signals if each.slope is None})
        slopes = [
            _put_in(each.slope, real) for each in signals if each.slope is not None and flows & species_in(spelled)
        ]
        spelled, group = _put_in(spelled, real), flows | {f"-{name}" for name in flows}
        is_finite = all(map(_stays_finite, (spelled, *slopes)))
        yield spelled if is_finite and all(_growth(slope, group) <= 1 for slope in slopes) else None


def _stays_finite(formula: Expression) -> bool:
    """Over a finite time, in each state. A part that reads no time is one number there, or the rate has no value."""
    match formula:
        case _ if not signals_in(formula):
            return True
        case Call("add" | "mul" | "max" | "if", parts) if all(map(_stays_finite, parts)):
            return True
        case Call("div", (top, bottom)) if not signals_in(bottom):
            return _stays_finite(top)
    return enclose_if_defined(formula, dict.fromkeys(species_in(formula), (0, None))) is not None


def _put_in(formula: Expression, values: Mapping[str, Expression]) -> Expression:
    return replace_counts(formula, lambda leaf: values.get(leaf.species, leaf))


def _doubtful(raising: Mapping[str, Sequence[Reaction]]) -> set[str]:
    reads = {name: {n for r in own for n in species_in(r.propensity) if n in raising} for name, own in raising.items()}
    doubtful: set[str] = set()
    for group in _strong_components(reads):
        reactions = dict.fromkeys(reaction for name in group for reaction in raising[name])
        steep = [dict(each.change) for each in reactions if _growth(each.propensity, group) > 1]
        if not _has_weights({tuple(change.get(name, 0) for name in sorted(group)) for change in steep}):
            doubtful |= group
    return doubtful


def _has_weights(changes: Collection[tuple[int, ...]]) -> bool:
    """Whether some sum with weights from 1 is raised by none of these changes."""
    if all(sum(change) <= 0 for change in changes):
        return True
    columns = [column for column in zip(*changes, strict=True) if any(column)]
    rows = list(zip(*columns, strict=True))
    if len(columns) > MAX_WEIGHTS:
        return False
    extra = least_solution([[-sum(row), *(-step for step in row)] for row in rows], len(columns))
    return (
        extra is not None
        and min(extra) >= 0
        and all(sum((1 + weight) * step for weight, step in zip(extra, row, strict=True)) <= 0 for row in rows)
    )


def _growth(formula: Expression, group: set[str]) -> Fraction | float:
    """A d with |formula| ≤ C (1 + the group's total)^d wherever it is defined, while the other counts are bounded."""
    read = species_in(formula)
    if group.isdisjoint(read):
        return 0
    if not isinstance(formula, Call):
        return 1
    match formula.function, formula.arguments:
        case function, _ if function in _BOUNDED:
            return 0
        case "mul" | "div", _:
            return _growth_of_quotient(formula, group)
        case "if", (_, *branches):
            return max(_growth(branch, group) for branch in branches)
        case "min", parts if all(_least(part) >= 0 for part in parts):
            return min(_growth(part, group) for part in parts)
        case "max", parts if any(_least(part) >= 0 for part in parts):
            return max(0 if _greatest(part) < math.inf else _growth(part, group) for part in parts)
        case "add" | "min" | "max" | "abs" | "floor" | "ceil", parts:
            return max(_growth(part, group) for part in parts)
        case "pow", (base, Number(exponent)) if exponent > 0:
            return exponent * _growth(base, group)
        case "exp", (inner,) if _greatest(inner) < math.inf or not _growth(inner, group):
            return 0
        case "ln", (inner,) if _least(inner) > 0 and _growth(inner, group) < math.inf:
            return Fraction(1, 1000)
    return 0 if _least(formula) > -math.inf and _greatest(formula) < math.inf else math.inf


def _growth_of_quotient(formula: Expression, group: set[str]) -> Fraction | float:
    above, below = _factors(formula)
    for bottom in below.elements():
        if group.isdisjoint(species_in(bottom)):
            continue
        terms = bottom.arguments if isinstance(bottom, Call) and bottom.function == "add" else (bottom,)
        if any(_least(term) < 0 for term in terms):
            return math.inf
        # A sum is at least each of its terms, so X^2 / (K + X^2) is at most 1.
        shares = [own for term in terms if (own := _cancelling_factors(term, group)) and own <= above]
        if shares:
            above -= max(shares, key=lambda own: sum(_growth(factor, group) for factor in own.elements()))
        elif not (_least(bottom) > 0 or all(map(_is_product_of_counts, terms))):
            return math.inf
    return sum(_growth(factor, group) for factor in above.elements())


def _cancelling_factors(term: Expression, group: set[str]) -> Counter[Expression] | None:
    """The factors of a term, but for constants that are not 0."""
    above, below = _factors(term)
    if any(species_in(bottom) for bottom in below) or any(not species_in(f) and _least(f) <= 0 for f in above):
        return None
    return Counter({factor: times for factor, times in above.items() if species_in(factor)})


def _is_product_of_counts(term: Expression) -> bool:
    """Then it is 0, or at least its constant factor."""
    above, below = _factors(term)
    return not below and all(isinstance(factor, Count | Number) for factor in above)


def _factors(formula: Expression) -> tuple[Counter[Expression], Counter[Expression]]:
    """Above and below the line."""
    match formula:
        case Call("mul", parts):
            pairs = [_factors(part) for part in parts]
            return sum((pair[0] for pair in pairs), Counter()), sum((pair[1] for pair in pairs), Counter())
        case Call("div", (top, bottom)):
            above, below = _factors(top)
            return above, below + Counter([bottom])
        case Call("pow", (base, Number(exponent))) if exponent.denominator == 1 and 0 < exponent <= 100:
            above, below = (Counter({f: n * int(exponent) for f, n in side.items()}) for side in _factors(base))
            return above, below
    return Counter([formula]), Counter()


def _least(formula: Expression) -> Fraction | float:
    return enclose(formula, dict.fromkeys(species_in(formula), (0, None)))[0]


def _greatest(formula: Expression) -> Fraction | float:
    return enclose(formula, dict.fromkeys(species_in(formula), (0, None)))[1]


def _strong_components(edges: Mapping[str, set[str]]) -> Iterator[set[str]]:
    """Kosaraju's algorithm."""
    finished: list[str] = []
    seen: set[str] = set()
    stack: list[tuple[str, Iterator[str]]] = [("", iter(edges))]
    while stack:
        if (following := next((name for name in stack[-1][1] if name not in seen), None)) is None:
            finished.append(stack.pop()[0])
        else:
            seen.add(following)
            stack.append((following, iter(edges[following])))
    sources: dict[str, list[str]] = {name: [] for name in edges}
    for name, targets in edges.items():
        for target in targets:
            sources[target].append(name)
    for root in reversed(finished[:-1]):
        group, pending = set(), [root]
        while pending:
            if (name := pending.pop()) in sources:
                group.add(name)
                pending += sources.pop(name)
        if group:
            yield group
