"""The check of a proof by a moving window."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple, cast

import numpy as np

from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.encoding import read_horizon
from sbmlbound.kernel.certificate.facts import Checked, Fact, Proof, round_down, round_up
from sbmlbound.kernel.certificate.fsp.chain.projection import read_array
from sbmlbound.kernel.certificate.fsp.floats.balls import LARGEST, SMALLEST
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Floats, Integers, exact_bounds, in_order, widen
from sbmlbound.kernel.certificate.fsp.window.clock import Clock
from sbmlbound.kernel.certificate.fsp.window.frame import Frame
from sbmlbound.kernel.certificate.fsp.window.run import Run
from sbmlbound.kernel.certificate.fsp.window.tick import ARRIVALS, DELAYED, LOSSES, STATES, TIME
from sbmlbound.kernel.certificate.shapes import read_integers, read_list
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.question import Horizon
from sbmlbound.kernel.model.rewards import REWARDS, Measure

LEAST_THRESHOLD = 1e-50


class Progress(NamedTuple):
    """For the search."""

    sums: Floats  # a row for each tick that this check added
    flawed: Integers | None


def check(context: Context, proof: Proof) -> Checked:
    measures = read_list(proof["measures"], "the measures")
    if not all(measure in REWARDS for measure in measures):
        raise ProofError("a measure is unknown")
    horizons = [read_horizon(text) for text in read_list(proof["horizons"], "the horizons")]
    run, known = _run_of(context, proof)
    facts = _facts(run, measures, horizons, context) if horizons else []
    flawed = None if run.flawed is None else run.flawed.copy()
    return Checked(proof, tuple(facts), Progress(np.array(run.sums[known:]), flawed))


def read_frame(stored: Any) -> tuple[tuple[int, ...], tuple[int, ...]]:
    return read_integers(stored["axes"], "the axes"), read_integers(stored["direction"], "the direction")


def read_stages(stored: Any) -> Floats:
    stages: Floats = read_array(stored, np.float64)
    ticks, clocks, thresholds, instant = stages.T
    usable = (ticks >= 1) & (ticks % 1 == 0) & (clocks >= SMALLEST) & (clocks <= LARGEST) & np.isin(instant, (0, 1))
    if stages.ndim != 2 or not len(stages) or not (usable & (thresholds >= LEAST_THRESHOLD)).all():
        raise ProofError("a stage of the window is out of range")
    return stages


def _run_of(context: Context, proof: Proof) -> tuple[Run, int]:
    """The last run goes on, if its stages are the first of this proof. Also gives how many ticks it had."""
    frame, stages = read_frame(proof), read_stages(proof["stages"])
    # A run that is interrupted is not put back.
    earlier, done, run = context.cache.pop("window", (None, (), None))
    if earlier != frame or not np.array_equal(done, stages[: len(done)]):
        del run
        done, run = (), Run(Frame(context.problem, *frame), context.budget)
    known = len(run.sums)
    for count, clock, threshold, is_instant in stages[len(done) :].tolist():
        run.advance(int(count), clock, threshold, bool(is_instant), context.budget)
    context.cache["window"] = frame, stages.copy(), run
    return cast(Run, run), known


def _facts(run: Run, measures: Sequence[Measure], horizons: list[Horizon], context: Context) -> list[Fact]:
    sums, clocks = np.array(run.sums), np.array(run.clocks)
    # Scaled down by this error, the mass is that of some paths, which are *followed*. All below is about them.
    error = run.error + (sums[:, STATES].max() + len(sums) + 64) * UNIT
    # The clock knows nothing of instant ticks.
    timed = np.isfinite(clocks)
    time, delayed = np.append(sums[timed, TIME] * clocks[timed], 0.0), np.append(sums[timed, DELAYED], 0.0)
    arrived, lost = (np.cumsum(np.append(sums[:, kind], 0.0))[np.append(timed, True)] for kind in (ARRIVALS, LOSSES))
    least_time, most_time = exact_bounds(float(in_order(sums[:, TIME])), error)
    all_arrived, all_lost = (exact_bounds(float(series[-1]), error)[0] for series in (arrived, lost))
    series = [
        # After an instant tick, a path may arrive later than the clock says.
        widen(arrived, error)[0] * timed.all(),
        widen(time + delayed + lost, error)[0],
        *(widen(s, error)[1] for s in (delayed, np.cumsum(delayed))),
    ]
    last = max(filter(None, horizons), default=None)
    clock = None if last is None or not timed.any() else Clock(clocks[timed], np.array(series), last, context.budget)

    def bounds(measure: Measure, horizon: Horizon) -> tuple[Fraction, Fraction | None]:
        power = REWARDS[measure].power
        if clock is None or not horizon:
            if horizon is None:
                return (least_time**power, None) if power else (all_arrived, 1 - all_lost)
            return Fraction(0), None
        (reached, _), (waiting, _), (_, delay), (_, chance_of_delay) = clock.gathered(power, horizon)
        if power == 0:
            return reached, min(1 - waiting + chance_of_delay, 1 - all_lost)
        if power == 1:
            return waiting - delay, min(horizon - reached, most_time + horizon * (1 - all_arrived))
        return waiting - 2 * horizon * clock.gathered(1, horizon)[2][1], horizon**2 - reached

    facts = []
    for measure in measures:
        for horizon in horizons:
            context.budget.checkpoint()
            lower, upper = bounds(measure, horizon)
            facts.append(
                Fact(measure, horizon, max(0.0, round_down(lower)), np.inf if upper is None else round_up(upper))
            )
    return facts
