"""The ranges in which a fit searches, and the scale of each."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from sbmlbound.importer.model import ImportedModel
from sbmlbound.importer.ranges import read_ranges
from sbmlbound.kernel.errors import OptionError, SbmlboundError
from sbmlbound.kernel.model.question import Question

MOST_PARAMETERS = 20
# A range that reaches 0 is searched on a scale that is linear up to this share of it, and logarithmic beyond.
LINEAR_SHARE = 1 / 30
NARROWEST = 1e-4  # as a share of its ends
_SHARES = (0.5, 0.0, 1.0)
_ONE_BY_ONE = "Fix it with --set at each value in turn, fit the rates, and compare the log-likelihoods."


@dataclass(frozen=True)
class Range:
    """A *place* is a value on the scale of the search."""

    name: str
    low: float
    high: float

    @property
    def _knee(self) -> float:
        return LINEAR_SHARE * max(-self.low, self.high)

    def place(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        return math.log(value) if self.low > 0 else math.asinh(value / self._knee)

    def value(self, place: float) -> float:
        if not self.place(self.low) < place < self.place(self.high):
            return self.low if place <= self.place(self.low) else self.high
        return math.exp(place) if self.low > 0 else self._knee * math.sinh(place)


def ranges_to_fit(model: ImportedModel, given: object, fixed: Mapping[str, object]) -> tuple[Range, ...]:
    """`fixed` is what this very call sets."""
    box = read_ranges(model, {} if given is None else given)
    ranges = tuple(Range(name, float(low), float(high)) for name, low, high in box)
    if not 1 <= len(ranges) <= MOST_PARAMETERS:
        raise OptionError(
            f"a fit takes from 1 to {MOST_PARAMETERS} parameters, not {len(ranges)}\n"
            "Give each with the values that it may have, as in --range k=0.01:10."
        )
    for each in ranges:
        if each.name in model.network.ids:
            raise OptionError(f"cannot fit '{each.name}': an initial count is a whole number\n{_ONE_BY_ONE}")
        if each.name in fixed:
            raise OptionError(f"'{each.name}' is both set and fitted\nLeave out --set or --range for it.")
        if each.high - each.low <= NARROWEST * max(each.high, -each.low):
            raise OptionError(f"--range {each.name} leaves nothing to fit\nWiden it, or fix the value with --set.")
    return ranges


def refuse_steps(ranges: tuple[Range, ...], ask: Callable[[Mapping[str, float]], Question]) -> None:
    """A parameter that moves a whole number makes the likelihood a staircase, which has no slope to climb.

    An error that comes at every value is the question's own, and is raised here.
    """

    def at(each: Range, share: float) -> float:
        return each.value((1 - share) * each.place(each.low) + share * each.place(each.high))

    middle, errors = {each.name: at(each, 0.5) for each in ranges}, list[SbmlboundError]()
    for each in ranges:
        seen: dict[tuple[str, ...], object] = {}
        for share in _SHARES:
            try:
                problem = ask(middle | {each.name: at(each, share)}).problem
            except SbmlboundError as error:
                errors.append(error)
                continue
            parts: dict[tuple[str, ...], object] = {("the condition",): (problem.target, problem.before, problem.after)}
            parts |= {("an initial count", name): count for name, count in problem.network.initial.items()}
            parts |= {("a stoichiometry", r.id, name): n for r in problem.network.reactions for name, n in r.change}
            for key, value in parts.items():
                if seen.setdefault(key, value) != value:
                    raise OptionError(f"cannot fit '{each.name}': it moves {key[0]}, in whole molecules\n{_ONE_BY_ONE}")
    if len(errors) == len(_SHARES) * len(ranges) and len({str(error) for error in errors}) == 1:
        raise errors[0]
