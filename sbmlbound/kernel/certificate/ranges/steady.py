"""The mean of a formula at steady state, for all values of the parameters, by Poisson's equation.

Let V be c beyond the listing, and at most c within. If QV + f ≤ u at each listed state, then π(f; listed) ≤ u π(listed)
for every stationary π: the jumps back into the listing only lower V.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.encoding import read_expectation, read_fraction
from sbmlbound.kernel.certificate.facts import Checked, Fact, Proof, round_up
from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE, read_array
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats
from sbmlbound.kernel.certificate.moments.tail import check_moment
from sbmlbound.kernel.certificate.ranges.extremes import Extreme, greatest
from sbmlbound.kernel.certificate.ranges.listing import Listing
from sbmlbound.kernel.certificate.ranges.payoffs import Found, expected
from sbmlbound.kernel.certificate.ranges.remainder import core_of
from sbmlbound.kernel.certificate.ranges.series import Series, read_lengths, sum_of_products
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import FALSE, ZERO
from sbmlbound.kernel.model.ranges import enclosed
from sbmlbound.kernel.model.rewards import Expectation

# Where a path can be beyond the listing at all, that is priced even if π has no mass there. Only a finite price proves
# that the formula's mean on those paths dies away.
LEAST_LOST = 1e-300


class Potential(NamedTuple):
    values: Floats  # V, at each listed state
    level: Floats  # u, as if at one state
    beyond: float  # c


def excess(listing: Listing, reward: Series, potential: Potential) -> Floats:
    """At least QV + f − u at each listed state. The reward's value for an escape is paid at each."""
    vector, listed, one = reward.above(reward.lengths), slice(listing.size), Series.constant(1.0, 0.0, listing.axes)
    vector[..., listed], first = potential.values, (*[0] * listing.axes, ESCAPE)
    vector[first] = round_up(Fraction(vector[first]) + Fraction(potential.beyond))
    with np.errstate(all="ignore"):
        running = sum_of_products([(one, reward.at(listed)), (-one, Series(potential.level))])
        return listing.drift(listing.rates(reward.lengths), vector, running).greatest


def stays_below(listing: Listing, potential: Potential) -> bool:
    return not listing.has(ESCAPE) or bool((Series(potential.values).greatest <= potential.beyond).all())


def lost_mass(listing: Listing, excursion: Fraction, lengths: Any, level: Callable[[str, Series], Extreme]) -> float:
    """π beyond the listing is the flow out of it times the mean length of an excursion."""
    if not listing.has(ESCAPE):
        return 0.0 if listing.start >= 0 else LEAST_LOST
    flow = level("escape", listing.vector(ZERO, ZERO, {ESCAPE: 1.0}, lengths)).bound
    return min(1.0, max(LEAST_LOST, round_up(Fraction(max(0.0, flow)) * excursion))) if flow < 1e300 else 1.0


def check(context: Context, proof: Proof) -> Checked:
    problem, budget = context.problem, context.budget
    subject = read_expectation(proof["subject"], [*problem.network.ids, *(each.id for each in problem.ranges)])
    if subject.kind != "final" or problem.target != FALSE or problem.before != FALSE:
        raise ProofError("only a chain that nothing stops has a steady state")
    lengths, tolerance = read_lengths(proof["degrees"], len(problem.ranges)), float(read_fraction(proof["tolerance"]))
    listing, _, excursion = core_of(problem, proof, budget, with_traps=True)

    def level(name: str, reward: Series) -> Extreme:
        values, polynomial, beyond = (read_array(part, np.float64) for part in proof["potentials"][name])
        potential = Potential(values, polynomial, beyond.item())
        fits = values.shape == (*lengths, listing.size) and polynomial.shape == (*lengths, 1)
        if not (fits and stays_below(listing, potential) and (excess(listing, reward, potential) <= 0).all()):
            raise ProofError(f"the potential '{name}' is not proved to bound the mean")
        return greatest(polynomial[..., 0], tolerance)

    formula, lost = enclosed(subject.formula, problem.ranges), lost_mass(listing, excursion, lengths, level)
    reward = listing.vector(formula, ZERO, {}, lengths)
    sides = level("lower", -reward), level("upper", reward)
    low, high = check_moment(listing.problem, proof["moments"], budget).price(Expectation(formula, "final"), None, lost)
    fact = Fact(subject, None)
    if math.isfinite(high - low + sides[0].bound + sides[1].bound):
        negated, upper = (
            round_up(max(Fraction(side.bound), Fraction(side.bound) * (1 - Fraction(lost))) + Fraction(price))
            for side, price in zip(sides, (-low, high), strict=True)
        )
        fact = expected(subject, formula, None, 0.0 - negated, upper)
    return Checked(proof, (fact,), (Found(fact, *sides),))
