"""The models of the named tests. Each is a null, and the directions that its test looks in."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dpchisq._base import checks
from dpchisq._base.checks import Floats
from dpchisq._base.labels import MISSING_LABEL, Labels, Unordered
from dpchisq._base.messages import argument, shape_of
from dpchisq._hypotheses.meaning import scores_of
from dpchisq._hypotheses.model import Model
from dpchisq._release.summing import strata_axes

MOST_CELLS = 2500  # Of a model with a design matrix.


def check_cells(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MOST_CELLS:
        raise ValueError(
            f"the table has {math.prod(shape):,} cells, and the limit for this test is "
            f"{MOST_CELLS:,}; merge categories, or take a marginal"
        )


def roles(labels: Labels, given: object) -> tuple[tuple[int, ...], int, int]:
    """The axes of the strata, if there are any, and those of the rows and the columns."""
    if given is None:
        checks.two_way("the release", labels.shape)
        return (), 0, 1
    strata = strata_axes(given, labels)
    rows, columns = (axis for axis in range(len(labels)) if axis not in strata)
    checks.two_way("each stratum", (labels.shape[rows], labels.shape[columns]))
    return strata, rows, columns


def _within_strata(
    title: str, labels: Labels, given: object, tested: Floats, **fields: Any
) -> Model:
    (strata, rows, columns), shape = roles(labels, given), labels.shape
    margins = (*strata, rows), (*strata, columns)
    free = math.prod(shape[k] for k in strata) * (shape[rows] - 1) * (shape[columns] - 1)
    return Model(title, shape, margins, tested.shape[1], tested=tested, omitted=free, **fields)


def linear_by_linear(labels: Labels, given: object, scores: object) -> Model:
    _, rows, columns = roles(labels, given)
    scored = scores_of(labels, scores, (rows, columns))
    places = np.indices(labels.shape).reshape(len(labels), -1)
    u, v = ((x.values - x.values.min())[places[k]] for k, x in scored.items())
    title = "trend" + " within strata" * (given is not None)
    return _within_strata(
        title,
        labels,
        given,
        (u * v)[:, None],
        effects=("trend",),
        scores=tuple(scored.values()),
        greater="scores that rise together",
    )


def _interactions(labels: Labels, given: object) -> Floats:
    _, rows, columns = roles(labels, given)
    places = np.indices(labels.shape).reshape(len(labels), -1)
    a, b = (np.eye(labels.shape[k])[places[k], 1:] for k in (rows, columns))
    return (a[:, :, None] * b[:, None, :]).reshape(len(a), -1)


def stratum_cells(labels: Labels, given: object) -> Any:
    """The flat place of each cell, with the strata first."""
    strata, rows, columns = roles(labels, given)
    cells = np.arange(math.prod(labels.shape)).reshape(labels.shape)
    return cells.transpose(*strata, rows, columns).reshape(
        -1, cells.shape[rows], cells.shape[columns]
    )


def _needs_strata(given: object) -> None:
    if given is None:
        raise ValueError(
            f"{argument('given')} must name the axis of the strata; that of a list is 'group'"
        )


def common_association(labels: Labels, given: object) -> Model:
    _needs_strata(given)
    cells, title = stratum_cells(labels, given), "a common association within strata"
    if cells.shape[1:] != (2, 2):
        check_cells(labels.shape)
        return _within_strata(title, labels, given, _interactions(labels, given))
    return _within_strata(
        title, labels, given, _interactions(labels, given), strata=cells.ravel(),
        effects=("common_odds_ratio",), greater="a common odds ratio above 1",
    )  # fmt: skip


def same_association(labels: Labels, given: object) -> Model:
    _needs_strata(given)
    check_cells(labels.shape)
    strata, rows, columns = roles(labels, given)
    matrix, margins = _interactions(labels, given), ((*strata, rows), (*strata, columns))
    count = math.prod(labels.shape[k] for k in strata)
    df = (count - 1) * matrix.shape[1]
    if count < 2:
        raise ValueError("there is one stratum, and equal odds needs at least 2")
    first = np.indices(labels.shape)[list(strata)].sum(axis=0).reshape(-1, 1) == 0
    return Model(
        "equal odds ratios in all strata", labels.shape, margins, df, None, matrix,
        fitted_margins=(*margins, (rows, columns)), tested=matrix * first if df == 1 else None,
        effects=("stratum_odds_ratios",) * (matrix.shape[1] == 1),
        greater="a larger odds ratio in the first stratum",
    )  # fmt: skip


def symmetric(labels: Labels) -> Model:
    shape = labels.shape
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"symmetry needs a square table, and this has {shape_of(shape)}")
    check_cells(shape)
    i, j = np.indices(shape).reshape(2, -1)
    pools = np.unique(np.minimum(i, j) * len(i) + np.maximum(i, j), return_inverse=True)[1]
    df = shape[0] * (shape[0] - 1) // 2
    # Beyond two categories, which pairs lie above the diagonal depends on the order of the rows.
    rows = next(iter(labels.values()))
    ordered = df == 1 or not (isinstance(rows, Unordered) or MISSING_LABEL in rows)
    return Model(
        "symmetry", shape, ((),), df, None, np.eye(pools.max() + 1)[pools], pools=pools,
        tested=(i < j)[:, None].astype(float) if df == 1 else None,
        effects=("discordance",) * ordered, greater="more people above the diagonal than below it",
    )  # fmt: skip


def in_equilibrium(labels: Labels) -> Model:
    if labels.shape != (3,):
        raise ValueError(
            "Hardy-Weinberg equilibrium needs three counts, of AA, Aa and aa, and this has "
            f"{shape_of(labels.shape)}"
        )
    return Model(
        "Hardy-Weinberg equilibrium", (3,), ((),), 1, np.array([1.0, 2, 1]), np.c_[[0.0, 1, 2]],
        tested=np.c_[[0.0, -1, 0]], closed_form="hardy_weinberg", effects=("inbreeding",),
        greater="too few heterozygotes",
    )  # fmt: skip
