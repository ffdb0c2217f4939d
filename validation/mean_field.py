"""A network's rate equations, integrated across its schedule by SciPy. It shares no code with the simulator."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.integrate import LSODA

from sbmlbound.kernel.model.expression import Call, Count, Expression
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.schedule import DRAWN, ELAPSED, TIME, Assignment, Phase, Schedule

RTOL, ATOL = 1e-10, 1e-6  # the second in molecules
MOST_STEPS = 100_000
BISECTIONS = 50

_INFIX = {"add": "+", "mul": "*", "div": "/", "ge": ">=", "gt": ">", "eq": "==", "and": " and ", "or": " or "}
_FUNCTIONS = {
    **vars(math),
    **{f"arc{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan")},
    "ln": math.log,
    "min": lambda *values: min(values),
    "max": lambda *values: max(values),
    # The integrator may step a hair below 0.
    "pow": lambda base, n: math.pow(base if n == int(n) else max(base, 0.0), n),
}

Values = dict[str, float]


class Unsolved(Exception):
    """The equations could not be followed to the end."""


def _source(formula: Expression) -> str:
    if isinstance(formula, Count):
        return f"v[{formula.species!r}]"
    if not isinstance(formula, Call):
        return repr(float(formula.value))
    parts = [_source(part) for part in formula.arguments]
    if formula.function == "if":
        return f"({parts[1]} if {parts[0]} else {parts[2]})"
    if formula.function in _INFIX:
        return f"{'bool' * (formula.function in ('and', 'or'))}({_INFIX[formula.function].join(parts)})"
    return f"({formula.function}({', '.join(parts)}))"


def compiled(formulas: Sequence[Expression]) -> Callable[[Values], list[float]]:
    return eval(f"lambda v: [{', '.join(map(_source, formulas))}]", dict(_FUNCTIONS))


def _value(formula: Expression, values: Values) -> float:
    return compiled([formula])(values)[0]


def _assigned(assignments: Sequence[Assignment], values: Values) -> Values:
    """A draw is replaced by its mean."""
    means = [math.prod(compiled(each.draw.arguments)(values)) if each.draw else 0.0 for each in assignments]
    return {a.species: _value(a.value, values | {DRAWN.species: m}) for a, m in zip(assignments, means, strict=True)}


class _Run:
    def __init__(self, network: Network, atol: float) -> None:
        self.atol = atol
        self.ids, self.schedule = network.ids, network.schedule or Schedule((Phase(0),))
        self.events = self.schedule.events
        self.rates = compiled([each.propensity for each in network.reactions])
        self.triggers = compiled([each.trigger for each in self.events])
        self.changes = np.array(network.stoichiometry, float).reshape(-1, len(self.ids)).T
        self.truths = [each.initially for each in self.events]
        self.pending: list[tuple[float, int, Values]] = []  # when each is due, its index, and the values at its trigger
        self.values: Values = {name: float(count) for name, count in network.initial.items()}
        self.values |= {"firings ": 0.0, TIME.species: 0.0, ELAPSED.species: 0.0}
        self.time, self.steps = 0.0, 0

    def enter(self, phase: Phase) -> None:
        sloped = [each for each in phase.signals if each.slope is not None]
        plain = [each for each in phase.signals if each.slope is None]
        self.values |= _assigned(phase.reset, self.values) | {s.id: _value(s.value, self.values) for s in sloped}
        self.began, self.unknowns = self.time, [*self.ids, "firings ", *(each.id for each in sloped)]
        self.slopes = compiled([each.slope for each in sloped])
        self.plain, self.signals = [each.id for each in plain], compiled([each.value for each in plain])
        self.values = self.at(self.time, [self.values[name] for name in self.unknowns])

    def at(self, time: float, vector: Sequence[float]) -> Values:
        values = dict(zip(self.unknowns, map(float, vector), strict=True))
        values |= {TIME.species: time, ELAPSED.species: time - self.began}
        return values | dict(zip(self.plain, self.signals(values), strict=True))

    def slope(self, time: float, vector: Sequence[float]) -> list[float]:
        # The integrator's rounding must not seed a species that is absent, and that would grow if it were not.
        counts = [0.0 if abs(count) < ATOL / 1_000 else count for count in vector[: len(self.ids)]]
        rates = self.rates(values := self.at(time, [*counts, *vector[len(counts) :]]))
        return [*(self.changes @ rates), sum(rates), *self.slopes(values)]

    def cascade(self, above: float | None = None) -> None:
        """Runs the events that are due, or only those whose priority is above a given one."""
        for _ in range(1_000):
            now = [bool(each) for each in self.triggers(self.values)]
            self.pending = [each for each in self.pending if now[each[1]] or self.events[each[1]].persistent]
            for index, event in enumerate(self.events):
                if now[index] and not self.truths[index]:
                    delay = _value(event.delay, self.values) if event.delay else 0.0
                    self.pending.append((self.time + delay, index, dict(self.values)))
            self.truths = now
            due = [each for each in self.pending if each[0] <= self.time]
            first = max(due, key=lambda each: (self.priority(each[1]), -each[1]), default=None)
            if first is None or (above is not None and self.priority(first[1]) <= above):
                return
            self.pending.remove(first)
            event = self.events[first[1]]
            self.values |= _assigned(event.assignments, first[2] if event.early else self.values)
        raise Unsolved("events fire without end")

    def priority(self, index: int) -> float:
        formula = self.events[index].priority
        return -math.inf if formula is None else _value(formula, self.values)

    def has_turned(self, values: Values) -> bool:
        return [bool(each) for each in self.triggers(values)] != self.truths

    def advance(self, end: float, waiting: list[float], rows: list[list[float]], longest_step: float) -> None:
        """To `end`, or to where a trigger turns. Each of the `waiting` times that is passed adds a row."""
        start = [self.values[name] for name in self.unknowns]
        tolerances = [self.atol] * len(self.ids) + [1e30] + [1e-14] * (len(start) - len(self.ids) - 1)
        solver = LSODA(self.slope, self.time, start, end, rtol=RTOL, atol=tolerances, max_step=longest_step)
        turned = False
        while solver.status == "running" and not turned:
            self.steps += 1
            if solver.step() or self.steps > MOST_STEPS or not np.isfinite(solver.y).all():
                raise Unsolved(f"the integration stops at t = {solver.t:.6g}")
            curve, low, high = solver.dense_output(), solver.t_old, solver.t
            if turned := bool(self.events) and self.has_turned(self.at(high, curve(high))):
                for _ in range(BISECTIONS):
                    middle = (low + high) / 2
                    low, high = (low, middle) if self.has_turned(self.at(middle, curve(middle))) else (middle, high)
            while waiting and waiting[0] <= high:
                rows.append(list(curve(waiting.pop(0))[: len(self.ids) + 1]))
        self.time, self.values = high, self.at(high, curve(high))


def trajectory(network: Network, times: Sequence[float], atol: float = ATOL) -> np.ndarray:
    """A row for each time: the counts, and then the number of firings so far. No firing is blocked."""
    run, waiting, rows = _Run(network, atol), list(times), []
    cuts = itertools.takewhile(lambda cut: cut[0] < times[-1], run.schedule.cuts())
    try:
        for (_, phases), (end, _) in itertools.pairwise(itertools.chain(cuts, [(times[-1], ())])):
            for phase, following in itertools.zip_longest(phases, phases[1:]):
                run.enter(phase)
                run.cascade(following and (math.inf if following.priority is None else following.priority))
            while run.time < float(end):
                run.advance(min([float(end), *(each[0] for each in run.pending)]), waiting, rows, times[-1] / 200)
                run.cascade()
    except (ArithmeticError, ValueError) as error:
        raise Unsolved(f"a formula has no value after t = {run.time:.6g}: {error}") from None
    return np.array(rows)
