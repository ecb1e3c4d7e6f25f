"""Groups of public size, one to a row, share their probabilities. Those are the parameters."""

from __future__ import annotations

import numpy as np

from dpchisq._base.checks import Floats
from dpchisq._hypotheses.base import Fit, Null
from dpchisq._hypotheses.fit_laws import eigenvalues
from dpchisq._hypotheses.sample import Sample
from dpchisq._hypotheses.two_way import TwoWay, complement


class Homogeneity(TwoWay):
    name = title = "homogeneity"
    grouped = True

    def margins(self, parameters: Floats) -> list[Floats]:
        return [parameters]

    def probabilities(self, parameters: Floats) -> Floats:
        return np.broadcast_to(parameters[:, None, :], (len(parameters), *self.shape))

    def nulls(self, fit: Fit) -> list[Null]:
        return [*super().nulls(fit), *self.filled_null(fit)]

    def _pooled(self, n: Floats, variance: Floats) -> Floats:
        """For each table, the weight of each group's counts in the shared probabilities."""
        precision = n / (n / self.shape[1] + variance)
        pooled: Floats = precision / (precision * n).sum(axis=1, keepdims=True)
        return pooled

    def residuals(self, fit: Fit) -> tuple[Floats, Floats]:
        n, pooled = fit.sample.n[..., None], self._pooled(fit.sample.n, fit.sample.variance)
        x, variance, pooled = self.deviations(fit), self.deviation_variance(fit), pooled[..., None]
        shared, spread = (y.sum(axis=1, keepdims=True) for y in (pooled * x, pooled**2 * variance))
        return x - n * shared, variance * (1 - 2 * n * pooled) + n**2 * spread

    def pearson_weights(self, n: Floats, parameters: Floats, sample: Sample) -> Floats:
        """They include the effect of the fit."""
        (groups, categories), variance = self.shape, sample.variance
        root = np.sqrt(parameters)
        pooling = np.eye(groups) - n[:, :, None] * self._pooled(n, variance)[:, None, :]
        pooling /= np.sqrt(n)[:, :, None]
        centred = (np.eye(categories) - 1 / categories) / root[:, :, None] / root[:, None, :]
        parts = [
            (np.einsum("tgk,tk,thk->tgh", pooling, n, pooling), complement(parameters)),
            (np.einsum("tgk,k,thk->tgh", pooling, variance, pooling), centred),
            # The noise in each group's total is not fitted at all.
            (
                np.eye(groups) * (sample.total_variance / n)[:, None],
                1 / (categories * root[:, :, None] * root[:, None]),
            ),
        ]
        covariance = sum(np.einsum("tgh,tjl->tgjhl", *part) for part in parts)
        return eigenvalues(np.reshape(covariance, (len(n), groups * categories, -1)))
