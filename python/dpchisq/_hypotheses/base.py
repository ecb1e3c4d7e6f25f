"""What a hypothesis offers, and its fit to a sample."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from dpchisq._base.checks import Bools, Floats, Ints
from dpchisq._hypotheses.sample import Sample
from dpchisq._kernels.design import Design
from dpchisq._kernels.quadform import QuadraticForm
from dpchisq._privacy.noise import Noise
from dpchisq._privacy.stages import UNTOUCHED

STATISTICS = ("projected", "pearson")
ALL = slice(None)
Tables: TypeAlias = slice | Bools


class Null(NamedTuple):
    """The sizes and cell probabilities at which some of a sample's tables are simulated."""

    tables: Tables
    n: Floats
    p: Floats  # A set for each table, or one for all.


class Hypothesis(ABC):
    """A null hypothesis about tables of one shape."""

    # As cpp/statistics/registry.hpp has it.
    name: ClassVar[str]
    title: str
    # The estimates that measure a departure from it, by their functions' names.
    effects: tuple[str, ...] = ("risk_difference", "relative_risk", "odds_ratio", "cramers_v")
    # Whether each row is a sample of its own, with its own release.
    grouped: ClassVar[bool] = False
    # Whether the expected counts are linear in the parameters, so that noise cannot bend the fit.
    linear: ClassVar[bool] = True
    # Whether its nulls use the same random numbers, so that near ones cost no power.
    common_draws: ClassVar[bool] = False

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.layout = shape  # The same cells, as the core arranges them.

    @property
    def constants(self) -> list[Floats]:
        """What the core needs besides the shape."""
        return []

    def design(self, statistic: str, noise: Sequence[Noise], direction: int = 0) -> Design:
        """For untouched tables with that noise in each group."""
        shape = self.shape[len(noise) > 1 :]
        variance = [law.variance_among(math.prod(shape)) for law in noise]
        if not all(isinstance(each, float) for each in variance):
            raise ValueError("noise must have one scale here; for several, test a batched Release")
        publications = [UNTOUCHED.publication(law, shape) for law in noise]
        return Design(
            self.name, statistic, self.layout, self.constants, variance, publications, direction
        )

    def _design_for(self, sample: Sample, statistic: str, direction: int) -> Design:
        return self.design(statistic, sample.noise, direction)

    def fit(
        self, sample: Sample, statistic: str, workers: int | None = None, direction: int = 0
    ) -> Fit:
        """With a `direction` of 1 or -1, the statistic is a root that is large toward that side."""
        design = self._design_for(sample, statistic, direction)
        return Fit(self, sample, design, *design.observe(sample.tables, sample.n, workers))

    @property
    @abstractmethod
    def df(self) -> int:
        """The degrees of freedom."""

    @abstractmethod
    def expected(self, fit: Fit) -> Floats:
        """The people expected in each cell of each table."""

    @abstractmethod
    def published(self, fit: Fit) -> tuple[Floats, Floats]:
        """The mean and the variance of each count as published, were counts Poisson."""

    @abstractmethod
    def nulls(self, fit: Fit) -> list[Null]:
        """Where to simulate. The first covers every table, and the largest p-value counts."""

    @abstractmethod
    def residuals(self, fit: Fit) -> tuple[Floats, Floats]:
        """What the fit leaves of each count, and its null variance, sampling and noise together."""

    def parts(self, fit: Fit) -> Floats | None:
        """Each stratum's part of the statistic, if there are strata."""
        return None

    def check_pearson_law(self) -> None:
        """Raise if `pearson_laws` would be out of reach."""
        raise ValueError(
            "Pearson's statistic has an asymptotic law only without strata, with a known total and "
            "even, untouched noise; use the projected statistic or Monte Carlo"
        )

    def pearson_laws(self, fit: Fit) -> Iterator[tuple[Tables, QuadraticForm]]:
        """The limiting law of Pearson's statistic under Gaussian noise, for runs of tables."""
        self.check_pearson_law()
        return iter(())


class KnownTotals(Hypothesis):
    """For a plain sample: the noise in its totals is seen, and is taken out."""

    @abstractmethod
    def probabilities(self, parameters: Floats) -> Floats:
        """The cell probabilities within each group, for each table or once for all."""

    def expected(self, fit: Fit) -> Floats:
        return self.probabilities(fit.parameters) * fit.sample.per_cell(fit.sample.n)

    def published(self, fit: Fit) -> tuple[Floats, Floats]:
        return fit.expected, fit.expected + fit.sample.cell_variance

    def nulls(self, fit: Fit) -> list[Null]:
        return [Null(ALL, fit.sample.n, self.probabilities(fit.parameters))]

    def deviations(self, fit: Fit) -> Floats:
        """Observed less expected, less the noise in each public total, which says nothing."""
        by_group = (fit.sample.tables - fit.expected).reshape(*fit.sample.n.shape, -1)
        centred: Floats = by_group - by_group.mean(axis=-1, keepdims=True)
        return centred.reshape(fit.sample.tables.shape)

    def deviation_variance(self, fit: Fit) -> Floats:
        """The variance of `deviations` if the probabilities were known."""
        cells = fit.design.cells // len(fit.sample.releases)
        noise = fit.sample.per_cell(fit.sample.variance) * (1 - 1 / cells)
        return fit.expected * (1 - self.probabilities(fit.parameters)) + noise


@dataclass(frozen=True, eq=False)
class Fit:
    """The null model fitted to each table, and the distance from it."""

    hypothesis: Hypothesis
    sample: Sample
    design: Design
    statistic: Floats
    parameters: Floats

    def part(self, tables: Tables | Ints) -> Fit:
        """The fit to some tables of a batch."""
        return Fit(
            self.hypothesis,
            self.sample.part(tables),
            self.design,
            self.statistic[tables],
            self.parameters[tables],
        )

    @cached_property
    def expected(self) -> Floats:
        return self.hypothesis.expected(self)

    @property
    def standardised_residuals(self) -> Floats:
        """Without noise, the adjusted residuals of Haberman (1973), which R calls ``stdres``."""
        residual, variance = self.hypothesis.residuals(self)
        # A cell that holds all the probability has no variance, and no residual.
        standardised: Floats = residual / np.sqrt(np.where(variance > 0, variance, np.inf))
        return standardised
