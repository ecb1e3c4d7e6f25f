"""The algorithms of Gaboardi, Lim, Rogers and Vadhan (2016), as published.

They keep the paper's rule of five and its conservative law for PrivIndep. For real data, prefer
`dpchisq.goodness_of_fit` and `dpchisq.independence`. Each function also takes a batched release.

Examples
--------
>>> release = dpchisq.Release([248, 752], n=1000, noise=dpchisq.Laplace(epsilon=1))
>>> dpchisq.paper.mc_gof(release, [0.5, 0.5], rng=0).reject
True
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpchisq._base import checks
from dpchisq._base.checks import Bools, Floats
from dpchisq._base.labels import null_probabilities, split_labels
from dpchisq._base.messages import named
from dpchisq._hypotheses.fit import Fit
from dpchisq._hypotheses.model import given_probabilities, independent
from dpchisq._hypotheses.pearson_laws import check_pearson_law
from dpchisq._hypotheses.sample import Sample, one_release
from dpchisq._inference.calibration import Calibration, ChiSquaredLimit, Decisions, PearsonLimit
from dpchisq._inference.options import Options
from dpchisq._inference.procedure import Procedure, TableProcedure
from dpchisq._inference.registry import Takes, registered
from dpchisq._inference.result import ChiSquaredResult
from dpchisq._inference.simulated import MonteCarlo
from dpchisq._kernels.runtime import RandomState
from dpchisq._noise.noise import NoNoise
from dpchisq._release.release import Release

__all__ = ["gof", "indep", "mc_gof", "mc_indep", "priv_gof", "priv_indep", "two_step_mle"]

_LIMIT, _SIMULATION = ("alpha",), ("alpha", "n_resamples", "rng", "workers")


@registered("classical-gof", Takes(p0=True, options=_LIMIT))
def gof(
    counts: ArrayLike | Release, p0: ArrayLike | Mapping[Any, float], *, alpha: float = 0.05
) -> Procedure:
    """Pearson's classical test of goodness of fit. It gives no privacy of its own.

    Given a `Release` it ignores the noise, and so rejects a true null far too often.

    Examples
    --------
    >>> round(dpchisq.paper.gof([60, 40], [0.5, 0.5]).pvalue, 4)
    0.0455
    """
    sample = _any_counts(counts)
    return _fit_test(
        _classical_title("goodness of fit", sample),
        sample,
        p0,
        ChiSquaredLimit(Options(alpha=alpha)),
    )


@registered("classical-indep", Takes(options=_LIMIT))
def indep(counts: ArrayLike | Release, *, alpha: float = 0.05) -> Procedure:
    """Pearson's classical test of independence; inconclusive if a cell is under 5.

    Given a `Release` it takes the noisy table for a true one, total included.

    Examples
    --------
    >>> round(dpchisq.paper.indep([[30, 20], [20, 30]]).statistic, 4)
    4.0
    """
    sample = _any_counts(counts)
    cells = sample.tables.reshape(len(sample.n), -1)
    own_total = dataclasses.replace(sample, n=np.maximum(cells.sum(axis=1, keepdims=True), 1))
    title, model = _classical_title("independence", sample), independent(sample.shape)
    return _Ruled(
        title,
        model,
        own_total,
        "pearson",
        ChiSquaredLimit(Options(alpha=alpha)),
        cells.min(axis=1) < 5,
    )


@registered("mc-gof", Takes(p0=True, options=_SIMULATION, replicates="k"))
def mc_gof(
    release: Release,
    p0: ArrayLike | Mapping[Any, float],
    *,
    alpha: float = 0.05,
    k: int = 100,
    rng: RandomState = None,
    workers: int | None = None,
) -> Procedure:
    """MCGOF: Pearson's statistic against `k` simulated values.

    Under continuous noise it rejects a true null at the rate ``floor((k + 1) alpha) / (k + 1)``.

    Examples
    --------
    >>> release = dpchisq.privatize([900, 100], dpchisq.Laplace(epsilon=1))
    >>> dpchisq.paper.mc_gof(release, [0.5, 0.5]).reject
    True
    """
    simulation = _at_the_fit(alpha, k, rng, workers)
    return _fit_test(
        "MCGOF: private test of goodness of fit", _as_in_the_paper(release), p0, simulation
    )


@registered("priv-gof", Takes(p0=True, options=_LIMIT))
def priv_gof(
    release: Release, p0: ArrayLike | Mapping[Any, float], *, alpha: float = 0.05
) -> Procedure:
    """PrivGOF: Pearson's statistic against its limiting law under Gaussian noise.

    Time and memory grow in proportion to the cells.

    Examples
    --------
    >>> noise = dpchisq.Gaussian(0.1, 1e-6, calibration="paper")
    >>> release = dpchisq.Release([100.0] * 100, n=10_000, noise=noise)
    >>> round(dpchisq.paper.priv_gof(release, [0.01] * 100).critical_value)
    7339
    """
    sample = _gaussian(release, "priv_gof", "mc_gof")
    return _fit_test(
        "PrivGOF: private test of goodness of fit", sample, p0, PearsonLimit(Options(alpha=alpha))
    )


def two_step_mle(release: Release, *, gamma: float | None = None) -> Any:
    """The row and column probabilities of the projected table; None if it has a cell under 5.

    `gamma` is the elastic net's weight, in (0, 1]; the result is the same for all. A batched
    release gives a list with one such answer for each table.

    Examples
    --------
    >>> release = dpchisq.Release([[11, 31], [11, 51]], n=100, noise=dpchisq.Laplace(1))
    >>> dpchisq.paper.two_step_mle(release)
    (array([0.4, 0.6]), array([0.2, 0.8]))
    """
    fit = _rule_of_five(_as_in_the_paper(release), gamma)
    shares = fit.expected / fit.sample.n[..., None]
    margins: list[tuple[Floats, Floats] | None] = [
        None if statistic == np.inf else (p.sum(axis=1), p.sum(axis=0))
        for statistic, p in zip(fit.statistic, shares, strict=True)
    ]
    return margins if fit.sample.batched else margins[0]


@registered("mc-indep", Takes(options=_SIMULATION, replicates="k"))
def mc_indep(
    release: Release,
    *,
    alpha: float = 0.05,
    k: int = 50,
    gamma: float | None = None,
    rng: RandomState = None,
    workers: int | None = None,
) -> Procedure:
    """MCIndep: Pearson's statistic against `k` tables simulated from `two_step_mle`.

    It is inconclusive if the table or any replicate has a projected cell under 5, so its power can
    fall as `k` grows.

    Examples
    --------
    >>> release = dpchisq.Release([[1.5, 48], [30, 21]], n=100, noise=dpchisq.Laplace(1))
    >>> dpchisq.paper.mc_indep(release).inconclusive
    True
    """
    simulation = _at_the_fit(alpha, k, rng, workers)
    ruled = _rule_of_five(_as_in_the_paper(release), gamma, workers)
    return _ruled_test("MCIndep", ruled, "rule_of_five", simulation)


@registered("priv-indep", Takes(options=_LIMIT))
def priv_indep(release: Release, *, alpha: float = 0.05) -> Procedure:
    """PrivIndep: Pearson's statistic against the paper's law for it under Gaussian noise.

    That law is conservative. The test is inconclusive if `two_step_mle` gives None. It solves an
    eigenproblem the size of the table, so the limit is 4,096 cells, such as 64 x 64.

    Examples
    --------
    >>> release = dpchisq.privatize([[1198, 1493], [557, 1278]], dpchisq.Gaussian(1, 1e-6))
    >>> dpchisq.paper.priv_indep(release).reject
    True
    """
    ruled = _rule_of_five(_gaussian(release, "priv_indep", "mc_indep"), None)
    check_pearson_law(ruled.model, ruled.sample.observation)
    return _ruled_test("PrivIndep", ruled, "pearson", PearsonLimit(Options(alpha=alpha)))


def _at_the_fit(alpha: float, k: int, rng: RandomState, workers: int | None) -> MonteCarlo:
    """The paper simulates at the fitted margins, and has its rule of five for rare ones."""
    k = checks.whole("k", k, 1)
    checks.fits_in_memory("k", k, k)
    options = Options(alpha=alpha, n_resamples=k, rng=rng, workers=workers, progress=False)
    return MonteCarlo(options, "k", checked=False)


@dataclasses.dataclass(frozen=True, eq=False)
class _Ruled(TableProcedure):
    """A test that is inconclusive for the tables that are `too_small`."""

    too_small: Bools

    def result(self) -> ChiSquaredResult:
        fit = self.fit()
        verdict = self.calibration.verdict(fit)
        assert verdict.critical_value is not None
        critical = np.where(self.too_small, np.inf, verdict.critical_value)
        verdict = dataclasses.replace(verdict, critical_value=critical)
        if not np.isfinite(fit.statistic).all():
            fit = Fit.of(self.model, self.sample, "pearson")  # A finite statistic to report.
            verdict = dataclasses.replace(verdict, null_distribution=None)
        return ChiSquaredResult._of(self.title, fit, verdict, self.calibration.options, None)

    def decisions(self, *, rough: bool = False) -> Decisions:
        found = super().decisions(rough=rough)
        return found._replace(reject=found.reject & ~self.too_small)


def _ruled_test(name: str, ruled: Fit, statistic: str, calibration: Calibration[Any]) -> Procedure:
    title, too_small = f"{name}: private test of independence", ruled.statistic == np.inf
    return _Ruled(title, ruled.model, ruled.sample, statistic, calibration, too_small)


def _as_in_the_paper(release: Release) -> Sample:
    sample = one_release(release)
    sample.check_unweighted("an algorithm of the paper")
    if not sample.observation.as_noised:
        raise ValueError(
            "the paper's algorithms need a known total and even, untouched noise; use "
            "dpchisq.goodness_of_fit or dpchisq.independence"
        )
    return sample


def _any_counts(counts: ArrayLike | Release) -> Sample:
    if isinstance(counts, Release):
        return _as_in_the_paper(counts)
    values, labels = split_labels(counts)
    true, n = checks.true_counts("counts", values)
    return _as_in_the_paper(Release(true, n=n, noise=NoNoise(), labels=labels))


def _classical_title(hypothesis: str, sample: Sample) -> str:
    caveat = "" if isinstance(sample.noise[0], NoNoise) else ", ignoring the noise: not valid"
    return f"Pearson's chi-squared test of {hypothesis}{caveat}"


def _gaussian(release: Release, test: str, alternative: str) -> Sample:
    sample = _as_in_the_paper(release)
    if not release.noise.gaussian:
        raise ValueError(
            f"{named(test)} needs Gaussian noise, but the release has {release.noise!r}; use "
            f"{named(alternative)}"
        )
    return sample


def _fit_test(title: str, sample: Sample, p0: object, calibration: Calibration[Any]) -> Procedure:
    model = given_probabilities(null_probabilities(p0, sample.shape, sample.labels))
    return TableProcedure(title, model, sample, "pearson", calibration)


def _rule_of_five(sample: Sample, gamma: float | None, workers: int | None = None) -> Fit:
    """The fit whose statistic is infinite where the paper returns NULL."""
    if gamma is not None:
        checks.gamma(gamma)
    return Fit.of(independent(sample.shape), sample, "rule_of_five", workers)
