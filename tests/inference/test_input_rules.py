import numpy as np
import pandas as pd
import pytest

import dpchisq as d
from dpchisq import Release, paper

NOISE = d.Laplace(1)
ROW = Release([20.5, 30, 49], n=100, noise=NOISE, labels=["a", "b", "c"])
TABLE = Release([[20.5, 30], [9, 40]], n=100, noise=NOISE)
HALVES = [0.5, 0.5]
HUGE = np.broadcast_to(1, (10**4, 10**4))

REFUSED = [
    (lambda: d.privatize([3, -1], NOISE), r"counts\[1\] is -1.*Release"),
    (lambda: d.privatize([3.5, 1], NOISE), r"counts\[0\] is 3.5.*Release"),
    (lambda: d.privatize([[1, 2], [np.nan, 1]], NOISE), r"counts\[1, 0\] is nan"),
    (lambda: d.privatize(np.ma.array([1, 2], mask=[0, 1]), NOISE), "masked"),
    (lambda: d.privatize(["1", "2"], NOISE), "array of numbers"),
    (lambda: d.privatize([[1, 2], [3]], NOISE), "rectangular"),
    (lambda: d.privatize([5], NOISE), "at least 2 cells"),
    (lambda: d.privatize([0, 0], NOISE), "total of counts is 0"),
    (lambda: d.privatize([10**12, 1], NOISE), r"limit is 10\^12"),
    (lambda: d.privatize([10**400, 1], NOISE), "too large"),
    (lambda: d.privatize(HUGE, NOISE), "limit is 10,000,000"),
    (lambda: d.privatize([1, 2], 0.5), "kinds of noise"),
    (lambda: d.privatize([1, 2], None), "kinds of noise"),
    (lambda: d.privatize([1, 2], NOISE, labels=["a"]), "labels must list each"),
    (lambda: d.privatize([1, 2], NOISE, labels=["a", "a"]), "twice"),
    (lambda: d.privatize(ROW, NOISE), "carries noise already"),
    (lambda: d.Laplace(0), "epsilon must be greater than 0"),
    (lambda: d.Laplace(np.inf), "epsilon must be finite"),
    (lambda: d.Laplace(np.nan), "epsilon must be finite"),
    (lambda: d.Laplace("1"), "epsilon must be a number"),
    (lambda: d.Laplace(1e-320), "limits"),
    (lambda: d.Gaussian(1, 0), "delta must lie"),
    (lambda: d.Gaussian(1.5, 1e-6, calibration="paper"), "proven only up to 1"),
    (lambda: Release([1.5, 2], n=3, noise=d.DiscreteLaplace(1)), "whole numbers"),
    (lambda: Release([1, 2], n=2.5, noise=NOISE), "n is 2.5"),
    (lambda: Release([[1, 2]] * 3, n=[3, 3], noise=NOISE, batched=True), "each of 3 tables"),
    (lambda: d.goodness_of_fit([1, 2]), "privatize"),
    (lambda: d.independence([[1, 2], [3, 4]]), "privatize"),
    (lambda: d.homogeneity([[1, 2], [3, 4]]), "privatize"),
    (lambda: paper.mc_gof([1, 2], HALVES), "privatize"),
    (lambda: d.goodness_of_fit(ROW, [0.3, 0.3, 0.3]), "sums to 0.9.*rescale=True"),
    (lambda: d.goodness_of_fit(ROW, [0.5, 0, 0.5]), r"p0\[1\] is 0"),
    (lambda: d.goodness_of_fit(ROW, [1.5, -1, 0.5]), "negative"),
    (lambda: d.goodness_of_fit(ROW, HALVES), "p0 has shape"),
    (lambda: d.goodness_of_fit(ROW, {"a": 0.2, "b": 0.3, "x": 0.5}), r"\['c', 'x'\]"),
    (lambda: d.goodness_of_fit(ROW, n_resamples=18), "at least 19"),
    (lambda: d.goodness_of_fit(ROW, alpha=1e-5), "at least 99999"),
    (lambda: d.goodness_of_fit(ROW, n_resamples=10**15), "memory"),
    (lambda: d.goodness_of_fit(ROW, alpha=5), "alpha must lie"),
    (lambda: d.goodness_of_fit(ROW, method="exact"), "method must be one of"),
    (lambda: d.goodness_of_fit(ROW, statistic="g"), "statistic must be one of"),
    (lambda: d.goodness_of_fit(ROW, rng="seed"), "rng must be"),
    (lambda: d.goodness_of_fit(ROW, workers=0), "workers"),
    (lambda: d.independence(ROW), "2 rows and 2 columns"),
    (lambda: d.homogeneity(TABLE), "use independence"),
    (lambda: d.homogeneity([ROW]), "at least 2"),
    (lambda: d.homogeneity([ROW, ROW]), "same Release twice"),
    (lambda: d.homogeneity([ROW, Release([1, 2], n=3, noise=NOISE)]), "same categories"),
    (lambda: paper.priv_indep(TABLE), "needs Gaussian noise.*mc_indep"),
    (lambda: paper.mc_indep(TABLE, gamma=0), "gamma"),
    (lambda: paper.mc_gof(ROW, None, k=5), "k is 5"),
    (
        lambda: paper.priv_indep(Release(HUGE[:65, :64], n=4160, noise=d.Gaussian(1, 0.1))),
        "limit.*4,096",
    ),
    (lambda: d.sample_counts(10**12 + 1, HALVES, size=1), r"10\^12"),
    (lambda: d.sample_counts(0, HALVES, size=1), "n is 0"),
    (lambda: d.sample_counts(5, HALVES, size=-1), "size"),
    (lambda: d.sample_counts(5, HALVES, size=10**15), "memory"),
    (lambda: d.sample_statistic(5, [1, 0], NOISE, size=1), r"p\[1\] is 0"),
    (lambda: d.sample_statistic(5, HALVES, NOISE, size=1, null="independence"), "2 rows"),
    (lambda: d.project([1, 2], 3, gamma=0), "not unique"),
    (lambda: d.project([1, 2], -3), "n is -3"),
    (lambda: d.QuadraticForm([1, np.nan]), r"weights\[1\]"),
    (lambda: d.QuadraticForm([1, 2], [1, 2, 3]), "shapes"),
    (lambda: d.QuadraticForm(1, nc=-1), "negative"),
    (lambda: d.QuadraticForm(1).sf(np.nan), "q is nan"),
    (lambda: d.QuadraticForm(1).isf(1.5), "p is 1.5"),
]


