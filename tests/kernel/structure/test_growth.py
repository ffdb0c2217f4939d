"""Births whose rates grow at least as a square explode, however the formula hides that."""

import pytest
from brute import formula

from sbmlbound.kernel.model.expression import call, number
from sbmlbound.kernel.model.network import Network, Reaction, Species
from sbmlbound.kernel.structure.explosion import may_explode

CUBE, FADING = formula("Y^3"), formula("exp(-Y)")
STEEP = [
    "max(1, Y^2)",
    "exp(Y)",
    "2^Y",
    "abs(ln(exp(-Y^2)))",
    "ln(1 + exp(Y^2))",
    "1 / exp(-Y)",
    "Y^3 / (1 + Y^3 / (1 + Y^3))",
]


def doubtful(**rates):
    births = tuple(Reaction(name, name, ((name, 1),), rate) for name, rate in rates.items())
    return may_explode(Network(tuple(Species(name, name, 1) for name in rates), births), ())


@pytest.mark.parametrize(
    "rate",
    [
        *map(formula, STEEP),
        call("div", formula("1 / exp(-Y)"), number(2)),
        call("div", call("div", FADING, FADING), FADING),
        call("div", CUBE, call("add", number(1), call("mul", number(0), CUBE))),
        call("div", CUBE, call("add", number(1), CUBE, call("mul", number(-1), CUBE))),
        call("add", call("pow", formula("exp(Y)"), number(0)), CUBE),
        call("abs", call("pow", formula("-Y"), call("add", number(1), number(2)))),
    ],
)
def test_a_steep_birth_is_not_proved_safe(rate):
    assert doubtful(Y=rate) == {"Y"}


def test_species_that_raise_each_other_are_taken_together():
    assert doubtful(Y=formula("Y * Z"), Z=formula("Y * Z")) == {"Y", "Z"}
