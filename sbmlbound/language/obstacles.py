"""Leaves that stand for what has no value in a Markov chain, so that it is refused only if a rate still reads it."""

from sbmlbound.kernel.model.expression import Count, Expression, species_in

MAX_EXPONENT = 1_000
MAX_NUMBER_BITS = 20_000


def obstacle(what: str) -> Count:
    """`what` completes the sentence "the rate depends on …"."""
    return Count(f"<{what}>")


def obstacles_in(formula: Expression) -> list[str]:
    """The `what` of each."""
    return sorted(leaf[1:-1] for leaf in species_in(formula) if leaf.startswith("<"))


TIME = obstacle("time")
INFINITY = obstacle("an infinite value or a division by zero")
UNDEFINED = obstacle("an undefined value, such as 0/0 or the logarithm of 0")
HUGE_NUMBER = obstacle(f"a number of more than {MAX_NUMBER_BITS:,} bits")
HUGE_EXPONENT = obstacle(f"an exponent above {MAX_EXPONENT:,}")
