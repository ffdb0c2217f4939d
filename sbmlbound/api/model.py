"""Reading a model, and showing how it was understood."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from sbmlbound.api.options import takes_options
from sbmlbound.importer.loading import read_model
from sbmlbound.importer.model import ImportedModel, Value
from sbmlbound.kernel.errors import OptionError
from sbmlbound.report.inspection import Inspection
from sbmlbound.runtime.settings import READING, Settings


@dataclass(frozen=True, repr=False)
class Model(ImportedModel):
    __doc__ = ImportedModel.__doc__

    def _repr_html_(self) -> str:
        return inspect(self)._repr_html_()


def load(
    source: object,
    *,
    scale: Value | None = None,
    kinetics: str | None = None,
    set: Mapping[str, Any] | None = None,
    hold: str | Iterable[str] | None = None,
    without: str | Iterable[str] | None = None,
    infer_reactions: bool | None = None,
    start: str | None = None,
    start_set: Mapping[str, Value] | None = None,
) -> Model:
    """Read a model as a Markov chain on molecule counts.

    Args:
        source: A path, `-` for standard input, SBML or Antimony text, a libsbml document, a tellurium model, a
            BioModels id, a bundled example's name, or a Model, which keeps the options that are not given here.
        scale: Molecules per substance unit of the file. By default the initial amounts decide.
        kinetics: "written" (the default), or "combinatorial" to read `k*X^2` as `k*X*(X-1)`.
        set: Parameters, compartment sizes and initial counts to change, by id or name. A count may be random:
            "poisson(5)", "binomial(10, 0.5)" or "geometric(5)".
        hold: Species to keep at their initial amounts, as boundary species.
        without: Reactions to leave out.
        infer_reactions: Whether to read differential equations (rate rules) as reactions, one for each term.
        start: "steady" starts from the distribution that the model settles to, and "initial" from its own counts.
        start_set: With "steady", the values of parameters before time 0, as before an inducer is added.

    Raises:
        ModelError: With every reason why the model cannot be used.
        OptionError: If an option cannot be used.

    >>> model = load("substanceOnly species X = 3; decay: X => ; k*X; k = 0.1", set={"X": 20})
    >>> model.network.initial, model.parameters["k"]
    ({'X': 20}, Fraction(1, 10))
    """
    options = {"scale": scale, "kinetics": kinetics, "set": set, "hold": hold, "without": without}
    more = {"infer_reactions": infer_reactions, "start": start, "start_set": start_set}
    return load_model(source, Settings.of(options | more))


def load_model(source: object, settings: Settings) -> Model:
    model = read_model(source, settings)
    return model if isinstance(model, Model) else Model(**vars(model))


@takes_options(READING)
def inspect(model: Any, *, until: str | None = None, before: str | None = None, **options: Any) -> Inspection:
    """Show a model's species, propensities, conservation laws, gene states, and the conventions that were applied.

    With `until`, also show what that question does not depend on, and how high each count can get.
    """
    from sbmlbound.answers.inspection import examine

    settings = Settings.of(options, READING)
    if before is not None and until is None:
        raise OptionError("--before needs --until\nGive the target too.")
    return examine(load_model(model, settings), until, before)
