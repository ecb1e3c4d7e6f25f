"""Proportions, and the difference, ratio and odds ratio of two."""

from __future__ import annotations

import itertools
import math
from functools import partial
from typing import Any

import numpy as np

from dpchisq._base.checks import Bools, Floats
from dpchisq._base.labels import positions, printable
from dpchisq._base.messages import (
    shape_of,
)
from dpchisq._estimates.estimate import (
    Estimate,
    as_value,
    one_each,
    replicates_for,
    table_or_groups,
)
from dpchisq._hypotheses.sample import Sample, one_release
from dpchisq._kernels.design import draw_tables
from dpchisq._kernels.intervals import contrast_bounds
from dpchisq._kernels.runtime import RandomState, draw_seed, generator, thread_count
from dpchisq._release.release import Release
from dpchisq._release.stages import UNTOUCHED
from dpchisq._release.summing import SummedNoise

MOST_PROPORTIONS = 2500
# In standard deviations. A count this far above a bound was not going to meet it.
_CLEARANCE = 5
# No ratio of counts under 10^12 is more extreme, so beyond this logarithm a bound is infinite.
_LOG_END = 30.0
# In standard deviations of its noise. A count under this cannot be told from nobody.
_SHOWING = 2.5


def _check_stages(sample: Sample, name: str) -> None:
    for release in sample.releases:
        stages = release.stages
        spread = np.sqrt(np.maximum(release.counts, 0) + release.noise.variance)
        clear = np.all(release.counts - _CLEARANCE * spread > stages.bound)
        if stages and (not clear or (stages.round_to or 0) > max(2 * spread.min(), 1)):
            raise ValueError(
                f"{name} cannot allow for counts that were {stages}, unless every count is far "
                "above that; cramers_v and the tests can"
            )


def _noise(release: Release, replicates: int, rng: np.random.Generator) -> Floats:
    """A sample of the noise in each cell, rounding included."""
    law, cells = release.noise, math.prod(release.shape)
    if release.round_to:
        law = SummedNoise(
            law, np.arange(cells).reshape(release.shape), release.shape, release.round_to
        )
    publication, one = UNTOUCHED.publication(law, release.shape), np.eye(1, cells)[0]
    noise: Floats = draw_tables(1, one, publication, replicates, rng, 1, whole=False) - one
    return noise


def _to_total(release: Release, cells: Floats, n: Any) -> Floats:
    """Takes the error in a known total out of the cells, each by its share of the variance."""
    if release.n is None:
        return cells
    variance = np.broadcast_to(release.noise.variance, release.shape).ravel() + 1e-300
    moved: Floats = cells - (cells.sum(axis=1) - n)[:, None] * (variance / variance.sum())
    return moved


def _counts(sample: Sample) -> Floats:
    cells = sample.tables.reshape(*sample.n.shape, -1)
    return np.hstack(
        [_to_total(x, cells[:, g], sample.n[:, g]) for g, x in enumerate(sample.releases)]
    )


def _noises(sample: Sample, tail: float, rng: np.random.Generator) -> Floats:
    replicates = replicates_for(tail)
    return np.hstack([_to_total(x, _noise(x, replicates, rng), 0) for x in sample.releases])


def _noise_sd(sample: Sample, cells: Floats) -> Floats:
    """Of each sum of cells that a row of `cells` picks, after known totals were met."""
    each = cells.reshape(len(cells), len(sample.releases), -1)
    left = each - (each * sample.observation.shares).sum(axis=2, keepdims=True)
    among = [np.broadcast_to(x.noise.variance, x.shape).ravel() for x in sample.releases]
    sd: Floats = np.sqrt((left**2 * np.array(among)).sum(axis=(1, 2)))
    return sd


def _shows(sample: Sample, cells: Floats) -> Bools:
    """For each table, whether each of those sums can be told from nobody."""
    return _counts(sample) @ cells.T >= np.maximum(_SHOWING * _noise_sd(sample, cells), 0.5)


