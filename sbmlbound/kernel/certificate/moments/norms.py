"""From a checked drift to p-norms of the size s = p + w·x. `None` is no bound."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any, TypeAlias

from flint import arb, fmpq

from sbmlbound.kernel.certificate.moments.drift import Drift, Growth

# For a power p, a ball whose upper end is at least the p-norm of the size when the leg begins.
Start: TypeAlias = Callable[[int], Any]

MAX_PHASES = 100_000


def ball(value: Fraction | int | float) -> Any:
    return arb(value) if isinstance(value, float) else arb(fmpq(value.numerator, value.denominator))


def _through(drift: Drift, norm: Any, p: int, time: Fraction, stopping: bool) -> Any:
    """The norm of the stopped chain at this time, which also bounds those at all earlier times."""
    phases = drift.schedule.unrolled()
    following = next(phases, None)
    for _ in range(MAX_PHASES):
        if following is None or following[0] > time:
            return norm
        (began, phase), following = following, next(phases, None)
        growth, span = drift.growth[phase], ball(min(time, following[0] if following else time) - began)
        norm = norm * ball(growth.gain) + ball(growth.shift + growth.noise * p)
        grown = (norm + ball(growth.rise) * span) * (ball(growth.rate) * span).exp()
        if following is None and drift.fall is not None:
            grown = grown.min(_returned(drift, norm, p, span) if stopping else _settled(drift, norm, p))
        norm = grown
    return arb("inf")


def _last(drift: Drift) -> tuple[Fraction, Growth]:
    phase = drift.schedule.phases[-1]
    return phase.start, drift.growth[phase]


def _returned(drift: Drift, norm: Any, p: int, time: Any) -> Any:
    """At a stopping time with this mean. Only within reach does s^p rise, at a rate up to p · rise · s^(p−1)."""
    return (norm**p + p * ball(_last(drift)[1].rise) * ball(p + drift.reach) ** (p - 1) * time).upper().root(p)


def _settled(drift: Drift, norm: Any, p: int) -> Any:
    """At any time, if nothing stops the chain: E e^(w·X) ≤ e^(w·x) + e^reach (1 + rise / fall) from each state x."""
    assert drift.fall is not None
    return norm + ball(drift.reach + p) + ball(2 + _last(drift)[1].rise / drift.fall).log()


def _waited(drift: Drift, start: Start, p: int) -> Any:
    """The sum over stretches of length 2 · wait, in each of which at least half of the live paths stop."""
    assert drift.wait is not None
    growth, span = _last(drift)[1], ball(2 * drift.wait)
    gain = (ball(growth.rate) * span).exp()
    gap = 1 - gain / arb(2).root(2 * p)
    return gain * (start(2 * p) / gap + ball(growth.rise) * span / gap**2) if gap > 0 else None


def at_time(drift: Drift, start: Start, p: int, time: Fraction, stopping: bool) -> Any:
    return None if drift.until is not None and time > drift.until else _through(drift, start(p), p, time, stopping)


def at_all_times(drift: Drift, start: Start, p: int) -> Any:
    """Of a chain that nothing stops."""
    if drift.fall is None:
        return None
    return _settled(drift, _through(drift, start(p), p, _last(drift)[0], False), p)


def at_stop(drift: Drift, start: Start, p: int, time: float) -> Any:
    """On the paths that stop. `time` is at least the mean time for which a path is live and can still do so."""
    if drift.wait is not None:
        return _waited(drift, start, p)
    began, growth = _last(drift)
    if drift.until is not None or growth.rate:
        return None
    norm = _through(drift, start(p), p, began, True)
    if not growth.rise:
        return norm
    return None if drift.fall is None else _returned(drift, norm, p, ball(time))


def until_stop(drift: Drift, start: Start, p: int, time: float) -> Any:
    """Of the time spent in each state, whose total is at most `time`. Q s^(p+1) ≤ −(p + 1) fall s^p beyond reach."""
    if drift.wait is not None:
        return None if (norm := _waited(drift, start, p)) is None else norm * ball(2 * drift.wait).root(p)
    if drift.fall is None:
        return None
    (began, growth), q = _last(drift), p + 1
    norm, within = _through(drift, start(q), q, began, True), ball(q + drift.reach) ** p * ball(time)
    total = (norm**q / q + ball(growth.rise + drift.fall) * within) / ball(drift.fall) + norm**p * ball(began)
    return total.upper().root(p)
