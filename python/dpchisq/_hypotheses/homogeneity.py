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

    def _pooling(self, n: Floats, variance: Floats) -> Floats:
        """For each table, the matrix that takes the groups' counts to their residuals."""
        precision = n / (n / self.shape[1] + variance)
        pooled = precision / (precision * n).sum(axis=1, keepdims=True)
        matrix: Floats = np.eye(n.shape[1]) - n[:, :, None] * pooled[:, None, :]
        return matrix

    def residuals(self, fit: Fit) -> tuple[Floats, Floats]:
        pooling = self._pooling(fit.sample.n, fit.sample.variance)
        return pooling @ self.deviations(fit), pooling**2 @ self.deviation_variance(fit)

    def pearson_weights(self, n: Floats, parameters: Floats, sample: Sample) -> Floats:
        """They include the effect of the fit."""
        (groups, categories), variance = self.shape, sample.variance
        root = np.sqrt(parameters)
        pooling = self._pooling(n, variance) / np.sqrt(n)[:, :, None]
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
