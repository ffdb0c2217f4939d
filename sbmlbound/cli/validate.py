"""The command that compares a proved interval with simulation."""

from argparse import ArgumentParser, Namespace

from sbmlbound.cli import options
from sbmlbound.cli.output import print_result
from sbmlbound.runtime.settings import SEARCH, SIMULATION

OWN_FLAGS = {
    "paths": ("N", "how many paths to simulate (default 5000, or fewer if they are slow)"),
    "simulator": ("gillespy2|tellurium", "gillespy2 (default) runs our network, and tellurium the original SBML"),
    "scheduler": ("ADDRESS", "run the paths on a Dask cluster"),
}
FILE_FLAGS = ("report", "certificate", "plot")


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_any_question(parser)
    meaning = "prove for all values in this range, and simulate at the extreme points found; repeatable"
    parser.add_argument("--range", action="append", metavar="NAME=LOW:HIGH", help=meaning)
    group = options.add_group(parser, SIMULATION, "no_estimate")
    for name, (metavar, text) in OWN_FLAGS.items():
        group.add_argument(f"--{name}", metavar=metavar, help=text)
    group.add_argument("--report", metavar="FILE.html", help="write a self-contained page with figures")
    options.add_group(parser, SEARCH)
    options.add_output(parser)


def run(arguments: Namespace) -> int:
    from sbmlbound.api.validation import validate
    from sbmlbound.runtime.files import check_outputs

    files = {name: path for name in FILE_FLAGS if (path := getattr(arguments, name)) is not None}
    check_outputs(arguments.model, **files)
    ranges = options.assignments(arguments.range, "--range", "k=0.1:0.4")
    validation = validate(
        arguments.model, ranges=ranges, **options.given(arguments, *options.QUESTION_FLAGS, *OWN_FLAGS)
    )
    print_result(validation, arguments.json, **files)
    return 1 if validation.agrees is False else 0
