"""Each column's categories, from a codebook."""

from __future__ import annotations

import io
import os
import re
import warnings
from collections.abc import Iterator
from typing import Any

from dpchisq._base.labels import Labels
from dpchisq._records import labelled
from dpchisq._records.delimited import delimited_grid
from dpchisq._records.files import open_source
from dpchisq._records.layout import is_blank
from dpchisq._records.request import Grid, ReadOptions, Request
from dpchisq._records.spelling import closest

_NAME = re.compile(r"column|variable|question|name", re.IGNORECASE)
_CATEGORY = re.compile(r"(categor(y|ies)|(value|answer|level|code)s?)[ _]?\d*", re.IGNORECASE)


def read_codebook(
    path: str | os.PathLike[str], *, encoding: str | None = None
) -> dict[str, list[Any]]:
    """The categories of each column, as `survey` and `tabulate` take them.

    Parameters
    ----------
    path : str or path
        TOML, with lines such as ``vote = ["yes", "no"]``. Or CSV with the header
        ``column,category``, whose rows have a column's name and then one or more of its categories.
        Or an SPSS, Stata or SAS file, whose value labels become public: they must come from the
        questionnaire, and not from the data, as Stata's ``encode`` makes them.
    encoding : str, optional
    """
    import tomllib

    with open_source(os.fspath(path)) as source:
        if source.kind in labelled.KINDS:
            return dict(source.value_labels(encoding))
        content = source.content()
    try:
        if source.name.lower().endswith(".toml"):
            entries = list(_toml_entries(tomllib.loads(content.decode(encoding or "utf-8-sig"))))
        elif source.kind == "text":
            request = Request({}, ReadOptions(encoding=encoding), warnings.warn)
            entries = _csv_entries(delimited_grid(io.BytesIO(content), request)[0])
        else:
            raise ValueError("a codebook is a CSV, TOML, SPSS, Stata or SAS file")
        if not entries or len(dict(entries)) < len(entries):
            raise ValueError("it must name one column or more, each once")
        return {name: list(categories) for name, categories in Labels(entries).items()}
    except RecursionError:
        raise ValueError(f"{source.name}: it is nested too deeply to be a codebook") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"{source.name}: {error}") from None


def _toml_entries(table: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """A table is a column if it has `categories`, and otherwise only a heading."""
    for name, entry in table.items():
        if isinstance(entry, dict) and "categories" not in entry:
            yield from _toml_entries(entry)
        else:
            yield name, entry["categories"] if isinstance(entry, dict) else entry


def _csv_entries(grid: Grid) -> list[tuple[str, Any]]:
    rows = [[cell.strip() for cell in row] for row in grid if not is_blank(row)]
    for header in (rest := iter(rows)):  # A title may come first.
        named = [i for i, cell in enumerate(header) if _NAME.fullmatch(cell)]
        wanted = [i for i, cell in enumerate(header) if _CATEGORY.fullmatch(cell)]
        if named and wanted:
            break
    else:  # The header is what keeps a file of records from being read as categories.
        raise ValueError('a CSV codebook starts with the header "column,category"')
    if len({header[i].lower().rstrip("0123456789") for i in wanted}) > 1:
        raise ValueError(f"it has {[header[i] for i in wanted]}; keep the one that the data holds")
    found: dict[str, list[str]] = {}
    name = ""
    for row in rest:
        # It may be written only in a column's first row.
        if given := "".join(row[named[0] : named[0] + 1]):
            name = next(([*found][i] for i in closest(given, [*found])), given)
        cells = [x for i, x in enumerate(row) if x and (i in wanted or i >= len(header))]
        if not name or not cells:
            raise ValueError(f"the row {row} needs the name of a column and a category")
        found.setdefault(name, []).extend(cells)
    return [(name, _unpacked(cells)) for name, cells in found.items()]


def _unpacked(cells: list[str]) -> list[str]:
    """One category is no variable, so a single cell is a list."""
    mark = next((mark for mark in "|;," if mark in cells[0]), None)
    return [x.strip() for x in cells[0].split(mark)] if mark and len(cells) == 1 else cells
