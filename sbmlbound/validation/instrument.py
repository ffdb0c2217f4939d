"""A network that stops itself, and times how long it ran.

A simulator that reports on a grid would see the target late, or miss a short visit. So four species are added.
Reactions far faster than any real one set `fate` at the instant when a condition holds, and everything stops once it
is set. Every real firing burns one `fuel`, which bounds the work. `ticks` are born at the rate 2^(tempo − 512).
"""

from dataclasses import replace

from sbmlbound.kernel.model.expression import FALSE, ONE, ZERO, Call, Count, Expression, Number, call, number
from sbmlbound.kernel.model.network import Network, Reaction, Species
from sbmlbound.kernel.model.question import Problem
from sbmlbound.validation.passages import Fate

# The added species come last, in this order. No SBML id has a space.
ADDED = ("the fate", "the fuel", "the ticks", "the tempo")
FATE, FUEL, TICKS, TEMPO = range(-len(ADDED), 0)
TEMPO_OFFSET = 512
SETTING = "the setting"  # before those, where rates switch at fixed times

BAD_RATE = max(Fate) + 1
MAX_RATE = 10**60


def gated_rate(reaction: Reaction, value: Expression) -> Expression:
    """The value where the firing would make no count negative, and 0 elsewhere."""
    needs = [call("ge", Count(name), number(-step)) for name, step in reaction.change if step < 0]
    return call("if", call("and", *needs), value, ZERO) if needs else value


def instrumented(problem: Problem) -> Network:
    fate, fuel, ticks, tempo = ADDED

    def while_running(name: str, change: dict[str, int], rate: Expression) -> Reaction:
        return Reaction(name, name, tuple(sorted(change.items())), call("if", Count(fate), ZERO, rate))

    reactions, faults = [], []
    for reaction in problem.network.reactions:
        rate = reaction.propensity
        if not _is_plainly_a_rate(rate):
            usable = call("and", call("ge", rate, ZERO), call("gt", number(MAX_RATE), rate))
            faults.append(gated_rate(reaction, call("not", usable)))
            rate = call("if", usable, rate, ZERO)
        reactions.append(while_running(reaction.id, {**dict(reaction.change), fuel: -1}, gated_rate(reaction, rate)))

    # Each is 1e40 times as fast as the next, so the first that holds always wins.
    stops = (
        (Fate.BARRED, problem.before, 10**220),
        (Fate.ARRIVED, problem.target, 10**180),
        (BAD_RATE, call("or", *faults) if faults else FALSE, 10**140),
        (Fate.UNDECIDED, call("not", Count(fuel)), 10**100),
    )
    for code, condition, speed in stops:
        if condition != FALSE:
            reactions.append(while_running("stop", {fate: int(code)}, call("if", condition, number(speed), ZERO)))
    clock = call("pow", number(2), call("add", Count(tempo), number(-TEMPO_OFFSET)))
    reactions.append(while_running("tick", {ticks: 1}, clock))
    species = (*problem.network.species, *(Species(name, name, 0) for name in ADDED))
    return replace(problem.network, species=species, reactions=tuple(reactions))


def _is_plainly_a_rate(node: Expression) -> bool:
    """A short product of counts and moderate numbers needs no watching, which saves time on mass action."""
    factors, pending = [], [node]
    while pending:
        factor = pending.pop()
        if isinstance(factor, Call) and factor.function == "mul":
            pending.extend(factor.arguments)
        elif factor != ONE:
            factors.append(factor)
    return len(factors) <= 4 and all(
        isinstance(factor, Count) or (isinstance(factor, Number) and 0 <= factor.value < 10**15) for factor in factors
    )
