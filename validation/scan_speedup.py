"""How much faster a scan of 40 points, each about a second long, is on two cores than on one.

Both runs are whole commands, so starting the workers counts against two cores. The exit status is 1 below 1.6.
"""

import argparse
import json
import statistics
import subprocess
import sys
import time

TARGET = 1.6
QUESTION = [
    "three_stage_gene",
    "--until",
    "P >= 500",
    "--quantity",
    "probability",
    "--method",
    "states",
    "--rtol",
    "1e-6",
]


def run_scan(horizon: float, points: int, cores: int) -> tuple[float, list[dict]]:
    vary = f"horizon={horizon:.4g}:{1.1 * horizon:.4g}:{points}"
    command = [sys.executable, "-m", "sbmlbound", "scan", *QUESTION, "--vary", vary, "--cores", str(cores), "--json"]
    started = time.perf_counter()
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    return time.perf_counter() - started, json.loads(output)["rows"]


def calibrated_horizon(seconds: float) -> float:
    """A point's cost grows with its horizon. The first point of a scan also loads compiled code, so it is not used."""
    horizon = 10.0
    for _ in range(5):
        cost = run_scan(horizon, 2, 1)[1][-1]["seconds"]
        if 0.8 < cost / seconds < 1.25:
            break
        horizon *= min(4, max(1 / 4, seconds / cost))
    return horizon


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=40)
    points = parser.parse_args().points
    horizon = calibrated_horizon(1.0)
    (one, serial), (two, parallel) = (run_scan(horizon, points, cores) for cores in (1, 2))
    for first, second in zip(serial, parallel, strict=True):
        overlap = max(first["lower"], second["lower"]) <= min(first["upper"], second["upper"])
        if not (first["status"] == second["status"] == "converged" and overlap):
            sys.exit(f"the two runs differ, or did not converge: {first}, {second}")
    print(f"{points} points, with a median of {statistics.median(row['seconds'] for row in serial):.2f} s each")
    print(f"one core {one:.1f} s, two cores {two:.1f} s: {one / two:.2f} times as fast (the target is {TARGET})")
    return int(one / two < TARGET)


if __name__ == "__main__":
    sys.exit(main())
