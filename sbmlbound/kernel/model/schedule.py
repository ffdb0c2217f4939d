"""What changes a chain other than its reactions: time, and events.

Formulas name a *signal* like a count. Its id begins with `@`, and its value is any real number.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from sbmlbound.kernel.model.expression import Count, Expression, species_in

TIME = Count("@@time")
ELAPSED = Count("@@elapsed")  # since the phase began
DRAWN = Count("@@drawn")  # the outcome of an assignment's draw


def signals_in(formula: Expression) -> frozenset[str]:
    return frozenset(name for name in species_in(formula) if name.startswith("@"))


@dataclass(frozen=True, slots=True)
class Draw:
    """Poisson(mean), binomial(n, p), or geometric(mean), which counts from 0."""

    kind: Literal["poisson", "binomial", "geometric"]
    arguments: tuple[Expression, ...]


@dataclass(frozen=True, slots=True)
class Assignment:
    """A value that is not whole goes to one of its two neighbours, at random, keeping the mean.

    So does the n of a binomial draw. A negative value is a fault of the model. All draws are independent.
    """

    species: str
    value: Expression
    draw: Draw | None = None

    @property
    def formulas(self) -> tuple[Expression, ...]:
        return (self.value, *(self.draw.arguments if self.draw else ()))


@dataclass(frozen=True, slots=True)
class Event:
    """It becomes *pending* when its trigger turns true. Its formulas read counts, and signals that no phase varies.

    Pending events run one at a time: the highest priority first, and one of several equal ones at random. Those with
    no priority come last, in the network's order. All triggers are tested again after each.
    """

    id: str
    trigger: Expression
    assignments: tuple[Assignment, ...]  # simultaneous
    priority: Expression | None = None
    persistent: bool = True  # otherwise it stops being pending when its trigger turns false
    early: bool = True  # whether its assignments read the values of the moment at which it became pending
    initially: bool = True  # what its trigger is taken to have been before time 0
    delay: Expression | None = None  # no proof takes one

    @property
    def formulas(self) -> tuple[Expression, ...]:
        own = (formula for formula in (self.trigger, self.priority, self.delay) if formula is not None)
        return (*own, *(formula for assignment in self.assignments for formula in assignment.formulas))


@dataclass(frozen=True, slots=True)
class Signal:
    """Within one phase. `value` reads TIME, ELAPSED and the signals that have a slope.

    With a `slope`, which reads the same, the signal solves that differential equation. `value` is then where it starts,
    and reads the signals that had a slope in the phase before, as they ended.
    """

    id: str
    value: Expression
    slope: Expression | None = None


@dataclass(frozen=True, slots=True)
class Phase:
    """At its start, the signals and the reset take effect together, and then the events' triggers are tested.

    Several phases may start at one time. Before the next of them, those pending events run whose priority is above its
    own, if both have one. After the last, all do. Only then is a condition tested.
    """

    start: Fraction
    signals: tuple[Signal, ...] = ()  # the same ids in every phase
    reset: tuple[Assignment, ...] = ()  # simultaneous, and reading only counts
    priority: Fraction | None = None
    label: str = ""  # for people: what happens here


@dataclass(frozen=True)
class Schedule:
    """The first phase starts at 0, so a random start is its reset. The last one lasts for ever, unless:

    - with a `period`, the phases from `repeat_from` on come again after each. They start within one period, and no
      earlier phase starts together with them.
    - with an `end`, nothing is known from that time on.
    """

    phases: tuple[Phase, ...]
    events: tuple[Event, ...] = ()
    repeat_from: int = 0
    period: Fraction | None = None
    end: Fraction | None = None

    def unrolled(self) -> Iterator[tuple[Fraction, Phase]]:
        """Each phase, with the time at which it starts. There may be no last one."""
        yield from ((phase.start, phase) for phase in self.phases)
        if self.period is not None:
            for turn in itertools.count(1):
                yield from ((phase.start + turn * self.period, phase) for phase in self.phases[self.repeat_from :])

    def cuts(self) -> Iterator[tuple[Fraction, tuple[Phase, ...]]]:
        """Each time at which phases start, with those."""
        for time, group in itertools.groupby(self.unrolled(), key=lambda pair: pair[0]):
            yield time, tuple(phase for _, phase in group)

    @property
    def assignments(self) -> Iterator[Assignment]:
        yield from (assignment for phase in self.phases for assignment in phase.reset)
        yield from (assignment for event in self.events for assignment in event.assignments)
