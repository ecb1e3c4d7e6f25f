"""Critical values for all of a model's coefficients from one simulation, where counts are large.

A coefficient's root is then nearly linear in the counts. The linear part is simulated for all of
them at once, at the fit. What refitting adds to each is small, and a few refitted tables measure
it. Where it is not small, or the coefficient is loosely known, the search simulates as usual.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from dpchisq._base.checks import Floats
from dpchisq._base.normal import normal_quantile
from dpchisq._estimates.search import Family, Run
from dpchisq._hypotheses.fit import Fit
from dpchisq._hypotheses.observation import population_of
from dpchisq._kernels.runtime import Seed
from dpchisq._kernels.tables import Source, draw_tables
from dpchisq._nulls import rule

# The most that refitting may move a root, in its standard deviations. What a parabola leaves of
# that then adds under 0.5% to its spread.
_MOST_REFITTED = 0.1
# The largest standard error of a logarithm. A bound's counts are then too near the fit's for the
# skewness there to move it by 0.03 standard errors.
_LOOSEST = 0.25
# For each unit of the squared quantile. The parabola's error is then under the search's own.
_REFITS = 16
_HELD_CELLS = 2**20


def _weights(fit: Fit) -> Floats:
    """Of each cell's deviation in each root, by the least squares of cpp/statistics/general.hpp."""
    model, observation, mu = fit.model, fit.sample.observation, fit.simulated.reshape(-1, 1)
    noise = observation.variance.reshape(-1, 1) * ~model.zeros[:, None] + 1e-100
    moves = mu * model.dense()
    moves = moves[:, moves.any(axis=0)]
    weighted = moves / (mu + noise)
    for cells, known in zip(
        np.arange(model.cells).reshape(len(fit.n[0]), -1), observation.known, strict=True
    ):
        share = (noise / (mu + noise))[cells]
        weighted[cells] += known * share * (share.T @ moves[cells]) / (share.T @ mu[cells])
    last = np.eye(moves.shape[1])[:, -len(model.parameters) :]
    covariance = np.linalg.solve(moves.T @ weighted, last)
    return np.asarray(weighted @ covariance / np.sqrt((covariance * last).sum(axis=0)))


class _Linear:
    """For one table. A root is large where the table shows more of its coefficient."""

    def __init__(self, fit: Fit, run: Run, tail: float) -> None:
        self._fit, self._weights, self._workers = fit, _weights(fit), run.workers
        # The intervals have no other Monte Carlo error, and these replicates cost little.
        replicates, step = 4 * run.replicates_for(tail), max(_HELD_CELLS // fit.model.cells, 1)
        blocks = range(0, replicates, step)
        roots = (self._draw(min(step, replicates - k), run.seed.branch(k + 1))[1] for k in blocks)
        self._quantiles = np.quantile(np.vstack([*roots]), [1 - tail, tail], axis=0)
        refits = _REFITS * max(math.ceil(normal_quantile(tail) ** 2), 4)
        self._tables, self._roots = self._draw(refits, run.seed)

    def _draw(self, size: int, seed: Seed) -> tuple[Floats, Floats]:
        """Published tables, and the linear part of their roots."""
        fit, observation = self._fit, self._fit.sample.observation
        (sizes,), (p,) = population_of(fit.simulated, fit.n)
        groups = []
        for g, how in enumerate(observation.publications):
            source, own = Source.multinomial(sizes[g], p[g]), seed.branch(g << 32)
            groups.append(draw_tables(source, how, size, own, self._workers, whole=False))
        tables = np.hstack(groups)
        met = observation.meeting_totals(tables * ~fit.model.zeros, fit.n.repeat(size, axis=0))
        return tables, (met - fit.simulated.ravel()) @ self._weights

    def critical(self, k: int, family: Family) -> Floats:
        """For the lower bound and the upper; NaN if this coefficient needs its own simulation."""
        fit, count, linear = self._fit, len(self._tables), self._roots[:, k]
        offsets = (fit.simulated.reshape(1, -1) / fit.simulated.max()).repeat(count, axis=0)
        n = fit.n.repeat(count, axis=0)
        added = family.designs[-1].observe(self._tables, n, self._workers, offsets)[0] - linear
        if not added.std() <= _MOST_REFITTED:
            return np.full(2, np.nan)
        quantiles = self._quantiles[:, k]
        return np.asarray(
            (quantiles + np.polyval(np.polyfit(linear, added, 2), quantiles)) * [1, -1]
        )


class SharedRoots:
    """Of the coefficients of a fit."""

    def __init__(self, fit: Fit, run: Run) -> None:
        self._fit, self._run = fit, run
        self._found: dict[tuple[int, float], _Linear] = {}

    @cached_property
    def _usable(self) -> Floats:
        """The tables whose null is the plain one."""
        fit, tables = self._fit, np.arange(len(self._fit.n))
        plan = rule.plan(fit, self._run.seed, tables, 1)
        plain = not (fit.model.far_scores or fit.sample.observation.censored)
        return np.asarray(plain & ~np.any([plan.thin, *(x.tables for x in plan.rivals)], axis=0))

    def critical(self, k: int, family: Family, tail: float, table: int) -> Floats:
        """As `Search.critical` needs them, for the k-th coefficient."""
        if not (self._usable[table] and family.unit[table] <= _LOOSEST):
            return np.full(2, np.nan)
        if (table, tail) not in self._found:
            run = self._run._replace(seed=self._run.seed.branch(table << 48))
            self._found[table, tail] = _Linear(self._fit.part(slice(table, table + 1)), run, tail)
        return self._found[table, tail].critical(k, family)
