"""Time sbmlbound, Storm and gillespy2 on the same questions, and print the result as Markdown.

Run it on a quiet Linux machine. Each finished run goes to the results file, and a second call goes on from there.
The exit status is 1 if a target is missed, or if an interval does not hold the reference value.
"""

import argparse
import sys
from pathlib import Path

from sbmlbound.runtime.files import ensure_writable
from validation.benchmark import report, targets
from validation.benchmark.cases import load_groups
from validation.benchmark.runs import Results, Runner, warm_up

GROUPS = ("accuracy", "large", "molecules", "sdp", "transient", "steady", "startup")
SMALL_GROUPS = ("accuracy", "transient", "steady")
CONTENDERS = ("ours", "storm", "gillespy2")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m validation.benchmark", description=__doc__)
    parser.add_argument("shared", nargs="?", type=Path, default="../shared", help="holds reference/ and models/")
    parser.add_argument("--groups", nargs="*", choices=GROUPS, default=GROUPS, help="with none, only print the report")
    parser.add_argument(
        "--only", nargs="+", default=[""], metavar="TEXT", help="questions with such a text in the name"
    )
    parser.add_argument("--contenders", nargs="+", choices=CONTENDERS, default=CONTENDERS, help="ours always runs")
    parser.add_argument("--again", nargs="+", choices=CONTENDERS, default=[], help="replace their stored runs")
    parser.add_argument("--search", action="store_true", help="try all of Storm's settings, and remember the best")
    parser.add_argument("--storm-limit", type=float, default=20, metavar="S", help="in the small groups (default 20)")
    parser.add_argument("--large-limit", type=float, default=150, metavar="S", help="in the other groups (default 150)")
    parser.add_argument("--results", type=Path, default="benchmark.json", metavar="FILE", help="default benchmark.json")
    parser.add_argument("--plot", type=Path, default="benchmark.png", metavar="FILE", help="default benchmark.png")
    arguments = parser.parse_args()
    if not (arguments.shared / "reference" / "cases.json").is_file():
        parser.error(f"{arguments.shared} has no reference/cases.json")
    for path in (arguments.results, arguments.plot):
        ensure_writable(path)

    groups, results = load_groups(arguments.shared.resolve()), Results(arguments.results, arguments.again)
    runner = Runner(results, arguments.contenders, arguments.search)
    limits = {
        case.key: (case, arguments.storm_limit if name in SMALL_GROUPS else arguments.large_limit)
        for name in arguments.groups
        for case in groups.get(name, [])
        if any(text in case.name for text in arguments.only)
    }
    if "ours" in arguments.again or any("ours" not in results.of(case) for case, _ in limits.values()):
        warm_up()
    for case, limit in limits.values():
        runner.run_case(case, limit)
    if "startup" in arguments.groups and arguments.only == [""]:
        runner.run_startup()

    print(report.markdown(groups, results))
    if any(map(results.of, groups["molecules"])):
        report.plot(groups["molecules"], results, arguments.plot)
    wrong = any(runs.get("ours", {}).get("holds_value") is False for runs in results.runs.values())
    return int(wrong or any(verdict.met is False for _, _, verdict in targets.judge(groups, results)))


if __name__ == "__main__":
    sys.exit(main())
