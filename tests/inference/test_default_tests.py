import dataclasses
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import stats

import dpchisq
from chance import NOISES, assert_law, assert_rate, simulated
from dpchisq import Release

NOISE = dpchisq.Gaussian(0.1, 1e-6, calibration="paper")
A = Release([1120.5, 1893.25, 3071, 3950.75], n=10_000, noise=NOISE)
B = Release([[1290.5, 1410.25, 820], [540.75, 1030, 980.5]], n=6000, noise=NOISE)
TABLE = np.array([[300, 200, 90, 45], [200, 300, 410, 30], [55, 41, 80, 20]])


def as_groups(table, noise, sizes=None):
    sizes = table.sum(axis=1) if sizes is None else sizes
    return [
        Release(row, n=n, noise=noise, are_counts=True) for row, n in zip(table, sizes, strict=True)
    ]


def test_worked_values():
    fit = dpchisq.goodness_of_fit(A, [0.1, 0.2, 0.3, 0.4], method="asymptotic")
    assert (fit.statistic, fit.pvalue) == pytest.approx((4.36491462286, 0.224660749037), rel=1e-10)
    independence = dpchisq.independence(B, method="asymptotic")
    assert independence.statistic == pytest.approx(30.0185077926, rel=1e-10)
    assert independence.pvalue == pytest.approx(3.03084589747e-7, rel=1e-9, abs=0)


@pytest.mark.parametrize("scale", [1e-5, 1e-60])
@pytest.mark.parametrize("statistic", ["projected", "pearson"])
@pytest.mark.filterwarnings("ignore:.*because it is too far in the tail")
def test_without_noise_they_are_scipys(statistic, scale):
    noise, n = dpchisq.Gaussian.from_scale(scale), TABLE.sum()
    options = {"statistic": statistic, "method": "asymptotic"}
    release, p0 = Release(TABLE, n=n, noise=noise), (TABLE + 20) / (n + 240)
    for result, peer in [
        (
            dpchisq.goodness_of_fit(release, p0, **options),
            stats.chisquare(TABLE, n * p0, axis=None),
        ),
        (dpchisq.independence(release, **options), stats.chi2_contingency(TABLE)),
        (dpchisq.homogeneity(as_groups(TABLE, noise), **options), stats.chi2_contingency(TABLE)),
    ]:
        assert result.statistic == pytest.approx(peer.statistic, rel=1e-9)
        assert result.pvalue == pytest.approx(peer.pvalue, rel=1e-7, abs=0)


@pytest.mark.filterwarnings("ignore::dpchisq.ReleaseWarning")
@given(
    arrays(float, array_shapes(min_dims=2, max_dims=2, min_side=2), elements=st.floats(-99, 999)),
    st.integers(1, 5000),
    st.randoms(use_true_random=False),
)
def test_order_and_orientation_do_not_matter(w, n, random):
    def statistics(w, sizes):
        release, quick = Release(w, n=n, noise=NOISES[0], are_counts=True), {"n_resamples": 19}
        return [
            dpchisq.goodness_of_fit(release, **quick).statistic,
            dpchisq.independence(release, **quick).statistic,
            dpchisq.homogeneity(as_groups(w, NOISES[0], sizes), **quick).statistic,
        ]

    rows, columns = (random.sample(range(length), length) for length in w.shape)
    sizes = n + 50 * np.arange(len(w))
    expected = pytest.approx(statistics(w, sizes), rel=1e-7, abs=1e-7)
    assert statistics(w[rows][:, columns], sizes[rows]) == expected
    assert statistics(w.T, np.ones(w.shape[1]))[:2] == pytest.approx(
        expected.expected[:2], rel=1e-7, abs=1e-7
    )


AWKWARD = {
    "empty row": ([[0, 0, 0], [20, 30, 10]], 60, 0.5),
    "empty row and column": ([[0, 0], [0, 60]], 60, 1e-3),
    "all negative": ([[-5, -9, -1], [-20, -3, -7]], 10, 20),
    "all zero": ([[0, 0], [0, 0]], 1, 3),
    "noise far above n": ([[3e9, -2e9, 1e8], [-7e8, 4e9, 5e9], [1e9, 0, -3e9]], 3, 2e9),
    "largest noise": ([[3e14, -2e14], [-7e13, 4e14]], 1, 1e14),
    "huge n, rare cells": ([[1e12, 1, 0], [2, 0, 0], [0, 0, 1]], 10**12, 1e-2),
}


@pytest.mark.filterwarnings("ignore::dpchisq.ReleaseWarning")
@pytest.mark.filterwarnings("ignore::dpchisq.ApproximationWarning")
@pytest.mark.parametrize("method", ["monte-carlo", "asymptotic"])
@pytest.mark.parametrize("statistic", ["projected", "pearson"])
@pytest.mark.parametrize(("w", "n", "scale"), AWKWARD.values(), ids=AWKWARD)
def test_awkward_tables_give_a_valid_result(w, n, scale, statistic, method):
    options = {"statistic": statistic, "method": method, "n_resamples": 999, "rng": 0}
    for noise in (type(law).from_scale(scale) for law in NOISES):
        release = Release(w, n=n, noise=noise)
        for result in (
            dpchisq.goodness_of_fit(release, **options),
            dpchisq.independence(release, **options),
            dpchisq.homogeneity(as_groups(w, noise, [n] * len(w)), **options),
        ):
            assert 0 <= result.pvalue <= 1
            assert result.statistic >= 0
            assert not result.inconclusive
            assert np.isfinite([result.statistic, *result.residuals.ravel()]).all()


