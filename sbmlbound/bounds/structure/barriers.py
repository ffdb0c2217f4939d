"""Invariants and congruences that may keep the chain from one particular target."""

import itertools
import math
from collections.abc import Iterator

from sbmlbound.kernel.exact.constraints import AnyOf, AtMost, Constraint, Holds, constraint_of
from sbmlbound.kernel.exact.forms import dot
from sbmlbound.kernel.exact.simplex import least_solution
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.conservation import Weights

MAX_CASES = 16
# The dense methods here are for networks of up to this many species times reactions.
MAX_ENTRIES = 5_000


def separating_invariants(problem: Problem) -> list[Weights]:
    """For each case of the target, a sum that no reaction raises and that is higher there than at the start."""
    network = problem.network
    if len(network.species) * len(network.reactions) > MAX_ENTRIES:
        return []
    start, changes, size = list(network.initial.values()), network.stoichiometry, len(network.species)
    found = []
    for case in _cases(constraint_of(problem.target)):
        # By Farkas's lemma, the sum is made of single counts, which are at least 0, and of the case's own sums.
        parts = [([int(index == own) for index in range(size)], 0) for own in range(size)]
        parts += [([-dict(row.weights).get(name, 0) for name in network.ids], -row.bound) for row in case]
        rows = [[0, *(-dot(weights, change) for weights, _ in parts)] for change in changes]
        rows.append([-1, *(least - dot(weights, start) for weights, least in parts)])
        if shares := least_solution(rows, len(parts)):
            scale = math.lcm(*(share.denominator for share in shares))
            whole = [int(share * scale) for share in shares]
            found.append(tuple(dot(whole, [weights[index] for weights, _ in parts]) for index in range(size)))
    return found


def congruences(problem: Problem) -> list[tuple[Weights, int]]:
    """Weights and moduli such that no reaction changes the weighted sum's remainder."""
    network = problem.network
    if len(network.species) * len(network.reactions) > MAX_ENTRIES:
        return []
    rows = dict.fromkeys(row for case in _cases(constraint_of(problem.target)) for row in case)
    sums = [[dict(row.weights).get(name, 0) for name in network.ids] for row in rows]
    changes = network.stoichiometry
    found: dict[tuple[Weights, int], None] = {}
    for weights in (*sums, *_diagonalizing_sums(network)):
        if (modulus := math.gcd(*(dot(weights, change) for change in changes))) > 1:
            found[tuple(weight % modulus for weight in weights), modulus] = None
    return list(found)


def _cases(constraint: Constraint) -> list[tuple[AtMost, ...]]:
    """The first few cases of the disjunctive normal form, each with its linear inequalities only."""
    if isinstance(constraint, AtMost):
        return [(constraint,)]
    if isinstance(constraint, Holds):
        return [()]
    inner = [_cases(part) for part in constraint.parts]
    if isinstance(constraint, AnyOf):
        return [case for cases in inner for case in cases][:MAX_CASES]
    return [sum(choice, ()) for choice in itertools.islice(itertools.product(*inner), MAX_CASES)]


def _diagonalizing_sums(network: Network) -> Iterator[list[int]]:
    """The row operations that make the stoichiometry diagonal over the integers, as in Smith's normal form."""
    size, changes = len(network.species), network.stoichiometry
    # Each row is a sum's weights, then what each reaction adds to it.
    rows = [[int(index == own) for index in range(size)] + [change[own] for change in changes] for own in range(size)]
    while entries := [(abs(v), i, j) for i, row in enumerate(rows) for j, v in enumerate(row) if v and j >= size]:
        _, index, column = min(entries)
        pivot = rows.pop(index)
        for row in rows:
            if quotient := row[column] // pivot[column]:
                row[:] = [a - quotient * b for a, b in zip(row, pivot, strict=True)]
        if not any(row[column] for row in rows):
            pivot[size:] = [v if j == column else v % pivot[column] for j, v in enumerate(pivot) if j >= size]
            if sum(map(bool, pivot[size:])) == 1:
                yield pivot[:size]
                continue
        rows.append(pivot)
