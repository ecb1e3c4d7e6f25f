"""Where a p-value is not to be trusted. The audits in benchmarks/ check these rules."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dpchisq._base.checks import Bools, Floats
from dpchisq._base.labels import printable
from dpchisq._base.messages import named, setting
from dpchisq._base.warnings import AccuracyWarning, ApproximationWarning, ReleaseWarning, warn
from dpchisq._hypotheses.fit import Evidence, Fit
from dpchisq._inference.calibration import Verdict
from dpchisq._noise.mixed import MixedNoise

LEAST_EXPECTED = 10
MOST_LAPLACE_SHARE = 0.2
CLEARANCE = 3  # In standard deviations.
MOST_EXCESS = 0.3
_SURELY_SOMEBODY = 15  # Standard deviations above 0. Not even Laplace noise gives such a count.
_AUDITED = 0.01  # Down to this p-value, `doubts` alone is enough.


def _is_laplace(fit: Fit) -> Floats:
    return fit.sample.per_cell(np.array([law.heavy for law in fit.sample.noise], float))


def doubts(fit: Fit) -> dict[str, Bools]:
    """Each reason for doubt, and the tables that it applies to."""
    sample, expected = fit.sample, fit.expected
    variance, observation = sample.cell_variance, sample.observation
    laplace, whole = _is_laplace(fit), observation.variance_at(expected, rounded=False)
    cells = {
        f"a cell's expected count is under {LEAST_EXPECTED}": expected < LEAST_EXPECTED,
        f"Laplace noise, whose tails are heavy, makes up over {MOST_LAPLACE_SHARE:.0%} of a cell's "
        "variance": laplace * variance > MOST_LAPLACE_SHARE * whole,
    }
    if not observation.as_noised:
        sd = np.sqrt(whole)
        bound, unit = (x.reshape(sample.shape) for x in (observation.bound, observation.unit))
        cells["a cell could have been clamped or suppressed"] = expected - CLEARANCE * sd < bound
        cells["the rounding is coarse compared with a cell's standard deviation"] = unit > sd / 2
    if any(isinstance(law, MixedNoise) and law.correlated for law in sample.noise):
        cells["the cells share the noise of combined margins"] = variance > 0.01 * expected
    if observation.even_variance is None or fit.model.stratified:
        # The fit's weights then follow the noise.
        cells["a cell's expected count is small compared with its noise"] = (
            expected**2 < CLEARANCE**2 * variance
        )
    elif not fit.model.is_fixed and len(sample.releases) == 1:  # Noise can bend such a fit.
        average = sample.per_cell(sample.n) / fit.design.cells
        cells["the noise is large compared with the margins"] = average**2 < CLEARANCE**2 * variance
    within = tuple(range(1, expected.ndim))
    return {reason: np.asarray(bad.any(axis=within)) for reason, bad in cells.items()}


def tail_excess(fit: Fit, pvalue: Floats, df: int) -> Floats:
    """About by what share the true tail may exceed that of a chi-square on `df`.

    Given a statistic t, a cell's standardised deviation is sqrt(t h) times a coordinate of a
    uniform point on a sphere, where h is the share of its variance that the fit leaves. Averaging
    the Edgeworth series over the sphere gives the first two terms. The last is the chance that the
    exponential tail of one cell's Laplace noise makes the statistic, which no series sees.
    """
    from scipy.special import chdtri

    sample, k = fit.sample, float(df)
    pvalue = np.maximum(pvalue, 1e-300).reshape(-1, *[1] * len(sample.shape))
    t, mean = chdtri(k, pvalue), fit.expected
    variance = sample.observation.variance_at(mean, rounded=False)
    h = np.clip(fit.free_shares, 1e-9, 1)
    heavy = _is_laplace(fit) * sample.cell_variance / variance  # Its share of the variance.
    skew_squared, kurtosis = mean**2 / variance**3, mean / variance**2 + 3 * heavy**2
    series = (t * h) ** 2 / (k * (k + 2)) * (kurtosis / 8 + 5 / 24 * skew_squared * t * h / (k + 4))
    rate = np.sqrt(2 / (heavy * h + 1e-200))  # Of that tail, in the root of the statistic.
    root = np.sqrt(np.maximum(t - (k - 1), 0))  # The other cells make about k - 1 of it.
    spike = np.where(root > rate, np.exp(np.minimum(rate * (rate / 2 - root), 0)), 0) / pvalue
    excess: Floats = (series + spike).reshape(len(t), -1).sum(axis=1)
    return excess


def _asymptotic_doubts(fit: Fit, verdict: Verdict) -> dict[str, Bools]:
    far = np.zeros(len(verdict.pvalue), dtype=bool)
    small = np.flatnonzero(verdict.pvalue < _AUDITED)
    if len(small):  # Pearson's law may lean on a single cell.
        far[small] = (
            tail_excess(fit.part(small), verdict.pvalue[small], verdict.df or 1) > MOST_EXCESS
        )
    return doubts(fit) | {"it is too far in the tail for these counts and this noise": far}


def _people_in_zeros(fit: Evidence) -> Bools | None:
    if not isinstance(fit, Fit) or fit.model.matrix is None:
        return None
    limit = _SURELY_SOMEBODY * np.sqrt(fit.sample.observation.variance.ravel()) + 0.5
    held = fit.model.zeros & (fit.sample.observed.reshape(len(fit.n), -1) > limit)
    return np.asarray(held.any(axis=1))


def _which(fit: Evidence, tables: Bools) -> str:
    if not fit.batched:
        return ""
    (names,), places = fit.names.values(), np.flatnonzero(tables)
    listed = ", ".join(printable(names[i]) for i in places[:5]) + ", ..." * (len(places) > 5)
    return f" for {len(places):,} of {len(tables):,} tables ({listed}; see {named('in_doubt')})"


class Doubts(NamedTuple):
    tables: Bools  # Whose p-value is in doubt.
    reasons: list[str]


def warn_of_doubts(fit: Evidence, verdict: Verdict) -> Doubts:
    tables, reasons = np.zeros(len(verdict.pvalue), dtype=bool), []

    def doubt(which: Bools | None, what: str, why: str, kind: type[Warning]) -> None:
        if which is not None and which.any():
            tables[which] = True
            reasons.append(what + _which(fit, which) + why)
            warn(reasons[-1], kind)

    doubt(
        verdict.short,
        "the precision was not reached within the limit on simulation",
        ", so the p-value is an upper bound; ask for a coarser precision",
        AccuracyWarning,
    )
    doubt(
        verdict.unresolved,
        "the p-value could not be resolved as far as the adjustments need",
        ", so it is an upper bound, and they may miss an effect. Test fewer tables at once",
        AccuracyWarning,
    )
    doubt(
        _people_in_zeros(fit),
        "a structural zero has a large count",
        ", so the model cannot be right. Correct the offset",
        ReleaseWarning,
    )
    if verdict.method == "asymptotic" and isinstance(fit, Fit):
        found = {why: x for why, x in _asymptotic_doubts(fit, verdict).items() if x.any()}
        thin = bool((fit.expected.reshape(len(tables), -1)[:, ~fit.model.zeros] < 1).any())
        remedy = f'{setting("method", "adaptive")}, or the default, "monte-carlo"'
        doubt(
            np.any([tables, *found.values()], axis=0),
            "the asymptotic p-value may be too small" + " or too large" * thin,
            f", because {' and '.join(found)}. Use " + remedy,
            ApproximationWarning,
        )
    return Doubts(tables, reasons)
