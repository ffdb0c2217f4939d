"""Proofs for one box of parameters. Any kind that the check takes for a range may serve."""

import contextlib
import math
import time
from dataclasses import replace

from sbmlbound.bounds.advice import TOO_LARGE_TO_LIST
from sbmlbound.bounds.goals import search_for_proofs
from sbmlbound.bounds.ranges.cover import Cover
from sbmlbound.bounds.ranges.polynomials import prove_polynomials
from sbmlbound.bounds.ranges.states import BoxStates
from sbmlbound.bounds.ranges.steady import prove_steady
from sbmlbound.bounds.ranges.task import Attempt, BoxReport, BoxTask
from sbmlbound.bounds.scheduler import run_methods
from sbmlbound.bounds.search import Goal
from sbmlbound.kernel.budget import GIB, Budget, OutOfMemoryError, OutOfTimeError
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, fits
from sbmlbound.kernel.certificate.ledger import Ledger, Origin
from sbmlbound.kernel.certificate.ranges.conditions import bracketing
from sbmlbound.kernel.certificate.ranges.extremes import Extreme
from sbmlbound.kernel.certificate.ranges.payoffs import Found
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.ranges import is_uncertain
from sbmlbound.kernel.model.rewards import Expectation
from sbmlbound.runtime.alarm import time_limit_enforced


def prove_box(task: BoxTask) -> BoxReport:
    started = time.monotonic()
    attempt = Attempt(task, Budget(started + task.seconds, task.settings.memory_limit * GIB, cores=1))
    try:
        with time_limit_enforced(attempt.budget):
            _prove(attempt)
    except OutOfTimeError:
        attempt.give_up("A part of --range used up its share of the time limit. A higher --time-limit may help.")
    except (OutOfMemoryError, MemoryError) as error:
        attempt.give_up(f"A part of --range stopped: {error or 'no memory is left'}. A higher --memory-limit may help.")
    attempt.report.obstacles += attempt.search.obstacles
    attempt.report.seconds = time.monotonic() - started
    return attempt.report


def _prove(attempt: Attempt) -> None:
    enclosed = attempt.search.problem
    if attempt.question.measures and any(map(is_uncertain, (enclosed.target, enclosed.before))):
        with contextlib.suppress(ProofError):
            _by_brackets(attempt)
            return
    if attempt.task.aims is not None:
        _by_sdp(attempt)
    elif fits(enclosed):
        _by_listing(attempt)
    else:
        attempt.give_up(TOO_LARGE_TO_LIST)


def _by_sdp(attempt: Attempt) -> None:
    # Its imports are slow.
    from sbmlbound.bounds.ranges.sdp import prove_by_sdp

    if any(abs(aim.known) == math.inf for aim in attempt.task.aims or ()) or attempt.subject == "probability":
        _by_structure(attempt)
    if not attempt.search.is_answered:
        prove_by_sdp(attempt)


def _by_listing(attempt: Attempt) -> None:
    subject, is_endless = attempt.subject, attempt.horizon is None
    is_formula, whole = isinstance(subject, Expectation), is_endless and subject != "probability"
    try:
        states = BoxStates(attempt.search, attempt.ledger.problem, attempt.task.counts, is_formula, whole)
        listing = states.listing()
    except ProofError:
        _by_structure(attempt)
        if is_formula:
            attempt.give_up("The chain stops at once, or has an unusable rate at the start, in a part of --range.")
        return
    if isinstance(subject, Expectation) and subject.kind == "final" and is_endless:
        prove_steady(Cover(attempt, states))
        return
    if not listing.arrivals.size or (listing.has(DEAD) and is_endless):
        _by_structure(attempt)
    if not attempt.search.is_answered:
        with contextlib.suppress(ProofError):
            prove_polynomials(Cover(attempt, states), listing)


def _by_brackets(attempt: Attempt) -> None:
    """Each side has a question of its own, whose conditions read no parameter."""
    box, sides = attempt.ledger.problem.ranges, {}
    for sooner in (True, False):
        problem = bracketing(attempt.ledger.problem, sooner)
        question = replace(attempt.question, target=problem.target, before=problem.before)
        seconds = attempt.budget.seconds_left() / (2 if sooner else 1)
        if problem.ranges:
            side, aims = sooner == (attempt.subject == "probability"), attempt.task.aims
            task = replace(attempt.task, question=question, seconds=seconds, counts=None, degrees=())
            own = prove_box(replace(task, aims=aims and tuple(aim for aim in aims if aim.side == side)))
            inner = Ledger(question, attempt.budget)
            for receipt in own.receipts:
                inner.record(receipt, Origin("states", ""))
            attempt.report.obstacles += own.obstacles
            attempt.report.exhausted |= own.exhausted
            attempt.report.states = max(attempt.report.states, own.states)
            attempt.report.cells = max(attempt.report.cells, own.cells)
            sides[side] = own.found, [each.id for each in problem.ranges]
        else:
            inner = Ledger(question, replace(attempt.budget, deadline=time.monotonic() + seconds / 4))
            if search_for_proofs(inner, replace(attempt.task.settings, rtol=attempt.rtol / 10)).interrupted:
                raise KeyboardInterrupt
        proof = {"kind": "conditions", "sooner": sooner, "proofs": inner.proofs()}
        attempt.submit(proof)
    if len(sides) == 2 and all(found for found, _ in sides.values()):
        (lows, ids), (highs, _) = sides[False], sides[True]

        def placed(extreme: Extreme) -> Extreme:
            shares = dict(zip(ids, extreme.place, strict=False))
            return Extreme(extreme.bound, tuple(shares.get(each.id, 0.5) for each in box if shares))

        pairs = zip(lows, highs, strict=True)
        attempt.report.found = tuple(
            Found(low.fact, placed(low.negated_least), placed(high.greatest)) for low, high in pairs
        )


def _by_structure(attempt: Attempt) -> None:
    if attempt.question.measures:
        goal = Goal(attempt.question.measures, attempt.question.horizons, attempt.task.settings.rtol)
        run_methods(attempt.search, goal, seconds=min(1.0, attempt.task.seconds / 10), only=("reach",))
    for proof in attempt.search.ledger.proofs():
        attempt.submit({"kind": "throughout", "proof": proof})
