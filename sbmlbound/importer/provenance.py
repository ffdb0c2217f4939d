"""What a certificate records of the file that its network came from. None of it is part of the proof."""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from sbmlbound.kernel.errors import CertificateError, OptionError
from sbmlbound.language.printer import format_number
from sbmlbound.runtime.settings import READING, Settings, flag_of, options_in

if TYPE_CHECKING:
    from sbmlbound.importer.model import ImportedModel


def record_source(model: ImportedModel) -> dict[str, Any]:
    earlier = {name: format_number(value) for name, value in model.start_overrides.items()}
    # A certificate is made to be passed on, so the folders of its maker stay out of it.
    return {
        "file": re.split(r"[/\\]", model.source)[-1],
        "sha256": model.sha256,
        "scale": format_number(model.scale) if model.scale_given else None,
        "kinetics": model.kinetics,
        "set": {name: format_number(value) for name, value in model.overrides.items()} | dict(model.random_counts),
        **{option: list(ids) for option, ids in (("hold", model.hold), ("without", model.without)) if ids},
        **({"infer_reactions": True} if model.infer_reactions else {}),
        **({"start": "steady", "start_set": earlier} if model.resting else {}),
    }


def stored_settings(source: Mapping[str, Any]) -> Settings:
    """The options, other than defaults, under which the model was read."""
    given = {name: source.get(name) for name in options_in(READING) if source.get(name) not in ({}, "written")}
    try:
        return Settings.of(given)
    except OptionError as error:
        raise CertificateError(f"the certificate is malformed: {error}") from None


def as_flags(options: Mapping[str, Any]) -> str:
    """Checked options, as they would be typed."""
    return shlex.join(word for name, own in options.items() for word in _words(flag_of(name), own))


def _words(flag: str, value: Any) -> list[str]:
    return [flag] if value is True else [word for text in _texts(value) for word in (flag, text)]


def _texts(value: Any) -> list[str]:
    if isinstance(value, Mapping):
        return [f"{name}={_texts(number)[0]}" for name, number in value.items()]
    if isinstance(value, Fraction | float):
        return [format_number(value) if isinstance(value, Fraction) else f"{value:.15g}"]
    return list(value) if isinstance(value, tuple) else [str(value)]
