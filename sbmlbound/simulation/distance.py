"""How far a state is from meeting a condition. It steers splitting, and so affects the width alone."""

from collections.abc import Mapping
from fractions import Fraction

from sbmlbound.kernel.exact.intervals import enclose
from sbmlbound.kernel.model.expression import COMPARISONS, ONE, ZERO, Call, Expression, Number, call, subtract


def distance_to(condition: Expression, start: Mapping[str, int], *, holds: bool = True) -> Expression:
    """0 where the condition holds (or with `holds` false, fails). Each comparison counts 1 at the start, if unmet."""
    match condition:
        case Call("not", (part,)):
            return distance_to(part, start, holds=not holds)
        case Call("and" | "or" as joint, parts):
            needs_all = (joint == "and") == holds
            return call("add" if needs_all else "min", *(distance_to(part, start, holds=holds) for part in parts))
        case Call(function, (left, right)) if function in COMPARISONS and (holds or function != "eq"):
            short = subtract(right, left) if holds else subtract(left, right)
            distance = call("abs", short) if function == "eq" else call("max", short, ZERO)
            first = enclose(distance, {name: (count, count) for name, count in start.items()})[0]
            return call("div", distance, Number(first)) if isinstance(first, Fraction) and first > 0 else distance
    return call("if", condition, *((ZERO, ONE) if holds else (ONE, ZERO)))
