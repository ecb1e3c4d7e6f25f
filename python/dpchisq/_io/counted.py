"""Rows that each stand for several people. They must be the cells of a table, without totals.

Rows that are people, with a weight or an answer in place of a count, look much the same. But cells
cross their variables: the columns that tell two rows of the same categories apart, such as a
region, come back with other categories. An identifier, or a person's many answers, do not.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpchisq._base import checks
from dpchisq._base.checks import Floats, Ints
from dpchisq._base.counts import LabelledCounts
from dpchisq._base.labels import MISSING_LABEL, Labels
from dpchisq._base.messages import as_weights, named, setting
from dpchisq._io.request import Records, Request
from dpchisq._io.tally import Axis, Column, Tally
from dpchisq._screening.finding import refuse
from dpchisq._screening.names import names_people, names_weights
from dpchisq._screening.totals import total_doubts

OUTCOME = ("outcome", ("success", "failure"))
_MOST_VALUES = 10**5  # A column with more is a measurement or an identifier.
# The other variables of a table of cells take at most so many combinations for each of its rows.
_MOST_COMBINATIONS = 0.75


class _Other:
    """A column that is not in the table, and is summed over."""

    def __init__(self, name: object) -> None:
        self.name = str(name)
        self.places: dict[str, int] = {}
        self.parts: list[NDArray[Any]] | None = []

    def add(self, column: Column) -> None:
        def place(value: object) -> int:
            return self.places.setdefault(str(value).strip() or MISSING_LABEL, len(self.places))

        if self.parts is None or max(len(column.values), len(self.places)) > _MOST_VALUES:
            self.parts = None
        else:
            missing = place("") if (column.codes < 0).any() else 0
            self.parts.append(column.convert(place, missing).astype(np.int32))


def _joined(first: NDArray[Any], second: NDArray[Any]) -> Ints:
    """A number from 0 for each combination of the two."""
    pairs = first.astype(np.int64) * (int(second.max()) + 2) + second
    return np.unique(pairs, return_inverse=True)[1]


def _are_cells(cell: Ints, others: dict[str, NDArray[Any]]) -> bool:
    rows, rest = len(cell), np.zeros(len(cell), np.int64)
    for name, codes in sorted(others.items(), key=lambda x: x[1].max()):
        if cell.max() + 1 < rows and not (names_people(name) or name == "name"):
            finer, crossed = _joined(cell, codes), _joined(rest, codes)
            if finer.max() > cell.max() and crossed.max() + 1 <= _MOST_COMBINATIONS * rows:
                cell, rest = finer, crossed
    return bool(cell.max() + 1 == rows)


def _doubts(
    name: object, places: list[NDArray[Any]], weights: list[Floats], others: list[_Other]
) -> Iterator[str]:
    """`weights` has the counts, or the successes and the failures."""
    cell = np.zeros(len(weights[0]), np.int64)
    for own in places:
        cell = _joined(cell, own)
    kept = [x for x in others if x.parts is not None]
    codes = {x.name: np.concatenate(x.parts or []) for x in kept}
    for other, cells in ((x, int(cell.max()) + 1) for x in kept):
        size, flat = len(other.places) * cells, codes[other.name].astype(np.int64) * cells + cell
        if size <= checks.MAX_CELLS:
            table = np.hstack([np.bincount(flat, x, size).reshape(-1, cells) for x in weights])
            labels = Labels([(other.name, other.places), ("cell", range(table.shape[1]))])
            yield from total_doubts(table.astype(float), labels, [0])
    if len(weights) == 1 and weights[0].max() == 1 and weights[0].min() == 0:
        yield (
            f"{name!r} is always 0 or 1, so it looks like an outcome and not a count. Taken as a "
            f"count, its exact total would be published; {named('outcome')}"
        )
    if not _are_cells(cell, codes):
        yield (
            f"several rows have the same categories, so the rows may be people and not cells, and "
            f"{name!r} a weight or an answer. One person could then move the table by any amount. "
            f"If they are people, leave out that column, or if it is an answer, {named('outcome')}"
            f". For survey weights, {as_weights()}"
        )
    if names_weights(name):
        yield (
            f"{name!r} is named like a weight, so one person could move a cell by any amount. For "
            f"survey weights, {as_weights()}"
        )


def check_people(table: LabelledCounts, others: Sequence[Any]) -> None:
    """Raise if rows that a formula takes for people may be cells. `others` are unused columns."""
    counts = [x for x in others if str(x).lower() in ("n", "freq", "frequency", "count", "counts")]
    if counts or (others and np.ptp(table.counts) == 0):
        why = f"there is a column {counts[0]!r}" if counts else "each cell has as many rows"
        raise ValueError(
            f"each row would count as one person, but {why}. If the rows are cells, put their "
            f"counts on the left of the formula or in weights; if not, pass {setting('are_counts')}"
        )


def _check_rows(rows: LabelledCounts, rule: str) -> None:
    """glm fits the rows that it is given, and a table has each cell once."""

    def cell(flat: Any) -> list[Any]:
        place = np.unravel_index(flat, rows.counts.shape)
        return [own[k] for own, k in zip(rows.labels.values(), place, strict=True)]

    if rows.counts.max() > 1:
        raise ValueError(
            f"several rows have {cell(rows.counts.argmax())}, and glm would fit each apart. Add "
            "the variable that tells them apart to the formula, or sum such rows first, as with "
            "aggregate"
        )
    if rule == "all cells" and rows.counts.min() == 0:
        raise ValueError(
            f"no row has {cell(rows.counts.argmin())}, which may be a count of 0 or a structural "
            "zero. Give it a row with 0, and if it must be empty, also an offset of -Inf"
        )


def count_cells(
    records: Records,
    axes: Sequence[Axis],
    request: Request,
    parser: Callable[[Any, Column], Callable[[Any], float]],
) -> LabelledCounts:
    """Each chunk has the variables, then a count or successes and trials, then other columns."""
    options, names = request.options, request.options.count_columns
    outcome = [Axis(*OUTCOME, can_be_missing=False)] * (len(names) - 1)
    tally, held = Tally([*axes, *outcome], options.missing), []
    seen = Tally(axes, options.missing)
    others = [_Other(records.header[k]) for k in records.positions[len(request.names) :]]
    for columns in records.chunks:
        weights = [
            _weights(name, column, parser(name, column))
            for name, column in zip(names, columns[len(axes) :], strict=False)
        ]
        places = [_places(axis, column) for axis, column in zip(axes, columns, strict=False)]
        if options.rows_are:
            seen.add_places(places)
        if outcome:
            weights[1] = weights[1] - weights[0]
            if (weights[1] < 0).any():
                raise ValueError("a row has more {!r} than {!r}".format(*names))
        for k, own in enumerate(weights):
            tally.add_places(places + [np.full(len(own), k)] * len(outcome), own)
        if not options.are_counts:
            held.append(places + weights)
            for other, column in zip(others, columns[len(request.names) :], strict=True):
                other.add(column)
    table = tally.result()
    if held and table.counts.any():
        rows = [np.concatenate(parts) for parts in zip(*held, strict=True)]
        refuse(total_doubts(table.counts.astype(float), table.labels, range(table.counts.ndim)))
        refuse(_doubts(names[0], rows[: len(axes)], rows[len(axes) :], others))
    if options.rows_are:
        _check_rows(seen.result(), options.rows_are)
    return table


def _weights(name: str, column: Column, parse: Callable[[Any], float]) -> Floats:
    weights = column.convert(parse, math.nan)
    if np.isnan(weights).any():
        raise ValueError(f"column {name!r} has a row without a count; write 0 for an empty cell")
    return weights


def _places(axis: Axis, column: Column) -> NDArray[Any]:
    """A pivot table writes each label once, and leaves it blank in the rows below."""
    blank = column.convert(lambda value: not str(value).strip(), True).astype(bool)
    labelled = column.codes[~blank]
    runs = np.count_nonzero(blank[1:] & ~blank[:-1])
    if runs > 1 and not blank[0] and len(np.unique(labelled)) == len(labelled):
        raise ValueError(
            f"column {axis.name!r} gives each label once and leaves the rows below it blank; write "
            "the label in every row"
        )
    return axis.places(column)
