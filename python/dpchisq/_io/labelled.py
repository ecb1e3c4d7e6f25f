"""Stata, SPSS and SAS files, whose values are codes that may have labels."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

from dpchisq._base.extras import import_extra
from dpchisq._base.spelling import closest, tidy
from dpchisq._io.layout import locate
from dpchisq._io.request import Grid, ReadOptions, Records, Request
from dpchisq._io.tally import Column

# Each is the end of the name of pyreadstat's reader.
KINDS = ("dta", "sav", "por", "sas7bdat", "xport")
_PORTABLE = ("por", "xport")
_CHUNK_CELLS = 2 * 10**6  # Each read of such a file starts again from its top.


class _Variable:
    """Gives each code as its categories were declared: by label or by code."""

    def __init__(self, name: str, own: str, about: Any, request: Request) -> None:
        self._name, self._note = name, request.note
        self._categories = request.declared.get(name) or []
        self._ranges = about.missing_ranges.get(own, [])
        self._lettered = about.readstat_variable_types.get(own) != "string"
        self._labels: dict[Any, str] = about.variable_value_labels.get(own, {})
        if name not in request.declared or not self._by_label(request.options.values):
            self._labels = {}

    def _is_letter(self, code: Any) -> bool:
        """Stata and SAS have missing values from .a to .z, which pyreadstat gives as letters."""
        return self._lettered and isinstance(code, str)

    def _spelled(self, code: Any) -> Any:
        return f".{code}" if self._is_letter(code) else code

    def _by_label(self, choice: str | None) -> bool:
        if choice is not None or not self._categories:
            return choice != "codes"
        codes = list(map(self._spelled, self._labels))
        labels = list(self._labels.values())
        readings = [(closest(c, labels), closest(c, codes)) for c in self._categories]
        by_label, by_code = (sum(map(bool, side)) for side in zip(*readings, strict=True))
        for category, (labelled, coded) in zip(self._categories, readings, strict=True):
            if by_label == by_code and labelled and labelled != coded:
                raise self._ambiguous(category, codes[labelled[0]])
        return by_label >= by_code

    def _ambiguous(self, text: object, code: object) -> ValueError:
        return ValueError(
            f"{tidy(text)!r} in column {self._name!r} may be that code, or the label of the code "
            f"{tidy(code)}; choose with --values codes or --values labels"
        )

    def is_missing(self, code: Any) -> bool:
        return self._is_letter(code) or any(r["lo"] <= code <= r["hi"] for r in self._ranges)

    def numbers(self, column: Any) -> Any:
        """A column of measurements, with NaN where the file defines a value as missing."""
        if self._lettered and column.dtype.kind != "f":
            import pandas as pd

            column = pd.to_numeric(column, errors="coerce")
        for own in self._ranges:
            column = column.mask(column.between(own["lo"], own["hi"]))
        return column

    def value(self, code: Any) -> Any:
        """The empty text stands for a missing value."""
        spelled = self._spelled(code)
        value = self._labels.get(code, spelled)
        if self.is_missing(code):
            declared = (text for text in (value, spelled) if closest(text, self._categories))
            if (value := next(declared, "")) == "":
                self._note(
                    f"column {self._name!r} has values that the file defines as missing; declare "
                    "one as a category to count it"
                )
        elif code not in self._labels and (same := closest(code, list(self._labels.values()))):
            raise self._ambiguous(code, list(self._labels)[same[0]])
        return value


def _reader(kind: str, encoding: str | None) -> Callable[..., Any]:
    library = import_extra("pyreadstat", "files", "Reading Stata, SPSS or SAS")
    settings: dict[str, Any] = {} if kind in _PORTABLE else {"user_missing": True}
    if encoding and kind != "por":
        settings["encoding"] = encoding
    return functools.partial(getattr(library, f"read_{kind}"), **settings)


def value_labels(path: str, kind: str, encoding: str | None) -> dict[str, list[str]]:
    """Each variable's labels in the order of their codes, but for those of missing values."""
    about = _reader(kind, encoding)(path, metadataonly=True)[1]
    found = {}
    for name, labels in about.variable_value_labels.items():
        variable = _Variable(name, name, about, Request({}, ReadOptions(), print))
        codes = sorted(code for code in labels if not variable.is_missing(code))
        found[name] = list(dict.fromkeys(labels[code] for code in codes))
    return {name: labels for name, labels in found.items() if len(labels) > 1}


def labelled_grid(path: str, kind: str, request: Request) -> Grid:
    frame, about = _reader(kind, request.options.encoding)(path)
    labels = [about.variable_value_labels.get(name, {}) for name in frame]
    rows = frame.itertuples(index=False)
    return [
        list(frame),
        *([own.get(x, x) for own, x in zip(labels, row, strict=True)] for row in rows),
    ]


def read_labelled(
    path: str, kind: str, request: Request, advance: Callable[[float], None]
) -> Records:
    read = _reader(kind, request.options.encoding)
    about = read(path, metadataonly=True)[1]
    positions = locate(about.column_names, request)
    wanted = [about.column_names[i] for i in positions]
    names = [*request.names, *wanted[len(request.names) :]]
    variables = [_Variable(*pair, about, request) for pair in zip(names, wanted, strict=True)]
    # A transport file is padded with spaces, which look like blank rows if it has only text.
    padded = kind == "xport" and set(about.readstat_variable_types.values()) == {"string"}

    def chunks() -> Iterator[list[Any]]:
        # A portable file does not give its length, and cannot be entered in the middle.
        done, limit = 0, 0 if kind in _PORTABLE else max(_CHUNK_CELLS // len(wanted), 50_000)
        while True:
            frame = read(
                path, usecols=None if padded else wanted, row_offset=done, row_limit=limit
            )[0]
            if padded:
                filled = frame.ne("").any(axis=1)
                yield from request.blank_rows(
                    int((~filled).sum()), 0, frame.shape[1], shows_blanks=False
                )
                frame = frame[filled].copy()
            if len(frame) == 0:
                return
            done += len(frame)
            advance(len(frame) / max(about.number_rows or 0, done))
            coded = request.coded(positions)
            columns = (Column.of(frame[name]) for name in wanted[:coded])
            if request.options.weights is not None:
                frame[wanted[coded]] = variables[coded].numbers(frame[wanted[coded]])
            yield [
                Column(codes, list(map(variable.value, values)))
                for (codes, values), variable in zip(columns, variables, strict=False)
            ] + [frame[name] for name in wanted[coded:]]
            if len(frame) != limit or done == about.number_rows:
                return

    caveats = request.blank_caveats(len(about.column_names), shows_blanks=False) if padded else ()
    return Records(about.column_names, positions, chunks(), caveats=caveats)
