"""Checking a saved proof. Nothing here imports a solver."""

from __future__ import annotations

import json
import math
import os
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sbmlbound.importer.messages import notes_on_explosion
from sbmlbound.importer.provenance import as_flags, record_source, stored_settings
from sbmlbound.kernel.budget import GIB, Budget, OutOfMemoryError, OutOfTimeError
from sbmlbound.kernel.certificate.document import Certificate
from sbmlbound.kernel.errors import CertificateError, ModelError, OptionError, ProofError, SbmlboundError
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.language.printer import format_condition, format_expression
from sbmlbound.language.text import excerpt, printable
from sbmlbound.report import wording
from sbmlbound.report.printing import Printable
from sbmlbound.report.progress import Progress
from sbmlbound.report.titles import describe, with_ranges
from sbmlbound.runtime import stopwatch
from sbmlbound.runtime.settings import READING, Settings
from sbmlbound.runtime.workers import isolated

if TYPE_CHECKING:
    from sbmlbound.api.model import Model
    from sbmlbound.kernel.certificate.conclusion import Interval
    from sbmlbound.kernel.model.question import Question
    from sbmlbound.kernel.model.ranges import ParameterBox

# In characters. A reason may quote the certificate, which is anyone's text.
LONGEST_REASON = 400


@dataclass(frozen=True, repr=False, eq=False)
class Verification(Printable):
    """A certificate that passed its check. One that fails raises ProofError instead."""

    question: Question
    intervals: tuple[Interval, ...]  # one for each of the question's horizons and formulas
    model: Model | None  # the model that it was compared with, if any
    options: Mapping[str, Any]  # under which that model was read
    seconds: float
    notes: tuple[str, ...] = ()  # on how the model was read, and on what the proof assumes

    @property
    def lower(self) -> float:
        """At the last horizon, if there are several."""
        return self.intervals[-1].lower

    @property
    def upper(self) -> float:
        return self.intervals[-1].upper

    @property
    def title(self) -> str:
        """The question that was checked, in words. Species go by their ids, which are what the proof reads."""
        question = self.question
        conditions = {"before": question.before, "after": question.after or FALSE, "until": question.target}
        texts = {name: format_condition(each) for name, each in conditions.items() if each != FALSE}
        if question.formulas:
            texts["of"] = format_expression(question.formulas[0]) if len(question.formulas) == 1 else "each of these"
        else:
            texts["until"] = format_condition(question.target)
        title = describe(question, question.quantity, texts, self._time_unit, len(question.horizons) > 1)
        return with_ranges(title, question.ranges)

    def to_dict(self) -> dict[str, Any]:
        content: dict[str, Any] = {
            "verified": True,
            "quantity": self.question.quantity,
            "lower": self.lower,
            "upper": self.upper,
        }
        if len(self.question.formulas) > 1:
            content["rows"] = [dict(zip(("of", "time", "lower", "upper"), row, strict=True)) for row in self._rows()]
        elif len(self.intervals) > 1:
            content["points"] = [dict(zip(("time", "lower", "upper"), row, strict=True)) for row in self._points()]
        content |= {
            "question": self.title,
            "model": None if self.model is None else self.model.source,
            "model_options": None if self.model is None else as_flags(self.options),
            "notes": list(self.notes),
            "seconds": round(self.seconds, 6),
        }
        return wording.without_infinity(content)

    def summary(self) -> str:
        quantity = self.question.quantity
        if len(self.question.formulas) > 1:
            rows = ([of, wording.format_number(at), *wording.format_bounds(*ends)] for of, at, *ends in self._rows())
            answer = wording.text_table(["of", "time", "at least", "at most"], rows)
        elif len(self.intervals) > 1:
            answer = wording.text_table(*wording.curve_cells(quantity, self._points(), self._time_unit))
        elif self.question.ranges:
            unit = wording.unit_of(quantity, self._time_unit)
            answer = "  " + wording.format_throughout(self.lower, self.upper, unit, 1e-4)
        else:
            answer = "  " + wording.format_proved(self.lower, self.upper, wording.unit_of(quantity, self._time_unit))
        return f"The proof holds.\n{self.title}\n{answer}\n  {printable(self._subject())}"

    @property
    def _time_unit(self) -> str | None:
        return None if self.model is None else self.model.time_unit

    def _points(self) -> list[tuple[float, float, float]]:
        times = (horizon for horizon in self.question.horizons for _ in self.question.formulas or [None])
        pairs = zip(times, self.intervals, strict=True)
        return [(math.inf if at is None or at > sys.float_info.max else float(at), *interval) for at, interval in pairs]

    def _rows(self) -> list[tuple[str, float, float, float]]:
        formulas = list(map(format_expression, self.question.formulas)) * len(self.question.horizons)
        return [(formula, *point) for formula, point in zip(formulas, self._points(), strict=True)]

    def _subject(self) -> str:
        if self.model is not None:
            flags = as_flags(self.options)
            return f"It is about {_label(self.model)}, {f'read with {flags}' if flags else 'as written'}."
        network = self.question.network
        size = f"species: {len(network.species)}, reactions: {len(network.reactions)}"
        return f"It is about the network inside the certificate ({size}). Pass --model to compare that with a file."


