"""What a reader is asked for, and what it gives."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from dpchisq._base import checks
from dpchisq._records.tally import Column

# Each variable's categories; None where the file is to give them.
Declared: TypeAlias = Mapping[str, Sequence[str] | None]
Note: TypeAlias = Callable[[str], None]
Grid: TypeAlias = list[list[Any]]


@dataclass(frozen=True)
class ReadOptions:
    count_column: str | None = None
    missing: str = "error"
    sheet: str | None = None
    encoding: str | None = None
    thousands: str | None = None
    header_rows: int | None = None
    values: str | None = None
    cross_table: bool = False
    successes: str | None = None
    trials: str | None = None
    are_counts: bool = False
    person: str | None = None
    by: str | None = None  # The variable whose categories are the tables of a batch.

    def __post_init__(self) -> None:
        if self.header_rows is not None:
            checks.whole("--header-rows", self.header_rows, 1)
        if self.values is not None:
            checks.choice("--values", self.values, ("labels", "codes"))
        if (self.successes is None) != (self.trials is None):
            raise ValueError("--successes and --trials go together; give both")
        if (self.count_column is not None) + (self.trials is not None) + self.cross_table > 1:
            raise ValueError("give only one of --count-column, --cross-table and --trials")
        if self.person is not None and (self.count_columns or self.cross_table):
            raise ValueError("--person is for records, and counts do not say who is in them")
        if self.by is not None and self.cross_table:
            raise ValueError("--by needs a row for each record or cell, not --cross-table")

    @property
    def count_columns(self) -> list[str]:
        return [name for name in (self.count_column, self.successes, self.trials) if name]


@dataclass(frozen=True)
class Request:
    declared: Declared
    options: ReadOptions
    note: Note

    @property
    def names(self) -> list[str]:
        return [*self.declared, *self.options.count_columns, *filter(None, [self.options.person])]

    def blank_rows(self, rows: int, width: int, columns: int) -> Iterator[list[Column]]:
        """The chunk, if any, for rows between records that have nothing in them."""
        if not rows or self.options.count_columns or self.options.person:
            return
        if width == 1 or self.options.missing == "category":
            self.note("each blank row between records is read as a person who gave no answer")
            yield [Column.missing(rows)] * columns
        elif self.options.missing == "error":
            self.note("blank rows are skipped; if they are people, pass --missing category")

    def last_blank_rows(self, rows: int, width: int) -> None:
        if rows and width > 1 and not self.options.count_columns:
            self.note("the blank rows at the end are not counted")


@dataclass
class Records:
    """An open file. Each chunk has a Column for each of the header's `positions`."""

    header: Sequence[Any]
    positions: Sequence[int]
    chunks: Iterator[list[Column]]
    delimiter: str | None = None
