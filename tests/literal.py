"""The statistics and the paper's matrices by dense linear algebra, straight from the formulas."""

import numpy as np
from scipy.linalg import block_diag, null_space


def project(w, n):
    ordered = np.sort(w, axis=None)[::-1]
    theta = np.max((np.cumsum(ordered) - n) / np.arange(1, w.size + 1))
    return np.maximum(w - theta, 0)


def margins(w, n):
    table = project(w, n)
    a, b = np.maximum(table.sum(axis=1), 0.5), np.maximum(table.sum(axis=0), 0.5)
    return a / a.sum(), b / b.sum()


def pearson(w, expected):
    return np.sum((w - expected) ** 2 / expected)


def metric(n, p, v):
    """The inverse covariance of noisy counts, on tables that sum to zero."""
    basis = null_space(np.ones((1, p.size)))
    covariance = n * (np.diag(p) - np.outer(p, p)) + v * np.eye(p.size)
    return basis @ np.linalg.inv(basis.T @ covariance @ basis) @ basis.T


def _least_distance(residual, weight, directions):
    step = np.linalg.solve(directions.T @ weight @ directions, directions.T @ weight @ residual)
    left = residual - directions @ step
    return left @ weight @ left


def projected_fit(w, n, p, v):
    residual = (w - n * p).ravel()
    return residual @ metric(n, p.ravel(), v) @ residual


def projected_independence(w, n, v):
    """Kifer and Rogers's minimum chi-square, over the tangent plane at the fitted margins."""
    a, b = margins(w, n)
    p = np.outer(a, b).ravel()
    rows, columns = (null_space(np.ones((1, len(x)))) for x in (a, b))
    directions = np.hstack([np.kron(rows, b[:, None]), np.kron(a[:, None], columns)])
    return _least_distance(w.ravel() - n * p, metric(n, p, v), directions)


def projected_homogeneity(w, n, p, v):
    weight = block_diag(*(metric(size, p, variance) for size, variance in zip(n, v, strict=True)))
    directions = np.kron(n[:, None], null_space(np.ones((1, len(p)))))
    return _least_distance((w - np.outer(n, p)).ravel(), weight, directions)


def _paper_weights(sampling, n, p, sigma):
    """The eigenvalues of B'AB, for the 2d x 2d matrices of Gaboardi et al."""
    identity, scale = np.eye(p.size), np.diag(sigma / np.sqrt(n * p))
    a = np.block([[identity, scale], [scale, scale @ scale]])
    values, vectors = np.linalg.eigh(block_diag(sampling, identity))
    b = vectors * np.sqrt(np.maximum(values, 0))
    weights = np.linalg.eigvalsh(b.T @ a @ b)
    return weights[weights > 1e-10]


def priv_gof_weights(n, p, sigma):
    return _paper_weights(np.eye(p.size) - np.outer(np.sqrt(p), np.sqrt(p)), n, p, sigma)


def priv_indep_weights(n, a, b, sigma):
    p = np.outer(a, b).ravel()
    rows, columns = (np.vstack([np.eye(len(x) - 1), -np.ones(len(x) - 1)]) for x in (a, b))
    jacobian = np.hstack([np.kron(rows, b[:, None]), np.kron(a[:, None], columns)])
    gamma = jacobian / np.sqrt(p)[:, None]
    fitted = gamma @ np.linalg.solve(gamma.T @ gamma, gamma.T)
    sampling = np.eye(p.size) - np.outer(np.sqrt(p), np.sqrt(p)) - fitted
    return _paper_weights(sampling, n, p, sigma)


def linearised(w, mu, design, v, groups, n):
    """Any model under any noise. `groups` has a row of ones for each known total in `n`."""
    noise = np.diag(v)
    gain = noise @ groups.T @ np.linalg.inv(groups @ noise @ groups.T)
    met = w - gain @ (groups @ w - n)
    root = np.linalg.inv(np.linalg.cholesky(np.diag(mu) + noise - gain @ groups @ noise))
    directions, residual = root @ (mu[:, None] * design), root @ (met - mu)
    left = residual - directions @ np.linalg.lstsq(directions, residual, rcond=1e-11)[0]
    return left @ left
