"""python -m validation.fuzzing [TARGET...] --cases N --seed S"""

import argparse
import os
import textwrap
from collections import Counter
from pathlib import Path

from .runner import FAULTS, OUTCOMES, Caps, run

TARGETS = sorted({path.stem for path in Path(__file__).parent.glob("[!_]*.py")} - {"case", "runner"})
LONGEST_DETAIL = 1500


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m validation.fuzzing", description="See docs/fuzzing.md.")
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"{', '.join(TARGETS)} (default: all)")
    parser.add_argument("--cases", type=int, default=1000, help="for each target")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    parser.add_argument("--seconds", type=float, default=Caps.seconds, help="cap on the CPU time of a case")
    parser.add_argument("--megabytes", type=float, default=Caps.megabytes, help="cap on its memory")
    parser.add_argument("--failures", type=Path, default=Path("fuzzing-failures"), help="a folder for failing inputs")
    parser.add_argument("--refusals", action="store_true", help="also print each refusal")
    options = parser.parse_args(argv)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    if unknown := [name for name in options.targets if name not in TARGETS and "." not in name]:
        parser.error(f"there is no target {unknown[0]}. Choose from {', '.join(TARGETS)}, or give a module's full name")
    numbers, caps = range(options.first, options.first + options.cases), Caps(options.seconds, options.megabytes)
    counts = {name: Counter() for name in options.targets or TARGETS}
    for name, count in counts.items():
        module = f"{__package__}.{name}" if name in TARGETS else name
        for trial in run(module, numbers, options.seed, caps, options.failures):
            count[trial.outcome] += 1
            if trial.saved or (options.refusals and trial.outcome == "refused"):
                detail = trial.detail[:LONGEST_DETAIL].encode("ascii", "backslashreplace").decode()
                print(f"{name} {trial.number}: {trial.outcome} {trial.saved or ''}")
                print(textwrap.indent(detail.rstrip(), "    "), flush=True)
    rows = [("target", *OUTCOMES), *((name, *(count[each] for each in OUTCOMES)) for name, count in counts.items())]
    for name, *cells in rows:
        print(f"{name:<14}" + "".join(f"{cell:>11}" for cell in cells))
    return int(any(count[fault] for count in counts.values() for fault in FAULTS))


if __name__ == "__main__":
    raise SystemExit(main())
