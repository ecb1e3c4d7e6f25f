"""Each column's categories, from a codebook."""

from __future__ import annotations

import difflib
import io
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from dpchisq._base.labels import Labels
from dpchisq._base.spelling import closest, loose
from dpchisq._io import labelled
from dpchisq._io.delimited import delimited_grid
from dpchisq._io.files import open_source
from dpchisq._io.forms import choices_entries, redcap_entries, xlsform_entries
from dpchisq._io.layout import is_blank
from dpchisq._io.question import Question, details
from dpchisq._io.request import Grid, Note, ReadOptions, Request
from dpchisq._io.spelling import MISSING_MARKS
from dpchisq._io.spreadsheet import spreadsheet_grids

_NAME = re.compile(r"column|variable|question|name", re.IGNORECASE)
_WORDING = re.compile(r"wording|label|question|description", re.IGNORECASE)
_CATEGORY = re.compile(r"(categor(y|ies)|(value|answer|level|code)s?)[ _]?\d*", re.IGNORECASE)
_FLAGS = ("ordered", "multiple", "blank_is_none", "complete")
_KEYS = ("categories", "wording", *_FLAGS, "other", "group")
_DOTTED = re.compile(r"^[ \t]*((?:[\w-]+\.)+([\w-]+))[ \t]*=", re.MULTILINE)
_TRUTH = dict.fromkeys(("true", "yes", "y", "1", "x"), True)
_TRUTH |= dict.fromkeys(("false", "no", "n", "0"), False)


def read_codebook(
    path: str | os.PathLike[str], *, encoding: str | None = None
) -> dict[str, list[Any]]:
    """The categories of each column, as `survey` and `tabulate` take them.

    Parameters
    ----------
    path : str or path
        TOML, with lines such as ``vote = ["yes", "no"]``. Or CSV with the header
        ``column,category``, whose rows have a column's name and then one or more of its categories.
        Or a REDCap data dictionary, or an XLSForm. Or an SPSS, Stata or SAS file, whose value
        labels become public: they must come from the questionnaire, and not from the data, as
        Stata's ``encode`` makes them.
    encoding : str, optional

    Returns
    -------
    dict
        A `Question` for each column. Those without categories are skipped, with a warning.

    Examples
    --------
    >>> dpchisq.read_codebook("examples/poll.toml")["pet"]
    ['cat', 'dog', 'none']
    """
    return codebook_in(path, encoding, warnings.warn)


def codebook_in(
    path: str | os.PathLike[str], encoding: str | None, note: Note
) -> dict[str, list[Any]]:
    import tomllib

    with open_source(os.fspath(path)) as source:
        if source.kind in labelled.KINDS:
            return dict(source.value_labels(encoding))
        content = source.content()
    try:
        if source.name.lower().endswith(".toml"):
            text = content.decode(encoding or "utf-8-sig")
            entries = list(_toml_entries(tomllib.loads(text)))
            for dotted in _DOTTED.finditer(text):
                if dotted[2] not in _KEYS:
                    raise _unquoted(dotted[1])
        elif source.kind == "text":
            request = Request({}, ReadOptions(encoding=encoding), note)
            grid = delimited_grid(io.BytesIO(content), request)[0]
            entries = (
                [*redcap_entries(grid)] or [*choices_entries(grid)] or _csv_entries(grid, note)
            )
        elif source.kind == "spreadsheet":
            entries = list(xlsform_entries(spreadsheet_grids(io.BytesIO(content))))
        else:
            raise ValueError("a codebook is a CSV, TOML, XLSForm, SPSS, Stata or SAS file")
        if len(dict(entries)) < len(entries):
            raise ValueError("it must name one column or more, each once")
        free = [name for name, x in entries if _is_free_text(x)]
        asked = {name: x for name, x in entries if name not in free}
        if not asked:
            raise ValueError("it must name one column or more, with its categories")
        if free:
            note(f"these have no categories in {source.name}, and are skipped: {', '.join(free)}")
        checked = Labels(asked.items()).values()
        return {
            name: Question(listed, **details(own))
            for (name, own), listed in zip(asked.items(), checked, strict=True)
        }
    except RecursionError:
        raise ValueError(f"{source.name}: it is nested too deeply to be a codebook") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"{source.name}: {error}") from None


def _is_free_text(categories: object) -> bool:
    """R and pandas write NA where a question has no categories."""
    return isinstance(categories, list) and all(str(x).lower() in MISSING_MARKS for x in categories)


def _unknown(key: str, place: str) -> ValueError:
    return ValueError(f"{place} has {key!r}, which is none of {', '.join(_KEYS)}")


