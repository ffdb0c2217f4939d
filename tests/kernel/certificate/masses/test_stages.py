"""A stage with constant rates, by ticks or by pieces, against closed forms in the inverse of the generator."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebfit
from phases_by_hand import is_within, with_real_error
from scipy.linalg import expm
from tiny_chain import BUDGET, DECAY, EVERY_EXIT, TinyChain, U, exact, ladder

from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE, TARGET
from sbmlbound.kernel.certificate.fsp.floats.rounding import PrecisionError
from sbmlbound.kernel.certificate.fsp.methods.flows import Flows
from sbmlbound.kernel.certificate.fsp.methods.pieces import Defect, defect
from sbmlbound.kernel.certificate.masses import stiff, ticks
from sbmlbound.kernel.certificate.phases.stage import LIVE

pytestmark = pytest.mark.usefixtures("interpreter")


def miss(values, truths, error):
    """What a relative error leaves to the slack."""
    shrink = 1 - Fraction(error)
    return sum(max(0, v * shrink - true, true - v / shrink) for v, true in zip(exact(values), truths, strict=True))


def check(stage, chain, length, mass=1.0):
    start, end = exact(np.eye(chain.size)[0] * mass), chain.evolution(length)[0] * Fraction(mass)
    # The integrals of the distribution times 1, t and t².
    plain = (start - end) @ chain.times
    once = (plain - length * end) @ chain.times
    twice = (2 * once - length**2 * end) @ chain.times
    live = end, plain / length, 2 * once / length**2
    leaving = plain, plain - once / length, plain - twice / length**2
    pairs = [(stage.mass, end), (stage.occupation, plain / length)]
    for row, staying, gone in zip(stage.totals, live, leaving, strict=True):
        pairs.append((row[[LIVE, -3, -2, -1]], [staying.sum(), *(gone @ chain.generator)[-3:]]))
    assert max(miss(*pair, stage.error) for pair in pairs) <= stage.slack


def ticks_for(size, sources, places, rates, error=2.0**-53):
    jumps = SimpleNamespace(
        listing=SimpleNamespace(size=size),
        sources=np.array(sources),
        weights=np.array(rates, dtype=float),
        unusable=np.zeros(size, dtype=bool),
        error=error,
    )
    return ticks.Ticks(jumps, np.array(places), BUDGET)


def by_ticks(chain, length, negligible=1e-20, mass=1.0, error=2.0**-53, side=0):
    rates = [float(rate) * (1 - 0.999 * error) ** side for rate in chain.rates.values()]
    follower = ticks_for(chain.size, *zip(*chain.rates, strict=True), rates, error)
    return follower.follow(np.eye(chain.size)[0] * mass, Fraction(length), negligible, BUDGET)


@pytest.mark.parametrize("negligible", [1e-3, 1e-18])
@pytest.mark.parametrize(
    ("chain", "length"), [(EVERY_EXIT, Fraction(1, 3)), (ladder(4, up=1, down=9), 3), (ladder(10, up=5, down=1), 2)]
)
def test_ticks_hold_every_total_however_many_are_left_out(chain, length, negligible, monkeypatch):
    monkeypatch.setattr(ticks, "CHUNK_STRIPS", 200)
    check(stage := by_ticks(chain, length, negligible), chain, length)
    assert stage.error < 1e-10 and stage.slack < 3 * negligible


@pytest.mark.parametrize("side", [1, -1])
def test_errors_in_the_rates_compound_from_tick_to_tick(side):
    check(by_ticks(DECAY, 8, error=1e-6, side=side), DECAY, 8)


@pytest.mark.parametrize("table", ["chances", "tails"])
def test_errors_in_the_poisson_chances_are_passed_on(table, monkeypatch):
    monkeypatch.setattr(ticks, table, with_real_error(getattr(ticks, table), 1 - 1e-4))
    check(by_ticks(EVERY_EXIT, 1), EVERY_EXIT, 1)


def test_mass_that_is_flushed_to_zero_at_every_tick_is_paid_for():
    chain = TinyChain({(0, 1): 1, (1, 0): 1, (0, ESCAPE): "1e-10", (1, ESCAPE): "1e-10"}, bits=400)
    check(by_ticks(chain, 300, mass=1e-240), chain, 300, mass=1e-240)


@pytest.mark.parametrize(("length", "negligible"), [("1e-41", 0.0), ("1e-49", 1e-130)])
def test_chances_that_underflow_are_paid_for_though_a_slow_clock_divides_them(length, negligible):
    chain = TinyChain({(0, 1): "1e-40", (1, 2): "1e-40", (2, 3): "1e-40", (3, TARGET): "1e-40"}, bits=4000)
    check(by_ticks(chain, length, negligible), chain, Fraction(length))


@pytest.mark.parametrize(
    ("size", "sources", "places", "mean", "each_tick", "once"),
    [
        pytest.param(2, [0] * 20 + [1], [1] * 20 + [0], 1, 16 * 20, 0, id="the chance to stay magnifies 20 roundings"),
        pytest.param(200, range(200), [0] * 200, 1, 200, 0, id="200 jumps enter one state"),
        pytest.param(2000, [0], [TARGET], 1e-4, 0, 2000, id="the live mass is a sum over states"),
        pytest.param(800, [*range(0, 800, 8)] * 25, [TARGET] * 2500, 1e-4, 0, 2500, id="one lane sums all that leave"),
    ],
)
def test_ticks_leave_room_for_the_roundings_of_every_sum(size, sources, places, mean, each_tick, once, monkeypatch):
    for table in (ticks.chances, ticks.tails):
        monkeypatch.setattr(ticks, table.__name__, lambda *given, table=table: (table(*given)[0], 0.0))
    follower = ticks_for(size, sources, places, np.ones(len(places)), 0.0)
    stage = follower.follow(np.full(size, 1 / size), Fraction(mean / follower.rate), 1e-3, BUDGET)
    assert stage.error >= ((len(stage.sums) - 1) * each_tick + once) * U


def test_the_addition_that_numba_compiles_gives_a_true_stage_too(monkeypatch):
    monkeypatch.setattr(ticks, "_add", ticks._add_in_place)
    check(by_ticks(DECAY, 1), DECAY, 1)


def test_ticks_refuse_rates_that_are_known_too_roughly():
    with pytest.raises(PrecisionError):
        by_ticks(DECAY, 1, error=0.01)


def piece(share, coefficients):
    limbs = np.array([coefficients], dtype=float)
    return {"duration": share, "support": np.arange(limbs.shape[2], dtype=np.int32), "limbs": limbs}


def by_pieces(chain, length, terms, scale=1.0):
    nodes, generator, pieces = np.cos(np.linspace(0, np.pi, 14)), chain.generator[:, :-3].astype(float), []
    for start, share in ((0, 0.25), (0.25, 0.25), (0.5, 0.5)):
        values = [expm(generator * float(length) * (start + share * (node + 1) / 2))[0] for node in nodes]
        pieces.append(piece(share, scale * chebfit(nodes, values, terms - 1)))
    flows = Flows(chain.problem, chain.projection, BUDGET)
    return stiff.follow_pieces(flows, np.eye(chain.size)[0], Fraction(length), pieces, BUDGET)


@pytest.mark.parametrize(("terms", "scale", "within"), [(12, 1.0, 1e-11), (3, 1.0, 0.1), (12, 0.99, 0.1)])
def test_pieces_hold_every_total_however_crude_they_are(terms, scale, within):
    check(stage := by_pieces(EVERY_EXIT, Fraction(1, 3), terms, scale), EVERY_EXIT, Fraction(1, 3))
    assert stage.slack < within


@pytest.mark.parametrize("is_hidden", [False, True])
def test_a_piece_that_stands_still_pays_for_its_residual_even_if_rounding_hides_that(is_hidden, monkeypatch):
    def hidden(*given):
        found = defect(*given)
        return found._replace(residual=0 * found.residual, rounding=found.rounding + np.abs(found.residual).sum())

    monkeypatch.setattr(stiff, "defect", hidden if is_hidden else defect)
    flows, length = Flows(DECAY.problem, DECAY.projection, BUDGET), Fraction(1, 10)
    check(stiff.follow_pieces(flows, np.ones(1), length, [piece(1.0, [[1]])], BUDGET), DECAY, length)


@pytest.fixture
def as_if_exact(monkeypatch):
    """Follows pieces as if they solved the chain's equation, so that only the sums are off."""
    monkeypatch.setattr(stiff, "defect", lambda *_: Defect(np.zeros(1), 0.0, np.zeros((1, 3))))
    return lambda mass, pieces: stiff.follow_pieces(None, np.array(mass), Fraction(1), pieces, BUDGET)


