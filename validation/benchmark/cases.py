"""The questions of the benchmark."""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path

MOLECULES = (200, 600, 2_000, 20_000, 200_000)


@dataclass(frozen=True)
class Case:
    quantity: str
    path: str
    until: str
    rtol: float
    horizon: str | None = None
    set: dict[str, float] = field(default_factory=dict)
    method: str | None = None
    value: float | None = field(default=None, compare=False)  # computed independently, where it is known
    error: float = field(default=1e-7, compare=False)  # the relative uncertainty of that value

    @property
    def name(self) -> str:
        horizon = [f"T={self.horizon}"] if self.horizon else []
        values = [f"{name}={value:g}" for name, value in self.set.items()]
        method = [f"by {self.method}"] if self.method else []
        return ", ".join([f"{Path(self.path).stem}: {self.quantity} {self.until}", *horizon, *values, *method])

    @property
    def key(self) -> str:
        return f"{self.name} to {self.rtol:g}"


def load_groups(shared: Path) -> dict[str, list[Case]]:
    listed = json.loads((shared / "reference" / "cases.json").read_text(encoding="utf-8"))
    groups = {name: [_read(case, shared / "models") for case in listed[name]] for name in ("accuracy", "large")}
    reference = shared / "models" / "reference"
    ladder = [_parallel_dimerization(reference, molecules) for molecules in MOLECULES]
    # Two rungs are also among the large questions, which know their true values.
    groups["molecules"] = [next((known for known in groups["large"] if known == case), case) for case in ladder]
    dimerization = next(case for case in groups["accuracy"] if Path(case.path).stem == "dimerization")
    groups["sdp"] = [replace(dimerization, rtol=1e-3, method="sdp")]
    return groups


def _read(case: dict, models: Path) -> Case:
    pairs = list(zip(case["args"][::2], case["args"][1::2], strict=True))
    flags = dict(pairs)
    assignments = [value.split("=") for flag, value in pairs if flag == "--set"]
    return Case(
        case["command"],
        str(models / case["model"]),
        flags["--until"],
        float(flags.get("--rtol", 1e-6)),
        flags.get("--horizon"),
        {name: float(value) for name, value in assignments},
        value=float("inf") if case.get("status") == "infinite" else case["value"],
        error=case.get("error", 1e-7),
    )


def _parallel_dimerization(folder: Path, molecules: int) -> Case:
    """The same kinetics in an ever larger volume. It has molecules² live states."""
    until = f"M1 >= {molecules} or M2 >= {molecules}"
    rates = {"k_birth": 50.0 * molecules, "k_pair": float(f"{20 / molecules:.3g}")}
    return Case("mfpt", str(folder / "parallel_dimerization.xml"), until, 1e-3, set=rates)
