"""The records that a request names: in files, or in a frame."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from dpchisq._base.counts import LabelledCounts
from dpchisq._base.spelling import closest
from dpchisq._io.codebook import codebook_in
from dpchisq._io.files import Source, open_source
from dpchisq._io.frames import as_frame, count_frame
from dpchisq._io.question import Question, details, exported_names
from dpchisq._io.request import Note, ReadOptions, Request


@dataclass(frozen=True)
class Rows:
    """`data` is a frame, unless there are `paths`. Categories that are None are not declared."""

    data: Any = None
    paths: Sequence[str] = ()
    variables: Mapping[Any, Any] = field(default_factory=dict)
    options: ReadOptions = field(default_factory=ReadOptions)
    codebook: str | None = None
    value_labels: bool = False

    @contextmanager
    def opened(self) -> Iterator[Source | None]:
        if not self.paths:
            yield None
            return
        with open_source(self.paths[0]) as source:
            if len(self.paths) > 1 and source.kind != "release":
                raise ValueError(f"{source.name} holds records; give one such file")
            yield source

    def book(self, source: Source | None, note: Note) -> dict[str, list[str]]:
        labels = source.value_labels(self.options.encoding) if source and self.value_labels else {}
        listed = codebook_in(self.codebook, None, note) if self.codebook else {}
        return labels | {name: Question(map(str, x), **details(x)) for name, x in listed.items()}

    def count(
        self, source: Source | None, request: Request, tables: Sequence[Sequence[int]]
    ) -> list[LabelledCounts]:
        if source is None:
            return count_frame(
                _renamed(self.data, exported_names(request.declared)), request, tables
            )
        return source.count(request, tables)

    def check_unread(self, name: str, strata: Any = None) -> None:
        """For a saved release. Its `strata` are named again to test within them."""
        vouching = {x: getattr(self.options, x) for x in ("are_counts", "categories_are_public")}
        if (
            self.variables.keys() - {strata}
            or self.options != ReadOptions(**vouching)
            or self.codebook
        ):
            raise ValueError(f"{name} is counted already; leave out the options for columns")


def _renamed(data: Any, names: Mapping[str, Any]) -> Any:
    if names and isinstance(data, Mapping):
        return {names.get(name, name): column for name, column in data.items()}
    if not names or (frame := as_frame(data)) is None:
        return data
    held = frame.collect_schema().names()
    return frame.rename({name: names[name] for name in held if name in names}).to_native()


def with_book(variables: Mapping[Any, Any], book: Mapping[str, Any]) -> dict[Any, Any]:
    """A column without categories of its own takes the codebook's."""
    book = {long: book[name] for long, name in exported_names(book).items()} | dict(book)
    names = list(book)
    return {
        name: next((book[names[i]] for i in closest(name, names)), None)
        if listed is None
        else listed
        for name, listed in variables.items()
    }
