"""A network with no schedule that reaches every state that one with a schedule can."""

from collections.abc import Iterator
from dataclasses import replace

from sbmlbound.kernel.model.expression import ONE, ZERO, Call, Count, Expression, Number, call, species_in
from sbmlbound.kernel.model.network import Network, Reaction
from sbmlbound.kernel.model.schedule import DRAWN, Assignment, signals_in


def timeless(network: Network) -> Network:
    """Its rates mean nothing, except that they are 0 only where the true ones always are."""
    if network.schedule is None:
        return network
    reactions = [replace(each, propensity=_untimed(each.propensity)) for each in network.reactions]
    reactions += dict.fromkeys(step for each in dict.fromkeys(network.schedule.assignments) for step in steps_of(each))
    return Network(network.species, tuple(reactions))


def _untimed(rate: Expression) -> Expression:
    if not signals_in(rate):
        return rate
    if isinstance(rate, Call) and rate.function in ("mul", "div"):
        # A signal may be negative, so only a factor's being 0 says anything.
        return call(rate.function, *(_untimed(part) if signals_in(part) else _size(part) for part in rate.arguments))
    # A count that no rate reads would become a dummy.
    return call("add", ONE, *map(Count, sorted(species_in(rate) - signals_in(rate))))


def _size(factor: Expression) -> Expression:
    if isinstance(factor, Number):
        return Number(abs(factor.value))
    return factor if isinstance(factor, Count) else call("abs", factor)


def steps_of(assignment: Assignment) -> Iterator[Reaction]:
    """Single steps that reach whatever it can."""
    name, count, most = assignment.species, Count(assignment.species), assignment.value
    if most == DRAWN and assignment.draw and assignment.draw.kind == "binomial":
        most = assignment.draw.arguments[0]
    up: Expression = ONE
    match most:
        case Number():
            up = call("gt", most, count)
        case Call("mul", (Number(share), Count(own))) if share <= 1 and own == name:
            up = ZERO
        case Count(own) if own == name:
            up = ZERO
    yield Reaction(f"+{name}", "", ((name, 1),), up)
    yield Reaction(
        f"-{name}", "", ((name, -1),), call("gt", count, most) if isinstance(assignment.value, Number) else count
    )
