"""Runs the translator in a process of its own: its libraries keep global state, can crash, and can take without end."""

import os
import re
import sys
import time
from typing import Literal

from sbmlbound.importer.limits import MAX_TRANSLATION_SECONDS
from sbmlbound.importer.sbml import translator
from sbmlbound.kernel.budget import GIB, Budget, OutOfMemoryError, OutOfTimeError
from sbmlbound.kernel.errors import ModelError
from sbmlbound.language.text import excerpt
from sbmlbound.runtime.processes import run_program

MAX_TRANSLATION_BYTES = 2 * GIB
_WRITTEN_DIGITS = 15
_DIGITS = re.compile(r"(?<![\w.])[0-9.]{16,}")


class ComplaintError(ModelError):
    """What a library said of the text, for the caller to put into words."""


def to_flat_sbml(
    job: Literal["antimony", "flatten"], text: str, label: str, notes: list[str], folder: str = "."
) -> str:
    """Flat SBML."""
    doing = f"translating the Antimony in {label}" if job == "antimony" else f"flattening the submodels of {label}"
    way_out = "Look for a faulty or very large formula or submodel, or export the model as flat SBML."
    search_path = [os.path.abspath(entry) for entry in sys.path if entry]
    command = [sys.executable, "-I", "-S", translator.__file__, job, *search_path]
    # Only the translator's memory counts, so nothing need be measured before it starts.
    budget = Budget(time.monotonic() + MAX_TRANSLATION_SECONDS, MAX_TRANSLATION_BYTES, baseline_bytes=sys.maxsize)
    try:
        run = run_program(command, budget, given=text.encode(), folder=folder)
    except OutOfMemoryError:
        raise ModelError(f"{doing} took more than {MAX_TRANSLATION_BYTES / GIB:.2g} GiB of memory\n{way_out}") from None
    except OutOfTimeError:
        raise ModelError(f"{doing} took more than {MAX_TRANSLATION_SECONDS} s\n{way_out}") from None
    except OSError as error:
        raise ModelError(f"{doing} needs a process, which could not be started: {error}\n{way_out}") from None
    output = run.stdout.decode(errors="replace")
    if run.returncode == translator.REFUSED:
        raise ComplaintError(output)
    if run.returncode:
        last_words = run.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ModelError(f"{doing} failed: {excerpt(last_words) or 'the library crashed'}\n{way_out}")
    if any(len(digits.replace(".", "").strip("0")) > _WRITTEN_DIGITS for digits in _DIGITS.findall(text)):
        notes.append(f"In {doing}, numbers were rounded to {_WRITTEN_DIGITS} significant digits.")
    return output
