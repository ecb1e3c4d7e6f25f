"""The nulls of a share or a contrast of a weighted population.

Each value is first summed to the two or four cells that it needs, with their classes.
"""

from __future__ import annotations

import math
import pickle
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from dpchisq._base.checks import Floats, Ints
from dpchisq._estimates.intervals import Part
from dpchisq._estimates.scores import Rates
from dpchisq._estimates.search import Family, Run, Search, SecondNull
from dpchisq._hypotheses.fit import Fit, weighted_design
from dpchisq._hypotheses.model import Model
from dpchisq._hypotheses.sample import Sample, of_classes
from dpchisq._hypotheses.weighted import Classes
from dpchisq._kernels.design import Design
from dpchisq._noise.stages import UNTOUCHED
from dpchisq._release.selecting import selected
from dpchisq._release.summing import summed


class WeightedRates(Rates):
    @property
    def _classes(self) -> Classes:
        assert self.sample.classes
        return self.sample.classes

    def _design(self) -> Design:
        model = replace(self.model, offset=np.ones((1, self.model.cells)), own_offsets=True)
        design = weighted_design(model, self._classes, "projected")
        return design if self._contrast == "share" else replace(design, evaluator=self._contrast)

    def _variances(self, padded: Floats) -> Floats:
        classes = self._classes
        return classes.variance_at(classes.counts).reshape(padded.shape)

    def observe(self, at: Floats, tables: Ints, side: int) -> tuple[Floats, Floats]:
        classes = self._classes
        offsets = classes.spread(self.offsets(at, tables, side))
        return self.designs[side].observe(classes.counts[tables], classes.n[tables], 1, offsets)

    def fit(self, at: Floats, tables: Ints, side: int) -> Fit:
        return Family.fit(self, at, tables, side)

    def rival(self, fit: Fit, at: Floats, side: int) -> SecondNull | None:
        return None


def of_shares(classes: Classes) -> Iterator[Classes]:
    """For each cell: it, and all the others together."""
    count, tables = len(classes.weights), classes.counts.reshape(-1, *classes.noised)
    cell, own = np.divmod(np.arange(math.prod(classes.noised)).reshape(classes.noised), count)
    for k in range(cell.size // count):
        target = (cell != k) * count + own
        counts, noise, _ = summed(tables, classes.noise, UNTOUCHED, target, (2, count))
        yield replace(classes, counts=counts, noise=noise, noised=(2, count))


def of_pair(classes: Classes, pair: Sequence[int]) -> Classes:
    """Two rows of a table of two columns."""
    if list(pair) == list(range(classes.noised[0])):
        return classes
    cells = np.arange(math.prod(classes.noised)).reshape(classes.counts.shape[1:])[list(pair)]
    tables = classes.counts.reshape(-1, *classes.noised)
    counts, noise, _ = selected(tables, classes.noise, UNTOUCHED, cells, totalled=False)
    return replace(classes, counts=counts, n=classes.n * np.nan, noise=noise, noised=cells.shape)


def parts_of(contrast: str, sample: Sample, each: Iterable[Classes], run: Run) -> list[Part]:
    """The searches for a sample's values. Those that were published alike are searched together."""
    alike: dict[bytes, dict[int, Classes]] = {}
    for k, own in enumerate(each):
        alike.setdefault(pickle.dumps(own.publication), {})[k] = own
    parts, tables = [], np.arange(len(sample.n))
    for members in alike.values():
        first = next(iter(members.values()))
        counts, n = (
            np.concatenate([getattr(x, name) for x in members.values()]) for name in ("counts", "n")
        )
        whole = of_classes(replace(first, counts=counts, n=n), sample.releases, n, None)
        cells = [0] if contrast == "share" else range(4)
        family = WeightedRates(contrast, Model("", whole.shape, ((),), 1), whole, cells)
        places = np.tile(tables, len(members)), np.repeat([*members], len(tables))
        parts.append(Part(Search(family, run), *places))
    return parts
