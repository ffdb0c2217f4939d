"""The speed targets, each judged from the runs."""

import statistics
from typing import NamedTuple

from validation.benchmark.cases import MOLECULES, Case
from validation.benchmark.runs import Results

GIB = 2**30


class Verdict(NamedTuple):
    measured: str
    met: bool | None  # None if the runs cannot tell


NOT_RUN = Verdict("not run", None)


def judge(groups: dict[str, list[Case]], results: Results) -> list[tuple[str, str, Verdict]]:
    rungs = dict(zip(MOLECULES, map(results.of, groups["molecules"]), strict=True))
    startup = results.runs.get("startup", {}).get("ours")
    return [
        (
            "Questions that take Storm over 1 s, at 1e-6",
            "3 times as fast in the geometric mean, slower on none",
            against_storm([results.of(case) for case in groups["accuracy"]]),
        ),
        *(
            (
                f"{kind} questions that take Storm over 1 s, at 1e-6",
                "3 times as fast in the geometric mean, slower on none",
                against_storm([results.of(case) for case in groups[name]]),
            )
            for kind, name in (("Transient", "transient"), ("Steady-state", "steady"))
        ),
        (
            "`parallel_dimerization` at 4e6 states, to 1e-3",
            "10 times as fast as Storm, in a quarter of its memory",
            _four_million(rungs[2_000]),
        ),
        (
            "The same at 4e8 states",
            "at most 4 times our time at 4e6, under 1 GiB",
            _growth(rungs[2_000].get("ours"), rungs[20_000].get("ours")),
        ),
        (
            "`dimerization` to 1e-3, through the SDP",
            "20 times as fast as gillespy2 at 99% confidence",
            _against_simulation(results.of(groups["sdp"][0])),
        ),
        ("`verify` on an SDP certificate", "at most half the time of the bound", _verification(results)),
        ("`sbmlbound --help`", "at most twice `import numpy`", _startup(startup, "help", "numpy", 2)),
        (
            "A small question as a whole command",
            "faster than `import cvxpy`",
            _startup(startup, "question", "cvxpy", 1),
        ),
    ]


def answered(ours: dict) -> bool:
    return ours.get("status") in ("converged", "infinite") and ours.get("holds_value", True)


def against_storm(questions: list[dict[str, dict]]) -> Verdict:
    """Where Storm was stopped, its time so far counts, which understates our lead."""
    slow = [runs for runs in questions if runs.get("storm", {}).get("seconds", 0) > 1]
    if not slow:
        return NOT_RUN
    ratios = [runs["storm"]["seconds"] / runs["ours"]["seconds"] for runs in slow if answered(runs["ours"])]
    if len(ratios) < len(slow):
        return Verdict(f"we did not reach the width on {len(slow) - len(ratios)} of {len(slow)}", False)
    mean, at_least = statistics.geometric_mean(ratios), "at least " * any("stopped" in runs["storm"] for runs in slow)
    text = f"{at_least}{mean:.1f} times as fast over {len(slow)} questions; the worst is {min(ratios):.2f}"
    if unrun := sum("storm" not in runs for runs in questions):
        return Verdict(f"{text} ({unrun} not run)", None if min(ratios) >= 1 else False)
    return Verdict(text, mean >= 3 and min(ratios) >= 1)


def _four_million(runs: dict[str, dict]) -> Verdict:
    ours, storm = runs.get("ours"), runs.get("storm", {})
    if ours is None or "seconds" not in storm:
        return NOT_RUN
    speed, memory, stopped = storm["seconds"] / ours["seconds"], ours["memory"] / storm["memory"], "stopped" in storm
    met = answered(ours) and speed >= 10 and memory <= 0.25
    text = f"{'at least ' * stopped}{speed:.1f} times as fast, in {'at most ' * stopped}{memory:.2f} of its memory"
    return Verdict(text, None if stopped and answered(ours) and not met else met)


def _growth(small: dict | None, large: dict | None) -> Verdict:
    if small is None or large is None:
        return NOT_RUN
    if not (answered(small) and answered(large)):
        return Verdict("we did not reach the width", False)
    ratio, memory = large["seconds"] / small["seconds"], large["memory"] / GIB
    return Verdict(f"{ratio:.2f} times the time, in {memory:.2f} GiB", ratio <= 4 and memory < 1)


def _against_simulation(runs: dict[str, dict]) -> Verdict:
    if "seconds" not in runs.get("gillespy2", {}):
        return NOT_RUN
    ratio = runs["gillespy2"]["seconds"] / runs["ours"]["seconds"]
    return Verdict(f"{ratio:.0f} times as fast (extrapolated)", answered(runs["ours"]) and ratio >= 20)


def _verification(results: Results) -> Verdict:
    ours = [runs["ours"] for runs in results.runs.values() if "verify" in runs.get("ours", {})]
    if not ours:
        return NOT_RUN
    if any(set(run["verify"]) & {"missing", "stopped"} for run in ours):
        return Verdict("a check failed", False)
    worst = max(run["verify"]["seconds"] / run["seconds"] for run in ours)
    return Verdict(f"{worst:.2f} of it, in the worst of {len(ours)}", worst <= 0.5)


def _startup(times: dict | None, ours: str, other: str, most: float) -> Verdict:
    if times is None:
        return NOT_RUN
    return Verdict(
        f"{times[ours] / times[other]:.2f} times that ({times[ours]:.2f} s)", times[ours] <= most * times[other]
    )
