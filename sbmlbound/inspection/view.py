"""An inspection as a report, for a terminal or a notebook."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING

from sbmlbound.network.display import format_condition, format_expression, format_number
from sbmlbound.network.expression import FALSE, Count, Expression, call, number, species_in
from sbmlbound.network.vocabulary import quote, unambiguous_labels
from sbmlbound.presentation.wording import html_table, html_text, printable, text_table

if TYPE_CHECKING:
    from sbmlbound.inspection.summary import Focus, Inspection

DIGITS = 8
WIDTH = 120


@dataclass(frozen=True)
class Section:
    """Sentences, or a table."""

    title: str
    lines: list[str] = field(default_factory=list)
    header: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)


def as_text(inspection: Inspection, width: int = WIDTH) -> str:
    blocks = []
    for section in _sections(inspection):
        lines = [printable(section.title)]
        lines += [_wrapped(line, width, "  ") for line in section.lines]
        if section.rows:
            lines.append(_fitted_table(section, width))
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks)


def as_html(inspection: Inspection) -> str:
    return "".join(
        html_table(section.header, section.rows, section.title)
        if section.rows
        else f"<p><b>{'</b><br>'.join([html_text(section.title), '<br>'.join(map(html_text, section.lines))])}</p>"
        for section in _sections(inspection)
    )


def format_change(change: Iterable[tuple[str, int]], labels: Mapping[str, str]) -> str:
    """A reaction's net effect, such as `2 M → D`."""
    sides: tuple[list[str], list[str]] = [], []
    for species, step in change:
        sides[step > 0].append((f"{abs(step)} " if abs(step) > 1 else "") + quote(labels.get(species, species)))
    return " → ".join(" + ".join(side) or "∅" for side in sides)


def _wrapped(text: str, width: int, indent: str) -> str:
    return textwrap.fill(
        printable(text),
        width,
        initial_indent=indent,
        subsequent_indent=indent + "  ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def _fitted_table(section: Section, width: int) -> str:
    """Where columns would wrap, each row becomes a short paragraph instead."""
    table = text_table(section.header, section.rows)
    if max(map(len, table.split("\n"))) <= width:
        return table
    lines = []
    for first, *rest in section.rows:
        lines.append(_wrapped(first, width, "  "))
        cells = zip(section.header[1:], rest, strict=True)
        lines += [_wrapped(f"{title}: {cell}", width, "      ") for title, cell in cells if cell]
    return "\n".join(lines)


def _sections(inspection: Inspection) -> list[Section]:
    model, focus = inspection.model, inspection.focus
    network = model.network
    labels = unambiguous_labels({**{name: name for name in network.ids}, **model.names})

    def written(formula: Expression) -> str:
        return format_expression(formula, {name: labels[name] for name in species_in(formula)}, digits=DIGITS)

    facts = [
        f"{len(network.species)} species",
        f"{len(network.reactions)} reaction{'s' * (len(network.reactions) != 1)}",
    ]
    facts.append(f"time unit: {model.time_unit or 'not stated'}")
    if model.scale not in (None, 1):
        facts.append(f"{format_number(Fraction(model.scale), DIGITS)} molecules per substance unit")
    species = [[_both(one.id, one.name), f"{one.initial}"] for one in network.species]
    reactions = [
        [_both(one.id, one.name), format_change(one.change, labels), written(one.propensity), _rate(rate)]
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
