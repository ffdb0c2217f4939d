"""Which rates are multiplied through by their denominators, and which are enclosed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbmlbound.kernel.certificate.sdp.enclosures import split_rate, split_scale
from sbmlbound.kernel.exact.polynomial import UNIT, Polynomial, as_ratio
from sbmlbound.kernel.exact.remainders import MAX_VARYING
from sbmlbound.kernel.model.expression import Expression, species_in
from sbmlbound.kernel.model.network import Network

# Multiplying through is exact. In trials it lost to enclosures only from three axes on, and above this degree in all.
MANY_AXES, COMMON_DEGREE = 3, 6
# Where some rates are enclosed, the lowest denominators are still multiplied through, up to this degree in all.
DEGREE_BESIDE_ENCLOSURES = 2
# A species with a lower cap is likely to become modes.
ABUNDANT = 10


class Rate(NamedTuple):
    """top / bottom, times the awkward factor and the scale if there are any."""

    top: Polynomial
    bottom: Polynomial
    awkward: Expression | None
    scale: Expression | None = None


def rates_of(network: Network, caps: Sequence[int], timed: bool) -> list[Rate]:
    scales = [split_scale(reaction.propensity) for reaction in network.reactions]
    ratios = [as_ratio(law) for _, law in scales]
    bottoms = sorted(dict.fromkeys(ratio[1] for ratio in ratios if ratio and ratio[1] != UNIT), key=lambda b: b.degree)
    if None in ratios or _is_costly(bottoms, network, caps, timed):
        while sum(bottom.degree for bottom in bottoms) > DEGREE_BESIDE_ENCLOSURES:
            bottoms.pop()
    rates = []
    for (_, law), ratio in zip(scales, ratios, strict=True):
        if ratio is not None and ratio[1] in (UNIT, *bottoms):
            rates.append(Rate(*ratio, None))
            continue
        plain, awkward = split_rate(law)
        too_wide = awkward is not None and len(species_in(awkward)) > MAX_VARYING
        rates.append(Rate(*ratio, None) if ratio is not None and too_wide else Rate(plain, UNIT, awkward))
    # A reaction that is enclosed in one stage is so in all.
    enclosed = {reaction.id for reaction, rate in zip(network.reactions, rates, strict=True) if rate.awkward}
    for index, reaction in enumerate(network.reactions):
        if reaction.id in enclosed and rates[index].awkward is None:
            plain, awkward = split_rate(scales[index][1])
            rates[index] = Rate(plain, UNIT, awkward)
    return [rate._replace(scale=scale) for rate, (scale, _) in zip(rates, scales, strict=True)]


def _is_costly(bottoms: list[Polynomial], network: Network, caps: Sequence[int], timed: bool) -> bool:
    if len(bottoms) < 2 or sum(bottom.degree for bottom in bottoms) <= COMMON_DEGREE:
        return False
    changes = np.array(network.stoichiometry, dtype=float) * [cap >= ABUNDANT for cap in caps]
    return int(np.linalg.matrix_rank(changes)) + timed >= MANY_AXES
