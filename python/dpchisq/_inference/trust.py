"""Where the asymptotic p-value is not to be trusted. benchmarks/audit.py checks this rule."""

from __future__ import annotations

import numpy as np

from dpchisq._base.checks import Bools
from dpchisq._base.warnings import ApproximationWarning, warn
from dpchisq._hypotheses.base import Fit

LEAST_EXPECTED = 10
MOST_LAPLACE_SHARE = 0.2
CLEARANCE = 3  # In standard deviations.


def doubts(fit: Fit) -> dict[str, Bools]:
    """Each reason for doubt, and the tables that it applies to."""
    sample, expected = fit.sample, fit.expected
    variance = sample.cell_variance
    laplace = sample.per_cell(np.array([not law.gaussian for law in sample.noise], dtype=float))
    cells = {
        f"a cell's expected count is under {LEAST_EXPECTED}": expected < LEAST_EXPECTED,
        f"Laplace noise, whose tails are heavy, makes up over {MOST_LAPLACE_SHARE:.0%} of a cell's "
        "variance": laplace * variance > MOST_LAPLACE_SHARE * (expected + variance),
    }
    if any(release.stages for release in sample.releases):
        stages, sd = [release.stages for release in sample.releases], np.sqrt(expected + variance)
        bound = np.array([x.bound for x in stages])
        unit = sample.per_cell(np.array([x.round_to or 0 for x in stages], dtype=float))
        cells["a cell could have been clamped or suppressed"] = (
            expected - CLEARANCE * sd < sample.per_cell(bound)
        )
        cells["the rounding is coarse beside a cell's spread"] = unit > sd / 2
    if not sample.plain:
        # The fit's weights then follow the noise.
        cells["a cell's expected count is small beside its noise"] = (
            expected**2 < CLEARANCE**2 * variance
        )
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
