"""One line that shows long work advancing, in a terminal or a notebook. It is silent in a pipe."""

import contextlib
import os
import sys
import threading
import time
from typing import Any, ClassVar, Self

from sbmlbound.language.text import fit_encoding, printable

QUIET_SECONDS = 0.3  # work that ends sooner shows nothing
REDRAW_SECONDS = 0.2


class Progress:
    """A context manager. Only the outermost one shows, and it leaves nothing behind.

    `enabled=False` silences it anywhere.
    """

    _showing: ClassVar[bool] = False

    def __init__(self, label: str, total: int | None = None, *, enabled: bool | None = None) -> None:
        self.label, self.total, self.done, self.text = label, total, 0, ""
        self._enabled = enabled is not False
        self._screen: _Terminal | _Notebook | None = None
        self._started = time.monotonic()

    def __enter__(self) -> Self:
        if self._enabled and not Progress._showing:
            self._screen = _Notebook(self) if _in_notebook() else _Terminal(self) if _in_terminal() else None
            Progress._showing = self._screen is not None
        return self

    def __exit__(self, *_: object) -> None:
        if self._screen is not None:
            Progress._showing = False
            self._screen.close()
            self._screen = None

    def show(self, text: str) -> None:
        self.text = text
        if isinstance(self._screen, _Notebook):
            self._screen.draw()

    def advance(self, count: int = 1) -> None:
        self.done += count
        self.show(self.text)

    def line(self) -> str:
        count = "" if self.total is None else f" {self.done:,} of {self.total:,}"
        head = f"{self.label}{count} ({time.monotonic() - self._started:.0f} s)"
        return printable(f"{head}: {self.text}" if self.text else head)


class _Terminal:
    """Redraws from a thread, so that the clock runs during a solve.

    The search forks, and a child would inherit any lock held here. So this writes to the descriptor, not the stream.
    """

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._descriptor, self._encoding = sys.stderr.fileno(), sys.stderr.encoding
        if sys.platform == "win32":
            # Python's stream speaks Unicode to the console, but the descriptor takes the console's code page.
            self._encoding = os.device_encoding(self._descriptor) or "ascii"
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self) -> None:
        if self._closed.wait(QUIET_SECONDS):
            return
        with contextlib.suppress(OSError):
            while not self._closed.is_set():
                self._write(self._progress.line())
                self._closed.wait(REDRAW_SECONDS)
            self._write("")

    def _write(self, line: str) -> None:
        # A line that wrapped could not be erased. Spaces erase, since Windows' console would print an escape code.
        width = (os.get_terminal_size(self._descriptor).columns or 80) - 3
        shown = fit_encoding(line, self._encoding)[:width].ljust(width)
        # Ctrl-C's echo then lands at the line's start, where the spaces reach.
        os.write(self._descriptor, f"\r{shown}\r".encode(self._encoding))

    def close(self) -> None:
        self._closed.set()
        self._thread.join(1)


class _Notebook:
    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._drawn = -REDRAW_SECONDS
        display: Any = sys.modules["IPython.display"]
        self._handle = display.display({"text/plain": progress.line()}, raw=True, display_id=True)

    def draw(self) -> None:
        # Each step of a search is shown; only a count can come too fast.
        if self._progress.total is None or time.monotonic() - self._drawn >= REDRAW_SECONDS:
            self._drawn = time.monotonic()
            self._handle.update({"text/plain": self._progress.line()}, raw=True)

    def close(self) -> None:
        self._handle.update({"text/plain": ""}, raw=True)


def _in_notebook() -> bool:
    ipython: Any = sys.modules.get("IPython")
    return "IPython.display" in sys.modules and hasattr(ipython.get_ipython(), "kernel")


def _in_terminal() -> bool:
    try:
        return os.isatty(sys.stderr.fileno()) and os.environ.get("TERM") != "dumb"
    except (AttributeError, OSError, ValueError):
        return False
