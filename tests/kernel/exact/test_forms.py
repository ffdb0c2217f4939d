import itertools
from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st

from sbmlbound.kernel.exact.forms import Form
from sbmlbound.kernel.exact.polynomial import Polynomial

POWERS = st.tuples(st.integers(0, 3), st.integers(0, 2))
TERMS = st.dictionaries(POWERS, st.fractions(-6, 6, max_denominator=4), max_size=4)
PAIRS = st.tuples(st.integers(-4, 4), st.integers(-4, 4))


def at(terms, point):
    return sum((value * point[0] ** i * point[1] ** j for (i, j), value in terms), Fraction(0))


@given(TERMS, PAIRS, PAIRS, PAIRS)
def test_a_form_agrees_with_its_polynomial_at_every_point_of_a_block(terms, first, second, step):
    named = [(tuple(pair for pair in zip("xy", p, strict=True) if pair[1]), value) for p, value in terms.items()]
    form = Form.at_least_zero(Polynomial.of(named), "xy")
    block = (tuple(sorted(first)), tuple(sorted(second)))
    least, most = form.span(block)
    for point in itertools.product(*(range(low, high + 1) for low, high in block)):
        value = at(form.terms, point)
        assert (value >= 0) == (at(terms.items(), point) >= 0) != (at(form.negated().terms, point) >= 0)
        assert least <= value <= most
        assert at(form.shifted(step).terms, (point[0] - step[0], point[1] - step[1])) == value
