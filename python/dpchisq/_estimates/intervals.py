"""The intervals of an estimate's values, and their agreement with the test of no effect.

At the value of no effect, the decision is the test's own. So an interval at the level 1 - alpha
leaves that value out just when the test's p-value is alpha or less.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from dpchisq._base.checks import Bools, Floats, Ints
from dpchisq._estimates.search import SIDES, Run, Search
from dpchisq._hypotheses.fit import Fit, check_testable
from dpchisq._hypotheses.model import Model
from dpchisq._hypotheses.sample import Sample
from dpchisq._nulls import rule, runs
from dpchisq._nulls.looks import looks_for

RATIOS = (0.0, np.inf), 1.0  # The span of a ratio, and its value of no effect.
# A bound that only the test keeps from no effect lies this share of the way to the estimate.
_CLEARING = 1e-3
_LEAST_TAIL = 5e-5  # It takes a million replicates.
_ROUNDING = 1 + 1e-9  # 1 - (1 - alpha) is not quite alpha.


class Tested(NamedTuple):
    """The outcome of a test of one degree of freedom, for each table."""

    pvalue: Floats
    is_bound: Bools
    alpha: float
    direction: int  # 1 or -1 for one side.

    def decisions(self, alpha: float) -> tuple[Bools, Bools]:
        """The tables that are rejected, and those that are not. A bound may say neither."""
        rejected = self.pvalue <= alpha * _ROUNDING
        return rejected, ~rejected & ~(self.is_bound & (alpha * _ROUNDING < self.alpha))


class DefaultTest(NamedTuple):
    """The test that an estimate agrees with if it is reported alone."""

    model: Model
    sample: Sample
    run: Run
    direction: int = 0

    def decisions(self, alpha: float) -> tuple[Bools, Bools]:
        fit = Fit.of(self.model, self.sample, "projected", self.run.workers)
        replicates = max(rule.USUAL_REPLICATES, self.run.replicates_for(alpha))
        plan = rule.plan(fit, self.run.seed, np.arange(len(fit.statistic)), replicates)
        looks = looks_for(replicates, int(alpha * _ROUNDING * (replicates + 1)))
        rejected = runs.decided_by_rank(
            fit.design, plan, looks=looks, workers=self.run.workers, watcher=None
        )[0]
        return rejected, ~rejected


def default_test(model: Model, sample: Sample, run: Run) -> DefaultTest | None:
    """None unless the model leaves one degree of freedom, and the cells that show can test it."""
    try:
        check_testable(model, sample.observation)
    except ValueError:
        return None
    return DefaultTest(model, sample, run) if model.df == 1 else None


class Part(NamedTuple):
    """A search, and for each table of its family, which table and which value that stands for."""

    search: Search
    tables: Ints
    values: Ints


def _confirmed(
    search: Search, bounds: Floats, centres: Floats, tables: Ints, tail: float
) -> Floats:
    """The bounds of coefficients, where a negative count may have left the search no sure footing.

    Such a count can be unlikely under every finite value, and the p-value need not fall steadily
    toward one side. So a lone finite bound leaves out 0 only if the test of 0 rejects. One that
    lies beyond the estimate says no more than that.
    """
    for row, side in enumerate(SIDES):
        lone = np.flatnonzero(np.isinf(bounds[1 - row]) & (side * bounds[row] < 0))
        if len(lone):
            rejected = search.pvalues(0.0, tables[lone])[0] <= 2 * tail * _ROUNDING
            beyond = side * (bounds[row, lone] - centres[lone]) < 0
            kept = np.where(beyond, -side * _CLEARING, bounds[row, lone])
            bounds[row, lone] = np.where(rejected, kept, side * np.inf)
    return bounds


@dataclass(frozen=True, eq=False)
class Intervals:
    """The arrays have a row for each table, and a column for each value."""

    parts: Iterable[Part]
    centres: Floats  # The estimates, with the best that can be said of an undefined one.
    undefined: Bools  # These get the whole span.
    span: tuple[float, float]
    null: Any = None  # The value of no effect.
    _: KW_ONLY
    test: Tested | DefaultTest | None = None
    sign: Any = 1  # Of the effect, under the alternative "greater".
    together: bool = False  # Whether a table's intervals must all hold at once.
    folded: bool = False  # Whether the effect is the size of what is searched.
    penalised: bool = False  # Whether an estimate is finite even where the counts set no bound.

    @property
    def direction(self) -> int:
        return 0 if self.test is None else self.test.direction

    @property
    def whole(self) -> tuple[float, float]:
        return (0.0, self.span[1]) if self.folded else self.span

    def at(self, level: float) -> tuple[Floats, Floats]:
        if self.together:  # Sidak's (1967) rule. The normal limit allows it for any correlation.
            level **= 1 / self.centres.shape[1]
        low, high = self._searched((1 - level) / (1 if self.direction else 2))
        if self.direction:
            rising = self.direction * np.asarray(self.sign) > 0
            low, high = np.where(rising, low, self.span[0]), np.where(rising, self.span[1], high)
        if self.test is not None:
            low, high = self._agreeing(low, high, *self.test.decisions(1 - level))
        if self.folded:
            return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)
        return low, high

    def _searched(self, tail: float) -> tuple[Floats, Floats]:
        if tail * _ROUNDING < _LEAST_TAIL:
            raise ValueError("confidence_level is too near 1 to simulate; the limit is 0.9999")
        found = np.multiply.outer(self.span, np.ones(self.centres.shape))
        for search, tables, values in self.parts:
            if len(own := np.flatnonzero(~self.undefined[tables, values])):
                bounds = search.bounds(tail, own, SIDES)
                if self.penalised:
                    bounds = _confirmed(
                        search, bounds, self.centres[tables, values][own], own, tail
                    )
                found[:, tables[own], values[own]] = bounds
        return np.fmin(found[0], self.centres), np.fmax(found[1], self.centres)

    def _agreeing(
        self, low: Floats, high: Floats, rejected: Bools, accepted: Bools
    ) -> tuple[Floats, Floats]:
        null, effect = self.null, self.centres - self.null
        side = self.direction * np.asarray(self.sign) if self.direction else np.copysign(1, effect)
        clear = np.nextafter(null + side * _CLEARING * np.fmin(abs(effect), 1), side * np.inf)
        least = np.where(rejected[:, None] & (side > 0), clear, -np.inf)
        most = np.where(rejected[:, None] & (side < 0), clear, np.inf)
        held = np.where(accepted[:, None], null, np.nan)
        return np.fmin(np.clip(low, least, most), held), np.fmax(np.clip(high, least, most), held)
