"""The runs as Markdown tables, and as a plot of cost against molecules."""

from pathlib import Path

from sbmlbound.report.wording import relative_width
from validation.benchmark.cases import MOLECULES, Case
from validation.benchmark.runs import Results
from validation.benchmark.targets import judge

HEADER = (
    *("Question", "Width asked", "Width proved", "Method", "Our time (s)", "Our memory (MiB)"),
    *("Storm's time ÷ ours", "Unsound Storm ÷ ours", "Storm's memory ÷ ours", "Storm's setting", "gillespy2 ÷ ours *"),
)
LEGEND = """A ratio above 1 is in our favour, and one in **bold** is a loss. `>` marks a run stopped at its limit.
Times run from the file to the answer, without imports, and ours include the check of the proof. Storm is asked for a
precision of half the width, and its value is compared with our interval. An unsound setting is listed where one was
right and faster than every sound one.

\\* Extrapolated from a short run on one core, to the same width at 99% confidence, without compiling."""


def markdown(groups: dict[str, list[Case]], results: Results) -> str:
    words = {True: "met", False: "**missed**", None: "open"}
    targets = [(measure, aim, found.measured, words[found.met]) for measure, aim, found in judge(groups, results)]
    parts = [results.machine, "## Targets", _table(("Measure", "Target", "Measured", "Verdict"), targets)]
    for name, cases in groups.items():
        if rows := [_row(case, results.of(case)) for case in cases if "ours" in results.of(case)]:
            parts += [f"## Group `{name}`", _table(HEADER, rows)]
    return "\n\n".join([*parts, LEGEND])


def _table(header: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, ("---",) * len(header), *rows))


def _row(case: Case, runs: dict[str, dict]) -> tuple[str, ...]:
    ours, storm = runs["ours"], runs.get("storm", {})
    if "lower" not in ours:
        cells = (f"`{case.name}`", f"{case.rtol:.0e}", f"**{ours.get('stopped', 'failed')}**")
        return cells + ("",) * (len(HEADER) - len(cells))
    width = "infinite mean" if ours["status"] == "infinite" else f"{relative_width(ours['lower'], ours['upper']):.1e}"
    if not ours.get("holds_value", True):
        width = "**WRONG**"
    elif ours["status"] == "wide":
        width = f"**{width}**"
    return (
        *(f"`{case.name}`", f"{case.rtol:.0e}", width, ours["method"]),
        *(f"{ours['seconds']:.2f}", f"{ours['memory'] / 2**20:.0f}"),
        _ratio(storm, ours, "seconds") or storm.get("missing", ""),
        _ratio(runs.get("storm unsound", {}), ours, "seconds"),
        _ratio(storm, ours, "memory"),
        storm.get("setting", ""),
        _ratio(runs.get("gillespy2", {}), ours, "seconds") or runs.get("gillespy2", {}).get("missing", ""),
    )


def _ratio(other: dict, ours: dict, key: str) -> str:
    if key not in other:
        return ""
    ratio = other[key] / ours[key]
    text = f"{ratio:.2g}" if ratio < 10 or ratio >= 1e4 else f"{ratio:.0f}"
    if "stopped" in other:
        return f"> {text}"
    differs = f" (its value differs: {other['value']:.8g})" if key == "seconds" and other.get("agrees") is False else ""
    return (f"**{text}**" if ratio < 1 else text) + differs


def plot(ladder: list[Case], results: Results, path: Path) -> None:
    from matplotlib.figure import Figure

    styles = {
        "ours": ("sbmlbound", "#0072B2", "o", "-"),
        "storm": ("Storm", "#D55E00", "s", "--"),
        "gillespy2": ("gillespy2 (extrapolated)", "#555555", "D", ":"),
    }
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    panels = (("seconds", 1, "Time (s)"), ("memory", 2**20, "Peak memory (MiB)"))
    for axes, (key, unit, label) in zip(figure.subplots(1, 2), panels, strict=True):
        for name, (title, colour, marker, line) in styles.items():
            runs = {n: results.of(case).get(name, {}) for n, case in zip(MOLECULES, ladder, strict=True)}
            costs = {n: run[key] / unit for n, run in runs.items() if key in run}
            if not costs or (name, key) == ("gillespy2", "memory"):
                continue
            axes.loglog(list(costs), list(costs.values()), color=colour, marker=marker, linestyle=line, label=title)
            for n, cost in costs.items():
                if "stopped" in runs[n] or runs[n].get("status") == "wide":
                    axes.annotate("unfinished", (n, cost), (8, -10), textcoords="offset points", color=colour)
        axes.set(xlabel="Molecules at the threshold", ylabel=label, xscale="log", xlim=(130, 310_000))
        axes.margins(y=0.12)
        axes.grid(alpha=0.3)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle("Mean passage time of parallel_dimerization, to a width of 1e-3")
    figure.savefig(path, dpi=130)
