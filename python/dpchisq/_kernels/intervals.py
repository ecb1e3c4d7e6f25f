"""Confidence bounds for a rate or a contrast; cpp/simulation/intervals.hpp has the method."""

from __future__ import annotations

import numpy as np

from dpchisq import _core
from dpchisq._base.checks import Floats
from dpchisq._kernels.runtime import RandomState, draw_seed, thread_count

_CONTRASTS = _core.Contrast.__members__


def contrast_bounds(
    contrast: str,
    rows: Floats,
    noise: Floats,
    estimate: Floats,
    ends: tuple[float, float],
    tail: float,
    rng: RandomState,
    workers: int | None,
) -> Floats:
    """A lower and an upper bound for each table, each missing with probability `tail`.

    `rows` has the events and the people of each row of each table, and `noise` a sample of the
    noise in those for each row, whose size is a multiple of 256.
    """
    moments = [np.cov(sample).ravel()[[0, 1, 3]] for sample in noise]
    threads = thread_count(workers, len(rows) * noise.size * 4)
    bounds = _core.find_bounds(
        _CONTRASTS[contrast],
        rows,
        noise,
        np.array(moments),
        estimate,
        *ends,
        tail,
        draw_seed(rng),
        threads,
    )
    return bounds.reshape(-1, 2)
