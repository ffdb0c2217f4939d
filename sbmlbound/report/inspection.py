"""What was understood of a model, for its author to check."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal

from sbmlbound.kernel.errors import OptionError
from sbmlbound.kernel.model.expression import FALSE, Count, Expression, call, number, species_in
from sbmlbound.language.printer import format_condition, format_expression, format_number
from sbmlbound.language.text import fit_for_print
from sbmlbound.language.vocabulary import quote, unambiguous_labels
from sbmlbound.report.schedule import DIGITS, schedule_sections, schedule_to_dict
from sbmlbound.report.sections import WIDTH, Section, as_html, as_text

if TYPE_CHECKING:
    import pandas

    from sbmlbound.importer.model import ImportedModel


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

    model: ImportedModel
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
            "parameters": {name: to_float(value) for name, value in model.parameters.items()},
            "modes": list(self.modes),
            "conservation": [{"weights": law.weights, "total": law.total} for law in self.conservation],
            "scale": None if model.scale is None else to_float(Fraction(model.scale)),
            "time_unit": model.time_unit,
            "notes": list(self.notes),
        }
        if model.network.schedule is not None:
            content["schedule"] = schedule_to_dict(model.network.schedule)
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

    def summary(self, width: int = WIDTH) -> str:
        """What the command prints."""
        return as_text(_sections(self), width)

    def __repr__(self) -> str:
        return fit_for_print(self.summary())

    def _repr_html_(self) -> str:
        return as_html(_sections(self))


def to_float(value: Fraction | float) -> float | None:
    try:
        return float(value)
    except OverflowError:
        return None


def format_change(change: Iterable[tuple[str, int]], labels: Mapping[str, str]) -> str:
    """A reaction's net effect, such as `2 M → D`."""
    sides: tuple[list[str], list[str]] = [], []
    for species, step in change:
        sides[step > 0].append((f"{abs(step)} " if abs(step) > 1 else "") + quote(labels.get(species, species)))
    return " → ".join(" + ".join(side) or "∅" for side in sides)


def notation(model: ImportedModel) -> tuple[dict[str, str], Callable[[Expression], str]]:
    """The label of each id, and a function that writes a formula in them."""
    labels = unambiguous_labels({**{name: name for name in model.network.ids}, **model.names})

    def written(formula: Expression) -> str:
        names = {name: labels.get(name.lstrip("@"), name) for name in species_in(formula)}
        return format_expression(formula, names, digits=DIGITS)

    return labels, written


def _sections(inspection: Inspection) -> list[Section]:
    model, focus = inspection.model, inspection.focus
    network = model.network
    labels, written = notation(model)
    facts = [
        f"{len(network.species)} species",
        f"{len(network.reactions)} reaction{'s' * (len(network.reactions) != 1)}",
    ]
    facts.append(f"time unit: {model.time_unit or 'not stated'}")
    if model.scale not in (None, 1):
        facts.append(f"{format_number(Fraction(model.scale), DIGITS)} molecules per substance unit")
    start = network.schedule.phases[0].reset if network.schedule else ()
    at_once = {each.species: "random" if each.draw else "set at time 0" for each in start}
    species = [[_both(one.id, one.name), at_once.get(one.id, f"{one.initial}")] for one in network.species]
    reactions = [
        [
            _both(one.id, one.name),
            format_change(one.change, labels),
            written(one.propensity),
            "" if at_once.keys() & species_in(one.propensity) else _rate(rate),
        ]
        for one, rate in zip(network.reactions, inspection.initial_rates, strict=True)
    ]
    laws = [
        call("eq", call("add", *(call("mul", number(w), Count(n)) for n, w in law.weights.items())), number(law.total))
        for law in inspection.conservation
    ]
    values = [[_both(key, model.names.get(key, "")), format_number(v, DIGITS)] for key, v in model.parameters.items()]
    sections = [
        Section(model.name or "Model", [", ".join(facts)]),
        Section("Parameters", header=["parameter", "value"], rows=values),
        Section("Species", header=["species", "initial count"], rows=species),
        Section("Reactions", header=["reaction", "net change", "propensity", "at the start"], rows=reactions),
        *(schedule_sections(network.schedule, written) if network.schedule else ()),
        Section("Conservation laws", [*map(written, laws)] or ["none"]),
        Section("Gene states", [_listed(quote(labels[name]) for name in inspection.modes)]),
        Section("Conventions applied, and notes", [f"- {note}" for note in inspection.notes] or ["none"]),
    ]
    if focus is not None:
        sections.append(_focus_section(inspection, focus, labels))
    return [section for section in sections if section.lines or section.rows]


def _focus_section(inspection: Inspection, focus: Focus, labels: Mapping[str, str]) -> Section:
    title = f"Until {format_condition(focus.target, labels)}"
    if focus.before != FALSE:
        title += f", before {format_condition(focus.before, labels)}"
    reactions = inspection.model.network.reactions
    limits = [f"{quote(labels[name])} ≤ {limit}" for name, limit in focus.limits.items() if limit is not None]
    return Section(
        title,
        [
            f"dropped species, which cannot affect it: {_listed(quote(labels[n]) for n in focus.dropped_species)}",
            f"dropped reactions: {_listed(dict.fromkeys(reactions[index].id for index in focus.dropped_reactions))}",
            f"bounded until then: {_listed(limits)}",
            f"no bound found: {_listed(quote(labels[name]) for name in focus.unbounded)}",
        ],
    )


def _both(key: str, name: str) -> str:
    return f"{name} ({key})" if name.strip() and name != key else key


def _rate(rate: float | None) -> str:
    return "undefined" if rate is None else f"{rate:.6g}"


def _listed(items: Iterable[str]) -> str:
    return ", ".join(items) or "none"
