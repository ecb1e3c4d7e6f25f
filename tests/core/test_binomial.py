"""The binomial inversion is exact at each jump, which no amount of random sampling could show."""

import numpy as np
import pytest
from scipy import special, stats

import dpchisq
from chance import assert_rate
from dpchisq import _core

pytestmark = pytest.mark.usefixtures("each_instruction_set")
CHANCES = [0.5, 0.37, 0.1, 1e-3, 1e-7]


def quantile(law, k):
    return np.where(k < law.mean(), special.ndtri(law.cdf(k)), -special.ndtri(law.sf(k)))


def jumps(trials, p):
    """Values k, and the normal quantile at which the variate moves from k to k + 1."""
    law = stats.binom(trials, p)
    k = np.unique(np.round(law.mean() + law.std() * np.linspace(-9.5, 12, 500)))
    k = k[(k >= 0) & (k < trials)]
    z = quantile(law, k)
    return k[abs(z) < 8.9], z[abs(z) < 8.9]


@pytest.mark.parametrize("p", CHANCES)
@pytest.mark.parametrize("variance", [0.3, 2, 8, 30, 500, 1e5, 2e7])
def test_both_sides_of_each_jump(variance, p):
    trials = min(np.ceil(variance / (p * (1 - p))), 1e12)
    k, z = jumps(trials, p)
    assert len(k) >= 2
    # From just inside the error of the series to well outside it.
    for fraction in 1e-4, 1e-3, 0.01, 0.1:
        step = fraction / np.sqrt(variance + 4)
        np.testing.assert_array_equal(_core.binomial_quantiles(z - step, trials, p), k)
        np.testing.assert_array_equal(_core.binomial_quantiles(z + step, trials, p), k + 1)


def test_no_trials_give_zero():
    assert not _core.binomial_quantiles(np.linspace(-8, 8, 33), 0, 0.3).any()


@pytest.mark.parametrize("p", CHANCES[:4])
@pytest.mark.parametrize("variance", [8, 30, 60, 500, 1e5, 2e7])
@pytest.mark.parametrize("spread", [0, 0.1, 3])
def test_the_screen_decides_only_what_further_bits_cannot_change(variance, p, spread):
    rng = np.random.default_rng(0)
    n, size = np.ceil(variance / (p * (1 - p))), 4096
    trials = np.maximum(np.round(n + spread * np.sqrt(n) * rng.standard_normal(size)), 1)
    law = stats.binom(trials, p)
    # Normal variates near a jump, at every distance from it. In each tile the first half are
    # cosines and the second sines, of the same radii and angles.
    k = np.clip(np.round(law.mean() + 1.5 * law.std() * rng.standard_normal(size)), 0, trials - 1)
    z = quantile(law, k) + rng.choice([-1, 1], size) * 10 ** rng.uniform(-8, -0.5, size)
    x, y = z.reshape(-1, 2, 128).transpose(1, 0, 2)
    radius = np.minimum(np.exp(-(x * x + y * y) / 2) * 2**31, 2**31 - 1).astype(np.int64)
    angle = np.minimum(np.arctan(y / x) / np.pi * 2**32, 2**31 - 1).astype(np.int64)
    bits = np.hstack([radius - 2**31 * (x < 0), angle]).ravel().astype(np.int32)
    variate = _core.screen_binomial(bits, trials, p, 0)
    decided = variate >= 0
    assert 100 < decided.sum() < size
    start, end = quantile(law, variate - 1), quantile(law, variate)
    for more, further in (1e-9, 0), (1e-9, 1), (1, 0), (1, 1):
        r = np.sign(x) * np.sqrt(-2 * np.log((radius + more) / 2**31))
        turn = (angle + further) * np.pi / 2**32
        z = np.hstack([r * np.cos(turn), r * np.sin(turn)]).ravel()
        assert np.all(((start <= z) & (z <= end))[decided])


@pytest.mark.parametrize("n", [40, 6 * 10**7])
def test_lanes_that_are_settled_have_the_law_too(n):
    # At the larger size, one lane in fifty is left open. The two of a pair are independent.
    counts = dpchisq.sample_counts(n, [0.5, 0.5], size=2**21, rng=0)[:, 0]
    law = stats.binom(n, 0.5)
    for z in -4.5, -3, -0.02, 0.01, 1, 4.5:
        k = np.floor(law.mean() + z * law.std())
        assert_rate(counts <= k, law.cdf(k))
        assert_rate((counts.reshape(-1, 2, 128) <= k).all(axis=1).ravel(), law.cdf(k) ** 2)


@pytest.mark.parametrize("p", CHANCES)
@pytest.mark.parametrize("mean", [0.01, 1, 4, 16])
def test_counting_decides_only_what_further_bits_cannot_change(mean, p):
    rng, size = np.random.default_rng(0), 8192
    trials = rng.binomial(np.ceil(2 * mean / p).astype(int), 0.5, size).astype(float)
    trials = trials[0] + np.clip(trials - trials[0], -(2**23), 2**23)
    law = stats.binom(trials, p)
    offset = rng.choice([-1, 1], size) * 10 ** rng.uniform(-9, 0, size)
    level = np.clip(law.cdf(rng.binomial(trials.astype(int), p)) + offset, 0, 1)
    bits = np.minimum(level * 2**31, 2**31 - 1).astype(np.int32)
    variate = _core.screen_binomial(bits, trials, p, int(mean + 3 * np.sqrt(mean) + 1))
    decided = variate >= 0
    assert 100 < decided.sum() < size
    assert np.all((law.cdf(variate - 1) * 2**31 <= bits)[decided])
    assert np.all((bits + 1.0 <= law.cdf(variate) * 2**31)[decided])
