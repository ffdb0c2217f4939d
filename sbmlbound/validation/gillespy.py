"""gillespy2's two exact solvers, run on a network. This is the only module that knows gillespy2.

Its formula parser drops comparisons, and its NumPy solver has no `exp`. So a reaction tells gillespy2 only which
species it reads, and the propensity goes in as finished code. Each propensity must already be 0 where its firing
is blocked.
"""

import functools
import logging
import os
import random
import shutil
import subprocess
import tempfile
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbmlbound.kernel.budget import Budget, OutOfTimeError
from sbmlbound.kernel.errors import ModelError, OptionError, SbmlboundError
from sbmlbound.kernel.model.expression import species_in
from sbmlbound.kernel.model.network import Network
from sbmlbound.runtime.processes import run_program
from sbmlbound.validation.formulas import CPP, evaluator, source

# The C++ solver holds a count in 32 bits. Larger ones are stored from an offset, and may move this far.
MAX_MOVE = 2**30
MAX_COUNT = 2**52

COMPILE_SECONDS = 300
_SOURCES = ("model.cpp", "arg_parser.cpp", "ssa_cpp_solver/SSASolver.cpp", "ssa_cpp_solver/SSASimulation.cpp")

# Calls gillespy2's own `main` for each line of its input: a seed, a space, and the counts at the start.
_RESTARTER = """#undef main
int main(int argc, char **argv) {
    for (std::string seed, counts; std::cin >> seed && std::getline(std::cin, counts); std::cout << ',') {
        std::vector<char *> words(argv, argv + argc);
        words.insert(words.end(), {(char *)"--seed", &seed[0], (char *)"--init_pop", &counts[0]});
        run_once(words.size(), words.data());
    }
}
"""

# The NumPy solver draws from the generator that the whole process shares.
_RANDOM_LOCK = threading.Lock()


@dataclass(frozen=True)
class GillespySolver:
    network: Network
    program: str | None  # the compiled solver; None is the NumPy solver
    restartable: bool = False  # whether it takes `run_each`, in place of `run`

    @staticmethod
    def build(network: Network, *, compiled: bool = True, restartable: bool = False) -> "GillespySolver":
        """The C++ solver if it is wanted and can be compiled here, and otherwise the NumPy solver."""
        if network.schedule is not None:
            raise ModelError("gillespy2's exact solvers take no events, and no rates that change in time")
        steps = [abs(step) for reaction in network.reactions for _, step in reaction.change]
        if max(network.initial.values()) > MAX_COUNT or max(steps) > MAX_MOVE:
            raise ModelError("the model has too many molecules to simulate one reaction at a time")
        built = _compile(network, restartable) if compiled else None
        return GillespySolver(network, built[0] if built else None, restartable)

    def run(
        self, start: Sequence[int], duration: float, steps: int, paths: int, seed: int, seconds: float
    ) -> NDArray[np.int64]:
        """Counts by path, time and species, at `steps + 1` even times. Seeds run from 1 to 2³¹ − 2."""
        if seconds <= 0:
            raise OutOfTimeError("the time limit was reached")
        if self.program is None:
            return _run_numpy(self.network, start, duration, steps, paths, seed, seconds)
        offsets = _offsets(self.network)
        stored = " ".join(str(count - offset) for count, offset in zip(start, offsets, strict=True))
        options = {"init_pop": stored, "end": duration, "timesteps": steps + 1, "trajectories": paths, "seed": seed}
        command = [self._local_program(), *(word for key in options for word in (f"--{key}", str(options[key])))]
        # gillespy2's own runner decodes in Python, number by number, and swallows Ctrl-C.
        output = run_program(command, Budget(time.monotonic() + seconds)).stdout
        numbers = np.fromstring(output, sep=",")[:-1]
        if numbers.size != paths * (steps + 1) * (len(start) + 1):
            raise SbmlboundError("gillespy2's solver stopped before it had simulated every path")
        return np.add(numbers.reshape(paths, steps + 1, -1)[:, :, 1:], offsets).astype(np.int64)

    def run_each(
        self, starts: NDArray[np.int64], duration: float, steps: int, seeds: Sequence[int], seconds: float
    ) -> NDArray[np.int64]:
        """The same, for one path from each start. No count may need an offset."""
        if seconds <= 0:
            raise OutOfTimeError("the time limit was reached")
        options = {"end": duration, "timesteps": steps + 1, "interval": steps + 1, "trajectories": 1}
        command = [self._local_program(), *(word for key in options for word in (f"--{key}", str(options[key])))]
        lines = "".join(f"{' '.join(map(str, line))}\n" for line in np.column_stack([seeds, starts]).tolist())
        output = run_program(command, Budget(time.monotonic() + seconds), given=lines.encode()).stdout
        numbers = np.fromstring(output.rstrip(b","), sep=",")
        if numbers.size != len(starts) * ((steps + 1) * (starts.shape[1] + 1) + 1):
            raise SbmlboundError("gillespy2's solver stopped before it had simulated every path")
        return numbers.reshape(len(starts), -1)[:, :-1].reshape(len(starts), steps + 1, -1)[:, :, 1:].astype(np.int64)

    def _local_program(self) -> str:
        if self.program is not None and os.path.exists(self.program):
            return self.program
        built = _compile(self.network, self.restartable)
        if built is None:
            raise OptionError(
                "a worker cannot compile gillespy2's solver\n"
                "Install g++ on every worker: the other solver would give other paths for the same seed."
            )
        return built[0]


