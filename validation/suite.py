"""Validates every bundled model on its suggested question, and writes an index page with the reports."""

import argparse
import sys
from pathlib import Path

import sbmlbound as sb
from sbmlbound.runtime.files import ensure_writable, write_atomically
from sbmlbound.validation.page.report import render_page


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("build/validation"), help="where the pages go")
    parser.add_argument("--only", nargs="+", choices=[example.name for example in sb.examples()], metavar="NAME")
    parser.add_argument("--simulator", choices=("gillespy2", "tellurium"), default="gillespy2")
    parser.add_argument("--paths", type=int)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--time-limit", type=float)
    options = vars(parser.parse_args())
    folder, only = options.pop("folder"), options.pop("only")
    index = folder / "index.html"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        ensure_writable(index)
    except (OSError, sb.SbmlboundError) as error:
        parser.error(str(error))

    examples = [example for example in sb.examples() if not only or example.name in only]
    # At 99% each, one run of the suite in ten would show a disagreement by chance.
    options["confidence"] = round(1 - 0.01 / len(examples), 6)
    entries = []
    for example in examples:
        question = {name: getattr(example, name) for name in ("quantity", "until", "horizon", "before")}
        validation, failure = None, None
        try:
            validation = sb.validate(example.name, **question, **options, report=folder / f"{example.name}.html")
        except sb.SbmlboundError as error:
            failure = str(error)
        entries.append((example.name, example.description, validation, failure))
        print(f"{example.name:<24}{validation.verdict.word if validation else f'failed: {failure}'}", flush=True)
    write_atomically(index, render_page("index.html", entries=entries))
    print(f"wrote {index}")
    return int(any(validation is None or validation.agrees is False for _, _, validation, _ in entries))


if __name__ == "__main__":
    sys.exit(main())
