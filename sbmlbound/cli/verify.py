"""The command that checks a saved proof."""

from argparse import ArgumentParser, Namespace

from sbmlbound.cli.options import add_output
from sbmlbound.cli.output import print_error, print_json, print_text
from sbmlbound.errors import ProofError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("certificate", metavar="CERTIFICATE", help="a file that --certificate wrote, or -")
    parser.add_argument("--model", metavar="MODEL", help="also check that the proof is about this model")
    parser.add_argument("--time-limit", metavar="S", help="give up after S seconds (default never)")
    parser.add_argument("--memory-limit", metavar="GIB", help="the memory that the check may take, in GiB (default 4)")
    add_output(parser, certificate=False, plot=False)


def run(arguments: Namespace) -> int:
    from sbmlbound.verification import verify

    limits = {"time_limit": arguments.time_limit, "memory_limit": arguments.memory_limit}
    try:
        verification = verify(arguments.certificate, model=arguments.model, **limits)
    except ProofError as error:
        if arguments.json:
            print_json({"verified": False, "reason": str(error)})
        print_error(f"rejected: {error}")
        return 1
    if arguments.json:
        print_json(verification.to_dict())
    else:
        print_text(str(verification))
    return 0
