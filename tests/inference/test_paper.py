import tracemalloc

import numpy as np
import pytest
from scipy import stats

import dpchisq
import literal
from chance import assert_rate, simulated
from dpchisq import QuadraticForm, Release, paper

NOISE = dpchisq.Gaussian(0.1, 1e-6, calibration="paper")
LAPLACE = dpchisq.Laplace(0.1)


def figures(result):
    return result.statistic, result.pvalue, result.critical_value


@pytest.mark.parametrize(
    ("n", "critical"),
    [(1500, 48230.756796), (10**4, 7339.2496376), (10**5, 844.73322825), (10**6, 195.34239493)],
)
def test_the_critical_values_of_the_papers_table(n, critical):
    result = paper.priv_gof(Release(np.full(100, n / 100), n=n, noise=NOISE), np.full(100, 0.01))
    assert result.critical_value == pytest.approx(critical, rel=1e-10)


def test_worked_values():
    a = Release([1120.5, 1893.25, 3071, 3950.75], n=10_000, noise=NOISE)
    b = Release([[1290.5, 1410.25, 820], [540.75, 1030, 980.5]], n=6000, noise=NOISE)
    assert figures(paper.priv_gof(a, [0.1, 0.2, 0.3, 0.4])) == pytest.approx(
        (22.5047552083, 0.201610501853, 38.1558167751), rel=1e-10
    )
    assert figures(paper.priv_indep(b)) == pytest.approx(
        (235.784837130, 5.83442264034e-6, 81.8628469242), rel=1e-10, abs=0
    )


@pytest.mark.parametrize("seed", range(8))
def test_the_papers_literal_matrices(seed):
    rng = np.random.default_rng(seed)
    shape, n = rng.integers(2, 6, 2), 100_000
    p = np.outer(*(rng.dirichlet(np.full(length, 20.0)) for length in shape))
    w = dpchisq.sample_counts(n, p, NOISE, size=1, rng=rng)[0]
    release, (a, b) = Release(w, n=n, noise=NOISE), literal.margins(w, n)
    np.testing.assert_allclose(np.concatenate(paper.two_step_mle(release)), np.r_[a, b])
    for result, null, weights in [
        (paper.priv_gof(release, p), p, literal.priv_gof_weights(n, p.ravel(), NOISE.scale)),
        (
            paper.priv_indep(release),
            np.outer(a, b),
            literal.priv_indep_weights(n, a, b, NOISE.scale),
        ),
    ]:
        statistic, law = literal.pearson(w, n * null), QuadraticForm(weights)
        assert figures(result) == pytest.approx(
            (statistic, law.sf(statistic), law.isf(0.05)), rel=1e-9
        )


@pytest.mark.parametrize(("k", "alpha", "rate"), [(100, 0.05, 5 / 101), (30, 0.09, 2 / 31)])
@pytest.mark.parametrize("noise", [LAPLACE, NOISE], ids=repr)
def test_mc_gof_has_its_exact_level_and_the_classical_test_has_not(noise, k, alpha, rate):
    p = [0.1, 0.2, 0.3, 0.4]
    release = simulated(1000, p, noise, 200_000, 0)
    assert_rate(paper.mc_gof(release, p, k=k, alpha=alpha, rng=1).reject, rate)
    assert_rate(paper.gof(release, p, alpha=alpha).reject, 0.5, 1)


def test_the_classical_tests_are_scipys():
    table = np.array([[30, 20, 9], [20, 30, 41]])
    fit = stats.chisquare(table[0], 59 * np.array([0.5, 0.3, 0.2]))
    assert figures(paper.gof(table[0], [0.5, 0.3, 0.2]))[:2] == pytest.approx(tuple(fit))
    assert figures(paper.indep(table))[:2] == pytest.approx(stats.chi2_contingency(table)[:2])
    assert paper.indep(table).release is None


def test_the_rule_of_five():
    release = Release([[2.5, 480], [300, 217.5]], n=1000, noise=NOISE)
    assert paper.two_step_mle(release) is None
    for result in paper.mc_indep(release), paper.priv_indep(release), paper.indep([[4, 9], [9, 9]]):
        assert (result.inconclusive, result.reject, result.pvalue) == (True, False, 1)
        assert "the table has a cell under 5" in str(result)


def test_the_rule_of_five_applies_to_replicates():
    result = paper.mc_indep(Release([[40, 10], [10, 40]], n=100, noise=LAPLACE), k=999, rng=2)
    assert (result.inconclusive, result.reject, result.pvalue) == (True, False, 1)
    assert "a simulated table has a cell under 5" in str(result)


def test_mc_indep_loses_power_as_k_grows():
    release = simulated(500, [[0.35, 0.15], [0.15, 0.35]], LAPLACE, 5000, 3)
    assert_rate(paper.mc_indep(release, k=50, rng=4).reject, 0.57, 0.61)
    assert_rate(paper.mc_indep(release, k=999, rng=4).reject, 0.10, 0.14)


@pytest.mark.filterwarnings("ignore::dpchisq.ReleaseWarning")
def test_a_batch_gives_each_tables_own_result():
    counts = simulated(3000, np.full((2, 3), 1 / 6), NOISE, 9, 5).counts.copy()
    counts[4, 0, 0], sizes = -900, np.arange(3000, 3009)
    batch = Release(counts, n=sizes, noise=NOISE, batched=True)
    for test in paper.priv_indep, paper.indep, lambda x: paper.priv_gof(x, None):
        single = [test(Release(w, n=n, noise=NOISE)) for w, n in zip(counts, sizes, strict=True)]
        np.testing.assert_allclose(np.transpose(figures(test(batch))), list(map(figures, single)))


def test_priv_gof_on_a_hundred_thousand_cells():
    p = np.linspace(1, 3, 100_000) / 200_000
    release = Release(1e8 * p, n=10**8, noise=NOISE)
    tracemalloc.start()
    critical = paper.priv_gof(release, p).critical_value
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * p.size
    # The eigenvalues interlace with the diagonal.
    diagonal = 1 + NOISE.variance / (1e8 * p)
    assert QuadraticForm(diagonal[1:]).isf(0.05) < critical < QuadraticForm(diagonal).isf(0.05)


def test_priv_indep_on_fifty_by_fifty():
    n, v = 10**8, NOISE.variance
    result = paper.priv_indep(Release(np.full((50, 50), n / 2500), n=n, noise=NOISE))
    law = QuadraticForm([1 + 2500 * v / n, 2500 * v / n], [49 * 49, 99])
    assert result.critical_value == pytest.approx(law.isf(0.05), rel=1e-10)
