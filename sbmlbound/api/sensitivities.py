"""Which parameters control an answer."""

from collections.abc import Iterable
from typing import Any

from sbmlbound.answers.query import pose
from sbmlbound.answers.words import Asked, Words
from sbmlbound.api.model import load_model
from sbmlbound.api.options import takes_options
from sbmlbound.importer.horizons import refuse_delays
from sbmlbound.kernel.errors import OptionError
from sbmlbound.language.numbers import Real
from sbmlbound.report.studies.sensitivity import Sensitivity
from sbmlbound.runtime import stopwatch
from sbmlbound.runtime.files import check_outputs
from sbmlbound.runtime.settings import SIMULATION, Settings, options_in
from sbmlbound.studies.sensitivity.run import read_parameters, run_sensitivity

# Unless `atol` is given, a sensitivity below this share of `rtol` is not refined: near 0, no relative width can be met.
NEGLIGIBLE = 0.1


@takes_options(but=options_in(SIMULATION))
def sensitivity(
    model: Any,
    *,
    until: str | None = None,
    parameters: Iterable[str] | None = None,
    quantity: Asked | None = None,
    horizon: Iterable[Real] | Real | None = None,
    before: str | None = None,
    times: Iterable[Real] | Real | None = None,
    level: Real | None = None,
    after: str | None = None,
    conditional: bool = False,
    of: str | None = None,
    at: Iterable[Real] | Real | None = None,
    accumulated: bool = False,
    bins: Iterable[Real] | None = None,
    scheduler: object = None,
    **options: Any,
) -> Sensitivity:
    """Bound ln(J(1.01 k) / J(k / 1.01)) / (2 ln 1.01) for each parameter k, by default for all that matter.

    J is the answer to the question, whose `quantity` is "mfpt" unless other arguments imply another. `rtol` and `atol`
    are for the sensitivity, and `time_limit` for the whole. `certificate` is a folder. `scheduler` is as for `scan`.
    After Ctrl-C, the result holds the rows that were finished, and the others are `pending`.
    """
    started, settings = stopwatch.now(), Settings.of(options, but=options_in(SIMULATION))
    check_outputs(model, plot=settings.plot)
    words = Words(until, before, after, conditional, of, accumulated, at, horizon, times, level, bins)
    if (asked := words.implied_quantity(quantity)) == "distribution" and bins is None:
        raise OptionError("the sensitivity of a distribution needs --bins\nGive the ranges of counts, as in 0,10,50.")
    query = pose(load_model(model, settings), asked, words)
    refuse_delays(query.question)
    chosen = None if parameters is None else read_parameters(query.model, parameters)
    negligible = NEGLIGIBLE * min(settings.rtol, 0.1) if options.get("atol") is None else 0.0
    result = run_sensitivity(query, chosen, settings, negligible, scheduler, started)
    result.save(plot=settings.plot)
    return result
