"""States at which a rate has no usable value. Followed states count a path that gets there for anything."""

from sbmlbound.bounds.search import Search
from sbmlbound.kernel.certificate.fsp.chain.projection import Flaw, flaw_among
from sbmlbound.kernel.certificate.fsp.floats.rounding import Integers
from sbmlbound.kernel.errors import ModelError
from sbmlbound.kernel.model.question import Problem
from sbmlbound.language.printer import format_expression

# Such states decide the answer if they leave more than this share of it open.
DECISIVE_SHARE = 0.1


def describe_flaw(flaw: Flaw, problem: Problem) -> str:
    state = ", ".join(f"{name} = {count}" for name, count in flaw.counts.items())
    if flaw.reaction is None:
        return f"the condition is {flaw.reason} at {state}"
    name, reaction = flaw.reaction.name, flaw.reaction.id
    label = f"'{name}' ({reaction})" if name and name != reaction else f"'{reaction}'"
    return f"reaction {label} has a rate that is {flaw.reason} at {state}"


def attend_to(search: Search, flaw: Flaw | None, share: float = 0.0) -> None:
    """Say so, or raise ModelError. `share` is the part of the answer that the faults of the model leave open."""
    if flaw is None:
        return
    where = describe_flaw(flaw, search.problem)
    if not flaw.fatal or flaw.reaction is None:
        search.obstacle(f"No path is followed further where {where}.")
    elif share > max(DECISIVE_SHARE, search.settings.rtol):
        raise ModelError(
            f"{where}, a state that the model can reach\n"
            f"  The rate is {format_expression(flaw.reaction.propensity, digits=6)}.\n"
            "  Change the rate law, or a parameter with --set, so that it is a number from 0 at every such state."
        )
    elif flaw.reaction not in search.flawed:
        search.flawed.add(flaw.reaction)
        search.notes.append(
            f"{where[0].upper()}{where[1:]}, a state that few paths reach. The interval allows for a rate of 0 there."
        )


def attend_to_any(search: Search, counts: Integers, share: float) -> None:
    attend_to(search, flaw_among(search.problem, counts, search.budget), share)
