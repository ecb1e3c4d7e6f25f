"""Which tables of means a null allows. A model knows nothing of noise or of simulation."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from dpchisq._base import checks
from dpchisq._base.checks import Bools, Floats, Ints
from dpchisq._hypotheses.formula import Formula
from dpchisq._hypotheses.meaning import Scores
from dpchisq._kernels.design import ModelArrays

Axes: TypeAlias = tuple[int, ...]
_TWO_WAY_EFFECTS = ("risk_difference", "relative_risk", "odds_ratio", "cramers_v")
INTERCEPT = "(Intercept)"


class Terms(NamedTuple):
    """A model of the user's, as R's glm describes it."""

    formula: Formula | None
    labels: tuple[str, ...]  # Of the formula's terms.
    names: tuple[str, ...]  # Of the columns.
    orders: tuple[int, ...]  # The variables in each column, apart from any response.
    log_scale: float  # What was taken off the logarithms of the offset.
    text: str
    further: str  # The name of the first column that a larger model adds, if it has one.

    @property
    def has_coefficients(self) -> bool:
        """Those of a model of counts without an intercept would not be the ones that glm gives."""
        return bool(self.names) and (self.formula is None or self.formula.intercept)

    @property
    def response(self) -> int | None:
        return self.formula.response if self.formula else None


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
    _: KW_ONLY
    # The estimates that measure a departure from it, by their functions' names.
    effects: tuple[str, ...] = ()
    # Whether the first axis holds strata, which share no parameter.
    stratified: bool = False
    # Whether the first axis of `offset` runs over the tables of a batch.
    own_offsets: bool = False
    # Further columns, which the null holds at 0. The test looks only along them, if there are any.
    tested: Floats | None = None
    omitted: int | None = None  # `free`, if that is not `df`.
    # For Mantel and Haenszel's statistic in place of that: the four cells of each stratum.
    strata: Ints | None = None
    # The margins whose sums the matrix fits, where that is known; otherwise each cell stands for
    # one.
    fitted_margins: tuple[Axes, ...] | None = None
    # If the matrix only shares each of some sums evenly among its cells, each cell's sum.
    pools: Ints | None = None
    closed_form: str | None = None  # An evaluator of its own.
    baselines: bool = True  # Whether each column of the matrix is against the first categories.
    scores: tuple[Scores, ...] = ()  # Of the axes that it has a slope along.
    # What the alternative "greater" says, where it is not of the first cell.
    greater: str = ""
    terms: Terms | None = None

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the columns of a user's model."""
        return self.terms.names if self.terms else ()

    @property
    def is_plain(self) -> bool:
        """Whether it has only margins, and is tested in every direction."""
        return self.matrix is None and self.tested is None

    @property
    def free(self) -> int:
        """The directions that the null leaves, of which `df` are tested."""
        return self.df if self.omitted is None else self.omitted

    @property
    def zeros(self) -> Bools:
        """The cells that can hold nobody."""
        offset = self.offset_arrays().offset
        return offset == 0 if len(offset) else np.zeros(self.cells, dtype=bool)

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
        return crossed and self.layout[0] == 1 and self.tested is None

    def sums(self, values: Floats, kept: Axes) -> Floats:
        """A margin of each table, shaped to broadcast against the layout."""
        others = tuple(1 + k for k in range(len(self.layout)) if k not in kept)
        total: Floats = values.reshape(-1, *self.layout).sum(axis=others, keepdims=True)
        return total

    def places(self, kept: Axes) -> Ints:
        """Of each cell, in a margin."""
        shape = [length if k in kept else 1 for k, length in enumerate(self.layout)]
        return np.broadcast_to(np.arange(math.prod(shape)).reshape(shape), self.layout).ravel()

    def _entries(self) -> Iterator[tuple[Ints, Ints, Floats]]:
        """The cells, the columns and the values of each part of X that are not 0."""
        first = 0
        for places in [self.pools] if self.pools is not None else map(self.places, self.margins):
            yield np.arange(self.cells), first + places, np.ones(self.cells)
            first += int(places.max()) + 1
        for matrix in self.matrix if self.pools is None else None, self.tested:
            if matrix is not None:
                cells, columns = np.nonzero(matrix)
                yield cells, first + columns, matrix[cells, columns]
                first += matrix.shape[1]

    @property
    def far_scores(self) -> bool:
        """Whether some lie far from 0, as years do, which makes columns nearly parallel."""
        return any(abs(x.values).min() > np.ptp(x.values) for x in self.scores)

    def conditioned(self) -> Model:
        """The same model, with orthogonal columns if it has such scores."""
        if self.matrix is None or not self.far_scores:
            return self
        given = np.hstack([self.matrix, *([] if self.tested is None else [self.tested])])
        places, live = self.places(self.margins[0]), ~self.zeros[:, None]
        margin = np.eye(places.max() + 1)[places] * live
        means = margin.T @ given / np.maximum(margin.sum(axis=0), 1)[:, None]
        basis, factor = np.linalg.qr((given - means[places]) * live)
        own, tested = np.hsplit(basis * np.sign(factor.diagonal()), [self.matrix.shape[1]])
        return replace(self, matrix=own, tested=None if self.tested is None else tested)

    def arrays(self) -> ModelArrays:
        entries = self.conditioned()._entries()
        cells, columns, values = map(np.concatenate, zip(*entries, strict=True))
        order = np.argsort(cells, kind="stable")
        scaled = list(self.margins) if self.matrix is None else []
        if len(scaled) > 1:  # Empty margins are raised; this keeps the order from mattering then.
            scaled.append(tuple(set(scaled[0]).intersection(*scaled)))
        arrays = self.offset_arrays()._replace(
            starts=np.append(0, np.bincount(cells, minlength=self.cells).cumsum()),
            columns=columns[order],
            values=values[order],
            margins=[self.places(kept) for kept in scaled],
            tested=0 if self.tested is None else self.tested.shape[1],
        )
        if self.pools is not None:  # An empty pool tells nothing, and needs nobody to say so.
            arrays = arrays._replace(margins=[self.pools], least=1e-3)
        return arrays if self.strata is None else arrays._replace(strata=self.strata)

    def dense(self) -> Floats:
        """The null's X."""
        cells, columns, values = map(
            np.concatenate, zip(*replace(self, tested=None)._entries(), strict=True)
        )
        design = np.zeros((self.cells, columns.max() + 1))
        design[cells, columns] = values
        return design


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
