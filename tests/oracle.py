"""Expected values by plain dense enumeration. Only the value types are shared with the code under test."""

import math
import operator
from fractions import Fraction

import numpy as np
from hypothesis import strategies as st
from scipy.linalg import expm

from sbmlbound.kernel.model.expression import FALSE, Count, Number
from sbmlbound.kernel.model.network import Network, Reaction, Species
from sbmlbound.kernel.model.question import Question
from sbmlbound.language.parser import parse_condition

FUNCTIONS = {
    "add": lambda *terms: sum(terms),
    "mul": lambda *factors: math.prod(factors),
    "min": lambda *values: min(values),
    "max": lambda *values: max(values),
    "and": lambda *values: all(values),
    "or": lambda *values: any(values),
    "not": operator.not_,
    "div": lambda top, bottom: Fraction(top) / Fraction(bottom),
    "pow": lambda base, power: Fraction(base) ** power,
    "ge": operator.ge,
    "gt": operator.gt,
    "eq": operator.eq,
    "abs": abs,
    "ln": math.log,
    "factorial": lambda value: math.factorial(int(value)),
}


def evaluate(expression, counts):
    if isinstance(expression, Number):
        return expression.value
    if isinstance(expression, Count):
        return counts[expression.species]
    if expression.function == "if":
        test, then, otherwise = expression.arguments
        return evaluate(then if evaluate(test, counts) else otherwise, counts)
    function = FUNCTIONS.get(expression.function) or getattr(math, expression.function.replace("arc", "a"))
    return function(*(evaluate(argument, counts) for argument in expression.arguments))


def condition(text, ids):
    return parse_condition(text, {name: Count(name) for name in ids}, {})


def network(initial, *reactions):
    """network({"X": 0}, ({"X": 1}, "2"), ({"X": -1}, "0.1 * X"))"""

    def formula(text):
        # Inside a sine, the parser leaves constants exact.
        return condition(f"sin(max({text}, other)) >= 0", [*initial, "other"]).arguments[0].arguments[0].arguments[0]

    return Network(
        tuple(Species(name, name, count) for name, count in initial.items()),
        tuple(
            Reaction(f"r{index}", f"r{index}", tuple(sorted(change.items())), formula(rate))
            for index, (change, rate) in enumerate(reactions)
        ),
    )


def question(chain, quantity, until, horizon=None, before=None, level=None):
    horizons = horizon if isinstance(horizon, tuple) else (horizon,)
    return Question(
        chain,
        quantity,
        condition(until, chain.ids),
        FALSE if before is None else condition(before, chain.ids),
        tuple(None if time is None else Fraction(str(time)) for time in horizons),
        None if level is None else Fraction(str(level)),
    )


def generator(problem, cap):
    """The generator on live states (the start is the first), and each one's rate into the target.

    A firing that would pass `cap` does not happen, so `cap` must be high enough not to matter.
    """
    states, index, moves, arrivals = [problem.network.initial], {tuple(problem.network.initial.values()): 0}, [], []
    for source, counts in enumerate(states):
        arrivals.append(0.0)
        for reaction in problem.network.reactions:
            after = {name: count + dict(reaction.change).get(name, 0) for name, count in counts.items()}
            if min(after.values()) < 0 or not (rate := float(evaluate(reaction.propensity, counts))):
                continue
            assert rate > 0
            if evaluate(problem.before, after):
                moves.append((source, None, rate))
            elif evaluate(problem.target, after):
                moves.append((source, None, rate))
                arrivals[source] += rate
            elif max(after.values()) <= cap:
                if (key := tuple(after.values())) not in index:
                    index[key] = len(states)
                    states.append(after)
                moves.append((source, index[key], rate))
    matrix = np.zeros((len(states), len(states)))
    for source, destination, rate in moves:
        matrix[source, source] -= rate
        if destination is not None:
            matrix[source, destination] += rate
    return matrix, np.array(arrivals)


def _reaching(matrix, seeds):
    while (grown := seeds | ((matrix > 0) @ seeds)).sum() > seeds.sum():
        seeds = grown
    return seeds


