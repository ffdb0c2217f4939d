"""A second opinion: roadrunner, tellurium's simulator, reads the original SBML and fires one reaction at a time.

The initial amounts, the rates and the stoichiometry are all roadrunner's. Two of our conventions are applied to what
it fires: a firing that would make a count negative is taken back, and with a scale, a firing moves one molecule
instead of one unit of substance.
"""

from __future__ import annotations

import functools
import importlib.util
import itertools
import math
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from sbmlbound.kernel.budget import OutOfTimeError
from sbmlbound.kernel.errors import ModelError, OptionError
from sbmlbound.kernel.model.expression import species_in
from sbmlbound.kernel.model.question import Problem
from sbmlbound.validation.formulas import evaluator
from sbmlbound.validation.passages import Fate, Passages, Trace, seed_from
from sbmlbound.validation.stages.stage import Reading, Recorder, Stage, Starts

if TYPE_CHECKING:
    from sbmlbound.importer.model import ImportedModel

NEVER = 1e200  # what a step returns when no reaction can fire
TRACE_POINTS = 600

# A loaded model is shared, and holds the state of the path that is running.
_LOCK = threading.Lock()


@dataclass(frozen=True)
class RoadrunnerSampler:
    problem: Problem
    horizon: float
    sbml: str
    values: tuple[tuple[str, float], ...]  # the user's overrides; counts for species
    scale: float
    blocking: tuple[str, ...]  # the species that are not dummies
    reactions: int
    constants: tuple[str, ...]  # the ids that nothing may change: held species, among others
    without: tuple[str, ...]
    reading: Reading

    description = "roadrunner's Gillespie integrator, on the original SBML"
    resolution = 0.0
    seconds_per_run = 0.0

    @staticmethod
    def build(model: ImportedModel, stage: Stage, at_rest: bool = False) -> RoadrunnerSampler:
        problem = stage.problem
        if model.folds_signals or model.random_counts or problem.network.schedule is not None:
            raise OptionError(
                "--simulator tellurium cannot follow events, random starts or rates that change in time\n"
                "roadrunner holds each rate, and puts off each event, until the next firing. Leave out --simulator."
            )
        if model.infer_reactions:
            raise OptionError("--simulator tellurium knows nothing of --infer-reactions\nLeave out --simulator.")
        if importlib.util.find_spec("roadrunner") is None:
            raise OptionError(
                "--simulator tellurium needs roadrunner, which is not installed\n"
                "Install sbmlbound with its tellurium extra, or run: pip install libroadrunner"
            )
        laws = (reaction.propensity for reaction in (*model.network.reactions, *problem.network.reactions))
        formulas, last = [problem.target, problem.before, *stage.formulas, *laws], stage.horizons[-1]
        values = {**model.overrides, **(model.start_overrides if at_rest else {})}
        return RoadrunnerSampler(
            problem,
            math.inf if last is None else float(last),
            model.sbml,
            tuple((name, float(value)) for name, value in values.items()),
            float(model.scale or 1),
            tuple(sorted(frozenset[str]().union(*map(species_in, formulas)))),
            len(model.network.reactions),
            tuple(name for name, formula in model.symbols.items() if not species_in(formula)),
            model.without,
            stage.reading,
        )

    @property
    def seconds_per_firing(self) -> float:
        return (5e-6 if self.scale == 1 else 1.2e-5) + 1e-7 * self.reactions

    def seconds_per_path(self, pilot: Passages) -> float:
        return float(pilot.firings.mean() + 10 + self.reading.size) * self.seconds_per_firing

    def tuned(self, pilot: Passages) -> Self:
        return self

    def sample(
        self, paths: int, max_firings: int, seed: Sequence[int], seconds: float, *, starts: Starts = None
    ) -> Passages:
        with _LOCK:
            walker = _walker(self)
            walker.seed(seed, seconds)
            each = [None] * paths if starts is None else starts.tolist()
            return Passages.exact(*zip(*(walker.walk(own, self.horizon, max_firings) for own in each), strict=True))

    def trace(
        self, end: float, max_firings: int, seed: Sequence[int], seconds: float, *, starts: Starts = None
    ) -> Trace:
        rows: list[list[float]] = []
        with _LOCK:
            walker = _walker(self)
            walker.seed(seed, seconds)
            fate, *_ = walker.walk(None if starts is None else starts[0].tolist(), end, max_firings, rows)
        table = np.array(rows)
        return Trace(table[:, 0], table[:, 1:], fate)


