"""The built-in SDP solver beside Clarabel: time to a proved width, and the width that each reaches.

usage: python validation/solvers.py [SECONDS]
"""

import sys
import time

import sbmlbound as sb

PARALLEL = "M1 >= 20000 or M2 >= 20000"
CASES = [
    ("dimerization", "D >= 5", {"horizon": 1, "order": 5}),
    ("parallel_dimerization", "M1 >= 200 or M2 >= 200", {"order": 5}),
    ("enzyme", "P >= 50", {"rtol": 1e-4}),
    ("titration", "A >= 20000", {"rtol": 1e-4}),
    ("parallel_dimerization", PARALLEL, {"set": {"k_birth": 1e6, "k_pair": 0.001}, "rtol": 1e-3}),
]


def run(model: str, until: str, options: dict, solver: str, seconds: float) -> tuple[float, float]:
    started = time.perf_counter()
    bound = sb.mfpt(model, until=until, method="sdp", solver=solver, time_limit=seconds, **options)
    return time.perf_counter() - started, (bound.upper - bound.lower) / (bound.lower or float("nan"))


def main(seconds: float) -> None:
    for solver in ("builtin", "clarabel"):
        run("gene_switch", "P >= 2", {"order": 1}, solver, seconds)  # so that no import is timed
    print("| Question | Asked | Built-in | Clarabel | Ratio of times |\n|---|---|---|---|---|")
    for model, until, options in CASES:
        ours, theirs = (run(model, until, options, solver, seconds) for solver in ("builtin", "clarabel"))
        asked = f"order {options['order']}" if "order" in options else f"{options['rtol']:.0e}"
        cells = [f"{width:.1e} in {took:.1f} s" for took, width in (ours, theirs)]
        print(f"| `{model}`, {until} | {asked} | {' | '.join(cells)} | {theirs[0] / ours[0]:.1f} |", flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 30.0)
