"""New values of counts, as a schedule's assignments."""

from collections import Counter
from collections.abc import Collection, Mapping
from fractions import Fraction

from sbmlbound.importer.limits import MAX_COUNT
from sbmlbound.importer.messages import CORRECT_FORMULA
from sbmlbound.importer.timeline.program import Reset, UnreadableError, fresh, with_arguments
from sbmlbound.kernel.exact.polynomial import as_polynomial
from sbmlbound.kernel.model.expression import ZERO, Count, Expression, Number, replace_counts, species_in
from sbmlbound.kernel.model.schedule import DRAWN, Assignment, Draw
from sbmlbound.language.finishing import finished
from sbmlbound.language.folding import add, multiply
from sbmlbound.language.forms import read_by
from sbmlbound.language.obstacles import obstacles_in


def resets_for(
    values: Mapping[str, Expression], draws: Mapping[str, Draw], taken: Collection[str], owner: str
) -> list[Reset]:
    """The last one assigns the values. A draw that they share, or that is one of several, is kept for it by others."""
    own = {name: sorted(species_in(value).intersection(draws)) for name, value in values.items()}
    uses = Counter(leaf for leaves in own.values() for leaf in leaves)
    used = with_arguments(frozenset(uses), draws).intersection(draws)
    shared = {leaf for leaf, times in uses.items() if times > 1}.union(*(leaves[1:] for leaves in own.values()))
    shared |= read_by(argument for leaf in used for argument in draws[leaf].arguments) & used
    hidden = {leaf: fresh(f"draw{index}", taken) for index, leaf in enumerate(sorted(shared), 1)}

    def assignment(name: str, value: Expression, leaf: str | None) -> Assignment:
        names = {**{key: Count(kept) for key, kept in hidden.items()}, **({leaf: DRAWN} if leaf else {})}
        formulas = (value, *(draws[leaf].arguments if leaf else ()))
        value, *arguments = (_plain(replace_counts(f, lambda each: names.get(each.species, each))) for f in formulas)
        made = Assignment(name, value, Draw(draws[leaf].kind, tuple(arguments)) if leaf else None)
        if fault := _fault(made):
            blamed = [name] if name in values else values
            raise UnreadableError(blamed, f"{owner} gives {', '.join(map(repr, blamed))} {fault}", CORRECT_FORMULA)
        return made

    resets, waiting = list[Reset](), sorted(shared)
    while ready := [leaf for leaf in waiting if read_by(draws[leaf].arguments).isdisjoint(waiting)]:
        resets.append(tuple(assignment(hidden[leaf], Count(leaf), leaf) for leaf in ready))
        waiting = [leaf for leaf in waiting if leaf not in ready]
    last = [assignment(n, v, next((leaf for leaf in own[n] if leaf not in shared), None)) for n, v in values.items()]
    last += [Assignment(name, ZERO) for name in hidden.values()]
    return [*resets, tuple(each for each in last if each.value != Count(each.species))]


def _plain(formula: Expression) -> Expression:
    """A dose in a concentration, V·(X/V + 0.07000000000000001), is X + 7."""
    formula = finished(formula)
    polynomial = as_polynomial(formula)
    if polynomial is None or polynomial.degree > 1 or obstacles_in(formula):
        return formula
    terms = sorted(polynomial.terms, key=lambda term: not term[0])
    return add(*(multiply(Number(_snapped(factor)), *(Count(name) for name, _ in powers)) for powers, factor in terms))


def _snapped(value: Fraction) -> Fraction:
    return (
        Fraction(whole) if abs((whole := round(value)) - value) <= min(abs(value), Fraction(10**11)) / 10**14 else value
    )


def _fault(assignment: Assignment) -> str | None:
    for what in (what for formula in assignment.formulas for what in obstacles_in(formula)):
        return f"a value that depends on {what}"
    value, *arguments = (each.value if isinstance(each, Number) else Fraction(0) for each in assignment.formulas)
    if not 0 <= value <= MAX_COUNT:
        return "a negative count" if value < 0 else "more than 2^53 molecules"
    if assignment.draw and (min(arguments) < 0 or max(arguments[1:], default=0) > 1):
        return f"a {assignment.draw.kind} draw whose arguments are out of range"
    return None
