"""The command that answers by simulation."""

from argparse import ArgumentParser, Namespace

from sbmlbound.cli import options
from sbmlbound.cli.output import print_result
from sbmlbound.runtime.settings import FOR_PROOFS, SEARCH, SIMULATION


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_any_question(parser)
    options.add_group(parser, SEARCH, *FOR_PROOFS)
    options.add_group(parser, SIMULATION, *FOR_PROOFS)
    options.add_output(parser, *FOR_PROOFS)


def run(arguments: Namespace) -> int:
    from sbmlbound.api.estimation import estimate
    from sbmlbound.runtime.files import check_outputs

    check_outputs(arguments.model, plot=arguments.plot)
    result = estimate(arguments.model, **options.given(arguments, *options.QUESTION_FLAGS))
    print_result(result, arguments.json, plot=arguments.plot)
    return 0
