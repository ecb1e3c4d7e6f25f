"""The limiting laws of Pearson's statistic for goodness of fit, under Gaussian noise."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from dpchisq import _core
from dpchisq._base.checks import Floats
from dpchisq._kernels.form_terms import Terms
from dpchisq._kernels.quadform import QuadraticForm
from dpchisq._noise.noise import Noise

# Eigenvalues cost the cube of the cells: several seconds at this size.
MAX_DENSE_CELLS = 4096
# Up to here, eigenvalues are cheap and make each later evaluation cheaper.
_FEW_PROBABILITIES = 128


def check_dense(cells: int) -> None:
    if cells > MAX_DENSE_CELLS:
        raise ValueError(
            f"the table has {cells:,} cells, and the limit for the asymptotic distribution of "
            "Pearson's "
            f"statistic is {MAX_DENSE_CELLS:,}; use the projected statistic or Monte Carlo"
        )


def eigenvalues(covariance: Floats) -> Floats:
    values: Floats = np.maximum(np.linalg.eigvalsh(covariance), 0.0)
    return values


def fit_covariance(excess: Floats, p: Floats) -> Floats:
    """``diag(1 + excess) - sqrt(p) sqrt(p)'``, where excess is noise over sampling variance."""
    root = np.sqrt(p)
    covariance: Floats = np.diag(1 + excess) - np.outer(root, root)
    return covariance


def _fit_terms(excess: Floats, p: Floats, count: Floats) -> tuple[Floats, Floats]:
    """Weights and df. Each set of equal cells gives one eigenvalue that needs computing."""
    check_dense(len(p))
    repeated = count > 1
    weights = np.append(eigenvalues(fit_covariance(excess, p * count)), 1 + excess[repeated])
    return weights, np.append(np.ones(len(p)), count[repeated] - 1)


class _LargeFitLaw(QuadraticForm):
    """The same law, in O(d) time and memory. Eigenvalues are found only if `weights` is read."""

    def __init__(self, excess: Floats, p: Floats, count: Floats) -> None:
        self._cells = (excess, p, count)
        self._shape, self._loc, self._size, self._faults = (), 0.0, len(p), []

    @cached_property
    def _terms(self) -> Terms:  # type: ignore[override]
        return Terms(*_fit_terms(*self._cells), 0.0, 0.0, 0.0)

    @cached_property
    def _forms(self) -> _core.Forms:
        return _core.Forms.diagonal_less_rank_one(*self._cells)

    def __repr__(self) -> str:
        return f"<QuadraticForm of {self._cells[2].sum():.0f} terms>"

    def mean(self) -> Any:
        excess, _, count = self._cells
        return count @ (1 + excess) - 1

    def var(self) -> Any:
        excess, p, count = self._cells
        return 2 * (count @ ((1 + excess) * (1 + excess - 2 * p)) + 1)

    def _draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        excess, p, _ = (np.repeat(x, self._cells[2].astype(int)) for x in self._cells)
        root, noise_sd = np.sqrt(p), np.sqrt(excess)
        total = np.empty(shape)
        for index in np.ndindex(shape):
            sampling, noise = rng.standard_normal((2, len(p)))
            total[index] = np.sum((sampling - root * (root @ sampling) + noise_sd * noise) ** 2)
        return total


def fit_law(n: float, p0: Floats, variance: float) -> QuadraticForm:
    """The law behind PrivGOF."""
    p, repeats = np.unique(p0, return_counts=True)
    cells = (variance / (n * p), p, repeats.astype(float))
    if len(p) > _FEW_PROBABILITIES:
        # The floor keeps the least eigenvalue, and so the determinant, from vanishing.
        return _LargeFitLaw(np.maximum(cells[0], 1e-100), *cells[1:])
    return QuadraticForm(*_fit_terms(*cells))


def noise_covariance(expected: Floats, variance: float, total_variance: float) -> Floats:
    """Of the noise over the root of each row of `expected`."""
    cells, unit = expected.shape[-1], expected**-0.5
    covariance = variance * np.eye(cells) + (total_variance - variance) / cells
    scaled: Floats = covariance * unit[..., :, None] * unit[..., None, :]
    return scaled


def _dense_covariance(n: float, p0: Floats, noise: Noise) -> Floats:
    check_dense(len(p0))
    variance = noise.variance_among(len(p0))
    noisy = noise_covariance(n * p0, variance, 0 if noise.keeps_total else variance)
    return fit_covariance(np.zeros(len(p0)), p0) + noisy


def null_fit_law(n: float, p0: Floats, noise: Noise) -> QuadraticForm:
    if noise.keeps_total:
        return QuadraticForm(eigenvalues(_dense_covariance(n, p0.ravel(), noise)))
    return fit_law(n, p0, noise.variance_among(p0.size))


def shifted_fit_law(n: float, p: Floats, p0: Floats, noise: Noise) -> QuadraticForm:
    """The law of PrivGOF's statistic when the truth is `p`, near `p0`."""
    weights, axes = np.linalg.eigh(_dense_covariance(n, p0, noise))
    shift = axes.T @ (np.sqrt(n / p0) * (p - p0))
    # Next to no noise leaves one weight at rounding level, and the shift along it is as small.
    kept = weights > 1e-14 * weights[-1]
    return QuadraticForm(weights[kept], 1, shift[kept] ** 2 / weights[kept])
