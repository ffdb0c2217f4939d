"""Whether a network's rates are multiplied through by their denominators, or enclosed."""

from typing import NamedTuple

from sbmlbound.kernel.certificate.sdp.enclosures import split_rate
from sbmlbound.kernel.exact.polynomial import UNIT, Polynomial, as_ratio
from sbmlbound.kernel.model.expression import Expression
from sbmlbound.kernel.model.network import Network

# Several denominators are multiplied through if their product has at most this degree.
COMMON_DEGREE = 4


class Rate(NamedTuple):
    """top / bottom, times the awkward factor if there is one."""

    top: Polynomial
    bottom: Polynomial
    awkward: Expression | None


def rates_of(network: Network) -> list[Rate]:
    ratios = [ratio for reaction in network.reactions if (ratio := as_ratio(reaction.propensity)) is not None]
    bottoms = {bottom for _, bottom in ratios} - {UNIT}
    cheap = len(bottoms) < 2 or sum(bottom.degree for bottom in bottoms) <= COMMON_DEGREE
    if cheap and len(ratios) == len(network.reactions):
        return [Rate(top, bottom, None) for top, bottom in ratios]
    splits = (split_rate(reaction.propensity) for reaction in network.reactions)
    return [Rate(plain, UNIT, awkward) for plain, awkward in splits]
