"""Rows and columns are independent. The parameters are the two margins, a and b."""

from __future__ import annotations

import math

import numpy as np

from dpchisq._base.checks import Floats
from dpchisq._hypotheses.base import ALL, Fit, Null
from dpchisq._hypotheses.fit_laws import eigenvalues, noise_covariance
from dpchisq._hypotheses.sample import Sample
from dpchisq._hypotheses.two_way import THIN_MARGIN, TwoWay, complement

# In standard deviations of one cell's noise. benchmarks/audit.py shows that this is enough.
_SHARPENING = 2.0


class Independence(TwoWay):
    name = title = "independence"
    linear = False

    def margins(self, parameters: Floats) -> list[Floats]:
        return [parameters[:, : self.shape[0]], parameters[:, self.shape[0] :]]

    def probabilities(self, parameters: Floats) -> Floats:
        a, b = self.margins(parameters)
        return a[:, :, None] * b[:, None, :]

    def nulls(self, fit: Fit) -> list[Null]:
        """Noise makes a rare margin look commoner than it is, and the statistics have heavier
        tails at rare margins. Simulating at the fit would then reject too often, so each margin
        first gives up the mass that noise alone could explain.

        Under zero-sum noise, the statistic of a 2 x 2 table with a rare cell clusters at that
        cell's few whole values. Sharpening shifts the clusters, and can put a whole one beyond the
        critical value, so such a table must be extreme at its fitted margins too.
        """
        n = fit.sample.n
        explained = _SHARPENING * math.sqrt(fit.sample.variance[0]) / n
        sharp = [_sharpened(margin, explained, 0.5 / n) for margin in self.margins(fit.parameters)]
        lattice = self.df == 1 and fit.sample.noise[0].keeps_total
        clustered = lattice and np.asarray((fit.expected < THIN_MARGIN).any(axis=(1, 2)))
        first = Null(ALL, n, self.probabilities(np.hstack(sharp)))
        return [first, *self.filled_null(fit, also=clustered)]

    def residuals(self, fit: Fit) -> tuple[Floats, Floats]:
        """Refitting the margins maps a deviation x to (I - a 1') x (I - 1 b'), to first order."""
        rows, columns = self.shape
        a, b = fit.parameters[:, :rows, None], fit.parameters[:, None, rows:]
        residual = self.deviations(fit)
        residual -= a * residual.sum(axis=1, keepdims=True)
        residual -= b * residual.sum(axis=2, keepdims=True)
        squares = (1 - 2 * a + rows * a**2) * (1 - 2 * b + columns * b**2)
        sums = (1 - rows * a) * (1 - columns * b)
        noise = fit.sample.variance[0] * (squares - sums**2 / (rows * columns))
        return residual, fit.expected * (1 - a) * (1 - b) + noise

    def pearson_weights(self, n: Floats, parameters: Floats, sample: Sample) -> Floats:
        """The weights behind PrivIndep."""
        a, b = self.margins(parameters)
        cells = math.prod(self.shape)
        covariance = np.einsum("tik,tjl->tijkl", complement(a), complement(b))
        covariance = covariance.reshape(-1, cells, cells)
        expected = n[:, :, None] * a[:, :, None] * b[:, None, :]
        covariance += noise_covariance(
            expected.reshape(-1, cells), sample.variance[0], sample.total_variance[0]
        )
        return eigenvalues(covariance)


def _sharpened(margin: Floats, cut: Floats, floor: Floats) -> Floats:
    kept = np.maximum(margin - np.minimum(cut, 0.999 * margin.max(axis=1, keepdims=True)), 0)
    kept = np.maximum(kept / kept.sum(axis=1, keepdims=True), np.minimum(floor, margin))
    sharpened: Floats = kept / kept.sum(axis=1, keepdims=True)
    return sharpened
