"""What was understood of a model, for its author to check."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal, Unpack

from sbmlbound.api.options import LoadOptions, load_model, reject_unknown
from sbmlbound.errors import OptionError
from sbmlbound.importer.conditions import read_conditions
from sbmlbound.inspection import view
from sbmlbound.network.conservation import conservation_laws
from sbmlbound.network.display import format_condition, format_expression
from sbmlbound.network.explosion import notes_on_explosion
from sbmlbound.network.expression import Expression, species_in
from sbmlbound.network.intervals import enclose_if_defined
from sbmlbound.network.modes import gene_states
from sbmlbound.network.question import Question, relevant_part
from sbmlbound.network.reactions import Network, Reaction
from sbmlbound.presentation.spelling import fit_for_print

if TYPE_CHECKING:
    import pandas

    from sbmlbound.model import Model


@dataclass(frozen=True)
class Law:
    """The weighted sum of these counts is always `total`."""

    weights: dict[str, int]
    total: int


@dataclass(frozen=True)
class Focus:
    """The part of a model on which one question depends."""

    target: Expression
    before: Expression
    # For each species that matters, its greatest count before the chain stops. None where no bound was found.
    limits: dict[str, int | None]
    dropped_species: tuple[str, ...]
    dropped_reactions: tuple[int, ...]  # positions in the network
    holds_at_start: bool

    @property
    def unbounded(self) -> tuple[str, ...]:
        return tuple(name for name, limit in self.limits.items() if limit is None)


@dataclass(frozen=True, repr=False)
class Inspection:
    """It prints as a report, and shows as tables in a notebook."""

    model: Model
    # For each reaction: 0 if it is blocked at the start, and None if its propensity is undefined there.
    initial_rates: tuple[float | None, ...]
    modes: tuple[str, ...]
    conservation: tuple[Law, ...]
    notes: tuple[str, ...]
    focus: Focus | None = None

    @property
    def species(self) -> list[dict[str, Any]]:
        return [{"id": one.id, "name": one.name, "initial": one.initial} for one in self.model.network.species]

    @property
    def reactions(self) -> list[dict[str, Any]]:
        return [
            {
                "id": reaction.id,
                "name": reaction.name,
                "change": dict(reaction.change),
                "propensity": format_expression(reaction.propensity, plain=True),
                "initial_rate": rate,
            }
            for reaction, rate in zip(self.model.network.reactions, self.initial_rates, strict=True)
        ]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        model, focus = self.model, self.focus
        content: dict[str, Any] = {
            "name": model.name,
            "species": self.species,
            "reactions": self.reactions,
            "parameters": {name: _to_float(value) for name, value in model.parameters.items()},
            "modes": list(self.modes),
            "conservation": [{"weights": law.weights, "total": law.total} for law in self.conservation],
            "scale": None if model.scale is None else _to_float(Fraction(model.scale)),
            "time_unit": model.time_unit,
            "notes": list(self.notes),
        }
        if focus is not None:
            content |= {
                "until": format_condition(focus.target, plain=True),
                "dropped": list(focus.dropped_species),
                "dropped_reactions": [model.network.reactions[index].id for index in focus.dropped_reactions],
                "limits": focus.limits,
                "unbounded": list(focus.unbounded),
            }
        return content

    def to_frame(self, table: Literal["reactions", "species"] = "reactions") -> pandas.DataFrame:
        import pandas

        if table == "species":
            return pandas.DataFrame(self.species, columns=["id", "name", "initial"])
        if table == "reactions":
            return pandas.DataFrame(self.reactions, columns=["id", "name", "change", "propensity", "initial_rate"])
        raise OptionError(f"there is no table {table!r:.60}\nChoose reactions or species.")

    def __repr__(self) -> str:
        return fit_for_print(view.as_text(self))

    def _repr_html_(self) -> str:
        return view.as_html(self)


def inspect(
    model: Any, *, until: str | None = None, before: str | None = None, **options: Unpack[LoadOptions]
) -> Inspection:
    """Show a model's species, propensities, conservation laws, gene states, and the conventions that were applied.

    With `until`, also show what that question does not depend on, and how high each count can get.
    """
    reject_unknown(options, LoadOptions)
    if before is not None and until is None:
        raise OptionError("--before needs --until\nGive the target too.")
    loaded = load_model(model, options)
    network = loaded.network
    focus, notes = None, loaded.notes
    if until is not None:
        question = Question(network, "probability", *read_conditions(loaded, until, before))
        focus, notes = _focus(question), (*notes, *notes_on_explosion(question))

    formulas = [reaction.propensity for reaction in network.reactions] + ([focus.target, focus.before] if focus else [])
    read = frozenset[str]().union(*map(species_in, formulas))
    start = {name: (count, count) for name, count in network.initial.items()}
    rates = tuple(_initial_rate(reaction, start, read) for reaction in network.reactions)
    inspection = Inspection(loaded, rates, gene_states(network), _laws(network, read), notes, focus)
    return replace(inspection, notes=(*inspection.notes, *_remarks(inspection)))


def _focus(question: Question) -> Focus:
    from sbmlbound.bounds.envelope import find_envelope
    from sbmlbound.network.intervals import truth

    network, problem, target, before = question.network, question.problem, question.target, question.before
    limits = dict(zip(problem.network.ids, find_envelope(problem).limits, strict=True))
    kept = {(reaction.id, reaction.propensity) for reaction in problem.network.reactions}
    return Focus(
        target,
        before,
        limits,
        dropped_species=tuple(name for name in network.ids if name not in limits),
        dropped_reactions=tuple(n for n, one in enumerate(network.reactions) if (one.id, one.propensity) not in kept),
        holds_at_start=bool(truth(target, {name: (count, count) for name, count in network.initial.items()})),
    )


def _initial_rate(reaction: Reaction, start: dict[str, tuple[int, int]], read: frozenset[str]) -> float | None:
    if any(name in read and start[name][0] + step < 0 for name, step in reaction.change):
        return 0.0
    span = enclose_if_defined(reaction.propensity, start)
    return None if span is None else _to_float((span[0] + span[1]) / 2)


def _laws(network: Network, read: frozenset[str]) -> tuple[Law, ...]:
    # A source that nothing reads never runs out, so its count means nothing.
    sources = {name for reaction in network.reactions for name, step in reaction.change if step < 0} - read
    counted = relevant_part(network, frozenset(network.ids) - sources)
    start = counted.initial
    sums = ({name: w for name, w in zip(start, law, strict=True) if w} for law in conservation_laws(counted))
    return tuple(Law(weights, sum(w * start[name] for name, w in weights.items())) for weights in sums)


def _remarks(inspection: Inspection) -> list[str]:
    if inspection.focus is not None and inspection.focus.holds_at_start:
        return ["The target holds at the start, so the passage time is 0."]
    if all(rate == 0 for rate in inspection.initial_rates):
        return ["No reaction can fire at the start, so nothing ever happens. --set changes an initial count."]
    return []


def _to_float(value: Fraction | float) -> float | None:
    try:
        return float(value)
    except OverflowError:
        return None
