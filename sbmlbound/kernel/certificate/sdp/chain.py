"""The chain in a proof's own coordinates, and what can be known about a set of its states."""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any, Literal, TypeAlias

from sbmlbound.kernel.certificate.encoding import expect, read_fraction
from sbmlbound.kernel.certificate.facts import Proof
from sbmlbound.kernel.certificate.sdp.enclosures import ends_of, split_rate, split_scale
from sbmlbound.kernel.certificate.sdp.stages import Reset, Stage, alone, assigned_in, hull
from sbmlbound.kernel.certificate.structure.invariant_set import check_closed_sets, check_invariant_set
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.forms import Block, Form, dot
from sbmlbound.kernel.exact.polynomial import UNIT, Polynomial, as_polynomial, as_ratio
from sbmlbound.kernel.exact.signs import is_nonnegative
from sbmlbound.kernel.model.expression import ONE, Call, Expression, Number, subtract
from sbmlbound.kernel.model.network import Reaction
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import InvariantSet

Exit: TypeAlias = Literal["lost", "target", "escape", "onward"]  # the last leads from a wait into the next stage

MAX_SHIFTED_TERMS = 100_000


def manageable(form: Form) -> Form:
    """The form, unless it has too many terms once it is shifted."""
    if sum(math.prod(power + 1 for power in powers) for powers, _ in form.curved) > MAX_SHIFTED_TERMS:
        raise ProofError("a polynomial is too large to check")
    return form


@dataclass(frozen=True)
class Vote:
    """Holds if at least `needed` of its parts do: all of them for "and", one for "or"."""

    needed: int
    parts: tuple["Vote | Form", ...]


Test: TypeAlias = Vote | Form


def negate(test: Test) -> Test:
    if isinstance(test, Form):
        return test.negated()
    return Vote(len(test.parts) - test.needed + 1, tuple(map(negate, test.parts)))


def transform(test: Test, change: Callable[[Form], Form]) -> Test:
    if isinstance(test, Form):
        return change(test)
    return Vote(test.needed, tuple(transform(part, change) for part in test.parts))


def shift(test: Test, step: Sequence[int]) -> Test:
    return transform(test, lambda form: form.shifted(step))


# In order of precedence: where something leads into the exit, and where not.
Exits: TypeAlias = tuple[tuple[Exit, Test, Test], ...]


@dataclass(frozen=True)
class Piece:
    """The integer points of a block at which some forms are at least 0."""

    block: Block
    known: tuple[Form, ...]

    def surely(self, test: Test) -> bool:
        if isinstance(test, Vote):
            return sum(map(self.surely, test.parts)) >= test.needed
        least, most = test.span(self.block)
        return least >= 0 or (most >= 0 and any(test.minus(form).span(self.block)[0] >= 0 for form in self.known))


@dataclass(frozen=True)
class Jump:
    reaction: Reaction
    step: tuple[int, ...]
    numerator: Polynomial  # in species, like the denominator
    denominator: Polynomial
    awkward: Expression | None  # a further factor of the rate, which each region encloses
    scale: Expression | None  # and one that reads only ranged parameters
    never_negative: bool  # the numerator, anywhere within the caps
    blocked: Test
    follows_law: Test  # where the rate is the law's value, be it 0 because the firing is blocked
    exits: Exits


@dataclass(frozen=True)
class Landing:
    """One outcome of the reset through which a stage is entered."""

    chance: Fraction
    image: tuple[Polynomial, ...]  # each coordinate after it, in those before
    exits: Exits


