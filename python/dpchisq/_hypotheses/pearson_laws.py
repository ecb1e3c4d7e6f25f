"""The limiting law of Pearson's statistic under Gaussian noise, for the closed forms."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dpchisq._base.checks import Floats
from dpchisq._hypotheses.fit import Fit, Tables, closed_form
from dpchisq._hypotheses.fit_laws import check_dense, eigenvalues, noise_covariance, null_fit_law
from dpchisq._hypotheses.model import Model
from dpchisq._hypotheses.observation import Observation
from dpchisq._kernels.quadform import QuadraticForm


def _group_weights(observation: Observation, n: Floats) -> Floats:
    """The weight of each group's counts in the fit, up to a factor, as the core has it."""
    variance = observation.variance
    weights: Floats = n / (n / variance.shape[1] + variance.mean(axis=1))
    return weights


def check_pearson_law(model: Model, observation: Observation) -> None:
    """Raise if `pearson_laws` would be out of reach."""
    if not observation.as_noised or model.closed_form or not closed_form(model, observation):
        raise ValueError(
            "Pearson's statistic has an asymptotic distribution only without strata, with a "
            "known total and even, untouched noise; use the projected statistic or Monte Carlo"
        )
    if not model.is_fixed:
        check_dense(model.cells)


def _complement(p: Floats) -> Floats:
    """``I - sqrt(p) sqrt(p)'`` for each row."""
    root = np.sqrt(p)
    matrix: Floats = np.eye(p.shape[-1]) - root[..., :, None] * root[..., None, :]
    return matrix


def _variances(observation: Observation) -> tuple[Floats, Floats]:
    """Of each group's noise: along any direction that keeps its total, and along its total."""
    among = observation.variance[:, 0]
    return among, np.where([x.noise.keeps_total for x in observation.groups], 0, among)


def _independence(mu: Floats, n: Floats, observation: Observation) -> Floats:
    """The covariance behind PrivIndep."""
    a, b, cells = mu.sum(axis=2) / n, mu.sum(axis=1) / n, mu[0].size
    sampling = np.einsum("tik,tjl->tijkl", _complement(a), _complement(b)).reshape(-1, cells, cells)
    among, along = _variances(observation)
    covariance: Floats = sampling + noise_covariance(mu.reshape(-1, cells), among[0], along[0])
    return covariance


def _homogeneity(mu: Floats, n: Floats, observation: Observation) -> Floats:
    """It includes the effect of the fit."""
    (groups, categories), p = mu.shape[1:], mu[:, 0] / n[:, :1]
    (among, along), root, weights = (
        _variances(observation),
        np.sqrt(p),
        _group_weights(observation, n),
    )
    pooled = weights / (weights * n).sum(axis=1, keepdims=True)
    pooling = (np.eye(groups) - n[:, :, None] * pooled[:, None, :]) / np.sqrt(n)[:, :, None]
    centred = (np.eye(categories) - 1 / categories) / root[:, :, None] / root[:, None, :]
    parts = [
        (np.einsum("tgk,tk,thk->tgh", pooling, n, pooling), _complement(p)),
        (np.einsum("tgk,k,thk->tgh", pooling, among, pooling), centred),
        # The noise in each group's total is not fitted at all.
        (
            np.eye(groups) * (along / n)[:, None],
            1 / (categories * root[:, :, None] * root[:, None]),
        ),
    ]
    covariance = sum(np.einsum("tgh,tjl->tgjhl", *part) for part in parts)
    return np.reshape(covariance, (len(n), groups * categories, -1))


def pearson_laws(fit: Fit) -> Iterator[tuple[Tables, QuadraticForm]]:
    """For runs of tables."""
    sample, model = fit.sample, fit.model
    if model.offset is not None and model.own_offsets:
        for k, (size, p0) in enumerate(zip(sample.n[:, 0], model.offset, strict=True)):
            yield slice(k, k + 1), null_fit_law(size, p0, sample.noise[0])
        return
    if model.offset is not None:
        for size in np.unique(sample.n):
            yield sample.n[:, 0] == size, null_fit_law(size, model.offset, sample.noise[0])
        return
    covariance = _homogeneity if len(sample.releases) > 1 else _independence
    step = 1 + 2**20 // model.cells**2  # Tables whose matrices take 8 MB.
    for start in range(0, len(sample.n), step):
        tables = slice(start, start + step)
        mu = fit.expected[tables].reshape(-1, *model.layout[1:])
        weights = eigenvalues(covariance(mu, sample.n[tables], sample.observation))
        yield tables, QuadraticForm(weights if sample.batched else weights[0])
