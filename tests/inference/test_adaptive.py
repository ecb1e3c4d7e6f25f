"""The adaptive method, against exact sums, the limit law and plain Monte Carlo."""

import warnings

import numpy as np
import pytest
from scipy import stats

import dpchisq
import exact_tails
from chance import FALSE_ALARM, NOISES, assert_rate, simulated
from dpchisq import DiscreteLaplace, Gaussian, Laplace, Release, ZeroSumLaplace

ADAPTIVE = {"method": "adaptive", "rng": 0}
Z = stats.norm.isf(FALSE_ALARM / 2)
HALF = np.array([0.5, 0.5])
COIN = 1000 + np.sqrt(60 * (2000 + 2 * 800)) / 2 * np.array([1, -1])  # Its statistic is 60.
COIN_TAIL = 9.963619e-9


def copies(table, times, **about):
    with warnings.catch_warnings(action="ignore", category=dpchisq.ReleaseWarning):
        return Release(np.stack([table] * times), batched=True, **about)


def assert_near(result, truth, error=0.0):
    assert not np.any(result.pvalue_is_bound)
    own = np.linalg.norm(result.pvalue_stderr) / np.size(result.pvalue)
    assert abs(np.mean(result.pvalue) - truth) < Z * np.hypot(own, error)


def test_the_exact_tail_of_a_coin_and_an_honest_error(each_instruction_set):
    assert exact_tails.coin(COIN, 2000, HALF, 20) == pytest.approx(COIN_TAIL, rel=1e-6)
    result = dpchisq.goodness_of_fit(copies(COIN, 100, n=2000, noise=Laplace(0.1)), **ADAPTIVE)
    assert result.statistic == pytest.approx(60)
    assert_near(result, COIN_TAIL)
    assert (result.pvalue_stderr <= 0.1 * result.pvalue).all()
    squares = np.sum((result.pvalue - COIN_TAIL) ** 2) / np.mean(result.pvalue_stderr**2)
    assert stats.chi2.ppf(FALSE_ALARM, 100) < squares < stats.chi2.isf(FALSE_ALARM, 100)


@pytest.mark.parametrize("table", [[20, 13, 7], [13, 14, 13], [6, 12, 22]])
def test_three_cells_with_ties(table):
    p, noise = np.array([0.6, 0.3, 0.1]), DiscreteLaplace(4)
    result = dpchisq.goodness_of_fit(copies(table, 30, n=40, noise=noise), p, **ADAPTIVE)
    assert_near(result, exact_tails.three_cells(np.array(table), 40, p, noise.scale))


def test_a_huge_table_has_the_tail_of_the_limit_law():
    table = 10**9 + 5.6e4 * np.outer([1, -1], [1, -1, 2, -2])
    release = copies(table, 12, n=8 * 10**9, noise=Gaussian.from_scale(1e4))
    result = dpchisq.independence(release, **ADAPTIVE)
    assert result.pvalue.max() < 1e-8
    assert_near(result, stats.chi2.sf(result.statistic[0], 3))


WAYS = [
    *({"noise": noise} for noise in [*NOISES, ZeroSumLaplace(0.3)]),
    {"noise": Laplace.from_scale([[2], [6]]), "n": None},
    {"noise": DiscreteLaplace.from_scale(4), "clamped": True, "round_to": 2},
    {"noise": DiscreteLaplace.from_scale(4), "n": None, "threshold": 5},
]


def assert_as_plain(test, data, **options):
    """Far enough out for splitting, and near enough for plain Monte Carlo."""
    plain = test(data, n_resamples=10**6, rng=1, **options)
    assert 1e-5 < plain.pvalue < 1.5e-3
    assert_near(
        test(data, precision=0.04, **options, **ADAPTIVE), plain.pvalue, plain.pvalue_stderr
    )


def far_out(test, make, **options):
    """The first table, on a line away from the null, whose p-value is under 1e-3."""
    for moved in range(0, 80, 2):
        data = make(
            np.array([[100, 60, 20], [100, 60, 20]]) + moved * np.outer([1, -1], [1, -1, 0])
        )
        if test(data, n_resamples=20_000, rng=0, **options).pvalue < 8e-4:
            return data
    raise AssertionError


