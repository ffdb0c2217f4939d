import html
import json
import os
import re
import shlex

import browser
import pytest

import sbmlbound as sb
from sbmlbound.cli import main

NAME = "<img src=x onerror=alert(1)> $a_$ [bold] {{7*7}} `b`"
MODEL = f"""
model hostile
  species X = 0; X is "{NAME}"
  make: => X; k; make is "</td><script>x</script>"
  k = 2
end
"""
INKED_SHARE = """[...document.images].map(image => {
    const context = new OffscreenCanvas(300, 200).getContext("2d");
    context.drawImage(image, 0, 0, 300, 200);
    const pixels = context.getImageData(0, 0, 300, 200).data;
    return pixels.filter((value, index) => index % 4 == 0 && value < 230 && pixels[index + 3]).length / 60000;
})"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    model = folder / "it's a $(model).ant"
    model.write_text(MODEL)
    page = folder / "page.html"
    return sb.validate(model, until=f'"{NAME}" >= 4', set={"k": 4}, paths=300, seed=7, rtol=1e-3, report=page), page


def test_the_page_says_what_was_asked_and_found(report):
    validation, page = report
    text = page.read_text(encoding="utf-8")
    assert 1.0 in validation.bound
    for part in ("Simulation agrees", "300 paths: 300 arrived", "99% confidence", validation.bound.model.sha256):
        assert part in text
    assert "<script" not in text and "<img src=x" not in text and NAME in html.unescape(text)


def test_the_command_on_the_page_gives_the_same_paths(report, monkeypatch, capsys):
    validation, page = report
    marked_up = re.search('<pre id="command">(.*)</pre>', page.read_text(encoding="utf-8"))[1]
    command = html.unescape(re.sub("</?span>", "", marked_up))
    monkeypatch.chdir(page.parent)
    assert main([*shlex.split(command)[1:-2], "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["ssa"] == validation.to_dict()["ssa"]


@pytest.mark.skipif(browser.CHROMIUM is None or os.name != "posix", reason="Chromium is not installed")
def test_chromium_draws_every_figure_with_no_error_and_no_request(report):
    _, page = report
    with browser.tab() as tab:
        for width in (1280, 360):
            tab.open(page, width)
            assert tab.evaluate("[...document.querySelectorAll('figure')].map(figure => figure.id)") == [
                "comparison",
                "histogram",
                "paths",
                "steps",
            ]
            assert all(0.005 < share < 0.9 for share in tab.evaluate(INKED_SHARE))
            assert tab.evaluate("document.documentElement.scrollWidth") <= width
            assert NAME in tab.evaluate("document.querySelector('h1').textContent")
            assert not tab.seen("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled")
            requested = {event["request"]["url"] for event in tab.seen("Network.requestWillBeSent")}
            assert [url[:5] for url in requested if not url.startswith("data:")] == ["file:"]
        tab.evaluate("console.error('this must be seen') || 1")
        assert tab.seen("Runtime.consoleAPICalled")


def test_the_page_shows_a_schedule_and_names_the_simulator_that_ran(tmp_path):
    model = f"""species X = 0; => X; k * light; k = 4; light := 1 + sin(time); X is "{NAME}"
    dose: at time >= 1: X = X + 1; dose is "{NAME}"; brake: at X >= 3: k = 2"""
    page, options = tmp_path / "page.html", {"paths": 200, "seed": 1, "set": {"X": "poisson(1)"}}
    found = sb.validate(model, until="X >= 6", horizon=3, report=page, **options)
    text = page.read_text(encoding="utf-8")
    assert found.agrees and found.to_dict()["ssa"]["simulator"] == "direct" and "<img src=x" not in text
    assert all(words in text for words in ("sin(time)", "becomes poisson(1)", "brake", "plain direct method"))
    assert "@" not in text.partition("as it was read")[2] and "--simulator" not in text
    assert "k_mode" not in text.partition("Initial counts")[2].partition("Conventions")[0]
