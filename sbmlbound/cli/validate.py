"""The command that compares a proved interval with simulation."""

from argparse import ArgumentParser, Namespace

from sbmlbound.cli import options
from sbmlbound.cli.output import print_result
from sbmlbound.runtime.settings import SEARCH

OWN_FLAGS = {
    "paths": ("N", "how many paths to simulate (default 5000, or fewer if they are slow)"),
    "seed": ("S", "a whole number that fixes the paths (default: one is chosen and shown)"),
    "confidence": ("P", "the level of the confidence interval (default 0.99)"),
    "simulator": ("gillespy2|tellurium", "gillespy2 (default) runs our network, and tellurium the original SBML"),
    "scheduler": ("ADDRESS", "run the paths on a Dask cluster"),
}
QUESTION_FLAGS = ("until", "quantity", "horizon", "before", "times", "level")
FILE_FLAGS = ("report", "certificate", "plot")


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_until(parser)
    parser.add_argument("--quantity", metavar="NAME", help="mfpt (default), probability, variance, cdf or quantile")
    options.add_horizon(parser)
    options.add_before(parser)
    parser.add_argument("--times", metavar="TIMES", help="for cdf, as in 0.25,0.5,1, or START:STOP:COUNT")
    parser.add_argument("--level", metavar="P", help="for quantile, the share of paths: 0.5 gives the median")
    group = parser.add_argument_group("simulation")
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
    validation = validate(arguments.model, **options.given(arguments, *QUESTION_FLAGS, *OWN_FLAGS))
    print_result(validation, arguments.json, **files)
    return 1 if validation.agrees is False else 0