@pytest.mark.parametrize("way", WAYS, ids=lambda way: " ".join(map(repr, way.values())))
def test_every_noise_and_stage(way):
    test = dpchisq.independence
    assert_as_plain(test, far_out(test, lambda table: Release(table, **{"n": 360} | way)))


@pytest.mark.parametrize(
    ("test", "make", "options"),
    [
        (
            dpchisq.homogeneity,
            lambda table: [Release(row, n=180, noise=ZeroSumLaplace(0.5)) for row in table],
            {"statistic": "pearson"},
        ),
        (
            dpchisq.independence,
            lambda table: Release(table[:, :2], n=320, noise=Laplace(1)),
            {"alternative": "greater"},
        ),
        (
            dpchisq.independence,
            lambda table: Release([table, table[::-1]], n=720, noise=Laplace(1)),
            {"given": 0},
        ),
        (
            dpchisq.independence,
            lambda table: Release([table] * 2, n=720, noise=Laplace(0.5)).marginal(1, 2),
            {},
        ),
    ],
    ids=["groups", "one side", "strata", "summed"],
)
def test_every_hypothesis(test, make, options):
    assert_as_plain(test, far_out(test, make, **options), **options)


@pytest.mark.parametrize(("alpha", "trials"), [(0.05, 30_000), (1e-3, 200_000)])
def test_level(alpha, trials):
    batch = simulated(200, [0.7, 0.2, 0.1], Laplace(0.3), trials, seed=0)
    result = dpchisq.goodness_of_fit(batch, [0.7, 0.2, 0.1], alpha=alpha, **ADAPTIVE)
    assert_rate(result.reject, 0.95 * alpha, 1.05 * alpha)


def test_workers_do_not_change_the_result():
    tables = 1000 + np.linspace(0, 230, 300)[:, None] * [1, -1]
    batch = Release(tables, n=2000, noise=Laplace(0.1), batched=True)
    one, three = (dpchisq.goodness_of_fit(batch, workers=k, **ADAPTIVE) for k in (1, 3))
    assert one.to_frame().equals(three.to_frame())


def test_under_the_floor_it_is_a_bound():
    result = dpchisq.goodness_of_fit(Release([1900, 100], n=2000, noise=Laplace(1)), **ADAPTIVE)
    assert (result.pvalue, result.pvalue_is_bound, result.in_doubt) == (1e-15, True, False)
    assert "p-value <= 1e-15" in repr(result)


@pytest.mark.parametrize("work", [3e4, 3e5, 1e7])
def test_out_of_work_it_says_so_and_errs_upward(monkeypatch, work):
    monkeypatch.setattr("dpchisq._inference.simulated.MOST_WORK", work)
    batch = copies(COIN, 10, n=2000, noise=Laplace(0.1))
    with pytest.warns(dpchisq.AccuracyWarning, match="10 of 10 tables.*upper bound"):
        result = dpchisq.goodness_of_fit(batch, precision=0.002, **ADAPTIVE)
    assert result.in_doubt.all()
    assert np.median(result.pvalue) > COIN_TAIL


def test_the_default_method_names_it_at_its_floor():
    for counts, named in (COIN, True), ([1010, 990], False):
        result = dpchisq.goodness_of_fit(Release(counts, n=2000, noise=Laplace(0.1)), rng=0)
        assert ("adaptive" in repr(result)) == named


def test_the_asymptotic_warning_knows_the_size_of_the_p_value():
    p0, tables = [0.81, 0.18, 0.01], [[4050, 900, 81], [4050, 900, 19]]
    about = {"n": 10_000, "noise": Laplace(0.9)}
    with pytest.warns(dpchisq.ApproximationWarning, match="too far in the tail"):
        dpchisq.independence(Release(tables, **about), method="asymptotic")
    batch = Release([[8100, 1790, 110], [8100, 1730, 170]], batched=True, **about)
    with pytest.warns(dpchisq.ApproximationWarning, match="1 of 2 tables"):
        result = dpchisq.goodness_of_fit(batch, p0, method="asymptotic")
    assert result.in_doubt.tolist() == [False, True]


@pytest.mark.parametrize("precision", [0, 1, -0.1, np.nan, 1e-9, "fine"])
def test_a_bad_precision(precision):
    with pytest.raises((ValueError, TypeError), match="precision"):
        dpchisq.goodness_of_fit(
            Release(COIN, n=2000, noise=Laplace(1)), precision=precision, **ADAPTIVE
        )
