"""The manual's examples run, and say what the manual shows them saying."""

import importlib.util
import json
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from sbmlbound.cli import COMMANDS, main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [
    "README.md",
    "docs/tutorial.md",
    "docs/questions.md",
    "docs/commands.md",
    "docs/api.md",
    "docs/wide-intervals.md",
    "docs/validation.md",
    "docs/estimates.md",
    "docs/fits.md",
    "docs/ranges.md",
]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def intervals(text):
    number = r"-?\d+(?:\.\d+)?(?:e-?\d+)?"
    return [(float(low), float(high)) for low, high in re.findall(f"between ({number}) and ({number})", text)]


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_of_a_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sessions, scripts = blocks(page, "console"), blocks(page, "python")
    assert sessions or scripts
    for source in blocks(page, "antimony"):
        Path(source.split()[1]).write_text(source)  # its first line is "// NAME"
    for example in "".join(sessions).split("$ sbmlbound ")[1:]:
        command, _, shown = example.partition("\n")
        status = main(shlex.split(command))
        out, err = capsys.readouterr()
        assert status == (2 if shown.startswith("error:") else 0), (command, err)
        if shown.startswith("{"):
            assert json.loads(shown).keys() == json.loads(out).keys()
        else:
            assert shown.splitlines()[0] == (out + err).splitlines()[0]
        # Digits vary with the machine, but two intervals that hold one value overlap.
        for (low, high), (lower, upper) in zip(intervals(shown.split("\nnote:")[0]), intervals(out), strict=True):
            assert low <= upper and lower <= high, command
    exec("\n".join(scripts), {})


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]), ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), (name, anchor)


@pytest.mark.parametrize("command", COMMANDS)
def test_each_flag_is_in_the_manual(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    flags = set(re.findall(r"^  (--[a-z-]+)", capsys.readouterr().out, re.MULTILINE))
    reference = (ROOT / "docs/commands.md").read_text(encoding="utf-8")
    assert flags and flags <= set(re.findall(r"--[a-z-]+", reference))


def test_a_reading_list_has_the_check_of_its_own_kind_alone():
    lines_by_file = runpy.run_path(str(ROOT / "validation/reading_list.py"))["lines_by_file"]
    files = lines_by_file((ROOT / "tests/kernel/certificate/stored/format-1/reach-extinction.json").read_text("utf-8"))
    assert {"certificate/document.py", "certificate/conclusion.py", "certificate/structure/paths.py"} <= files.keys()
    assert not [name for name in files if name.startswith(("certificate/sdp/", "certificate/fsp/"))]


def run_script(name, folder):
    script = ROOT / "docs" / "examples" / name
    environment = os.environ | {"PYTHONIOENCODING": "utf-8"}
    run = subprocess.run([sys.executable, script], cwd=folder, capture_output=True, encoding="utf-8", env=environment)
    assert run.returncode == 0, run.stderr
    return run.stdout


def test_the_gene_script(tmp_path):
    slow, fast = map(float, re.findall(r"variation about ([\d.]+)", run_script("gene_threshold.py", tmp_path)))
    assert fast < slow
    assert (tmp_path / "gene_threshold.png").stat().st_size


def test_the_epidemic_script(tmp_path):
    # The mean time to extinction from (s, i), by the recursion over the next event.
    days = {}
    for s in range(198):
        for i in range(1, 201 - s):
            infection, recovery = 0.4 * s * i / 200, 0.2 * i
            onward = infection * days.get((s - 1, i + 1), 0) + recovery * days.get((s, i - 1), 0)
            days[s, i] = (1 + onward) / (infection + recovery)
    lower, upper = intervals(run_script("epidemic_duration.py", tmp_path))[0]
    assert lower - 1e-10 <= days[197, 3] <= upper + 1e-10


def test_the_tellurium_script(tmp_path):
    if importlib.util.find_spec("tellurium") is None:
        pytest.skip("the extra `tellurium` is not installed")
    [(lower, upper)] = intervals(run_script("tellurium_model.py", tmp_path))
    assert lower <= 2 * 7381 / 2520 <= upper  # the tenth harmonic number, over the rate
