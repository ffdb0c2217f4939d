"""The shared options, in the signature and the help of each public function."""

import inspect
from collections.abc import Callable, Collection
from typing import Any, TypeVar

from sbmlbound.runtime.settings import BIN_ATOL, help_of, options_in

Public = TypeVar("Public", bound=Callable[..., Any])


def with_usual_atol(quantity: str, options: dict[str, Any], usual: float = BIN_ATOL) -> dict[str, Any]:
    return options | {"atol": usual} if quantity == "distribution" and options.get("atol") is None else options


def takes_options(*groups: str, but: Collection[str] = ()) -> Callable[[Public], Public]:
    """For a function that hands its `**options` to `Settings.of`."""

    def document(function: Any) -> Any:
        options, signature = options_in(*groups, but=but), inspect.signature(function)
        *own, _ = signature.parameters.values()
        shared = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in options]
        function.__signature__ = signature.replace(parameters=[*own, *shared])
        lines = [f"    {name:<14}{help_of(option)}" for name, option in options.items()]
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "`model` is as for `load`. Options:", *lines])
        return function

    return document
