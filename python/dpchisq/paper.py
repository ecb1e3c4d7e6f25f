"""The algorithms of Gaboardi, Lim, Rogers and Vadhan (2016), as published.

They keep the paper's rule of five and its conservative law for PrivIndep. For real data, prefer
`dpchisq.goodness_of_fit` and `dpchisq.independence`. Each function also takes a batched release.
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
from dpchisq._inference.calibration import (
    Calibration,
    Fit,
    chi_squared_limit,
    monte_carlo,
    pearson_limit,
)
from dpchisq._inference.result import ChiSquaredResult, make_result
from dpchisq._inference.sample import Sample, one_release
from dpchisq._kernels.runtime import RandomState
from dpchisq._privacy.noise import NoNoise
from dpchisq._privacy.release import Release

__all__ = ["gof", "indep", "mc_gof", "mc_indep", "priv_gof", "priv_indep", "two_step_mle"]


def gof(
    counts: ArrayLike | Release, p0: ArrayLike | Mapping[Any, float], *, alpha: float = 0.05
) -> ChiSquaredResult:
    """Pearson's classical test of goodness of fit. It gives no privacy of its own.

    Given a `Release` it ignores the noise, and so rejects a true null far too often.

    Examples
    --------
    >>> round(dpchisq.paper.gof([60, 40], [0.5, 0.5]).pvalue, 4)
    0.0455
    """
    alpha = checks.fraction("alpha", alpha)
    sample = _any_counts(counts)
    fit = _fit_to(sample, p0)
    title = _classical_title("goodness of fit", sample)
    return make_result(title, fit, chi_squared_limit(fit, alpha), alpha)


def indep(counts: ArrayLike | Release, *, alpha: float = 0.05) -> ChiSquaredResult:
    """Pearson's classical test of independence; inconclusive if a cell is under 5.

    Given a `Release` it takes the noisy table for a true one, total included.

    Examples
    --------
    >>> round(dpchisq.paper.indep([[30, 20], [20, 30]]).statistic, 4)
    4.0
    """
    alpha = checks.fraction("alpha", alpha)
    sample = _any_counts(counts)
    cells = sample.tables.reshape(len(sample.n), -1)
    own_total = dataclasses.replace(sample, n=np.maximum(cells.sum(axis=1, keepdims=True), 1))
    fit = Fit.of(own_total, sample.design("independence", "pearson"))
    calibration = _void(chi_squared_limit(fit, alpha), cells.min(axis=1) < 5)
    return make_result(_classical_title("independence", sample), fit, calibration, alpha)


def mc_gof(
    release: Release,
    p0: ArrayLike | Mapping[Any, float],
    *,
    alpha: float = 0.05,
    k: int = 100,
    rng: RandomState = None,
    workers: int | None = None,
) -> ChiSquaredResult:
    """MCGOF: Pearson's statistic against `k` simulated values.

    Under continuous noise it rejects a true null at the rate ``floor((k + 1) alpha) / (k + 1)``.

    Examples
    --------
    >>> release = dpchisq.privatize([900, 100], dpchisq.Laplace(epsilon=1))
    >>> dpchisq.paper.mc_gof(release, [0.5, 0.5]).reject
    True
    """
    alpha = checks.fraction("alpha", alpha)
    fit = _fit_to(one_release(release), p0, workers)
    calibration = monte_carlo(fit, alpha, "k", k, rng, workers)
    return make_result("MCGOF: private test of goodness of fit", fit, calibration, alpha)


def priv_gof(
    release: Release, p0: ArrayLike | Mapping[Any, float], *, alpha: float = 0.05
) -> ChiSquaredResult:
    """PrivGOF: Pearson's statistic against its limiting law under Gaussian noise.

    Time and memory grow in proportion to the cells.

    Examples
    --------
    >>> noise = dpchisq.Gaussian(0.1, 1e-6, calibration="paper")
    >>> release = dpchisq.Release([100.0] * 100, n=10_000, noise=noise)
    >>> round(dpchisq.paper.priv_gof(release, [0.01] * 100).critical_value)
    7339
    """
    alpha = checks.fraction("alpha", alpha)
    fit = _fit_to(_gaussian(release, "priv_gof", "mc_gof"), p0)
    title = "PrivGOF: private test of goodness of fit"
    return make_result(title, fit, pearson_limit(fit, alpha), alpha)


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
    fit = _rule_of_five(one_release(release), gamma)
    rows = fit.sample.shape[0]
    margins: list[tuple[Floats, Floats] | None] = [
        None if statistic == np.inf else (parameters[:rows], parameters[rows:])
        for statistic, parameters in zip(fit.statistic, fit.parameters, strict=True)
    ]
    return margins if fit.sample.batched else margins[0]


def mc_indep(
    release: Release,
    *,
    alpha: float = 0.05,
    k: int = 50,
    gamma: float | None = None,
    rng: RandomState = None,
    workers: int | None = None,
) -> ChiSquaredResult:
    """MCIndep: Pearson's statistic against `k` tables simulated from `two_step_mle`.

    It is inconclusive if the table or any replicate has a projected cell under 5, so its power can
    fall as `k` grows.

    Examples
    --------
    >>> release = dpchisq.Release([[1.5, 48], [30, 21]], n=100, noise=dpchisq.Laplace(1))
    >>> dpchisq.paper.mc_indep(release).inconclusive
    True
    """
    alpha = checks.fraction("alpha", alpha)
    ruled = _rule_of_five(one_release(release), gamma, workers)
    calibration = monte_carlo(ruled, alpha, "k", k, rng, workers)
    if not ruled.sample.batched and ruled.statistic[0] == np.inf:
        calibration = dataclasses.replace(calibration, null_distribution=None)
    calibration = _void(calibration, ruled.statistic == np.inf)
    return make_result("MCIndep: private test of independence", _unruled(ruled), calibration, alpha)


def priv_indep(release: Release, *, alpha: float = 0.05) -> ChiSquaredResult:
    """PrivIndep: Pearson's statistic against the paper's law for it under Gaussian noise.

    That law is conservative. The test is inconclusive if `two_step_mle` gives None. It solves an
    eigenproblem the size of the table, so the limit is 4,096 cells, such as 64 x 64.

    Examples
    --------
    >>> release = dpchisq.privatize([[1198, 1493], [557, 1278]], dpchisq.Gaussian(1, 1e-6))
    >>> dpchisq.paper.priv_indep(release).reject
    True
    """
    alpha = checks.fraction("alpha", alpha)
    ruled = _rule_of_five(_gaussian(release, "priv_indep", "mc_indep"), None)
    fit = _unruled(ruled)
    calibration = _void(pearson_limit(fit, alpha), ruled.statistic == np.inf)
    return make_result("PrivIndep: private test of independence", fit, calibration, alpha)


def _any_counts(counts: ArrayLike | Release) -> Sample:
    if isinstance(counts, Release):
        return one_release(counts)
    values, labels = split_labels(counts)
    true, n = checks.true_counts("counts", values)
    return one_release(Release(true, n=n, noise=NoNoise(), labels=labels))


def _classical_title(hypothesis: str, sample: Sample) -> str:
    caveat = "" if isinstance(sample.noise[0], NoNoise) else ", ignoring the noise: not valid"
    return f"Pearson's chi-squared test of {hypothesis}{caveat}"


def _gaussian(release: Release, test: str, alternative: str) -> Sample:
    sample = one_release(release)
    if not release.noise.gaussian:
        raise ValueError(
            f"{test} needs Gaussian noise, but the release has {release.noise!r}; use {alternative}"
        )
    return sample


def _fit_to(sample: Sample, p0: object, workers: int | None = None) -> Fit:
    p = null_probabilities(p0, sample.shape, sample.labels)
    return Fit.of(sample, sample.design("goodness_of_fit", "pearson", p), workers)


def _rule_of_five(sample: Sample, gamma: float | None, workers: int | None = None) -> Fit:
    """The fit whose statistic is infinite where the paper returns NULL."""
    if gamma is not None:
        checks.gamma(gamma)
    return Fit.of(sample, sample.design("independence", "rule_of_five"), workers)


def _unruled(ruled: Fit) -> Fit:
    """The same fit with a finite statistic to report."""
    if np.isfinite(ruled.statistic).all():
        return ruled
    return Fit.of(ruled.sample, ruled.sample.design("independence", "pearson"))


def _void(calibration: Calibration, tables: Bools) -> Calibration:
    critical = np.where(tables, np.inf, calibration.critical_value)
    return dataclasses.replace(calibration, critical_value=critical)
