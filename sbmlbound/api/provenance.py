"""What a certificate records of the file that its network came from. None of it is part of the proof."""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sbmlbound.api.options import KINETICS
from sbmlbound.errors import CertificateError, OptionError
from sbmlbound.network.display import format_number
from sbmlbound.numbers import exact, positive

if TYPE_CHECKING:
    from sbmlbound.model import Model


def record_source(model: Model) -> dict[str, Any]:
    # A certificate is made to be passed on, so the folders of its maker stay out of it.
    return {
        "file": re.split(r"[/\\]", model.source)[-1],
        "sha256": model.sha256,
        "scale": format_number(model.scale) if model.scale_given else None,
        "kinetics": model.kinetics,
        "set": {name: format_number(value) for name, value in model.overrides.items()},
        **{option: list(ids) for option, ids in (("hold", model.hold), ("without", model.without)) if ids},
    }


def stored_options(source: Mapping[str, Any]) -> dict[str, Any]:
    """The options, other than defaults, under which the model was read."""
    options: dict[str, Any] = {}
    values, scale, kinetics = source.get("set", {}), source.get("scale"), source.get("kinetics", "written")
    try:
        if not isinstance(values, dict) or not isinstance(kinetics, str) or kinetics not in KINETICS:
            raise OptionError("its load options have the wrong form")
        if values:
            options["set"] = {name: exact(value, f"--set {name}") for name, value in values.items()}
        for option in ("hold", "without"):
            if not isinstance(ids := source.get(option, []), list) or not all(isinstance(each, str) for each in ids):
                raise OptionError("its load options have the wrong form")
            options |= {option: ids} if ids else {}
        if scale is not None:
            options["scale"] = positive(scale, "--scale")
    except OptionError as error:
        raise CertificateError(f"the certificate is malformed: {error}") from None
    return options if kinetics == "written" else options | {"kinetics": kinetics}


def as_flags(options: Mapping[str, Any]) -> str:
    words = [f"--set {shlex.quote(f'{name}={format_number(value)}')}" for name, value in options.get("set", {}).items()]
    words += [f"--{option} {shlex.quote(name)}" for option in ("hold", "without") for name in options.get(option, ())]
    if "scale" in options:
        words.append(f"--scale {format_number(options['scale'])}")
    if "kinetics" in options:
        words.append(f"--kinetics {options['kinetics']}")
    return " ".join(words)
