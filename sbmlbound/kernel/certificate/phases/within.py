"""The tally at times within a stage, so that the points of a curve need no stages of their own."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, in_order
from sbmlbound.kernel.certificate.phases.run import Run, Tally, fates_in
from sbmlbound.kernel.certificate.phases.stage import FLUSH, LIVE, totals_at

LEAST_SHARE = 1e-100  # of a stage. An earlier time takes the tally before it


def tallies_within(before: Run, after: Run, times: Sequence[Fraction]) -> Iterator[Tally]:
    """The two runs are one stage apart. Each tally has the error and the slack of the whole stage."""
    now, length, detail = before.tally.time, after.tally.time - before.tally.time, after.detail
    if detail is None or not (inside := [time for time in times if now < time < after.tally.time]):
        return
    # Some mass leaves as the stage begins.
    jumps, opening = detail.jumps, before.tally.totals.copy()
    listed = jumps.listing.places(before.counts)
    is_dead = fates_in(jumps, jumps.unusable, before.is_last(jumps))[listed] == DEAD
    opening[0, LIVE] = 0.0
    opening[0, DEAD] += in_order(before.mass[is_dead])
    opening[0, ESCAPE] += in_order(before.mass[listed == ESCAPE]) + in_order(detail.stranded)
    error = after.tally.error + (len(listed) + len(detail.stranded) + 16) * UNIT
    for time in inside:
        share, totals = (time - now) / length, opening.copy()
        if share < LEAST_SHARE:
            continue
        gains = totals_at(detail.stage, share) + [float(share**power) * opening[0] for power in range(3)]
        totals[0] = gains[0]
        totals[1] += float(length) * gains[1]
        totals[2] += float(length) * (2 * float(now) * gains[1] + float(length) * gains[2])
        # What underflows is small beside the stage's length, and a slack is measured against the time so far.
        yield Tally(time, totals, error, after.tally.slack + FLUSH / float(share) ** 2)
