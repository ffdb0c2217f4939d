"""Confidence intervals. Where a path's time is known only within limits, each side takes the worse limit."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats
from sbmlbound.kernel.model.expression import FALSE, Call, Expression, Number
from sbmlbound.kernel.model.question import Question
from sbmlbound.language.printer import is_condition
from sbmlbound.report.bins import Bin
from sbmlbound.validation.passages import Fate, Passages

# Grid times are products of floats, so they may miss a horizon by rounding.
_ROUNDING = 1e-12
# With more undecided paths than this share, a confidence interval is a limit from one side alone.
MOST_UNDECIDED = 0.01


class ConfidenceInterval(NamedTuple):
    value: float  # NaN where the paths give none
    low: float
    high: float


def confidence_intervals(
    question: Question, passages: Passages, confidence: float, bins: Sequence[Bin] = ()
) -> tuple[ConfidenceInterval, ...]:
    """One for each horizon, or each bin of the one formula. They hold all at once, by Bonferroni's inequality."""
    tail, passages = (1 - confidence) / 2 / len(bins or question.horizons), passages.started()
    horizons = [math.inf if time is None else float(time) for time in question.horizons]
    if bins:
        values = readings(question, passages, 0)
        counts = (int(((values >= first) & (values <= last)).sum()) for first, last, *_ in bins)
        return tuple(_share(count, len(values), tail) for count in counts)
    if question.formulas:
        return tuple(_formula(question, readings(question, passages, i), t, tail) for i, t in enumerate(horizons))
    return tuple(_passage(question, counted(question, passages, time), time, tail) for time in horizons)


def counted(question: Question, passages: Passages, horizon: float) -> Passages:
    """The paths that the question is about."""
    return passages.where(_is_counted(question, passages, horizon))


def _is_counted(question: Question, passages: Passages, horizon: float) -> NDArray[np.bool_]:
    if not question.conditional:
        return ~np.isin(passages.fate, (Fate.UNSTARTED, Fate.WAITING))
    last = math.inf if question.quantity in ("probability", "quantile") else horizon * (1 + _ROUNDING)
    arrived: NDArray[np.bool_] = passages.fate == Fate.ARRIVED
    return arrived & (passages.closed <= last)


def readings(question: Question, passages: Passages, index: int) -> Floats:
    """The formula's values at one horizon, on the paths that count and came so far. NaN is undefined."""
    horizon = math.inf if (time := question.horizons[index]) is None else float(time)
    kept = _is_counted(question, passages, horizon) & ((passages.fate != Fate.UNDECIDED) | (horizon < passages.opened))
    if not kept.any():
        return np.zeros(0)
    values: Floats = passages.values[kept, index]
    if horizon == math.inf and question.target != FALSE and not question.accumulated:
        values[passages.fate[kept] != Fate.ARRIVED] = math.nan
    return values


def _passage(question: Question, passages: Passages, horizon: float, tail: float) -> ConfidenceInterval:
    if not len(passages):
        return ConfidenceInterval(math.nan, 0.0, 1.0 if question.quantity == "probability" else math.inf)
    if question.quantity == "quantile":
        assert question.level is not None
        return _quantile(passages, question.level, tail)
    return {"probability": _probability, "mfpt": _mean, "variance": _variance}[question.quantity](
        passages, horizon, tail
    )


def _formula(question: Question, values: Floats, horizon: float, tail: float) -> ConfidenceInterval:
    [formula] = question.formulas
    if is_condition(formula) and not question.accumulated and np.isfinite(values).all():
        return _share(int(values.sum()), len(values), tail)
    if not len(values) or not np.isfinite(values).all():
        endless = set(values[~np.isfinite(values)].tolist())
        if question.accumulated and endless in ({math.inf}, {-math.inf}):
            return ConfidenceInterval(*[endless.pop()] * 3)
        return ConfidenceInterval(math.nan, -math.inf, math.inf)
    least, most = float(values.min()), float(values.max())
    # Where all paths are alike, one that was not seen may still differ, if only by one molecule.
    spread, unit = most - least, (horizon if question.accumulated else 1.0) if horizon < math.inf else 1.0
    reach = spread if spread > 1e-9 * abs(most) else max(abs(most), unit)
    floor = max(0.0, least - reach) if _is_never_negative(formula) else least - reach
    ceiling = horizon if is_condition(formula) and horizon <= 10 * (most + reach) else most + reach
    return ConfidenceInterval(
        float(values.mean()),
        max(floor, _mean_limit(values, floor, tail)),
        min(ceiling, _mean_limit(values, ceiling, 1 - tail)),
    )


def _is_never_negative(node: Expression) -> bool:
    if isinstance(node, Call):
        return is_condition(node) or (
            node.function in ("add", "mul", "div", "pow") and all(map(_is_never_negative, node.arguments))
        )
    return not isinstance(node, Number) or node.value >= 0


def _share(hits: int, paths: int, tail: float) -> ConfidenceInterval:
    return ConfidenceInterval(hits / paths if paths else math.nan, *_binomial(hits, hits, paths, tail))


def _binomial(certain: int, possible: int, paths: int, tail: float) -> tuple[float, float]:
    """The exact interval of Clopper and Pearson."""
    from scipy.special import betaincinv

    low = betaincinv(certain, paths - certain + 1, tail) if certain else 0.0
    high = betaincinv(possible + 1, paths - possible, 1 - tail) if possible < paths else 1.0
    return float(low), float(high)


