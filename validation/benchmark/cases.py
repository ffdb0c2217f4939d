"""The questions of the benchmark."""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path

MOLECULES = (200, 600, 2_000, 20_000, 200_000)
# A model, a formula, and when.
TRANSIENT = (
    ("reference/telegraph", "P >= 40", "20"),
    ("reference/schloegl", "X", "5"),
    ("reference/outbreak", "R", "30"),
    ("reference/three_stage_gene", "P", "10"),
    ("reference/three_stage_gene", "P >= 500", "10"),
    ("reference/parallel_dimerization", "M1*M2", "0.05"),
    ("real/seir", "I", "10"),
    ("real/lotka_volterra", "Prey >= 200", "5"),
    ("real/BIOMD0000000483", "Pa", "20"),
)
STEADY = (
    ("reference/telegraph", "P >= 90", "steady"),
    ("reference/schloegl", "X", "steady"),
    ("reference/outbreak", "R", "steady"),
    ("reference/three_stage_gene", "P", "steady"),
    ("reference/three_stage_gene", "P >= 1000", "steady"),
    ("reference/parallel_dimerization", "M1*M2", "steady"),
    ("real/BIOMD0000000483", "Pa", "steady"),
)
# The caps are about the lowest at which Storm's value is right.
SETUPS = {
    "reference/telegraph": {"caps": {"P": 140}},
    "reference/schloegl": {"caps": {"X": 800}},
    "reference/three_stage_gene": {"caps": {"R": 45, "P": 2600}},
    "reference/parallel_dimerization": {"caps": {"M1": 290, "M2": 290}},
    "real/lotka_volterra": {"caps": {"Prey": 750, "Predator": 900}},
    "real/BIOMD0000000483": {"set": {"Da": 1, "Db": 1}, "caps": {"Pa": 160, "Pb": 160}},
}


@dataclass(frozen=True)
class Case:
    quantity: str
    path: str
    until: str | None
    rtol: float
    horizon: str | None = None
    set: dict[str, float] = field(default_factory=dict)
    method: str | None = None
    value: float | None = field(default=None, compare=False)  # computed independently, where it is known
    error: float = field(default=1e-7, compare=False)  # the relative uncertainty of that value
    of: str | None = None
    at: str | None = None
    caps: dict[str, int] = field(default_factory=dict, compare=False)  # for Storm, in place of those that we end with

    @property
    def parts(self) -> dict[str, str]:
        return {name: text for name in ("until", "horizon", "of", "at") if (text := getattr(self, name)) is not None}

    @property
    def name(self) -> str:
        horizon = [f"T={self.horizon}"] if self.horizon else []
        values = [f"{name}={value:g}" for name, value in self.set.items()]
        method = [f"by {self.method}"] if self.method else []
        subject = self.until or f"{self.of} at {self.at}"
        return ", ".join([f"{Path(self.path).stem}: {self.quantity} {subject}", *horizon, *values, *method])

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
    for name, questions in (("transient", TRANSIENT), ("steady", STEADY)):
        groups[name] = [
            Case("expect", str(shared / "models" / f"{model}.xml"), None, 1e-6, of=of, at=at, **SETUPS.get(model, {}))
            for model, of, at in questions
        ]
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
