"""What the screening of a noisy table knows of its noise."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Blur:
    """Where cells differ, these are the noisiest cell's."""

    variance: float  # Of the noise and any rounding.
    tail: float  # The scale of the noise's exponential tail; 0 for Gaussian noise.
    unit: float  # Published counts are multiples of this; 0 if they are any number.
    threshold: float | None
    mean_variance: float  # Over the cells.
    clamped: bool  # Whether negative counts were published as 0.

    def reach(self, terms: Any, chance: float) -> Any:
        """By Bernstein's bound, a sum of so many noises exceeds this less often than `chance`."""
        depth = -math.log(chance)
        return np.sqrt(2 * depth * terms * self.variance) + depth * self.tail
