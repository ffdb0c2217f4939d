"""Whether a rate can be negative at a reachable count: no by an invariant, yes by a path that leads there."""

import random
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from sbmlbound.importer.kinetics.invariants import Invariants, is_never_negative
from sbmlbound.kernel.exact.intervals import enclose, enclose_if_defined
from sbmlbound.kernel.model.expression import Expression, Meter, species_in
from sbmlbound.kernel.model.network import Network, Reaction
from sbmlbound.kernel.model.ranges import is_uncertain
from sbmlbound.kernel.model.relevance import relevant_part
from sbmlbound.language.constants import sign
from sbmlbound.language.folding import with_counts
from sbmlbound.language.forms import is_plainly_nonnegative

# Work is counted in parts of formulas evaluated, not in seconds, so that a file is read alike on every machine.
WORK_PER_STAGE = 60_000
WORK_PER_REACTION = 1_000
WORK_PER_EXACT_SIGN = 2_000
WALKS = 40
STEPS_PER_WALK = 60
SAMPLES = 200
LONGEST_RUN_BITS = 70

Counts = dict[str, int]


def judge_signs(network: Network) -> tuple[dict[str, Counts], list[str]]:
    """Reactions whose rate is negative somewhere, each with such a state; and those that could not be decided.

    A reaction fires only where its rate is positive. The second answer is complete only if the first is empty.
    """
    suspects = [each for each in network.reactions if not is_plainly_nonnegative(each.propensity)]
    start = network.initial
    if negative := {each.id: start for each in suspects if _sign(each.propensity, start) < 0}:
        return negative, []
    suspects = [each for each in suspects if _falls_off(each.propensity) or not is_never_negative(each.propensity)]
    undecided: list[str] = []
    for part, members in _groups(network, suspects):
        invariants = Invariants(part, [each.propensity for each in members])
        search = _Search(part, [each for each in members if not invariants.has_barriers(each.propensity)])
        # The cheap ways first. Each takes what it has decided off the list of suspects.
        search.run_each_alone()
        if not search.negative:
            search.acquit(invariants.keep_nonnegative)
            search.walk()
        if not search.negative and not search.list_states():
            undecided += search.suspects
        negative |= search.negative
    return negative, undecided


def is_negative_somewhere(rate: Expression) -> bool:
    """At one of many counts of all sizes, reachable or not."""
    dice, names = random.Random(0), sorted(species_in(rate))
    sizes = (1, 4, 10, 20, LONGEST_RUN_BITS)
    return any(_sign(rate, {name: dice.getrandbits(dice.choice(sizes)) for name in names}) < 0 for _ in range(SAMPLES))


def _falls_off(rate: Expression) -> bool:
    """A quick sign that no proof for all counts exists, such as for N − X. Looking for one is slow."""
    return _sign(rate, dict.fromkeys(species_in(rate), 2**LONGEST_RUN_BITS)) < 0


def _sign(formula: Expression, state: Mapping[str, int]) -> int:
    """0 unless another sign is proved, so that a rounding error never passes for a negative rate."""
    return _decided_sign(formula, state) or 0


def _decided_sign(formula: Expression, state: Mapping[str, int], pay: Callable[[], None] = lambda: None) -> int | None:
    """0 also where the formula has no value. With a range of parameters, the sign must be the same throughout."""
    span = enclose_if_defined(formula, {name: (state[name],) * 2 for name in species_in(formula)})
    if span is None:
        return None if is_uncertain(formula) else 0
    low, high = span
    if low > 0 or high < 0 or low == high:
        return (low > 0) - (high < 0)
    pay()
    return sign(with_counts(formula, state))


def _groups(network: Network, suspects: Sequence[Reaction]) -> Iterator[tuple[Network, list[Reaction]]]:
    """The suspects in each connected part of the network, with the reactions on which they depend."""
    reads = {reaction.id: species_in(reaction.propensity) for reaction in network.reactions}
    real = frozenset[str]().union(*reads.values())
    touches = {each.id: reads[each.id] | (real & dict(each.change).keys()) for each in network.reactions}
    touched_by: dict[str, list[Reaction]] = {}
    for reaction in network.reactions:
        for name in touches[reaction.id]:
            touched_by.setdefault(name, []).append(reaction)
    species = {each.id: each for each in network.species}
    waiting = {each.id: each for each in suspects}
    while waiting:
        first = next(iter(waiting.values()))
        found, pending = {first.id: first}, sorted(touches[first.id])
        while pending:
            for reaction in touched_by.pop(pending.pop(), []):
                if reaction.id not in found:
                    found[reaction.id] = reaction
                    pending += sorted(touches[reaction.id])
        members = [waiting.pop(key) for key in found if key in waiting]
        names = sorted(set[str]().union(*(touches[key] for key in found)))
        part = Network(tuple(species[name] for name in names), tuple(found.values()))
        yield relevant_part(part, frozenset[str]().union(*(reads[each.id] for each in members))), members


