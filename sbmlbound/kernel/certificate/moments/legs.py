"""The stretches of a problem that each have a chain of their own, and the states that they can reach."""

from dataclasses import replace
from typing import Literal, NamedTuple

from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.timeless import timeless


class Leg(NamedTuple):
    role: Literal["resting", "waiting", "asked"]
    # It names the counts from which the first leg starts, since invariants are measured from those.
    problem: Problem


def legs_of(problem: Problem) -> list[Leg]:
    network = replace(problem.network, species=(problem.resting or problem.network).species)
    legs = [] if problem.resting is None else [Leg("resting", Problem(problem.resting, FALSE))]
    legs += [] if problem.after is None else [Leg("waiting", Problem(network, problem.after))]
    return [*legs, Leg("asked", Problem(network, problem.target, problem.before))]


def roaming(problem: Problem) -> Problem:
    """A plain problem whose invariant sets hold every live state of every leg."""
    if problem.starts_plainly and problem.network.schedule is None:
        return problem
    networks = [timeless(network) for network in (problem.resting, problem.network) if network is not None]
    reactions = dict.fromkeys(reaction for network in networks for reaction in network.reactions)
    return Problem(Network(networks[0].species, tuple(reactions)), FALSE)