def measures(problem, horizon=None, cap=80):
    """The mean, the second moment and the probability. The first two assume that there is no `before`."""
    if evaluate(problem.before, problem.network.initial):
        return {"probability": 0.0}
    if evaluate(problem.target, problem.network.initial):
        return {"mean": 0.0, "second_moment": 0.0, "probability": 1.0}
    matrix, arrivals = generator(problem, cap)
    size = len(arrivals)
    if horizon is None:
        hopeful = _reaching(matrix, arrivals > 0)
        if not hopeful.all():
            chances = np.linalg.solve(-matrix[np.ix_(hopeful, hopeful)], arrivals[hopeful])
            return {"mean": math.inf, "second_moment": math.inf, "probability": chances[0] if hopeful[0] else 0.0}
        means = np.linalg.solve(-matrix, np.ones(size))
        squares, chances = np.linalg.solve(-matrix, 2 * means), np.linalg.solve(-matrix, arrivals)
        return {"mean": means[0], "second_moment": squares[0], "probability": min(1.0, chances[0])}
    # Three more columns integrate the arrivals, the survival, and that integral again.
    extended = np.zeros((size + 3, size + 3))
    extended[:size, :size], extended[:size, size], extended[:size, size + 1] = matrix, arrivals, 1
    extended[size + 1, size + 2] = 1
    probability, mean, integral = expm(extended * float(horizon))[0, size:]
    return {"mean": mean, "second_moment": 2 * (float(horizon) * mean - integral), "probability": probability}


def value(asked, cap=80):
    """The true answer at the question's last horizon."""
    known = measures(asked.problem, asked.horizons[-1], cap)
    if asked.quantity == "variance":
        return math.inf if known["mean"] == math.inf else known["second_moment"] - known["mean"] ** 2
    return known["mean" if asked.quantity == "mfpt" else "probability"]


def holds(interval, true, slack=1e-8):
    """Whether an interval holds a value that is itself known only to `slack`."""
    if true == math.inf:
        return interval.upper == math.inf
    return interval.lower - slack * abs(true) - 1e-13 <= true <= interval.upper + slack * abs(true) + 1e-13


@st.composite
def small_networks(draw):
    """X comes in bursts, perhaps from a gene, and may pair up or turn into Y. Counts stay well below 40."""
    rates = st.sampled_from(["0.3", "0.5", "1", "2"])
    initial, reactions = {"X": draw(st.integers(0, 6))}, []
    source = draw(st.sampled_from(["1", "G", "1 / (1 + X^2 / 9)"]))
    if source == "G":
        on = draw(st.integers(0, 1))
        initial |= {"G": on, "F": 1 - on}
        reactions += [({"G": 1, "F": -1}, f"{draw(rates)} * F"), ({"G": -1, "F": 1}, f"{draw(rates)} * G")]
    reactions.append(({"X": draw(st.integers(1, 3))}, f"{draw(rates)} * {source}"))
    reactions.append(({"X": -1}, f"{draw(st.sampled_from(['1', '2']))} * X"))
    if loss := draw(st.sampled_from([None, "X * (X - 1) / 10", "X^2 / 10", "1"])):
        reactions.append(({"X": -2}, loss))
    if draw(st.booleans()):
        initial |= {"Y": 0, "Z": draw(st.integers(1, 4))}
        reactions += [({"X": -1, "Z": -1, "Y": 1}, f"{draw(rates)} * X * Z"), ({"Y": -1, "Z": 1}, "Y")]
    return network(initial, *reactions)


@st.composite
def small_conditions(draw, chain):
    high, low = draw(st.integers(3, 8)), draw(st.integers(0, 2))
    forms = [f"X >= {high}", f"X <= {low}", f"X >= {high} or X <= {low}", f"X == {high}"]
    if "Y" in chain.ids:
        forms += [f"X + 2 * Y >= {high}", f"X >= {high} or Y >= 2", "X >= 2 and Y >= 1", f"X * Y >= {high}"]
    if "G" in chain.ids:
        forms.append(f"X >= {high} and not G == 1")
    return draw(st.sampled_from(forms))
