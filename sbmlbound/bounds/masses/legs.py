"""What the searches for all legs share."""

import math
from typing import Any, NamedTuple

from sbmlbound.bounds.search import Goal
from sbmlbound.kernel.certificate.encoding import expectation_to_json, fraction_to_json
from sbmlbound.kernel.certificate.facts import Proof
from sbmlbound.kernel.certificate.masses.measure import Masses
from sbmlbound.kernel.certificate.masses.steady.occupation import Measure
from sbmlbound.kernel.certificate.moments.tail import Moments
from sbmlbound.kernel.errors import ConditionError
from sbmlbound.kernel.model.question import Horizon
from sbmlbound.kernel.model.rewards import WHOLE, Expectation


class Start(NamedTuple):
    stored: Any
    masses: Masses
    measure: Measure | None = None  # the same, with bounds for each state


def expectations_in(goal: Goal) -> tuple[Expectation, ...]:
    return tuple(subject for subject in goal.more if isinstance(subject, Expectation))


def proof_of(goal: Goal, start: Start, last: dict[str, Any], moment: Any = None) -> Proof:
    return {
        "kind": "masses",
        "measures": list(dict.fromkeys([*goal.measures, *(WHOLE[each] for each in WHOLE if each in goal.more)])),
        "expectations": list(map(expectation_to_json, expectations_in(goal))),
        "horizons": list(map(fraction_to_json, goal.horizons)),
        "moment": moment,
        "start": start.stored,
        "last": last,
    }


def loss_for(width: float, expectation: Expectation, horizon: Horizon, moments: Moments) -> float:
    """About the mass whose price is this width, or 0 if it has none."""
    loss = min(0.1, width)
    # The price is nearly linear in the mass.
    for _ in range(2):
        low, high = moments.price(expectation, horizon, loss)
        loss = min(0.1, loss * width / (high - low)) if 0 < high - low < math.inf else 0.0
    return loss


def refuse_undefined(undefined: dict[str, int] | None) -> None:
    """Of `Scales.undefined`."""
    if undefined is not None:
        where = ", ".join(f"{name} = {count}" for name, count in undefined.items()) or "any counts"
        raise ConditionError(
            f"the formula has no value at {where}, which the model can reach, so it has no mean\n"
            "  Give it a value there, as max(X, 1) does in the place of an X that divides."
        )
