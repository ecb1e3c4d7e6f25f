"""Sums of a release's cells, and the noise that they carry."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from dpchisq._base import checks
from dpchisq._base.checks import Floats, Ints
from dpchisq._base.labels import Labels, plain_label
from dpchisq._base.messages import (
    GIVE_THRESHOLD,
)
from dpchisq._noise.noise import Noise, noise_terms
from dpchisq._release.stages import Stages


class SummedNoise(Noise):
    """The noise of a table whose cells are sums of the cells of one noised by `base`.

    `target` has the shape of that table, and gives the flat index of the sum that each cell joins.
    """

    is_summed = True
    base: Noise
    target: Ints
    shape: tuple[int, ...]

    def __init__(
        self, base: Noise, target: Ints, shape: tuple[int, ...], rounded_terms: int
    ) -> None:
        base.check_shape(target.shape)
        cells = math.prod(shape)
        if target.min() < 0 or len(np.unique(target)) != cells or target.max() >= cells:
            raise ValueError("each summed cell needs a cell of the noised table")
        copied = (
            "kind",
            "gaussian",
            "keeps_total",
            "scale",
            "epsilon",
            "delta",
            "rho",
            "neighbors",
            "calibration",
            "stated",
        )
        vars(self).update(
            {name: getattr(base, name) for name in copied},
            discrete=base.discrete or bool(rounded_terms),
            base=base,
            target=checks.read_only(target),
            shape=shape,
            rounded_terms=rounded_terms,
        )

    def __repr__(self) -> str:
        return f"<{self.base!r}, summed over {self.target.size} cells>"

    def with_scale(self, scale: Any) -> Self:
        return type(self)(self.base.with_scale(scale), self.target, self.shape, self.rounded_terms)

    def as_stated(self) -> Self:
        return type(self)(self.base.as_stated(), self.target, self.shape, self.rounded_terms)

    def describe(self, *, with_total: bool) -> str:
        rounded = f" that were rounded to multiples of {self.rounded_terms}" * bool(
            self.rounded_terms
        )
        noise = self.base.describe(with_total=with_total)
        return f"{noise}; summed from {self.target.size} cells{rounded}"

    def to_dict(self, *, with_total: bool = True) -> dict[str, Any]:
        sums = {"into": self.target.tolist(), "round_to": self.rounded_terms or None}
        return self.base.to_dict(with_total=with_total) | {"summed": sums}

    @property
    def variance(self) -> Any:
        each = self.base.variance_among(self.target.size)
        each = each + rounding_variance(self.rounded_terms, discrete=self.base.discrete)
        weights = np.broadcast_to(each, self.target.shape).ravel()
        sums = np.bincount(self.target.ravel(), weights).reshape(self.shape)
        return sums.item(0) if np.ptp(sums) == 0 else sums

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if shape != self.shape:
            raise ValueError(f"this noise is of a table of shape {self.shape}, not {shape}")

    def terms(self, shape: tuple[int, ...]) -> tuple[list[float], Ints]:
        self.check_shape(shape)
        if self.kind == "gaussian" and not self.rounded_terms:  # A sum of normals is normal.
            return noise_terms(np.sqrt(self.variance), np.arange(math.prod(shape)).reshape(shape))
        return noise_terms(self.scale, self.target)


def rounding_variance(unit: int | None, *, discrete: bool) -> float:
    """Of the error of rounding a value whose remainder is uniform."""
    if not unit:
        return 0.0
    return (unit**2 + discrete * (2 if unit % 2 == 0 else -1)) / 12


def summed(
    counts: Floats, noise: Noise, stages: Stages, target: Ints, shape: tuple[int, ...]
) -> tuple[Floats, Noise, Stages]:
    """Moves each cell of `counts`, which has a row for each table, to its `target` in `shape`."""
    cells, order = math.prod(shape), np.argsort(target, axis=None, kind="stable")
    moved = counts.reshape(len(counts), -1)[:, order]
    if cells == target.size and not isinstance(noise, SummedNoise):
        if np.ndim(noise.scale):
            scales = np.broadcast_to(noise.scale, target.shape).ravel()[order]
            noise = noise.with_scale(scales.reshape(shape))
        return moved.reshape(-1, *shape), noise, stages
    if cells < target.size and stages.censors:
        raise ValueError(
            f"these counts were {stages}, and what that did to a sum depends on the hidden "
            "count in each cell; test the table as it is, or sum counts that were not"
        )
    unit, kept = (0, stages) if cells == target.size else (stages.round_to or 0, Stages())
    # The remainder of a count is as good as uniform if it spreads over half the unit or more.
    spread = np.maximum(counts.reshape(-1, *target.shape), 0) + noise.variance
    if unit > 1 and np.median(spread) < (unit / 2) ** 2:
        raise ValueError(
            f"these counts were rounded to multiples of {unit}, which is coarse beside their noise "
            "and their size, so a sum of them is biased; test the table as it is"
        )
    sums = np.add.reduceat(moved, np.searchsorted(target.ravel()[order], range(cells)), axis=1)
    if isinstance(noise, SummedNoise):
        target, unit, noise = target.ravel()[noise.target], noise.rounded_terms, noise.base
    return sums.reshape(-1, *shape), SummedNoise(noise, target, shape, unit), kept


def axis_index(axis: object, labels: Labels) -> int:
    names = list(labels)
    if isinstance(axis, str) and axis in names:
        return names.index(axis)
    if (
        isinstance(axis, int | np.integer)
        and not isinstance(axis, bool)
        and -len(names) <= axis < len(names)
    ):
        return int(axis) % len(names)
    raise ValueError(f"the release has no axis {reprlib.repr(axis)}; its axes are {names}")


def marginal_target(labels: Labels, axes: Sequence[object]) -> tuple[Ints, Labels]:
    kept = [axis_index(axis, labels) for axis in axes]
    if not kept or len(set(kept)) < len(kept):
        raise ValueError("name one axis to keep or more, each once")
    new = Labels(list(labels.items())[i] for i in kept)
    return _flat(np.indices(labels.shape)[kept], new), new


def merge_target(labels: Labels, axis: object, pools: object) -> tuple[Ints, Labels]:
    """A pool takes the place of its first category. Categories in no pool stay as they are."""
    index = axis_index(axis, labels)
    name, categories = list(labels.items())[index]
    if not isinstance(pools, Mapping):
        raise TypeError('categories must be a dict such as {"new": ["old", "other"]}')
    renamed = {}
    for new, olds in Labels((str(i), olds) for i, olds in enumerate(pools.values())).items():
        pool = plain_label(list(pools)[int(new)])
        if not olds:
            raise ValueError(f"{pool!r} pools no category")
        for old in olds:
            if old not in categories or old in renamed:
                raise ValueError(f"{old!r} must be a category of {name!r}, in one pool only")
            renamed[old] = pool
    for pool in set(renamed.values()) & (set(categories) - set(renamed)):
        raise ValueError(f"{pool!r} is a category already; put it in its pool, or use another name")
    after = [renamed.get(category, category) for category in categories]
    places = {category: i for i, category in enumerate(dict.fromkeys(after))}
    merged = Labels((own, places if own == name else kept) for own, kept in labels.items())
    indices = np.indices(labels.shape)
    indices[index] = np.array([places[category] for category in after])[indices[index]]
    return _flat(indices, merged), merged


def order_target(labels: Labels, axis: object, categories: Any) -> tuple[Ints, Labels]:
    index = axis_index(axis, labels)
    name, old = list(labels.items())[index]
    new = Labels((own, categories if own == name else kept) for own, kept in labels.items())
    if set(new[name]) != set(old):
        raise ValueError(f"categories must list each of {reprlib.repr(list(old))} once")
    places = {category: i for i, category in enumerate(new[name])}
    indices = np.indices(labels.shape)
    indices[index] = np.array([places[category] for category in old])[indices[index]]
    return _flat(indices, new), new


def _flat(indices: Ints, labels: Labels) -> Ints:
    return np.asarray(np.ravel_multi_index(tuple(indices), labels.shape), dtype=np.int64)


def from_cells(
    cells: Ints, values: Floats, labels: Labels, noise: Noise, stages: Stages
) -> tuple[Floats, Noise, Stages]:
    """A table from rows that each give a flat cell and its noisy count. Repeats are summed."""
    size = math.prod(labels.shape)
    rows = np.bincount(cells, minlength=size)
    if rows.max() <= 1 and (rows.min() == 1 or stages.threshold is not None):
        table = np.full(size, np.nan)
        table[cells] = values
        return table.reshape(labels.shape), noise, stages
    if rows.min() == 0 and not stages.censors:
        index = np.unravel_index(rows.argmin(), labels.shape)
        absent = [categories[i] for categories, i in zip(labels.values(), index, strict=True)]
        raise ValueError(f"no row has {absent}; if its count was suppressed, " + GIVE_THRESHOLD)
    if rows.max() <= 1:
        raise ValueError("a cell has no row; if its count was suppressed, " + GIVE_THRESHOLD)
    if np.ndim(noise.scale) or noise.keeps_total:
        raise ValueError("several rows fall in one cell; with this noise, name all their variables")
    stages.check(values, batched=False)
    tables, noise, stages = summed(values[None], noise, stages, cells, labels.shape)
    return tables[0], noise, stages
