"""The command that shows how a model was understood."""

import shutil
from argparse import ArgumentParser, Namespace

from sbmlbound.cli import options
from sbmlbound.cli.output import print_json, print_text


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_until(parser, required=False)
    options.add_before(parser)
    options.add_output(parser, certificate=False, plot=False)


def run(arguments: Namespace) -> int:
    from sbmlbound.inspection.summary import inspect
    from sbmlbound.inspection.view import WIDTH, as_text

    found = inspect(arguments.model, until=arguments.until, before=arguments.before, **options.load_options(arguments))
    if arguments.json:
        print_json(found.to_dict())
    else:
        print_text(as_text(found, shutil.get_terminal_size((WIDTH, 24)).columns))
    return 0
