"""`estimate`: an answer by simulation alone."""

from collections.abc import Iterable
from typing import Any

from sbmlbound.answers.estimating import simulate
from sbmlbound.answers.query import pose
from sbmlbound.answers.words import Asked, Words
from sbmlbound.api.model import load_model
from sbmlbound.api.options import takes_options, with_usual_atol
from sbmlbound.language.numbers import Real
from sbmlbound.report.answers import Estimate
from sbmlbound.runtime import stopwatch
from sbmlbound.runtime.files import check_outputs
from sbmlbound.runtime.settings import ESTIMATE_BIN_ATOL, FOR_PROOFS, Settings


@takes_options(but=FOR_PROOFS)
def estimate(
    model: object,
    *,
    until: str | None = None,
    quantity: Asked | None = None,
    horizon: Real | Iterable[Real] | None = None,
    before: str | None = None,
    times: Real | Iterable[Real] | None = None,
    level: Real | None = None,
    after: str | None = None,
    conditional: bool = False,
    of: str | None = None,
    at: Real | Iterable[Real] | None = None,
    accumulated: bool = False,
    bins: Iterable[Real] | None = None,
    **options: Any,
) -> Estimate:
    """Simulate until high − low ≤ rtol · low, or until the time limit. The result is statistics, and no proof.

    `quantity` names the function whose question is asked. `times` implies "cdf", `level` "quantile", `of` "expect",
    `bins` "distribution" and `before` "probability"; otherwise it is "mfpt".
    """
    words = Words(until, before, after, conditional, of, accumulated, at, horizon, times, level, bins)
    asked = words.implied_quantity(quantity)
    settings = Settings.of(with_usual_atol(asked, options, ESTIMATE_BIN_ATOL), but=FOR_PROOFS)
    check_outputs(model, plot=settings.plot)
    started = stopwatch.now()
    query = pose(load_model(model, settings), asked, words)
    result = simulate(query, settings, started=started, notes=query.notes)
    result.save(plot=settings.plot)
    return result
