"""What was published of a table, and how well. An observation knows nothing of the null."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dpchisq._base.checks import Bools, Floats
from dpchisq._kernels.design import ObservationArrays, Publication
from dpchisq._noise.noise import Noise
from dpchisq._release.release import Release
from dpchisq._release.stages import UNTOUCHED, Stages
from dpchisq._release.summing import rounding_variance


@dataclass(frozen=True, eq=False)
class Group:
    """The cells of one release. A public total is one more sum of them, with no noise."""

    shape: tuple[int, ...]
    noise: Noise
    stages: Stages = UNTOUCHED
    known: bool = True

    @classmethod
    def of(cls, release: Release) -> Group:
        return cls(release.shape, release.noise, release.stages, release.n is not None)

    @property
    def variance(self) -> float | Floats:
        """Of the noise and the rounding, along any direction that keeps the total."""
        rounding = rounding_variance(self.stages.round_to, discrete=self.noise.discrete)
        variance: float | Floats = self.noise.variance_among(math.prod(self.shape)) + rounding
        return variance

    @property
    def hiding(self) -> tuple[float, float]:
        """The value under which a cell is hidden, and the most that its noisy count then was."""
        stages = self.stages
        if not stages.censors:
            return -math.inf, 0.0
        unit = stages.round_to or int(self.noise.discrete)
        rounded_down = max(unit - 1, 0) / 2
        if stages.clamped and stages.bound == 0:
            return math.ulp(1.0), rounded_down
        last = (math.ceil(stages.bound / unit) - 1) * unit if unit else stages.bound
        return stages.bound, last + rounded_down


@dataclass(frozen=True, eq=False)
class Observation:
    groups: Sequence[Group]

    @property
    def known(self) -> list[bool]:
        return [group.known for group in self.groups]

    @property
    def censored(self) -> bool:
        return any(group.stages.censors for group in self.groups)

    @cached_property
    def even_variance(self) -> Floats | None:
        """Each group's variance, if it has one and a known total, and no cell can be hidden."""
        each = [group.variance for group in self.groups]
        even = all(self.known) and not self.censored and all(isinstance(x, float) for x in each)
        return np.array(each) if even else None

    @property
    def as_noised(self) -> bool:
        """Whether it is a table as `privatize` gives it, with its total."""
        return self.even_variance is not None and not any(x.stages for x in self.groups)

    @cached_property
    def variance(self) -> Floats:
        """Of each cell, with a row for each group."""
        each = np.empty((len(self.groups), *self.groups[0].shape))
        for g, group in enumerate(self.groups):
            each[g] = group.variance
        return each.reshape(len(each), -1)

    @cached_property
    def hiding(self) -> Floats:
        """The two values of `Group.hiding`, each with a row for each group."""
        return np.transpose([group.hiding for group in self.groups])[..., None]

    @cached_property
    def publications(self) -> list[Publication]:
        return [x.stages.publication(x.noise, x.shape) for x in self.groups]

    def arrays(self, zeros: Bools | bool = False) -> ObservationArrays:
        """Cells that are known to be `zeros` are taken as that, with no noise."""
        shown = ObservationArrays(self.known, np.where(zeros, 0, self.variance.ravel()))
        if not self.censored:
            return shown
        under, most = np.broadcast_to(self.hiding, (2, *self.variance.shape)).reshape(2, -1)
        return shown._replace(under=np.where(zeros, -np.inf, under), most=most)

    @cached_property
    def shares(self) -> Floats:
        """The share of the error in its group's known total that each cell gives up."""
        variance = self.variance + 1e-100
        shares: Floats = np.c_[self.known] * variance / variance.sum(axis=1, keepdims=True)
        return shares

    def meeting_totals(self, tables: Floats, n: Floats) -> Floats:
        by_group = tables.reshape(*n.shape, -1)
        excess = np.nan_to_num(by_group.sum(axis=2) - n)
        moved: Floats = by_group - excess[..., None] * self.shares
        return moved.reshape(tables.shape)
