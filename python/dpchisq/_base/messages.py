"""Messages that carry their terms, so that each front end can spell those its own way.

A `Message` is the text that a Python user reads, and ``+`` joins it to other text. An f-string
keeps only the text.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, Self


class Term(NamedTuple):
    kind: Literal["argument", "setting", "value", "shape", "place", "name"]
    name: str = ""
    value: Any = None


class Message(str):
    parts: tuple[tuple[str, Term | None], ...]  # Each with its text in Python.

    def __new__(cls, *parts: tuple[str, Term | None]) -> Self:
        message = super().__new__(cls, "".join(text for text, _ in parts))
        message.parts = parts
        return message

    def __getnewargs__(self) -> Any:
        return self.parts

    def __add__(self, other: str) -> Message:
        return Message(*self.parts, *_parts(other))

    def __radd__(self, other: str) -> Message:
        return Message(*_parts(other), *self.parts)


def _parts(text: str) -> tuple[tuple[str, Term | None], ...]:
    return text.parts if isinstance(text, Message) else ((text, None),)


def argument(name: str) -> Message:
    """The name of an argument. A message that names one in more words stays as it is."""
    return name if isinstance(name, Message) else Message((name, Term("argument", name)))


def setting(name: str, value: object) -> Message:
    """An argument with the value that it should be given."""
    text = f'"{value}"' if isinstance(value, str) else repr(value)
    return Message((f"{name}={text}", Term("setting", name, value)))


def value_of(value: float | bool | None) -> Message:
    text = repr(value) if value is None or isinstance(value, bool) else f"{value:.15g}"
    return Message((text, Term("value", value=value)))


def shape_of(shape: Sequence[int]) -> Message:
    return Message((f"shape {tuple(shape)}", Term("shape", value=tuple(shape))))


def place_of(index: Sequence[Any]) -> Message:
    """A subscript, in which None stands for a whole axis."""
    text = ", ".join(":" if i is None else str(i) for i in index)
    return Message((f"[{text}]", Term("place", value=tuple(index))))


def named(name: str, text: str | None = None) -> Message:
    """A function, a field or a way to do something, which a front end may know by another name."""
    return Message((text or name, Term("name", name)))


def message_of(problem: object) -> str:
    """Of an exception or a warning, with its terms."""
    arguments = getattr(problem, "args", (problem,))
    return arguments[0] if len(arguments) == 1 and isinstance(arguments[0], str) else str(problem)


def spelled(problem: object, spell: Callable[[Term], str | None]) -> str:
    """`spell` gives a term's spelling, or None to keep Python's."""
    return "".join((term and spell(term)) or text for text, term in _parts(message_of(problem)))


# Remedies that many messages share.
GIVE_THRESHOLD = "give " + named("threshold", "the threshold")
TABULATE = named("tabulate", "count them first with tabulate")
VOUCH = "pass " + setting("are_counts", True)
WRAP_NOISY = named("Release", "Release(counts, n=..., noise=...)")
