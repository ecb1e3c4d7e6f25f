"""From a statistic to a p-value: by Monte Carlo, or from a limiting law."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial

import numpy as np

from dpchisq._base import checks
from dpchisq._base.checks import Floats
from dpchisq._inference.sample import Sample
from dpchisq._kernels import null_laws
from dpchisq._kernels.design import Design, rank_one_table
from dpchisq._kernels.quadform import QuadraticForm
from dpchisq._kernels.runtime import RandomState, generator

ONLY_DECISIONS = ContextVar("only_decisions", default=False)


@contextmanager
def only_decisions(enabled: bool = True) -> Iterator[None]:
    """Let batched tests stop once they know `reject`. Their other fields are then meaningless."""
    token = ONLY_DECISIONS.set(enabled)
    try:
        yield
    finally:
        ONLY_DECISIONS.reset(token)


@dataclass(frozen=True, eq=False)
class Fit:
    """The null model fitted to each table, and the distance from it."""

    sample: Sample
    design: Design
    statistic: Floats
    parameters: Floats

    @classmethod
    def of(cls, sample: Sample, design: Design, workers: int | None = None) -> Fit:
        return cls(sample, design, *design.observe(sample.tables, sample.n, workers))

    @property
    def probabilities(self) -> Floats:
        return self.design.probabilities(self.parameters)

    @property
    def expected(self) -> Floats:
        return self.probabilities * self.sample.per_cell(self.sample.n)

    @property
    def df(self) -> int:
        if self.design.hypothesis == "goodness_of_fit":
            return self.design.cells - 1
        return math.prod(length - 1 for length in self.design.shape)


@dataclass(frozen=True, eq=False)
class Calibration:
    """An infinite critical value marks a test that is inconclusive."""

    pvalue: Floats
    critical_value: Floats
    null_distribution: Floats | QuadraticForm | None
    n_resamples: int | None = None
    df: int | None = None


def _rejecting_ranks(replicates: int, alpha: float) -> int:
    """The most m with m / (replicates + 1) <= alpha, rounded exactly as the p-value is."""
    ranks = math.floor((replicates + 1) * alpha) + 1
    while ranks / (replicates + 1) > alpha:
        ranks -= 1
    return ranks


def monte_carlo(
    fit: Fit, alpha: float, name: str, replicates: int, rng: RandomState, workers: int | None
) -> Calibration:
    """Rank the statistic among `replicates` drawn from the fitted null; `name` is that argument."""
    replicates = checks.whole(name, replicates, 1)
    checks.fits_in_memory(name, replicates, replicates)
    rank = _rejecting_ranks(replicates, alpha)
    if rank == 0:
        least = math.ceil(1 / max(alpha, 1e-300)) - 2
        least += next((more for more in range(3) if 1 / (least + more + 1) <= alpha), 3)
        raise ValueError(
            f"{name} is {replicates}, too few ever to reject at alpha = {alpha:g}; use at least "
            f"{least}"
        )
    design, n, draws = fit.design, fit.sample.n, None
    null, second = design.null_parameters(fit.parameters, n), design.second_null(fit.parameters, n)
    # Under two nulls, the larger p-value and the larger critical value count.
    if second is not None:
        rng = generator(rng)
    if fit.sample.batched:
        ranking = partial(
            design.rank_tables,
            replicates=replicates,
            rank=rank,
            stop_early=ONLY_DECISIONS.get(),
            rng=rng,
            workers=workers,
        )
        reaching, critical = ranking(n, null, fit.statistic)
        if second is not None:
            tables, null = second
            again = ranking(n[tables], null, fit.statistic[tables])
            reaching[tables] = np.maximum(reaching[tables], again[0])
            critical[tables] = np.maximum(critical[tables], again[1])
    else:
        draws = design.sample(n, design.probabilities(null), replicates, rng, workers)
        if second is not None:
            others = design.sample(n, design.probabilities(second[1]), replicates, rng, workers)
            order = np.argsort(draws)
            draws[order] = np.maximum(draws[order], np.sort(others))
        count, value = rank_one_table(checks.read_only(draws), fit.statistic[0], rank)
        reaching, critical = np.array([count]), np.array([value])
    return Calibration((1 + reaching) / (replicates + 1), critical, draws, n_resamples=replicates)


def _from_law(
    law: QuadraticForm, statistic: Floats, alpha: float, workers: int | None
) -> tuple[Floats, Floats]:
    critical = np.broadcast_to(law.isf(alpha, workers=workers), statistic.shape).copy()
    if ONLY_DECISIONS.get():
        return (statistic < critical).astype(float), critical
    return law.sf(statistic, workers=workers), critical


def chi_squared_limit(fit: Fit, alpha: float, workers: int | None = None) -> Calibration:
    law = QuadraticForm(1.0, fit.df)
    return Calibration(*_from_law(law, fit.statistic, alpha, workers), law, df=fit.df)


def pearson_limit(fit: Fit, alpha: float, workers: int | None = None) -> Calibration:
    """The weighted sum of chi-squares that Pearson's statistic follows under Gaussian noise."""
    pvalue, critical = np.empty((2, len(fit.statistic)))
    for tables, law in _pearson_laws(fit):
        pvalue[tables], critical[tables] = _from_law(law, fit.statistic[tables], alpha, workers)
    return Calibration(pvalue, critical, None if fit.sample.batched else law)


def _pearson_laws(fit: Fit) -> Iterator[tuple[slice | checks.Bools, QuadraticForm]]:
    design, n, variance = fit.design, fit.sample.n, fit.sample.variance
    if design.hypothesis == "goodness_of_fit":
        for size in np.unique(n):
            yield n[:, 0] == size, null_laws.fit_law(size, design.p0, variance[0])
        return
    null_laws.check_dense(design.cells)
    step = 1 + 2**20 // design.cells**2  # Tables whose matrices take 8 MB.
    for start in range(0, len(n), step):
        tables = slice(start, start + step)
        if design.hypothesis == "homogeneity":
            weights = null_laws.homogeneity_weights(n[tables], fit.parameters[tables], variance)
        else:
            rows, columns = np.hsplit(fit.parameters[tables], [design.shape[0]])
            weights = null_laws.independence_weights(n[tables, 0], rows, columns, variance[0])
        yield tables, QuadraticForm(weights if fit.sample.batched else weights[0])
