"""The command that bounds how much each parameter moves an answer."""

from argparse import ArgumentParser, Namespace

from sbmlbound.cli import INTERRUPTED, UNUSABLE_INPUT, options
from sbmlbound.cli.output import print_result
from sbmlbound.runtime.settings import SEARCH


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_any_question(parser)
    parser.add_argument("--parameters", metavar="NAMES", help="as in k_on,k_off (default: all that matter)")
    group = options.add_group(parser, SEARCH)
    group.description = "--rtol and --atol are for the sensitivity, and --time-limit is for the whole table."
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on a Dask cluster")
    parser.add_argument("--certificate", metavar="FOLDER", help="save the two proofs of each parameter")
    options.add_output(parser, "certificate")


def run(arguments: Namespace) -> int:
    from sbmlbound.api.sensitivities import sensitivity
    from sbmlbound.runtime.files import check_outputs

    check_outputs(arguments.model, plot=arguments.plot)
    given = options.given(arguments, *options.QUESTION_FLAGS, "parameters", "certificate", "scheduler")
    result = sensitivity(arguments.model, **given)
    failed = all(row.status == "failed" for row in result.rows)
    print_result(result, arguments.json, warn=not failed, plot=None if failed else arguments.plot)
    return INTERRUPTED if result.interrupted else UNUSABLE_INPUT if failed else 0