def _reasons(sample: Sample, undefined: dict[str, Bools]) -> str:
    """Why some estimates are undefined."""
    return "; ".join(
        f"in {tables.sum():,} tables, " * sample.batched + why
        for why, tables in undefined.items()
        if tables.any()
    )


def _as_rows(cells: Floats) -> Floats:
    """From the four cells of each table to the events and the people of its rows."""
    return np.cumsum(cells.reshape(-1, 2, 2), axis=2)


def _proportion_bounds(
    sample: Sample, estimate: Floats, seed: list[int], workers: int | None, tail: float
) -> tuple[Floats, Floats]:
    rng = generator(seed)
    counts, noise = _counts(sample), _noises(sample, tail, rng)
    total, total_noise = counts.sum(axis=1), noise.sum(axis=1)
    bounds = [
        contrast_bounds(
            "rate", np.column_stack([counts[:, k], total]), np.array([[noise[:, k], total_noise]]),
            estimate[:, k], (0.0, 1.0), tail, rng, workers,
        )
        for k in range(counts.shape[1])
    ]  # fmt: skip
    low, high = np.transpose(bounds)
    return low, high


def proportions(
    release: Release, *, rng: RandomState = None, workers: int | None = None
) -> Estimate:
    """The share of people in each cell of a release.

    Each cell's interval holds for that cell alone. `rng` and `workers` are as for the tests.

    Examples
    --------
    >>> release = dpchisq.Release([248, 752], n=1000, noise=dpchisq.ZeroSumLaplace(1))
    >>> low, high = dpchisq.proportions(release, rng=0).confidence_interval()
    >>> print(low.round(2), high.round(2))
    [0.22 0.72] [0.28 0.78]
    """
    sample = one_release(release)
    thread_count(workers, 0)
    if math.prod(sample.shape) > MOST_PROPORTIONS:
        raise ValueError(
            f"proportions takes up to {MOST_PROPORTIONS:,} cells; take a marginal first"
        )
    _check_stages(sample, "proportions")
    counts = _counts(sample)
    shares = np.clip(counts / np.maximum(counts.sum(axis=1, keepdims=True), 1), 0, 1)
    cells = itertools.product(*(sample.labels or positions(sample.shape)).values())
    names = [f"share of {', '.join(map(printable, cell))}" for cell in cells]
    if sample.batched:
        names = [f"table {i}: {name}" for i in range(len(counts)) for name in names]
    bounds = partial(_proportion_bounds, sample, shares, draw_seed(rng), workers)
    empty = ~_shows(sample, np.ones((1, counts.shape[1])))
    estimate = as_value(np.where(empty, np.nan, shares).reshape(release.counts.shape))
    remark = _reasons(sample, {"nobody shows above the noise": empty})
    return Estimate("proportions", estimate, sample.privacy, bounds, names, None, remark=remark)


def _contrast_bounds(
    contrast: str,
    sample: Sample,
    seed: list[int],
    workers: int | None,
    tail: float,
) -> tuple[Floats, Floats]:
    rng, rows = generator(seed), _as_rows(_counts(sample))
    noise = np.moveaxis(_as_rows(_noises(sample, tail, rng)), 0, -1)
    ratio = contrast != "difference"
    ends = (-_LOG_END, _LOG_END) if ratio else (-1.0, 1.0)
    start = _values(contrast, rows, least=0.5 * ratio)
    start = np.clip(np.log(start), *ends) if ratio else start
    found = contrast_bounds(contrast, rows, noise, start, ends, tail, rng, workers)
    low, high = np.where(rows[..., 1].min(axis=1, keepdims=True) < 0.5, ends, found).T
    if not ratio:
        return low, high
    return np.where(low > ends[0], np.exp(low), 0), np.where(high < ends[1], np.exp(high), np.inf)


