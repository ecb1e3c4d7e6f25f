"""A small part of benchmarks/audit.py, and the power that the manual claims."""

import numpy as np
import pytest

import audit
import dpchisq
from chance import NOISES, assert_level, assert_rate, assert_same_law, simulated
from settings import TESTS, Margin, Setting

RARE, RARER = Margin(2, rare=0.05), Margin(2, rare=0.01)
SETTINGS = [
    *(Setting(test, RARER, RARER, 400, "Laplace", 40) for test in TESTS[:3]),
    *(Setting(test, Margin(3), Margin(4), 50, "DiscreteLaplace", 0.2) for test in TESTS[:3]),
    *(Setting(test, RARE, Margin(5, rare=0.05), 10**4, "Gaussian", 18) for test in TESTS[:3]),
    *(Setting(test, RARE, RARE, 1000, "DiscreteGaussian", 6.4) for test in TESTS[:3]),
    # A rare cell on the lattice of zero-sum noise.
    Setting("independence", RARER, RARER, 1000, "ZeroSumLaplace", 2),
    Setting("independence", RARER, RARER, 2000, "ZeroSumLaplace", 1.54),
]


@pytest.mark.parametrize("method", ["monte-carlo", "asymptotic"])
@pytest.mark.parametrize("setting", SETTINGS, ids=str)
def test_level(setting, method):
    counts = audit.rejections(setting, 40_000, 0, method=method)
    for count, alpha in zip(counts, audit.ALPHAS, strict=True):
        assert_level(count, 40_000, alpha)


def test_the_limit_warns_where_noise_swamps_the_margins():
    # The limit rejects 1.7 alpha here, and 1.3 alpha among tables with large fitted counts.
    setting = Setting("independence", RARER, RARER, 400, "Gaussian", 98)
    data = setting.draw(200_000, np.random.default_rng(1))
    with pytest.warns(dpchisq.ApproximationWarning, match="large compared with the margins"):
        result = dpchisq.independence(*data, method="asymptotic", alpha=0.01)
    assert_rate(result.reject & ~result.in_doubt, 0, 0.01)


def test_one_sparse_table_meets_the_same_nulls_as_a_batch():
    counts, options = np.diag([1, 1, 1, 4, 9]), {"n": 16, "noise": dpchisq.Laplace(20)}
    release = dpchisq.Release(counts, **options)
    results = [dpchisq.independence(release, n_resamples=99, rng=seed) for seed in range(500)]
    batch = dpchisq.Release([counts] * 500, batched=True, **options)
    critical = dpchisq.independence(batch, n_resamples=99, rng=0).critical_value
    assert_same_law([result.critical_value for result in results], critical)
    assert results[0].critical_value == np.sort(results[0].null_distribution)[-5]


def test_pearson_with_rare_margins():
    rows, columns = Margin(3, rare=0.01), Margin(4, rare=0.01)
    setting = Setting("independence", rows, columns, 150, "DiscreteGaussian", 6.4)
    (count,) = audit.rejections(setting, 20_000, 1, [0.05], statistic="pearson")
    assert_rate(np.arange(20_000) < count, 0, 0.05)


@pytest.mark.parametrize("noise", NOISES[:2], ids=repr)
def test_goodness_of_fit_is_exact(noise):
    p = [0.01, 0.29, 0.7]
    result = dpchisq.goodness_of_fit(simulated(50, p, noise, 200_000, 3), p, n_resamples=39, rng=4)
    assert_rate(result.reject, 0.05)


SLIGHT, STRONG = [[0.26, 0.24], [0.24, 0.26]], [[0.35, 0.15], [0.15, 0.35]]
LAPLACE = dpchisq.Laplace(0.1)


@pytest.mark.parametrize(
    ("n", "p", "p0", "noise", "power"),
    [
        (5000, SLIGHT, None, LAPLACE, 0.59),
        (10_000, SLIGHT, None, dpchisq.Gaussian(0.1, 1e-6), 0.80),
        (500, STRONG, None, LAPLACE, 0.90),
        (5000, [0.68, 0.215, 0.085, 0.02], [0.7, 0.2, 0.08, 0.02], LAPLACE, 0.50),
    ],
)
def test_power(n, p, p0, noise, power):
    test, null = (dpchisq.goodness_of_fit, [p0]) if p0 else (dpchisq.independence, [])
    result = test(simulated(n, p, noise, 50_000, 5), *null, n_resamples=999, rng=6)
    assert_rate(result.reject, power - 0.01, power + 0.01)
