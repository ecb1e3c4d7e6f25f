"""Cramér's V of the categories that show above the noise."""

from __future__ import annotations

from typing import Any

import numpy as np

from dpchisq._base.checks import Bools
from dpchisq._base.labels import printable
from dpchisq._estimates.estimate import Estimate, estimate_of, table_or_groups
from dpchisq._estimates.intervals import Intervals, Part, default_test
from dpchisq._estimates.search import Run, Search
from dpchisq._estimates.strength import Phi, Unsigned
from dpchisq._hypotheses.model import independent
from dpchisq._hypotheses.sample import Sample
from dpchisq._kernels.runtime import RandomState
from dpchisq._presentation import text

# A margin shows if it is so many standard deviations of its own noise above 0, and then so many of
# one cell's noise, for the heavy tail of Laplace noise. An empty one shows about once in 10,000.
_CLEARANCE, _TAIL = 4.0, 1.0


def showing(sample: Sample) -> tuple[Bools, Bools]:
    """The rows and the columns of each table that hold people for certain.

    V weighs a category of three people as it does one of thousands, so it cannot be estimated with
    a category that may be empty. Leaving one out lowers the margins that cross it.
    """
    tables = np.nan_to_num(sample.observed)  # Meeting a total would put people in empty cells.
    variance = sample.cell_variance
    tail = _TAIL * np.sqrt(variance.max())
    kept = np.ones(tables.shape, dtype=bool)
    while True:
        rows, columns = (
            (tables * kept).sum(axis=k)
            > np.maximum(_CLEARANCE * np.sqrt((variance * kept).sum(axis=k)) + tail, 0.5)
            for k in (2, 1)
        )
        still = rows[:, :, None] & columns[:, None, :]
        if np.array_equal(still, kept):
            return rows, columns
        kept = still


def _remark(sample: Sample, rows: Bools, columns: Bools, defined: Bools) -> str:
    if sample.batched:
        partial = (defined & ~(rows.all(axis=1) & columns.all(axis=1))).sum()
        said = [
            f"{partial:,} tables leave out categories that are small compared with the noise"
        ] * bool(partial)
        undefined = (
            f"{(~defined).sum():,} tables have too few rows or columns that are large enough"
        )
        return "; ".join(said + [undefined] * (not defined.all()))
    if not defined[0]:
        return "fewer than two rows or columns are large enough to see through the noise"
    axes = zip(sample.axis_labels.items(), (rows, columns), strict=True)
    hidden = [
        f"{printable(axis)} {text.some([printable(names[i]) for i in np.flatnonzero(~kept[0])])}"
        for (axis, names), kept in axes
        if not kept.all()
    ]
    return f"without {' and '.join(hidden)}, too small compared with the noise" if hidden else ""


def cramers_v(data: Any, *, rng: RandomState = None, workers: int | None = None) -> Estimate:
    """The strength of the association of rows and columns, from 0 to 1.

    A category that cannot be told from an empty one is left out, and the estimate's `remark` names
    it. With under two rows or columns left, V is undefined, and the estimate is NaN.

    Parameters
    ----------
    data : Release, or list or dict of them
        A two-way table, or a release for each group.
    rng, workers
        As for the tests.

    Examples
    --------
    >>> release = dpchisq.privatize([[1198, 1493], [557, 1278]], dpchisq.ZeroSumLaplace(epsilon=1))
    >>> round(dpchisq.cramers_v(release).estimate, 1)
    0.1
    """
    sample, run = table_or_groups(data), Run.of(rng, workers)
    sample.check_unweighted("Cramér's V")
    if sample.observation.missing.any():
        raise ValueError("Cramer's V needs every cell, and some are unknown; loglinear does not")
    rows, columns = showing(sample)
    defined = np.minimum(rows.sum(axis=1), columns.sum(axis=1)) > 1
    kinds = np.unique(np.hstack([rows, columns]), axis=0, return_inverse=True)[1].ravel()
    parts, values = [], np.zeros((len(rows), 1))
    for kind in np.unique(kinds[defined]):
        tables = np.flatnonzero(kinds == kind)
        kept = rows[tables[0]], columns[tables[0]]
        family = (Phi if kept[0].sum() == kept[1].sum() == 2 else Unsigned)(
            sample.part(tables), kept
        )
        values[tables, 0] = family.estimate(run)
        parts.append(Part(Search(family, run), tables, np.zeros_like(tables)))
    intervals = Intervals(
        parts, values, ~defined[:, None], (-1.0, 1.0), 0.0, folded=True,
        test=default_test(independent(sample.shape), sample, run),
    )  # fmt: skip
    remark = _remark(sample, rows, columns, defined)
    return estimate_of("Cramér's V", sample, None, intervals, remark=remark)
