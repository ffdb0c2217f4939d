"""The simulator's speed against rebop and gillespy2, its use of two cores, its start-up, and its memory.

Each figure is a ratio within one run. The exit status is 1 if one misses its target. It needs `[bench]` and g++.
"""

import argparse
import itertools
import math
import statistics
import subprocess
import sys
import time
import tracemalloc
from fractions import Fraction

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.model.expression import FALSE, Count, call, number
from sbmlbound.kernel.model.network import Network, Reaction, Species
from sbmlbound.kernel.model.question import Problem, Question

PEER_TARGET, CORES_TARGET, MEMORY_TARGET = 10, 1.8, 1.1
REPEATS, PEER_REPEATS = 3, 5


def ring(size):
    """Each species turns into its neighbours."""
    names = [f"S{index}" for index in range(size)]
    steps = [(1.0, [names[index]], [names[(index + side) % size]]) for index in range(size) for side in (1, -1)]
    return dict.fromkeys(names, 100), steps, 5000 / size


def cascade(genes):
    """Each gene's protein binds and silences the next gene: 5 reactions to a gene."""
    start, steps = {}, []
    for index in range(genes):
        free, bound, protein, repressor = f"G{index}", f"B{index}", f"P{index}", f"P{(index - 1) % genes}"
        start |= {free: 1, bound: 0, protein: 20}
        steps += [(50.0, [free], [free, protein]), (5.0, [bound], [bound, protein]), (1.0, [protein], [])]
        steps += [(0.1, [free, repressor], [bound]), (2.0, [bound], [free, repressor])]
    return start, steps, 17000 / genes


def vilar():
    text = """1 Da A > Dpa; 1 Dr A > Dpr; 50 Dpa > Da A; 100 Dpr > Dr A; 50 Da > Da Ma; 0.01 Dr > Dr Mr;
        500 Dpa > Dpa Ma; 50 Dpr > Dpr Mr; 50 Ma > Ma A; 5 Mr > Mr R; 2 A R > C; 1 C > R; 10 Ma >; 0.5 Mr >; 1 A >;
        0.2 R >"""
    sides = [[side.split() for side in step.split(">")] for step in text.split(";")]
    start = dict.fromkeys(["Dpa", "Dpr", "Ma", "Mr", "A", "R", "C"], 0) | {"Da": 1, "Dr": 1}
    return start, [(float(left[0]), left[1:], right) for left, right in sides], 500


# A start, mass-action reactions, and a duration in which a path fires about a million times.
MODELS = {
    "epidemic": ({"S": 500_000, "I": 500, "R": 0}, [(2e-7, ["S", "I"], ["I", "I"]), (0.01, ["I"], ["R"])], 600),
    "gene expression": (
        {"M": 0, "P": 0},
        [(25.0, [], ["M"]), (1.0, ["M"], []), (20.0, ["M"], ["M", "P"]), (0.2, ["P"], [])],
        1000,
    ),
    "Vilar's oscillator": vilar(),
    "cascade of 4 genes": cascade(4),
    "cascade of 10 genes": cascade(10),
    "ring of 50": ring(50),
    "cascade of 40 genes": cascade(40),
}


def network_of(start, steps):
    reactions = []
    for index, (constant, reactants, products) in enumerate(steps):
        change = {name: products.count(name) - reactants.count(name) for name in sorted({*reactants, *products})}
        rate = call("mul", number(str(constant)), *map(Count, reactants))
        reactions.append(Reaction(f"r{index}", "", tuple(pair for pair in change.items() if pair[1]), rate))
    return Network(tuple(Species(name, name, count) for name, count in start.items()), tuple(reactions))


def least_seconds(*works, repeats=REPEATS):
    """They take turns, so that a slow spell of the machine meets them all."""
    times = np.zeros((repeats, len(works)))
    for row, (column, work) in itertools.product(range(repeats), enumerate(works)):
        started = time.perf_counter()
        work()
        times[row, column] = time.perf_counter() - started
    return times.min(axis=0)


