"""Which tables of means a null allows. A model knows nothing of noise or of simulation."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from dpchisq._base import checks
from dpchisq._base.checks import Bools, Floats, Ints
from dpchisq._kernels.design import ModelArrays

Axes: TypeAlias = tuple[int, ...]
_TWO_WAY_EFFECTS = ("risk_difference", "relative_risk", "odds_ratio", "cramers_v")


@dataclass(frozen=True, eq=False)
class Model:
    """The means ``offset * exp(X beta)``. X has a column for each sum of each margin, and `matrix`.

    A margin is named by the axes of `layout` that it keeps, which is the table's shape or a
    reshaping of it. Without a `matrix`, scaling to the margins in turn must fit the model.
    """

    title: str
    layout: tuple[int, ...]
    margins: tuple[Axes, ...]
    df: int
    offset: Floats | None = None
    matrix: Floats | None = None  # A row for each cell.
    # The estimates that measure a departure from it, by their functions' names.
    effects: tuple[str, ...] = field(default=(), kw_only=True)
    # Whether the first axis holds strata, which share no parameter.
    stratified: bool = field(default=False, kw_only=True)
    # Whether the first axis of `offset` runs over the tables of a batch.
    own_offsets: bool = field(default=False, kw_only=True)

    def part(self, tables: slice | Bools | Ints) -> Model:
        """For some tables of a batch."""
        if self.offset is None or not self.own_offsets:
            return self
        return replace(self, offset=self.offset[tables])

    def offset_arrays(self) -> ModelArrays:
        if self.offset is None:
            return ModelArrays()
        return ModelArrays(self.offset.ravel()[: self.cells], self.own_offsets)

    @property
    def cells(self) -> int:
        return math.prod(self.layout)

    @property
    def is_fixed(self) -> bool:
        """Whether it fixes every probability, and leaves only the total free."""
        return self.matrix is None and self.margins == ((),)

    @property
    def is_two_way(self) -> bool:
        """Whether it says that the last two axes of a table of no others are independent."""
        crossed = self.margins == ((0, 1), (0, 2)) and self.matrix is None and self.offset is None
        return crossed and self.layout[0] == 1

    def sums(self, values: Floats, kept: Axes) -> Floats:
        """A margin of each table, shaped to broadcast against the layout."""
        others = tuple(1 + k for k in range(len(self.layout)) if k not in kept)
        total: Floats = values.reshape(-1, *self.layout).sum(axis=others, keepdims=True)
        return total

    def places(self, kept: Axes) -> Ints:
        """Of each cell, in a margin."""
        shape = [length if k in kept else 1 for k, length in enumerate(self.layout)]
        return np.broadcast_to(np.arange(math.prod(shape)).reshape(shape), self.layout).ravel()

    def _columns(self) -> Iterator[tuple[Ints, Floats]]:
        """Each cell's column of X in one term, and its value there."""
        first = 0
        for kept in self.margins:
            places = self.places(kept)
            yield first + places, np.ones(self.cells)
            first += int(places[-1]) + 1
        for k, values in enumerate(() if self.matrix is None else self.matrix.T):
            yield np.full(self.cells, first + k), values

    def arrays(self) -> ModelArrays:
        columns, values = (np.column_stack(x) for x in zip(*self._columns(), strict=True))
        scaled = list(self.margins) if self.matrix is None else []
        if len(scaled) > 1:  # Empty margins are raised; this keeps the order from mattering then.
            scaled.append(tuple(set(scaled[0]).intersection(*scaled)))
        return self.offset_arrays()._replace(
            starts=np.append(0, np.count_nonzero(values, axis=1).cumsum()),
            columns=columns[values != 0],
            values=values[values != 0],
            margins=[self.places(kept) for kept in scaled],
        )


def given_probabilities(p0: Floats, *, each_table: bool = False) -> Model:
    shape = p0.shape[each_table:]
    df, effects = math.prod(shape) - 1, ("proportions",)
    return Model("goodness of fit", shape, ((),), df, p0, effects=effects, own_offsets=each_table)


def independent(
    shape: tuple[int, ...], title: str = "independence", name: str = "the release"
) -> Model:
    """Homogeneity is the same model. It differs in what is observed: each row has its own total."""
    checks.two_way(name, shape)
    df = (shape[0] - 1) * (shape[1] - 1)
    return Model(title, (1, *shape), ((0, 1), (0, 2)), df, effects=_TWO_WAY_EFFECTS)


def independent_in_strata(shape: tuple[int, ...]) -> Model:
    within = independent(shape[1:], name="each stratum")
    title = "independence within strata"
    return Model(title, shape, within.margins, shape[0] * within.df, stratified=True)


def log_linear(
    title: str, shape: tuple[int, ...], matrix: Floats, offset: Floats | None = None
) -> Model:
    """Any design matrix. The total is always free."""
    columns = np.column_stack([np.ones(len(matrix)), matrix])
    return Model(
        title, shape, ((),), len(matrix) - int(np.linalg.matrix_rank(columns)), offset, matrix
    )
