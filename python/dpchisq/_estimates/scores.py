"""The nulls of a share, and of a contrast of two rates. cpp/statistics/contrast.hpp has the score.

A difference is its own position. A share's is its logit, and a ratio's its logarithm.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from dpchisq._base.checks import Bools, Floats, Ints
from dpchisq._estimates import ranges
from dpchisq._estimates.counts import (
    UNKNOWN,
    completed,
    guessed,
    hidden_ranges,
    reasons,
    shows,
    unknown,
)
from dpchisq._estimates.excerpts import Excerpt, as_sample, stacked
from dpchisq._estimates.intervals import Part
from dpchisq._estimates.search import Family, Run, Search, SecondNull, toward_each_side
from dpchisq._hypotheses.fit import Fit
from dpchisq._hypotheses.model import Model
from dpchisq._hypotheses.sample import Sample
from dpchisq._kernels.design import Design, ModelArrays

# No ratio of counts under 10^12 is more extreme, so beyond this logarithm a bound is infinite.
_LOG_END = 30.0
# Simulated cells for each bound: a fifth of a millisecond.
_WORK = 2**14


def _contrast(contrast: str, cells: Floats, least: float) -> Floats:
    """Of a row of four cells for each table. A ratio takes a count under a half as `least`."""
    events, people = cells[:, ::2], np.maximum(cells[:, ::2] + cells[:, 1::2], 1)
    if contrast == "difference":
        first, second = np.clip(events / people, 0, 1).T
        difference: Floats = first - second
        return difference
    events = np.minimum(events, people)
    base = people - events if contrast == "odds_ratio" else people
    (a, c), (b, d) = (np.where(x < 0.5, least, x).T for x in (events, base))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio: Floats = a * d / (b * c)
    return ratio


def contrasts_of(
    contrast: str, sample: Sample, cells: Ints, columns: list[str]
) -> tuple[Floats, Bools, str]:
    """For each table and each row of four `cells`, the value and if it is undefined; and why."""
    counts, each = completed(sample), np.eye(sample.tables[0].size)[cells.ravel()]
    shape = len(counts), len(cells), 2
    empty = ~np.asarray(shows(sample, counts, each[::2] + each[1::2]).reshape(shape).all(axis=2))
    unseen = np.broadcast_to(unknown(sample)[cells].any(axis=1), empty.shape)
    lacks = {UNKNOWN: unseen, "a row is too small compared with the noise": empty & ~unseen}
    showing = np.asarray(shows(sample, counts, each).reshape(*shape, 2).any(axis=2))
    for j in range({"difference": 0, "ratio": 1, "odds_ratio": 2}[contrast]):
        why = f"in both rows, {columns[j]} is too rare compared with the noise"
        lacks[why] = ~showing[..., j] & ~empty & ~unseen
    undefined, own = np.any(list(lacks.values()), axis=0), counts[:, cells].reshape(-1, 4)
    values, padded = (_contrast(contrast, own, x).reshape(empty.shape) for x in (0.0, 0.5))
    said = {why: np.asarray(x.any(axis=1)) for why, x in lacks.items()}
    remark = reasons(sample, said | guessed(hidden_ranges(sample)[:, cells.ravel()]))
    return np.where(undefined, padded, values), undefined, remark


class Rates(Family):
    """`cells` are the share's own, or those of the two rows. `slack` is as an `Excerpt` has it."""

    counts_ties = True

    def __init__(
        self,
        contrast: str,
        model: Model,
        sample: Sample,
        cells: Iterable[int],
        slack: Floats | float = 0.0,
    ) -> None:
        self._contrast, self._cells = contrast, np.array(cells)
        self._slack = np.broadcast_to(slack, len(sample.n))
        self.model, self.sample, self.replicates = model, sample, _WORK // model.cells
        self.ends = (-1.0, 1.0) if contrast == "difference" else (-_LOG_END, _LOG_END)
        self.designs = toward_each_side(self._design())
        self._start()

    def _design(self) -> Design:
        observation = self.sample.observation
        return Design(
            evaluator=self._contrast, statistic="projected", shape=self.model.layout,
            model=ModelArrays(own_offsets=True, strata=self._cells),
            observation=observation.arrays(), publications=observation.publications,
        )  # fmt: skip

    def _variances(self, padded: Floats) -> Floats:
        """Of the cells that the value needs, if they have these means."""
        return np.asarray(padded + self.sample.observation.variance.ravel()[self._cells])

    def _start(self) -> None:
        sample, contrast = self.sample, self._contrast
        counts = np.maximum(completed(sample), 0)
        own = counts[:, self._cells]
        if contrast == "share":
            own = np.column_stack([own, counts.sum(axis=1) - own[:, 0]])
        # Wald's standard error, with half a person more in each cell.
        padded = own + 0.5
        sizes = (padded[:, ::2] + padded[:, 1::2]).repeat(2, axis=1)
        slopes = (sizes - padded) / sizes**2 if contrast == "difference" else 1 / padded
        if contrast == "ratio":
            slopes[:, ::2], slopes[:, 1::2] = (slopes - 1 / sizes)[:, ::2], 1 / sizes[:, ::2]
        self.unit = np.sqrt((slopes**2 * self._variances(padded)).sum(axis=1))
        if contrast == "share":
            self.centre = np.log(padded[:, 0] / padded[:, 1])
        else:
            self.centre = _contrast(contrast, own, 0.5)
            self.centre = self.centre if contrast == "difference" else np.log(self.centre)

    def offsets(self, at: Floats, tables: Ints, side: int) -> Floats:
        offsets, cells = np.ones((len(at), self.model.cells)), self._cells
        if self._contrast == "share":
            offsets[:, cells[0]] = np.exp(at) * (self.model.cells - 1)
        elif self._contrast == "odds_ratio":
            offsets[:, cells[0]] = np.exp(at)
        else:
            signed = np.multiply.outer(at, [1, -1])
            rates = (
                1 + signed if self._contrast == "difference" else np.exp(signed.clip(max=0))
            ) / 2
            offsets[:, cells[::2]], offsets[:, cells[1::2]] = rates, 1 - rates
        return offsets

    def observe(self, at: Floats, tables: Ints, side: int) -> tuple[Floats, Floats]:
        counts, offsets = self.sample.tables[tables], self.offsets(at, tables, side)
        counts.reshape(len(at), -1)[:, -1] -= side * self._slack[tables]
        return self.designs[side].observe(counts, self.sample.n[tables], 1, offsets)

    def fit(self, at: Floats, tables: Ints, side: int) -> Fit:
        fit = super().fit(at, tables, side)
        if self._contrast == "share":
            means, rest = fit.layers[:, -1], np.arange(self.model.cells) != self._cells[0]
            raised = np.maximum(means[:, rest], self._behind_zeros(side)[rest])
            means[:, rest] = raised * (means[:, rest].sum(axis=1) / raised.sum(axis=1))[:, None]
        return fit

    def rival(self, fit: Fit, at: Floats, side: int) -> SecondNull | None:
        observation = self.sample.observation
        if not any(x.stages.round_to for x in observation.groups):
            return None
        if self._contrast == "share":
            known = observation.known[0]
            return None if known else ranges.with_another_total(fit, self._cells[0], side)
        # An odds ratio's null is given both margins, which leaves it no rate to fit.
        if self._contrast == "odds_ratio" or observation.known != [True, True]:
            return None
        if self._cells[0]:  # The second group comes first.
            at = -at
        if self._contrast == "difference":
            return ranges.within_ranges(fit, at, np.ones(len(at)))
        return ranges.within_ranges(fit, np.zeros(len(at)), np.exp(at))

    def _behind_zeros(self, side: int) -> Floats:
        """The people to simulate in each cell at least, so that the total has all its error.

        An agency leaves an empty cell as it is, though a 0 may stand for a few people whose count
        it changed. Rounding to the nearest loses them, which only raises another cell's share.
        """
        (group,), variance = self.sample.observation.groups, self.sample.observation.variance[0]
        keyed = not group.noise.is_named and np.any(group.noise.variance)
        spared = keyed or group.stages.exact_zeros or (group.stages.round_to and side < 0)
        return np.asarray(np.sqrt(variance) * bool(spared))

    def value(self, at: Floats, tables: Ints, side: int) -> Floats:
        if self._contrast == "difference":
            return at
        ratio = np.exp(np.where(side * at < _LOG_END, at, side * math.inf))
        return 1 - 1 / (1 + ratio) if self._contrast == "share" else ratio


def parts_of(contrast: str, sample: Sample, excerpts: Iterable[Excerpt], run: Run) -> list[Part]:
    """The searches for the values of a sample, each of which has one of the excerpts."""
    parts, tables = [], np.arange(len(sample.n))
    for values, excerpt in stacked(excerpts):
        model = _free_sums(contrast, excerpt.tables.shape[1])
        own = as_sample(excerpt, sample, model.layout)
        search = Search(Rates(contrast, model, own, excerpt.cells, excerpt.slack), run)
        parts.append(Part(search, np.tile(tables, len(values)), np.repeat(values, len(tables))))
    return parts


def _free_sums(contrast: str, cells: int) -> Model:
    """A share leaves the total free, a contrast the rows, and an odds ratio the columns too."""
    if contrast == "share":
        return Model("a share", (cells,), ((),), 1)
    crossed = contrast == "odds_ratio" and cells == 4
    return Model("a contrast of rates", (cells // 2, 2), ((0,), (1,))[: 1 + crossed], 1)
