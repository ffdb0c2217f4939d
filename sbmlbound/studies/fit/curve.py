"""The distribution of the passage time, as a density that can be read at any time. It is accurate, and not proved.

The states are listed and followed as for a proof under a schedule, with a known loss of mass. A stage of that gives
the density at any time as a Poisson mixture, which a spline of its logarithm makes cheap to read at many.
"""

import math
from collections import deque
from dataclasses import dataclass, fields
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PPoly, make_interp_spline
from scipy.special import gammaln

from sbmlbound.bounds.phases.follower import SMALL, Follower
from sbmlbound.bounds.search import Goal, Search
from sbmlbound.kernel.budget import Budget, OutOfMemoryError
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE, TARGET, fits
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, Integers, PrecisionError
from sbmlbound.kernel.certificate.ledger import Ledger
from sbmlbound.kernel.certificate.masses.flow import Flow, is_unchanging
from sbmlbound.kernel.certificate.masses.measure import Masses
from sbmlbound.kernel.certificate.phases.jumps import Listing
from sbmlbound.kernel.certificate.phases.run import Run
from sbmlbound.kernel.certificate.phases.stage import LIVE, Stage
from sbmlbound.kernel.errors import ModelError
from sbmlbound.kernel.model.question import Question
from sbmlbound.runtime.settings import Settings
from sbmlbound.studies.fit.stiff import is_stiff, leap

TINY = 1e-300
NO_MASS = 1e-200  # at which nothing is followed further
# For each factor e in the time since a phase began: a spline's nodes, and the cells over which it is integrated.
# They give the logarithm of an Erlang density of 100 steps to 1e-8.
NODES, CELLS, FEWEST_NODES = 16, 128, 24
EARLIEST = 1e-8  # as a share of a phase's first stage. Before then, the density counts as constant
ROUGH = 1e-3  # where two splines of the logarithm differ by more, the density itself is interpolated
UNSEEN = 1e-30  # a chance at which no row of data is expected
MANY = 2000  # times, from which on a spline is the faster as polynomials
# Times that differ by less are one instant, as after a change of unit.
INSTANT = 1e-13
THINNEST = 1e-11  # of a stage that counts, as a share of its time
FIRST_STAGES = 16  # the first of which is tried in one go
START_RTOL = 1e-7
FAULTY = 1e-6  # the mass that may meet a negative or undefined rate
_GAUSS = np.polynomial.legendre.leggauss(3)


class Piece:
    """The density from `start` to `end`, within a phase that began at `began`."""

    def __init__(self, began: float, start: float, end: float, ages: Floats, values: Floats) -> None:
        self.began, self.start, self.end = began, start, end
        self._nodes, self._values = np.log(ages), np.maximum(values, 0.0)
        logarithms = np.log(np.maximum(values, TINY))
        self._spline = make_interp_spline(self._nodes, logarithms, 5, check_finite=False)
        # Near a zero, a spline of the logarithm swings. The swing dies away within a few nodes.
        middles = (self._nodes[1:] + self._nodes[:-1]) / 2
        cubic = make_interp_spline(self._nodes, logarithms, 3, check_finite=False)
        self._rough = np.convolve(np.abs(cubic(middles) - self._spline(middles)) > ROUGH, np.ones(15), "same") > 0

    @property
    def is_smooth(self) -> bool:
        """Wherever a row of data can be expected."""
        return not (self._rough & (np.maximum(self._values[1:], self._values[:-1]) * self.end > UNSEEN)).any()

    def density(self, times: Floats) -> Floats:
        return self._at(np.log(np.maximum(times - self.began, TINY)))

    def _at(self, places: Floats) -> Floats:
        places = np.clip(places, self._nodes[0], self._nodes[-1])
        spline = PPoly.from_spline(self._spline) if len(places) > MANY else self._spline
        values: Floats = np.exp(np.minimum(spline(places), 600.0))
        if self._rough.any():
            rough = self._rough[np.searchsorted(self._nodes[1:-1], places)]
            plain = make_interp_spline(self._nodes, self._values, 5, check_finite=False)
            values[rough] = np.maximum(plain(places[rough]), 0.0)
        return values

    def masses(self, times: Floats) -> Floats:
        """From the start to the first of these rising times, from each to the next, and from the last to the end."""
        first, last = self._nodes[[0, -1]]
        places = np.clip(np.log(np.maximum(times - self.began, TINY)), first, last)
        edges = np.sort(
            np.append(np.linspace(first, last, max(3 * len(self._nodes), int(CELLS * (last - first)))), places)
        )
        halves = np.diff(edges) / 2
        inner = (edges[:-1] + halves)[:, None] + halves[:, None] * _GAUSS[0]
        cells = (self._at(inner.ravel()).reshape(-1, 3) * np.exp(inner)) @ _GAUSS[1] * halves
        cells[0] += self._values[0] * math.exp(first) * (self.start == self.began)
        return np.bincount(np.searchsorted(places, edges[:-1], side="right"), cells, len(times) + 1).astype(float)


