"""Counts that carry noise already: of either sign, and perhaps marked as suppressed."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpchisq._base.checks import Floats, Ints
from dpchisq._base.labels import Labels
from dpchisq._records.cross_table import split_grid
from dpchisq._records.request import Grid, Records, Request
from dpchisq._records.spelling import FileAxis, closest, number_parser, tidy
from dpchisq._records.tally import MISSING, Column
from dpchisq._screening.totals import names_a_total

_BOUND = re.compile(r"(<=?|≤)\s*(\d+)")


@dataclass(frozen=True, eq=False)
class NoisyCells:
    """A flat cell and a count for each row. A suppressed count is NaN."""

    labels: Labels
    cells: Ints
    values: Floats


def noisy_parser(
    name: str,
    values: Sequence[Any],
    thousands: str | None,
    delimiter: str | None,
    threshold: float | None,
) -> Callable[[Any], float]:
    """Text without digits marks a suppressed count, and so does a bound such as <10."""
    # Beside other decimals, a point before three digits is a decimal point too.
    fractional = any(
        re.fullmatch(r"-?\d+\.(\d{1,2}|\d{4,})", str(value).strip()) for value in values
    )
    unsigned = number_parser(name, values, thousands or ("," if fractional else None), delimiter)

    def parse(value: Any) -> float:
        text = tidy(value).replace("\N{MINUS SIGN}", "-")
        bound = _BOUND.fullmatch(text)
        if bound and threshold is not None and int(bound[2]) + (bound[1] != "<") != threshold:
            raise ValueError(f"a count is given as {text!r}, but the threshold is {threshold:g}")
        if bound or not re.search(r"\d", text):
            if threshold is None:
                raise ValueError(f"a count is given as {text!r}; if suppressed, give the threshold")
            return math.nan
        number = unsigned(text.removeprefix("-")) if isinstance(value, str) else abs(value)
        if isinstance(number, str):
            raise ValueError(f"column {name!r} has the count {value!r:.200}, which is no number")
        return math.copysign(number, -1 if text.startswith("-") else 1)

    return parse


def gather(
    axes: Sequence[FileAxis], chunks: Sequence[tuple[Sequence[Column], Floats]]
) -> NoisyCells:
    places = [
        np.concatenate([columns[k].convert(axis.position, MISSING) for columns, _ in chunks])
        for k, axis in enumerate(axes)
    ]
    for axis, place in zip(axes, places, strict=True):
        if not len(place) or place.min() == MISSING:
            raise ValueError(f"each row of a noisy table needs a category in column {axis.name!r}")
    labels = Labels((axis.name, [axis.categories[k] for k in axis.order()]) for axis in axes)
    ranks = [np.argsort(axis.order())[place] for axis, place in zip(axes, places, strict=True)]
    cells = np.asarray(np.ravel_multi_index(ranks, labels.shape))
    return NoisyCells(labels, cells, np.concatenate([values for _, values in chunks]))


def noisy_rows(
    records: Records, axes: Sequence[FileAxis], request: Request, threshold: float | None
) -> NoisyCells:
    chunks, options = [], request.options
    for columns in records.chunks:
        counts = columns[len(axes)]
        parse = noisy_parser(
            request.names[-1], counts.values, options.thousands, records.delimiter, threshold
        )
        chunks.append((columns, counts.convert(parse, parse("") if MISSING in counts.codes else 0)))
        for other in columns[len(axes) + 1 :]:
            if total := next(filter(names_a_total, other.values), None):
                raise ValueError(f"the rows of {total!r} look like totals; remove them")
    return gather(axes, chunks)


def noisy_cross_table(
    grid: Grid,
    delimiter: str | None,
    axes: Sequence[FileAxis],
    request: Request,
    threshold: float | None,
) -> NoisyCells:
    side, top, cells = split_grid(grid, request)
    kept = []
    for line, declared in zip((side, top), [None, *request.declared.values()][-2:], strict=True):
        totals = [
            x for x in line if len(line) > 1 and names_a_total(x) and not closest(x, declared or [])
        ]
        for label in totals:
            request.note(f"{tidy(label)!r} is dropped as a total")
        kept.append([i for i, label in enumerate(line) if label not in totals])
    rows, columns = kept
    texts = [cells[i][j] for i in rows for j in columns]
    parse = noisy_parser(
        "of the cross-table", texts, request.options.thousands, delimiter, threshold
    )
    codes = np.indices((len(rows), len(columns))).reshape(2, -1)
    labels = [
        Column(codes[0], [side[i] for i in rows]),
        Column(codes[1], [top[j] for j in columns]),
    ]
    for axis in axes:
        axis.sorted = False
    values = np.array(list(map(parse, texts)))
    hidden = np.isnan(values).reshape(len(rows), len(columns))
    for names, whole in zip(labels, (hidden.all(axis=1), hidden.all(axis=0)), strict=True):
        for i in np.flatnonzero(whole):  # It could be one of remarks.
            request.note(f"{tidy(names.values[i])!r} is read as a category, wholly suppressed")
    return gather(axes, [(labels[-len(axes) :], values)])