def _offsets(network: Network) -> list[int]:
    return [max(0, species.initial - 2 * MAX_MOVE) for species in network.species]


@functools.cache
def _gillespy2() -> Any:
    # Importing it changes how NumPy prints, and logs a warning where there is no compiler.
    logging.getLogger("GillesPy2").addFilter(_is_not_handled_here)
    with np.printoptions():
        import gillespy2
    return gillespy2


def _is_not_handled_here(record: logging.LogRecord) -> bool:
    return not record.getMessage().startswith(("Unable to use C++", "GillesPy2 simulation exceeded timeout"))


def _model(network: Network) -> Any:
    gillespy2 = _gillespy2()
    generated = {name: f"x{index}" for index, name in enumerate(network.ids)}
    model = gillespy2.Model(name="network")
    for name in generated.values():
        model.add_species(gillespy2.Species(name=name, initial_value=0, mode="discrete"))
    for index, reaction in enumerate(network.reactions):
        reads = sorted(generated[name] for name in species_in(reaction.propensity))
        model.add_reaction(
            gillespy2.Reaction(
                name=f"r{index}",
                reactants={generated[name]: -step for name, step in reaction.change if step < 0},
                products={generated[name]: step for name, step in reaction.change if step > 0},
                propensity_function=f"fsum({','.join(reads)})",
            )
        )
    return model


@functools.lru_cache(maxsize=16)
def _compile(network: Network, restartable: bool) -> tuple[str, tempfile.TemporaryDirectory[str]] | None:
    """The program, and the folder that lives as long as it is cached."""
    if (compiler := shutil.which("g++") or shutil.which("clang++")) is None:
        return None
    model = _model(network)
    from gillespy2.solvers.cpp.build.build_engine import BuildEngine
    from gillespy2.solvers.cpp.build.template_gen import SanitizedModel

    template = SanitizedModel(model)
    counts = {
        name: f"(S[{index}]+{offset}.0)"
        for index, (name, offset) in enumerate(zip(network.ids, _offsets(network), strict=True))
    }
    for index, reaction in enumerate(network.reactions):
        template.propensities[f"r{index}"] = source(reaction.propensity, counts, CPP)
        template.ode_propensities[f"r{index}"] = "0.0"
    folder = tempfile.TemporaryDirectory(prefix="sbmlbound-")
    try:
        engine = BuildEngine(output_dir=folder.name)
        engine.prepare(template)
        # gillespy2's own build leaves the optimiser off, and takes twice as long as one run over all the sources.
        sources = [*(engine.cpp_dir / name for name in _SOURCES), engine.template_dir / "template.cpp"]
        unit, program = Path(folder.name, "solver.cpp"), str(Path(folder.name, "solver.exe"))
        text = "".join(f'#include "{path.as_posix()}"\n' for path in sources)
        unit.write_text(f"#define main run_once\n{text}{_RESTARTER}" if restartable else text, encoding="utf-8")
        flags = ["-std=c++14", "-O1", f"-I{engine.template_dir}", f"-I{engine.cpp_dir}"]
        budget = Budget(time.monotonic() + COMPILE_SECONDS)
        run_program([compiler, *flags, unit, "-o", program], budget).check_returncode()
        # Some systems run nothing from their temporary folder, or lack a library that the program needs.
        trial = [program, "--timesteps", "2", "--end", "1", "--trajectories", "0"]
        run_program(trial, budget).check_returncode()
    except (subprocess.CalledProcessError, OSError, OutOfTimeError):
        folder.cleanup()
        return None
    return program, folder


@functools.lru_cache(maxsize=16)
def _numpy_model(network: Network) -> Any:
    model = _model(network)
    for index, reaction in enumerate(model.listOfReactions.values()):
        reaction.sanitized_propensity_function = lambda *_, index=index: f"V[{index}](S)"
    # The volume is the one value that the solver hands to a propensity untouched, under the name V.
    model.volume = tuple(evaluator(reaction.propensity, network.ids) for reaction in network.reactions)
    return model


def _run_numpy(
    network: Network, start: Sequence[int], duration: float, steps: int, paths: int, seed: int, seconds: float
) -> NDArray[np.int64]:
    solver = _gillespy2().NumPySSASolver(model=_numpy_model(network))
    for species, count in zip(solver.model.listOfSpecies.values(), start, strict=True):
        species.initial_value = int(count)
    solver.model.timespan(np.linspace(0, 1, 2))
    solver.validate_tspan = lambda **_: None  # it rejects very short and very long times
    with _RANDOM_LOCK:
        state = random.getstate()
        try:
            solver.run(t=duration, increment=duration / steps, number_of_trajectories=paths, seed=seed, timeout=seconds)
        except IndexError:
            solver.rc = 33  # stopped before its first path
        finally:
            random.setstate(state)
    if solver.pause_event.is_set():
        raise KeyboardInterrupt
    if solver.rc == 33:
        raise OutOfTimeError("the time limit was reached")
    counts = [[path[name] for name in solver.model.listOfSpecies] for path in solver.result]
    return np.array(counts).transpose(0, 2, 1).astype(np.int64)
