"""What one parameter's range costs at --rtol 0.001, against the dearer of its two ends alone, with listed states.

Each figure is the least CPU time of a few runs on one core, after a run that loads the compiled code. Each run reads
the model's file. The exit status is 1 if a ratio is above 20, or if a range stays wide.
"""

import argparse
import os
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sbmlbound as sb

TARGET = 20.0
EFFORT = {"rtol": 1e-3, "method": "states", "cores": 1, "time_limit": 600, "no_estimate": True}
# A bundled model, the function, its question, and the range.
CASES: list[tuple[str, str, dict[str, Any], str, float, float]] = [
    ("gene_switch", "mfpt", {"until": "P >= 5"}, "k_on", 5, 20),
    ("gene_switch", "mfpt", {"until": "P >= 5", "horizon": 20}, "k_express", 1, 4),
    ("enzyme", "mfpt", {"until": "P >= 50"}, "k_cat", 0.25, 1),
    ("dimerization", "mfpt", {"until": "D >= 5"}, "k_birth", 50, 200),
    ("schloegl", "probability", {"until": "X >= 400", "before": "X <= 150"}, "k3", 150, 250),
    ("sir", "mfpt", {"until": "I == 0"}, "k_infect", 0.3, 0.5),
    ("sir", "probability", {"until": "I >= 30", "horizon": 20}, "k_infect", 0.3, 0.5),
    ("three_stage_gene", "mfpt", {"until": "P >= 200"}, "k_on", 0.25, 1),
]


def least_seconds(ask: Callable[[], Any], runs: int) -> tuple[float, Any]:
    result, seconds = ask(), []
    for _ in range(runs):
        started = time.process_time()
        ask()
        seconds.append(time.process_time() - started)
    return min(seconds), result


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    runs, missed = parser.parse_args().runs, False
    print("| Model | Question | Range | One point | The range | Ratio | Proof |\n|---|---|---|---:|---:|---:|---|")
    for model, function, question, name, low, high in CASES:
        ask = partial(getattr(sb, function), model, **question, **EFFORT)
        point = max(least_seconds(partial(ask, set={name: value}), runs)[0] for value in (low, high))
        whole, result = least_seconds(partial(ask, ranges={name: (low, high)}), runs)
        missed |= whole > TARGET * point or result.status != "converged"
        words = ", ".join([function, *(f"{key} {value}" for key, value in question.items())])
        cells = [model, words, f"{name}={low}:{high}", f"{point:.3f} s", f"{whole:.3f} s", f"{whole / point:.1f}"]
        print(f"| {' | '.join(cells)} | {result.origin.summary}{', wide' * (result.status == 'wide')} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
