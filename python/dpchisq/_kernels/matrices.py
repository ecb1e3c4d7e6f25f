"""From the matrix of a quadratic form in normal variables to a weighted sum of chi-squares.

Write x = m + L y, where L L' is the covariance, y is normal with unit variances, and m is the part
of the mean that L cannot reach. Turn y so that L'AL is diagonal, with entries w. Then
x'Ax = sum(w y^2 + 2 c y) + m'Am, with c = L'Am. A term with a weight is a square to be completed,
and one without is normal.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpchisq._base import checks
from dpchisq._base.checks import Floats

_EPSILON = float(np.finfo(float).eps)
_TYPED = 1e-6  # A covariance in single precision is symmetric and positive to about this.


def looks_like_a_matrix(weights: Floats) -> bool:
    square = weights.shape[-1] == weights.shape[-2] > 1
    return square and bool(
        abs(weights - _turned(weights)).max(initial=0) <= _TYPED * abs(weights).max(initial=0)
    )


def _turned(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def _largest(values: Floats) -> Any:
    return abs(values).max(axis=-1, keepdims=True)


def _square(name: str, values: ArrayLike) -> Floats:
    matrix = checks.finite(name, values)
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2] or not matrix.size:
        raise ValueError(f"{name} has shape {matrix.shape}; it must be a square matrix")
    return matrix


def _factored(cov: Floats, mean: Floats) -> tuple[Floats, Floats, Floats]:
    """L, the mean of y, and m. The rank is judged on correlations, so that units do not matter."""
    variances = np.diagonal(cov, axis1=-2, axis2=-1)
    sd = np.sqrt(np.where(variances > 0, variances, 1))
    correlation = cov / sd[..., None] / sd[..., None, :]
    if abs(correlation - _turned(correlation)).max() > _TYPED:
        raise ValueError("cov is not symmetric, so it is no covariance")
    values, axes = np.linalg.eigh((correlation + _turned(correlation)) / 2)
    if (values < -_TYPED * _largest(values)).any() or (variances < 0).any():
        raise ValueError("cov has a negative eigenvalue, so it is no covariance")
    rounding = 4 * values.shape[-1] * _EPSILON
    varies = values > rounding * _largest(values)
    roots, along = np.sqrt(np.where(varies, values, 1)), _times(_turned(axes), mean / sd)
    fixed = along * (~varies & (abs(along) > 16 * rounding * _largest(along)))
    factor = sd[..., None] * axes * (roots * varies)[..., None, :]
    return factor, along / roots * varies, sd * _times(axes, fixed)


def diagonalised(
    matrix: ArrayLike, mean: ArrayLike | None, cov: ArrayLike | None
) -> tuple[Floats, Floats, Floats, Floats]:
    """The weights, the noncentralities, the normal term's deviation, and the constant."""
    a = _square("A", matrix)
    a, size = a / 2 + _turned(a) / 2, a.shape[-1]
    centre = np.zeros(size) if mean is None else checks.finite("mean", mean)
    spread = None if cov is None else _square("cov", cov)
    shapes = [a.shape[:-1], centre.shape, a.shape[:-1] if spread is None else spread.shape[:-1]]
    try:
        if any(shape[-1:] != (size,) for shape in shapes):
            raise ValueError
        np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(
            f"A has shape {a.shape}; mean needs {size} values, and cov {size} rows, for each form"
        ) from None
    if spread is None:
        inner, fixed, linear, scale = a, np.zeros(size), np.zeros(size), abs(a)
    else:
        factor, centre, fixed = _factored(spread, centre)
        inner, linear = _turned(factor) @ a @ factor, _times(_turned(factor), _times(a, fixed))
        scale = _turned(abs(factor)) @ abs(a) @ abs(factor)
    weights, axes = np.linalg.eigh(inner)
    rounding = (
        4 * size * _EPSILON * np.maximum(_largest(weights), _largest(_largest(scale)[..., 0]))
    )
    weighted = abs(weights) > rounding
    centre, linear = _times(_turned(axes), centre), _times(_turned(axes), linear)
    shift = linear * weighted / np.where(weighted, weights, 1)
    constant = fixed * _times(a, fixed) - shift * linear + 2 * linear * centre * ~weighted
    sd = 2 * np.sqrt((linear**2 * ~weighted).sum(axis=-1))
    return weights * weighted, (centre + shift) ** 2 * weighted, sd, constant.sum(axis=-1)
