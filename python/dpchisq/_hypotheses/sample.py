"""Releases, arranged as the kernels take them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from dpchisq._base import checks
from dpchisq._base.checks import Floats
from dpchisq._base.labels import Labels, align, positions, printable
from dpchisq._privacy.noise import Noise
from dpchisq._privacy.release import Release


@dataclass(frozen=True, eq=False)
class Sample:
    """What a test reads. A single table is a batch of one."""

    releases: tuple[Release, ...]
    tables: Floats
    n: Floats  # A row for each table, a column for each release.
    labels: Labels | None

    @property
    def batched(self) -> bool:
        return self.releases[0].batched

    @property
    def shape(self) -> tuple[int, ...]:
        return self.tables.shape[1:]

    @property
    def noise(self) -> list[Noise]:
        return [release.noise for release in self.releases]

    @property
    def variance(self) -> Floats:
        """Of each release's noise, along any direction that keeps its total."""
        cells = self.tables[0].size // len(self.releases)
        return np.array([law.variance_among(cells) for law in self.noise])

    @property
    def total_variance(self) -> Floats:
        """The same along the direction that changes only the total."""
        return np.where([law.keeps_total for law in self.noise], 0, self.variance)

    @property
    def cell_variance(self) -> Floats:
        """Of the noise in each cell of a table."""
        cells = self.tables[0].size // len(self.releases)
        each = np.array([law.cell_variance(cells) for law in self.noise])
        return np.broadcast_to(self.per_cell(each)[0], self.shape)

    def per_cell(self, values: Floats) -> Floats:
        """Values for each release, along the last axis, shaped to broadcast against the tables."""
        return values.reshape(-1, len(self.releases), *[1] * (len(self.shape) - 1))

    @property
    def doubts(self) -> list[str]:
        return [doubt for release in self.releases for doubt in release.doubts]

    @property
    def privacy(self) -> str:
        """The guarantee, in words."""
        laws = [str(law) for law in self.noise]
        if len(set(laws)) > 1 and self.labels:
            groups = next(iter(self.labels.values()))
            text = "; ".join(f"{printable(g)}: {law}" for g, law in zip(groups, laws, strict=True))
        else:
            text = laws[0]
        if self.batched:
            text += "; this is for each table, and tables of the same people add up"
        if len(laws) > 1:
            text += "; each person's group is public"
        if any(release.complete_rows_only for release in self.releases):
            text += "; incomplete rows were dropped, so the number of complete rows is public"
        return text


def one_release(release: object, name: str = "release") -> Sample:
    if not isinstance(release, Release):
        raise TypeError(
            f"{name} must be a Release, not {type(release).__name__}. Pass true counts through "
            "privatize(counts, noise) first, or wrap counts that already carry noise in "
            "Release(counts, n=..., noise=...)"
        )
    tables = release.counts.reshape(-1, *release.shape).astype(float, copy=False)
    n = np.empty((len(tables), 1))
    n[:, 0] = release.n
    return Sample((release,), tables, n, release.labels)


def group_releases(releases: object) -> Sample:
    """One row for each group, with the categories in the first group's order."""
    if isinstance(releases, Release) or not isinstance(releases, Iterable):
        raise TypeError(
            f"releases must be a list or dict with one Release for each group, not one "
            f"{type(releases).__name__}. For a table released whole, use independence"
        )
    named = releases if isinstance(releases, Mapping) else dict(enumerate(releases))
    groups = [one_release(release, f"releases[{name!r}]") for name, release in named.items()]
    if len(groups) < 2:
        raise ValueError(f"releases holds {len(groups)} group(s); homogeneity needs at least 2")
    if len({id(group.releases[0]) for group in groups}) < len(groups):
        raise ValueError("releases holds the same Release twice; each group needs its own")
    first = groups[0]
    labels = next((group.labels for group in groups if group.labels), None)
    rows = []
    for name, group in zip(named, groups, strict=True):
        if len(group.shape) != 1:
            raise ValueError(
                f"releases[{name!r}] has shape {group.shape}; each group is one row of counts"
            )
        row = group.tables
        if group.labels and labels:
            row = align(f"releases[{name!r}]", row, group.labels, labels)
        if row.shape != first.tables.shape or group.batched != first.batched:
            raise ValueError(
                f"releases[{name!r}] has shape {group.releases[0].counts.shape}, but the first has "
                f"{first.releases[0].counts.shape}; release the same categories for every group"
            )
        rows.append(row)
    tables = np.stack(rows, axis=1)
    checks.table_shape("releases", tables.shape[1:])
    return Sample(
        tuple(group.releases[0] for group in groups),
        tables,
        np.hstack([group.n for group in groups]),
        Labels([("group", named), *(labels or positions(first.shape)).items()]),
    )
