"""Each law's scale gives the guarantee that it states."""

import math
import pickle

import mpmath as mp
import numpy as np
import pytest

from chance import NOISES, noise_law
from dpchisq import DiscreteGaussian, DiscreteLaplace, Gaussian, Laplace
from dpchisq._noise.proofs import measurement

EPSILONS = [1e-4, 0.05, 0.1, 1 / 3, 1, 7, 20, 300]


def opendp_map(noise, distance):
    return measurement(noise.scale, gaussian=noise.gaussian, discrete=noise.discrete).map(distance)


def gaussian_delta(epsilon, scale):
    with mp.workdps(60):
        half, shift = mp.sqrt(2) / (2 * mp.mpf(scale)), mp.mpf(epsilon) * scale / mp.sqrt(2)
        return mp.ncdf(half - shift) - mp.exp(epsilon) * mp.ncdf(-half - shift)


@pytest.mark.parametrize("epsilon", EPSILONS)
@pytest.mark.parametrize("law", [Laplace, DiscreteLaplace])
def test_laplace_by_opendps_privacy_map(law, epsilon):
    assert epsilon * (1 - 1e-14) <= opendp_map(law(epsilon), 2) <= epsilon
    noise = law.from_scale(epsilon)
    assert opendp_map(noise, 2) <= noise.epsilon


@pytest.mark.parametrize("rho", [1e-6, 0.1, 1 / 3, 50])
@pytest.mark.parametrize("law", [Gaussian, DiscreteGaussian])
def test_zcdp_by_opendps_privacy_map(law, rho):
    assert opendp_map(law.from_rho(rho), math.sqrt(2)) == pytest.approx(rho, rel=1e-14)


@pytest.mark.parametrize("delta", [0.3, 1e-6, 1e-30])
@pytest.mark.parametrize("epsilon", EPSILONS)
def test_the_analytic_scale_is_the_least_that_suffices(epsilon, delta):
    scale = Gaussian(epsilon, delta).scale
    assert gaussian_delta(epsilon, scale) <= delta < gaussian_delta(epsilon, scale * (1 - 1e-6))
    if epsilon <= 1:
        assert Gaussian(epsilon, delta, calibration="paper").scale > scale


@pytest.mark.parametrize("epsilon", [0.1, 1, 10])
def test_the_discrete_gaussian_by_its_exact_privacy_loss(epsilon):
    # One person leaves one cell for another, so the loss depends on the difference of two draws.
    noise = DiscreteGaussian(epsilon, 1e-6)
    mass = noise_law(noise).mass
    difference = np.arange(1 - len(mass), len(mass))
    loss = (difference + 1) / noise.scale**2
    delta = np.convolve(mass, mass) @ -np.expm1(np.minimum(epsilon - loss, 0))
    assert 1e-8 < delta <= 1e-6


def test_published_scales():
    assert Gaussian(0.1, 1e-6).scale == pytest.approx(51.342585578, rel=1e-9)
    assert Gaussian(1, 1e-6).scale == pytest.approx(5.974598182, rel=1e-9)
    assert Gaussian(0.1, 1e-6, calibration="paper").scale == pytest.approx(76.180464001, rel=1e-10)


@pytest.mark.parametrize("noise", [*NOISES, Gaussian.from_rho(0.5)], ids=repr)
def test_laws_are_immutable_values(noise):
    assert eval(repr(noise)) == noise == pickle.loads(pickle.dumps(noise))
    assert noise.guarantee in str(noise)
    with pytest.raises(AttributeError, match="immutable"):
        noise.scale = 0
