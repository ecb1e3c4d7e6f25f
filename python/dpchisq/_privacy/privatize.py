"""The only private step that sees true counts."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpchisq._base import checks
from dpchisq._base.checks import Floats
from dpchisq._base.labels import LabelledCounts, as_labels, split_labels
from dpchisq._base.progress import Progress
from dpchisq._base.warnings import PrivacyWarning, ReleaseWarning, warn
from dpchisq._privacy.choice import check_noise
from dpchisq._privacy.mechanism import add_noise, add_zero_sum_noise
from dpchisq._privacy.noise import Noise, NoNoise
from dpchisq._privacy.release import Release
from dpchisq._privacy.summing import SummedNoise
from dpchisq._screening import screen
from dpchisq._screening.finding import Origin


def privatize(
    counts: ArrayLike | Mapping[Any, int],
    noise: Noise,
    *,
    labels: Sequence[Any] | Mapping[str, Sequence[Any]] | None = None,
    are_counts: bool = False,
    progress: bool | None = None,
) -> Release:
    """Add secure noise to true counts. Each call spends the privacy that `noise` states.

    The total is published unless the noise has ``neighbors="add-remove"``. So are the labels, so
    the categories and their order must not depend on the data.
    `tabulate` sees to that. There is no seed: a known one would undo the noise.

    Parameters
    ----------
    counts : array_like, dict, pandas object or the result of `tabulate`
        How many people fall in each cell. Each person is counted once.
    noise : noise law
    labels : list, list of lists or dict of lists, optional
    are_counts : bool
        Vouch for the table. Otherwise one that clearly holds records, totals or a key is refused,
        and one that may gives a `PrivacyWarning`.
    progress : bool, optional
        By default a long run shows a bar on a terminal or in a notebook.

    Examples
    --------
    >>> dpchisq.privatize([[1198, 1493], [557, 1278]], dpchisq.Laplace(epsilon=0.5)).n
    4526
    """
    if isinstance(counts, Release):
        raise TypeError("counts is a Release and carries noise already; pass it to a test")
    if isinstance(check_noise(noise), NoNoise):
        raise TypeError("noise must give privacy; use a law such as Laplace(epsilon=1)")
    values, own_labels = split_labels(counts)
    if np.ndim(noise.scale) or isinstance(noise, SummedNoise):
        raise ValueError(
            "noise must have one scale here; several only describe a table noised elsewhere"
        )
    true, n = _true_counts(values, noise)
    noise.check_shape(true.shape)
    public_labels = own_labels if labels is None else as_labels(labels, true.shape)
    tabulated = counts if isinstance(counts, LabelledCounts) else None
    if not checks.flag("are_counts", are_counts) and not (tabulated and tabulated.are_counts):
        screen(true, public_labels, Origin.of(counts))
    if labels is None and _labelled_by_the_data(counts, true):
        warn(
            "counts looks like the result of value_counts() or Counter, whose labels and order "
            "reveal the data. Use tabulate with declared categories",
            PrivacyWarning,
        )
    if noise.keeps_total:
        noisy = add_zero_sum_noise(true, noise.scale)
    else:
        with Progress("Adding noise", true.size, progress) as bar:
            noisy = add_noise(
                true,
                noise.scale,
                gaussian=noise.gaussian,
                discrete=noise.discrete,
                advance=bar.advance,
            )
    return Release(
        noisy,
        n=n,
        noise=noise.as_stated(),
        labels=public_labels,
        complete_rows_only=bool(tabulated and tabulated.complete_rows_only),
    )


def _true_counts(values: object, noise: Noise) -> tuple[Floats, Any]:
    """The counts, and their total if it is public. If it is not, nor is its being 0."""
    public = noise.neighbors == "replace"
    true, n = checks.true_counts("counts", values, empty=not public)
    return true, n if public else None


def stand_in(counts: ArrayLike, noise: Noise) -> Release:
    """A release made of public facts alone, against which options can be checked for free."""
    values, labels = split_labels(counts)
    true, n = _true_counts(values, noise)
    people = true.size if n is None else n
    even = np.full(true.shape, people // true.size)
    even.flat[0] += people % true.size
    with warnings.catch_warnings(action="ignore", category=ReleaseWarning):
        return Release(even, n=n, noise=noise, labels=labels)


def _labelled_by_the_data(counts: Any, true: Floats) -> bool:
    """A zero, or an order of the user's own, shows that the categories were declared."""
    if isinstance(counts, Counter):
        return bool(true.all())
    if not hasattr(counts, "index") or str(getattr(counts, "name", "")) != "count":
        return False
    index = counts.index
    in_order = index.is_monotonic_increasing or index.is_monotonic_decreasing
    if index.dtype == "category" and index.is_monotonic_increasing:
        return False
    steps = np.diff(true)
    return bool((steps <= 0).all() or (true.all() and (in_order or (steps >= 0).all())))
