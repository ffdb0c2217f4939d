"""Exact means, where the moment equations close."""

import math
from contextlib import suppress
from fractions import Fraction

from sbmlbound.bounds.search import Goal, Progression, Search
from sbmlbound.bounds.structure.invariant_set import find_invariant_set
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.encoding import expectation_to_json, fraction_to_json
from sbmlbound.kernel.certificate.ledger import Origin
from sbmlbound.kernel.certificate.moments.legs import legs_of, roaming
from sbmlbound.kernel.certificate.structure.invariant_set import invariant_set_to_json
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.polynomial import Monomial, Polynomial, TooLargeError, as_polynomial
from sbmlbound.kernel.model.rewards import Expectation
from sbmlbound.language.printer import format_expression

# Terms cancel at early times, and more so the closer two rates are.
BITS = (256, 2048, 16_384)
# The time of solving grows as the fourth power of the number of equations: this is for 100 of them.
SECONDS = 0.1
# No other method begins while a solution is expected within this time.
HEAD_START_SECONDS = 1.0
# So many equations may be solved once more, for a note.
MAX_EXPLAINED = 60


def refine(search: Search, goal: Goal) -> Progression:
    problem, budget = search.problem, search.budget
    asked = [subject for subject in goal.more if isinstance(subject, Expectation)]
    polynomials = {each: p for each in asked if (p := as_polynomial(each.formula)) is not None}
    if not polynomials or any(as_polynomial(reaction.propensity) is None for reaction in problem.network.reactions):
        return
    # These load FLINT, which most questions do without.
    from sbmlbound.bounds.moments.drift import DriftSearch
    from sbmlbound.kernel.certificate.moments.closure import Generator
    from sbmlbound.kernel.certificate.moments.equations import applies

    if not applies(problem):
        return
    invariant_set, legs = find_invariant_set(roaming(problem)), legs_of(problem)
    try:
        generator = Generator(legs[-1].problem, invariant_set, budget)
        needs_rest = problem.resting is not None and None in invariant_set.limits
        resting = DriftSearch(legs[0].problem, invariant_set, None, budget).run() if needs_rest else None
    except (ProofError, TooLargeError):
        return
    for expectation, polynomial in polynomials.items():
        # Equations that do not close are no obstacle: the other methods go on.
        with suppress(ProofError, TooLargeError):
            size = len(images := generator.closure([function := generator.reduced(polynomial)]))
            proof = {
                "kind": "equations",
                "envelope": invariant_set_to_json(invariant_set),
                "resting": resting,
                "expectations": [expectation_to_json(expectation)],
                "horizons": [fraction_to_json(horizon) for horizon in goal.horizons],
            }
            for bits in BITS:
                if (seconds := SECONDS * (size / 100) ** 4 * (bits / BITS[0])) > HEAD_START_SECONDS:
                    yield seconds
                receipt = search.ledger.examine(proof | {"bits": bits})
                if receipt.facts:
                    search.record(
                        receipt, Origin("structure", f"{size - 1 or 1} exact moment equation{'s' * (size > 2)}")
                    )
                if all(
                    goal.is_met(search.interval(expectation, fact.horizon)) or fact.horizon is None
                    for fact in receipt.facts
                ):
                    break
            _explain(search, expectation)
            if size <= MAX_EXPLAINED and math.isfinite(search.interval(expectation, None).upper):
                endless = {
                    n for n, limit in zip(problem.network.ids, invariant_set.limits, strict=True) if limit is None
                }
                if _remembers(images, function, endless, budget):
                    search.note(
                        f"In the long run, the mean of {format_expression(expectation.formula)} still depends on the "
                        "initial counts. It may be carried by ever fewer paths with ever higher counts, as when a "
                        "population dies out. So it need not be the mean of a steady distribution."
                    )


def _remembers(images: dict[Monomial, Polynomial], function: Polynomial, counts: set[str], budget: Budget) -> bool:
    """Whether the limit of the mean moves with the moments that these counts start from."""
    from sbmlbound.kernel.certificate.moments.closure import transforms

    [change] = transforms(images, lambda monomial: Fraction(any(n in counts for n, _ in monomial)), [function], budget)
    return change.limit() != 0


def _explain(search: Search, expectation: Expectation) -> None:
    lower, upper = search.interval(expectation, None)
    if math.inf in (lower, -upper):
        name = format_expression(expectation.formula)
        search.note(f"The mean of {name} {'grows' if lower > 0 else 'falls'} without bound as time goes on.")
