"""A release with survey weights or a design effect, as cpp/statistics/weighted.hpp takes it.

A design effect d counts people in clumps of d. Dividing the release by d, noise included, gives a
multinomial table of n / d such clumps, and that is the table that is tested and simulated.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dpchisq._base.checks import Bools, Floats, Ints
from dpchisq._hypotheses.observation import Group, Observation
from dpchisq._kernels.design import LinearMap, ObservationArrays, Publication
from dpchisq._noise.laws import Gaussian
from dpchisq._noise.noise import Noise
from dpchisq._noise.stages import UNTOUCHED
from dpchisq._release.release import Release
from dpchisq._release.weighting import Weighting

# Is added to the variance of the classes of each halving of the weights. A fit can then put people
# in a class that shows nobody, as it must where a few heavy people make up much of a cell.
_UNSEEN = 0.25


@dataclass(frozen=True, eq=False)
class Classes:
    """The noisy counts of each cell's classes. Their last axis has one place if no weights."""

    weighting: Weighting
    counts: Floats  # For each table, in clumps.
    n: Floats  # A row for each table; NaN if it is not public.
    noise: Noise
    noised: tuple[int, ...]  # The shape that the noise is of.

    @classmethod
    def of(cls, release: Release) -> Classes:
        assert release._weighting
        weighting, clump = release._weighting, release.design_effect or 1
        shape = (*release.shape, 1)[: len(release.shape) + (not weighting.classes)]
        counts = release.counts.reshape(-1, *shape) / clump
        n = np.empty((len(counts), 1))
        n[:, 0] = np.nan if release.n is None else np.maximum(np.rint(release.n / clump), 1)
        return cls(weighting, counts, n, release.noise, release.shape)

    def part(self, tables: slice | Bools | Ints) -> Classes:
        return replace(self, counts=self.counts[tables], n=self.n[tables])

    @property
    def clump(self) -> float:
        return self.weighting.design_effect or 1

    @cached_property
    def unit(self) -> float:
        """What a clump of the lightest people weighs. Totals are in this unit."""
        weights = self.weighting.weights
        return float(weights[weights > 0][0] * self.clump)

    @cached_property
    def weights(self) -> Floats:
        return self.weighting.weights * (self.clump / self.unit)

    @cached_property
    def totals(self) -> Floats:
        return np.asarray(self.counts @ self.weights)

    @cached_property
    def variance(self) -> Floats:
        """Of the noise in each class of each cell."""
        each = np.broadcast_to(self.noise.cell_variance(math.prod(self.noised)), self.noised)
        return np.asarray(each.reshape(self.counts.shape[1:]) / self.clump**2)

    @cached_property
    def _fitted_variance(self) -> Floats:
        steps = np.diff(self.weights, prepend=0) / np.maximum(self.weights, 1)
        return np.asarray(self.variance + _UNSEEN * np.minimum(2 * steps, 1))

    def variance_at(self, means: Floats) -> Floats:
        """Of each cell's total, from sampling and noise, if its classes have these means."""
        return np.asarray((np.maximum(means, 0) + self._fitted_variance) @ self.weights**2)

    def arrays(self) -> ObservationArrays:
        return ObservationArrays([False], self._fitted_variance.ravel(), weights=self.weights)

    def spread(self, cells: Floats) -> Floats:
        """For each row of cells, classes whose totals are in those proportions."""
        return cells.reshape(len(cells), -1).repeat(len(self.weights), axis=1)

    @cached_property
    def publication(self) -> Publication:
        whole = UNTOUCHED.publication(self.noise, self.noised)
        if self.clump == 1:
            return whole
        cells = np.arange(whole.cells + 1)
        divided = LinearMap(cells, cells[:-1], np.full(whole.cells, 1 / self.clump))
        return whole._replace(views=whole.views or [whole], maps=[*whole.maps, divided])

    @property
    def observation(self) -> Observation:
        noise = Gaussian.from_scale(np.sqrt(self.variance @ self.weights**2) + 1e-9)
        return _OfTotals([Group(self.counts.shape[1:-1], noise, known=False)], self.weighting)


@dataclass(frozen=True, eq=False)
class _OfTotals(Observation):
    """It gives the variance of the noise in each total. Only the classes can be simulated."""

    weighting: Weighting

    @property
    def publications(self) -> list[Publication]:
        raise self.weighting.refusal("this analysis")
