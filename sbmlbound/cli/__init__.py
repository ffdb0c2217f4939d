"""The command line, which only parses and prints. Whatever goes wrong becomes a message and an exit status."""

import argparse
import atexit
import contextlib
import errno
import gc
import importlib
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from sbmlbound.cli.output import prepare_streams, print_error
from sbmlbound.kernel.errors import OptionError, SbmlboundError
from sbmlbound.runtime.stopwatch import leaving_out_imports
from sbmlbound.runtime.version import __version__

# Each command's module has `add_arguments(parser)` and `run(arguments) -> int`. It is imported only when chosen.
COMMANDS = {
    "mfpt": ("questions", "bound the mean time until a condition holds"),
    "probability": ("questions", "bound the probability that it comes to hold"),
    "variance": ("questions", "bound the variance of that time"),
    "cdf": ("questions", "bound the distribution function of that time"),
    "quantile": ("questions", "bound the time by which a share of paths has arrived"),
    "expect": ("questions", "bound the mean of a formula, at given times or at steady state"),
    "distribution": ("questions", "bound the probability of each count of a species"),
    "estimate": ("estimate", "simulate any of these, with an error bar in place of a proof"),
    "scan": ("scan", "repeat a question over one or two parameters"),
    "sensitivity": ("sensitivity", "bound how much each parameter moves an answer"),
    "fit": ("fit", "fit parameters to measured passage times"),
    "validate": ("validate", "compare a proved interval with simulation"),
    "inspect": ("inspect", "show how a model was understood"),
    "verify": ("verify", "check a saved proof"),
    "examples": ("examples", "list the bundled models"),
}
UNUSABLE_INPUT, INTERNAL_ERROR, INTERRUPTED, BROKEN_PIPE = 2, 3, 130, 141


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise OptionError(f"{message}\nSee '{self.prog} --help'.")


def main(words: Sequence[str] | None = None) -> int:
    if words is None:
        _tune_process()
    prepare_streams()
    try:
        try:
            return _run(list(sys.argv[1:] if words is None else words))
        finally:
            if sys.stdout is not None:
                sys.stdout.flush()
    except SbmlboundError as error:
        print_error(str(error))
        return UNUSABLE_INPUT
    except KeyboardInterrupt:
        print_error("interrupted")
        return INTERRUPTED
    except MemoryError:
        print_error("the computer ran out of memory\nPass a lower --memory-limit.")
        return UNUSABLE_INPUT
    except OSError as error:
        _discard_output()
        # Windows reports a closed pipe as an invalid argument.
        if isinstance(error, BrokenPipeError) or (
            sys.platform == "win32" and error.errno == errno.EINVAL and error.filename is None
        ):
            return BROKEN_PIPE
        print_error(str(error))
        return UNUSABLE_INPUT
    except Exception as error:
        if os.environ.get("SBMLBOUND_DEBUG"):
            raise
        print_error(
            f"sbmlbound failed ({type(error).__name__}: {error})\n"
            "This is a fault in sbmlbound. To see where, run it again with SBMLBOUND_DEBUG=1."
        )
        return INTERNAL_ERROR


def _tune_process() -> None:
    # The search spreads over the cores by itself, and threads in the linear algebra would only fight it.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Collecting cycles during the imports and again on exit would take a fifth of a small question's time.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)


def _discard_output() -> None:
    """Python would flush once more on exit, and complain again."""
    with contextlib.suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _run(words: list[str]) -> int:
    if not words or words[0] not in COMMANDS:
        _explain(words)
    name, *rest = words
    module_name, summary = COMMANDS[name]
    module = importlib.import_module(f"sbmlbound.cli.{module_name}")
    parser = Parser(prog=f"sbmlbound {name}", description=f"{summary.capitalize()}.", allow_abbrev=False)
    parser.set_defaults(command=name)
    module.add_arguments(parser)
    arguments, extra = parser.parse_known_args(_attach_values(rest))
    if extra:
        hint = "" if extra[0].startswith("--") else '\nPut a condition in quotes, as in --until "P >= 5".'
        parser.error(f"unrecognized arguments: {' '.join(extra)}{hint}")
    with leaving_out_imports():
        return int(module.run(arguments))


def _attach_values(words: list[str]) -> list[str]:
    """argparse would take the value in `--horizon -1e3` for a flag, and complain of the wrong thing."""
    joined: list[str] = []
    for word in words:
        is_value = word[:1] == "-" and word[1:2] not in ("", "-") and word != "-h"
        if is_value and joined and joined[-1].startswith("--") and joined[-1] != "--" and "=" not in joined[-1]:
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _explain(words: list[str]) -> NoReturn:
    listing = "\n".join(f"  {name:<14}{summary}" for name, (_, summary) in COMMANDS.items())
    parser = Parser(
        prog="sbmlbound",
        usage="sbmlbound COMMAND [options]",
        description=f"Proved bounds on passage times and counts in stochastic SBML models.\n\ncommands:\n{listing}",
        epilog='try:\n  sbmlbound mfpt gene_switch --until "P >= 5" --horizon 20\n  sbmlbound mfpt --help',
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"sbmlbound {__version__}")
    parser.parse_known_args(words[:1])
    if not words:
        parser.print_help(sys.stderr)
        parser.error("a command is needed")
    import difflib

    nearest = difflib.get_close_matches(words[0], COMMANDS, n=1)
    hint = f"Did you mean '{nearest[0]}'?" if nearest else f"The commands are {', '.join(COMMANDS)}."
    parser.error(f"unknown command '{words[0]}'\n{hint}")
