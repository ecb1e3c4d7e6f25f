"""Sums of a release's cells."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from dpchisq._base.checks import Bools, Floats, Ints
from dpchisq._base.labels import Labels, align, listed_labels, ordered_like, plain_label
from dpchisq._base.messages import argument, named, place_of, shape_of
from dpchisq._base.spelling import matching
from dpchisq._noise.keyed import Unperturbed
from dpchisq._noise.mixed import MixedNoise, Part, summing_map
from dpchisq._noise.noise import Noise
from dpchisq._noise.pooled import cells_pooled, pooled_noise
from dpchisq._noise.stages import UNTOUCHED, Stages
from dpchisq._noise.summed import SummedNoise

Given: TypeAlias = str | int | Sequence[str | int] | None  # The axes of the strata.
# In standard deviations of its noise. A count this far above a bound was not going to meet it.
_CLEARANCE = 3
# In standard deviations of a sum. The bound on its bias is about twice the bias itself.
_MOST_BIAS = 0.5


def check_clear(tables: Floats, noise: Noise, stages: Stages) -> None:
    """Raise unless every count is well above where it would have been clamped or suppressed.

    The table is then just what it would have been without those stages, which can be forgotten.
    """
    if not (tables - _CLEARANCE * np.sqrt(noise.variance) > stages.bound).all():
        raise ValueError(
            f"these counts were {stages}, and some are close to that limit. Its effect on a sum "
            "depends on the hidden count in each cell; test the table as it is, or sum counts "
            "that were not"
        )


def _shown(tables: Floats, stages: Stages) -> Bools:
    """The counts that are what they would have been with no clamping or suppression."""
    return np.asarray(~np.isnan(tables) & ((tables != 0) | (not stages.clamped)))


def check_shown_cells(tables: Floats, stages: Stages, among: Bools) -> None:
    if not _shown(tables, stages)[:, among].all():
        raise ValueError(
            f"these counts were {stages}, and that hid some of those involved. Test the table as "
            f"it is, or leave them out with {named('select')}"
        )


def _too_small(tables: Floats, noise: Noise, round_to: int | None, among: Any = ...) -> str:
    """Why the errors of these counts cannot be simulated without knowing the counts, if so."""
    # The remainder of a count is as good as uniform if it spreads over half the unit or more.
    unit = round_to or (noise.nearest_unit if isinstance(noise, MixedNoise) else 0)
    spread = np.nan_to_num(np.maximum(tables, 0)) + noise.variance
    if unit > 1 and np.median(spread[:, among]) < (unit / 2) ** 2:
        return (
            f"these counts were rounded to multiples of {unit}, which is coarse compared with "
            "their noise and their size, so a sum of them is biased"
        )
    if noise.steady and tables[:, among].min() < noise.steady + noise.scale:
        return (
            f"this perturbation treats counts under {noise.steady} differently, so a sum that "
            "may hold them is biased"
        )
    return ""


def check_large(tables: Floats, noise: Noise, round_to: int | None, among: Any = ...) -> None:
    if why := _too_small(tables, noise, round_to, among):
        raise ValueError(why + "; test the table as it is")


def rounding_bias(tables: Floats, noise: Noise, stages: Stages) -> Floats:
    """A bound on the mean error of rounding each count to the nearest, which adds up in a sum.

    It is the first term of that error's Fourier series, for a Poisson count with its noise.
    """
    unit = stages.round_to or 0
    if unit <= 1:
        return np.zeros(tables.shape)
    turn, counts = 2 * math.pi / unit, np.nan_to_num(np.maximum(tables, 0))
    blur = turn**2 * noise.variance / 2
    left = np.exp(counts * (math.cos(turn) - 1)) * (
        1 / (1 + blur) if noise.heavy else np.exp(-blur)
    )
    return np.asarray(unit / math.pi * left * ((counts > 0) | (not stages.shows_true_zeros)))


def check_unbiased(sums: Any, bias: Floats, variance: Any) -> None:
    """Of sums of rounded counts, with the `variance` of their noise and rounding."""
    if (bias > _MOST_BIAS * np.sqrt(np.maximum(sums, 0) + variance)).any():
        raise ValueError(
            "some of these counts are small compared with the unit that they were rounded to, "
            "so a sum "
            "of them is biased; test the table as it is, with its parts as strata, or leave out "
            f"the small counts with {named('select')}"
        )


def _check_halves(sums: Floats, pooled: Ints, stages: Stages) -> None:
    """A pool that is simulated as one cell misses what its others gained if halves went up."""
    unit = stages.round_to or 1
    if unit % 2 or stages.halves == "even":
        return
    sd = np.sqrt(np.maximum(sums, 0) + pooled * unit**2 / 12)
    if (pooled - 1 > _MOST_BIAS * sd).any():  # Twice the gain of a half in each.
        raise ValueError(
            f"each count that is rounded to {unit} gains a half on average if halves go up, so a "
            "sum of this many is biased. Leave out the small and hidden counts with "
            f"{named('select')} first, or declare {argument('halves')} if they went to the even "
            "multiple"
        )


def summed(
    counts: Floats,
    noise: Noise,
    stages: Stages,
    target: Ints,
    shape: tuple[int, ...],
    *,
    totalled: bool = False,
) -> tuple[Floats, Noise, Stages]:
    """Moves each cell of `counts`, which has a row for each table, to its `target` in `shape`."""
    cells, order = math.prod(shape), np.argsort(target, axis=None, kind="stable")
    tables = counts.reshape(-1, *target.shape)
    sums = counts.reshape(len(counts), -1)[:, order]
    joined = np.bincount(target.ravel(), minlength=cells)
    starts = joined.cumsum() - joined

    def gathered(each: Any, how: np.ufunc = np.minimum) -> Any:
        return how.reduceat(np.broadcast_to(each, target.shape).ravel()[order], starts).reshape(
            shape
        )

    def as_published() -> tuple[Floats, Noise, Stages]:
        pooled = gathered(cells_pooled(noise, target.shape), np.add)
        _check_halves(sums.reshape(-1, *shape), pooled, stages)
        return (
            sums.reshape(-1, *shape),
            pooled_noise(noise, pooled, stages.round_to),
            stages.moved(gathered),
        )

    agency = isinstance(noise, Unperturbed)
    if cells == target.size:
        if agency:
            return as_published()
        rounding, stages = UNTOUCHED, stages.moved(gathered)
        if not noise.is_summed:
            law = noise.with_scale(gathered(noise.scale)) if np.ndim(noise.scale) else noise
            return sums.reshape(-1, *shape), law, stages
    else:
        among = joined[target] > 1
        check_shown_cells(tables, stages, among)
        check_large(tables, noise, stages.round_to, among if agency else ...)
        sums, rounding = np.add.reduceat(sums, starts, axis=1), stages.rounding
        if unit := stages.round_to:
            each = rounding_bias(tables, noise, stages) * among, noise.variance + unit**2 / 12
            flat = (np.broadcast_to(x, tables.shape).reshape(len(sums), -1)[:, order] for x in each)
            check_unbiased(sums, *(np.add.reduceat(x, starts, axis=1) for x in flat))
        # The cells that stand alone keep their stages, if they show any trace of them.
        shown = _shown(tables, stages).all()
        if agency and (not shown or _too_small(tables, noise, stages.round_to)):
            return as_published()
        stages = Stages() if shown else replace(stages.moved(gathered), round_to=None, halves=None)
    if not noise.is_named:
        into = order.reshape(shape) if cells == target.size else None
        part = Part(noise, rounding.round_to, target.shape, into, totalled, halves=rounding.halves)
        noise = MixedNoise([part], [summing_map(target, cells)], shape, "same")
    elif isinstance(noise, SummedNoise):
        noise = noise.of_cells(noise.base, target.ravel()[noise.target], shape)
    else:
        noise = SummedNoise(noise, target, shape, rounding.round_to or 0, rounding.halves)
    return sums.reshape(-1, *shape), noise, stages


def relabelled(
    counts: Floats, noise: Noise, stages: Stages, own: Labels, labels: object, batched: bool
) -> tuple[Floats, Noise, Stages]:
    """Moves counts that have their `own` labels into the order of those given."""
    have, want = list(own.items()), list(listed_labels(labels).items())
    if batched and len(want) == len(have):
        tables = np.arange(len(counts))
        if (align("labels", tables, Labels(have[:1]), Labels(want[:1])) != tables).any():
            raise ValueError("labels must name the tables of a batch in the order of the counts")
        want = want[1:]
    shape = counts.shape[batched:]
    if np.prod(Labels(want).shape) != np.prod(shape):
        return counts, noise, stages  # Which is refused, by its shape.
    cells = np.arange(math.prod(shape)).reshape(shape)
    places = align("labels", cells, Labels(have[batched:]), Labels(want))
    target = np.argsort(places, axis=None).reshape(shape)
    moved, noise, stages = summed(counts.reshape(-1, *shape), noise, stages, target, places.shape)
    return moved if batched else moved[0], noise, stages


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
    shown = place_of([axis]).strip("[]") if isinstance(axis, int) else reprlib.repr(axis)
    raise ValueError(f"the release has no axis {shown}; its axes are {names}")


def strata_axes(given: object, labels: Labels) -> tuple[int, ...]:
    """One axis or a list of them, which leaves two others."""
    listed = given if isinstance(given, list | tuple) else [given]
    if not listed or len(labels) != len(listed) + 2:
        raise ValueError(
            f"{argument('given')} must name all but two axes of three or more; it names "
            f"{len(listed)}, and this release has {shape_of(labels.shape)}"
        )
    strata = tuple(axis_index(axis, labels) for axis in listed)
    if len(set(strata)) < len(strata):
        raise ValueError(f"{argument('given')} names an axis twice")
    return strata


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
    for new, listed in pools.items():
        pool, (olds,) = plain_label(new), Labels([(new, listed)]).values()
        if not olds:
            raise ValueError(f"{pool!r} pools no category")
        for old in matching(olds, categories):
            if old not in categories or old in renamed:
                raise ValueError(f"{old!r} must be a category of {name!r}, in one pool only")
            renamed[old] = pool
    for pool in set(renamed.values()) & (set(categories) - set(renamed)):
        raise ValueError(f"{pool!r} is a category already; put it in its pool, or use another name")
    after = [renamed.get(category, category) for category in categories]
    places = {category: i for i, category in enumerate(dict.fromkeys(after))}
    pooled = ordered_like(categories, places)
    merged = Labels((own, pooled if own == name else kept) for own, kept in labels.items())
    indices = np.indices(labels.shape)
    indices[index] = np.array([places[category] for category in after])[indices[index]]
    return _flat(indices, merged), merged


def order_target(labels: Labels, axis: object, categories: Any) -> tuple[Ints, Labels]:
    index = axis_index(axis, labels)
    name, old = list(labels.items())[index]
    categories = matching(Labels([(name, categories)])[name], old)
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
    if rows.max() <= 1 and (rows.min() == 1 or stages.suppresses):
        table = np.full(size, np.nan)
        table[cells] = values
        return table.reshape(labels.shape), noise, stages
    if rows.min() == 0 and not stages.censors:
        index = np.unravel_index(rows.argmin(), labels.shape)
        absent = [categories[i] for categories, i in zip(labels.values(), index, strict=True)]
        raise ValueError(
            f"no row has {absent}; if its count was suppressed, give {named('threshold')}"
        )
    if rows.max() <= 1:
        raise ValueError(
            f"a cell has no row; if its count was suppressed, give {named('threshold')}"
        )
    if rows.min() == 0 or stages.unknown is not None:
        raise ValueError("some cells have no count and others have several; name all the variables")
    if np.ndim(noise.scale) or noise.keeps_total or stages.thresholds.ndim:
        raise ValueError("several rows fall in one cell; with this noise, name all their variables")
    noise.check_counts(stages.blanked(values, batched=False))
    noise = noise.unclaimed() if stages.voids_privacy else noise
    tables, noise, stages = summed(values[None], noise, stages, cells, labels.shape)
    return tables[0], noise, stages
