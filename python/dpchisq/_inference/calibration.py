"""From a statistic to a p-value: what every way offers, and the limiting laws."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dpchisq._base import checks
from dpchisq._base.checks import Bools, Floats
from dpchisq._hypotheses.base import ALL, Fit, Tables
from dpchisq._kernels.quadform import QuadraticForm
from dpchisq._kernels.runtime import thread_count


@dataclass(frozen=True, eq=False)
class Verdict:
    """An infinite critical value marks a test that is inconclusive.

    `bound` marks p-values that are upper bounds, and `short` those that missed their precision.
    """

    method: str
    pvalue: Floats
    critical_value: Floats | None
    null_distribution: Floats | QuadraticForm | None
    n_resamples: int | None = None
    df: int | None = None
    stderr: Floats | None = None
    bound: Bools | None = None
    short: Bools | None = None
    precision: float | None = None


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
