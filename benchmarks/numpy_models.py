"""The statistics of the named tests and of log-linear models, in batched NumPy.

Each uses its closed form where it has one. tests/test_benchmark_peers.py checks them against ours.
"""

from __future__ import annotations

import numpy as np

from dpchisq._hypotheses.model import Model
from numpy_peer import Floats, Statistic, project


def _odds(w: Floats, v: float) -> Floats:
    a, b, c, d = np.moveaxis(w.reshape(len(w), -1, 4), -1, 0)
    total = a + b + c + d
    root = np.sqrt(total**2 + 16 * v + 1e-6)
    size = (total + root) / 2
    weight = 1 / (size + 4 * v)
    score = weight * (a * d - b * c + v * (a + d - b - c) * weight * size / root)
    top, bottom, left, right = np.maximum([a + b, c + d, a + c, b + d], 0)
    people = np.maximum((top + bottom + left + right) / 2, 1)
    own = top * bottom * left * right / np.maximum(people - 1, 1)
    own += v * (top**2 + bottom**2) * (left**2 + right**2) / people**2 + 2 * v * v
    squared: Floats = score.sum(axis=1) ** 2 / (own * weight**2).sum(axis=1)
    return squared


def _explained(columns: Floats, weights: Floats, loads: Floats) -> tuple[Floats, Floats]:
    """The weighted fit of each table, and its loads."""
    gram = (columns.T * weights[:, None, :]) @ columns
    right = loads @ columns
    return np.asarray(np.linalg.solve(gram, right[..., None])[..., 0], float), right


def _fit(model: Model, columns: Floats, y: Floats) -> Floats:
    if model.closed_form:
        p = (y[:, :1] + y[:, 1:2] / 2) / y.sum(axis=1, keepdims=True)
        return np.hstack([p * p, 2 * p * (1 - p), (1 - p) ** 2])
    if model.matrix is None:
        table = y.reshape(-1, *model.layout)
        return np.asarray(table.sum(2)[:, :, None] * table.sum(1)[:, None, :]).reshape(y.shape)
    y = np.maximum(y, 1e-3)
    logs, step = _explained(columns, y + 0.1, (y + 0.1) * np.log(y + 0.1))[0] @ columns.T, 1.0
    while step > 1e-5:
        mu = np.exp(logs)
        move = _explained(columns, mu, y - mu)[0] @ columns.T
        step = abs(move).max()
        logs += move * min(1, 2 / step)
    fitted: Floats = np.exp(logs)
    return fitted


def statistic_of(model: Model, n: int, v: float) -> Statistic:
    """For tables of a known total and even noise."""
    from scipy.linalg import orth

    if model.strata is not None:
        return lambda w: _odds(w, v)
    if model.pools is not None:
        i, j = np.triu_indices(model.layout[0], 1)

        def pairs(w: Floats) -> Floats:
            y = project(w.reshape(len(w), -1), n).reshape(w.shape)
            return np.asarray(
                ((w[:, i, j] - w[:, j, i]) ** 2 / (y[:, i, j] + y[:, j, i] + 2 * v)).sum(1)
            )

        return pairs
    columns = orth(model.dense())

    def statistic(w: Floats) -> Floats:
        w = w.reshape(len(w), -1)
        mu = _fit(model, columns, project(w, n))
        mu *= n / mu.sum(axis=1, keepdims=True)
        x, weight = w - mu, 1 / (mu + v)
        x -= x.mean(axis=1, keepdims=True)
        if model.closed_form:
            g = mu[:, ::-1] * [1, -0.5, 1]
            return np.asarray(
                (g * x).sum(1) ** 2 / ((g * g / weight).sum(1) - v * g.sum(1) ** 2 / 3)
            )

        def left(directions: Floats) -> Floats:
            # The known total is one more unknown, with a negative pivot.
            rows = np.concatenate([mu[:, :, None] * directions, np.full((*mu.shape, 1), v)], axis=2)
            weighted = rows.transpose(0, 2, 1) * weight[:, None, :]
            gram, loads = weighted @ rows, weighted @ x[:, :, None]
            gram[:, -1, -1] -= v * x.shape[1]
            return np.asarray(
                (x * x * weight).sum(1) - (loads * np.linalg.solve(gram, loads)).sum((1, 2))
            )

        if model.tested is None:
            return left(columns)
        return left(columns) - left(np.hstack([columns, model.tested]))

    return statistic
