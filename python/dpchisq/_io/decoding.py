"""A text file in any common encoding, as blocks of whole UTF-8 lines."""

from __future__ import annotations

import codecs
from collections.abc import Callable, Iterator
from typing import IO

BLOCK_BYTES = 1 << 20
LONGEST_ROW = 1 << 25
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:2000:2].count(0), start[1:2000:2].count(0)
    if max(even, odd) > 1 + 10 * min(even, odd) + min(len(start), 2000) // 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _transcoded(file: IO[bytes], encoding: str | None) -> Iterator[bytes]:
    block = file.read(BLOCK_BYTES)
    encoding = encoding or _wide_encoding(block)
    try:
        decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
        while block:
            yield decoder.decode(block).encode() if decoder else block
            block = file.read(BLOCK_BYTES)
        if decoder:
            decoder.decode(b"", final=True)
    except (LookupError, UnicodeError):
        raise ValueError(f"it cannot be read as {encoding}; name another --encoding") from None


def _as_utf8(block: bytes, note: Callable[[str], None]) -> bytes:
    if b"\0" in block:
        raise ValueError("it holds zero bytes, so it is damaged or is not a table that can be read")
    if not block.isascii():
        try:
            block.decode()
        except UnicodeDecodeError:
            note("the file is not UTF-8, so it is read as Windows-1252; --encoding names another")
            return block.decode("cp1252", errors="backslashreplace").encode()
    return block


def line_blocks(
    file: IO[bytes], encoding: str | None, note: Callable[[str], None]
) -> Iterator[bytes]:
    rest = b""
    for block in _transcoded(file, encoding):
        block = (rest + block).removeprefix(codecs.BOM_UTF8)
        end = 1 + max(block.rfind(b"\n"), block.rfind(b"\r", 0, -1))
        rest = block[end:]
        if len(rest) > LONGEST_ROW:
            raise ValueError("it has a line of over 32 MB, so it is not a table that can be read")
        if end:
            yield _as_utf8(block[:end], note)
    if rest := rest.removesuffix(b"\x1a"):  # The end-of-file mark of DOS.
        yield _as_utf8(rest + b"\n", note)
