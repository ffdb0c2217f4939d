"""A distribution is the mean of one condition for each range of counts. The ranges affect only what is shown."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.conclusion import Interval
from sbmlbound.kernel.errors import ConditionError, OptionError
from sbmlbound.kernel.exact.intervals import enclose
from sbmlbound.kernel.exact.polynomial import as_polynomial
from sbmlbound.kernel.model.expression import FALSE, Expression, call, number, species_in
from sbmlbound.kernel.model.question import Problem, Question
from sbmlbound.language.numbers import exact_list, is_list
from sbmlbound.report.bins import Bin
from sbmlbound.simulation.pilot import pilot_paths

MOST_BINS = 1000
# Beyond what pilot paths saw, by this many times their spread. Their 128 paths span 5 deviations, and 1e-9 lies at 6.
MARGIN = 1.0
# The ranges are chosen anew if more than this lies beyond them.
MOST_OUTSIDE = 1e-3


def first_edges(question: Question, given: object) -> Sequence[int]:
    """Each is the first count of a range."""
    polynomial = as_polynomial(question.formulas[0])
    if polynomial is None or any(value.denominator != 1 for _, value in polynomial.terms):
        raise ConditionError(
            "a distribution needs a whole number of molecules, such as P or M + 2*D\n"
            'For the chance that any other formula lies in a range, use expect with --of "0.5 <= A/B < 1".'
        )
    if given is not None:
        edges = sorted(set(exact_list(given, "--bins")))
        if not is_list(given) or len(edges) > MOST_BINS + 1 or any(edge.denominator != 1 for edge in edges):
            raise OptionError(
                f"--bins needs a list of at most {MOST_BINS + 1:,} whole numbers\n"
                "Each is the first count of a range, as in 0,10,50, or 0:100:11 for ranges of 10."
            )
        return list(map(int, edges))
    problem, [horizon] = question.problem, question.horizons
    if not polynomial.species:
        return _spanning(int(polynomial.coefficient()), int(polynomial.coefficient()))
    pilot = pilot_paths(
        Problem(problem.network, problem.target), float(math.inf if horizon is None else horizon), Budget()
    )
    seen = pilot.exits
    if not problem.starts_plainly or (horizon is None and problem.target == FALSE):
        seen = np.vstack([seen, pilot.counts[:: 1 + len(pilot.counts) // 2000]])
    values = [int(polynomial.at(dict(zip(problem.network.ids, map(int, state), strict=True)))) for state in seen]
    margin = math.ceil(MARGIN * (max(values) - min(values))) + 10
    return _spanning(max(min(values) - margin, _least(question.formulas[0])), max(values) + margin)


def wider_edges(formula: Expression, bins: Sequence[Bin], chances: Sequence[Interval]) -> Sequence[int] | None:
    """None if little is proved to lie beyond these."""
    closed = [each for each in bins if math.isfinite(each.last - each.first)]
    low, high = int(closed[0].first), int(closed[-1].last)
    below, above = (bins[end] not in closed and chances[end].lower > MOST_OUTSIDE for end in (0, -1))
    margin = 3 * (high - low + 1)
    return _spanning(max(low - margin * below, _least(formula)), high + margin * above) if below or above else None


def bins_from(formula: Expression, edges: Sequence[int]) -> tuple[Bin, ...]:
    """They hold every value that the formula can take."""
    ends = [*[-math.inf] * (_least(formula) < edges[0]), *edges, math.inf]
    return tuple(Bin(first, following - 1) for first, following in itertools.pairwise(ends))


def _least(formula: Expression) -> float:
    least = enclose(formula, dict.fromkeys(species_in(formula), (0, None)))[0]
    return least if isinstance(least, float) else math.ceil(least)


def _spanning(low: float, high: int) -> range:
    widths = (digit * 10**power for power in itertools.count() for digit in (1, 2, 5))
    width = next(width for width in widths if high - low < width * (MOST_BINS - 1))
    return range(int(low) // width * width, high + width + 1, width)


def within(formula: Expression, counts: Bin) -> Expression:
    if counts.first == counts.last:
        return call("eq", formula, number(int(counts.first)))
    sides = [call("ge", formula, number(int(counts.first)))] if counts.first > -math.inf else []
    sides += [call("ge", number(int(counts.last)), formula)] if counts.last < math.inf else []
    return call("and", *sides) if len(sides) > 1 else sides[0]
