"""Checks that every mean and deviation of the Discrete Stochastic Model Test Suite lies in our proved interval.

A figure in the suite's files stands for all values that round to it, so it passes if those meet the interval. The
deviation follows from the intervals of X and X², by exact arithmetic.

Some files write more digits than they have. Case 20 gives 1.346362507 for a deviation that is √(10 − 10 e^−0.2) =
1.346362681: that is the root of 1.812692, the variance after rounding. Such figures are counted apart, as "padded".
"""

import argparse
import csv
import math
import sys
import time
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import sbmlbound as sb

# A whole number in a file has dropped at least this many zeros.
DECIMALS = 5
# The ways in which the suite's means and variances were rounded, before roots were taken and figures written.
ROUNDINGS = (".5f", ".7g", ".6g")
# Here y = 2 X, and the file doubles the figures of X after rounding them.
DOUBLED = {("00019", "y-mean"): 2, ("00019", "y-sd"): 2}
# The files give up to ten digits, but 1e-9 is what counts near 0.
RTOL, ATOL = 1e-9, 1e-9


class Figure(NamedTuple):
    case: str
    column: str
    time: str
    text: str
    lower: float
    upper: float

    @property
    def distance(self):
        return max(self.lower - float(self.text), float(self.text) - self.upper, 0)

    @property
    def last_digit(self):
        return 10.0 ** (Decimal(self.text).as_tuple().exponent or -DECIMALS)

    @property
    def agrees_as_written(self):
        return math.isfinite(self.upper - self.lower) and self.distance <= 0.50001 * self.last_digit

    @property
    def agrees_as_computed(self):
        """Whether rounding the mean or the variance first gives this very figure, to its last digit."""
        power, factor = 2 if self.column.endswith("-sd") else 1, DOUBLED.get((self.case, self.column), 1)
        sources = [(end / factor) ** power for end in (self.lower, self.upper)]
        values = [float(format(source, style)) ** (1 / power) for source in sources for style in ROUNDINGS]
        values += [float(format(value, ROUNDINGS[0])) for value in values]
        return self.agrees_as_written or any(
            abs(factor * value - float(self.text)) <= 0.50001 * self.last_digit for value in values
        )


def deviation(mean, square):
    if not all(map(math.isfinite, (*mean, *square))):
        return 0.0, math.inf
    least, greatest = Fraction(max(0, mean[0], -mean[1])), Fraction(max(map(abs, mean)))
    low, high = (math.sqrt(max(0, Fraction(end) - far**2)) for end, far in zip(square, (greatest, least), strict=True))
    return low * (1 - 2**-50), high * (1 + 2**-50)


def figures_of(folder, case, every=1, **options):
    """With the methods that proved them."""
    model = sb.load(folder / f"{case}-sbml-l3v1.xml")
    with (folder / f"{case}-results.csv").open() as stream:
        rows = [{key.strip(): text.strip() for key, text in row.items()} for row in csv.DictReader(stream)][::every]
    times, figures, methods = [row["time"] for row in rows], [], set()
    for name in (column.removesuffix("-mean") for column in rows[0] if column.endswith("-mean")):
        curves = [
            sb.expect(model, of=of, at=times, rtol=RTOL, atol=ATOL, no_estimate=True, **options)
            for of in (name, f"{name}^2")
        ]
        methods |= {curve.method for curve in curves}
        means, squares = ([(point["lower"], point["upper"]) for point in curve.to_dict()["points"]] for curve in curves)
        for row, *ends in zip(rows, means, squares, strict=True):
            mean, square = (
                (-math.inf if low is None else low, math.inf if high is None else high) for low, high in ends
            )
            figures.append(Figure(case, f"{name}-mean", row["time"], row[f"{name}-mean"], *mean))
            figures.append(Figure(case, f"{name}-sd", row["time"], row[f"{name}-sd"], *deviation(mean, square)))
    return figures, methods


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with the files 00001-sbml-l3v1.xml, 00001-results.csv and so on")
    parser.add_argument("--cases", type=int, nargs="+", default=range(1, 40))
    parser.add_argument("--method", default="auto")
    parser.add_argument("--time-limit", type=float, default=60)
    arguments, totals = parser.parse_args(), [0, 0, 0]
    print("case   figures   padded  outside  widest mean  widest sd  CPU s  method")
    for case in (f"{number:05}" for number in arguments.cases):
        started = time.process_time()
        figures, methods = figures_of(arguments.folder, case, method=arguments.method, time_limit=arguments.time_limit)
        outside = [figure for figure in figures if not figure.agrees_as_computed]
        counts = len(figures), sum(not figure.agrees_as_written for figure in figures) - len(outside), len(outside)
        totals = [total + count for total, count in zip(totals, counts, strict=True)]
        mean, spread = (
            max((f.upper - f.lower) / max(1, f.lower) for f in figures if f.column.endswith(end))
            for end in ("mean", "sd")
        )
        numbers, seconds = " ".join(f"{count:8}" for count in counts), time.process_time() - started
        print(f"{case} {numbers} {mean:12.1e} {spread:10.1e} {seconds:6.2f}  {', '.join(sorted(methods))}", flush=True)
        for _, column, at, text, lower, upper in outside[:3]:
            print(f"      {column} at {at}: the file has {text}, outside [{lower!r}, {upper!r}]")
    print("{} figures: {} padded, {} outside. Widths are relative, and absolute below 1.".format(*totals))
    return int(totals[-1] > 0)


if __name__ == "__main__":
    sys.exit(main())
