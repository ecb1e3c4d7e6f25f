import itertools

import numpy as np
import pytest
from scipy import stats

import dpchisq
import numpy_peer
from chance import (
    NOISES,
    assert_frequencies,
    assert_law,
    assert_rate,
    assert_same_law,
    assert_zero_sum_law,
    noise_law,
)

pytestmark = pytest.mark.usefixtures("each_instruction_set")

# The sampler changes method at variances of 8 and 2e7.
REGIMES = {
    "one person": (1, [0.2, 0.5, 0.3]),
    "mean near 0": (100, [1e-5, 0.6, 0.39999]),
    "mean near 1": (1000, [0.00099, 0.001, 0.00101, 0.997]),
    "around the first switch": (1000, [0.0079, 0.0081, 0.0083, 0.9757]),
    "first switch, even": (32, [0.5, 0.5]),
    "just below it": (31, [0.5, 0.5]),
    "few trials left": (45, [0.3, 0.3, 0.2, 0.2]),
    "moderate": (10_000, [0.1, 0.2, 0.3, 0.4]),
    "around the second switch": (10**8, [0.27, 0.31, 0.42]),
    "second switch, even": (8 * 10**7, [0.5, 0.5]),
    "p near 1": (10**6, [1 - 3e-6, 1e-6, 2e-6]),
    "p near 1, last": (10**6, [1e-6, 2e-5, 1 - 2.1e-5]),
    "huge n": (10**12, [0.5, 0.3, 0.2]),
    "huge n, small means": (10**12, [1e-12, 9e-12, 1e-7, 1 - 1e-7 - 1e-11]),
    "many cells": (500, np.arange(1, 21) / 210),
}


@pytest.mark.parametrize(("n", "p"), REGIMES.values(), ids=REGIMES)
def test_each_cell_is_binomial(n, p):
    counts = dpchisq.sample_counts(n, p, size=1_000_000, rng=1)
    assert counts.dtype == np.int64
    assert counts.min() >= 0
    assert np.all(counts.sum(axis=1) == n)
    for cell, chance in zip(counts.T, p, strict=True):
        if chance > 0.5:  # Its complement keeps the digits.
            cell, chance = n - cell, sum(x for x in p if x <= 0.5)
        assert_law(cell, stats.binom(n, chance))


@pytest.mark.parametrize(
    ("n", "p"),
    [(1, [0.3, 0.7]), (5, [0.1, 0.2, 0.3, 0.4]), (9, [0.9, 0.04, 0.06]), (60, [0.3, 0.3, 0.4])],
)
def test_joint_law(n, p):
    tables = [(*x, n - sum(x)) for x in itertools.product(range(n + 1), repeat=len(p) - 1)]
    tables = np.array([table for table in tables if table[-1] >= 0])
    place = (n + 1) ** np.arange(len(p))
    drawn = dpchisq.sample_counts(n, p, size=2_000_000, rng=2) @ place
    counts = np.bincount(drawn, minlength=(n + 1) ** len(p))[tables @ place]
    assert counts.sum() == len(drawn)
    assert_frequencies(counts, stats.multinomial(n, p).pmf(tables))


@pytest.mark.parametrize("n", [1, 1000, 10**12])
def test_zero_cells_stay_empty(n):
    counts = dpchisq.sample_counts(n, [[0, 0.25, 0], [0.75, 0, 0]], size=100_000, rng=3)
    assert counts.shape == (100_000, 2, 3)
    assert np.all(counts[:, 0, 1] + counts[:, 1, 0] == n)
    assert np.all(counts.sum(axis=(1, 2)) == n)
    assert_law(counts[:, 0, 1], stats.binom(n, 0.25))


@pytest.mark.parametrize("scale", [0.3, 1, 7.5, 1500, 20_000])
@pytest.mark.parametrize("law", [type(noise) for noise in NOISES])
def test_noise_follows_its_law(law, scale):
    noise = law.from_scale(scale)
    sample = dpchisq.sample_counts(5, [1, 0], noise, size=1_000_000, rng=4) - [5, 0]
    assert sample.dtype == (np.int64 if noise.discrete else np.float64)
    assert_law(sample.ravel(), noise_law(noise))
    assert noise.variance == pytest.approx(noise_law(noise).var(), rel=1e-7)


@pytest.mark.parametrize("noise", NOISES[:2], ids=repr)
def test_replicates_and_cells_are_independent(noise):
    sample = dpchisq.sample_counts(1, [1, 0, 0], noise, size=2**19, rng=5)[:, 1:]
    for flag in sample > 0, abs(sample) > noise_law(noise).ppf(0.75):
        assert_rate(flag[:, 0] == flag[:, 1], 0.5)
        for lag in 1, 2, 4, 8, 128, 256, 4096:
            assert_rate(flag[lag:, 0] == flag[:-lag, 0], 0.5)
    # Single values have single precision, but no pair of them repeats.
    assert len(np.unique(sample, axis=0)) == len(sample)


def test_neighbouring_counts_are_independent():
    above = dpchisq.sample_counts(1001, [0.5, 0.5], size=2**19, rng=6)[:, 0] > 500
    for lag in 1, 2, 4, 8, 16, 256:
        assert_rate(above[lag:] == above[:-lag], 0.5)


@pytest.mark.parametrize("size", [0, 1, 7, 8, 9, 255, 256, 257, 20_001])
def test_workers_do_not_change_the_result(size):
    p = np.outer([0.3, 0.7], [0.001, 0.499, 0.5])

    def everything(workers):
        common = {"size": size, "rng": 7, "workers": workers}
        return np.concatenate(
            [dpchisq.sample_counts(900, p, noise, **common).ravel() for noise in [None, *NOISES]]
            + [
                dpchisq.sample_statistic(900, p, NOISES[0], null=null, **common)
                for null in (None, "independence")
            ]
        )

    serial = everything(1)
    assert serial.shape == (32 * size,)
    for workers in 2, 7:
        np.testing.assert_array_equal(everything(workers), serial)


def test_a_generator_moves_on_and_a_seed_does_not():
    def draw(rng):
        return dpchisq.sample_counts(10**6, [0.5, 0.5], size=20, rng=rng).tolist()

    rng = np.random.default_rng(8)
    assert draw(rng) == draw(8) != draw(rng)
    assert draw(None) != draw(None)


@pytest.mark.parametrize(
    ("cells", "scale"), [(2, 0.3), (2, 20), (2, 400), (3, 2), (3, 9), (4, 1.5)]
)
def test_zero_sum_noise_follows_its_law(cells, scale):
    p, noise = np.eye(cells)[0], dpchisq.ZeroSumLaplace.from_scale(scale)
    sample = dpchisq.sample_counts(1, p, noise, size=1_000_000, rng=9) - p.astype(int)
    assert_zero_sum_law(sample, scale, int(20 * scale) + 2)


@pytest.mark.parametrize(("cells", "scale"), [(5, 2), (16, 20), (6, 1e4), (70, 300)])
def test_zero_sum_noise_is_what_rejection_gives(cells, scale):
    p, noise = np.eye(cells)[0], dpchisq.ZeroSumLaplace.from_scale(scale)
    ours = dpchisq.sample_counts(1, p, noise, size=30_000, rng=10) - p
    theirs = numpy_peer.draw_noise(np.random.default_rng(0), noise, (30_000, cells))
    for summary in (lambda z: z[:, 0], lambda z: z[:, -1] + z[:, 2], lambda z: (z**2).sum(axis=1)):
        assert_same_law(summary(ours), summary(theirs))
