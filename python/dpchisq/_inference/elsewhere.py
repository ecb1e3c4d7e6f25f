"""From the cells of a table that somebody else noised to releases, for the command line and R."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from dpchisq._base.checks import Floats, Ints
from dpchisq._base.labels import Labels
from dpchisq._privacy.noise import Noise
from dpchisq._privacy.release import Release
from dpchisq._privacy.stages import Stages
from dpchisq._privacy.summing import SummedNoise, from_cells


def release_of(
    labels: Labels,
    cells: Ints,
    values: Floats,
    n: Any,
    noise: Noise,
    stages: Stages,
    batched: bool = False,
) -> Release:
    counts, noise, stages = from_cells(cells, values, labels, noise, stages)
    if batched and isinstance(noise, SummedNoise):
        raise ValueError("several rows fall in one cell; for a batch, name all their variables")
    return Release(counts, n=n, noise=noise, labels=labels, batched=batched, **asdict(stages))


def groups_of(
    labels: Labels, cells: Ints, values: Floats, n: Any, noise: Noise, stages: Stages
) -> dict[Any, Release]:
    """A release for each category of the first axis. `n` lists their sizes, or is None."""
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
    group, within = np.divmod(cells, np.prod(labels.shape[1:]))
    return {
        name: release_of(Labels(rest), within[group == g], values[group == g], size, law, stages)
        for g, (name, size, law) in enumerate(zip(groups, sizes, laws, strict=True))
    }
