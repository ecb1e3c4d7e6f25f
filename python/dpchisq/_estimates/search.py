"""Confidence bounds for any effect, by inverting its simulated test.

An effect gives a family of nulls, one for each position along a line. At a position, the p-value is
found as a test's is: by the null rule, from replicates that are published as the table was. A bound
is where that one-sided p-value equals the tail. The search starts where the normal limit puts it,
and moves by secant steps on the p-value's normal quantile. Every step has the same random numbers.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from dpchisq._base.checks import Bools, Floats, Ints
from dpchisq._base.normal import normal_cdf, normal_quantile
from dpchisq._estimates.crossing import FIRST_STEP, crossing
from dpchisq._hypotheses.fit import Fit
from dpchisq._hypotheses.model import Model
from dpchisq._hypotheses.observation import population_of
from dpchisq._hypotheses.sample import Sample
from dpchisq._kernels.design import Design, Nulls
from dpchisq._kernels.runtime import RandomState, Seed, draw_seed, thread_count
from dpchisq._nulls import rule, runs

SIDES = (-1, 1)
# The data do not define an estimate whose interval, with this tail on each side, is everything.
DEFINING_TAIL = (1 - 0.95) / 2
# The replicates that are expected beyond a bound. Its error is then 1.5% of a 95% interval's width.
_BEYOND = 50
# A simulated normal quantile has an error of up to 0.06, so one within this of its goal is there.
_TOLERANCE = 0.15
# Where the p-value jumps, the bound is found to this share of its distance from the estimate.
_RESOLUTION = 0.02
# Statistics that differ by less tie. A population gives its value only to within rounding.
_TIE = 1e-6
_SURE_ROOT = 6.0  # Thrice the normal quantile. A root so large is rejected without simulating.
# A p-value that fewer replicates reach is extrapolated from the tail that so many mark.
_FEW_REACHING = 20
_NORMAL_DECADE = 1.04  # How far a normal root moves between the tails of a tenth and a hundredth.


class Run(NamedTuple):
    seed: Seed
    workers: int | None
    effort: float = 1  # It simulates so many times the usual replicates, and searches to match.

    @classmethod
    def of(cls, rng: RandomState, workers: int | None, n_resamples: int | None = None) -> Run:
        """`n_resamples` are those of the test that the estimate goes with."""
        thread_count(workers, 0)
        return cls(draw_seed(rng), workers, max((n_resamples or 0) / rule.USUAL_REPLICATES, 1))

    def replicates_for(self, tail: float) -> int:
        return 256 * math.ceil(self.effort * _BEYOND / tail / 256)


class SecondNull(NamedTuple):
    tables: Bools  # Those that need it.
    means: Floats  # For every table, the people in each cell.


class Family(ABC):
    """The nulls of one effect, for each table of a sample. The effect rises with the position.

    `model` tells the null rule which sums of a table every null of the family leaves free. The
    statistic of each side's design is large where a position is too far toward that side.
    """

    sample: Sample
    model: Model
    designs: dict[int, Design]
    ends: tuple[float, float]
    centre: Floats  # Where each table's root is about 0.
    unit: Floats  # About how far from there it is 1.
    replicates = 0  # What the family can afford, if that is more than a tail needs.
    root_is_statistic = True
    counts_ties = False  # Whether its replicates allow by themselves for `_alike`.
    used = 1.0  # The share of a bound's chance of missing that its test takes.

    @abstractmethod
    def offsets(self, at: Floats, tables: Ints, side: int) -> Floats:
        """For each position, the cells of a table that has its effect."""

    @abstractmethod
    def value(self, at: Floats, tables: Ints, side: int) -> Floats:
        """The effect at bounds on that side."""

    def bound(self, at: Floats, tables: Ints, side: int, tail: float) -> Floats:
        """The effect's bound. An effect that depends on more than the position widens it."""
        return self.value(at, tables, side)

    def root(self, at: Floats, tables: Ints) -> Floats:
        """About a normal variate at the truth, which rises with the position."""
        return self.observe(at, tables, 1)[0]

    def observe(self, at: Floats, tables: Ints, side: int) -> tuple[Floats, Floats]:
        sample, offsets = self.sample, self.offsets(at, tables, side)
        return self.designs[side].observe(sample.tables[tables], sample.n[tables], 1, offsets)

    def fit(self, at: Floats, tables: Ints, side: int) -> Fit:
        statistic, layers = self.observe(at, tables, side)
        model = replace(self.model, offset=layers[:, -1], own_offsets=True)
        return Fit(model, self.sample.part(tables), self.designs[side], statistic - _TIE, layers)

    def rival(self, fit: Fit, at: Floats, side: int) -> SecondNull | None:
        """One more null with the effect of the fit. The larger p-value counts."""
        return None


