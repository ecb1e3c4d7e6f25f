"""What a reader is asked for, and what it gives."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from dpchisq._base import checks
from dpchisq._base.counts import FILLED_ROWS, KEPT, LINES
from dpchisq._base.messages import argument, named, setting
from dpchisq._base.weights import WeightRange
from dpchisq._io.tally import Column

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
    skip_blank_rows: bool = False
    categories_are_public: bool = False
    by: str | None = None  # The variable whose categories are the tables of a batch.
    # What a formula takes each row for: "people"; "cells", each once; or "all cells".
    rows_are: str | None = None
    multiple: tuple[Any, ...] = ()  # The multi-select columns of a survey.
    complete: Sequence[Any] = ()  # The variables that have no missing value.
    keep: str = "one"
    weights: Any = None
    weight_range: Any = None
    trim_weights: bool = False

    def __post_init__(self) -> None:
        for name in "are_counts", "skip_blank_rows", "categories_are_public", "trim_weights":
            checks.flag(name, getattr(self, name))
        if self.header_rows is not None:
            checks.whole("header_rows", self.header_rows, 1)
        if self.values is not None:
            checks.choice("values", self.values, ("labels", "codes"))
        count, successes, trials = map(argument, ("count_column", "successes", "trials"))
        if (self.successes is None) != (self.trials is None):
            raise ValueError(f"{successes} and {trials} go together; give both")
        if (self.count_column is not None) + (self.trials is not None) + self.cross_table > 1:
            other = "--cross-table" if self.cross_table else f"{successes} with {trials}"
            raise ValueError(f"{other} gives the counts; leave out {count} and any other")
        if self.person is not None and (self.count_columns or self.cross_table):
            raise ValueError(f"{argument('person')} is for records, and cannot be used with counts")
        if self.by is not None and self.cross_table:
            raise ValueError("--by needs a row for each record or cell, not --cross-table")
        if checks.choice("keep", self.keep, [*KEPT]) != "one" and self.person is None:
            raise ValueError(
                f"{argument('keep')} chooses among a person's rows; name the column that says "
                f"whose each is with {argument('person')}"
            )
        self._check_weights()

    def _check_weights(self) -> None:
        weights = argument("weights")
        if not isinstance(self.weights, Hashable):
            raise TypeError(f"{weights} must be the name of a column of the data")
        if self.weights is not None and (self.count_columns or self.cross_table):
            raise ValueError(
                f"{weights} is for records, with a row for each person; counts do not say what "
                "each person weighs"
            )
        if not self.bounds and (self.weight_range is not None or self.trim_weights):
            given = argument("trim_weights" if self.weight_range is None else "weight_range")
            raise ValueError(f"{given} goes with {weights}; name their column")

    @property
    def bounds(self) -> WeightRange | None:
        if self.weights is None:
            return None
        return WeightRange.of(self.weight_range, self.trim_weights)

    @property
    def count_columns(self) -> list[str]:
        return [
            name for name in (self.count_column, self.successes, self.trials) if name is not None
        ]


def undeclared_column(name: object) -> ValueError:
    return ValueError(
        f"declare the categories of {name!r}, {named('declare')}. Reading them from the data would "
        f"reveal that a rare one exists; if that is no secret, pass "
        + setting("categories_are_public")
    )


@dataclass(frozen=True)
class Request:
    declared: Declared
    options: ReadOptions
    note: Note

    def __post_init__(self) -> None:
        if strangers := [name for name in self._complete if name not in self.declared]:
            raise ValueError(
                f"{argument('complete')} names {strangers[0]!r}, which is not among the variables"
            )

    @property
    def _complete(self) -> Sequence[Any]:
        given = self.options.complete
        if not isinstance(given, Collection):
            raise TypeError(f"{argument('complete')} must list the names of columns")
        return [given] if isinstance(given, str) else list(given)

    def is_complete(self, name: Any) -> bool:
        """By the options, or by its `Question`."""
        return name in self._complete or getattr(self.declared[name], "complete", False) is True

    @property
    def names(self) -> list[str]:
        rest = [x for x in (self.options.weights, self.options.person) if x is not None]
        return [*self.declared, *self.options.count_columns, *rest]

    def coded(self, positions: Sequence[int]) -> int:
        """So many of a chunk's columns are each a `Column`. Any weights follow, and then those
        that identify people.
        """
        return len(positions) if self.options.count_columns else len(self.declared)

    def blank_caveats(self, width: int, *, shows_blanks: bool) -> tuple[str, ...]:
        """What the guarantee must say of n. Some kinds of file cannot show blank rows at their end,
        and a file of one column cannot tell a blank last line from its last line end.
        """
        if self._identified or self.options.missing == "drop":
            return ()
        if not self._blanks_are_people(shows_blanks):
            return (FILLED_ROWS,)
        return (LINES,) * (width == 1)

    @property
    def _identified(self) -> bool:
        """Whether a row needs a count, a weight or a person, so that a blank one is nobody."""
        return len(self.names) > len(self.declared)

    def _blanks_are_people(self, shows_blanks: bool) -> bool:
        options = self.options
        return options.missing == "category" and shows_blanks and not options.skip_blank_rows

    def blank_rows(
        self, rows: int, last: int, width: int, *, shows_blanks: bool
    ) -> Iterator[list[Column]]:
        """The chunk, if any, for the blank rows. So many of them are the `last` in the file.

        All of them are people or none is, so no row's fate depends on another.
        """
        missing, chosen = self.options.missing, self.options.skip_blank_rows
        if not rows or self._identified or chosen or missing == "drop":
            return
        if self._blanks_are_people(shows_blanks):
            self.note(
                "each blank row is read as a person who gave no answer; if they are not people, "
                f"pass {setting('skip_blank_rows')}"
            )
            yield [Column.missing(rows)] * len(self.declared)
        elif missing == "error" and width == 1 and rows > last:
            yield [Column.missing(rows)] * len(
                self.declared
            )  # Which is refused, with the remedies.
        elif not shows_blanks:
            self.note(
                "blank rows are skipped; if they are people, give each a value in some column, "
                "such as an identifier"
            )
        elif width > 1:
            self.note(
                f"blank rows are skipped; if they are people, pass {setting('missing', 'category')}"
            )


@dataclass
class Records:
    """An open file. Each chunk has a column for each of the header's `positions`."""

    header: Sequence[Any]
    positions: Sequence[int]
    chunks: Iterator[list[Any]]
    delimiter: str | None = None
    caveats: tuple[str, ...] = ()