def firings_a_second(start, steps, duration):
    """Ours, rebop's and gillespy2's. The peers count no firings, so their paths are taken to be as long as ours."""
    import rebop

    from sbmlbound.simulation.engine.simulator import Simulator, Stop
    from sbmlbound.validation import gillespy

    network = network_of(start, steps)
    simulator = Simulator(Problem(network, FALSE), Budget(), Stop())
    firings = simulator.advance(simulator.new_paths(1, 0, 16), duration)["firings"].mean()
    peer = rebop.Gillespie()
    for step in steps:
        peer.add_reaction(*step)
    solver = gillespy.GillespySolver.build(network)
    if solver.program is None:
        sys.exit("gillespy2's C++ solver could not be compiled")
    ours, dense, sparse, theirs = least_seconds(
        lambda: simulator.advance(simulator.new_paths(1, 0, 32), duration),
        lambda: peer.run(start, tmax=duration, nb_steps=1, rng=1, sparse=False),
        lambda: peer.run(start, tmax=duration, nb_steps=1, rng=1, sparse=True),
        lambda: solver.run(list(start.values()), duration, 1, 2, 1, 600),
        repeats=PEER_REPEATS,
    )
    # rebop has two ways to store its reactions, and gets the faster.
    return firings * np.array([32 / ours, 1 / min(dense, sparse), 2 / theirs])


def against_peers():
    print("| Model | Reactions | Firings a second | Times rebop | Times gillespy2 |\n|---|---|---|---|---|")
    ratios = []
    for name, model in MODELS.items():
        ours, *peers = firings_a_second(*model)
        ratios.append(ours / np.array(peers))
        print(f"| {name} | {len(model[1])} | {ours:.1e} | {ratios[-1][0]:.1f} | {ratios[-1][1]:.1f} |", flush=True)
    means = np.exp(np.log(ratios).mean(axis=0))
    print(f"| Geometric mean | | | {means[0]:.1f} | {means[1]:.1f} |")
    return means.min() >= PEER_TARGET and np.min(ratios) >= 1


def estimate(rtol, cores):
    from sbmlbound.simulation.estimation import estimate_question

    network = network_of(*MODELS["cascade of 4 genes"][:2])
    question = Question(network, "mfpt", call("ge", Count("P0"), number(45)), horizons=(Fraction(10),))
    return estimate_question(question, rtol=rtol, confidence=0.99, seed=1, cores=cores, budget=Budget())


def two_cores():
    one, two = least_seconds(lambda: estimate(0.005, 1), lambda: estimate(0.005, 2))
    print(f"Two cores against one: {one / two:.2f} times ({one:.2f} s and {two:.2f} s)")
    return one / two >= CORES_TARGET


def first_path():
    """Runs in a fresh process, so the time includes the import of the simulator and of LLVM."""
    problem = Problem(network_of(*MODELS["cascade of 4 genes"][:2]), call("ge", Count("P0"), number(45)))
    started = time.perf_counter()
    import sbmlbound.simulation.estimation  # noqa: F401
    from sbmlbound.simulation.engine.simulator import Simulator, Stop

    simulator = Simulator(problem, Budget(), Stop())
    simulator.advance(simulator.new_paths(1, 0, 1), 10)
    print(time.perf_counter() - started)


def start_up():
    command = [sys.executable, __file__, "--first-path"]
    ours = statistics.median(float(subprocess.check_output(command)) for _ in range(REPEATS))
    [numba] = least_seconds(lambda: subprocess.run([sys.executable, "-c", "import numba"], check=True))
    print(f"From a model of 20 reactions to its first path: {ours / numba:.2f} of `import numba` ({ours:.2f} s)")
    return ours <= numba


def memory():
    """Python's and NumPy's peak. The compiled code allocates nothing."""
    estimate(0.5, 2)
    peaks, paths = [], []
    for rtol in (0.01, 0.01 / math.sqrt(10)):
        tracemalloc.start()
        paths.append(estimate(rtol, 2).paths)
        peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
    print(f"Memory: {peaks[0]:.1f} MiB for {paths[0]:,} paths, and {peaks[1]:.1f} MiB for {paths[1]:,}")
    return peaks[1] <= MEMORY_TARGET * peaks[0]


MEASURES = {"peers": against_peers, "cores": two_cores, "start": start_up, "memory": memory}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=MEASURES, nargs="+", default=list(MEASURES))
    parser.add_argument("--first-path", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.first_path:
        return first_path()
    missed = [name for name in arguments.only if not MEASURES[name]()]
    print(f"Missed: {', '.join(missed)}" if missed else "All targets are met")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
