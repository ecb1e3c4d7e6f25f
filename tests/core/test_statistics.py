"""The fused kernels against dense linear algebra."""

import numpy as np
import pytest

import dpchisq
import literal
from chance import NOISES, assert_same_law, simulated
from dpchisq._inference.registry import prepare

pytestmark = pytest.mark.usefixtures("each_instruction_set")
SHAPES = [(2, 2), (2, 3), (3, 2), (3, 4), (7, 3), (10, 10)]
# Little noise, noise like the sampling error, and noise that empties rows.
SETTINGS = [(10_000, 0.5), (2000, 20.0), (60, 30.0)]
QUICK = {"n_resamples": 19, "rng": 0}


def tables(shape, n, scale):
    rng = np.random.default_rng(0)
    p = rng.dirichlet(np.full(np.prod(shape), 3.0)).reshape(shape)
    return p, simulated(n, p, dpchisq.Gaussian.from_scale(scale), 11, rng)


@pytest.mark.parametrize(("n", "scale"), SETTINGS)
@pytest.mark.parametrize("shape", [(2,), (5,), (3, 4), (130,)])
def test_goodness_of_fit(shape, n, scale):
    p, release = tables(shape, n, scale)
    projected = dpchisq.goodness_of_fit(release, p, **QUICK).statistic
    pearson = dpchisq.goodness_of_fit(release, p, statistic="pearson", **QUICK).statistic
    assert projected == pytest.approx(
        [literal.projected_fit(w, n, p, scale**2) for w in release.counts], rel=1e-9
    )
    assert pearson == pytest.approx([literal.pearson(w, n * p) for w in release.counts], rel=1e-11)


@pytest.mark.parametrize(("n", "scale"), SETTINGS)
@pytest.mark.parametrize("shape", SHAPES)
def test_independence(shape, n, scale):
    _, release = tables(shape, n, scale)
    projected = dpchisq.independence(release, **QUICK)
    pearson = dpchisq.independence(release, statistic="pearson", **QUICK)
    for i, w in enumerate(release.counts):
        expected = n * np.outer(*literal.margins(w, n))
        np.testing.assert_allclose(projected.expected[i], expected, rtol=1e-10)
        assert pearson.statistic[i] == pytest.approx(literal.pearson(w, expected), rel=1e-9)
        assert projected.statistic[i] == pytest.approx(
            literal.projected_independence(w, n, scale**2), rel=1e-8
        )


@pytest.mark.parametrize(("n", "scale"), SETTINGS)
@pytest.mark.parametrize("shape", SHAPES)
def test_homogeneity(shape, n, scale):
    rng = np.random.default_rng(1)
    sizes, scales = rng.integers(n // 3, n, shape[0]), scale * rng.uniform(0.5, 2, shape[0])
    p = rng.dirichlet(np.full(shape[1], 3.0))
    groups = [
        simulated(size, p, dpchisq.Gaussian.from_scale(s), 11, rng)
        for size, s in zip(sizes, scales, strict=True)
    ]
    projected = dpchisq.homogeneity(groups, **QUICK)
    pearson = dpchisq.homogeneity(groups, statistic="pearson", **QUICK)
    for i, (w, expected) in enumerate(zip(projected.observed, projected.expected, strict=True)):
        np.testing.assert_allclose(expected.sum(axis=1), sizes)
        assert pearson.statistic[i] == pytest.approx(literal.pearson(w, expected), rel=1e-9)
        assert projected.statistic[i] == pytest.approx(
            literal.projected_homogeneity(w, sizes, expected[0] / sizes[0], scales**2), rel=1e-8
        )


@pytest.mark.parametrize("statistic", ["projected", "pearson"])
@pytest.mark.parametrize("noise", NOISES, ids=repr)
def test_fused_sampling_has_the_law_of_the_separate_steps(noise, statistic):
    p, other = np.outer([0.2, 0.8], [0.1, 0.3, 0.6]), np.full((2, 3), 1 / 6)
    release, rows = simulated(300, p, noise, 20_000, 2), p / p.sum(axis=1, keepdims=True)
    groups = [simulated(n, rows[0], noise, 20_000, n) for n in (100, 200)]
    options = {"statistic": statistic, **QUICK}
    for n, truth, null, procedure in [
        (300, p, None, prepare(dpchisq.goodness_of_fit, release, p, **options)),
        (300, p, other, prepare(dpchisq.goodness_of_fit, release, other, **options)),
        (300, p, "independence", prepare(dpchisq.independence, release, **options)),
        ([100, 200], rows, "homogeneity", prepare(dpchisq.homogeneity, groups, **options)),
    ]:
        fused = dpchisq.sample_statistic(
            n, truth, noise, size=20_000, null=null, statistic=statistic, rng=3
        )
        assert_same_law(fused, procedure.fit().statistic)


def test_batched_tests_do_not_depend_on_workers():
    release = simulated(400, np.full((2, 3), 1 / 6), NOISES[0], 37, 4)
    one, *others = (
        dpchisq.independence(release, n_resamples=600, rng=5, workers=workers)
        for workers in (1, 2, 7)
    )
    for other in others:
        np.testing.assert_array_equal(other.pvalue, one.pvalue)
        np.testing.assert_array_equal(other.critical_value, one.critical_value)
