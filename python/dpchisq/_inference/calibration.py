"""From a statistic to a p-value: by Monte Carlo, or from a limiting law."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dpchisq._base import checks
from dpchisq._base.checks import Bools, Floats, Ints
from dpchisq._base.progress import Progress
from dpchisq._hypotheses.base import ALL, Fit, Null, Tables
from dpchisq._kernels.design import rank_one_table
from dpchisq._kernels.quadform import QuadraticForm
from dpchisq._kernels.runtime import RandomState, check_rng, draw_seed, generator, thread_count


@dataclass(frozen=True, eq=False)
class Verdict:
    """An infinite critical value marks a test that is inconclusive."""

    method: str
    pvalue: Floats
    critical_value: Floats
    null_distribution: Floats | QuadraticForm | None
    n_resamples: int | None = None
    df: int | None = None


class Calibration(ABC):
    """A way to judge statistics at one level. Making one checks its options."""

    def __init__(self, alpha: float, workers: int | None = None) -> None:
        thread_count(workers, 0)
        self.alpha = checks.fraction("alpha", alpha)
        self.workers = workers

    @abstractmethod
    def verdict(self, fit: Fit) -> Verdict:
        """The p-values, and what they were judged against."""

    @abstractmethod
    def rejects(self, fit: Fit) -> Bools:
        """The decisions alone, which take less work."""


def _rejecting_ranks(replicates: int, alpha: float) -> int:
    """The most m with m / (replicates + 1) <= alpha, rounded exactly as the p-value is."""
    ranks = math.floor((replicates + 1) * alpha) + 1
    while ranks / (replicates + 1) > alpha:
        ranks -= 1
    return ranks


class MonteCarlo(Calibration):
    """Ranks the statistic among replicates from each null; `name` is their argument."""

    def __init__(
        self,
        alpha: float,
        name: str,
        replicates: int,
        rng: RandomState,
        workers: int | None,
        progress: bool | None = False,
    ) -> None:
        super().__init__(alpha, workers)
        self._replicates = replicates = checks.whole(name, replicates, 1)
        checks.fits_in_memory(name, replicates, replicates)
        self._rank = _rejecting_ranks(replicates, self.alpha)
        if self._rank == 0:
            least = math.ceil(1 / max(alpha, 1e-300)) - 2
            least += next((more for more in range(3) if 1 / (least + more + 1) <= alpha), 3)
            raise ValueError(
                f"{name} is {replicates}, too few ever to reject at alpha = {alpha:g}; use at "
                f"least {least}"
            )
        self._rng, self._progress = check_rng(rng), progress

    def _runs(self, fit: Fit, bar: Progress) -> Iterator[tuple[Null, RandomState]]:
        nulls = fit.hypothesis.nulls(fit)
        rng = generator(self._rng) if len(nulls) > 1 else self._rng
        if len(nulls) > 1 and fit.hypothesis.common_draws:
            rng = draw_seed(rng)
        for null in nulls:
            bar.begin_part(1 / len(nulls))
            yield null, rng

    def _ranks(self, fit: Fit, bar: Progress, *, stop_early: bool) -> tuple[Ints, Floats]:
        reaching, critical = (
            np.zeros(len(fit.statistic), np.int64),
            np.full(len(fit.statistic), -np.inf),
        )
        for (tables, n, p), rng in self._runs(fit, bar):
            count, value = fit.design.rank_tables(
                n, p, fit.statistic[tables],
                replicates=self._replicates, rank=self._rank, stop_early=stop_early,
                rng=rng, workers=self.workers, watcher=bar.reach,
            )  # fmt: skip
            reaching[tables] = np.maximum(reaching[tables], count)
            critical[tables] = np.maximum(critical[tables], value)
        return reaching, critical

    def _draws(self, fit: Fit, bar: Progress) -> Floats:
        """Under several nulls, the largest replicate of each rank."""
        draws, *others = (
            fit.design.sample(null.n, null.p, self._replicates, rng, self.workers, bar.reach)
            for null, rng in self._runs(fit, bar)
        )
        for other in others:
            order = np.argsort(draws)
            draws[order] = np.maximum(draws[order], np.sort(other))
        return checks.read_only(draws)

    def verdict(self, fit: Fit) -> Verdict:
        with Progress("Simulating", 1.0, self._progress) as bar:
            draws = None if fit.sample.batched else self._draws(fit, bar)
            if draws is None:
                reaching, critical = self._ranks(fit, bar, stop_early=False)
            else:
                count, value = rank_one_table(draws, fit.statistic[0], self._rank)
                reaching, critical = np.array([count]), np.array([value])
            bar.reach(1.0)
        pvalue = (1 + reaching) / (self._replicates + 1)
        return Verdict("monte-carlo", pvalue, critical, draws, n_resamples=self._replicates)

    def rejects(self, fit: Fit) -> Bools:
        return self._ranks(fit, Progress("", 1.0, False), stop_early=True)[0] < self._rank


class _Limit(Calibration):
    @abstractmethod
    def _laws(self, fit: Fit) -> Iterator[tuple[Tables, QuadraticForm]]: ...

    def _judged(self, fit: Fit) -> tuple[Floats, Floats, QuadraticForm]:
        pvalue, critical = np.empty((2, len(fit.statistic)))
        for tables, law in self._laws(fit):
            pvalue[tables] = law.sf(fit.statistic[tables], workers=self.workers)
            critical[tables] = law.isf(self.alpha, workers=self.workers)
        return pvalue, critical, law

    def rejects(self, fit: Fit) -> Bools:
        reject = np.empty(len(fit.statistic), dtype=bool)
        for tables, law in self._laws(fit):
            reject[tables] = fit.statistic[tables] >= law.isf(self.alpha, workers=self.workers)
        return reject


class ChiSquaredLimit(_Limit):
    def _laws(self, fit: Fit) -> Iterator[tuple[Tables, QuadraticForm]]:
        yield ALL, QuadraticForm(1.0, fit.hypothesis.df)

    def verdict(self, fit: Fit) -> Verdict:
        return Verdict("asymptotic", *self._judged(fit), df=fit.hypothesis.df)


class NormalLimit(_Limit):
    """For the signed root of a statistic with one degree of freedom."""

    def _laws(self, fit: Fit) -> Iterator[tuple[Tables, QuadraticForm]]:
        yield ALL, QuadraticForm(0.0, sd=1.0)

    def verdict(self, fit: Fit) -> Verdict:
        return Verdict("asymptotic", *self._judged(fit))


class PearsonLimit(_Limit):
    """The weighted sum of chi-squares that Pearson's statistic follows under Gaussian noise."""

    def _laws(self, fit: Fit) -> Iterator[tuple[Tables, QuadraticForm]]:
        return fit.hypothesis.pearson_laws(fit)

    def verdict(self, fit: Fit) -> Verdict:
        pvalue, critical, law = self._judged(fit)
        return Verdict("asymptotic", pvalue, critical, None if fit.sample.batched else law)
