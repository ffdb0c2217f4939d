"""Tasks for workers, which cannot import the modules that hold the tests."""

import os
import time


def hoard(path, size):
    path.write_text(str(os.getpid()))
    held = b"x" * size
    time.sleep(600)
    return held


def meet(mine, other):
    """Ends only if another task runs at the same time."""
    mine.touch()
    while not other.exists():
        time.sleep(0.01)
    return os.getpid()