@pytest.mark.parametrize(("call", "message"), REFUSED, ids=[message for _, message in REFUSED])
@pytest.mark.usefixtures("no_noise_drawn")
def test_bad_input_is_refused_before_noise_is_drawn(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.filterwarnings("ignore::dpchisq.ReleaseWarning")
@pytest.mark.parametrize("dtype", ["uint8", "int8", "int32", "uint64", "float32", ">i4", object])
def test_any_type_of_count_gives_the_same_result(dtype):
    noise, table = d.DiscreteLaplace(500), np.array([[120, 100, 7], [90, 127, 8]])
    odd = np.asfortranarray(table[::-1].astype(dtype))[::-1]
    odd.flags.writeable = False
    assert d.privatize(odd, noise) == Release(table, n=452, noise=noise)
    tiny = Release(np.array([2, 1], dtype), n=10**12, noise=noise)
    result = d.goodness_of_fit(tiny, statistic="pearson", n_resamples=19)
    assert result.statistic == pytest.approx(1e12 - 6, abs=1e-3)


def test_probabilities_are_renormalised_rescaled_and_matched_by_label():
    expected = pytest.approx([20, 30, 50], rel=1e-7)
    for p0 in (
        np.array([0.2, 0.3, 0.5], np.float32),
        {"c": 0.5, "a": 0.2, "b": 0.3},
        pd.Series([0.3, 0.5, 0.2], index=["b", "c", "a"]),
    ):
        assert d.goodness_of_fit(ROW, p0).expected == expected
    assert d.goodness_of_fit(ROW, [2, 3, 5], rescale=True).expected == expected