class Atom(NamedTuple):
    """Arrivals at one instant, at which an event sets a count."""

    time: float
    mass: float


@dataclass(frozen=True, eq=False)
class Curve:
    pieces: list[Piece]
    atoms: list[Atom]
    at_zero: float  # the density there
    rest: float  # the chance of no arrival by the horizon
    lost: float  # the mass whose fate is unknown
    states: Integers  # as last listed

    def density(self, times: Floats) -> Floats:
        """At rising times."""
        values = np.where(times == 0, self.at_zero, 0.0)
        for piece in self.pieces:
            first, last = np.searchsorted(times, [piece.start, piece.end], side="right")
            if first < last:
                values[first:last] = piece.density(times[first:last])
        return values

    def jumps(self, times: Floats) -> Floats:
        """The chance of arriving exactly at each of these rising times."""
        values = np.zeros(len(times))
        for time, mass in self.atoms:
            values[slice(*np.searchsorted(times, [time * (1 - INSTANT), time * (1 + INSTANT) + TINY]))] = mass
        return values

    def shares(self, times: Floats) -> tuple[Floats, Floats]:
        """The chance of arriving by each of these rising times, and that of arriving later but by the horizon."""
        masses = np.zeros(len(times) + 1)
        for piece in self.pieces:
            first, last = np.searchsorted(times, [piece.start, piece.end], side="right")
            masses[first : last + 1] += piece.masses(times[first:last])
        for time, mass in self.atoms:
            masses[np.searchsorted(times, time * (1 - INSTANT))] += mass
        return np.cumsum(masses)[:-1], np.cumsum(masses[::-1])[-2::-1]


def follow(question: Question, allowance: float, budget: Budget, states: Integers | None = None) -> Curve:
    """Up to the question's horizon, losing about `allowance` of the mass. `states` are a first listing."""
    search, horizon = Search(Ledger(question, budget), Settings()), question.horizons[-1]
    assert horizon is not None
    if not fits(search.problem):
        raise OutOfMemoryError("the counts are too large to list states")
    flow = Flow.begin(search.problem, _start(search, allowance), False, min(1e-18, 1e-8 * allowance), budget)
    # Only a plain run keeps each step's arrivals.
    run = Run(**{each.name: getattr(flow, each.name) for each in fields(Run)})
    return _Tracer(search, allowance, horizon, run).trace(horizon, states)


def _start(search: Search, allowance: float) -> Masses:
    """The distribution as the clock starts."""
    if (problem := search.problem).starts_plainly:
        return Masses.initial(problem.network)
    from sbmlbound.bounds.masses.steady.starts import find_start

    if problem.after is not None and not is_unchanging(problem.network):
        raise ModelError("a fit with --after needs the same rates at all times\nCount the times from 0 instead.")
    finding = find_start(search, Goal(("probability",), (None,), START_RTOL), max(allowance, UNSEEN))
    try:
        while True:
            next(finding)
    except StopIteration as stop:
        start: Any = stop.value
    if start is None or start.masses.lost > FAULTY:
        causes = [*search.obstacles, "The condition of --after never holds." * (start is None)]
        raise ModelError(f"the counts at which the clock starts were not found. {' '.join(causes)}".strip(" ."))
    return Masses(start.masses.counts, start.masses.weights / start.masses.weights.sum())


