"""Takes the measurements, and keeps them in a file from which a run can be resumed."""

import json
import math
import os
import platform
import sys
import tempfile
from collections.abc import Callable
from dataclasses import asdict, dataclass
from importlib import metadata
from pathlib import Path

import psutil

import sbmlbound as sb
from sbmlbound.answers.query import pose
from sbmlbound.answers.words import Words
from sbmlbound.runtime.files import write_atomically
from validation.benchmark import storm
from validation.benchmark.cases import Case
from validation.benchmark.prism import Translation, UntranslatableError, translate
from validation.benchmark.process import run_contender, time_commands

FORMAT = 1
# Ours keeps its own time limit of 60 s. This only ends a process that hangs.
OUR_LIMIT = 120
# The short run from which simulation is extrapolated is longer where a target rests on it.
SIMULATION_SECONDS, TARGET_SIMULATION_SECONDS = 0.6, 6.0
# Storm needs some hundred bytes for each state.
MOST_STATES = 10**8


class Results:
    """What each contender did on each question."""

    def __init__(self, path: Path, again: list[str]) -> None:
        self.path, self._again, self._fresh = path, again, set()
        stored = (
            json.loads(path.read_text()) if path.exists() else {"format": FORMAT, "machine": _machine(), "runs": {}}
        )
        if stored.get("format") != FORMAT or stored["machine"] != _machine():
            sys.exit(f"{path} is from another format, machine or version. Give --results another name.")
        self.machine, self.runs = stored["machine"], stored["runs"]

    def of(self, case: Case) -> dict[str, dict]:
        return self.runs.get(case.key, {})

    def measure(self, key: str, name: str, run: Callable[[], dict], given: object = None) -> dict:
        """Run it, unless the file has a run that was given the same and did not fail."""
        runs = self.runs.setdefault(key, {})
        stale = name.split()[0] in self._again and (key, name) not in self._fresh
        if name not in runs or stale or runs[name].get("missing") == "failed" or runs[name].get("given") != given:
            runs[name] = run() | {"given": given}
            self._fresh.add((key, name))
            print(f"{key} · {name}: {runs[name]}", file=sys.stderr, flush=True)
            self.save()
        return runs[name]

    def save(self) -> None:
        write_atomically(
            self.path, json.dumps({"format": FORMAT, "machine": self.machine, "runs": self.runs}, indent=1)
        )


@dataclass(frozen=True)
class Runner:
    results: Results
    contenders: list[str]
    search: bool

    def run_case(self, case: Case, storm_limit: float) -> None:
        ours = self.results.measure(case.key, "ours", lambda: _run_ours(case))
        if "lower" not in ours:
            return
        if "storm" in self.contenders:
            self._run_storm(case, ours, storm_limit)
        if "gillespy2" in self.contenders and case.until and 0 < ours["lower"] <= ours["upper"] < math.inf:
            request = {
                "case": asdict(case),
                "value": (ours["lower"] + ours["upper"]) / 2,
                "seconds": TARGET_SIMULATION_SECONDS if case.method == "sdp" else SIMULATION_SECONDS,
            }
            self.results.measure(case.key, "gillespy2", lambda: run_contender("gillespy2", 60, **request))

    def _run_storm(self, case: Case, ours: dict, limit: float) -> None:
        try:
            translation = _translation(case, ours)
        except UntranslatableError as error:
            reason = str(error)
            self.results.measure(case.key, "storm", lambda: {"missing": reason}, reason)
            return
        if self.search:
            storm.remember(case, storm.choose(case, translation, ours, limit))
        for kind, setting in storm.recall(case).items():
            self.results.measure(
                case.key,
                "storm" if kind == "sound" else "storm unsound",
                lambda setting=setting: storm.run_storm(case, translation, setting, ours, limit),
                [setting, ours["caps"], limit],
            )

    def run_startup(self) -> None:
        command = str(Path(sys.executable).with_name("sbmlbound"))
        commands = {
            "help": [command, "--help"],
            "numpy": [sys.executable, "-c", "import numpy"],
            "question": [command, "mfpt", "gene_switch", "--until", "P >= 5", "--horizon", "20"],
            "cvxpy": [sys.executable, "-c", "import cvxpy"],
        }
        self.results.measure("startup", "ours", lambda: time_commands(commands))


def warm_up() -> None:
    """Compiled code is cached on first use, which an installation pays once."""
    for quantity, horizon, method in (("mfpt", None, "states"), ("probability", "20", "states"), ("mfpt", "20", "sdp")):
        _run_ours(Case(quantity, "gene_switch", "P >= 5", 1e-2, horizon, method=method))
    for at in ("20", "steady"):
        _run_ours(Case("expect", "schloegl", None, 1e-6, method="states", of="X", at=at))


def _run_ours(case: Case) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        certificate = Path(folder, "certificate.json")
        result = run_contender("ours", OUR_LIMIT, case=asdict(case), certificate=str(certificate))
        if certificate.exists():
            result["verify"] = run_contender("verify", OUR_LIMIT, certificate=str(certificate))
    if "lower" in result and case.value is not None:
        least, most = case.value * (1 - case.error), case.value * (1 + case.error)
        result["holds_value"] = result["lower"] <= most and least <= result["upper"]
    return result


def _translation(case: Case, ours: dict) -> Translation:
    question = pose(sb.load(case.path, set=case.set), case.quantity, Words(**case.parts)).question
    translation = translate(question, case.caps or ours["caps"])
    # A box overstates the states wherever counts are conserved or capped, so it rules out only the large questions.
    if translation.box > MOST_STATES and len(question.problem.network.species) <= 3:
        raise UntranslatableError(f"{translation.box:.0e} states")
    return translation


def _machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    cpu = next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), platform.machine())
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("sbmlbound", "stormpy", "gillespy2"))
    memory = psutil.virtual_memory().total / 2**30
    return (
        f"{cpu}, {len(os.sched_getaffinity(0))} cores, {memory:.0f} GiB; Python {platform.python_version()}, {versions}"
    )
