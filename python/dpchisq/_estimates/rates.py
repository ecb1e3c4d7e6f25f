"""The share of people in each cell."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from dpchisq._base.labels import printable
from dpchisq._estimates import excerpts, weighted
from dpchisq._estimates.counts import (
    UNKNOWN,
    completed,
    guessed,
    hidden_ranges,
    reasons,
    shows,
    unknown,
)
from dpchisq._estimates.estimate import Estimate, estimate_of
from dpchisq._estimates.intervals import Intervals
from dpchisq._estimates.scores import parts_of
from dpchisq._estimates.search import Run
from dpchisq._hypotheses.sample import Sample, release_or_groups
from dpchisq._kernels.runtime import RandomState
from dpchisq._presentation.summary import Effect

MOST_PROPORTIONS = 2500
_MOST_DRAWN = 60


def proportions(release: Any, *, rng: RandomState = None, workers: int | None = None) -> Estimate:
    """The share of people in each cell of a release, or of each release in a list or dict.

    Each cell's interval holds for that cell alone. `rng` and `workers` are as for the tests.

    Examples
    --------
    >>> release = dpchisq.Release([248, 752], n=1000, noise=dpchisq.ZeroSumLaplace(1))
    >>> low, high = dpchisq.proportions(release, rng=0).confidence_interval()
    >>> print(low.round(2), high.round(2))
    [0.22 0.72] [0.28 0.78]
    """
    sample = release_or_groups(release)
    if math.prod(sample.shape) > MOST_PROPORTIONS:
        raise ValueError(
            f"proportions takes up to {MOST_PROPORTIONS:,} cells; take a marginal first"
        )
    counts, groups = completed(sample), len(sample.releases)
    by_group = counts.reshape(len(counts), groups, -1)
    shares = np.clip(by_group / np.maximum(by_group.sum(axis=2, keepdims=True), 1), 0, 1)
    empty = ~shows(sample, counts, np.eye(groups).repeat(by_group.shape[2], axis=1))
    # Without a total, every share needs every count.
    unseen = unknown(sample).reshape(groups, -1)
    unseen = unseen | (unseen.any(axis=1) & np.logical_not(sample.observation.known))[:, None]
    said = {
        "the counts are too small compared with the noise": np.asarray(empty.any(axis=1)),
        f"NaN where {UNKNOWN}": np.full(len(counts), unseen.any()),
    }
    run = Run.of(rng, workers)
    if sample.classes:
        parts = weighted.parts_of("share", sample, weighted.of_shares(sample.classes), run)
    else:
        parts = parts_of("share", sample, excerpts.of_shares(sample, counts), run)
    undefined = (empty[..., None] | unseen).reshape(counts.shape)
    intervals = Intervals(parts, shares.reshape(counts.shape), undefined, (0.0, 1.0))
    cells = itertools.product(*sample.axis_labels.values())
    remark = reasons(sample, said | guessed(hidden_ranges(sample)))
    return estimate_of(
        "proportions", sample, [f"share of {', '.join(map(printable, x))}" for x in cells],
        intervals, shape=sample.shape, remark=remark,
    )  # fmt: skip


def group_rates(sample: Sample, seed: RandomState, level: float) -> tuple[list[Effect], str]:
    """What a picture of groups shows, and its name. Of two categories, the first says all.

    There is none if the rates are too many.
    """
    if len(sample.releases) < 2 or len(sample.shape) != 2:
        return [], ""
    groups, categories = (list(map(printable, x)) for x in sample.axis_labels.values())
    shown = range(len(categories) if len(categories) > 2 else 1)
    if len(groups) * len(shown) > _MOST_DRAWN:
        return [], ""
    effects = proportions(list(sample.releases), rng=seed).effects(level)
    rates = [
        effects[g * len(categories) + k]._replace(
            name=f"{categories[k]}: " * (len(shown) > 1) + group
        )
        for k in shown
        for g, group in enumerate(groups)
    ]
    first = f'"{categories[0]}"' if sample.releases[0].labels else "the first category"
    return rates, f"share of {first if len(shown) == 1 else 'each category'} in each group"
