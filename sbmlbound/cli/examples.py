"""The command that lists the bundled models."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from sbmlbound.cli.options import add_output
from sbmlbound.cli.output import print_json, print_text
from sbmlbound.importer.sources.catalogue import examples


def add_arguments(parser: ArgumentParser) -> None:
    add_output(parser, "certificate", "plot")


def run(arguments: Namespace) -> int:
    listed = examples()
    if arguments.json:
        print_json({"examples": [asdict(one) | {"command": one.command, "path": str(one.path)} for one in listed]})
    else:
        print_text("\n\n".join(f"{one.name}\n  {one.description}\n  {one.command}" for one in listed))
    return 0
