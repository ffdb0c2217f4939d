from sbmlbound.kernel.exact import polynomial
from sbmlbound.kernel.exact.polynomial import as_polynomial, as_ratio
from sbmlbound.kernel.model.expression import ONE, Count, call, number


def test_the_limit_on_products_holds_for_a_whole_formula(monkeypatch):
    monkeypatch.setattr(polynomial, "MAX_TERM_PRODUCTS", 1000)
    total = call("add", Count("X"), Count("Y"), ONE)
    power = call("pow", total, number(10))
    assert as_polynomial(power).at({"X": 2, "Y": 3}) == 6**10
    assert as_ratio(call("pow", total, number(20))) is None
    assert as_ratio(call("add", *[power] * 5)) is None
    assert as_ratio(call("pow", Count("X"), number(10**30))) is None
