"""The command that fits parameters to measured times."""

from argparse import ArgumentParser, Namespace

from sbmlbound.cli import INTERRUPTED, options
from sbmlbound.cli.output import print_result
from sbmlbound.runtime.settings import NOT_FOR_FITS, SEARCH


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_until(parser)
    parser.add_argument(
        "--range",
        action="append",
        required=True,
        metavar="NAME=LOW:HIGH",
        help="a parameter to fit, and the values that it may have; repeatable",
    )
    parser.add_argument(
        "--data",
        required=True,
        metavar="FILE",
        help="a table with a column time, or with after and by, where an empty by never arrived; - for standard input",
    )
    options.add_before(parser)
    parser.add_argument("--after", metavar="FIRST", help="the times count from when this condition first holds")
    group = options.add_group(parser, SEARCH, *NOT_FOR_FITS)
    group.add_argument("--confidence", metavar="P", help="the level of each interval (default 0.95)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on a Dask cluster")
    options.add_output(parser, *NOT_FOR_FITS)


def run(arguments: Namespace) -> int:
    from sbmlbound.api.fitting import check_files, fit

    check_files(arguments.model, arguments.data, arguments.plot)
    given = options.given(arguments, "until", "before", "after", "data", "scheduler")
    given["ranges"] = options.assignments(arguments.range, "--range", "k=0.01:10")
    result = fit(arguments.model, **given)
    print_result(result, arguments.json, plot=arguments.plot)
    return INTERRUPTED if result.interrupted else 0
