"""Whether a rate can be negative at a reachable count: no by an invariant, yes by a path that leads there."""

import random
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

from sbmlbound.importer.differences import is_plainly_nonnegative
from sbmlbound.importer.folding import value_at
from sbmlbound.importer.invariants import Invariants, is_never_negative
from sbmlbound.network.expression import Expression, species_in
from sbmlbound.network.question import relevant_part
from sbmlbound.network.reactions import Network, Reaction
from sbmlbound.network.signs import formula_is_positive

# Counted in steps, not seconds, so that a file is read alike on every machine.
WALKS = 12
STEPS_PER_WALK = 150
MAX_LISTED_TRANSITIONS = 100_000
LONGEST_RUN_BITS = 40

State = dict[str, int]


def judge_signs(network: Network) -> tuple[dict[str, State], list[str]]:
    """Reactions whose rate is negative somewhere, each with such a state; and those that could not be decided.

    A reaction fires only where its rate is positive. The second answer is complete only if the first is empty.
    """
    suspects = [each for each in network.reactions if not is_plainly_nonnegative(each.propensity)]
    start = network.initial
    if negative := {each.id: start for each in suspects if (value_at(each.propensity, start) or 0) < 0}:
        return negative, []
    suspects = [each for each in suspects if not is_never_negative(each.propensity)]
    undecided: list[str] = []
    for group in _groups(network, suspects):
        invariants = Invariants(group[0])
        search = _Search(group[0], [each for each in group[1] if not invariants.keep_nonnegative(each.propensity)])
        search.walk()
        if not search.negative and not search.list_states():
            undecided += search.suspects
        negative |= search.negative
    return negative, undecided


def _groups(network: Network, suspects: Sequence[Reaction]) -> Iterator[tuple[Network, list[Reaction]]]:
    """Suspects that depend on the same part of the network, with that part."""
    while suspects:
        part = relevant_part(network, species_in(suspects[0].propensity))
        ids = frozenset(part.ids)
        yield part, [each for each in suspects if species_in(each.propensity) <= ids]
        suspects = [each for each in suspects if not species_in(each.propensity) <= ids]


class _Rate:
    """A formula that remembers its values."""

    def __init__(self, formula: Expression) -> None:
        self.formula, self.reads = formula, sorted(species_in(formula))
        self._values: dict[tuple[int, ...], Fraction] = {}

    def at(self, state: Mapping[str, int]) -> Fraction:
        key = tuple(state[name] for name in self.reads)
        if key not in self._values:
            self._values[key] = value_at(self.formula, state) or Fraction(0)
        return self._values[key]


class _Search:
    def __init__(self, network: Network, suspects: Sequence[Reaction]) -> None:
        self.start = network.initial
        self.moves = [(reaction.change, _Rate(reaction.propensity)) for reaction in network.reactions]
        self.suspects = {reaction.id: _Rate(reaction.propensity) for reaction in suspects}
        self.negative: dict[str, State] = {}
        self._readers: dict[str, list[str]] = {name: [] for name in self.start}
        for identifier, rate in self.suspects.items():
            for name in rate.reads:
                self._readers[name].append(identifier)

    def _visit(self, state: State, change: Sequence[tuple[str, int]]) -> None:
        for identifier in (identifier for name, _ in change for identifier in self._readers[name]):
            if identifier in self.suspects and self.suspects[identifier].at(state) < 0:
                self.negative[identifier] = {name: state[name] for name in self.suspects.pop(identifier).reads}

    @staticmethod
    def _can_fire(state: State, change: Sequence[tuple[str, int]], rate: _Rate) -> bool:
        return all(state[name] + step >= 0 for name, step in change) and rate.at(state) > 0

    def walk(self) -> None:
        """Random paths that fire one reaction many times in a row, so as to reach large counts."""
        dice = random.Random(0)
        for _ in range(WALKS):
            state = dict(self.start)
            for _ in range(STEPS_PER_WALK + 3 * len(self.moves)):
                if not self.suspects or not self.moves:
                    return
                change, rate = dice.choice(self.moves)
                if self._can_fire(state, change, rate):
                    wanted = 2 ** dice.randint(0, dice.choice((0, 4, 12, LONGEST_RUN_BITS, LONGEST_RUN_BITS)))
                    firings = self._longest_run(state, change, rate, wanted)
                    state.update((name, state[name] + firings * step) for name, step in change)
                    self._visit(state, change)

    @staticmethod
    def _longest_run(state: State, change: Sequence[tuple[str, int]], rate: _Rate, wanted: int) -> int:
        """How often in a row, up to `wanted`, a reaction that can fire once is shown to be able to."""
        steps = dict(change)

        def end(firings: int) -> State:
            return {name: state[name] + (firings - 1) * steps.get(name, 0) for name in rate.reads}

        low, high = 1, min([wanted, *(state[name] // -step for name, step in change if step < 0)])
        middle = high
        while low < high:
            low, high = (middle, high) if rate.at(end(middle)) > 0 else (low, middle - 1)
            middle = min((low + high + 1) // 2, 16 * low)
        # The rate is positive at both ends of the run. It must be so in between too.
        while low > 2:
            box = {name: (min(count, state[name]), max(count, state[name])) for name, count in end(low).items()}
            if formula_is_positive(rate.formula, box):
                break
            low = max(low // 16, 1)
        return low

    def list_states(self) -> bool:
        """Visit every reachable state, nearest first. False if there are too many."""
        names = list(self.start)
        seen, pending = {tuple(self.start.values())}, deque([self.start])
        for _ in range(MAX_LISTED_TRANSITIONS // max(len(self.moves), len(names), 5)):
            if not pending or not self.suspects or self.negative:
                return True
            state = pending.popleft()
            for change, rate in self.moves:
                if self._can_fire(state, change, rate):
                    after = state | {name: state[name] + step for name, step in change}
                    if (key := tuple(after.values())) not in seen:
                        seen.add(key)
                        pending.append(after)
                        self._visit(after, change)
        return False
