"""The greatest likelihood near a point, and the ends of a profile-likelihood interval."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sbmlbound.kernel.budget import OutOfTimeError
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats
from sbmlbound.studies.fit.likelihood import IMPOSSIBLE, Likelihood

STEP = 1e-5  # of a finite difference
CLIFF = 0.1  # a greater change of a row over that step is a jump, as where an event passes its time
# In log-likelihood: a climb ends once it gains less than the first, and peaks within the second are equally high.
SETTLED, LEVEL = 1e-5, 0.01
RESTARTS, ITERATIONS = 5, 40
IDLE = 6  # Newton's method is given up after so many points that gain nothing
PRECISION = 1e-4  # of an interval's end, as a share of its distance from the peak


class Peak(NamedTuple):
    height: float
    point: Floats
    settled: bool = True


class End(NamedTuple):
    place: float  # NaN if it was not found
    higher: Peak | None = None  # than the peak from which the search began


def _slopes(likelihood: Likelihood, point: Floats, free: list[int]) -> Floats:
    """Of each row's log-likelihood, along each of these axes."""
    rows, slopes = likelihood.rows(point), np.zeros((len(free), len(likelihood.experiment.data.cells)))
    low, high = likelihood.experiment.box
    for slope, axis in zip(slopes, free, strict=True):
        moved, step = point.copy(), min(STEP, (high[axis] - low[axis]) / 2)
        step = step if point[axis] + step <= high[axis] else -step
        moved[axis] += step
        if rows is not None and (others := likelihood.rows(moved)) is not None:
            # The chances add up to 1, so their own differences have no bias, which those of their logarithms have.
            slope[:] = np.expm1(np.where(np.abs(others - rows) < CLIFF, others - rows, 0.0)) / step
    return slopes


def _covariance(likelihood: Likelihood, point: Floats, free: list[int]) -> Floats:
    """From the products of the slopes (Berndt, Hall, Hall and Hausman). No axis is less certain than its range."""
    slopes, (low, high) = _slopes(likelihood, point, free), likelihood.experiment.box
    information = (slopes * likelihood.experiment.data.cells) @ slopes.T
    ridge = 16 / (high - low)[free] ** 2 + 1e-9 * np.diag(information)
    covariance: Floats = np.linalg.inv(information + np.diag(ridge))
    return (covariance + covariance.T) / 2


class _StuckError(Exception):
    """The slopes lead nowhere."""


class _Climb:
    def __init__(self, likelihood: Likelihood, start: Floats, free: list[int]) -> None:
        self._likelihood, self._free, self._box = likelihood, free, likelihood.experiment.box
        self.best, self._idle = Peak(likelihood(start), start), 0

    def run(self) -> Peak:
        """Quasi-Newton steps. Where a cliff or a kink defeats them, the simplex method goes on."""
        for _ in range(RESTARTS if self._free and self.best.height > IMPOSSIBLE else 0):
            height, origin, _ = self.best
            # In units of standard errors, the first step is already Newton's.
            axes = np.zeros((len(origin), len(self._free)))
            axes[self._free] = np.linalg.cholesky(_covariance(self._likelihood, origin, self._free))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                success = self._newton(origin, axes)
                if success and self.best.height - height < 1:
                    break
                if not success and self.best.height - height < 1:
                    height = self.best.height
                    self._simplex(self.best.point, axes)
                    if self.best.height - height < LEVEL:
                        break
        return self.best

    def _loss(self, point: Floats) -> float:
        point = np.clip(point, *self._box)
        height = self._likelihood(point)
        self._idle = 0 if height > self.best.height + SETTLED else self._idle + 1
        if height > self.best.height:
            self.best = Peak(height, point)
        return -height

    def _newton(self, origin: Floats, axes: Floats) -> bool:
        free, cells, height = self._free, self._likelihood.experiment.data.cells, self.best.height

        def gradient(move: Floats) -> Floats:
            slopes = _slopes(self._likelihood, np.clip(origin + axes @ move, *self._box), free)
            return -(slopes @ cells) @ axes[free]

        def loss(move: Floats) -> float:
            if self._idle > IDLE:
                raise _StuckError
            return self._loss(origin + axes @ move) + height

        self._idle, box = 0, optimize.LinearConstraint(axes[free], *(self._box - origin)[:, free])
        options = {"ftol": SETTLED, "maxiter": ITERATIONS}
        try:
            found = optimize.minimize(
                loss, np.zeros(len(free)), jac=gradient, method="SLSQP", constraints=box, options=options
            )
        except _StuckError:
            return False
        # It also reports success when its steps have shrunk to nothing against a cliff.
        inside = (np.abs(self._box - self.best.point).min(axis=0) > STEP)[free].all()
        return bool(found.success and (not inside or np.abs(found.jac).max() < 0.3))

    def _simplex(self, origin: Floats, axes: Floats) -> None:
        count = axes.shape[1]
        corners = np.vstack([np.zeros(count), -np.eye(count)])
        options = {"initial_simplex": corners, "fatol": LEVEL / 10, "xatol": 0.01, "maxfev": ITERATIONS * count}
        optimize.minimize(
            lambda move: self._loss(origin + axes @ move), corners[0], method="Nelder-Mead", options=options
        )


