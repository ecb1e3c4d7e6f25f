"""Tables that each have their own population, and zero-sum noise in large tables."""

import numpy as np
import pytest
from scipy import stats

import dpchisq
from chance import Tabulated, assert_law, noise_law, simulated

NOISE = dpchisq.Laplace(0.5)


@pytest.mark.usefixtures("each_instruction_set")
def test_a_population_for_each_table():
    kinds = [
        (5, [0.2, 0.3, 0.5]),
        (60, [0.9, 0, 0.1]),
        (400, [0.03, 0.5, 0.47]),
        (10**12, [1e-11, 0.4, 0.6]),
    ]
    n, p = (np.tile(x, (100_001, *[1] * (np.ndim(x) - 1))) for x in zip(*kinds, strict=True))
    counts = dpchisq.sample_counts(n, p, batched=True, rng=0, workers=1)
    np.testing.assert_array_equal(
        counts, dpchisq.sample_counts(n, p, batched=True, rng=0, workers=2)
    )
    np.testing.assert_array_equal(counts.sum(axis=1), n)
    for k, (size, shares) in enumerate(kinds):
        for column, share in zip(counts[k::4].T, shares, strict=True):
            assert_law(column, stats.binom(size, share)) if share else np.testing.assert_equal(
                column, 0
            )
    for size in 3, 32, 10**4:  # All lanes are counted; either way; none is.
        alike = dpchisq.sample_counts(size, np.full((200_003, 2), 0.5), batched=True, rng=0)
        assert_law(alike[:, 0], stats.binom(size, 0.5))
    noisy = dpchisq.sample_counts(7, np.tile([1.0, 0], (200_000, 1)), NOISE, batched=True, rng=0)
    assert_law(noisy[:, 0] - 7, noise_law(NOISE))


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize(("cells", "scale"), [(33, 0.4), (40, 2.0), (100, 20.0)])
def test_zero_sum_noise_of_a_large_table(cells, scale):
    """One cell has the discrete Laplace law, weighted by the chance that the others cancel it."""
    k = np.fft.fftfreq(2**14, 2**-14)
    one = np.exp(-abs(k) / scale)
    mass = one * np.maximum(np.fft.ifft(np.fft.fft(one / one.sum()) ** (cells - 1)).real, 0)
    law = Tabulated(np.sort(k), np.fft.fftshift(mass / mass.sum()))
    p = np.eye(1, cells, 5)[0]
    noise = simulated(1, p, dpchisq.ZeroSumLaplace.from_scale(scale), 30_000, 0).counts - p
    assert not noise.sum(axis=1).any()
    for cell in 0, cells // 2, -2, -1:
        assert_law(noise[:, cell], law)