class _Walker:
    def __init__(self, sampler: RoadrunnerSampler) -> None:
        self._runner, self._scale = _load(sampler), sampler.scale
        self._model, self._integrator = self._runner.model, self._runner.integrator
        ids = list(self._model.getFloatingSpeciesIds())
        if missing := [name for name in sampler.problem.network.ids if name not in ids]:
            raise ModelError(f"roadrunner has no changing species '{missing[0]}'\nUse --simulator gillespy2.")
        reactions = [pair for pair in enumerate(self._model.getReactionIds()) if pair[1] not in sampler.without]
        for name, (place, reaction) in itertools.product(sampler.problem.network.ids, reactions):
            if self._model.getStoichiometry(ids.index(name), place) % 1 and "conversionFactor=" not in sampler.sbml:
                raise ModelError(
                    f"roadrunner would change '{name}' by a fraction of a molecule in reaction '{reaction}'\n"
                    "Use --simulator gillespy2."
                )
        amounts = self._model.getFloatingSpeciesAmounts()
        self._start = np.floor(amounts * self._scale + 0.5)
        self._shown = [ids.index(name) for name in sampler.problem.network.ids]
        self._blocking = [index for index, name in enumerate(ids) if name in sampler.blocking]
        self._before, self._target = evaluator(sampler.problem.before, ids), evaluator(sampler.problem.target, ids)
        self._recorder = Recorder(sampler.reading, ids) if sampler.reading.formulas else None
        self._deadline = math.inf

    def seed(self, seed: Sequence[int], seconds: float) -> None:
        self._integrator.seed = seed_from(np.random.default_rng(seed))
        self._deadline = time.monotonic() + seconds

    def walk(
        self, start: list[int] | None, horizon: float, max_firings: int, rows: list[list[float]] | None = None
    ) -> tuple[Fate, float, int, list[float]]:
        """The path's fate, when it was sealed, its firings and its reading. `rows` collects a thinned record."""
        model, step, scale = self._model, self._integrator.integrate, self._scale
        state, now, fate, firing = self._start.copy(), 0.0, Fate.UNDECIDED, 0
        if start is not None:
            state[self._shown] = start
        if recorder := self._recorder:
            recorder.begin(0.0)
        counts = state.tolist()
        model.setFloatingSpeciesAmounts(state / scale)
        for firing in range(max_firings):
            if firing % 4096 == 0 and time.monotonic() > self._deadline:
                raise OutOfTimeError("the time limit was reached")
            if rows is not None and (not rows or now - rows[-1][0] > horizon / TRACE_POINTS):
                rows.append([now, *(counts[index] for index in self._shown)])
            if (barred := self._before(counts)) or self._target(counts):
                fate = Fate.BARRED if barred else Fate.ARRIVED
                break
            wait = step(0.0, NEVER)
            if not 0 < wait < NEVER:
                fate = Fate.UNDECIDED if model.getReactionRates().any() else Fate.STUCK
                break
            now += wait / scale
            if now > horizon:
                fate, now = Fate.LATE, horizon
                break
            moved = model.getFloatingSpeciesAmounts()
            if scale != 1:
                moved = state + np.rint(moved - state / scale)
            after = moved.tolist()
            blocked = min(after) < 0 and any(after[index] < 0 for index in self._blocking)
            if not blocked:
                if recorder:
                    recorder.hold(counts, now)
                state, counts = moved, after
            if blocked or scale != 1:
                model.setFloatingSpeciesAmounts(state / scale)
        if rows is not None:
            rows.append([now, *(counts[index] for index in self._shown)])
        return fate, now, firing, recorder.finish(counts, fate, now) if recorder else []


_walker = functools.lru_cache(maxsize=4)(_Walker)


def _load(sampler: RoadrunnerSampler) -> Any:
    import roadrunner

    try:
        # Promotion gives the local parameter `reaction.k` the global id `reaction_k`.
        local = any("." in name for name, _ in sampler.values)
        runner = roadrunner.RoadRunner(
            roadrunner.RoadRunner.getParamPromotedSBML(sampler.sbml) if local else sampler.sbml
        )
        species = {*runner.model.getFloatingSpeciesIds(), *runner.model.getBoundarySpeciesIds()}
        if held := [name for name in sampler.constants if name in species]:
            _hold(runner, held)
        for name in sampler.without:
            runner.setKineticLaw(name, "0", False)
        for given, value in sampler.values:
            name = given.replace(".", "_")
            # Until the name has its new value the model is incomplete, and must not be compiled (False).
            if name in runner.getAssignmentRuleIds():
                runner.removeRules(name, False, False)
            if name in runner.getInitialAssignmentIds():
                runner.removeInitialAssignment(name, False)
            if name not in species:
                runner.addInitialAssignment(name, repr(value), False)
        if sampler.values or sampler.without or held:
            runner = roadrunner.RoadRunner(runner.getSBML())
        for name, value in sampler.values:
            if name in species:
                runner.setInitAmount(name, value / sampler.scale)
        runner.setIntegrator("gillespie")
        runner.integrator.variable_step_size = True
        # The integrator refuses single steps until a simulation has set it up.
        runner.simulate(0, 1e-100)
        runner.resetAll()
    except RuntimeError as error:
        cause = " ".join(str(error).split())[:200]
        raise ModelError(f"roadrunner cannot simulate this model: {cause}\nUse --simulator gillespy2.") from None
    return runner


def _hold(runner: Any, species: list[str]) -> None:
    floating = set(runner.model.getFloatingSpeciesIds())
    for name in species:
        if name in runner.getRateRuleIds():
            runner.removeRules(name, False, False)
        if name in floating:
            runner.setBoundary(name, True, False)


def differences(model: ImportedModel) -> list[str]:
    """The conventions by which roadrunner runs another chain than ours."""
    found = []
    names = [reaction.name for reaction in model.network.reactions]
    if split := sorted(set(names) & {name.removesuffix(" (reverse)") for name in names if name.endswith(" (reverse)")}):
        found.append(
            f"roadrunner fires the net law of {', '.join(split)} as one reaction, and sbmlbound as a forward and a "
            "backward one. Its paths are less noisy, so passage times differ."
        )
    if model.kinetics == "combinatorial":
        found.append("roadrunner takes each kinetic law as written, and knows nothing of --kinetics combinatorial.")
    if "conversionFactor=" in model.sbml:
        found.append("roadrunner's Gillespie integrator ignores conversion factors, and sbmlbound applies them.")
    if any("converted to the model's" in note for note in model.notes):
        found.append("roadrunner ignores the units that a law has of its own, and sbmlbound converts them.")
    if model.hold and ("<event" in model.sbml or "<assignmentRule" in model.sbml):
        found.append("In roadrunner, an event or an assignment rule still changes a species that is held.")
    return found