def test_ties_count_toward_the_pvalue():
    # Noise this narrow is always 0, so the exact p-value is a two-sided binomial one.
    noise = dpchisq.DiscreteLaplace(500)
    result = dpchisq.goodness_of_fit(Release([7, 3], n=10, noise=noise), n_resamples=10**5, rng=1)
    assert_rate(np.arange(10**5) < result.pvalue * (10**5 + 1) - 1.5, stats.binomtest(7, 10).pvalue)
    assert dpchisq.goodness_of_fit(Release([5, 5], n=10, noise=noise), rng=1).pvalue == 1


@pytest.mark.parametrize(
    ("k", "alpha"), [(19, 0.05), (99, 0.07), (99, 0.29), (9, 0.1), (48, 1 / 7)]
)
def test_the_decision_the_pvalue_and_the_critical_value_agree(k, alpha):
    release = simulated(100, [0.5, 0.5], NOISES[0], 5000, 2)
    result = dpchisq.goodness_of_fit(release, n_resamples=k, alpha=alpha, rng=3)
    np.testing.assert_array_equal(result.reject, result.pvalue <= alpha)
    np.testing.assert_array_equal(result.reject, result.statistic > result.critical_value)


def test_a_single_table_keeps_its_replicates():
    result = dpchisq.goodness_of_fit(A, [0.1, 0.2, 0.3, 0.4], rng=4)
    draws = result.null_distribution
    assert result.pvalue == (1 + np.sum(draws >= result.statistic)) / 10_000
    assert result.critical_value == np.sort(draws)[-500]
    assert_law(draws, stats.chi2(3))


def test_fifty_by_fifty_at_the_default_replicates():
    w = dpchisq.sample_counts(10**7, np.full((50, 50), 1 / 2500), NOISE, size=1, rng=5)[0]
    result = dpchisq.independence(Release(w, n=10**7, noise=NOISE), rng=6)
    assert_law(result.null_distribution, stats.chi2(49 * 49))


def test_residuals_are_standard_normal_under_the_null():
    a, b, size = np.array([0.2, 0.8]), np.array([0.1, 0.3, 0.6]), 20_000
    noise = dpchisq.Gaussian.from_scale(300)
    release = simulated(10**6, np.outer(a, b), noise, size, 7)
    groups = [simulated(10**6, b, noise, size, 8), simulated(10**5, b, NOISE, size, 9)]
    for result in (
        dpchisq.goodness_of_fit(release, np.outer(a, b), method="asymptotic"),
        dpchisq.independence(release, method="asymptotic"),
        dpchisq.homogeneity(groups, method="asymptotic"),
    ):
        for cell in result.residuals.reshape(size, -1).T:
            assert_law(cell, stats.norm())


def test_the_pearson_limit_for_homogeneity_allows_for_the_fit():
    p, loud = [0.1, 0.3, 0.6], dpchisq.Gaussian.from_scale(400)
    groups = [simulated(10**6, p, loud, 5000, 10), simulated(10**5, p, NOISE, 5000, 11)]
    result = dpchisq.homogeneity(groups, statistic="pearson", method="asymptotic")
    assert_law(result.pvalue, stats.uniform())


@pytest.mark.parametrize(
    ("counts", "noise", "reason"),
    [([9, 6], NOISE, "expected count is under 10"), ([500, 500], dpchisq.Laplace(0.1), "Laplace")],
)
def test_an_untrusted_approximation_warns_with_the_remedy(counts, noise, reason):
    with pytest.warns(dpchisq.ApproximationWarning, match=f"{reason}.*monte-carlo") as caught:
        dpchisq.goodness_of_fit(Release(counts, n=sum(counts), noise=noise), method="asymptotic")
    assert caught[0].filename == __file__


def test_the_result_prints_and_converts():
    result = dpchisq.independence(B, rng=0)
    assert "statistic = 30.019, p-value <= 0.0001" in str(result)
    assert "epsilon = 0.1, delta = 1e-06" in str(result)
    assert json.loads(json.dumps(result.to_dict()))["release"]["counts"] == B.counts.tolist()
    assert result.release is B
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 0.5


def test_groups_are_matched_by_label():
    first = Release({"yes": 80, "no": 20}, n=100, noise=NOISES[0])
    second = Release({"no": 40, "yes": 160}, n=200, noise=NOISES[1])
    result = dpchisq.homogeneity({"A": first, "B": second}, rng=0)
    assert result.statistic == pytest.approx(0, abs=1e-12)
    assert dict(result.labels) == {"group": ("A", "B"), "category": ("yes", "no")}