class _Rate:
    def __init__(self, reaction: Reaction) -> None:
        self.formula, self.change = reaction.propensity, reaction.change
        self.reads = sorted(species_in(self.formula))
        self.cost = Meter().measure(self.formula)[0]
        self.signs: dict[tuple[int, ...], int | None] = {}


class _Search:
    def __init__(self, network: Network, suspects: Sequence[Reaction]) -> None:
        self.suspects = {reaction.id: _Rate(reaction) for reaction in suspects}
        self.negative: dict[str, Counts] = {}
        self._start = network.initial
        self._moves = [_Rate(reaction) for reaction in network.reactions] if suspects else []
        self._work_left = 0
        self._readers: dict[str, list[str]] = {name: [] for name in self._start}
        for identifier, rate in self.suspects.items():
            for name in rate.reads:
                self._readers[name].append(identifier)

    def _begin_stage(self) -> None:
        self._work_left = WORK_PER_STAGE + WORK_PER_REACTION * len(self._moves)

    def _sign(self, rate: _Rate, state: Counts) -> int:
        return self._known_sign(rate, state) or 0

    def _known_sign(self, rate: _Rate, state: Counts) -> int | None:
        key = tuple(state[name] for name in rate.reads)
        if key not in rate.signs:
            rate.signs[key] = _decided_sign(rate.formula, state, self._pay_for_algebra)
            self._work_left -= rate.cost
        return rate.signs[key]

    def _pay_for_algebra(self) -> None:
        self._work_left -= WORK_PER_EXACT_SIGN

    def _can_fire(self, move: _Rate, state: Counts) -> bool:
        return all(state[name] + step >= 0 for name, step in move.change) and self._sign(move, state) > 0

    def _fire(self, move: _Rate, state: Counts, firings: int) -> None:
        state.update((name, state[name] + firings * step) for name, step in move.change)
        for identifier in (identifier for name, _ in move.change for identifier in self._readers[name]):
            if identifier in self.suspects and self._sign(self.suspects[identifier], state) < 0:
                self.negative[identifier] = {name: state[name] for name in self.suspects.pop(identifier).reads}

    def acquit(self, is_nonnegative: Callable[[Expression], bool]) -> None:
        self.suspects = {key: rate for key, rate in self.suspects.items() if not is_nonnegative(rate.formula)}

    def run_each_alone(self) -> None:
        """From the start, fire one reaction for as long as it can."""
        moves = [move for move in self._moves if any(self._readers[name] for name, _ in move.change)]
        self._follow([(move, 2**LONGEST_RUN_BITS)] for move in moves)

    def walk(self) -> None:
        """Random paths that fire a reaction many times in a row, so as to reach large counts."""
        dice = random.Random(0)

        def path() -> Iterator[tuple[_Rate, int]]:
            for _ in range(STEPS_PER_WALK + 3 * len(self._moves) if self._moves else 0):
                yield dice.choice(self._moves), 2 ** dice.randint(0, dice.choice((0, 4, 12, 30, LONGEST_RUN_BITS)))

        self._follow(path() for _ in range(WALKS))

    def _follow(self, paths: Iterable[Iterable[tuple[_Rate, int]]]) -> None:
        self._begin_stage()
        for path in paths:
            state = dict(self._start)
            for move, wanted in path:
                if not self.suspects or self._work_left < 0:
                    return
                if self._can_fire(move, state):
                    self._fire(move, state, self._longest_run(move, state, wanted))

    def _longest_run(self, move: _Rate, state: Counts, wanted: int) -> int:
        """How often in a row, up to `wanted`, a reaction that can fire once is shown to be able to."""
        steps = dict(move.change)

        def can_run(firings: int) -> bool:
            self._work_left -= move.cost
            ends = {name: (state[name], state[name] + (firings - 1) * steps.get(name, 0)) for name in move.reads}
            return enclose(move.formula, {name: (min(pair), max(pair)) for name, pair in ends.items()})[0] > 0

        low, high = 1, min([wanted, *(state[name] // -step for name, step in move.change if step < 0)])
        middle = high
        while low < high:
            low, high = (middle, high) if can_run(middle) else (low, middle - 1)
            middle = min((low + high + 1) // 2, 64 * low)
        return low

    def list_states(self) -> bool:
        """Visit every reachable state, nearest first. False if there are too many, or a sign is unknown."""
        self._begin_stage()
        seen, pending = {tuple(self._start.values())}, deque([self._start])
        while pending and self.suspects and not self.negative:
            if self._work_left < 0:
                return False
            state = pending.popleft()
            for rate in (*self._moves, *(each for each in self.suspects.values() if is_uncertain(each.formula))):
                if self._known_sign(rate, state) is None:
                    return False
            for move in self._moves:
                if self._can_fire(move, state):
                    self._fire(move, after := dict(state), 1)
                    self._work_left -= 1 + len(after) // 20
                    if (key := tuple(after.values())) not in seen:
                        seen.add(key)
                        pending.append(after)
        return True
