"""Excel, Parquet, Stata and SPSS files."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import IO, Any, TypeAlias

import numpy as np

from dpchisq._base.extras import import_extra
from dpchisq._io.layout import HEAD_ROWS, Records, has_columns, is_blank, locate, no_header
from dpchisq._io.spelling import closest
from dpchisq._io.tally import Column

Declared: TypeAlias = Mapping[str, Sequence[str] | None]
_PARQUET_ROWS = 1 << 16
_LABELLED_ROWS = 10**6  # Each read of such a file starts again from its top.


def read_spreadsheet(file: IO[bytes], names: Sequence[str], sheet: str | None) -> Records:
    calamine = import_extra("python_calamine", "files", "Reading a spreadsheet")
    book = calamine.CalamineWorkbook.from_filelike(file)
    if sheet is not None and sheet not in book.sheet_names:
        raise ValueError(f"no sheet is named {sheet!r}; the sheets are {book.sheet_names}")
    heads = {
        title: book.get_sheet_by_name(title).to_python(nrows=HEAD_ROWS)
        for title in (book.sheet_names if sheet is None else [sheet])
    }
    found = [t for t, rows in heads.items() if any(has_columns(row, names) for row in rows)]
    if not found:
        raise no_header([row for rows in heads.values() for row in rows], names)
    if len(found) > 1:
        raise ValueError(f"the sheets {found} all have these columns; choose one with --sheet")
    rows = book.get_sheet_by_name(found[0]).to_python()
    candidates = [i for i, row in enumerate(rows[:HEAD_ROWS]) if has_columns(row, names)]
    start = max(candidates, key=lambda i: sum(cell != "" for cell in rows[i]))
    body = [row for row in rows[start + 1 :] if not is_blank(row)]
    columns = [Column.of([row[i] for row in body]) for i in locate(rows[start], names)]
    return Records(rows[start], iter([columns]))


def read_parquet(
    file: IO[bytes], names: Sequence[str], advance: Callable[[float], None]
) -> Records:
    parquet = import_extra("pyarrow.parquet", "files", "Reading Parquet")
    header = parquet.ParquetFile(file).schema_arrow.names
    wanted = [header[i] for i in locate(header, names)]
    table = parquet.ParquetFile(file, read_dictionary=wanted)

    def chunks() -> Iterator[list[Column]]:
        for batch in table.iter_batches(_PARQUET_ROWS, columns=wanted, use_threads=False):
            advance(batch.num_rows / table.metadata.num_rows)
            yield [_from_arrow(batch.column(name)) for name in wanted]

    return Records(header, chunks())


def _from_arrow(array: Any) -> Column:
    """Text comes coded already, and can do without pandas if nothing is missing."""
    if hasattr(array, "dictionary") and array.null_count == 0:
        codes, values = np.from_dlpack(array.indices), array.dictionary.to_pylist()
        used = np.bincount(codes, minlength=len(values)).all()
        if used and all(isinstance(value, str) for value in values):
            return Column(codes, values)
    return Column.of(array.to_pandas())


def _value_labels(labels: dict[Any, str], categories: Sequence[str] | None) -> dict[Any, str]:
    """A variable's value labels, unless its categories were declared by their codes."""
    if categories is None:
        return labels
    by_label, by_code = (
        sum(bool(closest(category, list(side))) for category in categories)
        for side in (labels.values(), labels)
    )
    return labels if by_label >= by_code else {}


def read_labelled(
    path: str, kind: str, names: Sequence[str], declared: Declared, advance: Callable[[float], None]
) -> Records:
    """`kind` is "dta" or "sav". Values that the file defines as missing are missing."""
    read = getattr(import_extra("pyreadstat", "files", "Reading Stata or SPSS"), f"read_{kind}")
    about = read(path, metadataonly=True)[1]
    wanted = [about.column_names[i] for i in locate(about.column_names, names)]
    labels = [
        _value_labels(about.variable_value_labels.get(own, {}), declared[name])
        if name in declared
        else {}
        for name, own in zip(names, wanted, strict=True)
    ]

    def chunks() -> Iterator[list[Column]]:
        done = 0
        while done != about.number_rows:
            frame = read(path, usecols=wanted, row_offset=done, row_limit=_LABELLED_ROWS)[0]
            if len(frame) == 0:
                return
            done += len(frame)
            advance(len(frame) / (about.number_rows or done))
            columns = (Column.of(frame[name]) for name in wanted)
            yield [
                Column(codes, [known.get(value, value) for value in values])
                for (codes, values), known in zip(columns, labels, strict=True)
            ]

    return Records(about.column_names, chunks())
