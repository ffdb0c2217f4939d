"""The window's inner loop against SciPy's sparse product with the same generator, at about 1e6 states on one core.

The window also tests the condition, finds each state's clock and renews its rows at each tick. The product does not.
"""

import sys
import time

import numba  # noqa: F401
import numpy as np
from scipy import sparse

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.window.frame import Frame
from sbmlbound.kernel.certificate.fsp.window.run import Run
from sbmlbound.kernel.model.expression import FALSE, Count, number
from sbmlbound.kernel.model.network import Network, Reaction, Species
from sbmlbound.kernel.model.question import Problem

TARGET, STATES, REPEATS, TICKS = 4, 1e6, 7, 5
# Each species is made at this rate and decays at the rate 1. The last is the pivot.
LEVELS = {"2 species": (20_000, 20_000), "3 species": (50, 50, 300), "4 species": (10, 10, 20, 50)}


def window(levels):
    names = [f"X{index}" for index in range(len(levels))]
    births = [Reaction(name, "", ((name, 1),), number(level)) for name, level in zip(names, levels, strict=True)]
    deaths = [Reaction(name, "", ((name, -1),), Count(name)) for name in names]
    species = tuple(Species(name, name, level) for name, level in zip(names, levels, strict=True))
    frame = Frame(Problem(Network(species, (*births, *deaths)), FALSE), range(len(levels)), [0] * len(levels[1:]) + [1])
    run = Run(frame, budget := Budget(cores=1))

    def advance():
        run.advance(TICKS, 2.2 * sum(levels), 1e-50, False, budget)

    while run.size < STATES:
        advance()
    return run, advance


def generator(levels):
    """On a box."""
    side, matrix = round(STATES ** (1 / len(levels))), sparse.csr_matrix((1, 1))
    for level in levels:
        deaths = np.arange(side, dtype=float) + max(0, level - side // 2)
        own = sparse.diags([np.full(side - 1, float(level)), -level - deaths, deaths[1:]], [-1, 0, 1])
        matrix = sparse.kronsum(own, matrix, format="csr")
    return matrix


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def ratio(levels):
    (run, advance), matrix = window(levels), generator(levels)
    vector, ours, theirs = np.ones(matrix.shape[0]), [], []
    for _ in range(REPEATS):
        ours.append(seconds(advance) / TICKS / run.size)
        theirs.append(seconds(lambda: [matrix @ vector for _ in range(TICKS)]) / TICKS / len(vector))
    return min(ours), min(theirs), run.size / run.rows


def main():
    print("| Model | States in a row | Window (ns a state) | SciPy (ns a state) | Ratio |\n|---|---|---|---|---|")
    ratios = []
    for name, levels in LEVELS.items():
        ours, theirs, length = ratio(levels)
        ratios.append(theirs / ours)
        print(f"| {name} | {length:.0f} | {1e9 * ours:.1f} | {1e9 * theirs:.1f} | {ratios[-1]:.1f} |", flush=True)
    return int(min(ratios) < TARGET)


if __name__ == "__main__":
    sys.exit(main())
