"""python -m validation.mutation results.jsonl"""

import argparse
import gc
import importlib
import json
import os
import pkgutil
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path

import pytest

from .mutants import KINDS, Mutant, mutants_in
from .patching import Program
from .trials import Survey, choose, first_to_fail, survey

FORMAT = 1
HARMLESS = Path(__file__).with_name("harmless")
COLUMNS = ("mutants", "tried", "caught", "harmless", "open")
TESTS = (
    "tests/kernel",
    "tests/bounds",
    "tests/answers",
    "tests/language",
    "tests/api/test_verification.py",
    "tests/importer/kinetics/test_laws_at_edges.py",
)


class Record:
    """The results so far, as JSON lines. A later line about a test or a mutant replaces an earlier one."""

    def __init__(self, path: Path) -> None:
        self.path, self.surveys, self.trials = path, {}, {}
        lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
        if not lines:
            self.add({"format": FORMAT})
        elif lines[0] != json.dumps({"format": FORMAT}):
            raise SystemExit(f"{path} does not hold the results of mutation. Name a new file.")
        for line in lines[1:]:
            self._take(json.loads(line))

    def add(self, row: dict) -> None:
        with self.path.open("a", encoding="utf-8") as file:
            print(json.dumps(row), file=file)
        self._take(row)

    def _take(self, row: dict) -> None:
        if "reaches" in row:
            self.surveys[row["test"]] = Survey(row["test"], row["seconds"], frozenset(row["reaches"].split()))
        elif "mutant" in row:
            self.trials[row["mutant"]] = row


class Session:
    """A plugin that takes over once pytest has collected the tests."""

    def __init__(self, record: Record, every: list[Mutant], chosen: list[Mutant], seconds: float, hints: dict) -> None:
        self.record, self.every, self.chosen, self.seconds, self.hints = record, every, chosen, seconds, hints
        self.is_steady: dict[tuple[str, bool], bool] = {}
        self.catches: dict[Path, Counter] = defaultdict(Counter)

    def pytest_collection(self) -> None:
        from hypothesis import Phase, settings

        settings.register_profile("no shrinking", settings.default, phases=[Phase.explicit, Phase.generate])
        settings.load_profile("no shrinking")

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        if session.testsfailed:
            return False
        if "sbmlbound" in sys.modules:
            _warm_up()
        self.items = {item.nodeid: item for item in session.items}
        self.program = Program(sorted({mutant.path for mutant in self.every}))
        gc.freeze()
        unknown = defaultdict(list)
        for item in session.items:
            if item.nodeid not in self.record.surveys:
                unknown[item.path].append(item)
        for items in unknown.values():
            for found in survey(items, self.program, self.every):
                self.record.add({"test": found.test, "seconds": found.seconds, "reaches": " ".join(found.reaches)})
        for mutant in self.chosen:
            if not self.record.trials.get(mutant.id, {}).get("caught by"):
                self._try(mutant)
            self.catches[mutant.path][self.record.trials[mutant.id]["caught by"]] += 1
        return True

    def _try(self, mutant: Mutant) -> None:
        """A survivor meets only the tests that have been surveyed since its last trial."""
        earlier = self.record.trials.get(mutant.id, {})
        surveys = list(self.record.surveys.values())
        fresh = [each for each in surveys[earlier.get("tests", 0) :] if mutant.id in each.reaches]
        if earlier and not fresh:
            return
        tests = choose([each for each in fresh if each.test in self.items], self.catches[mutant.path], self.seconds)
        if (hint := self.hints.get(mutant.id, {}).get("caught by")) in self.items and hint in self.record.surveys:
            tests = [self.record.surveys[hint], *(each for each in tests if each.test != hint)]
        began, failed = time.monotonic(), None
        while tests:
            failed = first_to_fail({self.items[each.test]: each.seconds for each in tests}, self.program, mutant)
            if failed is None or self._passes_alone(failed, mutant):
                break
            tests, failed = [each for each in tests if each.test != failed], None
        self.record.add({"mutant": mutant.id, "caught by": failed, "tests": len(surveys)})
        outcome = f"caught by {failed}" if failed else f"survives {len(tests)} of {len(fresh)} tests that reach it"
        print(f"{describe(mutant)}\n    {outcome} ({time.monotonic() - began:.1f} s)", flush=True)

    def _passes_alone(self, test: str, mutant: Mutant) -> bool:
        """A test that fails here with no mutant shows nothing."""
        if (key := (test, not mutant.place)) not in self.is_steady:
            alone = {self.items[test]: self.record.surveys[test].seconds}
            self.is_steady[key] = first_to_fail(alone, self.program, mutant, control=True) is None
        return self.is_steady[key]


