import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sbmlbound.kernel.certificate.conclusion import Interval
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.question import Question
from sbmlbound.validation.passages import Fate, Passages
from sbmlbound.validation.statistics import confidence_intervals
from sbmlbound.validation.verdict import judge


def question(quantity, *horizons, level=None):
    times = tuple(Fraction(str(time)) for time in horizons) or (None,)
    return Question(Network((), ()), quantity, FALSE, horizons=times, level=level and Fraction(str(level)))


def passages(times, horizon=math.inf, others=()):
    times = np.asarray(times, dtype=float)
    fates = [*np.where(times <= horizon, Fate.ARRIVED, Fate.LATE), *others]
    return Passages.exact(fates, [*np.minimum(times, horizon), *[1.0] * len(others)], [1] * len(fates))


@pytest.mark.parametrize(
    ("asked", "true"),
    [
        (question("mfpt"), [1]),
        (question("mfpt", 1), [1 - math.exp(-1)]),
        (question("mfpt", 0.002), [1 - math.exp(-0.002)]),
        (question("variance"), [1]),
        (question("variance", 1), [1 - 2 * math.exp(-1) - math.exp(-2)]),
        (question("quantile", level=0.9), [math.log(10)]),
        (question("probability", 0.02), [1 - math.exp(-0.02)]),
        (question("probability", 0.1, 0.5, 1, 2, 4), [1 - math.exp(-t) for t in (0.1, 0.5, 1, 2, 4)]),
    ],
)
@pytest.mark.parametrize("paths", [20, 400])
def test_intervals_cover_at_their_stated_rate(asked, true, paths):
    generator, runs, covered = np.random.default_rng(1), 400, 0
    for _ in range(runs):
        sample = passages(generator.exponential(size=paths), float(asked.horizons[-1] or math.inf))
        covered += all(
            low <= value <= high
            for (_, low, high), value in zip(confidence_intervals(asked, sample, 0.9), true, strict=True)
        )
    assert covered >= stats.binom.ppf(0.005, runs, 0.9)


def test_a_trap_that_no_path_showed_is_allowed_for():
    """With a chance of 15%, all 20 paths miss a trap that holds 9% of them until the horizon."""
    [(_, _, high)] = confidence_intervals(question("mfpt", 9), passages(np.linspace(0.9, 1.1, 20)), 0.99)
    assert high > 0.91 * 1 + 0.09 * 9


def test_a_mean_of_many_paths_has_the_usual_width():
    times = np.random.default_rng(2).gamma(3, size=20_000)
    [(value, low, high)] = confidence_intervals(question("mfpt"), passages(times), 0.99)
    assert value == pytest.approx(times.mean())
    assert high - low == pytest.approx(2 * 2.576 * math.sqrt(3 / 20_000), rel=0.06)


@given(st.integers(0, 50), st.integers(1, 50))
def test_probabilities_get_the_exact_binomial_interval(hits, others):
    [found] = confidence_intervals(question("probability"), passages([1] * hits, others=[Fate.STUCK] * others), 0.99)
    exact = stats.binomtest(hits, hits + others).proportion_ci(0.99, method="exact")
    assert found == pytest.approx((hits / (hits + others), exact.low, exact.high))


def test_an_undecided_path_counts_for_the_worse_on_each_side():
    def found(quantity, fate):
        return confidence_intervals(
            question(quantity), passages([2] * 50, others=[Fate.BARRED] * 9 + [fate] * 5), 0.99
        )[0]

    assert found("probability", Fate.UNDECIDED).low == found("probability", Fate.STUCK).low
    assert found("probability", Fate.UNDECIDED).high == found("probability", Fate.ARRIVED).high
    [(value, low, high)] = confidence_intervals(question("mfpt"), passages([2] * 50, others=[Fate.UNDECIDED]), 0.99)
    assert math.isnan(value) and 1 < low < 2 and high == math.inf


SAMPLE = np.random.default_rng(3).exponential(size=4000)


@pytest.mark.parametrize(
    ("asked", "sample", "proved", "agrees", "words"),
    [
        (question("mfpt"), passages(SAMPLE), [(0.99, 1.01)], True, "meets"),
        (question("mfpt"), passages(SAMPLE), [(1.1, 1.2)], False, "misses"),
        (question("mfpt"), passages(SAMPLE), [(0.8, 0.9)], False, "1% of runs"),
        (question("variance"), passages(SAMPLE), [(1.5, 1.6)], False, "misses"),
        (question("quantile", level=0.5), passages(SAMPLE), [(0.8, 0.9)], False, "misses"),
        (question("quantile", level=0.5), passages(SAMPLE), [(math.inf, math.inf)], False, "misses"),
        (question("probability", 1, 2), passages(SAMPLE, 2), [(0.5, 0.55), (0.86, 0.87)], False, "at time 1."),
        (question("mfpt"), passages(SAMPLE, others=[Fate.STUCK]), [(0.99, 1.01)], False, "misses"),
        (question("mfpt"), passages(SAMPLE, others=[Fate.STUCK]), [(math.inf, math.inf)], True, "meets"),
        (question("mfpt"), passages(SAMPLE), [(math.inf, math.inf)], None, "none was seen"),
        (question("mfpt"), passages(SAMPLE, others=[Fate.UNDECIDED]), [(0.99, 1.01)], None, "1 of 4,001 paths"),
        (question("mfpt"), passages(SAMPLE), [(0, math.inf)], None, "Nothing was proved"),
        (question("probability", 1e-9), passages(SAMPLE, 1e-9), [(9e-10, 1e-9)], None, "None of the 4,000"),
        (question("probability", 1e-9), passages(SAMPLE, 1e-9), [(0.1, 0.2)], False, "misses"),
        (question("mfpt", 1e-9), passages(SAMPLE, 1e-9), [(0.9999e-9, 0.99999e-9)], None, "None of the 4,000"),
        (question("quantile", level=0.9999), passages(SAMPLE), [(9.2, 9.3)], None, "Too few"),
        (question("mfpt"), passages([]), [(1, 2)], None, "No path"),
    ],
)
def test_verdict(asked, sample, proved, agrees, words):
    verdict = judge(
        asked, [Interval(*pair) for pair in proved], confidence_intervals(asked, sample, 0.99), sample, 0.99
    )
    assert verdict.agrees is agrees
    assert words in verdict.reason
