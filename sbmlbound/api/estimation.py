"""`estimate`: an answer by simulation alone."""

from collections.abc import Iterable
from typing import Any

from sbmlbound.answers.estimating import simulate
from sbmlbound.answers.query import Asked, implied_quantity, pose
from sbmlbound.api.model import load_model
from sbmlbound.api.options import takes_options
from sbmlbound.language.numbers import Real
from sbmlbound.report.answers import Estimate
from sbmlbound.runtime import stopwatch
from sbmlbound.runtime.files import check_outputs
from sbmlbound.runtime.settings import FOR_PROOFS, Settings


@takes_options(but=FOR_PROOFS)
def estimate(
    model: object,
    *,
    until: str,
    quantity: Asked | None = None,
    horizon: Real | Iterable[Real] | None = None,
    before: str | None = None,
    times: Real | Iterable[Real] | None = None,
    level: Real | None = None,
    **options: Any,
) -> Estimate:
    """Simulate until high − low ≤ rtol · low, or until the time limit. The result is statistics, and no proof.

    `quantity` is "mfpt", "probability", "variance", "cdf" or "quantile". `times` implies "cdf", `level` "quantile" and
    `before` "probability"; otherwise it is "mfpt".
    """
    settings = Settings.of(options, but=FOR_PROOFS)
    parts = {"horizon": horizon, "times": times, "level": level}
    asked = implied_quantity(quantity, before=before, **parts)
    check_outputs(model, plot=settings.plot)
    started = stopwatch.now()
    query = pose(load_model(model, settings), asked, until, before=before, **parts)
    result = simulate(query, settings, started=started, notes=query.notes)
    result.save(plot=settings.plot)
    return result