def toward_each_side(design: Design) -> dict[int, Design]:
    """A position is too high where the table shows less of the effect than it has."""
    return {side: replace(design, direction=-side) for side in SIDES}


def _alike(fit: Fit) -> Floats:
    """The chance that noise hides in a replicate every cell that it hid in the table; 0 if none.

    Those replicates tie with the table in the cells that may matter most, but the other cells put
    only half of them beyond it.
    """
    observation, tables = fit.sample.observation, len(fit.statistic)
    if not observation.censored:
        return np.zeros(tables)
    _, most, least = (x.ravel() for x in observation.hiding)
    hidden = observation.hidden(fit.sample.tables) & (least < 0) & np.isfinite(most)
    means = fit.simulated.reshape(hidden.shape)
    z = (means - most) / np.sqrt(means + observation.variance.ravel() + 1e-9)
    # The tail of a normal law or of Laplace's, whichever is the heavier.
    each = np.maximum(normal_cdf(-z), np.exp(-(2**0.5) * np.maximum(z, 0)) / 2)
    return np.asarray(np.where(hidden, each, 1).prod(axis=1) * hidden.any(axis=1))


def _tail(ordered: Floats, root: float) -> tuple[float, bool]:
    """Among sorted replicates, and whether it is a bound.

    Sums of counts and noise have log-concave tails, which fall at least as fast further out. So an
    exponential one that continues the last decade of the replicates lies above the true tail.
    """
    reaching = len(ordered) - ordered.searchsorted(root)
    if reaching >= _FEW_REACHING:
        return float((reaching + 1) / (len(ordered) + 1)), False
    last, earlier = ordered[-_FEW_REACHING], ordered[-10 * _FEW_REACHING]
    decades = (root - last) / max(last - earlier, _NORMAL_DECADE)
    return float(_FEW_REACHING / (len(ordered) + 1) * 0.1**decades), True


@dataclass(frozen=True)
class Search:
    family: Family
    run: Run
    # For a tail and a table, the root's critical values for each side, or NaN where not known.
    critical: Callable[[float, int], Floats] | None = None
    # For each tail, the positions of the lower and the upper bounds that have been found.
    _found: dict[float, Floats] = field(default_factory=dict)

    def ranks(
        self, fit: Fit, tables: Ints, replicates: int, rank: int, rival: SecondNull | None = None
    ) -> tuple[Ints, Floats]:
        """The replicates that reach each statistic, and the one of that rank."""
        seed, workers = self.run.seed, self.run.workers
        plan = rule.plan(fit, seed, tables, replicates)
        if rival and (some := rival.tables).any():
            sizes, p = population_of(rival.means[some], fit.sample.n[some])
            nulls = Nulls(sizes, p, fit.statistic[some], seed, tables[some])
            plan = plan._replace(rivals=(*plan.rivals, rule.Rival(some, nulls)))
        return runs.ranks(
            fit.design, plan, replicates=replicates, rank=rank, workers=workers, watcher=None
        )[:2]

    def pvalues(self, at: float, tables: Ints) -> tuple[Floats, Bools]:
        """The two-sided p-value of one position for each table, and whether it is a bound."""
        pvalues, bounds = np.ones(len(tables)), np.zeros(len(tables), dtype=bool)
        roots = self.family.root(np.full(len(tables), at), tables)
        replicates = self.run.replicates_for(DEFINING_TAIL)
        for side in SIDES:
            if not len(own := np.flatnonzero(side * roots > 0)):
                continue
            fit = self.family.fit(np.full(len(own), at), tables[own], side)
            plan = rule.plan(fit, self.run.seed, tables[own], replicates)
            each = runs.sorted_draws(fit.design, plan, replicates, self.run.workers)
            for k, statistic, drawn in zip(own, fit.statistic, each, strict=True):
                tail, bounds[k] = _tail(drawn, statistic)
                pvalues[k] = min(2 * tail, 1)
        return pvalues, bounds

    def positions(self, tail: float, tables: Ints, sides: Sequence[int]) -> Floats:
        """A row for each side: where the test of each table starts to reject."""
        found = self._found.setdefault(tail, np.full((2, len(self.family.centre)), np.nan))
        side, table = np.repeat(sides, len(tables)), np.tile(tables, len(sides))
        row = (side + 1) // 2
        if (new := np.isnan(found[row, table])).any():
            found[row[new], table[new]] = _Bounds(self, tail, table[new], side[new]).positions()
        return np.reshape(found[row, table], (len(sides), -1))

    def bounds(self, tail: float, tables: Ints, sides: Sequence[int]) -> Floats:
        found = zip(self.positions(tail * self.family.used, tables, sides), sides, strict=True)
        return np.array([self.family.bound(at, tables, side, tail) for at, side in found])

    def unbounded(self, among: Bools) -> Bools:
        """Those of these tables that reject no value on either side."""
        tables = np.flatnonzero(among)
        for side, end in zip(SIDES, self.family.ends, strict=True):
            if len(tables):
                roots = self.family.root(np.full(len(tables), end), tables)
                tables = tables[side * roots < _SURE_ROOT]
        for side, end in zip(SIDES, self.family.ends, strict=True):
            if len(tables):
                tables = tables[self.positions(DEFINING_TAIL, tables, [side])[0] == end]
        return np.isin(np.arange(len(among)), tables)