class _Tracer(Follower):
    _leap: tuple[Floats, Floats] | None = None  # the ages and densities of the last stage, if it was an implicit one

    def trace(self, horizon: Fraction, states: Integers | None) -> Curve:
        if states is not None:
            self._listing = self._list(states)
        pieces, atoms, at_zero = list[Piece](), [Atom(0.0, float(self.run.tally.totals[0, TARGET]))], 0.0
        while (before := self.run).tally.time < horizon and before.mass.sum() > NO_MASS:
            deque(self.step(horizon), maxlen=0)
            if self.is_cramped:
                raise OutOfMemoryError(f"more than {self.largest:,} states would pass the memory limit")
            assert self.run.detail is not None
            stage, began = self.run.detail.stage, before.moment.began
            times = float(began), float(before.tally.time), float(self.run.tally.time)
            if not before.tally.time:
                at_zero = float(stage.sums[0, TARGET]) * stage.clock / times[2]
            # A stage that closes in on a step in a rate may be too thin to hold any mass.
            if stage.totals[0, TARGET] > 0 and times[2] - times[1] > THINNEST * times[2]:
                pieces.append(Piece(*times, *self._leap) if self._leap else _piece_of(stage, *times))
            if self.run.entered > before.entered:
                # The cut adds to the total, so without arrivals this is exactly 0.
                followed = stage.totals[0, TARGET] + before.tally.totals[0, TARGET]
                atoms.append(Atom(float(self.run.tally.time), float(self.run.tally.totals[0, TARGET] - followed)))
        if self.fault_mass > FAULTY:
            why, _ = max([*self._faults.items(), *self.run.faults], key=lambda pair: pair[1])
            raise ModelError(f"{why}, which the model can reach")
        totals = self.run.tally.totals[0]
        if totals[ESCAPE] > max(FAULTY, 100 * self._allowance):
            raise PrecisionError("the counts grow faster than states can be listed")
        rest, listed = float(totals[LIVE] + totals[DEAD]), self._listing.counts if self._listing else self.run.counts
        return Curve(pieces, [atom for atom in atoms if atom.mass > 0], at_zero, rest, float(totals[ESCAPE]), listed)

    def _first_length(self, listing: Listing) -> Fraction:
        """Where the states are known already, a long stage costs less than the usual guess."""
        is_known = self._listing is not None and listing.size <= SMALL
        return self._horizon / FIRST_STAGES if is_known and self._horizon else super()._first_length(listing)

    def _advance(self, end: Fraction, listing: Listing) -> Run:
        run, budget, self._leap = self.run, self._search.budget, None
        jumps = run.jumps_in(listing, budget)
        if is_stiff(jumps, end - run.tally.time):
            after, self._leap = leap(run, end, jumps, budget)
            return after
        return run.advance(end, listing, budget, jumps)


def _piece_of(stage: Stage, began: float, start: float, end: float) -> Piece:
    first, steps = start - began or EARLIEST * (end - began), np.flatnonzero(stage.sums[:, TARGET])
    speed, span = stage.clock / (end - start), math.log((end - began) / first)
    factorials, gains = gammaln(steps + 1), speed * stage.sums[steps, TARGET]
    count = FEWEST_NODES + int(NODES * span)
    while True:
        ages = np.geomspace(first, end - began, count)
        means = np.maximum(speed * (ages - (start - began)), TINY)[:, None]
        blocks = np.array_split(means, min(count, 1 + count * len(steps) // 10**6))
        values = np.concatenate([np.exp(steps * np.log(mean) - mean - factorials) @ gains for mean in blocks])
        # No peak is narrower than that of a Poisson count of the ticks.
        if (piece := Piece(began, start, end, ages, values)).is_smooth or count > 4 * span * math.sqrt(stage.clock):
            return piece
        count *= 3