def test_pieces_too_small_to_change_the_time_spent_are_paid_for(as_if_exact):
    number, share, rest = 400, 2.0**-20, 2.0**-34 * 127 / 128
    falling = piece(1 - number * share, [[(1.25 + rest) / 2], [(rest - 1.25) / 2]])
    stage = as_if_exact([1.25], [falling, *[piece(share, [[rest]])] * number])
    true = Fraction(falling["duration"]) * Fraction((1.25 + rest) / 2) + number * Fraction(share * rest)
    assert is_within(stage.occupation[0], true, stage.error, stage.slack)


def test_states_too_light_to_change_the_live_mass_are_paid_for(as_if_exact):
    # So many that their sum is just short of the next slack of eight bits.
    number, crumb = 32_920, 2.0**-53 * (1 - 2.0**-20)
    stage = as_if_exact(mass := [1.0] + [crumb] * number, [piece(1.0, [mass])])
    assert is_within(stage.totals[0, LIVE], 1 + number * Fraction(crumb), stage.error, stage.slack)


@pytest.mark.parametrize("length", [Fraction(1, 10**200), Fraction(10**200)])
def test_a_stage_whose_square_is_no_float_is_refused(length, as_if_exact):
    with pytest.raises(PrecisionError):
        stiff.follow_pieces(None, np.ones(1), length, [piece(1.0, [[1]])], BUDGET)
    with pytest.raises(PrecisionError):
        by_ticks(DECAY, length)
