"""Where a null is simulated, given a fit, and whether to trust the outcome.

The rule is the same for every model. The null is simulated at the fit. If a margin of the fit is
thin, the statistic's law may differ between the fit and the truth, and two things follow.

- The test measures how far the law drifts from a table to its refits (cpp/simulation/drift.hpp),
  and adds that to the replicates. A large drift puts the p-value in doubt.
- The table must also be extreme at the fit with its margins lowered by their noise. Noise makes a
  rare margin look commoner than it is, and the statistic has heavier tails at rare margins.

benchmarks/audit.py searches for settings in which this does not hold the level.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dpchisq._base.checks import MAX_N, Bools, Floats, Ints
from dpchisq._hypotheses.fit import Fit
from dpchisq._hypotheses.model import Axes
from dpchisq._kernels.design import Design, Nulls
from dpchisq._kernels.runtime import Seed

# A margin is thin under this many people, when a replicate can leave it empty, or under so many
# standard deviations of its noise.
THIN_PEOPLE, THIN_DEVIATIONS = 10.0, 4.0
# In standard deviations of a margin's noise.
LOWERING = 1.5
# Refitting a replicate shows only part of the drift from the truth, since its margins are emptier.
DRIFT_FACTOR = 2.0
# In standard deviations of the root statistic.
DOUBTFUL_DRIFT = 0.5
_REFITS = 32


class Plan(NamedTuple):
    """The nulls of some tables. The larger p-value counts."""

    at_fit: Nulls
    thin: Bools
    lowered: Nulls  # Of the thin tables.

    def part(self, tables: Bools) -> Plan:
        return Plan(
            self.at_fit.part(tables), self.thin[tables], self.lowered.part(tables[self.thin])
        )


class Drift(NamedTuple):
    """What is added to the root of each table's replicates at its fit."""

    shift: Floats
    in_doubt: Bools
    signed: bool  # Whether the statistic is a root already.

    def _moved(self, values: Floats, shift: Floats) -> Floats:
        if self.signed:
            return values + shift
        return np.where(shift == 0, values, np.maximum(np.sqrt(values) + shift, 0) ** 2)

    def added_to(self, replicates: Floats) -> Floats:
        return self._moved(replicates, self.shift)

    def taken_from(self, nulls: Nulls) -> Nulls:
        """Lowering the statistic ranks it as raising the replicates would."""
        return nulls._replace(statistic=self._moved(nulls.statistic, -self.shift))


def _free_margins(fit: Fit) -> Iterator[tuple[Axes, Floats]]:
    """Each margin that known totals do not fix, and the standard deviation of its noise."""
    model, observation = fit.model, fit.sample.observation
    # A hidden count is known only to within its range.
    variance = observation.variance + np.maximum(observation.hiding[1], 0) ** 2 / 4
    margins = model.margins if model.matrix is None else [tuple(range(len(model.layout)))]
    for kept in margins:
        noise = model.sums(variance, kept)
        by_group = model.places(kept).reshape(len(variance), -1)
        if not all(observation.known) or (by_group != by_group[:, :1]).any():
            yield kept, np.sqrt(noise)


def _population(fit: Fit, expected: Floats, n: Floats) -> tuple[Floats, Floats]:
    """The sizes and the cell probabilities of tables that expect these counts."""
    by_group = expected.reshape(*n.shape, fit.model.cells // n.shape[1])
    totals = by_group.sum(axis=2)
    sizes = np.where(np.isnan(n), np.clip(np.rint(totals), 1, MAX_N), n)
    if fit.model.is_fixed and fit.model.offset is not None:
        return sizes, fit.model.offset[None]
    return sizes, by_group / totals[..., None]


def _lowered(fit: Fit, margins: list[tuple[Axes, Floats]], thin: Bools) -> Floats:
    model = fit.model
    mu = lowered = fit.expected[thin].reshape(-1, *model.layout)
    for kept, sd in margins:
        people = model.sums(mu, kept)
        largest = people.max(axis=tuple(range(1, mu.ndim)), keepdims=True)
        cut = np.minimum(LOWERING * sd, 0.999 * largest)
        lowered = lowered * np.maximum(people - cut, np.minimum(people, 0.5)) / (people + 1e-300)
    if model.matrix is None:
        return lowered
    return fit.design.observe(lowered, fit.sample.n[thin], 1)[1][:, 0]


def plan(fit: Fit, seed: Seed, places: Ints, *, checked: bool = True) -> Plan:
    """Unless it is `checked`, the null is simulated at the fit alone."""
    n, thin = fit.sample.n, np.zeros(len(places), dtype=bool)
    at_fit = Nulls(*_population(fit, fit.expected, n), fit.statistic, seed, places)
    margins = list(_free_margins(fit)) if checked else []
    for kept, sd in margins:
        under = fit.model.sums(fit.expected, kept) < np.maximum(THIN_DEVIATIONS * sd, THIN_PEOPLE)
        thin |= under.reshape(len(thin), -1).any(axis=1)
    lowered = at_fit.part(thin)
    if thin.any():
        sizes, p = _population(fit, _lowered(fit, margins, thin), n[thin])
        lowered = lowered._replace(n=sizes, p=p)
    return Plan(at_fit, thin, lowered)


def drift_of(design: Design, plan: Plan, workers: int | None) -> Drift:
    shift, in_doubt = np.zeros(len(plan.thin)), np.zeros(len(plan.thin), dtype=bool)
    if plan.thin.any():
        drift, _, sd = design.find_drifts(plan.at_fit.part(plan.thin), _REFITS, workers).T
        shift[plan.thin] = DRIFT_FACTOR * np.maximum(drift, 0)
        in_doubt[plan.thin] = drift > DOUBTFUL_DRIFT * sd
    return Drift(shift, in_doubt, design.direction != 0)