class _Bounds:
    """A bound for each table and side. Its search runs outward, along the position times the side.

    `which` picks some of the bounds.
    """

    def __init__(self, search: Search, tail: float, tables: Ints, sides: Ints) -> None:
        self._search, self._tail, self._tables, self._sides = search, tail, tables, sides
        self._family = family = search.family
        self._goal, self._replicates = (
            -normal_quantile(tail),
            max(search.run.replicates_for(tail), family.replicates),
        )
        self._rank = math.ceil(tail * self._replicates)
        self._finer = search.run.effort**-0.5
        self._centre, self._unit = sides * family.centre[tables], family.unit[tables]
        first, last = family.ends
        self._ends = np.where(sides > 0, [[first], [last]], [[-last], [-first]])

    def _resolution(self, x: Floats, which: Ints) -> Floats:
        distance = np.maximum(abs(x - self._centre[which]), _RESOLUTION * self._unit[which])
        return np.asarray(self._finer * _RESOLUTION * np.minimum(distance, 1))

    def _reaching(self, roots: Floats, which: Ints) -> tuple[Floats, Floats]:
        """Where the family's root is so large, and its slope there."""
        tables, sides, unit = self._tables[which], self._sides[which], self._unit[which]
        return crossing(
            lambda x, k: sides[k] * self._family.root(sides[k] * x, tables[k]) - roots[k],
            self._centre[which] + np.minimum(roots * unit, FIRST_STEP),
            1 / unit,
            self._ends[:, which],
            self._finer * _TOLERANCE / 3,
            lambda x, k: self._resolution(x, which[k]),
        )

    def _simulated(self, x: Floats, which: Ints) -> tuple[Floats, Floats]:
        """How far the p-value's normal quantile is past its goal; and the critical value."""
        (reaching, critical), replicates = np.empty((2, len(x))), self._replicates
        for side in SIDES:
            if (own := self._sides[which] == side).any():
                at, tables = side * x[own], self._tables[which[own]]
                fit = self._family.fit(at, tables, side)
                reaching[own], critical[own] = self._search.ranks(
                    fit, tables, replicates, self._rank, self._family.rival(fit, at, side)
                )
                if self._goal > 0 and not self._family.counts_ties:  # A median takes half.
                    reaching[own] += np.minimum(reaching[own], replicates * _alike(fit) / 2)
        return -normal_quantile(
            np.minimum(reaching + 1, replicates) / (replicates + 1)
        ) - self._goal, critical

    def _searched(self, which: Ints) -> Floats:
        start, slope = self._reaching(np.full(len(which), self._goal), which)
        gap, critical = self._simulated(start, which)
        # A p-value far under the tail does not say how far to go back, and the critical value does.
        if self._family.root_is_statistic and (far := gap > 1).any():
            start[far], slope[far] = self._reaching(critical[far], which[far])
            slope[far] *= np.maximum(self._goal / np.maximum(critical[far], _TOLERANCE), 1)
            gap[far] = self._simulated(start[far], which[far])[0]
        return crossing(
            lambda x, k: self._simulated(x, which[k])[0], start, slope, self._ends[:, which],
            self._finer * _TOLERANCE, lambda x, k: self._resolution(x, which[k]), gap,
        )[0]  # fmt: skip

    def positions(self) -> Floats:
        found, critical = np.full((2, len(self._tables)), np.nan)
        if self._search.critical:
            each = {k: self._search.critical(self._tail, k) for k in set(self._tables.tolist())}
            critical[:] = [
                each[k][int(x > 0)] for k, x in zip(self._tables, self._sides, strict=True)
            ]
        if len(known := np.flatnonzero(~np.isnan(critical))):
            found[known] = self._reaching(critical[known], known)[0]
        if len(rest := np.flatnonzero(np.isnan(critical))):
            found[rest] = self._searched(rest)
        return np.asarray(self._sides * found)