def _values(contrast: str, rows: Floats, least: float) -> Floats:
    """A ratio takes a count under half a person as `least`."""
    events, people = rows[..., 0], np.maximum(rows[..., 1], 1)
    if contrast == "difference":
        first, second = np.clip(events / people, 0, 1).T
        difference: Floats = first - second
        return difference
    events = np.minimum(events, people)
    base = people - events if contrast == "odds_ratio" else people
    (a, c), (b, d) = (np.where(x < 0.5, least, x).T for x in (events, base))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio: Floats = a * d / (b * c)
    return ratio


def _undefined(contrast: str, sample: Sample, columns: list[str]) -> dict[str, Bools]:
    empty = ~_shows(sample, np.repeat(np.eye(2), 2, axis=1)).all(axis=1)
    reasons = {"a row has nobody who shows above the noise": np.asarray(empty)}
    cells = _shows(sample, np.eye(4)).reshape(-1, 2, 2)
    for j in range({"difference": 0, "ratio": 1, "odds_ratio": 2}[contrast]):
        why = f"in neither row does {columns[j]} show above the noise"
        reasons[why] = np.asarray(~cells[:, :, j].any(axis=1) & ~empty)
    return reasons


def _contrast(
    function: str, contrast: str, data: Any, rng: RandomState, workers: int | None
) -> Estimate:
    sample = table_or_groups(data)
    thread_count(workers, 0)
    if sample.shape != (2, 2):
        raise ValueError(
            f"{function} needs two rows and two columns, not the "
            + shape_of(sample.shape)
            + "; merge "
            "categories, or use cramers_v"
        )
    _check_stages(sample, function)
    rows, columns = (
        [printable(x) if sample.labels else f"{axis} {x}" for x in names]
        for axis, names in (sample.labels or positions(sample.shape)).items()
    )
    undefined = _undefined(contrast, sample, columns)
    values = _values(contrast, _as_rows(_counts(sample)), least=0.0)
    values[np.any(list(undefined.values()), axis=0)] = np.nan
    name = function.replace("_", " ")
    estimate, names = one_each(name, sample, values)
    return Estimate(
        name, estimate, sample.privacy,
        partial(_contrast_bounds, contrast, sample, draw_seed(rng), workers),
        names, float(contrast != "difference"),
        comparison=f"of {columns[0]}, in {rows[0]} against {rows[1]}",
        remark=_reasons(sample, undefined),
    )  # fmt: skip


def risk_difference(data: Any, *, rng: RandomState = None, workers: int | None = None) -> Estimate:
    """The rate of the first column in the first row, less that in the second row.

    The estimate's `comparison` names them, and `Release.reorder` changes which come first.

    Parameters
    ----------
    data : Release, or list or dict of two
        A 2 x 2 table, or a release for each of two groups.
    rng, workers
        As for the tests.

    Examples
    --------
    >>> noise = dpchisq.ZeroSumLaplace(epsilon=1)
    >>> groups = [dpchisq.Release(x, n=2000, noise=noise) for x in ([171, 1829], [89, 1911])]
    >>> effect = dpchisq.risk_difference(groups, rng=0)
    >>> print(round(effect.estimate, 3), [round(x, 2) for x in effect.confidence_interval()])
    0.041 [0.03, 0.06]
    """
    return _contrast("risk_difference", "difference", data, rng, workers)


def relative_risk(data: Any, *, rng: RandomState = None, workers: int | None = None) -> Estimate:
    """As `risk_difference`, but the first row's rate over the second's.

    It is undefined, and NaN, if the first column cannot be told from nobody in either row.
    """
    return _contrast("relative_risk", "ratio", data, rng, workers)


def odds_ratio(data: Any, *, rng: RandomState = None, workers: int | None = None) -> Estimate:
    """As `risk_difference`, but the first row's odds over the second's."""
    return _contrast("odds_ratio", "odds_ratio", data, rng, workers)
