"""CSV and TSV files, a block at a time.

pandas parses each block whose rows all have the right number of fields. It would not notice a row
that had not, so that is checked first; the standard library's slower reader takes such a block, and
names the line at fault.
"""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import pandas as pd

from dpchisq._io.decoding import LONGEST_ROW, line_blocks
from dpchisq._io.layout import HEAD_ROWS, Records, has_columns, is_blank, locate, no_header
from dpchisq._io.tally import Column

_DELIMITERS = ",;\t| "
# pandas 3.1 turns categories into numbers or booleans if all of them look so, and 1.000 into 1. A
# first row of this keeps every column as text.
_TEXT = b"\x01"


def _reader(lines: Iterable[str], delimiter: str, *, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ", strict=strict)


def _lines(block: bytes) -> list[str]:
    return [line.decode() for line in block.splitlines(keepends=True)]


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    header: list[str]
    header_lines: int  # Up to and including the header.
    width: int
    skipped: int  # Fields that come before the header's first: R's row names.
    agreement: float  # The share of the first rows that have this width.


def _layouts(lines: list[str], delimiter: str, names: Sequence[str]) -> Iterator[_Layout]:
    reader, rows = _reader(lines, delimiter), []
    with suppress(csv.Error):
        rows += [(row, reader.line_num) for row in reader if not is_blank(row)]
    for i, (header, line) in enumerate(rows):
        if not has_columns(header, names):
            continue
        below = [row for row, _ in rows[i + 1 :]]
        width, skipped = len(header), 0
        if below and all(len(row) == width + 1 for row in below):
            if is_blank(row[-1] for row in below):
                width += 1
            elif len({row[0] for row in below}) == len(below) and (width > 1 or delimiter != " "):
                width, skipped = width + 1, 1
        if below and all(len(row) == width - 1 for row in below) and not header[-1].strip():
            width -= 1
        agreement = sum(len(row) == width for row in below) / max(len(below), 1)
        yield _Layout(delimiter, header, line, width, skipped, agreement)


def _find_layout(block: bytes, names: Sequence[str]) -> _Layout:
    lines = _lines(block[: block.rfind(b"\n", 0, 1 << 20) + 1] or block)[:HEAD_ROWS]
    layouts = [found for mark in _DELIMITERS for found in _layouts(lines, mark, names)]
    if not layouts:
        with suppress(csv.Error):
            raise no_header([row for mark in _DELIMITERS for row in _reader(lines, mark)], names)
        raise no_header([], names)
    # A title can hold the names as words, so spaces are the last resort.
    return max(layouts, key=lambda x: (x.delimiter != " ", x.agreement > 0.5, x.width))


class _Parser:
    def __init__(self, layout: _Layout, names: Sequence[str]) -> None:
        self._delimiter, self._width = layout.delimiter, layout.width
        self._positions = [layout.skipped + i for i in locate(layout.header, names)]
        self._line = layout.header_lines
        mark = layout.delimiter.encode()
        self._ordinary = bytes(set(range(256)) - set(mark + b'"\r\n'))
        self._row = mark * (layout.width - 1) + b"\n"
        self._text_row = mark.join([_TEXT] * layout.width) + b"\n"
        # In a file of one column, "" is how a missing value is told from a blank line.
        filler = re.escape(mark) + (b' \t"' if layout.width > 1 else b" \t")
        self._blank = re.compile(b"\n[" + filler + b"]*\r?(?=\n)")

    def chunks(self, blocks: Iterable[bytes]) -> Iterator[list[Column]]:
        unfinished = b""
        for block in blocks:
            block = unfinished + block
            columns, unfinished = self._parse(block)
            if len(unfinished) > LONGEST_ROW:
                break
            yield columns
        if unfinished:
            raise ValueError(f"line {self._line + 1} opens a quotation mark that is never closed")

    def _parse(self, block: bytes) -> tuple[list[Column], bytes]:
        """The columns, and any last record that goes on in the next block."""
        skeleton = block.translate(None, self._ordinary).replace(b"\r\n", b"\n")
        columns = self._regular(block, skeleton)
        if columns is None or (_has_empty_row(columns) and self._blank.search(b"\n" + block)):
            plain = self._blank.sub(b"", b"\n" + b"\n".join(block.splitlines()) + b"\n")[1:]
            columns = self._regular(plain, plain.translate(None, self._ordinary))
        if columns is None:
            return self._irregular(block)
        self._line += skeleton.count(b"\n") + skeleton.count(b"\r")
        return columns, b""

    def _regular(self, block: bytes, skeleton: bytes) -> list[Column] | None:
        """`skeleton` is the block's delimiters, quotation marks and line ends."""
        if b'"' in skeleton:
            marks = np.frombuffer(skeleton, dtype=np.uint8)
            quotes = marks == ord('"')
            quoted = np.logical_xor.accumulate(quotes)
            if quoted[-1]:
                return None
            skeleton = marks[~(quoted | quotes)].tobytes()
        rows = len(skeleton) // len(self._row)
        if rows == 0 or skeleton != self._row * rows or _TEXT in block:
            return None
        try:
            frame = pd.read_csv(
                io.BytesIO(self._text_row + block),
                sep=self._delimiter,
                header=None,
                names=range(self._width),
                usecols=self._positions,
                dtype="category",
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=self._delimiter != " ",
            )
        except pd.errors.ParserError:
            return None
        if len(frame) != rows + 1:  # Quotation marks in fields, as in 5'10", misled the skeleton.
            return None
        return [_without_first_row(frame[i]) for i in self._positions]

    def _irregular(self, block: bytes) -> tuple[list[Column], bytes]:
        lines, used = _lines(block), 0
        # A record that reads the extra line is unfinished.
        reader = _reader([*lines, "\n"], self._delimiter)
        fields: list[list[str]] = [[] for _ in self._positions]
        for row in reader:
            if reader.line_num > len(lines):
                break
            if reader.line_num > used + 1:
                self._check_quoting(lines[used : reader.line_num], self._line + used + 1)
            used = reader.line_num
            if is_blank(row) and (self._width > 1 or '"' not in lines[used - 1]):
                continue
            if len(row) < self._width or not is_blank(row[self._width :]):
                raise ValueError(
                    f"line {self._line + used} has {len(row)} field(s) where {self._width} are "
                    f"expected; look for a footnote, a cut-off line or an unquoted "
                    f"{self._delimiter!r}"
                )
            for values, position in zip(fields, self._positions, strict=True):
                values.append(row[position])
        self._line += used
        return [Column.of(values) for values in fields], "".join(lines[used:]).encode()

    def _check_quoting(self, lines: list[str], first: int) -> None:
        """A stray quotation mark would swallow the records up to the next one."""
        try:
            list(_reader(lines, self._delimiter, strict=True))
        except csv.Error:
            raise ValueError(f"line {first} has a stray quotation mark; remove it") from None


def _without_first_row(series: pd.Series[Any]) -> Column:
    codes, values = series.cat.codes.to_numpy(), series.cat.categories.tolist()
    values[codes[0]] = values[codes[1]]
    return Column(codes[1:], values)


def _has_empty_row(columns: list[Column]) -> bool:
    if not all(any(not value.strip() for value in column.values) for column in columns):
        return False
    empty = [column.convert(lambda value: not value.strip(), True) for column in columns]
    return bool(np.logical_and.reduce(empty).any())


def read_delimited(
    file: IO[bytes], names: Sequence[str], encoding: str | None, note: Callable[[str], None]
) -> Records:
    csv.field_size_limit(max(csv.field_size_limit(), 2 * LONGEST_ROW))
    blocks = line_blocks(file, encoding, note)
    first = next(blocks, b"")
    if not first.strip():
        raise ValueError("it is empty")
    layout = _find_layout(first, names)
    body = b"".join(first.splitlines(keepends=True)[layout.header_lines :])
    chunks = _Parser(layout, names).chunks(itertools.chain([body], blocks))
    return Records(layout.header, chunks, layout.delimiter)
