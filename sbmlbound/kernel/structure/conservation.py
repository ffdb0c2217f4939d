"""Weighted sums of counts that no reaction changes, or that none raises. All arithmetic is on integers."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from sbmlbound.kernel.model.network import Network

Weights: TypeAlias = tuple[int, ...]
_Sparse: TypeAlias = dict[int, int]

# The extreme rays of a cone can be exponentially many. Past these limits, some are missed.
MAX_NEW_RAYS = 60
MAX_WORK = 2_000_000


class _Ray(NamedTuple):
    weights: _Sparse  # by species
    effect: _Sparse  # what each reaction that is still to be treated adds to the sum
    support: int  # a bit for each generator in it, and for each treated reaction that lowers the sum


@lru_cache(maxsize=16)
def conservation_laws(network: Network) -> tuple[Weights, ...]:
    """A basis of the sums that no reaction changes, with as many non-negative members as were found."""
    everything = _null_space(network)
    basis: list[Weights] = []
    echelon: list[tuple[int, _Sparse]] = []
    for law in (*nonnegative_laws(network), *everything):
        if len(basis) == len(everything):
            break
        rest = {index: weight for index, weight in enumerate(law) if weight}
        for pivot, row in echelon:
            if pivot in rest:
                rest = _primitive(_combine(rest, row[pivot], row, -rest[pivot]))
        if rest:
            echelon.append((min(rest), rest))
            basis.append(law)
    return tuple(sorted(basis, key=lambda law: [not weight for weight in law]))


@lru_cache(maxsize=16)
def nonnegative_laws(network: Network) -> tuple[Weights, ...]:
    """The conservation laws with no negative weight and with minimal sets of species, smallest total first."""
    conserved = {index for law in _null_space(network) for index, weight in enumerate(law) if weight}
    return _extreme_rays(network, [(index, 1) for index in sorted(conserved)], exact=True)


def falling_sums(network: Network, *, added: Iterable[int], subtracted: Iterable[int] = ()) -> tuple[Weights, ...]:
    """Sums that no reaction raises, in which the species at these positions may have a positive or negative weight."""
    return _extreme_rays(network, [*((index, 1) for index in added), *((index, -1) for index in subtracted)], False)


def _combine(left: _Sparse, a: int, right: _Sparse, b: int) -> _Sparse:
    result = {key: a * value for key, value in left.items()}
    for key, value in right.items():
        result[key] = result.get(key, 0) + b * value
        if not result[key]:
            del result[key]
    return result


def _primitive(vector: _Sparse) -> _Sparse:
    divisor = math.gcd(*vector.values())
    return {key: value // divisor for key, value in vector.items()}


def _cancel(first: _Ray, second: _Ray, reaction: int) -> _Ray:
    """The combination that the reaction leaves alone. It is a positive one if their effects have opposite signs."""
    a, b = second.effect[reaction], -first.effect[reaction]
    a, b = (a, b) if a > 0 else (-a, -b)
    weights, effect = _combine(first.weights, a, second.weights, b), _combine(first.effect, a, second.effect, b)
    if (divisor := math.gcd(*weights.values())) > 1:
        weights, effect = ({key: value // divisor for key, value in part.items()} for part in (weights, effect))
    return _Ray(weights, effect, first.support | second.support)


def _generators(network: Network, signed: Sequence[tuple[int, int]]) -> list[_Ray]:
    effects: dict[str, _Sparse] = {name: {} for name in network.ids}
    for index, change in enumerate(dict.fromkeys(reaction.change for reaction in network.reactions)):
        for name, step in change:
            effects[name][index] = step
    return [
        _Ray({index: sign}, {key: sign * step for key, step in effects[network.species[index].id].items()}, 1 << bit)
        for bit, (index, sign) in enumerate(signed)
    ]


def _dense(weights: _Sparse, size: int) -> Weights:
    return tuple(weights.get(index, 0) for index in range(size))


@lru_cache(maxsize=16)
def _null_space(network: Network) -> tuple[Weights, ...]:
    size = len(network.species)
    rays = dict(enumerate(_generators(network, [(index, 1) for index in range(size)])))
    touched: dict[int, set[int]] = {}
    for key, ray in rays.items():
        for reaction in ray.effect:
            touched.setdefault(reaction, set()).add(key)
    while touched:
        # The shortest column and row first, so that the rest stays sparse.
        reaction = min(touched, key=lambda column: len(touched[column]))
        keys = sorted(touched[reaction], key=lambda key: len(rays[key].effect) + len(rays[key].weights))
        if keys:
            pivot = rays.pop(keys[0])
            for column in pivot.effect:
                touched[column].remove(keys[0])
            for key in keys[1:]:
                rays[key] = _cancel(rays[key], pivot, reaction)
                for column in pivot.effect:
                    (touched[column].add if column in rays[key].effect else touched[column].discard)(key)
        del touched[reaction]
    return tuple(_dense(ray.weights, size) for ray in rays.values())


def _extreme_rays(network: Network, signed: Sequence[tuple[int, int]], exact: bool) -> tuple[Weights, ...]:
    """Farkas's algorithm: treat one reaction at a time, and keep the combinations with minimal support."""
    rays, work, bit = _generators(network, signed), 0, len(signed)
    raising, lowering = Counter[int](), Counter[int]()

    def tally(changed: Iterable[_Ray], sign: int) -> None:
        for ray in changed:
            for reaction, value in ray.effect.items():
                (raising if value > 0 else lowering)[reaction] += sign

    tally(rays, 1)
    untreated = set(raising) | set(lowering)
    while untreated and rays and work < MAX_WORK:
        reaction = min(untreated, key=lambda column: raising[column] * (lowering[column] - 1))
        untreated.remove(reaction)
        up = [ray for ray in rays if ray.effect.get(reaction, 0) > 0]
        down = [ray for ray in rays if ray.effect.get(reaction, 0) < 0]
        rays = [ray for ray in rays if reaction not in ray.effect]
        tally(up + down, -1)
        pairs = [(first, second) for first in up[:MAX_NEW_RAYS] for second in down[:MAX_NEW_RAYS]]
        pairs.sort(key=lambda pair: (pair[0].support | pair[1].support).bit_count())
        fresh: list[_Ray] = []
        for first, second in pairs[: 4 * MAX_NEW_RAYS]:
            outside = ~(first.support | second.support)
            if len(fresh) < MAX_NEW_RAYS and all(ray.support & outside for ray in (*rays, *fresh)):
                fresh.append(_cancel(first, second, reaction))
                work += len(fresh[-1].weights) + len(fresh[-1].effect)
            work += len(rays)
        if not exact:
            for ray in down:
                effect = {key: value for key, value in ray.effect.items() if key != reaction}
                fresh.append(_Ray(ray.weights, effect, ray.support | 1 << bit))
                work += len(effect)
            bit += 1
        tally(fresh, 1)
        rays.extend(fresh)
        work += len(pairs)

    done = [ray for ray in rays if ray.weights and all(value < 0 and not exact for value in ray.effect.values())]
    done.sort(key=lambda ray: (sum(w * network.species[i].initial for i, w in ray.weights.items()), len(ray.weights)))
    return tuple(dict.fromkeys(_dense(ray.weights, len(network.species)) for ray in done))
