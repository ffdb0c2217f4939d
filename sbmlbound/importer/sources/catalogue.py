"""The bundled example models."""

import shlex
from dataclasses import dataclass
from pathlib import Path

import sbml_models

FOLDER = Path(sbml_models.__file__).parent


@dataclass(frozen=True)
class Example:
    """`name` stands for the model wherever a file could. `command` asks it a question worth asking."""

    name: str
    description: str
    quantity: str
    until: str
    horizon: float | None = None
    before: str | None = None

    @property
    def path(self) -> Path:
        return FOLDER / f"{self.name}.xml"

    @property
    def arguments(self) -> tuple[str, ...]:
        before = () if self.before is None else ("--before", self.before)
        horizon = () if self.horizon is None else ("--horizon", f"{self.horizon:g}")
        return (self.quantity, self.name, "--until", self.until, *before, *horizon)

    @property
    def command(self) -> str:
        # Double quotes work in the shells of every system.
        return shlex.join(["sbmlbound", *self.arguments]).replace("'", '"')


def examples() -> tuple[Example, ...]:
    """The bundled models, each with a description and a suggested question."""
    import tomllib

    entries = tomllib.loads((FOLDER / "catalogue.toml").read_text(encoding="utf-8"))
    return tuple(Example(name, **entry) for name, entry in entries.items())


def find_example(name: str) -> Path | None:
    return next((example.path for example in examples() if example.name == name), None)
