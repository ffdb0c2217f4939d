"""From a certificate to a verdict.

A fact is `(measure, horizon, low, high)`, about E min(tau, horizon) or P(tau <= horizon). With an infinite horizon
these are E tau and P(tau < inf).
"""

import json
import math
import multiprocessing
import struct
from fractions import Fraction
from typing import NamedTuple

from flint import ctx

from .chain import Chain
from .formulas import NotSupported, Rejected, only_keys, read_horizon, require
from .listing import TooStiff, states
from .sdp import sdp
from .structure import reach

VERIFIED, REJECTED, NOT_SUPPORTED = "verified", "rejected", "not supported"
KINDS = {"reach": reach, "states": states, "sdp": sdp}
MEASURES = {"mfpt": "mean", "probability": "probability"}
PRECISIONS = (192, 1024)  # bits. The second is for rare events, and is tried only if the first falls short
TIME_LIMIT = 600  # seconds. The limits on size say "not supported" much sooner, in every ordinary case
DAMAGE = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, RecursionError, struct.error)


class Verdict(NamedTuple):
    outcome: str
    reason: str = ""
    intervals: tuple = ()  # what this checker proved, for each horizon


def conclude(facts, measure, horizon):
    """Both measures grow with the horizon, and each limits the other."""
    lows, highs = [0], [horizon if measure == "mean" else 1]
    for about, time, low, high in facts:
        if about == measure:
            lows += [low] * (time <= horizon)
            highs += [high] * (time >= horizon)
        elif measure == "mean" and high < 1:
            lows.append(math.inf if time == horizon == math.inf else min(time, horizon) * (1 - high))
        if about == "probability" != measure and time <= horizon < math.inf:
            highs.append(horizon - (horizon - time) * max(low, 0))
        if about == "mean" != measure and high < math.inf and time and horizon:
            lows.append(1 if time == horizon == math.inf else 1 - high / min(time, horizon))
    return max(lows), min(highs)


def facts_of(chain, proofs):
    if not chain.is_live(chain.start):
        arrived = int(chain.has_arrived(chain.start) != 0)
        return [("probability", time, arrived, arrived) for time in (0, math.inf)] + [
            ("mean", math.inf, 0, 0)
        ] * arrived
    # The last proof is mostly the largest. Taking it first makes "not supported" quick.
    return [("probability", 0, 0, 0), *(fact for proof in proofs[::-1] for fact in KINDS[proof["kind"]](chain, proof))]


def read_end(stored):
    return math.inf if stored is None else -math.inf if stored == "-inf" else Fraction(stored)


def prove(certificate):
    only_keys(certificate, "format lower upper earlier_horizons question network source proofs")
    question, proofs = certificate["question"], certificate["proofs"]
    if certificate["format"] not in (1, 2, 3):
        raise NotSupported(f"format {certificate['format']!r}")
    only_keys(question, "quantity target before horizons level")
    if question["quantity"] not in MEASURES or question["level"] is not None:
        raise NotSupported(f"the quantity {question['quantity']!r}")
    if unknown := [proof["kind"] for proof in proofs if proof["kind"] not in KINDS]:
        raise NotSupported(f"a proof of the kind {unknown[0]!r}")
    for claim in certificate["earlier_horizons"]:
        only_keys(claim, "lower upper")
    claims = [(read_end(c["lower"]), read_end(c["upper"])) for c in [*certificate["earlier_horizons"], certificate]]
    horizons = list(map(read_horizon, question["horizons"]))
    require(len(claims) == len(horizons), "the claims do not match the horizons")
    for bits in PRECISIONS:
        try:
            with ctx.workprec(bits):
                facts = facts_of(chain := Chain(certificate["network"], question), proofs)
        except TooStiff:
            if bits == PRECISIONS[-1]:
                raise
            continue
        intervals = tuple(conclude(facts, MEASURES[question["quantity"]], horizon) for horizon in horizons)
        if all(lower <= low <= high <= upper for (lower, upper), (low, high) in zip(claims, intervals, strict=True)):
            left_out = f"for the chain without {', '.join(chain.left_out)}, which cannot affect it unless by exploding"
            return Verdict(VERIFIED, left_out if chain.left_out else "", intervals)
    return Verdict(REJECTED, "what the proofs show does not lie within the claim", intervals)


def check(text):
    try:
        return prove(json.loads(text))
    except NotSupported as reason:
        return Verdict(NOT_SUPPORTED, str(reason))
    except Rejected as reason:
        return Verdict(REJECTED, str(reason))
    except DAMAGE as error:
        return Verdict(REJECTED, f"the certificate is damaged ({type(error).__name__}: {error})")


def check_in_time(text, seconds=TIME_LIMIT):
    """The check runs in a process of its own, since nothing else can end a long call into FLINT."""
    with multiprocessing.Pool(1) as pool:
        try:
            return pool.apply_async(check, [text]).get(seconds)
        except (multiprocessing.TimeoutError, MemoryError):
            return Verdict(NOT_SUPPORTED, f"a check that needs over {seconds:g} seconds, or too much memory")
