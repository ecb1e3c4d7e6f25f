"""Assertions about random data. Each fails on correct code with probability under FALSE_ALARM."""

import numpy as np
from scipy import stats

import dpchisq

FALSE_ALARM = 1e-9  # For each assertion, so that a thousand of them stay under 1e-6.

NOISES = [
    dpchisq.Laplace(0.3),
    dpchisq.Gaussian(0.3, 1e-6),
    dpchisq.DiscreteLaplace(0.3),
    dpchisq.DiscreteGaussian(0.3, 1e-6),
]


def count_bounds(trials, rate, comparisons=1):
    """The range of Binomial(trials, rate), but for the false-alarm rate."""
    tail = FALSE_ALARM / (2 * comparisons)
    return stats.binom.ppf(tail, trials, rate), stats.binom.isf(tail, trials, rate)


def assert_rate(events, rate, high=None):
    """The boolean `events` occur at `rate`, or at a rate from there to `high`."""
    trials, count = np.size(events), int(np.sum(events))
    least, most = count_bounds(trials, rate)[0], count_bounds(trials, high or rate)[1]
    assert least <= count <= most, f"{count} of {trials}, outside {least:.0f} to {most:.0f}"


def assert_level(rejections, trials, alpha=0.05, least=0):
    """A true null is rejected at a rate from `least` to alpha.

    The bound is midway to 1.5 alpha, and there must be trials enough to put it three standard
    errors from both. So correct code can fail this assertion, for at most 1 seed in 5,000.
    """
    assert trials * alpha >= 200, "too few trials to tell alpha from 1.5 alpha"
    assert count_bounds(trials, least)[0] <= rejections <= 1.25 * alpha * trials


def assert_frequencies(counts, probabilities):
    """Multinomial counts fit: cell by cell, and cumulatively, which finds a slight shift."""
    trials = counts.sum()
    for seen, p in (counts, probabilities), (np.cumsum(counts), np.cumsum(probabilities)):
        p = np.where(p > 1 - 1e-13, 1, np.maximum(p, 0))
        least, most = count_bounds(trials, p, 2 * len(counts))
        bad = np.flatnonzero((seen < least) | (seen > most))
        assert not bad.size, f"bins {bad} hold {seen[bad]}, against {trials * p[bad]} expected"


def assert_law(sample, law):
    """`sample` follows the frozen SciPy `law`, in the bulk and in both tails."""
    tails = 10.0 ** np.arange(-7, -2, 0.5)
    edges = np.unique(law.ppf(np.r_[tails, np.linspace(0.01, 0.99, 99), 1 - tails]))
    counts = np.bincount(np.searchsorted(edges, sample), minlength=len(edges) + 1)
    assert_frequencies(counts, np.diff(np.r_[0, law.cdf(edges), 1]))


def assert_same_law(first, second):
    # Rounding keeps the last bit from splitting an atom that both samples share.
    # SciPy's exact method fails, with a warning, on large samples that nearly agree.
    found = stats.ks_2samp(np.round(first, 8), np.round(second, 8), method="asymp")
    assert found.pvalue > FALSE_ALARM


def noise_law(noise):
    if noise.kind != "discrete_gaussian":
        laws = {
            "laplace": stats.laplace(0, noise.scale),
            "gaussian": stats.norm(0, noise.scale),
            "discrete_laplace": stats.dlaplace(1 / noise.scale),
        }
        return laws[noise.kind]
    k = np.arange(-int(12 * noise.scale) - 2, int(12 * noise.scale) + 3)
    mass = np.exp(-0.5 * (k / noise.scale) ** 2)
    return Tabulated(k, mass / mass.sum())


class Tabulated:
    def __init__(self, values, mass):
        self.values, self.mass, self.cumulative = values, mass, np.cumsum(mass)

    def ppf(self, p):
        return self.values[np.searchsorted(self.cumulative, p)]

    def cdf(self, x):
        return self.cumulative[np.searchsorted(self.values, x)]

    def var(self):
        return self.mass @ self.values**2


def simulated(n, p, noise, size, seed):
    """A batched release of simulated tables."""
    counts = dpchisq.sample_counts(n, p, noise, size=size, rng=seed)
    return dpchisq.Release(counts, n=n, noise=noise, batched=True)


def zero_sum_law(cells, scale, reach):
    """Every noise vector with no entry beyond `reach`, and its probability, by enumeration."""
    free = np.indices([2 * reach + 1] * (cells - 1)).reshape(cells - 1, -1).T - reach
    z = np.column_stack([free, -free.sum(axis=1)])
    mass = np.exp(-abs(z).sum(axis=1) / scale)
    return z, mass / mass.sum()


def assert_zero_sum_law(sample, scale, reach):
    z, mass = zero_sum_law(sample.shape[1], scale, reach)
    assert not sample.sum(axis=1).any()
    places = np.ravel_multi_index((sample[:, :-1] + reach).T, [2 * reach + 1] * (z.shape[1] - 1))
    counts, common = np.bincount(places, minlength=len(z)), mass > 1e-6
    assert_frequencies(*(np.append(x[common], x[~common].sum()) for x in (counts, mass)))
