"""From a privacy guarantee to a noise scale. Every rounding goes toward more noise.

`moved` is how many cells differ by 1 between neighbours: the L1 sensitivity, and the square of the
L2 sensitivity.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from functools import lru_cache

from dpchisq._privacy.mechanism import discrete_gaussian_epsilon


def _round_up(value: float, power: int, other: float, other_power: int, product: float) -> float:
    """The first double from `value` up with value^power other^other_power >= product, exactly."""
    from fractions import Fraction

    while (
        0 < value < math.inf and Fraction(value) ** power * Fraction(other) ** other_power < product
    ):
        value = math.nextafter(value, math.inf)
    return value


def laplace_partner(value: float, moved: int) -> float:
    """The scale for an epsilon, or the epsilon for a scale: their product is the sensitivity."""
    return _round_up(moved / value, 1, value, 1, moved)


def zcdp_scale(rho: float, moved: int) -> float:
    """rho is the squared L2 sensitivity over 2 scale^2."""
    return _round_up(1 / math.sqrt(rho * (2 / moved)), 2, rho, 1, moved / 2)


def zcdp_rho(scale: float, moved: int) -> float:
    return _round_up(moved / 2 / scale**2, 1, scale, 2, moved / 2)


def paper_scale(epsilon: float, delta: float, moved: int) -> float:
    return math.sqrt(2 * moved) * math.sqrt(math.log(2) - math.log(delta)) / epsilon


def _safe_scale(epsilon: float, delta: float) -> float:
    """Enough for either Gaussian, by the conversion from zCDP of Bun and Steinke (2016)."""
    depth = -math.log(delta)
    return 1.001 * (math.sqrt(depth + epsilon) + math.sqrt(depth)) / epsilon


def _least_scale(is_private: Callable[[float], bool], enough: float) -> float:
    if enough == math.inf:
        return enough
    low = high = enough
    while is_private(low):
        high, low = low, low / 2
    while high - low > 1e-13 * high:
        middle = (low + high) / 2
        low, high = (low, middle) if is_private(middle) else (middle, high)
    return high


@lru_cache(maxsize=256)
def analytic_scale(epsilon: float, delta: float, moved: int) -> float:
    """The least scale that Theorem 8 of Balle and Wang (2018) proves private."""
    from scipy.special import log_ndtr

    sensitivity = math.sqrt(moved)  # For 2, this double is above the true root.

    def is_private(scale: float) -> bool:
        half, shift = sensitivity / (2 * scale), epsilon * scale / sensitivity
        first, second = float(log_ndtr(half - shift)), float(log_ndtr(-half - shift))
        rounding = 8 * sys.float_info.epsilon * (1 + abs(first) + abs(second) + epsilon)
        difference = -math.expm1(min(epsilon + second - first, 0.0)) + rounding
        return first + math.log(difference) <= math.log(delta)

    return _least_scale(is_private, _safe_scale(epsilon, delta))


@lru_cache(maxsize=256)
def discrete_gaussian_scale(epsilon: float, delta: float, moved: int) -> float:
    """The least scale that OpenDP proves private; the analytic formula does not cover this law."""
    return _least_scale(
        lambda scale: discrete_gaussian_epsilon(scale, delta, math.sqrt(moved)) <= epsilon,
        _safe_scale(epsilon, delta),
    )
