"""The commands that ask for a bound: on a passage time, or on a formula of the counts."""

from argparse import SUPPRESS, ArgumentParser, Namespace

from sbmlbound.cli import options
from sbmlbound.cli.output import print_result
from sbmlbound.runtime.settings import SEARCH, SIMULATION


def add_arguments(parser: ArgumentParser) -> None:
    command = parser.get_default("command")
    options.add_model(parser)
    if of_counts := command in ("expect", "distribution"):
        options.add_formula(parser, command)
    options.add_until(parser, required=not of_counts)
    if not of_counts:
        options.add_before(parser)
    if command == "cdf":
        parser.add_argument("--times", required=True, metavar="TIMES", help="as in 0.25,0.5,1, or START:STOP:COUNT")
    elif command == "quantile":
        parser.add_argument("--level", required=True, metavar="P", help="the share of paths: 0.5 gives the median")
    elif command == "mfpt":
        options.add_horizon(parser, "stop the clock at T; 5,10,20 or START:STOP:COUNT gives a curve")
    else:
        options.add_horizon(parser)
    options.add_paths(parser)
    group = parser.add_argument_group("uncertain parameters")
    meaning = "prove one interval for all constant values in this range; repeatable"
    takes_ranges = command in ("mfpt", "probability", "cdf", "expect")
    group.add_argument("--range", action="append", metavar="NAME=LOW:HIGH", help=meaning if takes_ranges else SUPPRESS)
    if takes_ranges:
        group.add_argument("--scheduler", metavar="ADDRESS", help="work on the parts of a range on a Dask cluster")
    options.add_group(parser, SEARCH)
    options.add_group(parser, SIMULATION)
    options.add_output(parser)


def run(arguments: Namespace) -> int:
    from sbmlbound.api import questions
    from sbmlbound.runtime.files import check_outputs

    check_outputs(arguments.model, certificate=arguments.certificate, plot=arguments.plot)
    given = options.given(arguments, *options.QUESTION_FLAGS, "scheduler")
    ranges = options.assignments(arguments.range, "--range", "k=0.1:0.4")
    result = getattr(questions, arguments.command)(arguments.model, ranges=ranges, **given)
    print_result(result, arguments.json, certificate=arguments.certificate, plot=arguments.plot)
    return 0
