"""From the cells of a table that somebody else noised to releases, for the command line and R."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from dpchisq._base.checks import Floats, Ints
from dpchisq._base.labels import Labels
from dpchisq._noise.noise import Noise
from dpchisq._records.noisy_cells import NoisyCells
from dpchisq._release.plausibility import blur_of
from dpchisq._release.release import Release
from dpchisq._release.stages import Stages
from dpchisq._release.summing import SummedNoise, from_cells


@dataclass(frozen=True)
class Publisher:
    """What the user says was done to a table."""

    noise: Noise
    stages: Stages
    n: Any  # For groups or a batch, a size for each. None if unknown.
    are_counts: bool
    note: Callable[[str], None]  # Is told of each total that is dropped.

    def _inner(self, table: NoisyCells, *, batched: bool) -> NoisyCells:
        blur = blur_of(self.noise, self.stages)
        # Counts that do not exceed a known total hold nobody twice.
        reach = blur.reach(len(table.values), 1e-9)
        fits = self.n is not None and np.nansum(table.values) <= np.sum(self.n) + reach
        by_sums = not (self.are_counts or (fits and not table.strays))
        return table.without_totals(blur, self.note, by_sums=by_sums, batched=batched)

    def _release(
        self, labels: Labels, cells: Ints, values: Floats, n: Any, noise: Noise, *, batched: bool
    ) -> Release:
        counts, noise, stages = from_cells(cells, values, labels, noise, self.stages)
        if batched and isinstance(noise, SummedNoise):
            raise ValueError("several rows fall in one cell; for a batch, name all their variables")
        return Release(
            counts, n=n, noise=noise, labels=labels, batched=batched, are_counts=self.are_counts,
            **asdict(stages),
        )  # fmt: skip

    def release(self, table: NoisyCells, *, batched: bool = False) -> Release:
        table = self._inner(table, batched=batched)
        return self._release(
            table.labels, table.cells, table.values, self.n, self.noise, batched=batched
        )

    def groups(self, table: NoisyCells) -> dict[Any, Release]:
        """A release for each category of the first axis."""
        table, noise = self._inner(table, batched=False), self.noise
        labels, n = table.labels, self.n
        (_, groups), *rest = labels.items()
        sizes = [None] * len(groups) if n is None else np.atleast_1d(n).tolist()
        if len(sizes) != len(groups):
            raise ValueError(f"n must give a size for each of the {len(groups)} groups")
        noise.check_shape(labels.shape)
        laws = [noise] * len(groups)
        if np.ndim(noise.scale):
            rows = np.broadcast_to(noise.scale, labels.shape)
            laws = [
                noise.from_scale(row if np.ptp(row) else row[0], neighbors=noise.neighbors)
                for row in rows
            ]
        group, within = np.divmod(table.cells, np.prod(labels.shape[1:]))
        return {
            name: self._release(
                Labels(rest), within[group == g], table.values[group == g], size, law, batched=False
            )
            for g, (name, size, law) in enumerate(zip(groups, sizes, laws, strict=True))
        }
