"""The signals of a schedule over a stretch of time, as polynomials with proved remainders. The check relies on this.

Within a stretch, s runs from 0 to 1.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_mat, arb_poly, arb_series, ctx, fmpq

from sbmlbound.kernel.exact.intervals import enclose_if_defined
from sbmlbound.kernel.exact.remainders import smooth_on, values_on
from sbmlbound.kernel.exact.transcendental import PRECISION_BITS, UndefinedError
from sbmlbound.kernel.model.expression import Call, Expression, replace_counts, species_in
from sbmlbound.kernel.model.schedule import ELAPSED, TIME, Phase

# Of the polynomial that stands for the solution of a differential equation.
FLOW_DEGREE = 14
MAX_WIDENINGS = 6


class Expansion(NamedTuple):
    """The formula is within `remainder` of the polynomial in s with these coefficients, the lowest power first."""

    coefficients: tuple[float, ...]
    remainder: float


@dataclass(frozen=True)
class Moment:
    """A time within a phase, and a ball around each signal that has a slope there."""

    time: Fraction = Fraction(0)
    phase: Phase = field(default_factory=lambda: Phase(Fraction(0)))
    began: Fraction = Fraction(0)
    flows: Mapping[str, Any] = field(default_factory=dict)

    def entering(self, phase: Phase) -> "Moment":
        """The phase begins now. Raise UndefinedError if a signal has no value to start from."""
        ending = Stretch(self, self.time)
        with _precision(1):
            flows = {s.id: ending.ball(s.value) for s in phase.signals if s.slope is not None}
        return Moment(self.time, phase, self.time, flows)


def spelled_out(formula: Expression, phase: Phase) -> Expression:
    """It then reads only counts, TIME, ELAPSED and the signals that have a slope."""
    values = {signal.id: signal.value for signal in phase.signals if signal.slope is None}
    return replace_counts(formula, lambda leaf: values.get(leaf.species, leaf))


class Stretch:
    """From a moment to a later time of the same phase. Raise UndefinedError if signals cannot be followed so far."""

    def __init__(self, moment: Moment, end: Fraction) -> None:
        self.moment, self.end = moment, end
        self._slopes = {signal.id: signal.slope for signal in moment.phase.signals if signal.slope is not None}
        self._times = {
            TIME.species: (moment.time, end),
            ELAPSED.species: (moment.time - moment.began, end - moment.began),
        }
        with _precision(FLOW_DEGREE + 2):
            self._length = _ball(end - moment.time)
            # At each s, a leaf lies in the ball that its polynomial gives.
            self._paths = {name: arb_poly([_ball(low), self._length]) for name, (low, _) in self._times.items()}
            self._paths |= {name: arb_poly([ball]) for name, ball in moment.flows.items()}
            self.following = replace(
                moment, time=end, flows=self._solve() if end > moment.time and moment.flows else moment.flows
            )

    def span(self, formula: Expression, counts: Mapping[str, int] | None = None) -> tuple[Fraction, Fraction]:
        """Bounds on a formula that is spelled out, or UndefinedError."""
        with _precision(1):
            span = enclose_if_defined(formula, {name: (low, high) for name, low, high in self._box(formula, counts)})
        if span is None or isinstance(span[0], float) or isinstance(span[1], float) or has_factorial(formula):
            raise UndefinedError
        return span[0], span[1]

    def expand(self, formula: Expression, degree: int, counts: Mapping[str, int] | None = None) -> Expansion:
        """Of a formula that is spelled out. One with a kink or a step in the stretch becomes a constant."""
        with _precision(degree + 2):
            balls = self._enclosure(formula, degree, counts).coeffs() or [arb(0)]
            middles = tuple(float(ball.mid()) for ball in balls)
            remainder = _above(sum((abs(ball - middle) for ball, middle in zip(balls, middles, strict=True)), arb(0)))
        if not math.isfinite(remainder):
            raise UndefinedError
        return Expansion(middles, remainder)

    def ball(self, formula: Expression) -> Any:
        low, high = self.span(formula)
        return _ball(low).union(_ball(high))

    def _enclosure(self, formula: Expression, degree: int, counts: Mapping[str, int] | None = None) -> Any:
        """Taylor's polynomial around the middle, with Lagrange's remainder in its constant term."""
        low, high = self.span(formula, counts)
        crude = _ball(low).union(_ball(high))
        try:
            terms = self._series(formula, counts, arb(0.5), degree + 1)
            last = self._series(formula, counts, arb(0.5, 0.5), degree + 2)[-1]
        except UndefinedError:
            return arb_poly([crude])
        rest = arb(0, _above(last / arb(2) ** (degree + 1)))
        return arb_poly([crude]) if crude.rad() < rest.rad() else arb_poly(terms)(arb_poly([-0.5, 1])) + rest

    def _series(self, formula: Expression, counts: Mapping[str, int] | None, at: Any, terms: int) -> list[Any]:
        box, lines = self._box(formula, counts), []
        for name, count, _ in box:
            path = self._paths[name] if name in self._paths else arb_poly([count])
            lines.append(arb_series(path(arb_poly([at, 1])).coeffs(), prec=terms))
        return _coefficients(smooth_on(formula, box), box, lines, terms)

    def _box(self, formula: Expression, counts: Mapping[str, int] | None) -> Any:
        """Its ends are fractions, which serve as well as whole numbers in all but a factorial."""
        box: list[tuple[str, Any, Any]] = []
        for name in sorted(species_in(formula)):
            if name in self._times:
                box.append((name, *self._times[name]))
            elif name in self._paths:
                box.append((name, *_ends(self._paths[name](arb_poly([0.5, 1]))(arb(0, 0.5)))))
            else:
                count = (counts or {})[name]
                box.append((name, count, count))
        return tuple(box)

    def _solve(self) -> dict[str, Any]:
        """Take any polynomial y. In a tube around it, the error e obeys |e|′ ≤ M |e| + |y′ − slope(y)|."""
        guess, start = self._guess(), [ball.rad() for ball in self.moment.flows.values()]
        self._paths |= guess
        defects = [self._defect(name, guess[name], FLOW_DEGREE) for name in guess]
        radii = [first + defect for first, defect in zip(start, defects, strict=True)]
        for _ in range(MAX_WIDENINGS):
            tube = [arb(_above(3 * radius)) for radius in radii]
            self._paths |= {name: guess[name] + arb(0, radius) for name, radius in zip(guess, tube, strict=True)}
            try:
                rows = [[self._partial(name, other) for other in guess] for name in guess]
            except UndefinedError:
                # With no derivative, the slope is bounded on the whole tube.
                rows, defects = [[arb(0)] * len(guess) for _ in guess], [self._defect(n, guess[n], 0) for n in guess]
            radii = _spread([[entry.max(0) for entry in row] for row in rows], start, defects)
            if all(radius < width for radius, width in zip(radii, tube, strict=True)):
                self._paths |= {name: guess[name] + arb(0, radius) for name, radius in zip(guess, radii, strict=True)}
                last = _spread(rows, start, defects)
                return {name: guess[name](arb(1)) + arb(0, radius) for name, radius in zip(guess, last, strict=True)}
        raise UndefinedError

    def _guess(self) -> dict[str, Any]:
        """By Picard's iteration, from the middle of each ball."""
        guess = {name: arb_poly([ball.mid()]) for name, ball in self.moment.flows.items()}
        for terms in range(1, FLOW_DEGREE + 1):
            self._paths |= guess
            for name, slope in self._slopes.items():
                try:
                    rise = arb_poly(self._series(slope, None, arb(0), terms))
                except UndefinedError:
                    continue
                path = (rise * self._length).integral() + guess[name][0]
                guess[name] = arb_poly([ball.mid() for ball in path.coeffs()])
        return guess

    def _defect(self, name: str, path: Any, degree: int) -> Any:
        difference = path.derivative() - self._enclosure(self._slopes[name], degree) * self._length
        return arb(_above(difference(arb_poly([0.5, 1]))(arb(0, 0.5))))

    def _partial(self, name: str, other: str) -> Any:
        """An entry of M: the greatest derivative in the tube, and off the diagonal its size."""
        box = self._box(slope := self._slopes[name], None)
        if other not in species_in(slope):
            return arb(0)
        lines = [arb_series([_ball(low).union(_ball(high)), int(leaf == other)], prec=2) for leaf, low, high in box]
        derivative = _coefficients(smooth_on(slope, box), box, lines, 2)[1] * self._length
        return (derivative if name == other else abs(derivative)).upper()


