"""The only private step that sees true counts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpchisq._base import checks
from dpchisq._base.checks import Floats
from dpchisq._base.labels import LabelledCounts, Labels, as_labels, split_labels
from dpchisq._base.warnings import PrivacyWarning, warn
from dpchisq._privacy.mechanism import add_noise
from dpchisq._privacy.noise import Noise, NoNoise, check_noise
from dpchisq._privacy.release import Release


def privatize(
    counts: ArrayLike | Mapping[Any, int],
    noise: Noise,
    *,
    labels: Sequence[Any] | Mapping[str, Sequence[Any]] | None = None,
) -> Release:
    """Add secure noise to true counts. Each call spends the privacy that `noise` states.

    The total and the labels are published as they are, so the categories and their order must not
    depend on the data. `tabulate` sees to that. There is no seed: a known one would undo the noise.

    Parameters
    ----------
    counts : array_like, dict, pandas object or the result of `tabulate`
        How many people fall in each cell. Each person is counted once.
    noise : Laplace, Gaussian, DiscreteLaplace or DiscreteGaussian
    labels : list, list of lists or dict of lists, optional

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
    true, n = checks.true_counts("counts", values)
    public_labels = own_labels if labels is None else as_labels(labels, true.shape)
    if public_labels is not None:
        _check_layout(true, public_labels, getattr(counts, "name", None))
    return Release(
        add_noise(true, noise.scale, gaussian=noise.gaussian, discrete=noise.discrete),
        n=n,
        noise=noise,
        labels=public_labels,
        complete_rows_only=isinstance(counts, LabelledCounts) and counts.complete_rows_only,
    )


def stand_in(counts: ArrayLike, noise: Noise) -> Release:
    """A release made of public facts alone. A test run on it finds bad options for free."""
    values, labels = split_labels(counts)
    true, n = checks.true_counts("counts", values)
    return Release(np.full(true.shape, n // true.size), n=n, noise=noise, labels=labels)


def _check_layout(true: Floats, labels: Labels, series_name: object) -> None:
    """Catch two layouts that pandas makes easily and that void the guarantee."""
    for axis, categories in enumerate(labels.values()):
        last = true.take(-1, axis=axis)
        if categories[-1] in ("All", "Total", "Sum") and (2 * last == true.sum(axis=axis)).all():
            raise ValueError(
                f"counts ends with the margin {categories[-1]!r}, which counts each person twice; "
                "remove it"
            )
    if isinstance(series_name, str) and series_name == "count" and (np.diff(true) <= 0).all():
        warn(
            "counts looks like the result of value_counts(), whose labels and order reveal the "
            "data. Use tabulate with declared categories",
            PrivacyWarning,
        )
