"""Conditions as unions and intersections of lattice inequalities, and where to cut a box to settle one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from sbmlbound.kernel.errors import OptionError
from sbmlbound.kernel.exact.forms import Block, Form
from sbmlbound.kernel.exact.polynomial import Polynomial, as_polynomial
from sbmlbound.kernel.model.expression import FALSE, Call, Expression, Number, subtract


class UnsuitableError(OptionError):
    """The question cannot be stated as a moment SDP."""


class StoppedAtStartError(UnsuitableError):
    """A condition holds at the start, or is out of reach from there."""


@dataclass(frozen=True)
class Joint:
    any_suffices: bool  # "or" rather than "and"
    parts: tuple["Joint | Form", ...]


Guard: TypeAlias = Joint | Form
# An axis and the last value below the cut, or a form whose negative values are below.
Cut: TypeAlias = tuple[int, int] | Form


def inequalities(condition: Expression) -> list[Polynomial]:
    """The polynomials whose signs decide a condition."""
    if isinstance(condition, Number):
        return []
    if isinstance(condition, Call) and condition.function in ("and", "or", "not"):
        return [found for part in condition.arguments for found in inequalities(part)]
    if isinstance(condition, Call) and condition.function in ("ge", "gt", "eq"):
        difference = as_polynomial(subtract(*condition.arguments))
        if difference is not None:
            return [difference]
    raise UnsuitableError("the SDP takes only conditions that compare polynomials of the counts")


def to_guard(condition: Expression, form_of: Callable[[Polynomial], Form], wanted: bool = True) -> Guard:
    if not isinstance(condition, Call):
        return Joint((condition != FALSE) != wanted, ())
    if condition.function == "not":
        return to_guard(condition.arguments[0], form_of, not wanted)
    if condition.function in ("and", "or"):
        parts = tuple(to_guard(part, form_of, wanted) for part in condition.arguments)
        return Joint((condition.function == "or") == wanted, parts)
    [difference] = inequalities(condition)
    forms = {
        "ge": [form_of(difference)],
        "gt": [form_of(-difference).negated()],
        "eq": [form_of(difference), form_of(-difference)],
    }[condition.function]
    return Joint(not wanted, tuple(form if wanted else form.negated() for form in forms))


def rewritten(guard: Guard, change: Callable[[Form], Form]) -> Guard:
    if isinstance(guard, Joint):
        return Joint(guard.any_suffices, tuple(rewritten(part, change) for part in guard.parts))
    return change(guard)


def moved(guard: Guard, step: Sequence[int]) -> Guard:
    return rewritten(guard, lambda form: form.shifted(step))


def settle(guard: Guard, block: Block, given: Sequence[Form] = ()) -> bool | list[Form]:
    """The guard's truth on a block where the given forms hold, or else the forms that leave it open."""
    if isinstance(guard, Joint):
        undecided: list[Form] = []
        for part in guard.parts:
            verdict = settle(part, block, given)
            if verdict is guard.any_suffices:
                return verdict
            if isinstance(verdict, list):
                undecided += verdict
        return undecided or not guard.any_suffices
    least, most = guard.span(block)
    if least >= 0 or most < 0:
        return least >= 0
    for verdict, form in ((True, guard), (False, guard.negated())):
        if any(form.minus(premise).span(block)[0] >= 0 for premise in given):
            return verdict
    return [guard]


def halves(block: Block, cut: tuple[int, int]) -> tuple[Block, Block]:
    axis, last = cut
    low, high = block[axis]
    return (*block[:axis], (low, last), *block[axis + 1 :]), (*block[:axis], (last + 1, high), *block[axis + 1 :])


def varying_axes(form: Form, block: Block) -> list[int]:
    return [
        axis
        for axis, slope in enumerate(form.slopes)
        if block[axis][0] < block[axis][1] and (slope or any(powers[axis] for powers, _ in form.curved))
    ]


def _thickest_slab(block: Block, axis: int, side: int, suits: Callable[[Block], bool]) -> tuple[int, int] | None:
    """The cut that takes as much as suits from the low (0) or the high (1) end of an axis."""
    low, high = block[axis]

    def cut(thickness: int) -> tuple[int, int]:
        return axis, (high - thickness if side else low + thickness - 1)

    if not suits(halves(block, cut(1))[side]):
        return None
    good, bad = 1, high - low + 1
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if suits(halves(block, cut(middle))[side]) else (good, middle)
    return cut(good)


def straight_cut(forms: Sequence[Form], block: Block) -> tuple[int, int] | None:
    """A cut along an axis that settles, on its lower part, one of the forms that vary with one axis alone."""
    for form in forms:
        if len(axes := varying_axes(form, block)) == 1:
            return _thickest_slab(block, axes[0], 0, lambda slab, f=form: isinstance(settle(f, slab), bool))  # type: ignore[misc]
    return None


def trimming_cut(forms: Sequence[Form], block: Block, is_void: Callable[[Block], bool]) -> tuple[int, int] | None:
    """A cut that takes a void slab off the block."""
    for axis in sorted({axis for form in forms for axis in varying_axes(form, block)}):
        if cut := _thickest_slab(block, axis, 0, is_void) or _thickest_slab(block, axis, 1, is_void):
            return cut
    return None