def _spread(rows: list[list[Any]], start: Sequence[Any], defects: Sequence[Any]) -> list[Any]:
    """The solution at 1 of r′ = M r + defects."""
    # The exponential's own error is not relative to each entry, and would swamp tiny defects.
    unit = arb(max(map(_above, defects)))
    matrix = arb_mat([*([*row, d / unit] for row, d in zip(rows, defects, strict=True)), [0] * (len(rows) + 1)])
    radii = [_above(radius) for radius in (matrix.exp() * arb_mat([[r] for r in (*start, unit)])).entries()[:-1]]
    if not all(map(math.isfinite, radii)):
        raise UndefinedError
    return [arb(radius) for radius in radii]


def _coefficients(smooth: Expression, box: Any, lines: list[Any], terms: int) -> list[Any]:
    value = np.ravel(values_on(smooth, box, [[line] for line in lines]))[0]
    if isinstance(value, arb_series) and value.prec < terms:
        raise UndefinedError
    known = value.coeffs() if isinstance(value, arb_series) else [value]
    return [*known, *[arb(0)] * terms][:terms]


def has_factorial(formula: Expression) -> bool:
    """Of a signal, which need not be whole."""
    if not isinstance(formula, Call):
        return False
    if formula.function == "factorial":
        return any(name.startswith("@") for name in species_in(formula))
    return any(map(has_factorial, formula.arguments))


@contextmanager
def _precision(terms: int) -> Iterator[None]:
    before, (ctx.prec, ctx.cap) = (ctx.prec, ctx.cap), (PRECISION_BITS, terms)
    try:
        yield
    finally:
        ctx.prec, ctx.cap = before


def _ball(value: Fraction | int) -> Any:
    return arb(fmpq(value.numerator, value.denominator))


def _above(ball: Any) -> float:
    return math.nextafter(float(ball.abs_upper()), math.inf) if ball.is_finite() else math.inf


def _ends(ball: Any) -> tuple[Fraction, Fraction]:
    if not ball.is_finite() or not abs(ball) < 1e300:
        raise UndefinedError
    middle, radius = (int(m) * Fraction(2) ** int(e) for m, e in (ball.mid().man_exp(), ball.rad().man_exp()))
    return middle - radius, middle + radius
