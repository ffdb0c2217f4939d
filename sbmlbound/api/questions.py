"""The questions. τ is the first time at which the condition `until` holds."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, SupportsFloat, Unpack, overload

from sbmlbound import stopwatch
from sbmlbound.api.asking import Asked, pose, solve
from sbmlbound.api.options import Options, check_outputs, load_model, make_settings, reject_unknown
from sbmlbound.api.results import Bound, Distribution
from sbmlbound.numbers import Real

SHARED_HELP = """
    `model` is a Model, or anything that `load` takes. The options:

    rtol          refine until upper − lower ≤ rtol · lower (0.01)
    time_limit    seconds after which the best interval so far is returned (60); Ctrl-C does the same
    memory_limit  GiB (4)
    method        "auto", "sdp" or "states"
    order         solve one SDP relaxation, with test polynomials of degree 2 · order − 1
    solver        the SDP solver, such as "clarabel" or "mosek"
    cores         how many to use (all)
    set, hold, without, scale, kinetics   as in `load`
    certificate, plot      files to write
    progress      False silences the progress line
"""


@overload
def mfpt(model: object, *, until: str, horizon: SupportsFloat | None = None, **options: Unpack[Options]) -> Bound: ...
@overload
def mfpt(model: object, *, until: str, horizon: Iterable[Real], **options: Unpack[Options]) -> Distribution: ...
def mfpt(
    model: object, *, until: str, horizon: Real | Iterable[Real] | None = None, **options: Unpack[Options]
) -> Bound | Distribution:
    """Bound the mean first passage time E[τ], or E[min(τ, horizon)]. Several horizons give a curve."""
    result: Bound | Distribution = _ask(model, "mfpt", until, options, horizon=horizon)
    return result


def probability(
    model: object, *, until: str, horizon: Real | None = None, before: str | None = None, **options: Unpack[Options]
) -> Bound:
    """Bound P(τ < ∞), or P(τ ≤ horizon). With `before`, only paths on which `until` holds strictly first count."""
    result: Bound = _ask(model, "probability", until, options, horizon=horizon, before=before)
    return result


def variance(model: object, *, until: str, horizon: Real | None = None, **options: Unpack[Options]) -> Bound:
    """Bound Var[τ], or Var[min(τ, horizon)], with `standard_deviation`, `coefficient_of_variation` and `mean`."""
    result: Bound = _ask(model, "variance", until, options, horizon=horizon)
    return result


def cdf(
    model: object, *, until: str, times: Real | Iterable[Real], before: str | None = None, **options: Unpack[Options]
) -> Distribution:
    """Bound P(τ ≤ t) at each of `times`: numbers, or text such as "0.25,0.5,1" or "START:STOP:COUNT"."""
    result: Distribution = _ask(model, "cdf", until, options, times=times, before=before)
    return result


def quantile(model: object, *, until: str, level: Real, **options: Unpack[Options]) -> Bound:
    """Bound the least time t with P(τ ≤ t) ≥ level. It is infinite if too few paths ever arrive."""
    result: Bound = _ask(model, "quantile", until, options, level=level)
    return result


for _function in (mfpt, probability, variance, cdf, quantile):
    _function.__doc__ = f"{_function.__doc__}\n{SHARED_HELP}"


def _ask(source: object, quantity: Asked, until: str, options: Options, **parts: Any) -> Any:
    reject_unknown(options, Options)
    settings = make_settings(options)
    files = {"certificate": options.get("certificate"), "plot": options.get("plot")}
    check_outputs(source, **files)
    started = stopwatch.now()
    query = pose(load_model(source, options), quantity, until, **parts)
    result = solve(query, settings, progress=options.get("progress"), started=started)
    result.save(**files)
    return result
