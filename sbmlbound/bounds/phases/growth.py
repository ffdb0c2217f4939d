"""Where mass leaves a stage's states, and which states to add."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from sbmlbound.bounds.explorer import Explorer
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE, MAX_COUNT
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, Integers
from sbmlbound.kernel.certificate.phases.jumps import Listing
from sbmlbound.kernel.certificate.phases.run import Detail, Run
from sbmlbound.kernel.exact.course import spelled_out
from sbmlbound.kernel.model.expression import FALSE, ZERO, Expression, Number, call, replace_counts
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.schedule import ELAPSED, TIME


def _flows(detail: Detail, length: Fraction) -> Floats:
    """Roughly the mass that takes each jump."""
    jumps, laws = detail.jumps, detail.laws
    means = np.abs(laws.coefficients @ (1 / np.arange(1, laws.coefficients.shape[1] + 1))) + laws.remainders
    rates = jumps.weights * np.append(means, 1.0)[jumps.law]
    flows: Floats = np.abs(detail.stage.occupation)[jumps.sources] * rates * float(length)
    return flows


def escapes_of(detail: Detail, length: Fraction) -> tuple[Integers, Floats]:
    """The states just outside, and the flow into each, greatest first."""
    jumps = detail.jumps
    flows = _flows(detail, length)[jumps.places == ESCAPE]
    order = np.argsort(-flows)
    is_new = (jumps.listing.places(jumps.outside) == ESCAPE) & (flows > 0) & (jumps.outside <= MAX_COUNT).all(axis=0)
    order = order[is_new[order]]
    return jumps.outside[:, order], flows[order]


def faults_of(detail: Detail, length: Fraction, now: Fraction) -> Iterator[tuple[str, float]]:
    """Each fault of the model that mass has met in a stage, with about that mass."""
    jumps, listing = detail.jumps, detail.jumps.listing
    faults = [(why, states) for why, states in jumps.faults if states.size]
    for place in np.flatnonzero(detail.laws.unusable).tolist():
        why = f"reaction '{jumps.laws[place].reaction.id}' has a rate that is negative or undefined"
        faults.append((why, jumps.sources[jumps.law == place]))
    if not faults:
        return
    flows, given_up = _flows(detail, length), detail.places == ESCAPE
    inner = given_up & (jumps.places >= 0)
    met = detail.stranded + np.bincount(jumps.places[inner], flows[inner], listing.size)
    # A cascade that fails is an escape from its source, to no new state.
    failing = np.flatnonzero(jumps.places == ESCAPE)[listing.places(jumps.outside) >= 0]
    met += np.bincount(jumps.sources[failing], flows[failing], listing.size)
    for why, states in faults:
        if (mass := float(met[np.unique(states)].sum())) > 0:
            counts = listing.counts[:, states[met[states].argmax()]].tolist()
            where = ", ".join(
                f"{name} = {count}" for name, count in zip(listing.problem.network.ids, counts, strict=True)
            )
            yield f"{why}, at {where} from about time {float(now):.4g}", min(mass, 1.0)


def frozen(run: Run, end: Fraction, halt: Expression) -> Problem:
    """With the rates of the stage's middle, and none where `halt` holds."""
    moment, network = run.moment, run.problem.network
    middle = (moment.time + end) / 2
    values = {name: Fraction(float(ball.mid())) for name, ball in moment.flows.items()}
    values |= {TIME.species: middle, ELAPSED.species: middle - moment.began}
    reactions = (
        replace(
            r,
            propensity=replace_counts(
                spelled_out(r.propensity if halt == FALSE else call("if", halt, ZERO, r.propensity), moment.phase),
                lambda leaf: Number(values[leaf.species]) if leaf.species in values else leaf,
            ),
        )
        for r in network.reactions
    )
    return replace(run.problem, network=Network(network.species, tuple(reactions)))


def grown(
    problem: Problem, listing: Listing, seeds: Integers, flows: Floats, allowed: float, room: int, budget: Budget
) -> Integers:
    """The listing, with up to `room` more states."""
    explorer = Explorer(problem, [None] * len(seeds), ())
    costs = np.log(flows[0]) - np.log(flows)
    wanted = 4 + 1.2 * math.log(max(float(flows.sum()) / allowed, 1.0))
    lengths = (3 if flows.sum() > 0.1 else 1) * np.ptp(listing.counts, axis=1) + 8 * explorer.reach
    sizes = min(room, 20 + listing.size // 5), room
    threshold = wanted + math.log(float(np.exp(-costs).sum()))
    return explorer.explore(listing.counts, seeds, costs, wanted / lengths, threshold, sizes, budget)
