"""Read a folder of BioModels files, and compare each model that loads with roadrunner.

    python validation/biomodels.py [FOLDER] [--verbose]

For each model, the initial counts, the net rate of change of each species and the value of each rule variable must
agree to 1e-9, at the start and at four other states. A sum is compared relative to the size of its terms, since in
roadrunner's doubles 1 + tanh(-30) is 0.
The exit status is 1 after a disagreement, a traceback or a hang, or if fewer than 60% of the models load.
"""

import argparse
import math
import multiprocessing
import random
import sys
import time
import traceback
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from sbmlbound.api.model import Model, load
from sbmlbound.kernel.errors import ModelError
from sbmlbound.kernel.model.expression import ZERO, Call, Expression, call, number
from sbmlbound.language.folding import value_at

TOLERANCE = 1e-9
OTHER_STATES = 4
PATIENCE_SECONDS = 60
LEAST_SHARE = 0.6
FALLBACK_SCALE = 100

CAUSES = {
    "event ": "Events",
    "a rate rule": "Rate rules",
    "algebraic rule": "Algebraic rules",
    "depends on time": "A rate that depends on time",
    "a delay": "Delays",
    "marked as fast": "Fast reactions",
    "stoichiometry": "Fractional or varying stoichiometry",
    "no species that a reaction": "No species that a reaction could change",
    "rate that is negative": "A negative rate that is no net law",
    "may or may not be a net law": "A difference whose sign was not decided",
    "more than 2^53": "More than 2^53 molecules",
    "is negative": "A negative initial amount",
    "which has no value": "A parameter with no value",
    "undefined": "An undefined rate",
}


@dataclass
class Outcome:
    verdict: str  # agrees, refused, or a failure
    detail: str = ""
    seconds: float = 0.0
    scaled: bool = False
    causes: set[str] = field(default_factory=set)
    worst: float = 0.0
    split: bool = False


def read(path: Path) -> Model:
    try:
        return load(path)
    except ModelError as error:
        if "Pass --scale" not in str(error):
            raise
    return load(path, scale=FALLBACK_SCALE)


def causes_in(message: str) -> set[str]:
    lines = [line for line in message.splitlines() if line.startswith("- ")] or message.splitlines()[:1]
    named = [line for line in lines if not line.startswith("- and ")]
    return {next((cause for words, cause in CAUSES.items() if words in line), "Other") for line in named}


@dataclass
class Comparison:
    quantity: str
    state: dict[str, int]
    ours: float  # NaN where undefined
    theirs: float
    size: float


def size_of(formula: Expression, state: dict[str, int]) -> float:
    """The value that the formula would have if no terms cancelled."""
    match formula:
        case Call("add", terms):
            return sum(size_of(term, state) for term in terms)
        case Call("mul", factors):
            return math.prod(size_of(factor, state) for factor in factors)
    return abs(float(value_at(formula, state) or 0))


def comparisons(model: Model, runner) -> Iterator[Comparison]:
    scale, start = float(model.scale), model.network.initial
    for name, count in start.items():
        exact = runner[name] * scale
        rounded = count if abs(count - exact) <= 0.5 + TOLERANCE else exact
        yield Comparison(f"initial count of {name}", start, count, rounded, count)

    species = {*runner.model.getFloatingSpeciesIds(), *runner.model.getBoundarySpeciesIds()}
    dice = random.Random(0)
    others = [{name: dice.randint(1, 2 * count + 20) for name, count in start.items()} for _ in range(OTHER_STATES)]
    for state in [start, *others]:
        for name, count in state.items():
            runner[name] = count / scale
        for name in start:
            steps = [
                (step, each.propensity) for each in model.network.reactions for key, step in each.change if key == name
            ]
            flows = call("add", ZERO, *(call("mul", number(step), rate) for step, rate in steps))
            net = value_at(flows, state)
            ours = math.nan if net is None else float(net)
            yield Comparison(f"rate of {name}", state, ours, runner[f"{name}'"] * scale, size_of(flows, state))
        for name in runner.getAssignmentRuleIds():
            if name in model.symbols and (ours := value_at(model.symbols[name], state)) is not None:
                theirs = runner[name] * (scale if name in species else 1)
                yield Comparison(name, state, float(ours), theirs, size_of(model.symbols[name], state))


