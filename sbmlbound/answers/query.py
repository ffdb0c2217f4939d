"""From a user's words to a question."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from sbmlbound.answers.words import Asked, Words
from sbmlbound.importer.conditions import read_condition, read_formula, refuse_blocking_dummies
from sbmlbound.importer.horizons import check_horizon, notes_on_end, reaching, without_schedule
from sbmlbound.importer.messages import notes_on_explosion
from sbmlbound.importer.model import ImportedModel
from sbmlbound.kernel.model.expression import FALSE, Expression
from sbmlbound.kernel.model.question import Question
from sbmlbound.report.bins import Bin
from sbmlbound.report.titles import describe, typeset


@dataclass(frozen=True)
class Query:
    """A question, with the model and the words that it came from."""

    model: ImportedModel
    quantity: Asked
    question: Question
    words: Words
    curve: bool  # a list of times was given, perhaps of one
    # A distribution sorts this count into bins, one for each of the question's formulas.
    count: Expression | None = None
    bins: tuple[Bin, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        whole = replace(self.question, network=self.model.network, resting=self.model.resting)
        return (*self.model.notes, *notes_on_explosion(whole), *notes_on_end(self.question))

    @property
    def title(self) -> str:
        texts = {name: typeset(text) for name, text in self.words.texts.items()}
        return describe(self.question, self.quantity, texts, self.model.time_unit, self.curve)

    def in_bins(self, count: Expression, edges: Sequence[int]) -> "Query":
        from sbmlbound.answers.bins import bins_from, within

        bins = bins_from(count, edges)
        question = replace(self.question, formulas=tuple(within(count, each) for each in bins))
        return replace(self, question=question, count=count, bins=bins)


def pose(model: ImportedModel, quantity: Asked, words: Words) -> Query:
    question, curve = read_question(model, quantity, words)
    model, question = _reaching(model, question)
    query = Query(model, quantity, question, words, curve)
    if quantity != "distribution":
        return query
    from sbmlbound.answers.bins import first_edges

    return query.in_bins(question.formulas[0], first_edges(question, words.bins))


def read_question(model: ImportedModel, quantity: Asked, words: Words) -> tuple[Question, bool]:
    """Check each part of it. Also whether it asks for a curve."""
    words.check(quantity)
    horizons, curve = words.horizons(quantity)
    conditions = {name: read_condition(model, text) for name, text in words.texts.items() if name != "of"}
    question = Question(
        model.network,
        "probability" if quantity == "cdf" else "expect" if quantity == "distribution" else quantity,
        conditions.get("until", FALSE),
        conditions.get("before", FALSE),
        horizons,
        words.share() if quantity == "quantile" else None,
        () if words.of is None else (read_formula(model, words.of),),
        bool(words.accumulated),
        bool(words.conditional),
        conditions.get("after"),
        model.resting,
    )
    refuse_blocking_dummies(model, question.observed)
    return question, curve


def _reaching(model: ImportedModel, question: Question) -> tuple[ImportedModel, Question]:
    """With as much of the schedule as the question needs. One that has an end must not hold back the others."""
    if model._continue and (untimed := without_schedule(model, question)):
        return model, untimed
    # A clock that starts late runs past the same time on the schedule's.
    model, stopped_by = reaching(model, question.horizons[-1] if question.after is None else None)
    question = replace(question, network=model.network)
    check_horizon(question, stopped_by)
    return model, question
