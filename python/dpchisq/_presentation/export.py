"""A table of results as CSV that a spreadsheet opens safely."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Mapping
from typing import Any


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula, unless an apostrophe leads it."""
    risky = isinstance(value, str) and (value.lstrip()[:1] in [*"=+-@"] or value[:1] in [*"\t\r"])
    return f"'{value}" if risky else value


def as_csv(columns: Mapping[str, Iterable[Any]]) -> str:
    text = io.StringIO()
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    # Quoted, so that a spreadsheet that splits at semicolons finds no formula inside a label.
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_cell, row) for row in rows)
    content = text.getvalue()
    return content if content.isascii() else "\ufeff" + content  # Excel needs the mark for UTF-8.
