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
QUESTION = ["three_stage_gene", "--method", "states", "--rtol", "1e-6", "--json"]


def run_scan(threshold: int, points: int, cores: int) -> tuple[float, list[dict]]:
    options = ["--until", f"P >= {threshold}", "--vary", f"horizon=9:11:{points}", "--cores", str(cores)]
    command = [sys.executable, "-m", "sbmlbound", "scan", *QUESTION, *options]
    started = time.perf_counter()
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    return time.perf_counter() - started, json.loads(output)["rows"]


def calibrated_threshold() -> int:
    """A point's cost grows with the threshold. A scan's first point also loads compiled code, so it is not used."""
    threshold = 400
    for _ in range(4):
        seconds = run_scan(threshold, 3, 1)[1][1]["seconds"]
        if 0.8 < seconds < 1.25:
            break
        threshold = round(threshold * min(2, max(1 / 2, seconds**-0.6)))
    return threshold


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=40)
    points = parser.parse_args().points
    threshold = calibrated_threshold()
    (one, serial), (two, parallel) = (run_scan(threshold, points, cores) for cores in (1, 2))
    for first, second in zip(serial, parallel, strict=True):
        overlap = max(first["lower"], second["lower"]) <= min(first["upper"], second["upper"])
        if not (first["status"] == second["status"] == "converged" and overlap):
            sys.exit(f"the two runs differ, or did not converge: {first}, {second}")
    print(f"{points} points, with a median of {statistics.median(row['seconds'] for row in serial):.2f} s each")
    print(f"one core {one:.1f} s, two cores {two:.1f} s: {one / two:.2f} times as fast (the target is {TARGET})")
    return int(one / two < TARGET)


if __name__ == "__main__":
    sys.exit(main())