def _warm_up() -> None:
    """What every fork would otherwise do again."""
    import numba
    from hypothesis import given, strategies

    import sbmlbound

    for module in pkgutil.walk_packages(sbmlbound.__path__, "sbmlbound."):
        if module.name.split(".")[1] in ("kernel", "bounds", "importer", "answers", "api"):
            importlib.import_module(module.name)
    numba.njit(lambda: 0)()
    given(strategies.integers())(lambda _: None)()


def describe(mutant: Mutant) -> str:
    place = f"{os.path.relpath(mutant.path)}:{mutant.line}"
    return f"{mutant.id} {mutant.kind} {place} {mutant.function}: {mutant.old}  →  {mutant.new}"


def harmless() -> dict[str, str]:
    """For survivors that cannot give a false bound, the reason."""
    lines = [line for path in sorted(HARMLESS.glob("*.txt")) for line in path.read_text(encoding="utf-8").splitlines()]
    return dict(line.split(maxsplit=1) for line in lines if line and not line.startswith("#"))


def summary(mutants: list[Mutant], record: Record) -> str:
    reasons, counts, unexplained = harmless(), defaultdict(Counter), []
    for mutant in mutants:
        columns = ["mutants"]
        if trial := record.trials.get(mutant.id):
            columns += ["tried", "caught" if trial["caught by"] else "harmless" if mutant.id in reasons else "open"]
        if "open" in columns:
            unexplained.append(describe(mutant))
        for kind in (mutant.kind, "all"):
            counts[kind].update(columns)
    rows = [("kind", *COLUMNS), *((kind, *(counts[kind][column] for column in COLUMNS)) for kind in (*KINDS, "all"))]
    return "\n".join([*unexplained, *(f"{kind:<10}" + "".join(f"{n:>10}" for n in cells) for kind, *cells in rows)])


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m validation.mutation", description="See docs/mutation.md.")
    parser.add_argument("results", type=Path, help="a file of JSON lines, which is continued if it exists")
    parser.add_argument("--tests", nargs="+", default=TESTS, help="as for pytest")
    parser.add_argument("--source", type=Path, default=Path("sbmlbound/kernel"), help="the folder to mutate")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--only", nargs="+", metavar="ID", help="the mutants to try")
    parser.add_argument(
        "--sample", type=int, help="try this many of those, in the order of their ids, which are hashes"
    )
    parser.add_argument("--seconds", type=float, default=3, help="CPU time of the tests that one mutant meets")
    parser.add_argument("--hints", type=Path, help="earlier results: the test that caught a mutant there goes first")
    options = parser.parse_args(argv)
    if sys.platform != "linux":
        parser.error("it forks, so it needs Linux")
    root = options.source.resolve()
    if not (every := [mutant for path in sorted(root.rglob("*.py")) for mutant in mutants_in(path, root)]):
        parser.error(f"there is nothing to mutate in {options.source}. Run this from the top of a checkout")
    if unknown := set(options.only or ()) - {mutant.id for mutant in every}:
        parser.error(f"there is no mutant {min(unknown)}. Its line may have changed")
    chosen = [each for each in every if each.kind in options.kinds and each.id in (options.only or [each.id])]
    chosen = sorted(chosen, key=lambda mutant: mutant.id)[: options.sample]
    record, hints = Record(options.results), Record(options.hints).trials if options.hints else {}
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    arguments = ["-q", "--tb=no", "-p", "no:cacheprovider", *options.tests]
    status = pytest.main(arguments, plugins=[Session(record, every, chosen, options.seconds, hints)])
    print(summary(every, record))
    return status


if __name__ == "__main__":
    raise SystemExit(main())
