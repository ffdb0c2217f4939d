"""The command that shows how a model was understood."""

import shutil
from argparse import ArgumentParser, Namespace

from sbmlbound.cli import options
from sbmlbound.cli.output import print_json, print_text


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_until(parser, required=False)
    options.add_before(parser)
    options.add_output(parser, "certificate", "plot")


def run(arguments: Namespace) -> int:
    from sbmlbound.api.model import inspect
    from sbmlbound.report.sections import WIDTH

    found = inspect(arguments.model, **options.given(arguments, "until", "before"))
    if arguments.json:
        print_json(found.to_dict())
    else:
        print_text(found.summary(shutil.get_terminal_size((WIDTH, 24)).columns))
    return 0