def worst_difference(model: Model, path: Path) -> tuple[float, str]:
    import roadrunner

    roadrunner.Logger.disableLogging()

    def relative_error(each: Comparison) -> float:
        if not (math.isfinite(each.ours) and math.isfinite(each.theirs)):
            return math.inf if math.isfinite(each.ours) or math.isfinite(each.theirs) else 0.0
        return abs(each.ours - each.theirs) / (each.size or 1.0)

    worst = max(comparisons(model, roadrunner.RoadRunner(str(path))), key=relative_error)
    return relative_error(worst), f"{worst.quantity} at {worst.state} is {worst.ours}, not {worst.theirs}"


def examine(path: Path) -> Outcome:
    import libsbml  # noqa: F401  (kept out of the time for reading)

    started = time.process_time()
    try:
        model = read(path)
        seconds = time.process_time() - started
        worst, what = worst_difference(model, path)
    except ModelError as error:
        return Outcome("refused", str(error), time.process_time() - started, causes=causes_in(str(error)))
    except Exception:
        return Outcome("TRACEBACK", traceback.format_exc())
    split = any("net law" in note for note in model.notes)
    if worst > TOLERANCE:
        return Outcome("DISAGREES", f"{what}: relative error {worst:.1e}", seconds)
    return Outcome("agrees", "", seconds, model.scale_given, worst=worst, split=split)


def sweep(paths: list[Path], verbose: bool) -> list[Outcome]:
    outcomes = []
    pool = multiprocessing.Pool(1)
    for path in paths:
        try:
            outcome = pool.apply_async(examine, (path,)).get(PATIENCE_SECONDS)
        except multiprocessing.TimeoutError:
            outcome = Outcome("HANG OR CRASH")
            pool.terminate()
            pool = multiprocessing.Pool(1)
        if verbose or outcome.verdict.isupper():
            print(f"{path.name} {outcome.verdict} {outcome.seconds:.2f} s {outcome.detail}", flush=True)
        outcomes.append(outcome)
    pool.terminate()
    return outcomes


def report(outcomes: list[Outcome]) -> bool:
    agreeing = [each for each in outcomes if each.verdict == "agrees"]
    refused = [each for each in outcomes if each.verdict == "refused"]
    failures = len(outcomes) - len(agreeing) - len(refused)
    seconds = sorted(each.seconds for each in outcomes)
    print(f"{len(agreeing)} of {len(outcomes)} models load and agree ({len(agreeing) / len(outcomes):.0%})")
    print(f"  {sum(each.scaled for each in agreeing)} with --scale {FALLBACK_SCALE}", end=", ")
    print(f"{sum(each.split for each in agreeing)} with a net law that is split")
    print(f"  largest relative difference: {max((each.worst for each in agreeing), default=0):.1e}")
    print(f"  processor time to read: median {seconds[len(seconds) // 2]:.3f} s, longest {seconds[-1]:.2f} s")
    print(f"{len(refused)} are refused, and {failures} fail\n")
    print("| Cause | Models | As the only cause |\n|---|---:|---:|")
    for cause, count in Counter(cause for each in refused for cause in sorted(each.causes)).most_common():
        print(f"| {cause} | {count} | {sum(each.causes == {cause} for each in refused)} |")
    return not failures and len(agreeing) >= LEAST_SHARE * len(outcomes)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("../shared/models/biomodels"))
    parser.add_argument("--verbose", action="store_true", help="print every model's outcome")
    arguments = parser.parse_args()
    if not (paths := sorted(arguments.folder.glob("*.xml"))):
        parser.error(f"no .xml files in {arguments.folder}")
    return 0 if report(sweep(paths, arguments.verbose)) else 1


if __name__ == "__main__":
    sys.exit(main())
