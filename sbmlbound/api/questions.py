"""The questions. τ is the first time at which the condition `until` holds."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, SupportsFloat, overload

from sbmlbound.answers.proving import solve
from sbmlbound.answers.query import Asked, pose
from sbmlbound.api.model import load_model
from sbmlbound.api.options import takes_options
from sbmlbound.language.numbers import Real
from sbmlbound.report.answers import Bound, Distribution
from sbmlbound.runtime import stopwatch
from sbmlbound.runtime.files import check_outputs
from sbmlbound.runtime.settings import Settings


@overload
def mfpt(model: object, *, until: str, horizon: SupportsFloat | None = None, **options: Any) -> Bound: ...
@overload
def mfpt(model: object, *, until: str, horizon: Iterable[Real], **options: Any) -> Distribution: ...
@takes_options()
def mfpt(
    model: object, *, until: str, horizon: Real | Iterable[Real] | None = None, **options: Any
) -> Bound | Distribution:
    """Bound the mean first passage time E[τ], or E[min(τ, horizon)]. Several horizons give a curve."""
    result: Bound | Distribution = _ask(model, "mfpt", until, options, horizon=horizon)
    return result


@takes_options()
def probability(
    model: object, *, until: str, horizon: Real | None = None, before: str | None = None, **options: Any
) -> Bound:
    """Bound P(τ < ∞), or P(τ ≤ horizon). With `before`, only paths on which `until` holds strictly first count."""
    result: Bound = _ask(model, "probability", until, options, horizon=horizon, before=before)
    return result


@takes_options()
def variance(model: object, *, until: str, horizon: Real | None = None, **options: Any) -> Bound:
    """Bound Var[τ], or Var[min(τ, horizon)], with `standard_deviation`, `coefficient_of_variation` and `mean`."""
    result: Bound = _ask(model, "variance", until, options, horizon=horizon)
    return result


@takes_options()
def cdf(
    model: object, *, until: str, times: Real | Iterable[Real], before: str | None = None, **options: Any
) -> Distribution:
    """Bound P(τ ≤ t) at each of `times`: numbers, or text such as "0.25,0.5,1" or "START:STOP:COUNT"."""
    result: Distribution = _ask(model, "cdf", until, options, times=times, before=before)
    return result


@takes_options()
def quantile(model: object, *, until: str, level: Real, **options: Any) -> Bound:
    """Bound the least time t with P(τ ≤ t) ≥ level. It is infinite if too few paths ever arrive."""
    result: Bound = _ask(model, "quantile", until, options, level=level)
    return result


def _ask(source: object, quantity: Asked, until: str, options: dict[str, Any], **parts: Any) -> Any:
    settings = Settings.of(options)
    check_outputs(source, certificate=settings.certificate, plot=settings.plot)
    started = stopwatch.now()
    result = solve(pose(load_model(source, settings), quantity, until, **parts), settings, started=started)
    result.save(certificate=settings.certificate, plot=settings.plot)
    return result
