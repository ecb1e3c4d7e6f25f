"""Simulated noise where sampling cannot look: at each jump, and far out in the tail."""

import numpy as np
import pytest
from scipy import stats

import dpchisq
from chance import assert_law, assert_rate
from dpchisq import _core

pytestmark = pytest.mark.usefixtures("each_instruction_set")
SIZE = 2**16


def noise_from(kind, scale, bits):
    law = _core.NoiseKind.__members__[kind], scale
    return _core.noise_from_bits(*law, np.broadcast_to(bits, SIZE).astype(np.int32), [1, 2])


def test_laplace_noise_is_the_logarithm_of_its_bits():
    bits = np.geomspace(1, 2**31 - 1, SIZE).astype(np.int64)
    noise = noise_from("laplace", 3.0, bits) / 3
    slack = 6e-7 + 2e-7 * noise
    assert np.all(-np.log((bits + 1) / 2**31) - slack <= noise)
    assert np.all(noise <= -np.log(bits / 2**31) + slack)


def test_the_tails_go_on_beyond_32_bits():
    # No bit but the sign is set: that is the tail beyond 2^-32 on one side.
    beyond = stats.expon(31 * np.log(2))
    assert_law(noise_from("laplace", 2.0, 0) / 2, beyond)
    assert_law(noise_from("laplace", 2.0, -(2**31)) / -2, beyond)
    angles = np.random.default_rng(0).integers(-(2**31), 2**31, SIZE)
    pairs = noise_from("gaussian", 1.0, angles * (np.arange(SIZE) % 256 >= 128)).reshape(-1, 2, 128)
    assert_law((pairs**2).sum(axis=1).ravel() / 2, beyond)
    whole, law = noise_from("discrete_laplace", 2.0, 0), stats.dlaplace(0.5)
    for k in 44, 46, 52, 58:
        assert_rate(whole > k, np.exp(law.logpmf(k + 1)) / -np.expm1(-0.5) * 2**32)


@pytest.mark.parametrize("scale", [0.3, 2, 20, 2000])
def test_whole_number_noise_is_exact_at_each_jump(scale):
    rng, t = np.random.default_rng(0), np.exp(-1 / scale)

    def reaching(k):
        return np.where(k > 0, 2 * t**k / (1 + t), 1) * 2**31

    jump = reaching(np.ceil(rng.exponential(3 * scale, SIZE)))
    offset = rng.choice([-1, 1], SIZE) * 10 ** rng.uniform(-9, -2, SIZE)
    bits = np.minimum(jump * (1 + offset), 2**31 - 1).astype(np.int64)
    size = noise_from("discrete_laplace", scale, bits)
    assert np.all((bits <= reaching(size) + 1e-3) & (reaching(size + 1) <= bits + 1 + 1e-3))


@pytest.mark.parametrize(("n", "cells"), [(10**12, 2), (3, 10**6)])
def test_equal_tables_tie(n, cells):
    # The test's first replicate is this very table.
    p, noise = np.full(cells, 1 / cells), dpchisq.DiscreteLaplace(1e3)
    table = dpchisq.sample_counts(n, p, noise, size=19, rng=0)[0]
    result = dpchisq.goodness_of_fit(
        dpchisq.Release(table, n=n, noise=noise), n_resamples=19, rng=0
    )
    assert result.null_distribution[0] == result.statistic


def test_faint_noise_is_not_rounded_away():
    noise = dpchisq.Laplace.from_scale(1e-7)
    tables = dpchisq.sample_counts(10**4, [0.5, 0.5], noise, size=20_000, rng=0)
    assert_law((tables - np.round(tables)).ravel(), stats.laplace(0, 1e-7))