def arrivals(passages: Passages, horizon: float) -> tuple[int, int]:
    """How many paths certainly arrived by then, and how many may have."""
    earliest, latest = passages.earliest, passages.latest
    certain = (latest <= horizon * (1 + _ROUNDING)) & (latest < math.inf)
    return int(certain.sum()), int((certain | (earliest < horizon * (1 - _ROUNDING))).sum())


def _probability(passages: Passages, horizon: float, tail: float) -> ConfidenceInterval:
    paths, (certain, possible) = len(passages), arrivals(passages, horizon)
    seen = int(((passages.fate == Fate.ARRIVED) & (passages.time <= horizon)).sum())
    share = min(max(seen, certain), possible) / paths
    unknown = min(possible - certain, passages.count(Fate.UNDECIDED)) > MOST_UNDECIDED * paths
    return ConfidenceInterval(math.nan if unknown else share, *_binomial(certain, possible, paths, tail))


def _quantile(passages: Passages, level: Fraction, tail: float) -> ConfidenceInterval:
    """Between two order statistics, which is exact for any distribution."""
    from scipy.stats import binom

    paths, earliest, latest = len(passages), np.sort(passages.earliest), np.sort(passages.latest)
    below, above = (int(binom.ppf(share, paths, float(level))) for share in (tail, 1 - tail))
    rank = math.ceil(level * paths) - 1
    value = math.nan if earliest[rank] < latest[rank] == math.inf else (earliest[rank] + latest[rank]) / 2
    low, high = earliest[below - 1] if below else 0.0, latest[above] if above < paths else math.inf
    return ConfidenceInterval(float(value), float(low), float(high))


class _Stopped(NamedTuple):
    """min(τ, horizon) for each path. `least` and `most` are both the unbiased `time`, wherever there is one."""

    least: Floats
    time: Floats
    most: Floats
    noise: Floats
    # The extremes that a further path is taken to have: as far beyond the times seen as those lie apart.
    floor: float
    ceiling: float


def _stopped(passages: Passages, horizon: float) -> _Stopped:
    earliest, latest = passages.earliest, passages.latest
    known = (latest <= horizon * (1 + _ROUNDING)) & (latest < math.inf)
    past = earliest >= horizon * (1 - _ROUNDING)
    least = np.where(known, passages.time, np.where(past, horizon, earliest))
    most = np.where(known, passages.time, horizon)
    time = np.where(known | past, least, np.where(latest < math.inf, np.minimum(passages.time, horizon), math.nan))
    first, last = float(earliest.min()), float(latest.max())
    floor, ceiling = (max(0.0, 2 * first - last), 2 * last - first) if known.all() else (0.0, horizon)
    # The horizon is the true limit, but one that is far beyond every path would leave the interval useless.
    ceiling = horizon if horizon <= 10 * last else ceiling
    return _Stopped(least, time, most, np.where(known, passages.noise, 0), floor, ceiling)


def _mean(passages: Passages, horizon: float, tail: float) -> ConfidenceInterval:
    least, time, most, _, floor, ceiling = _stopped(passages, horizon)
    if least.max() == math.inf:
        return ConfidenceInterval(math.inf, math.inf, math.inf)
    high = math.inf if most.max() == math.inf else _mean_limit(most, ceiling, 1 - tail)
    return ConfidenceInterval(float(time.mean()), max(0.0, _mean_limit(least, floor, tail)), min(horizon, high))


def _variance(passages: Passages, horizon: float, tail: float) -> ConfidenceInterval:
    from scipy.special import ndtri

    least, time, most, noise, floor, ceiling = _stopped(passages, horizon)
    paths = len(passages)
    if least.max() == math.inf:
        return ConfidenceInterval(math.inf, math.inf, math.inf)
    if paths < 2 or (least < most).any():
        return ConfidenceInterval(math.nan, 0.0, horizon**2 / 4 if horizon < 1e150 else math.inf)
    centre = float(time.mean())
    squares = (time - centre) ** 2 * (paths / (paths - 1)) - noise
    # The true mean is not quite the centre, and the squares about it are larger.
    off_centre = float(ndtri(tail) ** 2 * time.var() / paths)
    extreme = max(centre - floor, ceiling - centre) ** 2
    if ceiling < horizon:
        extreme = min(extreme, 2 * float(((time - centre) ** 2).max()))
    high = _mean_limit(squares, extreme, 1 - tail) + off_centre
    low = _mean_limit(squares, 0.0, tail) - 2 * float(time.var()) / paths
    return ConfidenceInterval(max(0.0, float(squares.mean())), max(0.0, low), max(0.0, high))


def _mean_limit(values: Floats, extreme: float, share: float) -> float:
    """Gaffke's confidence limit: a quantile of the mean under uniformly random weights, with one extreme value added.

    Unlike Student's interval, it allows for skew and for a rare outcome that no path showed. The quantile comes from
    the weighted mean's exact first three moments.
    """
    from scipy.special import gammaincinv, ndtri

    points = np.append(values, extreme)
    centre, size, reach = float(points.mean()), len(points), float(np.ptp(points))
    if reach == 0:
        return extreme
    deviations = (points - centre) / reach
    variance = float((deviations**2).mean()) / (size + 1)
    skew = 2 * float((deviations**3).mean()) / ((size + 1) * (size + 2)) / variance**1.5
    if abs(skew) < 1e-4:
        standard = ndtri(share)
    else:
        shape = 4 / skew**2
        standard = (gammaincinv(shape, share if skew > 0 else 1 - share) - shape) * skew / 2
    limit = centre + reach * math.sqrt(variance) * float(standard)
    # Where every value is alike, the fitted curve must not cut off the values themselves.
    return min(limit, float(values.mean())) if share < 0.5 else max(limit, float(values.mean()))
