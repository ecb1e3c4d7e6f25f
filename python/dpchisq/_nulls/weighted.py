"""Where the null of a weighted table is simulated.

The first null has the fitted means of the classes. Where a cell is small beside its sampling error
and its noise, those are too far from the truth to stand in for it alone. The table must then also
be extreme in the limit of a large sample.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from dpchisq._base.checks import Bools, Floats
from dpchisq._hypotheses.fit import Fit, design_of
from dpchisq._hypotheses.model import given_probabilities
from dpchisq._hypotheses.observation import Group, Observation, population_of
from dpchisq._kernels.design import Design
from dpchisq._noise.noise import NoNoise
from dpchisq._nulls import constants

# The weight in a class that the fit leaves empty, so that every cell can be scaled to its total.
_LEAST = 1e-3
_LARGE_SAMPLE = 1e6  # People in each cell of the limit.


class Population(NamedTuple):
    tables: Bools  # That it serves.
    n: Floats
    p: Floats
    design: Design | None = None  # If it is not the fit's.


@cache
def _chi_squared(df: int, direction: int) -> Design:
    """A large table of equal cells with no noise has the limit law, and is quick to simulate."""
    model = given_probabilities(np.full(df + 1, 1 / (df + 1)))
    return design_of(model, Observation([Group((df + 1,), NoNoise())]), "projected", direction)


def populations(fit: Fit) -> list[Population]:
    classes, design = fit.sample.classes, fit.design
    assert classes
    weights, expected = classes.weights, fit.expected
    means = np.maximum(fit.layers[:, -1], 0).reshape(classes.counts.shape)
    means += _LEAST / np.maximum(weights, 1)
    means *= (expected / (means @ weights))[..., None]
    first = Population(np.ones(len(means), dtype=bool), *population_of(means, classes.n))
    near = expected**2 < constants.THIN_DEVIATIONS**2 * ((means + classes.variance) @ weights**2)
    thin = np.asarray(near.reshape(len(means), -1).any(axis=1))
    if not thin.any():
        return [first]
    if design.statistic == "largest_residual":
        limit, p = design, first.p[thin]
    else:
        limit = _chi_squared(fit.model.df, design.direction)
        p = limit.model.offset[None]
    return [
        first,
        Population(thin, np.full((thin.sum(), 1), _LARGE_SAMPLE * limit.cells), p, limit),
    ]
