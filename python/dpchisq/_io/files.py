"""Opens a file of any supported kind, known by its first bytes, and counts its records."""

from __future__ import annotations

import gzip
import io
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

from dpchisq._base.counts import LabelledCounts
from dpchisq._base.messages import argument
from dpchisq._base.progress import Progress
from dpchisq._base.spelling import loose
from dpchisq._io import labelled
from dpchisq._io.arrow import parquet_grid, read_folder, read_parquet
from dpchisq._io.counted import count_cells
from dpchisq._io.cross_table import count_cross_table
from dpchisq._io.delimited import Rewound, delimited_grid, read_delimited
from dpchisq._io.people import count_people
from dpchisq._io.published import cells_in
from dpchisq._io.published.marks import Marks
from dpchisq._io.published.noisy_cells import NoisyCells
from dpchisq._io.published.sheet import Sheet
from dpchisq._io.published.table import noisy_cells
from dpchisq._io.request import ReadOptions, Records, Request, undeclared_column
from dpchisq._io.spelling import FileAxis, count_parser
from dpchisq._io.spreadsheet import read_spreadsheet, spreadsheet_grid
from dpchisq._io.tally import Column, UndeclaredError

_SIGNATURES = {
    "spreadsheet": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1\x15",
    "sav": rb"\$FL[23]",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "por": rb"(?s).{400,}S\s*P\s*S\s*S\s*P\s*O\s*R\s*T",
    "gzip": rb"\x1f\x8b",
    "release": rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]*\{[\s\0]*(\"|$)",
}
_DATABASES = {
    "an SQLite database": rb"SQLite format 3\0",
    "a DuckDB database": rb"(?s).{8}DUCK.{4}\0{4}",
    "an Access database": rb"\0\x01\0\0Standard (Jet|ACE) DB",
    "a dump of a PostgreSQL database": rb"PGDMP\x01",
}
_COUNT_NAMES = {"count", "counts", "freq", "frequency", "n"}


class _Metered(Rewound):
    """It reports the share of the file that has been read."""

    advance: Callable[[int], None]

    def read(self, size: int = -1) -> bytes:
        self.advance(len(data := super().read(size)))
        return data


class Source:
    """The path of a file or of a folder of Parquet files, or "-" for standard input."""

    def __init__(self, path: str, file: IO[bytes]) -> None:
        self.name = "standard input" if path == "-" else path
        self._path, self._file = path, file
        self._size = os.path.getsize(path) if path != "-" and os.path.isfile(path) else 0
        self._start = file.read(512)
        for database, mark in _DATABASES.items():
            if re.match(mark, self._start):
                raise ValueError(
                    f"{self.name} is {database}, and not one table. Export the rows that you want "
                    "as CSV or Parquet, or in Python pass a DuckDB query or a data frame of them"
                )
        kinds = (kind for kind, mark in _SIGNATURES.items() if re.match(mark, self._start))
        self.kind = next(kinds, "release" if path.lower().endswith(".json") else "text")
        if path != "-" and os.path.isdir(path):
            self.kind = "folder"

    def content(self) -> bytes:
        return self._start + self._file.read()

    def count(self, request: Request, tables: Sequence[Sequence[int]]) -> list[LabelledCounts]:
        """Each table lists the places of its variables. The file gives categories that are None."""
        options = request.options
        for name, listed in request.declared.items():
            # The names of a batch's tables are as public as their totals.
            if listed is None and name != options.by and not options.categories_are_public:
                raise undeclared_column(name)
        with self._reading(options) as bar:
            if options.cross_table:
                return [count_cross_table(self._sheet(request, bar), _axes(request))]
            records = self._records(request, bar)
            if options.count_columns:

                def parser(name: str, cells: Column) -> Callable[[Any], float]:
                    return count_parser(name, cells.values, options.thousands, records.delimiter)

                return [count_cells(records, _axes(request), request, parser)]
            _note_unused(records.header, request)
            return count_people(records, _axes(request), request, tables)

    def value_labels(self, encoding: str | None) -> dict[str, list[str]]:
        with self._named_errors():
            if self.kind not in labelled.KINDS or not self._size:
                raise ValueError("only a named SPSS, Stata or SAS file has value labels")
            return labelled.value_labels(self._path, self.kind, encoding)

    def noisy_cells(self, request: Request, marks: Marks, layout: str | None) -> NoisyCells:
        """Reads counts that carry noise already. If no variable is named, it takes every one."""
        with self._reading(request.options) as bar:
            sheet = self._sheet(request, bar)
            layout = layout or ("cross" if request.options.cross_table else None)
            return noisy_cells(cells_in(sheet, layout), sheet, marks)

    @contextmanager
    def _reading(self, options: ReadOptions) -> Iterator[Progress]:
        whole = 1.0 if self._size or self.kind == "folder" else None
        with self._named_errors(), Progress("Reading", whole) as bar:
            if options.sheet is not None and self.kind != "spreadsheet":
                raise ValueError("--sheet is for spreadsheets, and this is not one")
            if options.values is not None and self.kind not in labelled.KINDS:
                raise ValueError("--values is for files with value labels, and this has none")
            yield bar

    def _text(self, bar: Progress) -> Any:
        text: Any = _Metered(self._start, self._file)
        text.advance = lambda size: bar.advance(size / (self._size or 1))
        return gzip.GzipFile(fileobj=text) if self.kind == "gzip" else text

    def _seekable(self) -> IO[bytes]:
        file = self._file if self._size else io.BytesIO(self.content())
        file.seek(0)
        return file

    def _records(self, request: Request, bar: Progress) -> Records:
        if self.kind in ("text", "gzip"):
            return read_delimited(self._text(bar), request)
        if self.kind == "spreadsheet":
            return read_spreadsheet(self._seekable(), request)
        if request.options.header_rows is not None:
            raise ValueError("--header-rows is for text files and spreadsheets")
        if self.kind == "parquet":
            return read_parquet(self._seekable(), request, bar.advance)
        if self.kind == "folder":
            return read_folder(self._path, request, bar.advance)
        if not self._size:
            raise ValueError("Stata, SPSS and SAS files cannot be piped; give the file's name")
        return labelled.read_labelled(self._path, self.kind, request, bar.advance)

    def _sheet(self, request: Request, bar: Progress) -> Sheet:
        if self.kind in ("text", "gzip"):
            return Sheet.of(*delimited_grid(self._text(bar), request), request)
        if self.kind == "spreadsheet":
            return Sheet.of(
                spreadsheet_grid(self._seekable(), request.options.sheet), None, request
            )
        if self.kind == "folder":
            raise ValueError("it is a folder; a cross-table or a noisy table must be one file")
        if self.kind == "parquet":
            return Sheet.of(parquet_grid(self._seekable()), None, request)
        return Sheet.of(labelled.labelled_grid(self._path, self.kind, request), None, request)

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except (ImportError, MemoryError, Warning):
            raise
        except (UnicodeError, LookupError) as error:
            if isinstance(error, KeyError | IndexError):
                raise ValueError(f"{self.name}: it is damaged, or cannot be read") from None
            raise ValueError(f"{self.name}: {error}; name its {argument('encoding')}") from None
        except Exception as error:  # Each reader has its own classes for a damaged file.
            ours = type(error) in (ValueError, UndeclaredError)
            cause = str(error) if ours else f"it is damaged, or cannot be read ({error})"
            raise ValueError(f"{self.name}: " + cause) from None


def _note_unused(header: Sequence[Any], request: Request) -> None:
    options, used = request.options, set(map(loose, request.names))
    unused = [name for name in header if loose(name) not in used]
    if not options.person and (likely := sorted(set(map(loose, unused)) & _COUNT_NAMES)):
        request.note(f"each row counts as one person; if not, pass --count-column {likely[0]}")


def _axes(request: Request) -> list[FileAxis]:
    options = request.options
    return [
        FileAxis(
            name,
            listed,
            missing=options.missing,
            counted=bool(options.count_columns),
            note=request.note,
            names_tables=name == options.by,
            complete=request.is_complete(name),
        )
        for name, listed in request.declared.items()
    ]


@contextmanager
def open_source(path: str) -> Iterator[Source]:
    if path == "-":
        yield Source(path, sys.stdin.buffer)
        return
    with io.BytesIO() if os.path.isdir(path) else open(path, "rb") as file:
        yield Source(path, file)
