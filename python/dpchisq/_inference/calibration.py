"""From a statistic to a p-value: what every way offers, and the limiting laws."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from dpchisq._base.checks import Bools, Floats
from dpchisq._hypotheses.empty import degrees_of_freedom
from dpchisq._hypotheses.fit import ALL, Evidence, Fit, Tables
from dpchisq._hypotheses.pearson_laws import pearson_laws
from dpchisq._inference.options import Options
from dpchisq._kernels.quadform import QuadraticForm
from dpchisq._kernels.runtime import Seed, draw_seed

_Judged = TypeVar("_Judged", bound=Evidence, contravariant=True)


@dataclass(frozen=True, eq=False)
class Verdict:
    """An infinite critical value marks a test that is inconclusive.

    `bound` marks p-values that are upper bounds, and `short` those that missed their precision.
    `unresolved` marks the bounds that are too large for a batch's adjustment.
    """

    method: str
    pvalue: Floats
    critical_value: Floats | None
    # A function draws the replicates when they are first wanted.
    null_distribution: Floats | QuadraticForm | Callable[[], Floats] | None
    n_resamples: int | None = None
    df: int | None = None
    stderr: Floats | None = None
    bound: Bools | None = None
    short: Bools | None = None
    precision: float | None = None
    unresolved: Bools | None = None
    resolved: int = 0  # The tables of a batch that went on to a second stage.
    seed: Seed | None = None  # For later simulations, if the test drew nothing to derive one from.

    @property
    def inconclusive(self) -> Bools:
        critical = self.critical_value
        return np.zeros(len(self.pvalue), bool) if critical is None else critical == np.inf

    @property
    def reported(self) -> Floats:
        """The p-values, with 1 for a test that is inconclusive."""
        return np.where(self.inconclusive, 1.0, self.pvalue)


class Decisions(NamedTuple):
    reject: Bools
    shared_variance: float = 0  # What shared replicates add to that of the number rejected.


class Calibration(ABC, Generic[_Judged]):
    """A way to judge statistics at one level."""

    def __init__(self, options: Options) -> None:
        self.options = options

    @abstractmethod
    def verdict(self, fit: _Judged) -> Verdict:
        """The p-values, and what they were judged against."""

    @abstractmethod
    def decisions(self, fit: _Judged) -> Decisions:
        """The decisions alone, which take less work."""

    def rough_decisions(self, fit: _Judged) -> Decisions:
        """For trials of one size: nearly as many rejections, sooner, to guide a search."""
        return self.decisions(fit)


class _Limit(Calibration[Fit]):
    @abstractmethod
    def _laws(self, fit: Fit) -> Iterator[tuple[Tables, QuadraticForm]]: ...

    def verdict(self, fit: Fit) -> Verdict:
        pvalue, critical = np.empty((2, len(fit.statistic)))
        for tables, law in self._laws(fit):
            pvalue[tables] = law.sf(fit.statistic[tables], workers=self.options.workers)
            critical[tables] = law.isf(self.options.alpha, workers=self.options.workers)
        return Verdict("asymptotic", pvalue, critical, law)

    def decisions(self, fit: Fit) -> Decisions:
        reject = np.empty(len(fit.statistic), dtype=bool)
        for tables, law in self._laws(fit):
            reject[tables] = fit.statistic[tables] >= law.isf(
                self.options.alpha, workers=self.options.workers
            )
        return Decisions(reject)


class ChiSquaredLimit(_Limit):
    def _laws(self, fit: Fit) -> Iterator[tuple[Tables, QuadraticForm]]:
        df = degrees_of_freedom(fit.model, fit.sample)
        for own in (each := np.unique(df)):
            yield ALL if len(each) == 1 else df == own, QuadraticForm(1.0, own)

    def verdict(self, fit: Fit) -> Verdict:
        verdict, df = super().verdict(fit), degrees_of_freedom(fit.model, fit.sample)
        if np.ptp(df):
            return replace(verdict, null_distribution=None)
        return replace(verdict, df=int(df[0]))


class Saturated(Calibration[Fit]):
    """No table contradicts such a model."""

    def verdict(self, fit: Fit) -> Verdict:
        options, pvalue = self.options, np.ones(len(fit.statistic))
        if options.method == "asymptotic":
            return Verdict("asymptotic", pvalue, None, None, df=0)
        seed = draw_seed(options.rng)  # Its coefficients are still simulated.
        return Verdict("monte-carlo", pvalue, None, None, options.n_resamples, df=0, seed=seed)

    def decisions(self, fit: Fit) -> Decisions:
        raise ValueError("the model is saturated, so there is nothing to test; drop a term")


class NormalLimit(_Limit):
    """For the signed root of a statistic with one degree of freedom."""

    def _laws(self, fit: Fit) -> Iterator[tuple[Tables, QuadraticForm]]:
        yield ALL, QuadraticForm(0.0, sd=1.0)


class PearsonLimit(_Limit):
    """The weighted sum of chi-squares that Pearson's statistic follows under Gaussian noise."""

    def _laws(self, fit: Fit) -> Iterator[tuple[Tables, QuadraticForm]]:
        return pearson_laws(fit)

    def verdict(self, fit: Fit) -> Verdict:
        verdict = super().verdict(fit)
        return replace(verdict, null_distribution=None) if fit.batched else verdict
