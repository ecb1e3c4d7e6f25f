"""Opens a file of any supported kind, known by its first bytes, and counts its records."""

from __future__ import annotations

import gzip
import io
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any

from dpchisq._base.labels import LabelledCounts
from dpchisq._base.progress import Progress
from dpchisq._io import binary
from dpchisq._io.layout import Records
from dpchisq._io.spelling import FileAxis, count_parser, loose
from dpchisq._io.tally import Tally, row_weights

_SIGNATURES = {
    "spreadsheet": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1\x15",
    "sav": rb"\$FL[23]",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "gzip": rb"\x1f\x8b",
    "release": rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]*\{[\s\0]*(\"|$)",
}
_COUNT_NAMES = {"count", "counts", "freq", "frequency", "n"}


@dataclass(frozen=True)
class ReadOptions:
    count_column: str | None = None
    missing: str = "error"
    sheet: str | None = None
    encoding: str | None = None
    thousands: str | None = None


class _Metered(io.RawIOBase):
    """A stream whose first bytes have been looked at already, and which reports its progress."""

    def __init__(self, start: bytes, file: IO[bytes], advance: Callable[[int], None]) -> None:
        self._start, self._file, self._advance = io.BytesIO(start), file, advance

    def read(self, size: int = -1) -> bytes:
        data = self._start.read(size)
        data += self._file.read(size - len(data) if size >= 0 else -1)
        self._advance(len(data))
        return data


class Source:
    """A path, or "-" for standard input."""

    def __init__(self, path: str, file: IO[bytes]) -> None:
        self.name = "standard input" if path == "-" else path
        self._path, self._file = path, file
        self._size = os.path.getsize(path) if path != "-" and os.path.isfile(path) else 0
        self._start = file.read(64)
        kinds = (kind for kind, mark in _SIGNATURES.items() if re.match(mark, self._start))
        self.kind = next(kinds, "release" if path.lower().endswith(".json") else "text")

    def content(self) -> bytes:
        return self._start + self._file.read()

    def count(
        self, declared: binary.Declared, options: ReadOptions, note: Callable[[str], None]
    ) -> LabelledCounts:
        """Categories declared as None are read from the file."""
        counted = options.count_column
        names = [*declared, *([] if counted is None else [counted])]
        axes = [
            FileAxis(name, listed, missing=options.missing, counted=bool(counted), note=note)
            for name, listed in declared.items()
        ]
        tally = Tally(axes, options.missing)
        with self._named_errors(), Progress("Reading", 1.0 if self._size else None) as bar:
            records = self._records(names, declared, options, bar, note)
            unused = set(map(loose, records.header)) - set(map(loose, names))
            if counted is None and (likely := sorted(unused & _COUNT_NAMES)):
                note(f"each row counts as one person; if not, pass --count-column {likely[0]}")
            for columns in records.chunks:
                weights = None
                if counted is not None:
                    counts = columns.pop()
                    parse = count_parser(
                        counted, counts.values, options.thousands, records.delimiter
                    )
                    weights = row_weights(counted, counts, parse)
                tally.add(columns, weights)
            table = tally.result()
            if not table.counts.any():
                raise ValueError("it holds no records to count")
            unlabelled = table.counts.flat[-1] if options.missing == "category" else 0
            if counted is not None and 2 * unlabelled == table.counts.sum():
                note("a row without categories looks like a total; if it is one, remove it")
            return table

    def _records(
        self,
        names: list[str],
        declared: binary.Declared,
        options: ReadOptions,
        bar: Progress,
        note: Callable[[str], None],
    ) -> Records:
        if options.sheet is not None and self.kind != "spreadsheet":
            raise ValueError("--sheet is for spreadsheets, and this is not one")
        if self.kind in ("text", "gzip"):
            from dpchisq._io.delimited import read_delimited

            text: Any = _Metered(
                self._start, self._file, lambda size: bar.advance(size / (self._size or 1))
            )
            if self.kind == "gzip":
                text = gzip.GzipFile(fileobj=text)
            return read_delimited(text, names, options.encoding, note)
        if self.kind in ("dta", "sav"):
            if not self._size:
                raise ValueError("Stata and SPSS files cannot be piped; give the file's name")
            return binary.read_labelled(self._path, self.kind, names, declared, bar.advance)
        file = self._file if self._size else io.BytesIO(self.content())
        file.seek(0)
        if self.kind == "parquet":
            return binary.read_parquet(file, names, bar.advance)
        return binary.read_spreadsheet(file, names, options.sheet)

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except (ImportError, MemoryError):
            raise
        except Exception as error:  # Each reader has its own classes for a damaged file.
            ours = type(error) is ValueError
            cause = error if ours else f"it is damaged, or cannot be read ({error})"
            raise ValueError(f"{self.name}: {cause}") from None


@contextmanager
def open_source(path: str) -> Iterator[Source]:
    if path == "-":
        yield Source(path, sys.stdin.buffer)
        return
    with open(path, "rb") as file:
        yield Source(path, file)
