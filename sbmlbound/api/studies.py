"""Many questions at once."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

from sbmlbound.answers.words import Words
from sbmlbound.api.model import load_model
from sbmlbound.api.options import takes_options
from sbmlbound.kernel.errors import OptionError
from sbmlbound.language.numbers import Real
from sbmlbound.report.scan import Scan
from sbmlbound.runtime import stopwatch
from sbmlbound.runtime.files import PathLike, check_outputs
from sbmlbound.runtime.settings import FOR_PROOFS, Settings, flag_of
from sbmlbound.studies.scan.plan import plan_scan
from sbmlbound.studies.scan.run import run_scan


@takes_options()
def scan(
    model: Any,
    *,
    until: str | None = None,
    vary: Mapping[str, Iterable[Real] | Real] | None = None,
    quantity: Literal["mfpt", "probability", "variance", "expect"] | None = None,
    horizon: Iterable[Real] | Real | None = None,
    before: str | None = None,
    after: str | None = None,
    conditional: bool = False,
    of: str | None = None,
    at: Iterable[Real] | Real | None = None,
    accumulated: bool = False,
    estimate: bool = False,
    csv: PathLike | None = None,
    scheduler: object = None,
    **options: Any,
) -> Scan:
    """Bound a quantity at each value of one name, or at each pair of values of two.

    `vary` maps a parameter, a species, a name in the question, "horizon" or "at" to a list, to "START:STOP:COUNT" or to
    "START:STOP:COUNT:log". `quantity` is "mfpt", or with `of` "expect".
    `time_limit` is for each point. Rows go to `csv` as they finish, and a second run resumes
    from there. `certificate` is a folder. `scheduler` is a Dask scheduler's address, or a `distributed.Client`.
    With `estimate`, each point is simulated, and nothing is proved.
    After Ctrl-C, the result holds the rows that were finished, and the others are `pending`.
    """
    started, settings = stopwatch.now(), Settings.of(options)
    for name in FOR_PROOFS if estimate else ():
        if options.get(name):
            raise OptionError(f"{flag_of(name)} belongs to proofs, not to --estimate\nLeave out one of the two.")
    check_outputs(model, csv=csv, plot=settings.plot)
    words = Words(until, before, after, conditional, of, accumulated, at, horizon)
    plan = plan_scan(load_model(model, settings), quantity or ("mfpt" if of is None else "expect"), words, vary)
    result = run_scan(replace(plan, simulated=bool(estimate)), settings, csv, scheduler, started)
    result.save(plot=settings.plot)
    return result
