"""The search for a bound on the time that remains, once a schedule has settled."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sbmlbound.bounds.search import Search
from sbmlbound.bounds.structure.invariant_set import find_closed_sets, find_invariant_set
from sbmlbound.bounds.structure.lyapunov import find_lyapunov
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.encoding import fraction_to_json
from sbmlbound.kernel.certificate.fsp.floats.rounding import PrecisionError
from sbmlbound.kernel.certificate.phases.drift import at_worst, grows_within
from sbmlbound.kernel.certificate.phases.reach import check_envelope, loosened
from sbmlbound.kernel.certificate.phases.remainder import Remainder, check_remainder
from sbmlbound.kernel.certificate.phases.run import Run, schedule_of, settled_at
from sbmlbound.kernel.certificate.phases.stage import LIVE
from sbmlbound.kernel.certificate.structure.invariant_set import boxes_to_json, invariant_set_to_json
from sbmlbound.kernel.certificate.structure.lyapunov import lyapunov_to_json
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.expression import FALSE, ONE
from sbmlbound.kernel.model.network import Reaction
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.schedule import Phase
from sbmlbound.kernel.structure.claims import InvariantSet
from sbmlbound.kernel.structure.moves import Moves

# An attempt lasts so many times the mean so far. A bound beyond CRUDE times that is tried again with a longer one.
ATTEMPTS, CRUDE = (2, 16, 128), 1e6
# That mean counts for no more than so many firings of the fastest state.
MOST_FIRINGS = 1_000
# Before the last phase, a Lyapunov function may grow by e to one of these powers, and at one of these rates.
EXPONENTS, RISES = (0, 1, 3, 8, 20, 50), [Fraction(4**power) for power in range(20)]


class Found(NamedTuple):
    stored: dict[str, Any]
    remainder: Remainder
    seconds: float
    dead_ends: Any = None


def find_remainder(search: Search, run: Run, mortal: bool = False) -> Found | None:
    """With `mortal`, it is about the paths that arrive, and others need not."""
    problem, schedule, budget = search.problem, schedule_of(search.problem), search.budget
    if (problem.before != FALSE and not mortal) or schedule.end is not None:
        return None
    # A rate that reads time may have its worst values early.
    since = max(settled_at(schedule), run.tally.time if run.detail and run.detail.jumps.laws else Fraction(0))
    scale = max(run.tally.time - settled_at(schedule), Fraction(float(run.tally.totals[1, LIVE])) / 4) or Fraction(1)
    if run.detail and (fastest := np.bincount(run.detail.jumps.sources, run.detail.jumps.weights).max(initial=0)):
        scale = min(scale, Fraction(MOST_FIRINGS / float(fastest)))
    for envelope, drift in _cores(problem, run, since, budget):
        best, boxes = None, _closed_sets(problem, envelope, drift) if mortal else None
        for multiple in ATTEMPTS:
            attempt, started = Fraction(f"{float(multiple * scale):.1e}"), time.monotonic()
            stored = {"envelope": envelope, "drift": drift, "since": fraction_to_json(since), "attempt": str(attempt)}
            try:
                found = Found(
                    stored, check_remainder(problem, stored, budget, boxes), time.monotonic() - started, boxes
                )
            except PrecisionError:
                continue
            except ProofError:
                break
            if best is not None and found.remainder.longest > best.remainder.longest / 2:
                break
            if (best := found).remainder.longest < CRUDE * attempt or 20 * found.seconds > budget.seconds_left():
                break
        if best is not None:
            return best
    return None


def _closed_sets(problem: Problem, envelope: Any, drift: Any) -> Any:
    """In a core that no path leaves, the check finds the dead ends itself."""
    if drift is None:
        return []
    last = loosened(problem, schedule_of(problem).phases[-1:])
    return boxes_to_json(find_closed_sets(last, check_envelope(problem, envelope)))


def _cores(problem: Problem, run: Run, since: Fraction, budget: Budget) -> Iterator[tuple[Any, Any]]:
    """Pairs of an envelope and a drift: every state within the limits, a Lyapunov function, or what can be reached."""
    schedule, invariant_set = schedule_of(problem), _invariant_set(problem)
    if invariant_set is not None and None not in invariant_set.limits:
        yield invariant_set_to_json(invariant_set), None
    elif invariant_set is not None and not schedule.events and schedule.period is None:
        with contextlib.suppress(ProofError):
            for drift in _drifts(problem, invariant_set, run, since, budget):
                yield invariant_set_to_json(invariant_set), drift
    yield None, None


def _invariant_set(problem: Problem) -> InvariantSet | None:
    """To the search, an assigned count may step either way."""
    loose, schedule = loosened(problem), schedule_of(problem)
    assigned = sorted({each.species for each in schedule.assignments})
    steps = tuple(Reaction("", "", ((name, step),), ONE) for name in assigned for step in (1, -1))
    found = find_invariant_set(
        replace(loose, network=replace(loose.network, reactions=loose.network.reactions + steps))
    )
    outright = [high for _, high in Moves(loose, found.invariants).outright.values()]
    pairs = zip(loose.network.ids, found.limits, outright, strict=True)
    for limits in ([plain if name in assigned else limit for name, limit, plain in pairs], outright):
        with contextlib.suppress(ProofError):
            return check_envelope(problem, invariant_set_to_json(replace(found, limits=tuple(limits))))
    return None


def _drifts(problem: Problem, invariant_set: InvariantSet, run: Run, since: Fraction, budget: Budget) -> Iterator[Any]:
    schedule, network = schedule_of(problem), problem.network
    endless = {name: 1 for name, limit in zip(network.ids, invariant_set.limits, strict=True) if limit is None}
    last = at_worst(problem, schedule.phases[-1], (since, None), Polynomial.linear(endless))
    heavy = run.counts[:, run.mass > 1e-6 * run.mass.max(initial=0.0)].max(axis=1, initial=0)
    for caps in (heavy + 1, 2 * heavy + 8):
        if (lyapunov := find_lyapunov(last, invariant_set, caps.tolist(), budget=budget)) is None:
            return
        ends = [*(phase.start for phase in schedule.phases[1:]), since]
        pairs = zip(schedule.phases, ends, strict=True)
        growth = [_growth(problem, invariant_set, lyapunov.linear, phase, end, budget) for phase, end in pairs]
        yield {"function": lyapunov_to_json(lyapunov), "growth": growth}


def _growth(
    problem: Problem, invariant_set: InvariantSet, linear: Polynomial, phase: Phase, end: Fraction, budget: Budget
) -> list[str]:
    if end <= phase.start:
        return ["0", "0"]
    holds = partial(grows_within, problem, invariant_set, linear, phase, end, budget=budget)
    for rate in (exponent / (end - phase.start) for exponent in EXPONENTS):
        if holds((rate, RISES[-1])):
            return [str(rate), str(next(rise for rise in RISES if holds((rate, rise))))]
    raise ProofError("counts may grow too fast before the last phase")