def _unquoted(key: str) -> ValueError:
    return ValueError(
        f"TOML reads a full stop as the end of a heading; for a column named {key}, write "
        f'"{key}" in quotes'
    )


def _resembles(key: str, known: Sequence[str]) -> bool:
    return bool(difflib.get_close_matches(key.lower(), known, cutoff=0.8))


def _question(name: str, categories: Any, **about: Any) -> tuple[str, Question]:
    try:
        return name, Question(categories, **about)
    except (TypeError, ValueError) as error:
        raise ValueError(f"in {name!r}, {error}") from None


def _toml_entries(table: dict[str, Any], heading: str = "") -> Iterator[tuple[str, Any]]:
    """A table is a column if it has `categories`, and otherwise only a heading."""
    for name, entry in table.items():
        if heading and name.isdigit():
            raise _unquoted(f"{heading}.{name}")
        if isinstance(entry, dict) and "categories" in entry:
            for key in entry:
                if key not in _KEYS:
                    raise _unknown(key, repr(name))
            yield _question(name, entry.pop("categories"), **entry)
        elif isinstance(entry, dict):
            yield from _toml_entries(entry, name) if entry else [(name, [])]
        elif heading and _resembles(name, ["categories"]) and name != "category":
            raise _unknown(name, repr(heading))
        elif name in _KEYS and not isinstance(entry, list):
            raise ValueError(f"{name!r} belongs in a column's table, beside its 'categories'")
        else:
            yield name, entry


def _settings(header: list[str], read: list[int], note: Note) -> dict[str, int]:
    """The columns of a CSV codebook that say what kind each question is."""
    rest = {re.sub("[ -]", "_", loose(x)): i for i, x in enumerate(header) if x and i not in read}
    settings = {key: rest.pop(key) for key in (*_FLAGS, "other") if key in rest}
    for key, i in rest.items():
        if _resembles(key, [*_FLAGS, "wording"]) and key != "order":
            raise _unknown(header[i], "its header")
    if rest:
        note(f"the codebook's columns {[header[i] for i in rest.values()]} are not read")
    return settings


def _csv_entries(grid: Grid, note: Note) -> list[tuple[str, Any]]:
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
    while not header[-1]:  # A spreadsheet pads it to the longest row.
        header.pop()
    found: dict[str, list[str]] = {}
    name, wordings = "", dict[str, set[str]]()
    worded = [i for i, cell in enumerate(header) if _WORDING.fullmatch(cell) and i != named[0]]
    settings = _settings(header, [named[0], *wanted, *worded[:1]], note)
    about: dict[str, dict[str, Any]] = {}
    for row in rest:
        # It may be written only in a column's first row.
        if given := "".join(row[named[0] : named[0] + 1]):
            name = next(([*found][i] for i in closest(given, [*found])), given)
        if any(row[len(header) :]) and wanted[-1] != len(header) - 1:
            raise ValueError(
                f"the row {row} is longer than the header, so its {header[-1]!r} may be a "
                "category; give each category a row, and put text with commas in quotes"
            )
        cells = [x for i, x in enumerate(row) if x and (i in wanted or i >= len(header))]
        if not name or not (cells or given):
            raise ValueError(f"the row {row} needs the name of a column and a category")
        found.setdefault(name, []).extend(cells)
        for key, i in settings.items():
            if (cell := "".join(row[i : i + 1])) and cell != "NA":
                value = _TRUTH.get(loose(cell), cell) if key in _FLAGS else cell
                if about.setdefault(name, {}).setdefault(key, value) != value:
                    raise ValueError(f"the rows of {name!r} disagree on {key!r}")
        if worded and (wording := "".join(row[worded[0] : worded[0] + 1])):
            wordings.setdefault(name, set()).add(wording)
    # A label that differs from row to row is the category's, and not the question's.
    if varied := [name for name, own in wordings.items() if len(own) > 1]:
        note(
            f"the codebook's {header[worded[0]]!r} differs between the rows of {varied}, so it is "
            "not read as their wording, and the output shows the categories as they are declared"
        )
    words = {name: own.pop() for name, own in wordings.items() if len(own) == 1}
    return [
        _question(
            name, cells and _unpacked(cells), wording=words.get(name, ""), **about.get(name, {})
        )
        for name, cells in found.items()
    ]


def _unpacked(cells: list[str]) -> list[str]:
    """One category is no variable, so a single cell is a list."""
    mark = next((mark for mark in "|;," if mark in cells[0]), None)
    return [x.strip() for x in cells[0].split(mark)] if mark and len(cells) == 1 else cells