def climb(likelihood: Likelihood, start: Floats) -> Peak:
    """At the time limit, the best point so far."""
    search = _Climb(likelihood, start, list(range(len(start))))
    try:
        peak = search.run()
    except OutOfTimeError:
        return search.best._replace(settled=False)
    # A peak on the edge is approached to within rounding.
    low, high = likelihood.experiment.box
    return peak._replace(
        point=np.where(peak.point < low + 1e-9, low, np.where(peak.point > high - 1e-9, high, peak.point))
    )


class _HigherPeakError(Exception):
    """Its argument is the peak."""


def find_end(likelihood: Likelihood, start: Peak, top: float, axis: int, side: int, drop: float) -> End:
    """Where the profile, followed from `start` toward one side (±1), falls to `drop` below the height `top`."""
    box, axes = likelihood.experiment.box, list(range(len(start.point)))
    origin, edge, goal = float(start.point[axis]), float(box[int(side > 0), axis]), math.sqrt(2 * drop)
    if origin == edge:
        return End(edge)
    known, doubts = {origin: start}, set[float]()

    def excess(place: float) -> float:
        """As a root of the fall, which is nearly a straight line."""
        if place not in known:
            failures, free = len(likelihood.failures), [other for other in axes if other != axis]
            guess = max(guesses(place), key=likelihood)
            known[place] = found = _Climb(likelihood, guess, free).run()
            if found.height > top + LEVEL:
                raise _HigherPeakError(found)
            if found.height < top - drop and any(each.is_large for each in likelihood.failures[failures:]):
                doubts.add(place)
        return min(math.sqrt(2 * max(0.0, top - known[place].height)), 10 * goal) - goal

    def guesses(place: float) -> list[Floats]:
        """The other parameters stay as at the nearest place within the interval, or go on along the ridge."""
        near, *others = sorted((p for p in known if known[p].height > top - 4 * drop), key=lambda p: abs(p - place))
        point = known[near].point
        ridge = (known[others[0]].point - point) / (others[0] - near) if others else spread / spread[axis]
        points = np.clip([point + ridge * (place - near), point], *box)
        points[:, axis] = place
        return list(points)

    try:
        spread = _covariance(likelihood, start.point, axes)[axis]
        inner, distance = origin, min(goal * math.sqrt(spread[axis]), abs(edge - origin) / 2)
        while (over := excess(outer := edge if distance >= abs(edge - origin) else origin + side * distance)) < 0:
            if outer == edge:
                return End(edge)
            inner, distance = outer, distance * min(2.5, max(1.1, 1.05 * goal / max(over + goal, 1e-9)))
        place = optimize.brentq(excess, inner, outer, xtol=PRECISION * distance)
    except _HigherPeakError as found:
        return End(math.nan, found.args[0])
    except OutOfTimeError:
        return End(math.nan)
    # A fall that is owed to points with no curve is none.
    beyond = min((p for p in known if excess(p) >= 0), key=lambda p: abs(p - place))
    return End(math.nan if beyond in doubts else place)
