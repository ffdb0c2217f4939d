"""States from which a condition can never come to hold, because some species have died out for good (a siphon)."""

from collections.abc import Iterator

from sbmlbound.kernel.exact.intervals import enclose_if_defined, truth
from sbmlbound.kernel.model.expression import FALSE, ZERO, Count, Expression, call, species_in
from sbmlbound.kernel.model.network import Network, Reaction
from sbmlbound.simulation.engine.rounding import either

# Sets of species that are looked at, and that a path is tested for after each firing.
MAX_TRIED, MAX_KEPT = 200, 4


def dead_ends(network: Network, condition: Expression) -> Expression:
    """Holds at some such states. Without it, a path would go on for as long as any other species moves."""
    if network.schedule is not None:
        return FALSE
    waiting, found = [frozenset({name}) for name in sorted(species_in(condition))], list[frozenset[str]]()
    for gone in _in_turn(waiting):
        if len(found) == MAX_KEPT or any(each <= gone for each in found):
            continue
        if truth(condition, _without(network, gone)) is not False:
            waiting += [gone | {name} for name in sorted(species_in(condition) - gone)]
        elif maker := next((each for each in network.reactions if _makes(network, each, gone)), None):
            needed = species_in(maker.propensity) | {name for name, step in maker.change if step < 0}
            waiting += [gone | {name} for name in sorted(needed - gone)]
        else:
            found.append(gone)
    return either(*(call("and", *(call("eq", Count(name), ZERO) for name in sorted(gone))) for gone in found))


def _in_turn(growing: list[frozenset[str]]) -> Iterator[frozenset[str]]:
    seen = set[frozenset[str]]()
    for gone in growing:
        if gone not in seen and len(seen) < MAX_TRIED:
            seen.add(gone)
            yield gone


def _without(network: Network, gone: frozenset[str]) -> dict[str, tuple[int, int | None]]:
    return {name: (0, 0 if name in gone else None) for name in network.ids}


def _makes(network: Network, reaction: Reaction, gone: frozenset[str]) -> bool:
    steps = [step for name, step in reaction.change if name in gone]
    return bool(steps) and min(steps) > 0 and enclose_if_defined(reaction.propensity, _without(network, gone)) != (0, 0)
