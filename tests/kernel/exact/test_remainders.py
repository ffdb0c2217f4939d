import itertools
import math

import numpy as np
import pytest
from flint import ctx, fmpq
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import evaluate, network

from sbmlbound.kernel.exact import remainders
from sbmlbound.kernel.exact.remainders import remainder

OF_ONE = [
    "X^0.5",
    "1 / (1 + (X / 30)^4.04)",
    "X^20 / (40^20 + X^20)",
    "X * exp(-X / 7)",
    "exp(-(X - 37)^2)",
    "ln(1 + X)",
    "sin(X)",
    "tanh((X - 20) / 3) + arctan(X)",
    "abs(X - 33.5)",
    "floor(X / 7)",
    "1 / (X - 40.5)",
    "min(X, 25) + max(X^0.5, 5)",
]
OF_TWO = ["1 / (1 + X^1.5 + Y^2.5)", "min(X, Y)", "(X * Y)^0.5", "X^(Y / 30)", "exp(-(X - Y)^2)", "X * Y / (1 + X + Y)"]


def formula(text):
    return network({"X": 0, "Y": 0}, ({"X": 1}, text)).reactions[0].propensity


def fitted(expression, extent, degree):
    """A least-squares polynomial, and its greatest error at any whole point."""
    names = [name for name, _, _ in extent]
    points = list(itertools.product(*(range(low, high + 1) for _, low, high in extent)))
    values = np.array([float(evaluate(expression, dict(zip(names, point, strict=True)))) for point in points])
    low, high = np.array([ends for _, *ends in extent]).T
    scaled = (2 * np.array(points) - low - high) / np.maximum(1, high - low)
    powers = [p for p in itertools.product(range(degree + 1), repeat=len(extent)) if sum(p) <= degree]
    matrix = np.array([np.prod(scaled**p, axis=1) for p in powers]).T
    coefficients = np.linalg.lstsq(matrix, values, rcond=1e-8)[0]
    terms = tuple((p, fmpq(*c.as_integer_ratio())) for p, c in zip(powers, coefficients.tolist(), strict=True))
    rounding = 1e-13 * (np.abs(values).max() + np.abs(coefficients).sum())
    return terms, np.abs(matrix @ coefficients - values).max() - rounding


def ranges(name, longest):
    return st.tuples(st.sampled_from([0, 1, 5, 30]), st.integers(0, longest)).map(lambda r: (name, r[0], sum(r)))


@settings(max_examples=80)
@given(st.sampled_from(OF_ONE), ranges("X", 400), st.integers(0, 9))
def test_a_remainder_covers_every_count(text, line, degree):
    terms, error = fitted(formula(text), (line,), degree)
    assert error <= remainder(formula(text), (line,), terms) <= 4 * error + 1e-6


@settings(max_examples=20)
@given(st.sampled_from(OF_TWO), ranges("X", 40), ranges("Y", 40), st.integers(0, 5))
def test_a_remainder_covers_every_pair_of_counts(text, first, second, degree):
    terms, error = fitted(formula(text), (first, second), degree)
    assert error <= remainder(formula(text), (first, second), terms) < math.inf


@pytest.mark.parametrize("text", ["exp(-(X - 500007)^2)", "1 / (1 + (X - 500007)^2)", "max(0, 1 - abs(X - 500007))"])
def test_a_spike_at_one_count_in_a_million_is_found(text):
    assert 1 <= remainder(formula(text), (("X", 0, 10**6),), ()) < 4


def test_zero_to_the_power_of_zero_is_one():
    assert remainder(formula("X^Y"), (("X", 0, 0), ("Y", 0, 1000)), ()) >= 1


def test_a_bound_that_runs_out_of_work_still_holds(monkeypatch):
    monkeypatch.setattr(remainders, "MAX_BOXES", 4)
    assert remainder(formula("exp(-(X - 507)^2)"), (("X", 0, 1000),), ()) >= 1


def test_a_degree_that_the_grid_cannot_see_gets_no_bound():
    assert remainder(formula("X"), (("X", 0, 1000),), (((10,), fmpq(1)),)) == math.inf


def test_the_settings_of_flint_neither_matter_nor_change(monkeypatch):
    monkeypatch.setattr(ctx, "cap", 3)
    precision = ctx.prec
    assert remainder(formula("exp(-(X - 607)^2)"), (("X", 0, 1000),), ()) >= 1
    assert (ctx.cap, ctx.prec) == (3, precision)


def test_lebesgues_constant():
    nodes = np.cos(np.pi * (np.arange(remainders.NODES) + 0.5) / remainders.NODES)
    cardinal = np.vander(np.linspace(-1, 1, 2001), len(nodes)) @ np.linalg.inv(np.vander(nodes))
    assert np.abs(cardinal).sum(axis=1).max() < remainders.LEBESGUE


def test_species_that_are_fixed_cost_nothing():
    genes = [f"G{index}" for index in range(20)]
    law = network(dict.fromkeys(["X", *genes], 0), ({"X": 1}, f"X^0.5 + {' + '.join(genes)}")).reactions[0].propensity
    extent = (("X", 4, 9), *((gene, 1, 1) for gene in genes))
    # The polynomial is 22.5 + 0.25 u^8, which is furthest from the law at X = 4.
    terms = (((0,) * 21, fmpq(45, 2)), ((8,) + (0,) * 20, fmpq(1, 4)))
    assert 0.75 <= remainder(law, extent, terms) < 0.7501
