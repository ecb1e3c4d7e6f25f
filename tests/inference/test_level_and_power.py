"""A small part of benchmarks/audit.py, and the power that the manual claims."""

import numpy as np
import pytest

import audit
import dpchisq
from audit import Setting
from chance import NOISES, assert_rate, assert_same_law, simulated

SETTINGS = [
    *(Setting(test, (2, 2), 0.01, 400, 0.05, "Laplace") for test in audit.TESTS),
    *(Setting(test, (3, 4), None, 50, 10.0, "DiscreteLaplace") for test in audit.TESTS),
    *(Setting(test, (2, 5), 0.05, 10**4, 0.3, "Gaussian") for test in audit.TESTS),
    *(Setting(test, (2, 2), 0.05, 1000, 1.0, "DiscreteGaussian") for test in audit.TESTS),
]


@pytest.mark.parametrize("setting", SETTINGS, ids=str)
def test_level(setting):
    for (method, alpha), count in audit.rejections(setting, 20_000, 0).items():
        if method != "asymptotic":
            assert count <= audit.most_rejections(20_000, alpha, 4 * len(SETTINGS))


def test_rare_margins_under_heavy_noise():
    # Simulating at the fitted margins, unsharpened, rejects too often here.
    setting = Setting("independence", (2, 2), 0.01, 400, 0.05, "Laplace")
    data = setting.draw(200_000, np.random.default_rng(1))
    assert_rate(dpchisq.independence(*data, n_resamples=99, rng=2).reject, 0.03, 0.055)


@pytest.mark.parametrize(("n", "epsilon"), [(1000, 1.0), (2000, 1.3)])
def test_a_rare_cell_on_the_lattice_of_zero_sum_noise(n, epsilon):
    # At the sharpened margins alone, these reject 0.061 and 0.065.
    setting = Setting("independence", (2, 2), 0.01, n, epsilon, "ZeroSumLaplace")
    data = setting.draw(50_000, np.random.default_rng(1))
    assert_rate(dpchisq.independence(*data, n_resamples=999, rng=2).reject, 0.04, 0.052)


def test_the_limit_warns_where_noise_swamps_the_margins():
    # The limit rejects 1.7 alpha here, and 1.3 alpha among tables with large fitted counts.
    setting = Setting("independence", (2, 2), 0.01, 400, 0.05, "Gaussian")
    data = setting.draw(200_000, np.random.default_rng(1))
    with pytest.warns(dpchisq.ApproximationWarning, match="swamps the fitted margins"):
        result = dpchisq.independence(*data, method="asymptotic", alpha=0.01)
    assert_rate(result.reject & ~result.in_doubt, 0, 0.01)


@pytest.mark.parametrize("test", ["independence", "homogeneity"])
def test_half_a_person_a_cell(test):
    # Without the second null, these reject 0.07.
    data = Setting(test, (10, 10), None, 50, 10.0, "Laplace").draw(20_000, np.random.default_rng(1))
    assert_rate(getattr(dpchisq, test)(*data, n_resamples=39, rng=2).reject, 0.02, 0.05)


def test_one_sparse_table_meets_the_same_nulls_as_a_batch():
    counts, options = np.diag([1, 1, 1, 4, 9]), {"n": 16, "noise": dpchisq.Laplace(20)}
    release = dpchisq.Release(counts, **options)
    results = [dpchisq.independence(release, n_resamples=99, rng=seed) for seed in range(500)]
    batch = dpchisq.Release([counts] * 500, batched=True, **options)
    critical = dpchisq.independence(batch, n_resamples=99, rng=0).critical_value
    assert_same_law([result.critical_value for result in results], critical)
    assert results[0].critical_value == np.sort(results[0].null_distribution)[-5]


def test_pearson_with_rare_margins():
    # Unsharpened, this rejects 0.08.
    setting = Setting("independence", (3, 4), 0.01, 150, 1.0, "DiscreteGaussian")
    data = setting.draw(50_000, np.random.default_rng(1))
    result = dpchisq.independence(*data, statistic="pearson", n_resamples=99, rng=2)
    assert_rate(result.reject, 0, 0.05)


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
