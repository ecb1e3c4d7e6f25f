"""Where a null is simulated, given a fit. docs/method.md has the formulas.

A thick table's null is multinomial, at the fit. A thin one's is conditional: true counts are drawn
given the published ones, and dealt out again within the sums that the null leaves free. With no
noise that is the exact test. With noise it has a drift, which the test measures and allows for.
Whatever a release leaves unsaid of its design gives one more null, and the largest p-value counts.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dpchisq._base.checks import Bools, Floats, Ints
from dpchisq._hypotheses.fit import Evidence, Fit
from dpchisq._hypotheses.observation import population_of
from dpchisq._kernels.design import Design, Given, Nulls
from dpchisq._kernels.runtime import Seed
from dpchisq._nulls import constants, designs, weighted
from dpchisq._nulls.shuffles import Conditioning, conditioning_of
from dpchisq._nulls.thinness import (
    Margin,
    Thinness,
    anywhere,
    hides_noisier_cells,
    thinness_of,
    unseen_share,
    within_margins,
)

# Those of a test by default. A test that asks for more gets more refits, and finer intervals.
USUAL_REPLICATES = 9999


class Rival(NamedTuple):
    """One more null, for some of the tables."""

    tables: Bools
    nulls: Nulls  # Of those tables.
    halves_up: bool = False
    drifts: bool = False  # Whether it takes the first null's drift.
    own: Design | None = None  # If its replicates are not of the table's own statistic.

    def design(self, usual: Design) -> Design:
        return self.own or (usual.with_halves_up if self.halves_up else usual)

    def part(self, tables: Bools) -> Rival:
        return self._replace(tables=self.tables[tables], nulls=self.nulls.part(tables[self.tables]))


class Plan(NamedTuple):
    """The nulls of some tables. The largest p-value counts."""

    first: Nulls
    thin: Bools
    rivals: tuple[Rival, ...]
    # For each table, the share of itself that its replicates' root is raised by, besides the drift.
    allowance: Floats
    refits: int = 0

    def part(self, tables: Bools) -> Plan:
        rivals = tuple(x.part(tables) for x in self.rivals)
        own = self.thin[tables], rivals, self.allowance[tables], self.refits
        return Plan(self.first.part(tables), *own)

    @property
    def every(self) -> tuple[Rival, ...]:
        return Rival(np.ones(len(self.thin), dtype=bool), self.first, drifts=True), *self.rivals


def _population(fit: Fit, expected: Floats, n: Floats) -> tuple[Floats, Floats]:
    """The sizes and the cell probabilities of tables that expect these counts."""
    model, (sizes, p) = fit.model, population_of(expected, n)
    if model.is_fixed and model.offset is not None and not model.own_offsets:
        return sizes, model.offset[None]
    return sizes, p


def _moved(fit: Fit, first: Nulls, margins: list[Margin], tables: Bools, side: int) -> Rival:
    """The margins keep their people, so they become more uneven if lowered, and less if raised."""
    part, model = fit.part(tables), fit.model
    observation, n = part.sample.observation, part.sample.n
    mu = part.simulated.reshape(-1, *model.layout)
    ratios = np.broadcast_arrays(*(x.moved(side)[tables] for x in margins))
    # The margins of a matrix overlap, so they do not compound.
    farthest = np.max if side > 0 else np.min
    moved = mu * (np.prod if model.matrix is None else farthest)(ratios, axis=0)
    # Hidden people may be next to none. The rest may be more, which shows their margins the better.
    hidden = part.completed.reshape(len(n), -1) * observation.hidden(part.sample.tables)
    people = model.sums(mu, ()) - model.sums(hidden, ())
    people += (side < 0) * constants.MOVING * observation.variance.sum() ** 0.5
    if not model.is_fixed:  # Whose only margin is its people.
        moved *= np.maximum(people / model.sums(moved, ()), 1)
    if model.matrix is not None:
        sizes, p = population_of(moved, n)
        moved = (sizes[..., None] * p).reshape(moved.shape)
        moved = fit.design.refit(moved, n, *[first.p[tables]] * model.own_offsets)
    sizes, p = _population(fit, moved, n)
    # A group of unknown size counts as one person at least, but its prior can be lower.
    under_one = np.where(np.isnan(n), np.minimum(moved.reshape(*n.shape, -1).sum(axis=2), 1), 1)
    return Rival(tables, first.part(tables)._replace(n=sizes, p=p * under_one[..., None]))


def _at_what_shows(fit: Fit, first: Nulls, tables: Bools) -> Rival:
    """The fit takes a hidden cell for under 0, which can cancel the people in a quieter cell."""
    part = fit.part(tables)
    hidden = part.sample.observation.hidden(part.sample.tables).reshape(part.completed.shape)
    shown = np.where(hidden, np.maximum(part.completed, 0), part.completed)
    mu = fit.design.refit(shown, part.n, *[first.p[tables]] * fit.model.own_offsets)
    sizes, p = _population(fit, mu, part.n)
    return Rival(tables, first.part(tables)._replace(n=sizes, p=p))


def _designs(
    fit: Fit, first: Nulls, found: Thinness, conditioning: Conditioning, unseen: Bools
) -> Iterator[Rival]:
    """The designs that the release does not rule out, where they would matter."""
    assert first.given
    known, groups = (fit, conditioning, first.given), fit.sample.observation.groups

    def each(null: Rival, givens: Iterator[Given]) -> Iterator[Rival]:
        return (null._replace(nulls=null.nulls._replace(given=x.part(null.tables))) for x in givens)

    if found.sure.any():
        yield from each(
            Rival(found.sure, first.part(found.sure)), designs.at_published_sums(*known)
        )
    if unseen.any() and not fit.model.is_fixed:
        # Equal sums may all have been rounded down, which the fit takes for more people in hiding.
        low = _moved(fit, first, found.margins, unseen, -1)
        yield from each(low, designs.at_equal_sums(*known))
    # Under plain noise, the drift shows what thin margins do whether they were fixed or not.
    plain = all(x.noise.is_named for x in groups)
    if (rest := (found.staged if plain else found.noisy) & ~found.sure).any():
        yield from each(Rival(rest, first.part(rest)), designs.with_none_empty(*known))


def _conditional(fit: Fit, first: Nulls, found: Thinness, replicates: int) -> Plan:
    sample, model = fit.sample, fit.model
    conditioning = conditioning_of(model, len(sample.releases))
    given = designs.declared(sample, conditioning, found.thin)
    first = first._replace(given=given)
    unseen = unseen_share(fit) * found.sure if found.sure.any() else np.zeros(len(found.thin))
    rivals = [*_designs(fit, first, found, conditioning, unseen > 0)]
    # Noise only raises the fit of a small margin. Hiding or rounding it can lower that too.
    for side, tables in (-1, found.noisy), (1, found.staged):
        if tables.any() and not given.certain:
            rivals.append(_moved(fit, first, found.margins, tables, side))
    # Lowering many small sums leaves only the largest, and misses that a whole category is rare.
    inner = [] if given.certain else within_margins(fit)
    if (rare := found.noisy & anywhere(fit, *(x.noisy for x in inner))).any():
        rivals.append(_moved(fit, first, inner, rare, -1))
    if (outweighed := found.noisy & hides_noisier_cells(fit)).any():
        rivals.append(_at_what_shows(fit, first, outweighed))
    allowance = constants.HIDING_FACTOR * unseen
    # More refits leave less error in the p-value, where its replicates and its cells allow that.
    refits = min(max(16384 // model.cells, 32), 256, max(replicates // 16, 16))
    refits *= max(replicates // USUAL_REPLICATES, 1)
    return Plan(first, found.thin, tuple(rivals), allowance, refits)


def plan(fit: Evidence, seed: Seed, places: Ints, replicates: int, *, checked: bool = True) -> Plan:
    """Unless it is `checked`, the null is simulated at the fit alone."""
    none, zeros = np.zeros(len(places), dtype=bool), np.zeros(len(places))
    if not isinstance(fit, Fit):  # A statistic alone has no fit, and brings its own nulls.
        own, *others = (
            Rival(tables, Nulls(fit.n[tables], p, fit.statistic[tables], seed, places[tables]))
            for tables, p in fit.populations
        )
        return Plan(own.nulls, none, tuple(others), zeros)
    if fit.sample.classes:
        own, *others = (
            Rival(tables, Nulls(n, p, fit.statistic[tables], seed, places[tables]), own=design)
            for tables, n, p, design in weighted.populations(fit)
        )
        return Plan(own.nulls, none, tuple(others), zeros)
    first = Nulls(*_population(fit, fit.simulated, fit.sample.n), fit.statistic, seed, places)
    found = thinness_of(fit) if checked else None
    made = _conditional(fit, first, found, replicates) if found else Plan(first, none, (), zeros)
    if not (checked and any(x.halves_unknown for x in fit.design.publications)):
        return made
    return made._replace(rivals=(*made.rivals, *(x._replace(halves_up=True) for x in made.every)))
