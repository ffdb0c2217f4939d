"""`validate`: simulate a question, prove its answer, and compare the two."""

from __future__ import annotations

import secrets
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal, Unpack, get_args

from sbmlbound import stopwatch
from sbmlbound.api.asking import Asked, Query, pose, solve
from sbmlbound.api.options import Options, check_outputs, load_model, make_settings, reject_unknown
from sbmlbound.errors import OptionError
from sbmlbound.files import PathLike
from sbmlbound.numbers import Real, exact, whole
from sbmlbound.presentation.progress import Progress
from sbmlbound.validation import roadrunner_sampler
from sbmlbound.validation.gillespy_sampler import GillespySampler
from sbmlbound.validation.passages import Sampler
from sbmlbound.validation.result import Validation
from sbmlbound.validation.simulation import MOST_PATHS, Plan, simulate
from sbmlbound.validation.statistics import estimates
from sbmlbound.validation.verdict import judge

SIMULATORS = ("gillespy2", "tellurium")


def validate(
    model: object,
    *,
    until: str,
    quantity: Asked | None = None,
    horizon: Real | Iterable[Real] | None = None,
    before: str | None = None,
    times: Real | Iterable[Real] | None = None,
    level: Real | None = None,
    paths: int | None = None,
    seed: int | None = None,
    confidence: float = 0.99,
    simulator: Literal["gillespy2", "tellurium"] = "gillespy2",
    scheduler: object = None,
    report: PathLike | None = None,
    **options: Unpack[Options],
) -> Validation:
    """Prove an answer, simulate the same question, and say whether the confidence interval meets the proved one.

    quantity    "mfpt", "probability", "variance", "cdf" or "quantile". `times` implies "cdf", `level` "quantile" and
                `before` "probability"; otherwise it is "mfpt"
    paths       how many to simulate (5,000, or fewer if they are slow)
    seed        any whole number (one is chosen, and reported)
    simulator   "gillespy2" runs our network, and "tellurium" the original SBML
    scheduler   a Dask scheduler's address or a `distributed.Client`, on which the paths run
    report      an HTML file to write

    The other options are those of `mfpt`. The proof and the simulation each get `time_limit`.
    """
    reject_unknown(options, Options)
    settings = make_settings(options)
    asked = _quantity(quantity, horizon=horizon, before=before, times=times, level=level)
    plan = Plan(_seed(seed), _paths(paths), settings.time_limit, scheduler, settings.cores)
    certainty = _confidence(confidence)
    if simulator not in SIMULATORS:
        raise OptionError(f"--simulator cannot be {simulator!r:.60}\nChoose {' or '.join(SIMULATORS)}.")
    files = {"report": report, "certificate": options.get("certificate"), "plot": options.get("plot")}
    check_outputs(model, **files)

    started, progress = stopwatch.now(), options.get("progress")
    query = pose(load_model(model, options), asked, until, before=before, horizon=horizon, times=times, level=level)
    reading = stopwatch.now() - started
    with Progress("Preparing the simulator", enabled=progress):
        sampler = _sampler(query, simulator)
    simulation = simulate(sampler, plan, progress=progress)
    bound = solve(query, settings, progress=progress)

    found = estimates(query.question, simulation.passages, certainty)
    differences = roadrunner_sampler.differences(query.model) if simulator == "tellurium" else []
    validation = Validation(
        bound=replace(bound, seconds=bound.seconds + reading),
        simulator=simulator,
        simulation=simulation,
        confidence=certainty,
        estimates=found,
        verdict=judge(query.question, bound.certificate.intervals, found, simulation.passages, certainty, differences),
        differences=tuple(differences),
    )
    if any(path is not None for path in files.values()):
        validation.save(**files)
    return validation


def _sampler(query: Query, simulator: str) -> Sampler:
    if simulator == "tellurium":
        return roadrunner_sampler.RoadrunnerSampler.build(query.model, query.question)
    return GillespySampler.build(query.question)


def _quantity(quantity: Asked | None, **parts: object) -> Asked:
    given = [name for name, value in parts.items() if value is not None]
    implied: dict[str, Asked] = {"times": "cdf", "level": "quantile", "before": "probability"}
    asked = quantity or next((meant for name, meant in implied.items() if name in given), "mfpt")
    if asked not in get_args(Asked):
        raise OptionError(f"--quantity cannot be {asked!r:.60}\nChoose one of {', '.join(get_args(Asked))}.")
    own = {"cdf": "times", "quantile": "level"}.get(asked, "horizon")
    if own != "horizon" and own not in given:
        raise OptionError(f"--quantity {asked} needs --{own}")
    for name in given:
        if name not in (own, "before"):
            raise OptionError(f"--{name} does not go with {asked}\nLeave it out, or pass another --quantity.")
    return asked


def _seed(seed: object) -> int:
    return secrets.randbelow(10**6) if seed is None else whole(seed, "--seed")


def _paths(paths: object) -> int | None:
    count = None if paths is None else whole(paths, "--paths", 2)
    if count is not None and count > MOST_PATHS:
        raise OptionError(
            f"--paths must be at most {MOST_PATHS:,}\nFor more digits, lower --rtol of the proof instead."
        )
    return count


def _confidence(value: object) -> float:
    confidence = float(exact(value, "--confidence"))
    if not 0.5 <= confidence <= 1 - 1e-9:
        raise OptionError(f"--confidence must be at least 0.5 and below 1, not {confidence:g}\nFor 99%, pass 0.99.")
    return confidence
