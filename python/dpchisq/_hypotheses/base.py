"""What a hypothesis offers, and its fit to a sample."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from dpchisq._base.checks import Bools, Floats
from dpchisq._hypotheses.sample import Sample
from dpchisq._kernels.design import Design, Law
from dpchisq._kernels.quadform import QuadraticForm

STATISTICS = ("projected", "pearson")
ALL = slice(None)
Tables: TypeAlias = slice | Bools


class Null(NamedTuple):
    """Cell probabilities at which some of a sample's tables are simulated: a set each, or one."""

    tables: Tables
    p: Floats


class Hypothesis(ABC):
    """A null hypothesis about tables of one shape."""

    # As cpp/statistics/registry.hpp has it.
    name: ClassVar[str]
    # Whether each row is a sample of its own, with its own release.
    grouped: ClassVar[bool] = False

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape

    @property
    def constants(self) -> Floats:
        """What the core needs besides the shape."""
        return np.empty(0)

    def design(self, statistic: str, noise: Sequence[Law]) -> Design:
        return Design(self.name, statistic, self.shape, noise, self.constants)

    def fit(self, sample: Sample, statistic: str, workers: int | None = None) -> Fit:
        design = self.design(statistic, sample.noise)
        return Fit(self, sample, design, *design.observe(sample.tables, sample.n, workers))

    @property
    @abstractmethod
    def df(self) -> int:
        """The degrees of freedom."""

    @abstractmethod
    def probabilities(self, parameters: Floats) -> Floats:
        """The cell probabilities within each group, for each table or once for all."""

    def nulls(self, fit: Fit) -> list[Null]:
        """Where to simulate. The first covers every table, and the largest p-value counts."""
        return [Null(ALL, fit.probabilities)]

    @abstractmethod
    def residuals(self, fit: Fit) -> tuple[Floats, Floats]:
        """What the fit leaves of each count, and its null variance, sampling and noise together."""

    @abstractmethod
    def check_pearson_law(self) -> None:
        """Raise if `pearson_laws` would be out of reach."""

    @abstractmethod
    def pearson_laws(self, fit: Fit) -> Iterator[tuple[Tables, QuadraticForm]]:
        """The limiting law of Pearson's statistic under Gaussian noise, for runs of tables."""


@dataclass(frozen=True, eq=False)
class Fit:
    """The null model fitted to each table, and the distance from it."""

    hypothesis: Hypothesis
    sample: Sample
    design: Design
    statistic: Floats
    parameters: Floats

    @property
    def probabilities(self) -> Floats:
        return self.hypothesis.probabilities(self.parameters)

    @property
    def expected(self) -> Floats:
        return self.probabilities * self.sample.per_cell(self.sample.n)

    @property
    def deviations(self) -> Floats:
        """Observed less expected, less the noise in each public total, which says nothing."""
        by_group = (self.sample.tables - self.expected).reshape(*self.sample.n.shape, -1)
        centred: Floats = by_group - by_group.mean(axis=-1, keepdims=True)
        return centred.reshape(self.sample.tables.shape)

    @property
    def deviation_variance(self) -> Floats:
        """The variance of `deviations` if the probabilities were known."""
        cells = self.design.cells // len(self.sample.releases)
        noise = self.sample.per_cell(self.sample.variance) * (1 - 1 / cells)
        return self.expected * (1 - self.probabilities) + noise

    @property
    def standardised_residuals(self) -> Floats:
        """Without noise, the adjusted residuals of Haberman (1973), which R calls ``stdres``."""
        residual, variance = self.hypothesis.residuals(self)
        # A cell that holds all the probability has no variance, and no residual.
        standardised: Floats = residual / np.sqrt(np.where(variance > 0, variance, np.inf))
        return standardised
