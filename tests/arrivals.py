"""The moments of the paths that arrive, by dense linear algebra."""

import numpy as np
import oracle
from scipy.linalg import expm
from timed_oracle import scheduled


def with_a_cut(initial, reactions):
    """The same chain, under a schedule that changes no rate."""
    return scheduled(initial, [(change, f"k * {rate}") for change, rate in reactions], [(0, {"k": 1}), (1, {"k": 1})])


def arrived(problem, horizon=None, cap=40):
    """P(τ ≤ T), E[τ; τ ≤ T] and E[τ²; τ ≤ T], by their subjects."""
    start, (matrix, rates) = problem.network.initial, oracle.generator(problem, cap)
    hopeful = oracle._reaching(matrix, rates > 0)
    if oracle.evaluate(problem.before, start) or oracle.evaluate(problem.target, start):
        values = [float(not oracle.evaluate(problem.before, start)), 0.0, 0.0]
    elif not hopeful[0]:
        values = [0.0, 0.0, 0.0]
    elif horizon is None:
        matrix, vector, values = matrix[np.ix_(hopeful, hopeful)], rates[hopeful], []
        for factor in (1, 1, 2):
            values.append((vector := np.linalg.solve(-matrix, factor * vector))[0])
    else:
        # Three copies of the chain hold the distribution times 1, t and t².
        size, shift = len(rates), np.diag([1.0, 2.0], 1)
        extended = np.zeros((3 * size + 3, 3 * size + 3))
        extended[:-3, :-3] = np.kron(np.eye(3), matrix) + np.kron(shift, np.eye(size))
        extended[:-3, -3:] = np.kron(np.eye(3), rates[:, None])
        values = expm(extended * float(horizon))[0, -3:]
    return dict(zip(("probability", "arrived_mean", "arrived_second_moment"), values, strict=True))


def conditional_value(asked, cap=40):
    """The true answer at the question's last horizon."""
    chance, mean, square = arrived(asked.problem, asked.horizons[-1], cap).values()
    if asked.quantity == "probability":
        return chance / arrived(asked.problem, None, cap)["probability"]
    return mean / chance if asked.quantity == "mfpt" else square / chance - (mean / chance) ** 2
