"""The terms of a message, such as an argument or a place in a table, in the user's own words.

A front end chooses its `Dialect` with `speaking`. Every message that is made meanwhile uses it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class Dialect:
    """Python's. The functions below say what each term is."""

    def argument(self, name: str) -> str:
        return name

    def setting(self, name: str, value: object) -> str:
        return f"{self.argument(name)}={self.value(value)}"

    def value(self, value: object) -> str:
        if isinstance(value, str):
            return f'"{value}"'
        return f"{value:.15g}" if isinstance(value, float) else repr(value)

    def shape(self, shape: Sequence[int]) -> str:
        return f"shape {tuple(shape)}"

    def place(self, index: Sequence[Any]) -> str:
        return f"[{', '.join(':' if i is None else str(i) for i in index)}]"

    def name(self, name: str) -> str | None:
        return None


_dialect = ContextVar("dialect", default=Dialect())  # noqa: B039


@contextmanager
def speaking(dialect: Dialect) -> Iterator[None]:
    token = _dialect.set(dialect)
    try:
        yield
    finally:
        _dialect.reset(token)


def argument(name: str) -> str:
    return _dialect.get().argument(name)


def setting(name: str, value: object = True) -> str:
    """An argument with the value that it should be given."""
    return _dialect.get().setting(name, value)


def value_of(value: float | bool | None) -> str:
    return _dialect.get().value(value)


def as_weights() -> str:
    """The remedy for survey weights that were given as something else."""
    return f"give each person's row, with {argument('weights')} and a {argument('weight_range')}"


def shape_of(shape: Sequence[int]) -> str:
    return _dialect.get().shape(shape)


def place_of(index: Sequence[Any]) -> str:
    """A subscript, in which None stands for a whole axis."""
    return _dialect.get().place(index)


def named(name: str, text: str | None = None) -> str:
    """A function, a field or a way to do something. `text` is Python's, if that is not `name`."""
    return _dialect.get().name(name) or text or _REMEDIES.get(name, name)


_REMEDIES = {
    "list": "list them from the design of the study, in tabulate or in labels",
    "order": "declare the categories in their order, in tabulate or in labels",
    "outcome": "make it one of the categories",
    "declare": 'as in {"vote": ["yes", "no"]}',
    "threshold": "the threshold",
    "tabulate": "count them first with tabulate, which takes a count_column for cells",
    "Release": "Release(counts, n=..., noise=...)",
}
