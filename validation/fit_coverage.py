"""How often a fit's 95% interval holds the true rate, and what more rows cost.

usage: python validation/fit_coverage.py [DATA_SETS]

The data come from a direct-method sampler in this file, which shares no code with sbmlbound.
"""

import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.stats import binomtest

import sbmlbound as sb
from sbmlbound.cli import main

K_ON, K_OFF, K_MAKE, K_DECAY, THRESHOLD = 0.15, 0.5, 10.0, 0.1, 30
MODEL = f"""substanceOnly species Off = 1, On = 0, P = 0
Off => On; k_on*Off; On => Off; {K_OFF}*On; => P; {K_MAKE}*On; P => ; {K_DECAY}*P; k_on = 1"""
CELLS, FRAME, END = 100, 2.0, 60.0


def passage_times(count: int, rng: np.random.Generator) -> np.ndarray:
    times, on, proteins = np.zeros(count), np.zeros(count, dtype=int), np.zeros(count, dtype=int)
    while (live := np.flatnonzero(proteins < THRESHOLD)).size:
        rates = np.cumsum([np.where(on[live], K_OFF, K_ON), K_MAKE * on[live], K_DECAY * proteins[live]], axis=0)
        times[live] += rng.exponential(1 / rates[-1])
        reaction = (rng.random(live.size) * rates[-1] > rates).sum(axis=0)
        on[live] ^= reaction == 0
        proteins[live] += (reaction == 1).astype(int) - (reaction == 2)
    return times


def observed(times: np.ndarray, in_frames: bool) -> dict[str, np.ndarray]:
    if not in_frames:
        return {"time": np.minimum(times, END), "censored": times > END}
    after = np.minimum(FRAME * np.floor(times / FRAME), END)
    return {"after": after, "by": np.where(times < END, after + FRAME, np.nan)}


def coverage(data_sets: int, rng: np.random.Generator) -> bool:
    model, held, statuses = sb.load(MODEL), 0, Counter[str]()
    for index, times in enumerate(passage_times(data_sets * CELLS, rng).reshape(data_sets, CELLS)):
        data = observed(times, in_frames=index % 2 == 1)
        found = sb.fit(model, until=f"P >= {THRESHOLD}", ranges={"k_on": (0.02, 2)}, data=data, cores=1)
        held += K_ON in found.parameters["k_on"]
        statuses[found.status] += 1
    print(f"The 95% interval held the true rate in {held} of {data_sets} data sets of {CELLS} cells: {dict(statuses)}")
    return bool(binomtest(held, data_sets, 0.95).pvalue > 0.01)


def cost(rng: np.random.Generator) -> None:
    """Of the command, from the file on, once its libraries are loaded."""
    with tempfile.TemporaryDirectory() as folder:
        (model := Path(folder, "gene.ant")).write_text(MODEL)
        for in_frames in (True, False):
            seconds = []
            for count in (100, 100_000):
                columns, data = observed(passage_times(count, rng), in_frames), Path(folder, "times.csv")
                np.savetxt(data, np.transpose([*columns.values()]), "%.10g", ",", header=",".join(columns), comments="")
                started = time.process_time()
                main(
                    ["fit", str(model), f"--until=P>={THRESHOLD}", "--range=k_on=0.02:2", f"--data={data}", "--cores=1"]
                )
                seconds.append(time.process_time() - started)
            few, many = seconds
            kind = "in frames" if in_frames else "exact and all different"
            print(
                f"Times {kind}: 100 rows take {few:.2f} CPU s, and 100,000 take {many:.2f}: {many / few:.1f} times.\n"
            )


if __name__ == "__main__":
    generator = np.random.default_rng(1)
    passed = coverage(int(sys.argv[1]) if sys.argv[1:] else 100, generator)
    cost(generator)
    sys.exit(not passed)
