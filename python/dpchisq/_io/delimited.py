"""CSV and TSV files, a block at a time.

The core splits well-formed records. From the first that is not, the standard library's slower
reader takes the rest of the block, and names the line at fault. pandas would not serve: when it
reads some of the columns, it does not notice a row with the wrong number of fields.
"""

from __future__ import annotations

import csv
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

from dpchisq import _core
from dpchisq._io.decoding import LONGEST_ROW, line_blocks
from dpchisq._io.layout import HEAD_ROWS, Records, has_columns, is_blank, locate, no_header
from dpchisq._io.tally import Column

_DELIMITERS = ",;\t| "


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
    lines = _lines(block)[:HEAD_ROWS]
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

    def chunks(self, blocks: Iterable[bytes]) -> Iterator[list[Column]]:
        unfinished = b""
        for block in blocks:
            block = unfinished + block
            coded, used, lines = _core.split_records(
                block, self._delimiter, self._width, self._positions
            )
            self._line += lines
            yield [Column(codes, list(map(_unquoted, values))) for codes, values in coded]
            if unfinished := block[used:]:
                columns, unfinished = self._irregular(unfinished)
                yield columns
            if len(unfinished) > LONGEST_ROW:
                break
        if unfinished:
            raise ValueError(f"line {self._line + 1} opens a quotation mark that is never closed")

    def _irregular(self, block: bytes) -> tuple[list[Column], bytes]:
        """The columns, and any last record that goes on in the next block."""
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


def _unquoted(field: str) -> str:
    return field[1:-1].replace('""', '"') if field.startswith('"') else field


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
