"""Runs the Discrete Stochastic Model Test Suite through the importer and the simulators of `validate`.

At each time, the suite standardises the simulated mean and deviation, and asks that they lie in its ranges. A right
simulator misses a few points by chance, and neighbouring times miss together. So a case that
misses more than a few is run again with new paths, and fails if it does so both times.
"""

import argparse
import csv
import sys
from pathlib import Path

import numpy as np

import sbmlbound as sb
from sbmlbound.kernel.model.expression import FALSE, species_in
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.relevance import relevant_part
from sbmlbound.validation.formulas import evaluator
from sbmlbound.validation.gillespy import MAX_MOVE, GillespySolver
from sbmlbound.validation.instrument import instrumented
from sbmlbound.validation.passages import seed_from
from sbmlbound.validation.timed.direct import DirectSampler

ALLOWED_SHARE = 0.06  # three of a variable's 50 times
BATCH = 250


def read_settings(path):
    return {key: value.strip() for key, _, value in (line.partition(":") for line in path.read_text().splitlines())}


def simulate(model, variables, settings, paths, generator):
    """Each variable's values, by path and time."""
    formulas = {name: model.symbols[name] for name in variables}
    network = relevant_part(model.network, frozenset().union(*map(species_in, formulas.values())))
    run = with_gillespy2 if network.schedule is None else with_direct_method
    counts = run(Problem(network, FALSE), float(settings["duration"]), int(settings["steps"]), paths, generator)
    return {name: np.apply_along_axis(evaluator(formula, network.ids), 2, counts) for name, formula in formulas.items()}


def with_gillespy2(problem, duration, steps, paths, generator):
    solver = GillespySolver.build(instrumented(problem))
    start = [*problem.network.initial.values(), 0, MAX_MOVE, 0, 0]
    sizes = [min(BATCH, paths - done) for done in range(0, paths, BATCH)]
    return np.concatenate([solver.run(start, duration, steps, size, seed_from(generator), 3600) for size in sizes])


def with_direct_method(problem, duration, steps, paths, generator):
    sampler, times = DirectSampler(problem, duration, ""), np.linspace(0, duration, steps + 1)
    traces = (sampler.trace(duration, MAX_MOVE, [seed_from(generator)], 3600, whole=True) for _ in range(paths))
    return np.array([trace.counts[np.searchsorted(trace.times, times, side="right") - 1] for trace in traces])


def misses(values, mean, deviation, settings):
    """At how many times the mean, and the deviation, fall outside the suite's ranges."""
    paths, random = len(values), deviation > 0
    wrong_constants = int((~np.isclose(values[:, ~random], mean[~random])).any(axis=0).sum())
    standard = (values[:, random] - mean[random]) / deviation[random]
    scores = {
        "meanRange": np.sqrt(paths) * standard.mean(axis=0),
        "sdRange": np.sqrt(paths / 2) * ((standard**2).mean(axis=0) - 1),
    }
    outside = []
    for key, score in scores.items():
        low, high = map(float, settings[key].strip("()").split(","))
        outside.append(int(((score <= low) | (score >= high)).sum()))
    return outside[0] + wrong_constants, outside[1]


def run_case(folder, case, paths, seed):
    """Whether the case passed, and what happened."""
    settings = read_settings(folder / f"{case}-settings.txt")
    file = folder / f"{case}-sbml-l3v1.xml"
    try:
        model = sb.load(file)
    except sb.ModelError as error:
        return False, f"refused: {' '.join(str(error).split())[:100]}"
    with (folder / f"{case}-results.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    expected = {key.strip(): np.array([float(row[key]) for row in rows]) for key in rows[0]}
    variables = [name.strip() for name in settings["variables"].split(",")]
    points, attempts = len(variables) * int(settings["steps"]), []
    for attempt in range(2):
        values = simulate(model, variables, settings, paths, np.random.default_rng((seed, int(case), attempt)))
        counts = [
            misses(values[name], expected[f"{name}-mean"], expected[f"{name}-sd"], settings) for name in variables
        ]
        means, deviations = np.sum(counts, axis=0)
        attempts.append(f"{means} means and {deviations} deviations of {points} outside")
        if passed := max(means, deviations) <= ALLOWED_SHARE * points:
            break
    return passed, "; again: ".join(attempts)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("../shared/models/dsmts"))
    parser.add_argument("--paths", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cases", type=int, nargs="+", help="only these case numbers")
    arguments = parser.parse_args()
    cases = sorted(path.name[:5] for path in arguments.folder.glob("*-settings.txt"))
    cases = [case for case in cases if not arguments.cases or int(case) in arguments.cases]
    if not cases:
        parser.error(f"no cases in {arguments.folder}")
    failed = 0
    for case in cases:
        passed, outcome = run_case(arguments.folder, case, arguments.paths, arguments.seed)
        failed += not passed
        print(f"{case}  {'pass' if passed else 'FAIL'}  {outcome}", flush=True)
    print(f"{len(cases) - failed} of {len(cases)} cases pass, with {arguments.paths} paths each")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
