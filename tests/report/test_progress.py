import os
import select
import sys
import types

import pytest

from sbmlbound.report import progress
from sbmlbound.report.progress import Progress

BLANK = b"\r" + b" " * 77 + b"\r"


def read_until(descriptor, ending):
    seen = b""
    while ending not in seen:
        assert select.select([descriptor], [], [], 30)[0], seen
        seen += os.read(descriptor, 4096)
    return seen


def test_a_terminal_shows_the_outermost_line_and_erases_it(monkeypatch):
    screen, device = pytest.importorskip("pty", reason="Windows has no pseudo-terminals").openpty()
    monkeypatch.setenv("TERM", "xterm")
    with open(device, "w", encoding="utf-8") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        with Progress("Scanning", total=4) as outer, Progress("Proving") as inner:
            inner.show("hidden")
            outer.advance()
            outer.show("k\x1b[2J")
            seen = read_until(screen, "k�[2J".encode())
        seen += read_until(screen, BLANK)
    os.close(screen)
    assert b"Scanning 1 of 4" in seen and b"hidden" not in seen
    assert seen.endswith(BLANK) and b"\x1b" not in seen


def test_a_console_gets_only_the_signs_that_it_has(monkeypatch):
    screen, device = os.pipe()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(os, "isatty", lambda _: True)
    monkeypatch.setattr(os, "device_encoding", lambda _: "cp850")
    monkeypatch.setattr(os, "get_terminal_size", lambda _: os.terminal_size((40, 10)))
    with open(device, "w", encoding="cp850") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        with Progress("Proving") as line:
            line.show("τ ≥ 2 · " + "long " * 20)
            drawn = os.read(screen, 39).decode("cp850")
    os.close(screen)
    assert "tau >= 2 · long" in drawn and drawn[0] == drawn[38] == "\r"


def test_a_pipe_stays_silent(capfd, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    with Progress("Proving") as line:
        line.show("between 1 and 2")
    assert capfd.readouterr() == ("", "")


def test_a_notebook_updates_one_output_unless_told_not_to(monkeypatch):
    shown = []

    def display(content, **_):
        shown.append(content["text/plain"])
        return types.SimpleNamespace(update=display)

    shell = types.SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", types.SimpleNamespace(display=display))
    with Progress("Proving", enabled=False) as line:
        line.show("between 0 and 3")
    assert not shown
    with Progress("Proving") as line:
        line.show("between 1 and 2")
    assert shown[1].endswith("between 1 and 2") and shown[2:] == [""]
