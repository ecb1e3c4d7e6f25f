"""Whether a release's noise could have given its counts. Only public values are read."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpchisq._base.checks import Floats
from dpchisq._privacy.noise import Noise

# How often a sound release may be doubted.
_TOTAL_ALARM = 1e-8
_CLAMP_ALARM = 1e-5


def _log_chance(gap: Floats, cells: int, noise: Noise) -> Floats:
    """Chernoff's bound on the noise summing to `gap`. It covers the discrete laws too."""
    u = gap / noise.scale
    if noise.gaussian:
        return -(u**2) / (2 * cells)
    root = np.hypot(cells, u)
    bound: Floats = cells - root + cells * np.log((cells + root) / (2 * cells))
    return bound


def _zero_share(noise: Noise) -> float:
    """The most that a count is 0, given that it is not negative by right."""
    if not noise.gaussian:
        return -math.expm1(-1 / noise.scale)
    zero = min(1.0, 1 / (noise.scale * math.sqrt(2 * math.pi)))
    return 2 * zero / (1 + zero)


def doubts(tables: NDArray[Any], n: Any, noise: Noise) -> Iterator[str]:
    """`tables` has a row of cells for each table."""
    if noise.scale == 0:
        return
    sums = tables @ np.ones(tables.shape[1])
    gap = np.maximum(abs(sums - n) - 1e-12 * n, 0)  # Less the rounding of the sum.
    worst = int(gap.argmax())
    if _log_chance(gap[worst], tables.shape[1], noise) < math.log(_TOTAL_ALARM / (2 * len(gap))):
        which = f" of table {worst}" * (len(gap) > 1)
        yield (
            f"this noise cannot explain the total: the counts{which} sum to {sums[worst]:.10g}, "
            f"but n is {np.broadcast_to(n, gap.shape)[worst]}. Check n and the noise, or the "
            "p-value may be far too small"
        )
    # Clamping would have changed a total that the noise keeps.
    if tables.min() == 0 and not noise.keeps_total:
        zeros = tables.size - np.count_nonzero(tables)
        unrounded = not noise.discrete and (tables != np.floor(tables)).any()
        if (unrounded and zeros > 1) or _zero_share(noise) ** zeros < _CLAMP_ALARM:
            yield (
                f"the counts look clamped: {zeros} are exactly 0 and none is negative, where this "
                "noise would give some. Tests then lose power; use the counts from before clamping"
            )
