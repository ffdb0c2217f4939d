"""The questions. τ is the first time at which the condition `until` holds.

With `after`, the clock starts when that condition first holds. With `conditional`, only the paths that arrive count.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, SupportsFloat, TypeAlias, overload

from sbmlbound.answers.proving import solve
from sbmlbound.answers.query import pose
from sbmlbound.answers.words import Asked, Words
from sbmlbound.api.model import load_model
from sbmlbound.api.options import takes_options, with_usual_atol
from sbmlbound.kernel.errors import OptionError
from sbmlbound.language.numbers import Real
from sbmlbound.report.answers import Bound, Distribution
from sbmlbound.report.histogram import Histogram
from sbmlbound.runtime import stopwatch
from sbmlbound.runtime.files import check_outputs
from sbmlbound.runtime.settings import Settings

if TYPE_CHECKING:
    from sbmlbound.importer.ranges import RangedModel

Ranges: TypeAlias = Mapping[str, Iterable[Real]]


@overload
def mfpt(model: object, *, until: str, horizon: SupportsFloat | None = None, **options: Any) -> Bound: ...
@overload
def mfpt(model: object, *, until: str, horizon: Iterable[Real], **options: Any) -> Distribution: ...
@takes_options()
def mfpt(
    model: object,
    *,
    until: str,
    horizon: Real | Iterable[Real] | None = None,
    before: str | None = None,
    after: str | None = None,
    conditional: bool = False,
    ranges: Ranges | None = None,
    scheduler: object = None,
    **options: Any,
) -> Bound | Distribution:
    """Bound the mean first passage time E[τ], or E[min(τ, horizon)]. Several horizons give a curve.

    With `conditional`, it is E[τ | τ < ∞] or E[τ | τ ≤ horizon], and `before` may end a path.
    With `after`, the clock starts when that condition first holds.
    With `ranges`, such as {"k": (0.1, 0.4)}, the interval holds for every constant value in them, and the result has
    the `least` and the `greatest` point found. `scheduler` then is a Dask scheduler's address, or a client.
    """
    words = Words(until, before, after, conditional, horizon=horizon)
    result: Bound | Distribution = _ask(model, "mfpt", words, options, ranges, scheduler)
    return result


@takes_options()
def probability(
    model: object,
    *,
    until: str,
    horizon: Real | None = None,
    before: str | None = None,
    after: str | None = None,
    conditional: bool = False,
    ranges: Ranges | None = None,
    scheduler: object = None,
    **options: Any,
) -> Bound:
    """Bound P(τ < ∞), or P(τ ≤ horizon). With `before`, only paths on which `until` holds strictly first count.

    With `conditional`, it is P(τ ≤ horizon | τ < ∞). `after` and `ranges` are as for `mfpt`.
    """
    words = Words(until, before, after, conditional, horizon=horizon)
    result: Bound = _ask(model, "probability", words, options, ranges, scheduler)
    return result


@takes_options()
def variance(
    model: object,
    *,
    until: str,
    horizon: Real | None = None,
    before: str | None = None,
    after: str | None = None,
    conditional: bool = False,
    **options: Any,
) -> Bound:
    """Bound Var[τ], or Var[min(τ, horizon)], with `standard_deviation`, `coefficient_of_variation` and `mean`.

    `before`, `after` and `conditional` are as for `mfpt`.
    """
    words = Words(until, before, after, conditional, horizon=horizon)
    result: Bound = _ask(model, "variance", words, options)
    return result


@takes_options()
def cdf(
    model: object,
    *,
    until: str,
    times: Real | Iterable[Real],
    before: str | None = None,
    after: str | None = None,
    conditional: bool = False,
    ranges: Ranges | None = None,
    scheduler: object = None,
    **options: Any,
) -> Distribution:
    """Bound P(τ ≤ t) at each of `times`: numbers, or text such as "0.25,0.5,1" or "START:STOP:COUNT".

    `before`, `after`, `conditional` and `ranges` are as for `probability`.
    """
    words = Words(until, before, after, conditional, times=times)
    result: Distribution = _ask(model, "cdf", words, options, ranges, scheduler)
    return result


@takes_options()
def quantile(
    model: object,
    *,
    until: str,
    level: Real,
    before: str | None = None,
    after: str | None = None,
    conditional: bool = False,
    **options: Any,
) -> Bound:
    """Bound the least time t with P(τ ≤ t) ≥ level. It is infinite if too few paths ever arrive.

    With `conditional`, it is among the paths that do, and `before` may end a path. `after` is as for `mfpt`.
    """
    words = Words(until, before, after, conditional, level=level)
    result: Bound = _ask(model, "quantile", words, options)
    return result


@takes_options()
def expect(
    model: object,
    *,
    of: str | None = None,
    at: Real | Iterable[Real] | None = None,
    until: str | None = None,
    horizon: Real | Iterable[Real] | None = None,
    accumulated: bool = False,
    after: str | None = None,
    conditional: bool = False,
    ranges: Ranges | None = None,
    scheduler: object = None,
    **options: Any,
) -> Bound | Distribution:
    """Bound the mean of the formula `of`. A condition counts as 1 or 0, which gives its probability.

    `at` is a time, several for a curve, "steady" for the limit, or "arrival" for min(τ, horizon).
    With `accumulated`, it is the mean of the formula's integral over time, up to then.
    With `conditional`, it is the mean at arrival among the paths that arrive. `after` and `ranges` are as for `mfpt`.

    >>> 5 in expect("substanceOnly species X = 0; => X; 10; X => ; 2*X", of="X", at="steady")
    True
    """
    words = Words(until, None, after, conditional, of, accumulated, at, horizon)
    result: Bound | Distribution = _ask(model, "expect", words, options, ranges, scheduler)
    return result


@takes_options()
def distribution(
    model: object,
    *,
    of: str | None = None,
    at: Real | None = None,
    until: str | None = None,
    horizon: Real | None = None,
    bins: Iterable[Real] | None = None,
    after: str | None = None,
    conditional: bool = False,
    **options: Any,
) -> Histogram:
    """Bound the probability of each count of the species `of`, or of a sum such as "M + 2*D".

    `bins` gives the first count of each range. By default each count has its own, unless there are over a thousand.
    `atol` is 1e-6 unless it is given. The other arguments are as for `expect`.
    """
    words = Words(until, None, after, conditional, of, at=at, horizon=horizon, bins=bins)
    result: Histogram = _ask(model, "distribution", words, options)
    return result


def _ask(
    source: object,
    quantity: Asked,
    words: Words,
    options: dict[str, Any],
    ranges: object = None,
    scheduler: object = None,
) -> Any:
    # A question that takes no ranges says so, and names the way out.
    ranges = options.pop("ranges", ranges)
    settings = Settings.of(with_usual_atol(quantity, options))
    check_outputs(source, certificate=settings.certificate, plot=settings.plot)
    started = stopwatch.now()
    if ranged := load_ranged(source, settings, ranges, quantity, words):
        from sbmlbound.answers.ranging import solve_range

        result: Any = solve_range(ranged, quantity, words, settings, scheduler, started)
    elif scheduler is not None:
        raise OptionError("--scheduler needs --range\nOne question at one set of values runs on this machine.")
    else:
        result = solve(pose(load_model(source, settings), quantity, words), settings, started=started)
    result.save(certificate=settings.certificate, plot=settings.plot)
    return result


def load_ranged(
    source: object, settings: Settings, ranges: object, quantity: Asked, words: Words
) -> RangedModel | None:
    """None if no ranges are given."""
    if ranges is None or (isinstance(ranges, Mapping) and not ranges):
        return None
    from sbmlbound.answers.ranging import refuse_unsupported
    from sbmlbound.importer.ranges import read_ranged

    refuse_unsupported(quantity, words)
    model = read_ranged(source, settings, ranges)
    return model._replace(middle=load_model(model.middle, Settings()))
