"""Numbers and formulas.

A number is an exact `fmpq`, or an `arb` ball if it may be irrational. The end of an interval is a `Fraction` or
infinite. A formula is an `fmpq`, `("count", position)` or `(function, arguments...)`. A condition is 1 or 0.
"""

import math
from fractions import Fraction
from itertools import starmap
from operator import mul

from flint import arb, fmpq

ZERO, ONE = fmpq(0), fmpq(1)
LARGEST_EXPONENT = 10_000
ORDERS = {"ge": (0, 1), "gt": (1,), "eq": (0,)}  # the signs of left - right at which each holds
SMOOTH = {"exp": arb.exp, "ln": arb.log, "sin": arb.sin, "cos": arb.cos, "tan": arb.tan, "tanh": arb.tanh}
SMOOTH |= {"arcsin": arb.asin, "arccos": arb.acos, "arctan": arb.atan}
ARITY = {"add": None, "mul": None, "and": None, "or": None, "min": None, "max": None, "if": 3, "div": 2, "pow": 2}
ARITY |= dict.fromkeys(ORDERS, 2) | dict.fromkeys([*SMOOTH, "not", "abs", "floor", "ceil"], 1)


class Rejected(Exception):
    """The certificate does not prove its claim."""


class NotSupported(Exception):
    """This checker has no opinion."""


def require(holds, failure):
    if not holds:
        raise Rejected(failure)


def only_keys(stored, known):
    if unknown := sorted(stored.keys() - known.split()):
        raise NotSupported(f"the key {unknown[0]!r}")


def whole(values, length):
    require(len(values) == length and all(type(value) is int for value in values), "a list of integers is damaged")
    return tuple(values)


def exact(value):
    return fmpq(*Fraction(value).as_integer_ratio())


def read_horizon(stored):
    horizon = math.inf if stored is None else Fraction(stored)
    require(horizon >= 0, "a horizon is negative")
    return horizon


def ends(number):
    """Fractions below and above a number."""
    if not isinstance(number, arb):
        return (Fraction(int(number.numerator), int(number.denominator)),) * 2
    if not number.is_finite():
        return -math.inf, math.inf
    middle, radius = (int(m) * Fraction(2) ** int(e) for m, e in (number.mid().man_exp(), number.rad().man_exp()))
    return middle - radius, middle + radius


def sign(number):
    if (found := (number > ZERO) - (number < ZERO)) or number == ZERO:
        return found
    raise NotSupported("a sign that ball arithmetic cannot decide")


def dot(left, right):
    return sum(starmap(mul, zip(left, right, strict=True)))


def parse(stored, ids):
    if isinstance(stored, str):
        return exact(stored)
    function, *arguments = stored
    if function == "count":
        return "count", ids.index(*arguments)
    if function not in ARITY:
        raise NotSupported(f"the function {function!r}")
    require(arguments and ARITY[function] in (None, len(arguments)), f"{function} has the wrong number of arguments")
    return function, *(parse(argument, ids) for argument in arguments)


def reads(formula):
    if isinstance(formula, fmpq):
        return set()
    return {formula[1]} if formula[0] == "count" else set().union(*map(reads, formula[1:]))


def substitute(formula, images):
    if isinstance(formula, fmpq):
        return formula
    if formula[0] == "count":
        return images[formula[1]]
    return formula[0], *(substitute(argument, images) for argument in formula[1:])


def linear(weights, constant=0):
    return "add", fmpq(constant), *(("mul", fmpq(weight), ("count", i)) for i, weight in enumerate(weights) if weight)


def evaluate(formula, counts):
    if isinstance(formula, fmpq):
        return formula
    function, *arguments = formula
    if function == "count":
        return fmpq(counts[arguments[0]])
    if function == "if":
        return evaluate(arguments[1] if sign(evaluate(arguments[0], counts)) else arguments[2], counts)
    values = (evaluate(argument, counts) for argument in arguments)
    if function in ("and", "or"):
        return ONE if (all if function == "and" else any)(map(sign, values)) else ZERO
    return apply(function, *values)


def apply(function, first, *rest):
    if function in ("add", "mul"):
        return sum(rest, first) if function == "add" else math.prod(rest, start=first)
    if function in ORDERS:
        return ONE if sign(first - rest[0]) in ORDERS[function] else ZERO
    if function in ("min", "max"):
        for other in rest:
            first = other if sign(other - first) == (1 if function == "max" else -1) else first
        return first
    if function == "not":
        return ZERO if sign(first) else ONE
    if function == "abs":
        return abs(first)
    if function in ("floor", "ceil"):
        low, high = ends(first)
        if high < math.inf and (rounded := getattr(math, function))(low) == rounded(high):
            return fmpq(rounded(low))
    elif function == "div":
        if sign(rest[0]):
            return first / rest[0]
    elif function == "pow" and isinstance(rest[0], fmpq) and rest[0].q == 1 and abs(rest[0]) <= LARGEST_EXPONENT:
        if rest[0] >= 0 or sign(first):
            return first ** int(rest[0].p)
    elif (ball := arb(first) ** arb(rest[0]) if function == "pow" else SMOOTH[function](arb(first))).is_finite():
        return exact(ends(ball)[0]) if ball.is_exact() else ball
    raise NotSupported(f"a value of {function} that is undefined or cannot be decided")
