"""Cramér's V.

Tables are simulated along the line from independence through the observed table, with the noise
and all that followed it. A bound is the V at which Pearson's statistic has the observed value as a
quantile. The estimate is the V at which that is the median, which takes off what sampling and noise
add.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dpchisq._base.checks import MAX_N, Floats
from dpchisq._estimates.estimate import Estimate, one_each, replicates_for, table_or_groups
from dpchisq._hypotheses.choice import two_way_hypothesis
from dpchisq._hypotheses.sample import Sample
from dpchisq._kernels.design import Nulls
from dpchisq._kernels.runtime import RandomState, draw_seed

_REPLICATES = 2048
_STEPS = 8
# The line is followed to where V would be this, were no cell stopped at 0.
_FARTHEST = 4.0
# A margin within this many standard deviations of its noise may be of next to nobody.
_CLEARANCE = 3.0


def _independent(p: Floats) -> Floats:
    product: Floats = p.sum(axis=2, keepdims=True) * p.sum(axis=1, keepdims=True)
    return product


def _v(p: Floats) -> Floats:
    product = np.maximum(_independent(p), 1e-300)
    squares = ((p - product) ** 2 / product).sum(axis=(1, 2))
    v: Floats = np.minimum(np.sqrt(squares / (min(p.shape[1:]) - 1)), 1)
    return v


class _Line:
    def __init__(self, sample: Sample, rng: RandomState, workers: int | None) -> None:
        self._fit = fit = two_way_hypothesis(sample).fit(sample, "pearson", workers)
        self._seed, self._workers = draw_seed(rng), workers
        away, expected = sample.tables - fit.hypothesis.published(fit)[0], fit.expected
        if not sample.plain:  # That fit weighs the cells, and so need not keep the margins.
            rows, columns = (
                np.maximum((expected + away).sum(k, keepdims=True), 0.5) for k in (2, 1)
            )
            expected = rows * columns / columns.sum(axis=2, keepdims=True)
            away += fit.expected - expected
        fitted = expected.reshape(*sample.n.shape, -1).sum(axis=2)
        self._n = np.where(np.isnan(sample.n), np.clip(np.rint(fitted), 1, MAX_N), sample.n)
        self._start = expected / expected.sum(axis=(1, 2), keepdims=True)
        a, b = self._start.sum(axis=2, keepdims=True), self._start.sum(axis=1, keepdims=True)
        # This gives a direction to a table that is exactly independent.
        away += 1e-6 * np.eye(sample.shape[0], sample.shape[1])
        away -= a * away.sum(axis=1, keepdims=True)
        away -= b * away.sum(axis=2, keepdims=True)
        size = (away**2 / self._start).sum(axis=(1, 2), keepdims=True) / (min(sample.shape) - 1)
        self._away = away / np.sqrt(size + 1e-300)
        doubt = sample.cell_variance + max(max(x.stages.bound, 0) for x in sample.releases) ** 2 / 4
        known_rows = len(sample.releases) > 1 and not np.isnan(sample.n).any()
        self._unseen = np.any(
            [
                (expected.sum(axis=k) < _CLEARANCE * np.sqrt(doubt.sum(axis=k - 1))).any(axis=1)
                for k in ((1,) if known_rows else (1, 2))
            ],
            axis=0,
        )

    def _table(self, distance: Floats) -> Floats:
        p = np.maximum(self._start + distance[:, None, None] * self._away, 1e-30)
        by_group = p.reshape(*self._n.shape, -1)
        shares = self._n / self._n.sum(axis=1, keepdims=True)
        table: Floats = by_group * (shares / by_group.sum(axis=2))[..., None]
        return table.reshape(p.shape)

    def _gap(self, distance: Floats, replicates: int, rank: int) -> Floats:
        """How far the replicates' statistic of that rank is above the observed one, in its root."""
        p = self._table(distance).reshape(*self._n.shape, -1)
        p = p / p.sum(axis=2, keepdims=True)
        nulls = Nulls(self._n, p, self._fit.statistic, self._seed, np.arange(len(p)))
        quantile = self._fit.design.rank_tables(
            nulls, replicates=replicates, rank=rank, stop_early=False, workers=self._workers
        )[1]
        gap: Floats = np.sqrt(quantile) - np.sqrt(self._fit.statistic)
        return gap

    def v_where(self, above: float, tail: float) -> Floats:
        """The V at which a share `above` of the replicates exceeds the observed statistic."""
        replicates = replicates_for(tail, _REPLICATES)
        rank = min(max(math.floor(above * (replicates + 1) + (above > 0.5)), 1), replicates)
        ends = np.zeros((2, len(self._n)))
        ends[1] = _FARTHEST
        gaps = np.array([self._gap(end, replicates, rank) for end in ends])
        never, always = gaps[1] < 0, gaps[0] >= 0
        gaps[:, never | always] = [[-1], [1]]
        # The gap is close to a line of this slope until cells reach 0.
        slope = np.sqrt(self._n.sum(axis=1) * (min(self._start.shape[1:]) - 1))
        guess = np.minimum(np.sqrt(self._fit.statistic) / slope + 1 / slope, _FARTHEST / 2)
        tables, last = np.arange(len(guess)), np.full(len(guess), -1)
        for _ in range(0 if np.all(never | always) else _STEPS):  # False position, as in Illinois.
            gap = self._gap(guess, replicates, rank)
            side = (gap >= 0).astype(int)
            gaps[1 - side, tables] *= np.where(side == last, 0.5, 1)
            ends[side, tables], gaps[side, tables], last = guess, gap, side
            guess = ends[0] - gaps[0] * (ends[1] - ends[0]) / (gaps[1] - gaps[0])
        found = np.where(never, _FARTHEST, guess)
        return np.where(always, 0.0, np.where(never & (above > 0.5), 1.0, _v(self._table(found))))

    def bounds(self, tail: float) -> tuple[Floats, Floats]:
        # A category of next to nobody could have any association, unseen.
        return self.v_where(tail, tail), np.where(self._unseen, 1.0, self.v_where(1 - tail, tail))


def cramers_v(data: Any, *, rng: RandomState = None, workers: int | None = None) -> Estimate:
    """The strength of the association of rows and columns, from 0 to 1.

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
    sample = table_or_groups(data)
    line = _Line(sample, rng, workers)
    estimate, names = one_each("Cramér's V", sample, line.v_where(0.5, 0.5))
    return Estimate("Cramér's V", estimate, sample.privacy, line.bounds, names, 0.0)
