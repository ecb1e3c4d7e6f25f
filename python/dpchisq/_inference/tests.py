"""The tests that people call by default."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from dpchisq._base import checks
from dpchisq._base.checks import Floats
from dpchisq._base.labels import null_probabilities
from dpchisq._inference.calibration import Fit, chi_squared_limit, monte_carlo, pearson_limit
from dpchisq._inference.result import ChiSquaredResult, make_result
from dpchisq._inference.sample import Sample, group_releases, one_release
from dpchisq._inference.trust import warn_if_untrusted
from dpchisq._kernels.design import STATISTICS
from dpchisq._kernels.runtime import RandomState
from dpchisq._privacy.release import Release


def goodness_of_fit(
    release: Release,
    p0: ArrayLike | Mapping[Any, float] | None = None,
    *,
    rescale: bool = False,
    statistic: str = "projected",
    method: str = "monte-carlo",
    alpha: float = 0.05,
    n_resamples: int = 9999,
    rng: RandomState = None,
    workers: int | None = None,
) -> ChiSquaredResult:
    """Test whether the people behind a release fall into its cells with probabilities `p0`.

    The Monte Carlo test holds its level exactly.

    Parameters
    ----------
    release : Release
    p0 : array_like, dict or pandas object, optional
        Uniform by default. If it has labels, it is matched to the release by them.
    rescale : bool
        Divide `p0` by its sum.
    statistic : {"projected", "pearson"}
        The projected statistic weighs each cell by its variance, noise included. Pearson's is the
        one in Gaboardi et al. (2016).
    method : {"monte-carlo", "asymptotic"}
        The asymptotic method gives an `ApproximationWarning` where it is not to be trusted.
    alpha : float
        The level of the test.
    n_resamples : int
        Monte Carlo replicates. The least p-value is ``1 / (n_resamples + 1)``.
    rng : seed or numpy.random.Generator, optional
        For the replicates.
    workers : int, optional
        Threads. The result does not depend on them.

    Examples
    --------
    >>> release = dpchisq.privatize([700, 200, 100], dpchisq.Laplace(epsilon=1))
    >>> dpchisq.goodness_of_fit(release, [0.5, 0.3, 0.2]).reject
    True
    """
    sample = one_release(release)
    p = null_probabilities(p0, sample.shape, sample.labels, rescale=rescale)
    return _run("goodness_of_fit", sample, p, statistic, method, alpha, n_resamples, rng, workers)


def independence(
    release: Release,
    *,
    statistic: str = "projected",
    method: str = "monte-carlo",
    alpha: float = 0.05,
    n_resamples: int = 9999,
    rng: RandomState = None,
    workers: int | None = None,
) -> ChiSquaredResult:
    """Test whether the rows and columns of a released table are independent.

    The margins are estimated, so the level is approximate. The keywords are those of
    `goodness_of_fit`.

    Examples
    --------
    >>> release = dpchisq.privatize([[1198, 1493], [557, 1278]], dpchisq.Laplace(epsilon=1))
    >>> dpchisq.independence(release).pvalue
    0.0001
    """
    sample = one_release(release)
    return _run("independence", sample, None, statistic, method, alpha, n_resamples, rng, workers)


def homogeneity(
    releases: Sequence[Release] | Mapping[Any, Release],
    *,
    statistic: str = "projected",
    method: str = "monte-carlo",
    alpha: float = 0.05,
    n_resamples: int = 9999,
    rng: RandomState = None,
    workers: int | None = None,
) -> ChiSquaredResult:
    """Test whether groups of public size share the same probabilities, as in an A/B test.

    The shared probabilities are estimated, so the level is approximate. The keywords are those of
    `goodness_of_fit`.

    Parameters
    ----------
    releases : list or dict of Release
        One for each group; a dict names the groups. Their noise may differ. Labelled releases are
        matched by label.

    Examples
    --------
    >>> noise = dpchisq.Laplace(epsilon=1)
    >>> groups = {"A": [300, 1700], "B": [600, 1400]}
    >>> dpchisq.homogeneity({g: dpchisq.privatize(x, noise) for g, x in groups.items()}).reject
    True
    """
    sample = group_releases(releases)
    return _run("homogeneity", sample, None, statistic, method, alpha, n_resamples, rng, workers)


def _run(
    hypothesis: str,
    sample: Sample,
    p0: Floats | None,
    statistic: str,
    method: str,
    alpha: float,
    n_resamples: int,
    rng: RandomState,
    workers: int | None,
) -> ChiSquaredResult:
    checks.choice("statistic", statistic, STATISTICS)
    checks.choice("method", method, ("monte-carlo", "asymptotic"))
    alpha = checks.fraction("alpha", alpha)
    fit = Fit.of(sample, sample.design(hypothesis, statistic, p0), workers)
    if method == "monte-carlo":
        calibration = monte_carlo(fit, alpha, "n_resamples", n_resamples, rng, workers)
    else:
        limit = chi_squared_limit if statistic == "projected" else pearson_limit
        calibration = limit(fit, alpha, workers)
        warn_if_untrusted(fit)
    name = "projected" if statistic == "projected" else "Pearson"
    title = f"Private chi-squared test of {hypothesis.replace('_', ' ')} ({name} statistic)"
    return make_result(title, fit, calibration, alpha)
