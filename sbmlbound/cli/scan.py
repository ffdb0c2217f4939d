"""The command that repeats a question over one or two varied values."""

from argparse import ArgumentParser, Namespace

from sbmlbound.cli import INTERRUPTED, UNUSABLE_INPUT, options
from sbmlbound.cli.output import print_result
from sbmlbound.runtime.settings import SEARCH, SIMULATION

OWN_OPTIONS = (*options.QUESTION_FLAGS, "csv", "certificate", "scheduler", "estimate")


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_until(parser, required=False)
    parser.add_argument(
        "--vary",
        action="append",
        metavar="NAME=VALUES",
        help="a parameter, an initial count, a name in the question, horizon or at; once or twice. "
        "VALUES is 1,5,10 or START:STOP:COUNT or START:STOP:COUNT:log",
    )
    parser.add_argument("--quantity", metavar="NAME", help="mfpt (default), probability, variance, or with --of expect")
    parser.add_argument("--estimate", action="store_true", help="simulate each point, and prove nothing")
    options.add_horizon(parser)
    options.add_before(parser)
    options.add_paths(parser)
    options.add_formula(parser, "expect")
    options.add_group(parser, SEARCH)
    options.add_group(parser, SIMULATION)
    group = parser.add_argument_group("long scans", "--time-limit is for each point.")
    group.add_argument("--csv", metavar="FILE", help="save each row as it finishes; a second run resumes")
    group.add_argument("--certificate", metavar="FOLDER", help="save the proof of each point")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on a Dask cluster")
    options.add_output(parser, "certificate")


def run(arguments: Namespace) -> int:
    from sbmlbound.api.studies import scan
    from sbmlbound.runtime.files import check_outputs

    check_outputs(arguments.model, csv=arguments.csv, plot=arguments.plot)
    vary = options.assignments(arguments.vary, "--vary", "k=1,5,10")
    result = scan(arguments.model, vary=vary, **options.given(arguments, *OWN_OPTIONS))
    answered = any(row.answered for row in result.rows)
    print_result(result, arguments.json, warn=answered, plot=arguments.plot if answered else None)
    return INTERRUPTED if result.status == "pending" else 0 if answered else UNUSABLE_INPUT
