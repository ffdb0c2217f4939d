"""The least and the greatest that time makes of a rate, within one phase."""

from fractions import Fraction

from sbmlbound.kernel.certificate.phases.drift import span_of
from sbmlbound.kernel.certificate.phases.jumps import split_rate
from sbmlbound.kernel.exact.course import spelled_out
from sbmlbound.kernel.exact.intervals import Ranges
from sbmlbound.kernel.exact.transcendental import End
from sbmlbound.kernel.model.expression import Expression
from sbmlbound.kernel.model.question import Horizon
from sbmlbound.kernel.model.schedule import Phase, Schedule


def timed_rate(
    rate: Expression, schedule: Schedule, phase: Phase, end: Horizon, ranges: Ranges
) -> tuple[Expression, tuple[Fraction, End]]:
    """A rate that reads no time, and the span of the factor that is left."""
    steady, varying = split_rate(spelled_out(rate, phase))
    clocks = (phase.start, end), (Fraction(0), None if end is None else end - phase.start)
    return steady, (Fraction(1), Fraction(1)) if varying is None else span_of(varying, clocks, ranges)
