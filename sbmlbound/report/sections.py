"""Sentences and tables under headings, for a terminal or a notebook."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from sbmlbound.language.text import printable
from sbmlbound.report.wording import html_table, html_text, text_table

if TYPE_CHECKING:
    pass

WIDTH = 120


@dataclass(frozen=True)
class Section:
    """Sentences, or a table."""

    title: str
    lines: list[str] = field(default_factory=list)
    header: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)


def as_text(sections: list[Section], width: int = WIDTH) -> str:
    blocks = []
    for section in sections:
        lines = [printable(section.title)]
        lines += [_wrapped(line, width, "  ") for line in section.lines]
        if section.rows:
            lines.append(_fitted_table(section, width))
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks)


def as_html(sections: list[Section]) -> str:
    return "".join(
        html_table(section.header, section.rows, section.title)
        if section.rows
        else f"<p><b>{'</b><br>'.join([html_text(section.title), '<br>'.join(map(html_text, section.lines))])}</p>"
        for section in sections
    )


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
