"""Storm's settings, and the search for the best one for a question."""

import json
import math
import sys
from collections.abc import Iterable
from pathlib import Path

from validation.benchmark.cases import Case
from validation.benchmark.prism import Translation
from validation.benchmark.process import run_contender

REMEMBERED = Path(__file__).with_name("storm_settings.json")
FORMAT = 1

# The topological solver splits a system into strongly connected parts, and hands each to another solver.
_BY_PARTS = "--eqsolver topological --topological:eqsolver"
# Sound, by Storm's own account: `--sound` accepts them. None of them bounds the error of the caps or of rounding.
SOUND_LINEAR = {
    "optimistic value iteration": f"--sound {_BY_PARTS} native --native:method ovi",
    "sound value iteration": f"--sound {_BY_PARTS} native --native:method svi",
    "LU by parts": f"--sound {_BY_PARTS} eigen --eigen:method sparselu",
    "plain optimistic value iteration": "--sound --eqsolver native --native:method ovi",
    "interval iteration": f"--sound {_BY_PARTS} native --native:method ii",
}
UNSOUND_LINEAR = {
    "GMRES by parts": f"{_BY_PARTS} gmm++",
    "BiCGSTAB": "--eqsolver gmm++ --gmm++:method bicgstab",
}
# With a horizon, Storm has uniformization alone. An absolute precision, which we set from our own answer, saves it
# the repeated runs by which it would reach a relative one.
SOUND_TIMED = {
    "uniformization, told the size": "--sound --timebounded:absolute",
    "uniformization": "--sound",
}
SOUND_STEADY = {
    "long-run value iteration": "--sound --lra:detmethod vi",
    "long-run LU": f"--sound --lra:detmethod distr {_BY_PARTS} eigen --eigen:method sparselu",
}
UNSOUND_STEADY = {
    "long-run GMRES": "--lra:detmethod distr --eqsolver gmm++",
    "gain and bias by GMRES": "--lra:detmethod gb --eqsolver gmm++",
}
SETTINGS = SOUND_LINEAR | UNSOUND_LINEAR | SOUND_TIMED | SOUND_STEADY | UNSOUND_STEADY


def _settings(case: Case) -> tuple[Iterable[str], Iterable[str]]:
    """The sound ones that apply, and the others."""
    if case.at == "steady":
        return SOUND_STEADY, UNSOUND_STEADY
    return (SOUND_TIMED, ()) if case.horizon or case.at else (SOUND_LINEAR, UNSOUND_LINEAR)


def run_storm(case: Case, translation: Translation, setting: str, ours: dict, limit: float) -> dict:
    # A value that is within half the width on either side stands for an interval of that width.
    precision, flags = case.rtol / 2, SETTINGS[setting].split()
    if "--timebounded:absolute" in flags and 0 < ours["lower"] < math.inf:
        precision = min(0.1, precision * ours["lower"])
    flags += ["--precision", repr(precision)]
    request = {"program": translation.program, "property": translation.property, "flags": flags, "cpu_limit": limit}
    result = run_contender("storm", 10 * limit + 30, **request)
    if "value" in result:
        result["agrees"] = ours["lower"] * (1 - case.rtol) <= result["value"] <= ours["upper"] * (1 + case.rtol)
    return result | {"setting": setting}


def choose(case: Case, translation: Translation, ours: dict, limit: float) -> dict[str, str]:
    """The fastest sound setting whose value is right, and an unsound one if that is right and faster still."""

    def fastest(settings: Iterable[str], limit: float) -> tuple[str | None, float]:
        winner = None
        for setting in settings:
            result = run_storm(case, translation, setting, ours, limit)
            print(f"    {setting}: {result}", file=sys.stderr, flush=True)
            if result.get("agrees") and result["cpu_seconds"] < limit:
                winner, limit = setting, result["cpu_seconds"]
        return winner, limit

    sound, seconds = fastest(_settings(case)[0], limit)
    unsound, _ = fastest(_settings(case)[1], 0.8 * seconds if sound else limit)
    return {"sound": sound or default(case)["sound"]} | ({"unsound": unsound} if unsound else {})


def default(case: Case) -> dict[str, str]:
    return {"sound": next(iter(_settings(case)[0]))}


def recall(case: Case) -> dict[str, str]:
    return _remembered().get(case.key) or default(case)


def remember(case: Case, choice: dict[str, str]) -> None:
    best = dict(sorted((_remembered() | {case.key: choice}).items()))
    REMEMBERED.write_text(json.dumps({"format": FORMAT, "best": best}, indent=1) + "\n")


def _remembered() -> dict[str, dict[str, str]]:
    return json.loads(REMEMBERED.read_text())["best"] if REMEMBERED.exists() else {}
