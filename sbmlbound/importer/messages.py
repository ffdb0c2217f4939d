"""Wording that refusals and notes share."""

from collections.abc import Iterable, Sequence
from fractions import Fraction

from sbmlbound.importer.description import Refusal, shown
from sbmlbound.kernel.errors import ModelError
from sbmlbound.kernel.model.question import Question
from sbmlbound.kernel.structure.explosion import may_explode

CORRECT_FORMULA = "Correct the formula, or change the values that it reads with --set."
CORRECT_IT = "Correct the file, or export it again from the tool that wrote it."
INFER_REACTIONS = (
    "A differential equation does not say which single events happen. Write it as reactions, or pass "
    "--infer-reactions to read each term of a species' or a parameter's rate rule as one."
)
MAX_LISTED = 6
MAX_PROBLEMS_SHOWN = 200


def listing(items: Iterable[str]) -> str:
    """'a, b and c', cut short where there are many."""
    names = list(dict.fromkeys(items))
    if len(names) > MAX_LISTED + 1:
        names = [*names[:MAX_LISTED], f"{len(names) - MAX_LISTED} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def decimal(value: Fraction) -> str:
    try:
        return f"{float(value):.10g}"
    except OverflowError:
        return "more than 1e308"


def refuse(problems: Sequence[Refusal]) -> None:
    """Raise one error that names every problem, if there is any."""
    causes = list(dict.fromkeys(problem.cause for problem in problems))
    if not causes:
        return
    lines = [causes[0]]
    if len(causes) > 1:
        lines = [f"the model cannot be used, for {len(causes)} reasons"]
        lines += [f"- {cause}" for cause in causes[:MAX_PROBLEMS_SHOWN]]
        if len(causes) > MAX_PROBLEMS_SHOWN:
            lines.append(f"- and {len(causes) - MAX_PROBLEMS_SHOWN} more")
    ways_out = list(dict.fromkeys(problem.way_out for problem in problems))
    raise ModelError("\n".join(lines + ways_out[: 2 * MAX_LISTED]))


def notes_on_explosion(question: Question) -> list[str]:
    doubtful = may_explode(question.enclosed().network, question.problem.network.ids)
    names = listing(shown(species.id, species.name) for species in question.network.species if species.id in doubtful)
    note = (
        f"The question does not depend on {names}, but an explosion there (infinitely many firings in a finite time) "
        "could not be ruled out. The interval is for the chain without them. In the whole chain, a path that explodes "
        "never arrives."
    )
    return [note] if doubtful else []