def verify(
    certificate: object, *, model: object = None, time_limit: float | None = None, memory_limit: float | None = None
) -> Verification:
    """Check a Certificate, a result's, a file or JSON text. Raise ProofError unless it proves what it claims.

    With `model`, it must also be about that model. A file is read under the options that the certificate records, and
    a Model is taken as it is. There is no time limit unless one is given; `memory_limit` is in GiB (4).
    If either is given, the check runs in a process of its own, which is ended at the limit.
    """
    started = stopwatch.now()
    limits = Settings.of({"time_limit": math.inf if time_limit is None else time_limit, "memory_limit": memory_limit})
    budget = Budget(time.monotonic() + limits.time_limit, limits.memory_limit * GIB)
    document = Certificate.from_json(text := _text_of(certificate))
    loaded, options = (None, Settings()) if model is None else _compare(document, model)
    try:
        with Progress("Checking the proof"):
            if time_limit is None and memory_limit is None:
                intervals, notes = _check(document, budget)
            else:
                # Only the end of its process stops a long call into FLINT, or a step that takes memory unannounced.
                intervals, notes = isolated(partial(_check_text, text, budget), budget)
    except ProofError as error:
        raise ProofError(excerpt(str(error), LONGEST_REASON)) from error
    except (OutOfTimeError, OutOfMemoryError) as error:
        flag = "--time-limit" if isinstance(error, OutOfTimeError) else "--memory-limit"
        raise CertificateError(f"the check did not finish: {error}\nPass a higher {flag}.") from None
    notes = (*(() if loaded is None else loaded.notes), *notes)
    return Verification(document.question, intervals, loaded, options.given(READING), stopwatch.now() - started, notes)


def _check(document: Certificate, budget: Budget) -> tuple[tuple[Interval, ...], tuple[str, ...]]:
    return document.check(budget), tuple(notes_on_explosion(document.question))


def _check_text(text: str | bytes, budget: Budget) -> tuple[tuple[Interval, ...], tuple[str, ...]]:
    """For a worker, since what was read may be nested too deep to pickle."""
    return _check(Certificate.from_json(text), budget)


def _label(model: Model) -> str:
    return "the model on standard input" if model.source == "-" else model.source


def _text_of(source: object) -> str | bytes:
    source = getattr(source, "certificate", source)
    if isinstance(source, Certificate | dict):
        try:
            # Through its text, so that exactly what would be saved is checked.
            source = source.to_json() if isinstance(source, Certificate) else json.dumps(source)
        except (TypeError, ValueError, RecursionError) as error:
            raise CertificateError(f"this is not a certificate: it is not JSON ({error})") from None
    elif source == "-":
        source = sys.stdin.buffer.read()
    elif isinstance(source, os.PathLike) or (isinstance(source, str) and not _is_json(source)):
        try:
            source = Path(os.path.expanduser(source)).read_bytes()
        except (OSError, ValueError) as error:
            cause = (getattr(error, "strerror", None) or str(error)).lower()
            raise CertificateError(
                f"cannot read '{source!s:.200}': {cause}\nGive a file that --certificate wrote."
            ) from None
    if not isinstance(source, str | bytes):
        raise CertificateError(
            f"a {type(source).__name__} is not a certificate\nGive a result's certificate, or a file."
        )
    return source


def _is_json(text: str) -> bool:
    return text.lstrip("\ufeff \t\r\n").startswith("{") and not os.path.isfile(text)


def _compare(document: Certificate, source: object) -> tuple[Model, Settings]:
    from sbmlbound.api.model import Model
    from sbmlbound.importer.comparison import first_difference

    options = stored_settings(record_source(source) if isinstance(source, Model) else document.source)
    if box := document.question.ranges:
        model, read = _load_with_ranges(source, Settings() if isinstance(source, Model) else options, box)
    else:
        model = read = source if isinstance(source, Model) else _load_as_stored(source, options)
    difference = first_difference(document.question.enclosed(), read)
    if difference is not None:
        reason = excerpt(difference, LONGEST_REASON)
        raise ProofError(f"the certificate is about a different model than {_label(model)}\n{reason}.")
    return model, options


def _load_with_ranges(source: object, options: Settings, box: ParameterBox) -> tuple[Model, Model]:
    """In the middle of the box, and for all of it."""
    from sbmlbound.api.model import load_model
    from sbmlbound.importer.loading import recipe_of
    from sbmlbound.importer.ranges import read_ranged

    recipe = recipe_of(source)
    try:
        model = read_ranged(recipe, options, {name: (low, high) for name, low, high in box})
    except (ModelError, OptionError) as error:
        raise ProofError(
            f"the certificate is about a different model: this one cannot be read with its ranges\n{error}"
        ) from None
    if model.box != box:
        raise ProofError("the certificate is about a different model: its ranges do not name this one's ids")
    return load_model(model.middle, Settings()), load_model(model.enclosed, Settings())


def _load_as_stored(source: object, options: Settings) -> Model:
    from sbmlbound.api.model import load_model

    try:
        return load_model(source, options)
    except SbmlboundError as error:
        # A file that can be read, only not with these options, is another model and no unusable input.
        try:
            name = load_model(source, Settings(scale=options.scale, infer_reactions=options.infer_reactions)).source
        except SbmlboundError:
            raise error from None
        flags = excerpt(as_flags(options.given(READING)), LONGEST_REASON)
        raise ProofError(
            f"the certificate is about a different model: {name} cannot be read with {flags}\n{error}"
        ) from None
