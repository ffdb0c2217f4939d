"""The commands that ask for a bound: mfpt, probability, variance, cdf and quantile."""

from argparse import ArgumentParser, Namespace

from sbmlbound.cli import options
from sbmlbound.cli.output import print_result, warn

OWN_OPTIONS = ("until", "before", "horizon", "times", "level")


def add_arguments(parser: ArgumentParser) -> None:
    command = parser.get_default("command")
    options.add_model(parser)
    options.add_until(parser)
    if command in ("probability", "cdf"):
        options.add_before(parser)
    if command == "cdf":
        parser.add_argument("--times", required=True, metavar="TIMES", help="as in 0.25,0.5,1, or START:STOP:COUNT")
    elif command == "quantile":
        parser.add_argument("--level", required=True, metavar="P", help="the share of paths: 0.5 gives the median")
    elif command == "mfpt":
        options.add_horizon(parser, "stop the clock at T; 5,10,20 or START:STOP:COUNT gives a curve")
    else:
        options.add_horizon(parser)
    options.add_search(parser)
    options.add_output(parser)


def run(arguments: Namespace) -> int:
    from sbmlbound.api import questions
    from sbmlbound.api.options import check_outputs

    check_outputs(arguments.model, certificate=arguments.certificate, plot=arguments.plot)
    own = {name: getattr(arguments, name) for name in OWN_OPTIONS if name in arguments}
    result = getattr(questions, arguments.command)(arguments.model, **own, **options.search_options(arguments))
    # The answer comes before the files, so that a full disk does not lose it.
    try:
        print_result(result, arguments.json)
        if result.warning:
            warn(result.warning)
    finally:
        result.save(certificate=arguments.certificate, plot=arguments.plot)
    return 0
