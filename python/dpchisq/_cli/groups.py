"""Lets commands share options, as dataclasses. Typer wants each one in a command's signature."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, get_type_hints

import typer


def _parameters(function: Any) -> list[inspect.Parameter]:
    hints = get_type_hints(function, include_extras=True)
    return [
        parameter.replace(annotation=hints[name], kind=inspect.Parameter.KEYWORD_ONLY)
        for name, parameter in inspect.signature(function).parameters.items()
    ]


def spelled_out(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with each parameter that is a dataclass replaced by its fields."""
    own = _parameters(command)
    groups: dict[str, Any] = {
        p.name: p.annotation for p in own if dataclasses.is_dataclass(p.annotation)
    }
    flat = [q for p in own for q in (_parameters(p.annotation) if p.name in groups else [p])]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        # Typer 0.16 with Click 8.3 or later passes None for a required parameter that is missing.
        for parameter in flat:
            if parameter.default is parameter.empty and given[parameter.name] in (None, [], ()):
                raise typer.BadParameter("it is missing", param_hint=parameter.name.upper())
        for name, group in groups.items():
            given[name] = group(**{f.name: given.pop(f.name) for f in dataclasses.fields(group)})
        command(**given)

    vars(run)["__signature__"] = inspect.Signature(flat)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run
