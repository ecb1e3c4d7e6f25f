"""A model under an observation, and its fit to each table of a sample."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from dpchisq._base.checks import Bools, Floats, Ints
from dpchisq._base.labels import Labels
from dpchisq._base.messages import argument
from dpchisq._hypotheses.alone import Alone
from dpchisq._hypotheses.model import Model
from dpchisq._hypotheses.observation import Observation
from dpchisq._hypotheses.sample import Sample
from dpchisq._hypotheses.weighted import Classes
from dpchisq._kernels.design import Design, ObservationArrays
from dpchisq._kernels.own_statistic import OwnStatistic, Statistic

STATISTICS = ("projected", "pearson")
ALL = slice(None)
Tables: TypeAlias = slice | Bools


def closed_form(model: Model, observation: Observation) -> str | None:
    """The fast path that gives the general evaluator's statistic, if there is one."""
    if observation.even_variance is None:
        return None
    if model.is_fixed:
        return "goodness_of_fit"
    if model.closed_form and len(observation.groups) == 1:
        return model.closed_form
    if model.is_two_way:
        return "homogeneity" if len(observation.groups) > 1 else "independence"
    return None


def check_testable(model: Model, observation: Observation) -> None:
    """Raise if unknown cells leave nothing that could contradict the model."""
    if not observation.censored or observation.missing.sum() < model.free:
        return
    groups = np.eye(len(observation.groups)).repeat(observation.missing.shape[1], axis=1)
    seen = np.vstack([np.eye(model.cells)[~observation.missing.ravel()], groups[observation.known]])
    seen, design = seen[:, ~model.zeros], model.dense()[~model.zeros]
    means = np.exp(
        design @ np.sin(np.arange(design.shape[1])) / (1 + abs(design).sum(axis=1).max())
    )
    if np.linalg.matrix_rank(seen) <= np.linalg.matrix_rank(seen @ (means[:, None] * design)):
        raise ValueError(
            "the model fits the cells that are shown whatever their counts, so there is nothing to "
            f"test. If the unknown cells are small, give their range as {argument('hidden')}"
        )


def design_of(
    model: Model,
    observation: Observation,
    statistic: str,
    direction: int = 0,
    *,
    general: bool = False,
) -> Design:
    """With a `direction` of 1 or -1, the statistic is a root that is large toward that side."""
    fast, even = None if general else closed_form(model, observation), observation.even_variance
    if fast is None or even is None:
        shape, arrays, observed = model.layout, model.arrays(), observation.arrays(model.zeros)
    else:
        shape = model.layout[model.is_two_way :]
        arrays = model.offset_arrays()
        observed = ObservationArrays(observation.known, even)
    return Design(
        evaluator=fast or "general", statistic=statistic, shape=shape, model=arrays,
        observation=observed, publications=observation.publications, direction=direction,
    )  # fmt: skip


def weighted_design(model: Model, classes: Classes, statistic: str, direction: int = 0) -> Design:
    """A test of one degree of freedom stays linear in the counts, as the estimates are."""
    return Design(
        evaluator="general", shape=classes.counts.shape[1:], model=model.arrays(),
        statistic="bounded" if statistic == "projected" and model.df > 1 else statistic,
        observation=classes.arrays(), publications=[classes.publication], direction=direction,
    )  # fmt: skip


@dataclass(frozen=True, eq=False)
class Fit:
    """The null model fitted to each table, and the distance from it."""

    model: Model
    sample: Sample
    design: Design
    statistic: Floats
    layers: Floats  # As the evaluator gives them.

    @classmethod
    def of(
        cls,
        model: Model,
        sample: Sample,
        statistic: str | Statistic,
        workers: int | None = None,
        direction: int = 0,
    ) -> Fit:
        if statistic == "projected" and sample.classes:
            design = weighted_design(model, sample.classes, "projected", direction)
        elif isinstance(statistic, str):
            design = design_of(model, sample.observation, statistic, direction)
        else:
            own = OwnStatistic(statistic, sample.shape, sample.axes, sample.observation.censored)
            design = replace(design_of(model, sample.observation, "pearson"), own=own)
        return cls._by(design, model, sample, workers)

    @classmethod
    def _by(cls, design: Design, model: Model, sample: Sample, workers: int | None) -> Fit:
        offsets = [model.offset] if model.own_offsets and model.offset is not None else []
        tables, n = sample.tables, sample.n
        if classes := sample.classes:
            tables, n, offsets = classes.counts, classes.n, list(map(classes.spread, offsets))
        distance, layers = design.observe(tables, n, workers, *offsets)
        return cls(model, sample, design, distance * (model.df > 0), layers)

    def part(self, tables: Tables | Ints) -> Fit:
        """The fit to some tables of a batch."""
        model, sample = self.model.part(tables), self.sample.part(tables)
        return Fit(model, sample, self.design, self.statistic[tables], self.layers[tables])

    @property
    def batched(self) -> bool:
        return self.sample.batched

    @property
    def names(self) -> Labels:
        return self.sample.names

    @property
    def n(self) -> Floats:
        return self.sample.n

    @property
    def null_is_known(self) -> bool:
        """Whether tables of the same size have the same null."""
        known = self.model.is_fixed and not self.model.own_offsets and not self.sample.classes
        return known and not np.isnan(self.n[0, 0])

    def _of_cells(self, layer: int) -> Floats:
        """A cell's value stands in each of its classes of weight."""
        return self.layers[:, layer].reshape(*self.sample.tables.shape, -1)[..., 0]

    @property
    def expected(self) -> Floats:
        """The people expected in each cell of each table."""
        return self._of_cells(0)

    @property
    def simulated(self) -> Floats:
        """Those at which the null is simulated. They differ where some cells tell less."""
        return self.layers[:, -1].reshape(self.sample.tables.shape)

    @property
    def completed(self) -> Floats:
        """The tables, with each hidden count at its mean given that it is hidden."""
        tables = self.sample.tables
        return self.layers[:, 1].reshape(tables.shape) if self.layers.shape[1] > 1 else tables

    @cached_property
    def by_cell(self) -> Fit:
        """The same null, with the largest squared standardised residual as its statistic."""
        null = replace(self.model, tested=None, strata=None, closed_form=None)
        if classes := self.sample.classes:
            design = weighted_design(null, classes, "largest_residual")
        else:
            design = design_of(null, self.sample.observation, "largest_residual", general=True)
        return replace(Fit._by(design, null, self.sample, None), model=self.model)

    @property
    def standardised_residuals(self) -> Floats:
        """As cpp/statistics/general.hpp defines them. Without noise, R calls them ``stdres``."""
        return self.by_cell._of_cells(-3)

    @property
    def free_shares(self) -> Floats:
        """The share of each cell's variance that the fit leaves."""
        return self.by_cell._of_cells(-2)

    @property
    def parts(self) -> Floats | None:
        """Each stratum's part of the statistic, if there are strata.

        What a known total adds is shared out in proportion.
        """
        if not self.model.stratified or self.design.own:
            return None
        whole = self.statistic[:, None] ** (2 if self.design.direction else 1)
        if self.model.layout[0] == 1:
            return whole
        own = self.layers[:, 2].reshape(len(whole), self.model.layout[0], -1).sum(axis=2)
        parts: Floats = own * (whole / (own.sum(axis=1, keepdims=True) + 1e-300))
        return parts


Evidence: TypeAlias = Fit | Alone
