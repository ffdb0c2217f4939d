"""python -m validation.campaign results.jsonl --cases 10000"""

import argparse
import hashlib
import json
import os
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path

import sbmlbound as sb
from sbmlbound.runtime.cluster import run_tasks

from .shrinking import save, shrink
from .trial import FAULTS, VERDICTS, draw, judge

FORMAT = 1


def run(seed: int, time_limit: float) -> dict:
    """One line of the results."""
    start = cpu_seconds()
    case, truths = draw(seed)
    verdicts = judge(case, truths, time_limit)
    seconds = round(cpu_seconds() - start, 2)
    return {"kinds": case.kinds, "verdicts": [vars(verdict) for verdict in verdicts], "seconds": seconds}


def cpu_seconds() -> float:
    """Of this process, and of its children that have ended."""
    return sum(os.times()[:4])


def lost(error: Exception) -> dict:
    return {"kinds": ["no result"], "verdicts": [{"name": "crashed", "detail": repr(error), "verified": False}]}


def fingerprint() -> str:
    """Of sbmlbound and the campaign, so that one count is about one version."""
    sources = [path for folder in (sb.__file__, __file__) for path in sorted(Path(folder).parent.rglob("*.py"))]
    return hashlib.sha256("".join(path.read_text(encoding="utf-8") for path in sources).encode()).hexdigest()[:16]


def resume(path: Path, header: dict) -> list[dict]:
    """The results so far. A last line that was cut short is dropped."""
    if not path.exists() or not path.stat().st_size:
        path.write_text(json.dumps(header) + "\n", encoding="utf-8")
    *lines, unfinished = path.read_bytes().split(b"\n")
    try:
        found, *rows = map(json.loads, lines)
    except ValueError:
        raise SystemExit(f"{path} is not a campaign's results. Name a new file.") from None
    if found != header:
        raise SystemExit(f"{path} was made with {found}, and this run has {header}. Name a new file.")
    with path.open("r+b") as file:
        file.truncate(path.stat().st_size - len(unfinished))
    return rows


def summary(rows: list[dict]) -> str:
    counts: dict[str, Counter] = defaultdict(Counter)
    for row in rows:
        for kind in ("all", *row["kinds"]):
            counts[kind]["cases"] += 1
            for verdict in row["verdicts"]:
                counts[kind].update({"questions": 1, verdict["name"]: 1, "verified": verdict["verified"]})
    columns = ("cases", "questions", *VERDICTS, "verified")
    kinds = sorted(counts, key=lambda kind: (kind != "all", kind.startswith(("-", "with")), kind))
    table = [("kind", *columns), *((kind, *(counts[kind][column] for column in columns)) for kind in kinds)]
    lines = [f"{kind:<22}" + "".join(f"{cell:>10}" for cell in cells) for kind, *cells in table]
    return "\n".join([*lines, f"{sum(row.get('seconds', 0) for row in rows):.0f} CPU seconds"])


def faults_in(row: dict) -> list[dict]:
    return [verdict for verdict in row["verdicts"] if verdict["name"] in FAULTS]


def write_small_case(seed: int, folder: Path, time_limit: float) -> str:
    case, truths = draw(seed)
    for verdict in judge(case, truths, time_limit):
        if verdict.name in FAULTS:
            folder.mkdir(exist_ok=True)
            save(*shrink(case, verdict, time_limit), folder / str(seed))
            return f"see {folder / str(seed)}.py"
    return "it did not fail again"


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m validation.campaign", description="See docs/campaign.md.")
    parser.add_argument("results", type=Path, help="a file of JSON lines, which is continued if it exists")
    parser.add_argument(
        "--cases", type=int, default=1000, help="how many seeds; each asks about 2 questions on average"
    )
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--time-limit", type=float, default=1.5, help="seconds for each question")
    parser.add_argument("--shrink", type=int, default=10, help="how many failures to shrink, at the end")
    parser.add_argument("--cores", type=int, help="processes on this machine (default: all cores)")
    parser.add_argument("--scheduler", help="a Dask scheduler's address; its workers must have this checkout")
    args = parser.parse_args(argv)

    rows = resume(args.results, {"format": FORMAT, "code": fingerprint(), "time_limit": args.time_limit})
    seeds = sorted(set(range(args.seed, args.seed + args.cases)) - {row["seed"] for row in rows})
    task = partial(run, time_limit=args.time_limit)
    with args.results.open("a", encoding="utf-8") as file:
        try:
            for index, row in run_tasks(task, seeds, scheduler=args.scheduler, cores=args.cores, on_failure=lost):
                rows.append({"seed": seeds[index], **row})
                print(json.dumps(rows[-1]), file=file, flush=True)
                for fault in faults_in(row):
                    print(f"seed {seeds[index]}: {fault['name']}: {fault['detail'].splitlines()[0]}", flush=True)
        except KeyboardInterrupt:
            print(summary(rows))
            return 130
    print(summary(rows), flush=True)
    failed = sorted(filter(faults_in, rows), key=lambda row: min(FAULTS.index(each["name"]) for each in faults_in(row)))
    for row in [row for row in failed if "seconds" in row][: args.shrink]:
        place = write_small_case(row["seed"], args.results.with_suffix(".failures"), args.time_limit)
        print(f"seed {row['seed']}: {place}")
    return 1 if failed else 0


if __name__ == "__main__":
    # A worker finds a task by its module's name.
    from validation.campaign.__main__ import main

    raise SystemExit(main())
