"""Counts records against declared categories, a chunk at a time."""

from __future__ import annotations

import datetime
import itertools
import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dpchisq._base import checks
from dpchisq._base.checks import Floats
from dpchisq._base.counts import LabelledCounts
from dpchisq._base.labels import MISSING_LABEL, Label, Labels, Unordered, plain_label
from dpchisq._base.messages import as_weights, named, setting

MISSING_RULES = ("error", "category", "drop")
MISSING = -1


class UndeclaredError(ValueError):
    """A value is not among its variable's categories."""


class Column(NamedTuple):
    """Row i holds ``values[codes[i]]``; a code of -1 marks a missing value."""

    codes: NDArray[Any]
    values: list[Any]

    @classmethod
    def of(cls, data: Any) -> Column:
        import pandas as pd

        if isinstance(data, list | tuple):
            data = pd.Series(data, dtype=object)
        codes, values = pd.factorize(data)
        return cls(codes, values.tolist())

    @classmethod
    def missing(cls, rows: int) -> Column:
        return cls(np.full(rows, MISSING), [])

    def take(self, rows: Any) -> Column:
        """Those rows, and only the values that they have."""
        codes = self.codes[rows]
        used = np.zeros(len(self.values) + 1, dtype=bool)
        used[codes[:100]] = True
        if not used[:-1].all():
            used[codes] = True
        if used[:-1].all():
            return Column(codes, self.values)
        places = np.append(used[:-1].cumsum() - 1, MISSING)
        return Column(places[codes], list(itertools.compress(self.values, used)))

    def convert(self, function: Callable[[Any], Any], missing: object) -> NDArray[Any]:
        return np.array([*map(function, self.values), missing]).take(self.codes)


def as_written(value: Any) -> Any:
    """A value without what its storage added: digits beyond single precision, or a midnight."""
    if isinstance(value, float) and 1e-30 < abs(value) < 2**24:
        short = float(str(np.float32(value)))
        return short if float(np.float32(value)) == value and len(repr(value)) > 12 else value
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date()
    return value


def incomplete(name: object) -> ValueError:
    return ValueError(
        f"column {name!r} is declared complete, and has missing values; fill them in, or do not "
        "declare it so"
    )


class Axis:
    """A variable whose values must equal its declared categories."""

    def __init__(
        self, name: str, categories: Sequence[Label], *, can_be_missing: bool = True,
        declared: bool = True, complete: bool = False,
    ) -> None:  # fmt: skip
        self.name, self.declared = name, declared
        self.complete = complete  # Whether a missing value is an error under every rule.
        self.sorted = isinstance(categories, Unordered)  # Whether nobody gave their order.
        self.used: set[int] = set()  # The positions that some row has had.
        self.can_be_missing = can_be_missing and not complete
        self.categories = list(categories)
        self.positions = {label: i for i, label in enumerate(categories)}

    def position(self, value: Any) -> int:
        """The index of the value's category, or MISSING."""
        forms = [value, as_written(value)]
        if type(value) is datetime.date:
            forms.append(datetime.datetime.combine(value, datetime.time()))
        for form in map(plain_label, forms):
            if form in self.positions:
                return self.positions[form]
        raise self.undeclared(value)

    def places(self, column: Column) -> NDArray[Any]:
        """The position of each row's value."""
        table = [*map(self.position, column.values), MISSING]
        self.used.update(table)
        return np.array(table, np.min_scalar_type(-len(self.categories) - 1)).take(column.codes)

    def check_complete(self, places: NDArray[Any], missing: str) -> None:
        if self.complete and places.min(initial=0) == MISSING:
            raise incomplete(self.name)
        if missing == "error" and places.min(initial=0) == MISSING:
            raise ValueError(
                f"column {self.name!r} has missing values; pass {setting('missing', 'category')} "
                f"to count such rows, or {setting('missing', 'drop')} to drop them"
            )

    def undeclared(self, value: object) -> ValueError:
        listed = ", ".join(map(repr, self.categories[:12])) + ", ..." * (len(self.categories) > 12)
        return UndeclaredError(
            f"column {self.name!r} has the value {value!r:.200}, which is not among its declared "
            f"categories ({listed}); declare it if it is an answer, and remove its rows if they "
            "are totals or headings"
        )

    def order(self) -> list[int]:
        """The order in which the categories are published."""
        return list(range(len(self.categories)))


def whole_count(name: str, value: Any) -> float:
    numeric = isinstance(value, numbers.Number) and not isinstance(value, bool | complex)
    if not numeric or not 0 <= value <= checks.MAX_N or value % 1:
        raise ValueError(
            f"column {name!r} has the count {value!r:.200}; counts are whole numbers from 0 to "
            f"10^12. If the counts carry noise already, use {named('Release')}. For survey "
            f"weights, {as_weights()}"
        )
    return float(value)


class Tally:
    def __init__(self, axes: Sequence[Axis], missing: str) -> None:
        self.axes = axes
        self._missing = checks.choice("missing", missing, MISSING_RULES)
        # The first place on each axis counts missing values.
        self._counts = np.zeros(self._shape())
        self._weighted = False  # Whether a row may stand for nobody.

    def _shape(self) -> tuple[int, ...]:
        sizes = [len(axis.categories) for axis in self.axes]
        if math.prod(sizes) > checks.MAX_CELLS:
            checks.table_shape("the table", tuple(sizes))
        return tuple(size + 1 for size in sizes)

    def add_places(self, found: Sequence[NDArray[Any]], weights: Floats | None = None) -> None:
        cell, self._weighted = np.zeros(len(found[0]), dtype=np.intp), weights is not None
        for axis, places in zip(self.axes, found, strict=True):
            axis.check_complete(places, self._missing)
            cell *= len(axis.categories) + 1
            cell += places
            cell += 1
        shape = self._shape()
        if shape != self._counts.shape:  # Categories that are read from the data have grown.
            growth = np.subtract(shape, self._counts.shape)
            self._counts = np.pad(self._counts, [(0, more) for more in growth])
        self._counts += np.bincount(cell, weights, self._counts.size).reshape(shape)

    def result(self) -> LabelledCounts:
        counts, labels = self._counts, []
        if counts.sum() > checks.MAX_N:
            raise ValueError("the counts sum to more than the limit, 10^12")
        for i, axis in enumerate(self.axes):
            order = axis.order()
            names = [axis.categories[k] for k in order]
            # The category is there whether or not it is used, so that the labels reveal nothing.
            if self._missing == "category" and axis.can_be_missing:
                order, names = [*order, MISSING], [*names, MISSING_LABEL]
            counts = counts.take([k + 1 for k in order], axis=i)
            labels.append((axis.name, Unordered(names) if axis.sorted else names))
        return LabelledCounts(
            checks.read_only(counts.astype(np.int64)),
            Labels(labels),
            self._missing == "drop",
            are_counts=True,
            undeclared={
                str(x.name): {x.categories[k] for k in x.used - {MISSING} if not self._weighted}
                for x in self.axes
                if not x.declared
            },
        )
