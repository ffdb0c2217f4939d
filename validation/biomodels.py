"""Read a folder of BioModels files, compare each model that loads with roadrunner, and ask it one question.

    python validation/biomodels.py [FOLDER] [--only 12,206] [--verbose]

A model is given --scale and --infer-reactions where its refusal asks for them. Then:

- Its rate equations, at so large a scale that rounding does not count, must follow roadrunner's across its events.
- With no schedule, the initial counts, the net rates of change and the rule variables must also agree to 1e-9, at the
  start and at four other states. A sum is compared relative to its terms, since in doubles 1 + tanh(-30) is 0.
- `estimate` must answer how long the species that moves most takes to get where the equations put it.

The exit status is 1 after a difference, a crash or a missing answer, or if fewer than 90% of a whole folder load.
"""

import argparse
import contextlib
import itertools
import math
import multiprocessing
import random
import sys
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

import numpy as np
from mean_field import Unsolved, trajectory

from sbmlbound.api.estimation import estimate
from sbmlbound.api.model import Model, load
from sbmlbound.importer.horizons import reaching
from sbmlbound.kernel.errors import ModelError, SbmlboundError
from sbmlbound.kernel.model.expression import ZERO, Call, Expression, call, number, species_in
from sbmlbound.language.folding import value_at

TOLERANCE = 1e-9
OTHER_STATES = 4
PATIENCE_SECONDS = 120
LEAST_SHARE = 0.9
FALLBACK_SCALE = 100

# The files state no time span. This one is stretched to pass the first cuts, and shortened if an integrator fails.
USUAL_SPAN, CUTS_PASSED, SHORTENINGS = 100, 12, 4
POINTS, MOST_STOPS = 40, 10_000
LARGEST_COUNT = 10**14
CURVE_TOLERANCE = 1e-4  # of a species' largest amount
FIRINGS_PER_PATH, ESTIMATE_SECONDS = 20_000, 5
MORE_MOLECULES = 1_000