class Chain:
    """Coordinates are y = A (x − x0), and x = x0 + B y. That this holds after every reaction is checked here.

    *Inside* are the live states of the invariant set that are in no closed set and within the caps. In a stage that
    tests no condition, every state of the invariant set is live.
    """

    def __init__(self, problem: Problem, proof: Proof, stages: Sequence[Stage]) -> None:
        network, self.stages, whole = problem.network, stages, hull(problem, stages)
        self.ids, start = network.ids, [species.initial for species in network.species]
        self.invariant_set = check_invariant_set(whole, proof["envelope"])
        if any(self.invariant_set.limits[self.ids.index(name)] is not None for name in assigned_in(stages)):
            raise ProofError("a species that is reset has a limit")
        self.caps = [expect(cap, int) for cap in proof["caps"]]
        self._to_axes = [[read_fraction(weight) for weight in row] for row in proof["axes"]]
        self._to_species = [[read_fraction(weight) for weight in row] for row in proof["species"]]
        self.names = [f"y{axis}" for axis in range(len(self._to_axes))]
        self.counts = {
            name: Polynomial.linear(dict(zip(self.names, row, strict=True)), initial)
            for name, row, initial in zip(self.ids, self._to_species, start, strict=True)
        }
        corners = [(-initial, cap - initial) for initial, cap in zip(start, self.caps, strict=True)]
        self.block: Block = tuple(_image(row, corners) for row in self._to_axes)

        self.faces, self.at_rest = self._faces(self.invariant_set, start), self.invariant_set
        self.beyond = Vote(1, tuple(self._beyond()))
        # Under a schedule, closed sets are those of a last stage that never ends.
        self.lasting = alone(problem, stages[-1])
        exits: tuple[tuple[Exit, Test], ...] = (
            ("lost", self._test(problem.before)),
            ("target", self._test(problem.target)),
            ("lost", self._closed(self.lasting, proof["dead_ends"])),
            ("escape", self.beyond),
        )
        self.exits = [
            exits if stage.length is None or network.schedule is None else (*exits[: 2 * stage.tested], exits[-1])
            for stage in stages
        ]
        for index, stage in enumerate(stages):
            if stage.prelude == "resting":
                if problem.resting is not None:
                    self.at_rest = common(self.at_rest, check_invariant_set(alone(problem, stage), proof["resting"]))
                # The chain at rest never gets to the states that it leaves out.
                unreached = [face.negated() for face in self._faces(self.at_rest, start) if face not in self.faces]
                self.exits[index] = (("lost", Vote(1, tuple(unreached))), exits[-1])
            elif stage.prelude == "waiting":
                first = self._test((waiting := alone(problem, stage)).target)
                never = Vote(2, (negate(first), self._closed(waiting, proof["never_starts"])))
                at_once = ((kind, Vote(2, (first, test))) for kind, test in exits[:-1])
                self.exits[index] = (*at_once, ("lost", never), exits[-1], ("onward", first))
        if not stages[0].tested:
            # Before the first reset, the chain is nowhere but at the origin.
            sides = (Polynomial.linear({name: sign}, -1) for name in self.names for sign in (1, -1))
            self.exits[0] += (("lost", Vote(1, tuple(Form.at_least_zero(side, self.names) for side in sides))),)
        self.enclosures, self.courses = proof.get("enclosures", {}), proof.get("courses", {})
        for reaction in whole.network.reactions:
            self._step(reaction)
        jump = cache(self._jump)
        self.jumps = [[jump(r, own) for r, _ in stage.reactions] for stage, own in zip(stages, self.exits, strict=True)]
        # From rest, the next stage is entered with the counts as they are.
        self.entry = self._jump(Reaction("the start", "", (), ONE), self.exits[min(1, len(stages) - 1)])
        self.at_least_zero = cache(self._at_least_zero)
        self.landings = [
            [[self._landing(chance, reset, own) for chance, reset in outcomes] for outcomes in stage.roundings()]
            for stage, own in zip(stages[1:], self.exits[1:], strict=True)
            if network.schedule is not None
        ]

        origin = Piece(((0, 0),) * len(self.names), ())
        if not all(origin.surely(negate(test)) for _, test in self.exits[0]) or not all(map(origin.surely, self.faces)):
            raise ProofError("the start is not a live state within the caps")

    def stage_at(self, tick: int) -> int:
        return bisect.bisect_right(self.stages, tick, key=lambda stage: stage.first) - 1

    def stage_of(self, block: Block) -> int:
        if (index := self.stage_at(block[-1][0])) != self.stage_at(block[-1][1]):
            raise ProofError("the cells are not cut where the schedule changes")
        return index

    def holds_nothing_inside(self, piece: Piece) -> bool:
        if any(piece.surely(test) for _, test in self.exits[self.stage_of(piece.block)]):
            return True
        return any(piece.surely(form.negated()) for form in piece.known)

    def ranges(self, block: Block) -> dict[str, tuple[int, int | None]]:
        """The counts that states inside can have in a block."""
        result: dict[str, tuple[int, int | None]] = {}
        for name, row, cap in zip(self.ids, self._to_species, self.caps, strict=True):
            low, high = (end + int(self.counts[name].coefficient()) for end in _image(row, block[: len(row)]))
            result[name] = (max(0, low), max(0, low, min(cap, high)))
        return result

    def _form(self, polynomial: Polynomial) -> Form:
        return manageable(Form.at_least_zero(polynomial.substitute(self.counts), self.names))

    def _at_least_zero(
        self, polynomial: Polynomial, change: tuple[tuple[str, int], ...], image: tuple[Polynomial, ...] | None
    ) -> Form:
        """Where a polynomial of the counts is so, after a firing or a reset."""
        form = self._form(polynomial.shift(dict(change)))
        return form if image is None else form.mapped(image, self.names)

    def _at_least(self, name: str, count: int) -> Form:
        return self._form(Polynomial.linear({name: 1}, -count))

    def _faces(self, invariant_set: InvariantSet, start: list[int]) -> tuple[Form, ...]:
        forms = [self._at_least(name, 0) for name in self.ids]
        for name, limit in zip(self.ids, invariant_set.limits, strict=True):
            if limit is not None:
                forms.append(self._at_least(name, limit + 1).negated())
        for weights in invariant_set.invariants:
            total = dot(weights, start)
            forms.append(self._form(-Polynomial.linear(dict(zip(self.ids, weights, strict=True)), -total)))
        return tuple(form for form in dict.fromkeys(forms) if form.span(self.block)[0] < 0)

    def _beyond(self) -> list[Form]:
        return [
            self._at_least(name, cap + 1)
            for name, cap, limit in zip(self.ids, self.caps, self.invariant_set.limits, strict=True)
            if limit is None or cap < limit
        ]

    def _closed(self, problem: Problem, boxes: Any) -> Vote:
        return Vote(1, tuple(map(self._within, check_closed_sets(problem, self.invariant_set, boxes) if boxes else ())))

    def _within(self, box: Sequence[tuple[int, int | None]]) -> Vote:
        forms = [self._at_least(name, low) for name, (low, _) in zip(self.ids, box, strict=True) if low > 0]
        for name, (_, high) in zip(self.ids, box, strict=True):
            if high is not None:
                forms.append(self._at_least(name, high + 1).negated())
        return Vote(len(forms), tuple(forms))

    def _test(self, condition: Expression) -> Test:
        match condition:
            case Number(value):
                return Vote(0 if value else 1, ())
            case Call("and" | "or" as joint, parts):
                return Vote(len(parts) if joint == "and" else 1, tuple(map(self._test, parts)))
            case Call("not", (part,)):
                return negate(self._test(part))
            case Call("ge" | "gt" | "eq" as relation, (left, right)):
                if (excess := as_polynomial(subtract(left, right))) is not None:
                    at_least, at_most = self._form(excess), self._form(-excess)
                    if relation == "eq":
                        return Vote(2, (at_least, at_most))
                    return at_least if relation == "ge" else at_most.negated()
        raise ProofError("a condition is not made of polynomial inequalities")

    def _landing(self, chance: Fraction, reset: Reset, exits: tuple[tuple[Exit, Test], ...]) -> Landing:
        """The coordinates follow it, since they follow a single step of each species that is reset."""
        moves = [
            reset.get(name, Polynomial.linear({name: 1})).substitute(self.counts) - count
            for name, count in self.counts.items()
        ]
        image = tuple(
            sum((move * weight for move, weight in zip(moves, row, strict=True)), Polynomial.linear({name: 1}))
            for name, row in zip(self.names, self._to_axes, strict=True)
        )
        tests = [(kind, transform(test, lambda form: form.mapped(image, self.names))) for kind, test in exits]
        return Landing(chance, image, tuple((kind, test, negate(test)) for kind, test in tests))

    def _step(self, reaction: Reaction) -> tuple[int, ...]:
        steps = dict(reaction.change)
        change = [steps.get(name, 0) for name in self.ids]
        moved = [dot(row, change) for row in self._to_axes]
        if any(m.denominator != 1 for m in moved) or [dot(row, moved) for row in self._to_species] != change:
            raise ProofError(f"the coordinates do not follow reaction '{reaction.id}'")
        return tuple(map(int, moved))

    def _jump(self, reaction: Reaction, exits: tuple[tuple[Exit, Test], ...]) -> Jump:
        scale, law = split_scale(reaction.propensity)
        if scale is not None:
            ends_of(scale)  # even where the rest of the law is 0, the rate must be defined
        plain, awkward = split_rate(law) if reaction.id in self.enclosures else (UNIT, None)
        ratio = as_ratio(law) if awkward is None else (plain, UNIT)
        if ratio is None:
            raise ProofError(f"the rate of reaction '{reaction.id}' is neither a ratio of polynomials nor enclosed")
        step, needs = self._step(reaction), [(name, -used) for name, used in reaction.change if used < 0]
        enough = {name: self._at_least(name, count) for name, count in needs}
        # A law that vanishes wherever too few molecules are left needs no separate case for that.
        unguarded = tuple(
            enough[name]
            for name, count in needs
            if ratio[0] and any(ratio[0].substitute({name: few}) for few in range(count))
        )
        within_caps = {name: (0, cap) for name, cap in zip(self.ids, self.caps, strict=True)}
        return Jump(
            reaction,
            step,
            *ratio,
            awkward,
            scale,
            never_negative=is_nonnegative(ratio[0], within_caps),
            blocked=negate(Vote(len(enough), tuple(enough.values()))),
            follows_law=Vote(len(unguarded), unguarded),
            exits=tuple((kind, shift(test, step), shift(negate(test), step)) for kind, test in exits),
        )


def common(one: InvariantSet, other: InvariantSet) -> InvariantSet:
    """The states that are in both."""
    limits = (a if b is None else b if a is None else min(a, b) for a, b in zip(one.limits, other.limits, strict=True))
    return InvariantSet(tuple(dict.fromkeys((*one.invariants, *other.invariants))), tuple(limits))


def _image(row: Sequence[Fraction], block: Sequence[tuple[int, int]]) -> tuple[int, int]:
    """The whole values that a linear function can take on a block."""
    ends = [sorted((weight * low, weight * high)) for weight, (low, high) in zip(row, block, strict=True) if weight]
    return math.ceil(sum(end[0] for end in ends)), math.floor(sum(end[1] for end in ends))
