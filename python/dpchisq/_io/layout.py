"""Finds the header, and the wanted columns in it, among the first rows of a file."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from dpchisq._io.spelling import closest, tidy
from dpchisq._io.tally import Column

HEAD_ROWS = 200


def is_blank(row: Iterable[Any]) -> bool:
    return not any(str(cell).strip() for cell in row)


def has_columns(row: Sequence[Any], names: Sequence[str]) -> bool:
    return all(closest(name, row) for name in names)


def locate(header: Sequence[Any], names: Sequence[str]) -> list[int]:
    """The position of each name in the header."""
    positions = []
    for name in names:
        found = closest(name, header)
        if not found:
            raise no_header([header], names)
        if len(found) > 1:
            raise ValueError(f"{len(found)} columns are named {name!r}; rename all but one")
        positions += found
    if len(set(positions)) < len(positions):
        raise ValueError(f"{', '.join(map(repr, names))} name the same column twice")
    return positions


def no_header(rows: Sequence[Sequence[Any]], names: Sequence[str]) -> ValueError:
    """Names the likeliest header, but never a row that matches no name: it could be a record."""
    best = max(rows, key=lambda row: sum(bool(closest(n, row)) for n in names), default=[])
    absent = [name for name in names if not closest(name, best)]
    message = f"no column is named {' or '.join(map(repr, absent))}"
    if len(absent) < len(names) or len(rows) == 1:
        return ValueError(f"{message}; the columns are {[tidy(cell) for cell in best]!r:.600}")
    return ValueError(f"{message}; check the names against the file's header row")


@dataclass
class Records:
    """An open file of records. Each chunk has a Column for each name asked for."""

    header: Sequence[Any]
    chunks: Iterator[list[Column]]
    delimiter: str | None = None
