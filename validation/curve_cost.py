"""What a cdf or a mean at 50 times costs, against its last time alone, with listed states.

Each figure is the least CPU time of a few runs in one process, after a run that loads the compiled code. The exit
status is 1 if a ratio is above 3.
"""

import argparse
import os
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import sbmlbound as sb

TARGET, TIMES = 3.0, 50
# The kind, the model's file, the condition and the last time.
QUESTIONS = [
    ("small", "reference/gene_switch.xml", "P >= 5", 20),
    ("bistable", "reference/schloegl.xml", "X >= 500", 5),
    ("medium", "reference/three_stage_gene.xml", "P >= 500", 10),
    ("stiff", "real/BIOMD0000000573.xml", "V >= 3", 10_000),
    ("large", "reference/parallel_dimerization.xml", "M1 >= 800 or M2 >= 800", 0.023),
    ("events", "reference/pulse.xml", "P >= 30", 40),
    ("events, small", "reference/bolus.xml", "X >= 15", 6),
    ("rates that read time", "reference/daily_rhythm.xml", "P >= 50", 48),
    ("divisions", "reference/division.xml", "X >= 38", 210),
    ("events, large", "reference/parallel_step.xml", "M1 >= 200 or M2 >= 200", 0.01005),
]
# With a formula in place of the condition. Closed moment equations answer none of these.
MEANS = [
    ("mean, bistable", "reference/schloegl.xml", "X", 5),
    ("mean, two species", "reference/parallel_dimerization.xml", "M1 * M2", 0.05),
    ("chance, events", "reference/pulse.xml", "P >= 30", 40),
    ("chance, rates that read time", "reference/daily_rhythm.xml", "P >= 50", 48),
    ("chance, divisions", "reference/division.xml", "X >= 30", 210),
]
PARAMETERS = {"large": {"k_birth": 4e4, "k_pair": 0.01}, "events, large": {"k_birth": 1e4}}


def cpu_seconds() -> float:
    """Long factorizations run in child processes."""
    spent = os.times()
    return time.process_time() + spent.children_user + spent.children_system


def chances(model: sb.Model, until: str, times: list[float], **options: Any) -> Any:
    return sb.cdf(model, until=until, times=times, **options)


def means(model: sb.Model, formula: str, times: list[float], **options: Any) -> Any:
    return sb.expect(model, of=formula, at=times, **options)


def cost(ask: Callable[..., Any], times: list[float], options: argparse.Namespace, repeats: int) -> float:
    spans = []
    for _ in range(repeats):
        started = cpu_seconds()
        curve = ask(times, rtol=options.rtol, atol=options.atol, method="states")
        spans.append(cpu_seconds() - started)
        if curve.status != "converged":
            sys.exit(f"A question did not converge at {len(times)} times")
    return min(spans)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="?", type=Path, default=Path("../shared/models"))
    parser.add_argument("--rtol", type=float, default=1e-4)
    parser.add_argument("--atol", type=float, default=1e-6)
    parser.add_argument("--repeats", type=int, default=3)
    options, ratios = parser.parse_args(), []
    print(f"| Kind | Model | Last time alone (s) | {TIMES} times (s) | Ratio |\n|---|---|---|---|---|")
    for question in QUESTIONS + MEANS:
        kind, file, text, last = question
        model = sb.load(options.models / file, set=PARAMETERS.get(kind, {}))
        times = [last * step / TIMES for step in range(1, TIMES + 1)]
        ask = partial(means if question in MEANS else chances, model, text)
        cost(ask, [last], options, 1)
        alone, curve = (cost(ask, some, options, options.repeats) for some in ([last], times))
        ratios.append(curve / alone)
        print(f"| {kind} | `{Path(file).stem}` | {alone:.3f} | {curve:.3f} | {ratios[-1]:.2f} |", flush=True)
    return int(max(ratios) > TARGET)


if __name__ == "__main__":
    sys.exit(main())
