"""Where the asymptotic p-value is not to be trusted. benchmarks/audit.py checks this rule."""

from __future__ import annotations

import numpy as np

from dpchisq._base.checks import Bools
from dpchisq._base.warnings import ApproximationWarning, warn
from dpchisq._hypotheses.base import Fit

LEAST_EXPECTED = 10
MOST_LAPLACE_SHARE = 0.2


def doubts(fit: Fit) -> dict[str, Bools]:
    """Each reason for doubt, and the tables that it applies to."""
    sample, expected = fit.sample, fit.expected
    variance = sample.per_cell(sample.variance)
    laplace = sample.per_cell(np.array([not law.gaussian for law in sample.noise], dtype=float))
    cells = {
        f"a cell's expected count is under {LEAST_EXPECTED}": expected < LEAST_EXPECTED,
        f"Laplace noise, whose tails are heavy, makes up over {MOST_LAPLACE_SHARE:.0%} of a cell's "
        "variance": laplace * variance > MOST_LAPLACE_SHARE * (expected + variance),
    }
    within = tuple(range(1, expected.ndim))
    return {reason: np.asarray(bad.any(axis=within)) for reason, bad in cells.items()}


def warn_if_untrusted(fit: Fit) -> None:
    reasons = [reason for reason, tables in doubts(fit).items() if tables.any()]
    if reasons:
        warn(
            f"the asymptotic p-value may be too small, because {' and '.join(reasons)}. Use the "
            'default method, "monte-carlo"',
            ApproximationWarning,
        )
