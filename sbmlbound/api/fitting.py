"""Rates from measured times."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from sbmlbound.answers.words import Words
from sbmlbound.api.model import load_model
from sbmlbound.api.options import takes_options
from sbmlbound.kernel.errors import OptionError
from sbmlbound.language.numbers import Real
from sbmlbound.report.studies.fit import Fit
from sbmlbound.runtime import stopwatch
from sbmlbound.runtime.files import check_outputs, same_file
from sbmlbound.runtime.settings import NOT_FOR_FITS, Settings

CONFIDENCE = 0.95


@takes_options(but=(*NOT_FOR_FITS, "confidence"))
def fit(
    model: Any,
    *,
    until: str,
    ranges: Mapping[str, tuple[Real, Real] | str],
    data: Any,
    before: str | None = None,
    after: str | None = None,
    confidence: Real | None = CONFIDENCE,
    scheduler: object = None,
    **options: Any,
) -> Fit:
    """Find the values within `ranges` that make measured passage times likeliest, with profile-likelihood intervals.

    `data` is a CSV file, a pandas frame, a mapping of columns or a list of times. It has a column `time`, perhaps with
    one called `censored`, or the columns `after` and `by`, where an empty `by` was never seen to arrive. With
    `before`, a cell in which that holds first never arrives. With the argument `after`, times count from when that
    condition first holds. `scheduler` is as for `scan`. A fit is not a proof.
    """
    from sbmlbound.studies.fit.observations import read_observations
    from sbmlbound.studies.fit.ranges import ranges_to_fit
    from sbmlbound.studies.fit.run import run_fit

    options["confidence"] = CONFIDENCE if confidence is None else confidence
    started, settings = stopwatch.now(), Settings.of(options, but=NOT_FOR_FITS)
    check_files(model, data, settings.plot)
    loaded = load_model(model, settings)
    box, observations = ranges_to_fit(loaded, ranges, settings.set or {}), read_observations(data, loaded.time_unit)
    result = run_fit(loaded, Words(until, before, after), box, observations, settings, scheduler, started)
    result.save(plot=settings.plot)
    return result


def check_files(model: object, data: Any, plot: Any) -> None:
    if isinstance(data, str) and data == "-" == model:
        raise OptionError("the model and the data cannot both come from standard input\nName a file for one.")
    check_outputs(model, plot=plot)
    if plot is not None and isinstance(data, str | PathLike) and same_file(plot, data):
        raise OptionError(f"cannot write '{plot}': it is the data's own file\nChoose another name.")
