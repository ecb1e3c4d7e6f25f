"""What categories that hold nobody take from a model: degrees of freedom, and coefficients."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from dpchisq._base.checks import Bools, Ints
from dpchisq._hypotheses.model import Axes, Model
from dpchisq._hypotheses.named import MOST_CELLS
from dpchisq._hypotheses.sample import Sample

# In standard deviations of its noise. A count under this cannot be told from nobody.
SHOWING = 2.5


def surely_empty(sample: Sample, places: Ints) -> Bools:
    """For each table, the sums that must be empty, since they are about 0 and noise is slight."""
    sums = np.zeros((len(sample.n), places.max() + 1))
    np.add.at(sums.T, places, sample.observed.reshape(len(sums), -1).T)
    reach = SHOWING * np.sqrt(np.bincount(places, sample.observation.variance.ravel()))
    return np.asarray(abs(sums) + reach < 0.5)


def _idle(sample: Sample, margins: Iterable[Ints]) -> Iterator[tuple[Bools, Bools]]:
    """Some tables, and their cells that lie in sums which surely hold nobody."""
    idle = np.any([surely_empty(sample, x)[:, x] for x in margins], axis=0)
    for cells in np.unique(idle[idle.any(axis=1)], axis=0):
        yield (idle == cells).all(axis=1), cells


def degrees_of_freedom(model: Model, sample: Sample) -> Ints:
    """Of each table. A stratum or a pair with an empty margin adds nothing to the statistic."""
    df = np.full(len(sample.n), model.df)
    closed = model.closed_form or (model.is_plain and not model.stratified)
    if closed or model.cells > MOST_CELLS or sample.observation.variance.min() > 0.1:
        return df
    margins = map(model.places, model.fitted_margins or model.margins)
    for tables, idle in _idle(sample, margins if model.pools is None else [model.pools]):
        if (live := ~idle & ~model.zeros).any():
            null = model.dense()[live]
            whole = live.sum()
            if model.tested is not None and model.df < model.free:
                whole = np.linalg.matrix_rank(np.hstack([null, model.tested[live]]))
            df[tables] = np.clip(whole - np.linalg.matrix_rank(null), 1, model.df)
    return df


def _aliased(model: Model, gone: Bools) -> Bools:
    """The columns of the matrix whose coefficients the other cells do not fix."""
    assert model.matrix is not None
    live = ~gone & ~model.zeros
    places, matrix = model.places(model.margins[0])[live], model.matrix[live]
    sums = np.zeros((places.max(initial=0) + 1, matrix.shape[1]))
    np.add.at(sums, places, matrix)
    left = (matrix - sums[places] / np.bincount(places)[places, None]) / abs(model.matrix).max(
        axis=0
    )
    _, sizes, directions = np.linalg.svd(left, full_matrices=False)
    return np.asarray((directions[sizes > 1e-10] ** 2).sum(axis=0) < 1 - 1e-8)


def undefined_coefficients(model: Model, sample: Sample) -> Bools:
    """For each table, those that rest on a category which is surely empty."""
    found, free = np.zeros((len(sample.n), len(model.parameters)), bool), model.margins[0]
    kinds: set[Axes] = {(axis,) for axis in range(len(model.layout))}
    # In a regression, each combination of categories that has a term.
    fitted = [x for x in model.fitted_margins or () if not {*x} <= {*free}]
    kinds |= {tuple(k for k in x if k in free) for x in fitted}
    for places in map(model.places, kinds):
        empty = surely_empty(sample, places)
        for k in np.flatnonzero(empty.any(axis=0)):
            found[empty[:, k]] |= _aliased(model, places == k)
    for tables, idle in _idle(sample, map(model.places, [free, *kinds])):
        found[tables] |= _aliased(model, idle)
    return found
