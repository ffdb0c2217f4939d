import math
import shutil
from fractions import Fraction

import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbmlbound.kernel.model.expression import ARITY, Count, Number, call, number
from sbmlbound.kernel.model.network import Network, Reaction, Species
from sbmlbound.validation.formulas import evaluator
from sbmlbound.validation.gillespy import GillespySolver

X = Count("X")
TENTH = call("mul", number("0.1"), X)
# One use of every function, at X = 3.
USES = [
    *(call(name, TENTH) for name, arity in ARITY.items() if arity == 1 and name != "factorial"),
    *(call(name, X, TENTH) for name, arity in ARITY.items() if arity == 2),
    *(call(name, X, TENTH, number(2)) for name, arity in ARITY.items() if arity in (3, None)),
    call("factorial", X),
    call("eq", TENTH, number("0.3")),
    call("gt", TENTH, number("0.3")),
    call("ceil", call("div", TENTH, number("0.3"))),
    call("add", number("0.3"), call("mul", number(-1), TENTH)),
    call("if", call("gt", X, number(3)), call("ln", number(0)), number(7)),
    call("add", number(5), call("mul", number(-1), call("mul", number(-1), X))),
]


@pytest.mark.parametrize("formula", USES)
def test_python_code_computes_every_function(formula):
    assert evaluator(formula, ["X"])([3]) == pytest.approx(float(oracle.evaluate(formula, {"X": 3})), rel=1e-14, abs=0)


@pytest.mark.skipif(not shutil.which("g++"), reason="no C++ compiler")
def test_compiled_code_computes_every_function():
    """Each formula feeds a counter that rises until it reaches a thousand times the formula."""
    counters = [f"c{index}" for index in range(len(USES))]
    reactions = [
        Reaction(name, name, ((name, 1),), call("gt", call("mul", number("1000.001"), formula), Count(name)))
        for name, formula in zip(counters, USES, strict=True)
    ]
    network = Network((Species("X", "X", 3), *(Species(name, name, 0) for name in counters)), tuple(reactions))
    solver = GillespySolver.build(network)
    assert solver.program is not None
    [[_, final]] = solver.run(list(network.initial.values()), 1e5, 1, 1, 1, 60)
    assert final[1:].tolist() == [max(0, math.ceil(1000.001 * oracle.evaluate(formula, {"X": 3}))) for formula in USES]


@given(st.integers(1, 99), st.integers(1, 99), st.integers(0, 500), st.integers(0, 500), st.integers(-1, 1))
def test_conditions_are_exact_on_their_edge(first, second, x, y, offset):
    total = call("add", call("mul", Number(Fraction(first, 100)), X), call("div", Count("Y"), number(second)))
    edge = Fraction(first, 100) * x + Fraction(y, second) + Fraction(offset, 1000)
    found = [evaluator(call(test, total, Number(edge)), ["X", "Y"])([x, y]) for test in ("ge", "gt", "eq")]
    assert found == [offset <= 0, offset < 0, offset == 0]


def test_undefined_values_are_nan_and_overflow_is_harmless():
    assert math.isnan(evaluator(call("div", number(1), X), ["X"])([0]))
    assert math.isnan(evaluator(call("pow", number(-2), TENTH), ["X"])([5]))
    assert evaluator(call("div", number(1), call("exp", X)), ["X"])([1000]) == 0
