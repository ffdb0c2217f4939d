"""A tiny exact linear program. Its rows span many powers of ten, and importing a solver would cost more than it."""

from collections.abc import Sequence
from fractions import Fraction
from operator import mul


def least_solution(rows: Sequence[Sequence[int]], size: int) -> list[Fraction] | None:
    """The u ≥ 0 with the least sum such that row[0] + Σ row[1 + i] u_i ≥ 0 for each row, or None.

    This is the revised dual simplex method with integer pivoting: every entry stands for itself divided by `scale`.
    """
    signs = [[int(column == index + 1) for column in range(size + 1)] for index in range(size)]
    # The table gives the objective and each u_i, in terms of the slacks of the rows that are tight now.
    table, rows = [[0] + [1] * size, *signs], [*signs, *rows]
    scale = 1
    for _ in range(50 * (size + 5)):
        vertex = [scale, *(row[0] for row in table[1:])]
        violated = next((row for row in rows if sum(map(mul, row, vertex)) < 0), None)
        if violated is None:
            return [Fraction(value, scale) for value in vertex[1:]]
        leaving = [sum(map(mul, violated[1:], column)) for column in zip(*table[1:], strict=True)] or [0]
        leaving[0] += violated[0] * scale
        columns = [column for column in range(1, size + 1) if leaving[column] > 0]
        if not columns:
            return None
        entering = columns[0]
        for column in columns:
            if table[0][column] * leaving[entering] < table[0][entering] * leaving[column]:
                entering = column
        pivot = leaving[entering]
        for index, row in enumerate(table):
            factor = row[entering]
            table[index] = [(a * pivot - factor * b) // scale for a, b in zip(row, leaving, strict=True)]
            table[index][entering] = factor
        scale = pivot
    return None
