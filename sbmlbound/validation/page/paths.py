"""Sample paths of what a condition watches, with its thresholds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from sbmlbound.kernel.exact.polynomial import as_polynomial
from sbmlbound.kernel.model.expression import COMPARISONS, Call, Count, Expression, Number, species_in, subtract
from sbmlbound.kernel.model.question import Problem, Question
from sbmlbound.kernel.model.schedule import Schedule
from sbmlbound.language.printer import format_expression, is_condition
from sbmlbound.report.plots.events import mark_events
from sbmlbound.report.plots.style import GREY, PROVED, SIMULATED, finish, time_label
from sbmlbound.validation.formulas import evaluator
from sbmlbound.validation.passages import Fate, Trace

if TYPE_CHECKING:
    from sbmlbound.importer.model import ImportedModel

MOST_PANELS = 3
LOOKS = ((SIMULATED, 1.3), ("#222222", 0.8), ("#56b4e9", 1.3), ("#009e73", 0.9), ("#aaaaaa", 1.3))


def clock_schedule(problem: Problem) -> Schedule | None:
    """On a clock that starts late, an event has no fixed time."""
    return problem.network.schedule if problem.after is None else None


def watched(problem: Problem, formulas: Sequence[Expression] = ()) -> dict[Expression, list[tuple[str, float]]]:
    """The formulas that are asked about or that a condition compares, each with its labelled thresholds."""
    found: dict[Expression, list[tuple[str, float]]] = {f: [] for f in formulas if not is_condition(f)}
    asked = (("threshold", formula) for formula in formulas if is_condition(formula))
    for label, condition in (*asked, ("threshold", problem.target), ("competing threshold", problem.before)):
        for formula, level in _comparisons(condition):
            found.setdefault(formula, []).append((label, float(level)))
    panels = found or {Count(name): [] for name in sorted(species_in(problem.target))}
    return dict(list(panels.items())[:MOST_PANELS])


def _comparisons(node: Expression) -> Iterator[tuple[Expression, Fraction]]:
    if not isinstance(node, Call) or not species_in(node):
        return
    if node.function not in COMPARISONS:
        for part in node.arguments:
            yield from _comparisons(part)
        return
    for formula, other in (node.arguments, node.arguments[::-1]):
        if isinstance(other, Number):
            yield formula, other.value
            return
        if not species_in(other) and (constant := as_polynomial(other)) is not None:
            yield formula, constant.coefficient()
            return
    yield subtract(*node.arguments), Fraction(0)


def plot_paths(figure: Figure, question: Question, model: ImportedModel, traces: Sequence[Trace]) -> None:
    problem = question.problem
    panels = watched(problem, question.formulas)
    axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for ax, (formula, thresholds) in zip(axes, panels.items(), strict=True):
        read = evaluator(formula, problem.network.ids)
        for trace, (colour, width) in zip(traces, LOOKS, strict=False):
            values = [read(counts) for counts in trace.counts.tolist()]
            ax.plot(trace.times, values, drawstyle="steps-post", color=colour, linewidth=width)
            if marker := {Fate.ARRIVED: "o", Fate.BARRED: "X"}.get(trace.fate):
                ax.plot(trace.times[-1], values[-1], marker, color=colour, markeredgecolor="black", zorder=4)
        for label, level in thresholds:
            colour, line = (PROVED, "--") if label == "threshold" else (GREY, ":")
            ax.axhline(level, color=colour, linestyle=line, linewidth=1.3)
            place = ax.get_yaxis_transform()
            ax.text(1.01, level, f"{level:g}", color=colour, va="center", fontsize=9, transform=place)
        name = format_expression(formula, digits=4)
        if isinstance(formula, Count) and model.names.get(formula.species, name) != name:
            name = f"{model.names[formula.species]}, {name}"
        unit = " (molecules)" if isinstance(formula, Count) else ""
        finish(ax, x=time_label(model.time_unit) if ax is axes[-1] else "", y=f"{name}{unit}")
    for ax in axes:
        mark_events(ax, clock_schedule(problem), labels=ax is axes[0])
