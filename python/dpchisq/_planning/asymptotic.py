"""Power from the limiting law under an alternative."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpchisq._base import checks
from dpchisq._base.labels import null_probabilities, split_labels
from dpchisq._hypotheses import fit_laws
from dpchisq._hypotheses.fit import STATISTICS, design_of
from dpchisq._hypotheses.model import given_probabilities
from dpchisq._hypotheses.observation import Group, Observation
from dpchisq._kernels.quadform import QuadraticForm
from dpchisq._noise.noise import Noise
from dpchisq._release.choice import noise_or_none


def asymptotic_power(
    n: int,
    p: ArrayLike | Mapping[Any, float],
    p0: ArrayLike | Mapping[Any, float] | None,
    noise: Noise | None,
    *,
    statistic: str = "projected",
    alpha: float = 0.05,
) -> float:
    """The power of the goodness-of-fit test of `p0` when the truth is `p`, without simulation.

    It takes the noise for Gaussian and `p` for near `p0`. Where Laplace noise outweighs the
    sampling variance, use `power`.

    Parameters
    ----------
    n : int
    p, p0 : array_like, dict or pandas object
    noise : noise law or None
    statistic : {"projected", "pearson"}
        Pearson's gives the power of `paper.priv_gof`, for up to 4,096 cells.
    alpha : float

    Examples
    --------
    >>> noise = dpchisq.Gaussian(0.1, 1e-6, calibration="paper")
    >>> p, p0 = [0.11, 0.19, 0.31, 0.39], [0.1, 0.2, 0.3, 0.4]
    >>> round(dpchisq.asymptotic_power(10_000, p, p0, noise, statistic="pearson"), 6)
    0.37806
    """
    n = checks.total("n", n)
    checks.choice("statistic", statistic, STATISTICS)
    alpha = checks.fraction("alpha", alpha)
    values, labels = split_labels(p)
    truth = checks.probabilities("p", values)
    checks.table_shape("p", truth.shape)
    null = null_probabilities(p0, truth.shape, labels).ravel()
    law = noise_or_none(noise)
    if np.ndim(law.scale):
        raise ValueError("noise must have one scale here; for several, use power")
    if statistic == "pearson" and law.variance > 0:
        shifted = fit_laws.shifted_fit_law(n, truth.ravel(), null, law)
        return float(shifted.sf(fit_laws.null_fit_law(n, null, law).isf(alpha)))
    # The noncentrality is the statistic of the expected table.
    design = design_of(given_probabilities(null), Observation([Group(null.shape, law)]), statistic)
    nc = design.observe(n * truth, np.full((1, 1), float(n)), None)[0].item()
    df = null.size - 1
    return float(QuadraticForm(1.0, df, nc).sf(QuadraticForm(1.0, df).isf(alpha)))
