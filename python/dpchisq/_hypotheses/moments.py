"""The mean and the variance of a published cell, as functions of its expected count.

They only centre and weigh the statistic. The simulation replays the stages themselves, so a test's
level does not rest on the accuracy of these curves.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from dpchisq._base.checks import Floats
from dpchisq._hypotheses.sample import Sample
from dpchisq._privacy.stages import Stages
from dpchisq._privacy.summing import rounding_variance

_KNOTS = 256
_LATTICE = 1024
_REACH = 9.0  # In standard deviations.
_VARIANCE_STEP = 0.02  # Cells whose noise variances are this close in their logs share a curve.


def _noise_masses(variance: float, *, gaussian: bool, discrete: bool, step: float) -> Floats:
    """On the multiples of `step`, from minus to plus the reach."""
    half = int(_REACH * math.sqrt(variance) / step) + 1
    x = np.arange(-half, half + 1) * step
    if discrete and step == 1 and (variance < 0.2 or not gaussian):
        ratio = variance / (1 + variance + math.sqrt(1 + 2 * variance))
        masses = ratio ** abs(x)
    else:
        unit = np.minimum(abs(x) / math.sqrt(variance + 1e-300), 100)
        masses = np.exp(-0.5 * unit**2 if gaussian else -math.sqrt(2) * unit)
    normalised: Floats = masses / masses.sum()
    return normalised


@functools.lru_cache(maxsize=128)
def _curve(variance: float, stages: Stages, *, gaussian: bool, discrete: bool) -> Floats:
    """As cpp/statistics/multiplicative.hpp takes it. Beyond its last knot the stages only add
    the variance of rounding.
    """
    unit, bound = stages.round_to or 0, max(stages.bound, 0)
    # Rounding leaves no trace in the mean once a count spreads over half the unit or so.
    top = max(bound + unit + 6 * math.sqrt(variance + bound) + 20, 0.5 * unit**2 - variance)
    mu = np.maximum(np.linspace(0, math.sqrt(top), _KNOTS) ** 2, 1e-9)
    most = top + _REACH * math.sqrt(top)
    stride = math.ceil(most / _LATTICE)
    counts = np.arange(0, most, stride, dtype=float)
    parts = 1 if discrete or stride > 1 else 8
    masses = _noise_masses(variance, gaussian=gaussian, discrete=discrete, step=stride / parts)
    half = len(masses) // 2
    lattice = np.arange(-half, (len(counts) - 1) * parts + half + 1) * (stride / parts)
    published = stages.apply(lattice, stages.stand_in)
    first, second = (np.correlate(published**k, masses)[::parts] for k in (1, 2))
    if stride == 1:
        logs = counts * np.log(mu)[:, None] - np.cumsum(np.log(np.maximum(counts, 1)))
    else:
        logs = -0.5 * (counts - mu[:, None]) ** 2 / np.maximum(mu, stride**2 / 4)[:, None]
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    mean = weights @ first
    # A cell that is nearly always 0 or suppressed has next to no variance, and would swamp the
    # statistic when it is not. So no cell weighs over four times what it would untouched.
    spread = np.maximum(weights @ second - mean**2, (mu + variance) / 4 + 0.01)
    knots = np.column_stack([mean, np.gradient(mean, mu), spread, np.zeros(_KNOTS)])
    return np.append(math.sqrt(top) / (_KNOTS - 1), knots)


@dataclass(frozen=True, eq=False)
class Moments:
    variance: Floats  # What noise and rounding add to each cell.
    bound: Floats  # Under which each cell is clamped or suppressed.
    which: Floats  # Each cell's curve; -1 for none.
    curves: list[Floats]

    @classmethod
    def of(cls, sample: Sample) -> Moments:
        variances, which = [], []
        curves: list[Floats] = []
        for release in sample.releases:
            noise, stages = release.noise, release.stages
            cells = math.prod(release.shape)
            variance = np.broadcast_to(noise.variance_among(cells), release.shape).ravel()
            variances.append(variance + rounding_variance(stages.round_to, discrete=noise.discrete))
            if not stages.censors and (stages.round_to or 0) <= max(math.sqrt(variance.min()), 1):
                which.append(np.full(cells, -1.0))
                continue
            steps = np.rint(np.log(variance + 1e-6) / _VARIANCE_STEP)
            _, firsts, index = np.unique(steps, return_index=True, return_inverse=True)
            which.append(index + float(len(curves)))
            family = {"gaussian": noise.gaussian, "discrete": noise.discrete}
            curves += [_curve(float(variance[i]), stages, **family) for i in firsts]
        bound = np.repeat([release.stages.bound for release in sample.releases], cells)
        return cls(np.concatenate(variances), bound, np.concatenate(which), curves)

    def at(self, expected: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean, its slope and the variance, for each table of expected counts."""
        mu = expected.reshape(len(expected), -1)
        mean, slope, variance = mu.copy(), np.ones(mu.shape), mu + self.variance
        for k, curve in enumerate(self.curves):
            step, knots = curve[0], curve[1:].reshape(-1, 4)
            within = (self.which == k) & (mu < (step * (len(knots) - 1)) ** 2)
            nearest = np.rint(np.sqrt(mu[within]) / step).astype(int)
            height, slope[within], variance[within], _ = knots[nearest].T
            mean[within] = height + slope[within] * (mu[within] - (nearest * step) ** 2)
        shape = expected.shape
        return mean.reshape(shape), slope.reshape(shape), variance.reshape(shape)
