"""Time and memory for reading models of 100 and 1,000 reactions. Proportional growth is a ratio of 10.

    python validation/import_scaling.py

Each model is read in a fresh process. Time is processor time, that of the Antimony translator included, and memory
is the growth of the peak resident size. The exit status is 1 if a ratio is above 20.
"""

import multiprocessing
import resource
import sys
import time

import antimony

from sbmlbound.api.model import load

SIZES = (100, 1_000)
REPEATS = 3
LARGEST_RATIO = 20

# One reaction of a ring, in which species a leads to species b.
KINDS = {
    "mass action": "r{a}: S{a} => S{b}; k{a} * S{a}",
    "Hill laws, by function and rule": "r{a}: S{a} => S{b}; hill(v{a}, S{a}); v{a} := 2 * k{a}",
    "net laws, flagged reversible": "r{a}: S{a} -> S{b}; k{a} * (S{a} - 0.3 * S{b})",
    "net laws, not flagged": "r{a}: S{a} => S{b}; k{a} * (S{a} - 0.3 * S{b})",
    "capacities, never negative": "r{a}: S{a} => S{b}; k{a} * S{a} * (50 - S{b})",
}


def ring(reaction: str, size: int) -> str:
    lines = ["function hill(v, x)\n v * x^2 / (25 + x^2)\nend"]
    for index in range(size):
        lines += [reaction.format(a=index, b=(index + 1) % size), f"S{index} = 10; k{index} = 0.{index + 1}"]
    return "\n".join(lines)


def as_sbml(text: str) -> str:
    antimony.clearPreviousLoads()
    antimony.loadAntimonyString(text)
    return antimony.getSBMLString(antimony.getMainModuleName())


def processor_time() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def peak_mebibytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measure(small: str, text: str) -> tuple[float, float, float]:
    """Seconds to load, seconds to set a parameter, and MiB."""
    load(small)  # imports
    memory, started = peak_mebibytes(), processor_time()
    model = load(text)
    loaded, memory = processor_time(), peak_mebibytes() - memory
    model.set(k0=2)
    return loaded - started, processor_time() - loaded, memory


def in_fresh_process(small: str, text: str) -> list[float]:
    with multiprocessing.get_context("forkserver").Pool(1, maxtasksperchild=1) as pool:
        runs = [pool.apply(measure, (small, text)) for _ in range(REPEATS)]
    return [min(column) for column in zip(*runs, strict=True)]


def main() -> int:
    cases = {kind: [as_sbml(ring(reaction, size)) for size in (3, *SIZES)] for kind, reaction in KINDS.items()}
    cases["mass action, as Antimony"] = [ring(KINDS["mass action"], size) for size in (3, *SIZES)]
    print("| Model | Load, 100 | Load, 1,000 | Ratio | `set`, 100 | Memory, 100 | Memory, 1,000 | Ratio |")
    print("|---|---:|---:|---:|---:|---:|---:|---:|")
    worst = 0.0
    for kind, (tiny, *texts) in cases.items():
        (load_small, set_small, memory_small), (load_large, _, memory_large) = (
            in_fresh_process(tiny, t) for t in texts
        )
        ratios = load_large / load_small, memory_large / max(memory_small, 0.125)
        worst = max(worst, *ratios)
        print(
            f"| {kind} | {load_small:.2f} s | {load_large:.2f} s | {ratios[0]:.1f} | {set_small:.3f} s "
            f"| {memory_small:.1f} MiB | {memory_large:.1f} MiB | {ratios[1]:.1f} |",
            flush=True,
        )
    return int(worst > LARGEST_RATIO)


if __name__ == "__main__":
    sys.exit(main())
