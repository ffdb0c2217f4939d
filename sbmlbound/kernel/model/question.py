"""What a user asks."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Literal, TypeAlias

from sbmlbound.kernel.errors import ModelError
from sbmlbound.kernel.model.expression import FALSE, Expression, species_in
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.ranges import ParameterBox, enclosed, with_rates
from sbmlbound.kernel.model.relevance import read_in, relevant_part
from sbmlbound.kernel.model.rewards import ARRIVED, Expectation, Measure, Subject

Quantity: TypeAlias = Literal["mfpt", "probability", "variance", "quantile", "expect"]

# The measures from which each quantity follows.
MEASURES: Mapping[Quantity, tuple[Measure, ...]] = {
    "mfpt": ("mean",),
    "probability": ("probability",),
    "variance": ("mean", "second_moment"),
    "quantile": ("probability",),
    "expect": (),
}

# None is no horizon.
Horizon: TypeAlias = Fraction | None


@dataclass(frozen=True)
class Problem:
    """A chain that runs until `target` or `before` holds. Other states are *live*.

    τ is the first time at which `target` holds. It is infinite if that never happens, if `before` holds first or at
    the same moment, or if the chain explodes first.

    With `resting`, the counts before time 0 have the distribution to which that chain settles from its own start. It
    has the same species. With `after`, the clock starts when that first holds. No other condition is tested before
    then, and every measure is conditional on it happening.

    With `ranges`, formulas may read those parameters, and a fact holds for all their values.
    """

    network: Network
    target: Expression
    before: Expression = FALSE
    after: Expression | None = None
    resting: Network | None = None
    ranges: ParameterBox = ()

    def enclosed(self) -> "Problem":
        rewrite = partial(enclosed, box=self.ranges)
        network, target, before = with_rates(self.network, rewrite), rewrite(self.target), rewrite(self.before)
        return replace(self, network=network, target=target, before=before, ranges=())

    @property
    def starts_plainly(self) -> bool:
        """Whether the clock starts at time 0, from the network's own initial counts."""
        return self.after is None and self.resting is None


@dataclass(frozen=True)
class Question:
    """One interval is asked for each horizon: a distribution function is `probability` at several.

    `expect` asks one for each formula at each horizon, with the formulas running fastest. With a target and no horizon,
    a formula has a mean at arrival only if every path arrives.

    `conditional` counts only the paths that arrive: at any time for a probability or a quantile, and otherwise by the
    horizon.
    """

    network: Network
    quantity: Quantity
    target: Expression
    before: Expression = FALSE
    horizons: tuple[Horizon, ...] = (None,)
    level: Fraction | None = None
    formulas: tuple[Expression, ...] = ()
    accumulated: bool = False
    conditional: bool = False
    after: Expression | None = None
    resting: Network | None = None
    ranges: ParameterBox = ()  # never with a schedule, `after` or `resting`

    def rewritten(self, rewrite: Callable[[Expression], Expression], ranges: ParameterBox = ()) -> "Question":
        network, formulas = with_rates(self.network, rewrite), tuple(map(rewrite, self.formulas))
        target, before = rewrite(self.target), rewrite(self.before)
        return replace(self, network=network, target=target, before=before, formulas=formulas, ranges=ranges)

    def enclosed(self) -> "Question":
        return self.rewritten(partial(enclosed, box=self.ranges)) if self.ranges else self

    @property
    def measures(self) -> tuple[Measure, ...]:
        return MEASURES[self.quantity]

    def expectations(self, horizon: Horizon) -> tuple[Expectation, ...]:
        if self.accumulated:
            return tuple(Expectation(formula, "accumulated") for formula in self.formulas)
        arrived = self.conditional or (horizon is None and self.target != FALSE)
        return tuple(Expectation(formula, "arrived" if arrived else "final") for formula in self.formulas)

    def subjects(self, horizon: Horizon) -> tuple[Subject, ...]:
        """Those from which the answer at this horizon follows, beside the chance of arriving."""
        if self.conditional:
            return tuple(ARRIVED.get(measure, measure) for measure in self.measures) or self.expectations(horizon)
        return self.measures or self.expectations(horizon)

    @property
    def observed(self) -> frozenset[str]:
        return frozenset[str]().union(*map(species_in, (self.target, self.before, self.after or FALSE, *self.formulas)))

    @property
    def problem(self) -> Problem:
        network = relevant_part(self.network, self.observed)
        if self.resting is None:
            read = self.ranges and read_in(network) | self.observed
            ranges = tuple(each for each in self.ranges if each.id in read)
            return Problem(network, self.target, self.before, self.after, ranges=ranges)
        # What matters in either chain is followed in both.
        while (resting := relevant_part(self.resting, frozenset(network.ids))).ids != network.ids:
            if (wider := relevant_part(self.network, frozenset(resting.ids))) == network:
                raise ModelError("the model at rest does not have the species of the model itself")
            network = wider
        return Problem(network, self.target, self.before, self.after, resting, self.ranges)
