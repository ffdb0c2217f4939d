"""From a question to a simulated estimate."""

import math
import time

from sbmlbound.answers.query import Query
from sbmlbound.kernel.budget import GIB, Budget, available_cores
from sbmlbound.language.printer import is_condition
from sbmlbound.report.answers import Estimate
from sbmlbound.report.estimate import ErrorBar
from sbmlbound.report.progress import Progress
from sbmlbound.report.wording import unit_of
from sbmlbound.runtime import stopwatch
from sbmlbound.runtime.settings import MAY_BE_ZERO, Settings
from sbmlbound.simulation.estimation import SimulationOutcome, estimate_question


def simulate(
    query: Query, settings: Settings, *, started: float | None = None, notes: tuple[str, ...] = ()
) -> Estimate:
    """`started` is the time on `stopwatch.now` at which the model began to be read. `notes` go before its own."""
    started = stopwatch.now() if started is None else started
    seed, time_unit = settings.chosen_seed(), query.model.time_unit
    budget = Budget(time.monotonic() + settings.time_limit, settings.memory_limit * GIB)

    def show(so_far: SimulationOutcome) -> None:
        point = max(so_far.points, key=lambda each: each.value) if query.bins else so_far.points[-1]
        text = "likeliest count: " * bool(query.bins) + ErrorBar(*point).text(unit_of(query.quantity, time_unit))
        hint = " · if it is 0, only --atol ends this" * (MAY_BE_ZERO in so_far.reasons)
        line.show(f"{text} · {so_far.paths:,} paths{hint}")

    with Progress("Simulating", enabled=settings.progress) as line:
        outcome = estimate_question(
            query.question,
            rtol=settings.rtol,
            atol=settings.atol,
            confidence=settings.confidence,
            seed=seed,
            cores=settings.cores or available_cores(),
            budget=budget,
            on_progress=show,
        )
    kept = ("guarantee", "paths", "method", "status", "reasons", "interrupted", "times", "fates")
    return Estimate(
        quantity=query.quantity,
        title=query.title,
        error_bars=tuple(ErrorBar(*point) for point in outcome.points),
        horizons=tuple(math.inf if horizon is None else float(horizon) for horizon in query.question.horizons),
        is_curve=query.curve,
        time_unit=time_unit,
        schedule=query.question.problem.network.schedule if query.question.after is None else None,
        confidence=settings.confidence,
        seed=seed,
        rtol=settings.rtol,
        atol=settings.atol,
        bins=query.bins,
        words={name: getattr(query.words, name) for name in query.words.given},
        starts_at_rest=query.question.resting is not None,
        is_chance=all(map(is_condition, query.question.formulas)),
        seconds=stopwatch.now() - started,
        notes=(*notes, *outcome.notes),
        **{name: getattr(outcome, name) for name in kept},
    )
