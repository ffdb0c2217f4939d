"""Which rates are multiplied through by their denominators, and which are enclosed."""

from typing import NamedTuple

from sbmlbound.kernel.certificate.sdp.enclosures import split_rate
from sbmlbound.kernel.exact.polynomial import UNIT, Polynomial, as_ratio
from sbmlbound.kernel.model.expression import Expression
from sbmlbound.kernel.model.network import Network

# Denominators are multiplied through, the lowest first, as long as their product has at most this degree.
COMMON_DEGREE = 4
BESIDE_ENCLOSURES = 2


class Rate(NamedTuple):
    """top / bottom, times the awkward factor if there is one."""

    top: Polynomial
    bottom: Polynomial
    awkward: Expression | None


def rates_of(network: Network) -> list[Rate]:
    ratios = [as_ratio(reaction.propensity) for reaction in network.reactions]
    bottoms = sorted(dict.fromkeys(ratio[1] for ratio in ratios if ratio and ratio[1] != UNIT), key=lambda b: b.degree)
    if None in ratios or (len(bottoms) > 1 and sum(bottom.degree for bottom in bottoms) > COMMON_DEGREE):
        while sum(bottom.degree for bottom in bottoms) > BESIDE_ENCLOSURES:
            bottoms.pop()
    rates = []
    for reaction, ratio in zip(network.reactions, ratios, strict=True):
        if ratio is not None and ratio[1] in (UNIT, *bottoms):
            rates.append(Rate(*ratio, None))
        else:
            plain, awkward = split_rate(reaction.propensity)
            rates.append(Rate(plain, UNIT, awkward))
    return rates