CAUSES = {
    "event ": "An event that cannot be followed",
    "a rate rule": "A rate rule that cannot be followed",
    "algebraic rule": "Algebraic rules",
    "a delay": "Delays",
    "marked as fast": "Fast reactions",
    "stoichiometry": "A stoichiometry that varies",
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
    verdict: str  # agrees, refused, or a failure in capitals
    detail: str = ""
    seconds: float = 0.0
    features: set[str] = field(default_factory=set)  # of a model that loads; the causes, for one that is refused
    worst_rate: float = 0.0
    worst_curve: float = 0.0


def read(path: Path) -> Model:
    options: dict[str, object] = {}
    while True:
        try:
            return load(path, **options)
        except ModelError as error:
            asked = {"infer_reactions": True} if "--infer-reactions" in str(error) else {}
            asked |= {"scale": FALLBACK_SCALE} if "Pass --scale" in str(error) else {}
            if asked.keys() <= options.keys():
                raise
            options |= asked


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


def reference(path: Path):
    import roadrunner

    roadrunner.Logger.disableLogging()
    runner = roadrunner.RoadRunner(str(path))
    # COPASI exports rateOf as a function that gives NaN. That stops the integrator, even where no rate reads it.
    for name in [name for name in runner.getRateRuleIds() if math.isnan(runner[f"{name}'"])]:
        runner.removeRules(name, False, True)
    return runner


def worst_rate(model: Model, runner) -> tuple[float, str]:
    def relative_error(each: Comparison) -> float:
        if not (math.isfinite(each.ours) and math.isfinite(each.theirs)):
            return math.inf if math.isfinite(each.ours) or math.isfinite(each.theirs) else 0.0
        return abs(each.ours - each.theirs) / (each.size or 1.0)

    worst = max(comparisons(model, runner), key=relative_error)
    return relative_error(worst), f"{worst.quantity} at {worst.state} is {worst.ours}, not {worst.theirs}"


def span_of(model: Model) -> float:
    if (schedule := model.network.schedule) is None:
        return USUAL_SPAN
    cuts = [time for time, _ in itertools.islice(schedule.cuts(), CUTS_PASSED)]
    return float(min(max(USUAL_SPAN, cuts[-1] * 3 / 2), schedule.end or math.inf))


def their_curves(runner, names: list[str], times: np.ndarray, rtol: float, atol: float) -> np.ndarray:
    runner.resetAll()
    integrator = runner.integrator
    integrator.relative_tolerance, integrator.absolute_tolerance = rtol, atol
    # Short steps, since roadrunner does not look for the edges of a piecewise pulse.
    integrator.maximum_time_step, integrator.maximum_num_steps = times[-1] / 20_000, 100_000
    # It meets a trigger such as time == 20 only where it is asked for a result.
    stops = np.union1d([0, *times], np.arange(min(times[-1], MOST_STOPS)) if runner.model.getNumEvents() else [])
    return np.array(runner.simulate(times=list(stops), selections=names))[stops.searchsorted(times)]


def enlarged(model: Model, largest_amount: float) -> Model:
    try:
        return load(model, scale=f"1e{math.floor(math.log10(LARGEST_COUNT / (largest_amount or 1)))}")
    except ModelError:
        if model.scale != 1 or model.scale_given:
            raise
        return model  # a law such as X*(X-1) takes no scale, and the file's counts were not rounded


@dataclass
class Curves:
    """Amounts, with a row for each time and a column for each of the file's species that is a count."""

    names: list[str]
    times: np.ndarray
    ours: np.ndarray
    theirs: np.ndarray
    slack: np.ndarray  # what rounding and roadrunner's own error explain
    firings: np.ndarray  # per substance unit

    def worst(self) -> tuple[float, str]:
        errors = np.maximum(abs(self.ours - self.theirs) - self.slack, 0) / (abs(self.theirs).max(0) + self.slack[0])
        row, column = np.unravel_index(errors.argmax(), errors.shape)
        ours, theirs = self.ours[row, column], self.theirs[row, column]
        return errors.max(), f"{self.names[column]} at t = {self.times[row]:.6g} is {ours:.8g}, not {theirs:.8g}"


def curves(model: Model, runner, span: float, atol: float) -> Curves:
    names = [name for name in model.network.ids if name in model.names and name in runner.keys()]  # noqa: SIM118
    times = span * (np.arange(POINTS) + 1 / math.sqrt(2)) / POINTS  # off the cuts
    started = max(model.network.initial[name] for name in names) / float(model.scale)
    try:
        rough = their_curves(runner, names, times, 1e-8, 100 * atol * min(1, started or 1))
        theirs = their_curves(runner, names, times, 1e-10, atol * min(1, started or 1))
    except RuntimeError as error:
        raise Unsolved(f"roadrunner: {error}") from None
    if not np.isfinite([rough, theirs]).all():
        raise Unsolved("roadrunner gives no number")
    large = enlarged(model, started or abs(theirs).max())
    network = reaching(large, Fraction(span))[0].network
    try:
        rows = trajectory(network, times) / float(large.scale)
    except Unsolved:
        # Where the rate of an absent species jumps, no step is short enough for a millionth of a molecule.
        rows = trajectory(network, times, atol * LARGEST_COUNT) / float(large.scale)
    slack = (1e-5 if large is model else 10) / float(large.scale) + 10 * np.maximum.accumulate(abs(rough - theirs))
    return Curves(names, times, rows[:, [network.ids.index(name) for name in names]], theirs, slack, rows[:, -1])


def longest_curves(model: Model, runner) -> Curves:
    *attempts, last = itertools.product((span_of(model) / 10**n for n in range(SHORTENINGS + 1)), (1e-14, 1e-10))
    for span, atol in attempts:
        with contextlib.suppress(Unsolved):
            return curves(model, runner, span, atol)
    return curves(model, runner, *last)


def short_question(model: Model, found: Curves, firings: float) -> dict[str, str]:
    scale, start = float(model.scale), np.array([model.network.initial[name] for name in found.names])
    horizon = np.interp(firings, [0, *found.firings * scale], [0, *found.times])
    reached = [
        np.interp(horizon, [0, *found.times], [x, *own * scale]) for x, own in zip(start, found.ours.T, strict=True)
    ]
    real = set().union(*(species_in(each.propensity) for each in model.network.reactions))  # the rest may be dummies
    column = int(np.where(np.isin(found.names, list(real)), abs(reached - start), -1).argmax())
    name, first, last = found.names[column], start[column], max(0, round(reached[column]))
    until = f"{name} <= {last}" if last < first else f"{name} >= {max(last, first + 1)}"
    return {"until": until, "horizon": f"{horizon:.3g}"}


def features_of(model: Model) -> set[str]:
    schedule = model.network.schedule
    features = {
        f"--scale {FALLBACK_SCALE}": model.scale_given,
        "--infer-reactions": model.infer_reactions,
        "a schedule": schedule is not None,
        "an event that a count triggers": schedule is not None and schedule.events,
        "a fractional stoichiometry": any("fractional stoichiometry" in note for note in model.notes),
        "a net law that is split": any("net law" in note for note in model.notes),
    }
    return {name for name, has in features.items() if has}


def judge(model: Model, path: Path, outcome: Outcome) -> tuple[str, str]:
    runner = reference(path)
    try:
        found = longest_curves(model, runner)
    except Unsolved as error:
        return "NOT COMPARED", str(error)
    outcome.worst_curve, what = found.worst()
    if outcome.worst_curve > CURVE_TOLERANCE:
        return "DIFFERS", what
    if found.times[-1] < span_of(model) / 2:
        outcome.features.add("a shortened span")
    if (found.slack[-1] > abs(found.theirs).max(0) / 100)[found.theirs.any(0)].any():
        outcome.features.add("a species whose trajectory is not known to 1%")
    if model.network.schedule is None:
        runner.resetAll()
        if runner.model.getNumEvents():
            runner.simulate(0, 1e-12, 2)  # past a trigger such as time > 0
        outcome.worst_rate, what = worst_rate(model, runner)
        if outcome.worst_rate > TOLERANCE:
            return "DIFFERS", what
    complaint = no_answer(model, found)
    # Such as 0/0 where a species has run out, which the equations never meet. With more molecules, nor does a path.
    if "which a simulated path reached" in complaint:
        outcome.features.add("a rate that is undefined at low counts, and so a shorter question with more molecules")
        complaint = no_answer(load(model, scale=model.scale * MORE_MOLECULES), found, FIRINGS_PER_PATH / 100)
    return ("NO ANSWER", complaint) if complaint else ("agrees", "")


def no_answer(model: Model, found: Curves, firings: float = FIRINGS_PER_PATH) -> str:
    question = short_question(model, found, firings)
    try:
        answer = estimate(model, **question, rtol=0.5, time_limit=ESTIMATE_SECONDS, cores=1, seed=1, progress=False)
    except SbmlboundError as error:
        return f"{question}: {error}"
    if not answer.paths or not answer.low <= answer.value <= answer.high:
        return f"{question}: {answer.status} after {answer.paths} paths"
    return ""


def examine(path: Path) -> Outcome:
    import libsbml  # noqa: F401  (kept out of the time for reading)

    started, model = time.process_time(), None
    try:
        model = read(path)
        outcome = Outcome("", seconds=time.process_time() - started, features=features_of(model))
        with warnings.catch_warnings(action="ignore"):
            outcome.verdict, outcome.detail = judge(model, path, outcome)
    except ModelError as error:
        if model is not None:
            return Outcome("NOT COMPARED", f"at a large scale: {error}")
        return Outcome("refused", str(error), time.process_time() - started, causes_in(str(error)))
    except Exception:
        return Outcome("CRASH", traceback.format_exc())
    return outcome


def sweep(paths: list[Path], verbose: bool) -> list[Outcome]:
    outcomes = []
    pool = multiprocessing.Pool(1)
    for path in paths:
        try:
            outcome = pool.apply_async(examine, (path,)).get(PATIENCE_SECONDS)
        except multiprocessing.TimeoutError:
            outcome = Outcome("CRASH", f"no result in {PATIENCE_SECONDS} s")
            pool.terminate()
            pool = multiprocessing.Pool(1)
        if verbose or outcome.verdict.isupper():
            detail = outcome.detail or "; ".join(sorted(outcome.features))
            print(f"{path.name} {outcome.verdict} {outcome.seconds:.2f} s {detail}", flush=True)
        outcomes.append(outcome)
    pool.terminate()
    return outcomes


def report(outcomes: list[Outcome], least_share: float) -> bool:
    verdicts = Counter(each.verdict for each in outcomes)
    loaded = [each for each in outcomes if each.verdict not in ("refused", "CRASH")]
    refused = [each for each in outcomes if each.verdict == "refused"]
    seconds = sorted(each.seconds for each in outcomes)
    print(f"{len(loaded)} of {len(outcomes)} models load ({len(loaded) / len(outcomes):.1%})")
    for feature, count in Counter(name for each in loaded for name in sorted(each.features)).most_common():
        print(f"  {count} with {feature}")
    print(", ".join(f"{name.lower()}: {verdicts[name]}" for name in ("CRASH", "DIFFERS", "NOT COMPARED", "NO ANSWER")))
    rate, curve = max(each.worst_rate for each in outcomes), max(each.worst_curve for each in outcomes)
    print(f"largest relative difference: {rate:.1e} in a rate, {curve:.1e} in a trajectory")
    print(f"processor time to read: median {seconds[len(seconds) // 2]:.3f} s, longest {seconds[-1]:.2f} s")
    print(f"{len(refused)} are refused\n\n| Cause | Models | As the only cause |\n|---|---:|---:|")
    for cause, count in Counter(cause for each in refused for cause in sorted(each.features)).most_common():
        print(f"| {cause} | {count} | {sum(each.features == {cause} for each in refused)} |")
    return not any(map(str.isupper, verdicts)) and len(loaded) >= least_share * len(outcomes)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("../shared/models/biomodels"))
    parser.add_argument("--only", metavar="NUMBERS", help="the models to take, as in 12,206")
    parser.add_argument("--verbose", action="store_true", help="print every model's outcome")
    arguments = parser.parse_args()
    paths = sorted(arguments.folder.glob("*.xml"))
    if arguments.only:
        paths = [path for path in paths if path.stem.lstrip("BIOMD0") in arguments.only.split(",")]
    if not paths:
        parser.error(f"no such .xml files in {arguments.folder}")
    return 0 if report(sweep(paths, arguments.verbose), 0 if arguments.only else LEAST_SHARE) else 1


if __name__ == "__main__":
    sys.exit(main())
