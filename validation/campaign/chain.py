"""Follows a network's distribution by listing its states. It imports nothing of sbmlbound."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from .beyond import Beyond
from .plan import Event, Network, State, channels, compiled, names_in

Masses = dict[State, float]

MOST_STATES = 2500
MOST_FIRINGS = 1e6  # before an exit
MOST_TICKS = 20_000
MOST_DENSE = 120  # states, up to which a dense product is quicker
TICKS_AT_ONCE = 256
NEGLIGIBLE = 1e-40
ROUNDING = 1e-12
ROUNDING_PER_FIRING = 2e-15
INTEGRATION = 1e-9  # a thousand times the integrator's tolerance


class OutOfReachError(Exception):
    """The oracle cannot answer accurately."""


def whole(value: float | dict[int, float]) -> dict[int, float]:
    """A draw as it is, and a fraction shared between its neighbours."""
    if isinstance(value, dict):
        return value
    low = math.floor(value)
    return {low: 1.0} if low == value else {low: low + 1 - value, low + 1: value - low}


@dataclass
class Outcome:
    final: Masses  # where paths stopped, or are at the horizon, or settle
    spent: Masses = field(default_factory=Counter)  # the time in each state before they stop
    moments: np.ndarray = field(default_factory=lambda: np.zeros(3))  # E[τ^k; arrival]


@dataclass
class Stretch:
    """The time between two timed events, or after the last."""

    states: list[State]
    stop: str
    arrival: str
    is_endless: bool
    lingering: list[State]  # at the cap, in a class that only the cap closes


class Chain:
    """The network with at most `cap` molecules. It keeps account of its own errors."""

    def __init__(self, network: Network, cap: int, runs_away: bool = False) -> None:
        self.network, self.cap, self.names = network, cap, network.names
        self.runs_away = runs_away  # whether a path that passes the cap stays there, rather than being held back
        self.watched = ""  # formulas that are asked of where its paths end
        self.latch = ""  # a condition that sets the parameter `started` for good
        self.leak = 0.0  # a bound on the chance that the cap changes what a path adds to the answer
        self.error = ROUNDING  # relative, of each mass
        self.size = self.shell = 0  # of the longest list of states, and of its part with cap - 1 or cap molecules
        self.is_capped = False  # whether any path notices the cap, however rarely
        self.stretches: list[Stretch] = []  # those in which one does
        self.triggered = [event for event in network.events if event.trigger]
        self.beyond, self.list = Beyond(network), cache(self._list)
        firings = []
        for change, rate, waves in channels(network):
            ends = [f"{name} + {step}" if step else name for name, step in zip(self.names, change, strict=True)]
            needs = [f"{name} >= {-step}" for name, step in zip(self.names, change, strict=True) if step < 0]
            firings += [f"(({', '.join(ends)},), ({rate}) if {' and '.join(needs) or 1} else 0, {waves})"] * any(change)
        self.firings = self.formula(f"[{', '.join(firings)}]")

    def formula(self, text: str) -> Callable:
        return compiled(text, self.names)

    def start(self) -> Masses:
        masses = {(): 1.0}
        for count in self.network.species.values():
            draws = whole(compiled(count)()).items()
            masses = {(*state, n): mass * chance for state, mass in masses.items() for n, chance in draws}
        values = [compiled(value)() for value in self.network.parameters.values()]
        return self._capped({(*state, *values): mass for state, mass in masses.items()})

    def with_value(self, state: State, name: str, value: float) -> State:
        return tuple(value if each == name else old for each, old in zip(self.names, state, strict=True))

    def run(self, start: Masses, until: str = "False", before: str = "False", horizon: Fraction | None = None):
        arrival, stop = f"({until}) and not ({before})", f"({until}) or ({before})"
        arrives, stops = self.formula(arrival), self.formula(stop)
        outcome, now = Outcome(start), Fraction(0)
        outcome.moments[0] = sum(mass for state, mass in start.items() if arrives(*state))
        for time, event in [*self._schedule(horizon), (horizon, None)]:
            if time != now:
                self._advance(outcome, arrival, stop, float(now), math.inf if time is None else float(time - now))
            if event:
                now, moved = time, Counter()
                for state, mass in self._capped(outcome.final, stops).items():
                    for new, chance in [(state, 1.0)] if stops(*state) else self._fire(event, state):
                        moved[new] += mass * chance
                        if arrives(*new) and not stops(*state):
                            outcome.moments += mass * chance * float(now) ** np.arange(3)
                outcome.final = self._capped(moved, stops)
        for state, mass in outcome.final.items() if self.runs_away else ():
            if not (self._fits(state) or stops(*state)):
                chance = self.beyond.chance(state, arrival) if mass > NEGLIGIBLE and not self.latch else 1
                self.leak += mass * chance * self.beyond.slowness(state) ** 2
        return outcome

    def is_faithful(self, formula: str, *, is_chance: bool) -> bool:
        """Whether the rare paths that pass the cap stay harmless, even if they have all the time in the world."""
        for each in self.stretches:
            is_steady = each.is_endless and each.stop == "(False) or (False)"
            if not is_steady and any(self.latch or self.beyond.chance(s, each.arrival) for s in each.lingering):
                return False
            # A probability is bounded, so the leak is all its error, unless it starts from a steady state.
            if is_steady or (not is_chance and (each.is_endless or formula)):
                names = names_in(each.stop, formula, self.latch, self.watched)
                if not self.beyond.is_tame(each.states, each.stop, names, self.cap, returns=each.is_endless):
                    return False
        return True

    def _schedule(self, horizon: Fraction | None) -> list[tuple[Fraction, Event]]:
        if horizon is None and (self.network.wave or any(event.repeats for event in self.network.events)):
            raise OutOfReachError
        found = []
        for event in self.network.events:
            if event.time:
                turns = 1 if horizon is None else horizon // Fraction(event.time)
                found += [((n + 1) * Fraction(event.time), event) for n in range(turns) if event.repeats or n == 0]
        return sorted(found, key=lambda pair: pair[0])

    def _fits(self, state: State) -> bool:
        return sum(state[: len(self.network.species)]) <= self.cap

    def _capped(self, masses: Masses, stops: Callable = lambda *_: False) -> Masses:
        kept = {state: mass for state, mass in masses.items() if self._fits(state) or stops(*state)}
        self.leak += sum(mass for state, mass in masses.items() if state not in kept)
        self.is_capped |= len(kept) < len(masses)
        return kept

    def _assign(self, event: Event, state: State) -> list[tuple[State, float]]:
        value = self.formula(event.value)(*state)
        draws = whole(value) if event.variable in self.network.species else {value: 1.0}
        return [(self.with_value(state, event.variable, n), chance) for n, chance in draws.items()]

    def _land(self, old: State, new: State) -> list[tuple[State, float]]:
        ends = [(new, 1.0)]
        for event in self.triggered:
            if self.formula(event.trigger)(*new) and not self.formula(event.trigger)(*old):
                ends = self._assign(event, new)
        return [(self.latched(end), chance) for end, chance in ends] if self.latch else ends

    def latched(self, state: State) -> State:
        return self.with_value(state, "started", 1) if self.formula(self.latch)(*state) else state

    def _fire(self, event: Event, state: State) -> list[tuple[State, float]]:
        return [(end, p * q) for new, p in self._assign(event, state) for end, q in self._land(state, new)]

    def _jumps(self, state: State) -> list[tuple[State, float, bool]]:
        return [
            (end, rate * chance, waves)
            for new, rate, waves in self.firings(*state)
            if rate
            for end, chance in self._land(state, new)
            if end != state
        ]

    def _list(self, start: tuple[State, ...], stop: str, arrival: str):
        """The states, their steady and their waving jumps (from column to row), and how much each leaks."""
        states, index, entries, leaks = list(start), {state: i for i, state in enumerate(start)}, [], Counter()
        stops, arrives, species = self.formula(stop), self.formula(arrival), len(self.network.species)
        is_plain, stopped = not (self.latch or self.triggered), []
        for i, state in enumerate(states):
            if i > MOST_STATES:
                raise OutOfReachError
            stopped.append(bool(stops(*state)))
            if stopped[i] or sum(state[:species]) > self.cap:
                continue
            for new, rate, waves in self.firings(*state) if is_plain else self._jumps(state):
                if not rate:
                    continue
                if (j := index.get(new)) is None:
                    if not self.runs_away and sum(new[:species]) > self.cap:
                        leaks[i] += 2 * max(rate, 1)  # where all rates are slow, the time there is what counts
                        continue
                    j = index[new] = len(states)
                    states.append(new)
                entries += j, i, rate, waves
        to, source, rates, waves = np.array(entries, float).reshape(-1, 4).T
        if (rates < 0).any():
            raise OutOfReachError
        places, size, totals = (to.astype(int), source.astype(int)), len(states), [sum(s[:species]) for s in states]
        if size > self.size:
            self.size, self.shell = size, totals.count(self.cap) + totals.count(self.cap - 1)
        self.is_capped |= bool(leaks) or max(totals) > self.cap
        steady = sparse.csr_array((rates * (1 - waves), places), shape=(size, size))
        waving = sparse.csr_array((rates * waves, places), shape=(size, size)) if self.network.wave else None
        arrived = np.array([float(is_over and arrives(*s)) for s, is_over in zip(states, stopped, strict=True)])
        return states, steady, waving, np.array([leaks.get(i, 0) for i in range(size)]), arrived, stopped

    def _advance(self, outcome: Outcome, arrival: str, stop: str, now: float, length: float) -> None:
        if not outcome.final:
            raise OutOfReachError
        states, steady, waving, leaks, arrived, stopped = self.list(tuple(outcome.final), stop, arrival)
        p = np.array([outcome.final.get(state, 0.0) for state in states])
        if self.network.wave:
            wave = compiled(self.network.wave, ("time",))
            p, spent, (m0, m1, m2) = self._integrate(p, steady, waving, lambda s: wave(now + s), arrived, length)
        else:
            p, times = self._settle(p, steady) if length == math.inf else self._tick(p, steady, length)
            spent, (m0, m1, m2) = times[0].copy(), times @ (steady.T @ arrived)
        self.leak += (spent + p) @ leaks
        if length == math.inf:
            spent[p > 0] = math.inf
        if leaks.any():
            lingering = [states[i] for i in np.flatnonzero(leaks * np.isinf(spent).astype(float))]
            self.stretches.append(Stretch(states, stop, arrival, length == math.inf, lingering))
        outcome.moments += (m0, m1 + now * m0, m2 + 2 * now * m1 + now**2 * m0)
        outcome.final = {s: mass for s, mass in zip(states, p.tolist(), strict=True) if mass or length < math.inf}
        for state, time, is_over in zip(states, spent.tolist(), stopped, strict=True):
            if not is_over:
                outcome.spent[state] = outcome.spent.get(state, 0) + time

    def _tick(self, p, jumps, length):
        """Uniformization: the distribution at the end, and ∫ t^k p(t) dt for k = 0, 1, 2."""
        outflow = jumps.sum(axis=0)
        clock = 1.1 * outflow.max() + 1
        mean = clock * length
        if mean > MOST_TICKS:
            raise OutOfReachError
        ticks, mode = np.arange(int(mean + 13 * math.sqrt(mean) + 40)), int(mean)
        chances = np.r_[np.cumprod(ticks[mode:0:-1] / mean)[::-1], 1, np.cumprod(mean / ticks[mode + 1 :])]
        chances /= chances.sum()
        more = np.r_[np.cumsum(chances[::-1])[::-1], 0, 0, 0][1:] / clock
        rising = [1, (ticks + 1) / clock, (ticks + 1) * (ticks + 2) / clock**2]
        weights = np.array([chances, *(rising[k] * more[k : k + len(ticks)] for k in range(3))])
        if len(p) <= MOST_DENSE:
            step = (jumps.toarray() + np.diag(clock - outflow)) / clock
        else:
            step = (jumps + sparse.diags_array(clock - outflow)).tocsr() / clock
        sums = np.zeros((4, len(p)))
        for first in range(0, len(ticks), TICKS_AT_ONCE):
            part = weights[:, first : first + TICKS_AT_ONCE]
            history = np.empty((part.shape[1], len(p)))
            for i in range(len(history)):
                history[i], p = p, step @ p
            sums += part @ history
        self.error += ROUNDING_PER_FIRING * len(ticks)
        return sums[0], sums[1:]

    def _settle(self, p, jumps):
        """The limit, and ∫ t^k p(t) dt outside the closed classes."""
        jumps.eliminate_zeros()
        _, labels = connected_components(jumps, connection="strong")
        to, source = jumps.nonzero()
        passing = np.isin(labels, labels[source[labels[to] != labels[source]]])
        solve, times = self._solver(jumps, passing), np.zeros((3, len(p)))
        times[0] = solve(p)
        times[1] = solve(times[0])
        times[2] = 2 * solve(times[1])
        limit = np.where(passing, 0, p + jumps @ times[0])
        outflow = jumps.sum(axis=0)
        for label in set(labels[~passing & (outflow > 0)]):
            members = labels == label
            inner, leaving = jumps[members][:, members], outflow[members]
            visits = np.full(len(leaving), 1.0)
            for _ in range(100):  # a likely state keeps the cycles through it short
                visits = (visits + inner @ (visits / leaving)) / 2
            anchor = np.arange(len(visits)) == visits.argmax()
            cycle = self._solver(inner, ~anchor)(inner @ anchor.astype(float)) + anchor
            limit[members] = limit[members].sum() * cycle / cycle.sum()
        # Some path reaches each listed state, even if its mass is too small for a double.
        limit[~passing] = np.maximum(limit[~passing], 1e-300)
        return limit, times

    def _solver(self, jumps, inside):
        """From a distribution to the time that it spends in each of these states before it leaves them."""
        if not inside.any():
            return np.zeros_like
        outflow = jumps.sum(axis=0)[inside]
        try:
            factors = splu((sparse.diags_array(outflow) - jumps[inside][:, inside]).tocsc(), diag_pivot_thresh=0)
        except RuntimeError:
            raise OutOfReachError from None
        firings = factors.solve(outflow, "T")
        if not 0 < firings.min() <= firings.max() < MOST_FIRINGS:
            raise OutOfReachError
        self.error += 3 * ROUNDING_PER_FIRING * firings.max()

        def solve(p):
            times = np.zeros(len(p))
            times[inside] = factors.solve(p[inside])
            return times

        return solve

    def _integrate(self, p, steady, waving, wave, arrived, length):
        size, out, waving_out = len(p), steady.sum(axis=0), waving.sum(axis=0)

        def slope(time, y):
            p, factor = y[:size], wave(time)
            inflow = steady @ p + factor * (waving @ p)
            arrivals = arrived @ inflow * time ** np.arange(3)
            return np.concatenate([inflow - (out + factor * waving_out) * p, p, arrivals])

        step = 2 / (1 + (out + 2 * waving_out).max())
        if length / step > MOST_TICKS / 20:
            raise OutOfReachError
        start = np.r_[p, np.zeros(size + 3)]
        y = solve_ivp(slope, (0, length), start, "DOP853", [length], rtol=1e-12, atol=1e-18, max_step=step).y[:, 0]
        self.error += INTEGRATION
        return np.abs(y[:size]), np.abs(y[size:-3]), y[-3:]
