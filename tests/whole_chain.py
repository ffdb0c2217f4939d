"""The answer to any question about a small chain with constant rates, from its whole distribution as a dense vector."""

import math
from fractions import Fraction

import numpy as np
from oracle import condition, evaluate, network
from scipy.linalg import expm

from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Question


def formula(text, ids):
    is_condition = any(sign in text for sign in "<>=") and "if(" not in text
    return condition(text, ids) if is_condition else network(dict.fromkeys(ids, 0), ({}, text)).reactions[0].propensity


def ask(chain, quantity="expect", of=(), at=None, until=None, before=None, after=None, **parts):
    target, lost = (FALSE if text is None else condition(text, chain.ids) for text in (until, before))
    times = tuple(None if time is None else Fraction(str(time)) for time in (at if isinstance(at, tuple) else (at,)))
    formulas = tuple(formula(text, chain.ids) for text in ((of,) if isinstance(of, str) else of))
    first = after and condition(after, chain.ids)
    return Question(chain, quantity, target, lost, times, formulas=formulas, after=first, **parts)


def _generators(networks, cap):
    states, moves = [networks[0].initial], []
    index = {tuple(states[0].values()): 0}
    for source, counts in enumerate(states):
        for number, reaction in ((n, r) for n, each in enumerate(networks) for r in each.reactions):
            after = {name: count + dict(reaction.change).get(name, 0) for name, count in counts.items()}
            if (
                min(after.values()) >= 0
                and max(after.values()) <= cap
                and (rate := evaluate(reaction.propensity, counts))
            ):
                if index.setdefault(tuple(after.values()), len(states)) == len(states):
                    states.append(after)
                moves.append((number, source, index[tuple(after.values())], float(rate)))
    matrices = np.zeros((len(networks), len(states), len(states)))
    for number, source, destination, rate in moves:
        matrices[number, source, [source, destination]] += [-rate, rate]
    return states, matrices


def _limit(matrix):
    step = expm(matrix)
    for _ in range(30):
        step = step @ step
        step /= step.sum(axis=1, keepdims=True)
    return step


def _time_spent(matrix, limit, reward):
    """The integral of the reward for all time, from each state. It is infinite where that does not die away."""
    return np.where(limit @ abs(reward) > 1e-12, math.inf, np.linalg.solve(limit - matrix, reward))


def values(asked, cap=30):
    """In the order of the question's intervals. A mean over no paths is NaN."""
    states, (matrix, resting) = _generators([asked.network, asked.resting or asked.network], cap)

    def on_states(expression):
        return np.array([float(evaluate(expression, counts)) for counts in states])

    start = np.eye(len(states))[0] if asked.resting is None else _limit(resting)[0]
    if asked.after is not None:
        start = start @ _limit(matrix * (1 - on_states(asked.after))[:, None]) * on_states(asked.after)
        start = start / start.sum() if start.sum() > 1e-12 else start * math.nan
    lost = on_states(asked.before)
    arrived = on_states(asked.target) * (1 - lost)
    matrix = matrix * (1 - lost - arrived)[:, None]
    limit = _limit(matrix) if None in asked.horizons else None

    def mean(vector):
        return float(start[start != 0] @ vector[start != 0])

    def final(reward, time):
        return mean((limit if time is None else expm(matrix * time)) @ reward)

    def gathered(reward, time, power=1):
        """The integral of power · t^(power − 1) · reward."""
        if time is None:
            once = _time_spent(matrix, limit, reward)
            return mean(once) if power == 1 else 2 * mean(_time_spent(matrix, limit, np.nan_to_num(once, posinf=1)))
        extended = np.zeros((len(states) + 2, len(states) + 2))
        extended[:-2, :-2], extended[:-2, -2], extended[-2, -1] = matrix, reward, 1
        once, twice = (mean(column) for column in expm(extended * time)[:-2, -2:].T)
        return once if power == 1 else 2 * (time * once - twice)

    def moment(time, power):
        if not asked.conditional:
            return gathered(1 - arrived, time, power)
        if time is None:
            return gathered(limit @ arrived - arrived, None, power) / chance
        return (time**power * chance - gathered(arrived, time, power)) / chance

    answers = []
    for time in (None if time is None else float(time) for time in asked.horizons):
        chance = final(arrived, time) or math.nan
        if asked.quantity == "probability":
            answers.append(final(arrived, time))
        elif asked.quantity != "expect":
            first = moment(time, 1)
            answers.append(first if asked.quantity == "mfpt" or first == math.inf else moment(time, 2) - first**2)
        for reward in map(on_states, asked.formulas):
            if asked.accumulated:
                answers.append(gathered(reward * (1 - arrived), time))
            else:
                answers.append(final(reward * arrived, time) / chance if asked.conditional else final(reward, time))
    return answers
