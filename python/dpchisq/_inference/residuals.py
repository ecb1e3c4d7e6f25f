"""Residuals divided by their null standard deviation, sampling and noise together.

Without noise they are the adjusted residuals of Haberman (1973), which R calls ``stdres``.
"""

from __future__ import annotations

import numpy as np

from dpchisq._base.checks import Floats
from dpchisq._inference.calibration import Fit
from dpchisq._kernels.null_laws import pooling_matrix


def standardised_residuals(fit: Fit) -> Floats:
    sample, expected = fit.sample, fit.expected
    # The noise in each public total says nothing of the data, so it is taken out.
    by_group = (sample.tables - expected).reshape(*sample.n.shape, -1)
    cells = by_group.shape[-1]
    centred = (by_group - by_group.mean(axis=-1, keepdims=True)).reshape(expected.shape)
    if fit.design.hypothesis == "independence":
        residual, variance = _independence(fit, centred)
    else:
        residual = centred
        noise = sample.per_cell(sample.variance) * (1 - 1 / cells)
        variance = expected * (1 - fit.probabilities) + noise
    if fit.design.hypothesis == "homogeneity":
        pooling = pooling_matrix(sample.n, sample.variance, cells)
        residual, variance = pooling @ residual, pooling**2 @ variance
    # A cell that holds all the probability has no variance, and no residual.
    standardised: Floats = residual / np.sqrt(np.where(variance > 0, variance, np.inf))
    return standardised


def _independence(fit: Fit, centred: Floats) -> tuple[Floats, Floats]:
    """Refitting the margins maps a deviation x to (I - a 1') x (I - 1 b'), to first order."""
    rows, columns = fit.design.shape
    a, b = fit.parameters[:, :rows, None], fit.parameters[:, None, rows:]
    residual = centred - a * centred.sum(axis=1, keepdims=True)
    residual -= b * residual.sum(axis=2, keepdims=True)
    squares = (1 - 2 * a + rows * a**2) * (1 - 2 * b + columns * b**2)
    sums = (1 - rows * a) * (1 - columns * b)
    noise = fit.sample.variance[0] * (squares - sums**2 / (rows * columns))
    return residual, fit.expected * (1 - a) * (1 - b) + noise
