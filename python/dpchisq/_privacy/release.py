"""Noisy counts, with everything public that a test needs to know about them."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dpchisq._base import checks
from dpchisq._base.labels import Labels, as_labels, split_labels
from dpchisq._base.warnings import ReleaseWarning, warn
from dpchisq._privacy import plausibility, storage
from dpchisq._privacy.choice import check_noise, noise_from_dict
from dpchisq._privacy.noise import Noise, NoNoise

FilePath: TypeAlias = str | os.PathLike[str]
_LARGEST_COUNT = 2.0**53


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Release:
    """A table of noisy counts. It is safe to publish, and testing it costs no more privacy.

    `privatize` makes one from true counts. Build one directly for a table noised elsewhere.

    Parameters
    ----------
    counts : array_like
        The counts as the noise left them: not clipped at zero, rounded or rescaled.
    n : int or array_like
        The public number of people; for a batch, one number or one for each table.
    noise : noise law
    labels : list, list of lists or dict of lists, optional
        The categories of each axis. A dict also names the axes.
    batched : bool
        Whether the first axis of `counts` indexes separate tables.
    complete_rows_only : bool
        Whether `n` is the number of complete rows, others having been dropped.

    Examples
    --------
    >>> release = dpchisq.Release([52.3, 46.1], n=100, noise=dpchisq.Laplace(1), labels=["y", "n"])
    >>> release.labels
    {'category': ('y', 'n')}
    """

    counts: NDArray[Any]
    n: Any
    noise: Noise
    labels: Labels | None
    batched: bool
    complete_rows_only: bool

    def __init__(
        self,
        counts: ArrayLike | Mapping[Any, float],
        *,
        n: ArrayLike,
        noise: Noise,
        labels: Sequence[Any] | Mapping[str, Sequence[Any]] | None = None,
        batched: bool = False,
        complete_rows_only: bool = False,
    ) -> None:
        check_noise(noise)
        batched = bool(batched)
        values, own_labels = split_labels(counts)
        array = checks.finite("counts", values, most=None if batched else checks.MAX_CELLS)
        shape = array.shape[batched:]
        checks.table_shape("each table of counts" if batched else "counts", shape)
        noise.check_cells(math.prod(shape))
        if array.size == 0:
            raise ValueError("counts holds no tables; a batch needs at least one")
        checks.refuse("counts", array, abs(array) >= _LARGEST_COUNT, "the limit is 2^53")
        if noise.discrete:
            checks.refuse(
                "counts",
                array,
                array != np.floor(array),
                f"{noise!r} gives whole numbers, so name the law that made these counts",
            )
        if labels is None and own_labels is not None:
            labels = dict(list(own_labels.items())[batched:])
        vars(self).update(
            counts=checks.read_only(array.astype(np.int64 if noise.discrete else float, order="C")),
            n=_batch_sizes(n, len(array)) if batched else checks.total("n", n),
            noise=noise,
            labels=as_labels(labels, shape),
            batched=batched,
            complete_rows_only=bool(complete_rows_only),
        )
        if noise.keeps_total:
            sums = self.counts.sum(axis=tuple(range(batched, array.ndim)))
            remedy = "zero-sum noise keeps the total, so it must equal n"
            checks.refuse("the sum of counts", np.asarray(sums), np.asarray(sums != self.n), remedy)
        for doubt in self.doubts:
            warn(doubt, ReleaseWarning)

    @cached_property
    def doubts(self) -> tuple[str, ...]:
        """Why the counts do not fit `n` and `noise`. Each reason is a `ReleaseWarning` too."""
        tables = self.counts.reshape(len(self.counts) if self.batched else 1, -1)
        return tuple(plausibility.doubts(tables, self.n, self.noise))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one table."""
        return self.counts.shape[self.batched :]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Release) and self.to_dict() == other.to_dict()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, counts=checks.read_only(state["counts"]))

    def __repr__(self) -> str:
        labels = f", labels={self.labels}" if self.labels else ""
        batched = ", batched=True" * self.batched
        return f"Release({self.counts!r}, n={self.n!r}, noise={self.noise!r}{labels}{batched})"

    def to_dict(self) -> dict[str, Any]:
        """The release as plain values, in the layout of a saved file."""
        labels = self.labels and [
            {"name": name, "categories": list(values)} for name, values in self.labels.items()
        ]
        return {
            "counts": self.counts.tolist(),
            "n": np.asarray(self.n).tolist(),
            "noise": self.noise.to_dict(),
            "labels": labels,
            "batched": self.batched,
            "complete_rows_only": self.complete_rows_only,
        }

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the release as JSON. The file appears whole or not at all.

        Noise cannot be drawn again for free, so an existing file is kept unless `overwrite` is set.
        """
        storage.write(path, file_body(self), overwrite=overwrite)

    @classmethod
    def load(cls, path: FilePath) -> Release:
        """Read a file written by `save`."""
        release = load_any(path)
        if not isinstance(release, Release):
            raise ValueError(f"{path} holds a release for each of several groups; use load_groups")
        return release


def _batch_sizes(n: object, tables: int) -> Any:
    sizes = checks.totals("n", n)
    if sizes.shape not in ((), (tables,)):
        raise ValueError(
            f"n has shape {sizes.shape}; give one size, or one for each of {tables} tables"
        )
    return checks.read_only(sizes.astype(np.int64)) if sizes.ndim else int(sizes)


def file_body(released: Release | Mapping[Any, Release]) -> dict[str, Any]:
    if not isinstance(released, Release):
        names = Labels([("group", released)])["group"]
        groups = zip(names, released.values(), strict=True)
        return {"groups": [{"name": name, **file_body(release)} for name, release in groups]}
    if isinstance(released.noise, NoNoise):
        raise ValueError("these counts carry no noise, so they cannot be saved as a release")
    return released.to_dict()


def save_groups(
    releases: Mapping[Any, Release], path: FilePath, *, overwrite: bool = False
) -> None:
    """Write the named releases of a `homogeneity` test to one file, as `Release.save` does."""
    if not isinstance(releases, Mapping) or not all(
        isinstance(release, Release) for release in releases.values()
    ):
        raise TypeError("releases must be a dict from the name of each group to its Release")
    storage.write(path, file_body(releases), overwrite=overwrite)


def load_groups(path: FilePath) -> dict[Any, Release]:
    """Read a file written by `save_groups`."""
    releases = load_any(path)
    if isinstance(releases, Release):
        raise ValueError(f"{path} holds a single release; use Release.load")
    return releases


def load_any(path: FilePath, content: bytes | None = None) -> Release | dict[Any, Release]:
    saved = storage.read(path, content)
    try:
        if "groups" in saved:
            return {group["name"]: _from_dict(group) for group in saved["groups"]}
        return _from_dict(saved)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: the field {error} is missing") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None


def _from_dict(saved: dict[str, Any]) -> Release:
    return Release(
        saved["counts"],
        n=saved["n"],
        noise=noise_from_dict(saved["noise"]),
        labels=saved["labels"] and {axis["name"]: axis["categories"] for axis in saved["labels"]},
        batched=saved["batched"],
        complete_rows_only=saved["complete_rows_only"],
    )
