"""Check a certificate of sbmlbound, with none of its code. The exit status is 0 if it is verified, 1 if it is
rejected, 2 if the file cannot be read, and 3 if it is not supported."""

import argparse
import sys
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from pathlib import Path

from .verdict import NOT_SUPPORTED, REJECTED, TIME_LIMIT, VERIFIED, check_in_time

STATUS = {VERIFIED: 0, REJECTED: 1, NOT_SUPPORTED: 3}
DIGITS = 17


def rounded(end, direction):
    return end if isinstance(end, float) else Context(DIGITS, direction).divide(end.numerator, end.denominator)


def main():
    parser = argparse.ArgumentParser(prog="python -m validation.second_checker", description=__doc__)
    parser.add_argument("file", type=Path, help="a file that --certificate wrote")
    parser.add_argument("--time-limit", type=float, default=TIME_LIMIT, help="seconds (default %(default)s)")
    options = parser.parse_args()
    try:
        verdict = check_in_time(options.file.read_bytes(), options.time_limit)
    except OSError as error:
        parser.error(f"cannot read {error.filename}: {error.strerror}")
    print(verdict.outcome + (f": {verdict.reason}" if verdict.reason else ""))
    for low, high in verdict.intervals:
        print(f"  proved here: between {rounded(low, ROUND_FLOOR)} and {rounded(high, ROUND_CEILING)}")
    return STATUS[verdict.outcome]


if __name__ == "__main__":
    sys.exit(main())
