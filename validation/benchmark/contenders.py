"""What runs in each timed process. A contender imports only what it needs, before its clock starts."""

import json
import math
import signal
import sys
import time
import timeit
from dataclasses import replace
from pathlib import Path

Z_99 = 2.5758293035489
MOST_FIRINGS = 2**30


def ours(case: dict, certificate: str) -> dict:
    import sbmlbound as sb
    from sbmlbound.runtime import stopwatch

    ask = getattr(sb, case["quantity"])
    options = {key: case[key] for key in ("until", "horizon", "of", "at", "rtol", "set", "method") if case[key]}
    with stopwatch.leaving_out_imports():
        started = stopwatch.now()
        bound = ask(case["path"], **options)
        seconds = stopwatch.now() - started
    if bound.method == "sdp":
        bound.save(certificate=certificate)
    # Species by species, the cap of the last proof that had one.
    caps = {name: cap for step in bound.steps for name, cap in step.origin.caps} | dict(bound.origin.caps)
    result = {key: getattr(bound, key) for key in ("lower", "upper", "status", "method")}
    return result | {"seconds": seconds, "summary": bound.origin.summary, "caps": caps}


def verify(certificate: str) -> dict:
    from sbmlbound.api import verification
    from sbmlbound.runtime import stopwatch

    with stopwatch.leaving_out_imports():
        return {"seconds": verification.verify(certificate).seconds}


def storm(program: str, property: str, flags: list[str], cpu_limit: float) -> dict:
    import stormpy

    stormpy.developer.set_from_exploded_string(flags)
    # A plain Environment() would ignore the flags.
    environment = stormpy.developer.EnvironmentBuilder.build_environment()
    path = Path("network.prism")
    path.write_text(program)
    # Its signal ends the process. Storm uses one core, so on a quiet machine this is wall time too.
    signal.setitimer(signal.ITIMER_PROF, cpu_limit)
    started, cpu = time.perf_counter(), time.process_time()
    parsed = stormpy.parse_prism_program(path, prism_compatibility=True)
    properties = stormpy.parse_properties(property, context=parsed)
    model = stormpy.build_model(parsed, properties)
    built = time.perf_counter()
    result = stormpy.model_checking(model, properties[0], only_initial_states=True, environment=environment)
    signal.setitimer(signal.ITIMER_PROF, 0)
    value = result[model.initial_states[0]]
    return {
        "value": float(value),
        "seconds": time.perf_counter() - started,
        "cpu_seconds": time.process_time() - cpu,
        "build_seconds": built - started,
        "states": model.nr_states,
    }


def gillespy2(case: dict, value: float, seconds: float) -> dict:
    """The time until a 99% confidence interval is as narrow as ours, extrapolated. Compiling is left out."""
    import sbmlbound as sb
    from sbmlbound.answers.query import pose
    from sbmlbound.answers.words import Words
    from sbmlbound.kernel.budget import OutOfTimeError
    from sbmlbound.validation.gillespy_sampler import GillespySampler

    model = sb.load(case["path"], set=case["set"])
    query = pose(model, case["quantity"], Words(case["until"], horizon=case["horizon"]))
    sampler = GillespySampler.build(query.question)
    if sampler.solver.program is None:
        return {"missing": "no C++ compiler"}
    try:
        sampler = sampler.tuned(sampler.sample(20, MOST_FIRINGS, (1, 0), 5 * seconds))
        # A coarse grid makes a path cheap and its time noisy, so gillespy2 gets the best of several.
        grids = {1} if case["quantity"] == "probability" else {4, 16, sampler.steps}
        trials = [_extrapolate(replace(sampler, steps=steps), case, value, seconds / len(grids)) for steps in grids]
    except OutOfTimeError:
        return {"missing": "paths too long"}
    best = min(trials, key=lambda trial: trial["seconds"])
    return best if best["seconds"] < math.inf else {"missing": "paths too long"}


def _extrapolate(sampler, case: dict, value: float, seconds: float) -> dict:
    import numpy as np

    from sbmlbound.validation.passages import Fate

    # Starting the solver is paid once in a long run, so it must not be multiplied up.
    overhead = min(timeit.repeat(lambda: sampler.sample(1, 1, (1, 1), 10), number=1, repeat=3))
    paths, spent = 20, 0.0
    while spent < seconds / 2:
        paths = math.ceil(paths * min(20, seconds / spent)) if spent else paths
        started = time.perf_counter()
        passages = sampler.sample(paths, MOST_FIRINGS, (1, paths), 10)
        spent = time.perf_counter() - started
    if passages.count(Fate.UNDECIDED):
        variance = math.inf
    elif case["quantity"] == "probability":
        # From our value, since a short run sees no rare event.
        variance = value * (1 - value)
    else:
        variance = np.where(passages.fate == Fate.ARRIVED, passages.time, float(case["horizon"] or 0)).var(ddof=1)
    needed = float(variance) * (2 * Z_99 / (case["rtol"] * value)) ** 2
    return {"seconds": needed * max(spent - overhead, spent / 2) / paths, "paths_needed": needed, "paths_run": paths}


if __name__ == "__main__":
    # Storm logs to standard output, so the answer goes to a file.
    contender = {"ours": ours, "verify": verify, "storm": storm, "gillespy2": gillespy2}[sys.argv[1]]
    answer = contender(**json.loads(Path("request.json").read_text()))
    # Not getrusage, whose peak starts at that of the parent process.
    peak_kib = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    Path("answer.json").write_text(json.dumps(answer | {"memory": 1024 * int(peak_kib)}))
