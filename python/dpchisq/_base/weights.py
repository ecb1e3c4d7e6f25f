"""Survey weights, as one more axis of a table.

Each person goes at random to one of the two classes around their weight, with the chances that
leave its mean unchanged. They still count once, so a table's sensitivity is what it always is. The
draws are independent and from the operating system, so nobody's class depends on anybody else.

The classes are spaced as floating-point numbers are: evenly between one halving of the largest
weight and the next. Records are counted in the finest spacing. Every other class lies midway
between its neighbours, so fair coins then give any coarser one.
"""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpchisq._base import checks
from dpchisq._base.checks import Floats, Ints
from dpchisq._base.messages import argument, setting

WEIGHT_AXIS = "(weight)"
# Classes to a halving. A share then lies about 0.04 standard errors from that of the exact weights.
_FINEST = 8
# Under this many halvings of the largest weight, the classes run evenly down to 0.
_MOST_HALVINGS = 10
# Each class has its own noise, so those of a halving may have this variance together, or be one.
_SPARE_VARIANCE = 0.25


@dataclass(frozen=True)
class WeightRange:
    """The public bounds of the weights, and whether those outside are moved to the nearer one."""

    low: float
    high: float
    trim: bool = False

    @classmethod
    def of(cls, bounds: Any, trim: bool = False) -> WeightRange:
        name = argument("weight_range")
        if bounds is None:
            raise ValueError(
                f"weights need a {name}: the least and the largest weight that the survey's design "
                "allows. It becomes public, so it cannot be read from the data"
            )
        pair = checks.floats("weight_range", bounds)
        if pair.shape != (2,) or not (0 <= pair[0] <= pair[1] and 1e-100 < pair[1] < 1e100):
            raise ValueError(
                f"{name} is {bounds!r:.80}; give the least weight, which is 0 or more, and then "
                "the largest, which is from 1e-100 to 1e100"
            )
        return cls(float(pair[0]), float(pair[1]), checks.flag("trim_weights", trim))

    def _grid(self, steps: int) -> Floats:
        knots = np.append(0, self.high / 2.0 ** np.arange(_MOST_HALVINGS, -1, -1))
        grid = knots[:-1, None] + np.diff(knots)[:, None] * np.arange(steps) / steps
        return np.append(grid, self.high)

    def classes(self, steps: int = _FINEST) -> Floats:
        """The weight of each class, with so many to a halving."""
        grid = self._grid(steps)
        return grid[grid.searchsorted(self.low, side="right") - 1 :]

    def places(self, column: object, weights: Floats) -> Ints:
        """A class for each of a column's weights. NaN stands for a missing one."""
        if np.isnan(weights).any():
            raise ValueError(
                f"column {column!r} has a row without a weight; give it one, or remove the row"
            )
        least, most = weights.min(initial=self.high), weights.max(initial=self.low)
        if least < 0 or most == math.inf:
            raise ValueError(
                f"column {column!r} has the weight {least if least < 0 else most:g}; a weight is "
                "a finite number, and 0 or more"
            )
        if least == 0 < self.low:  # Trimming would bring back people who were left out.
            raise ValueError(
                f"column {column!r} has a weight of 0; start the {argument('weight_range')} at 0"
            )
        # A bound that was stored in single precision may have moved by this share of itself.
        if not self.trim and (least < self.low * (1 - 2**-23) or most > self.high * (1 + 2**-23)):
            raise ValueError(
                f"column {column!r} has a weight {'under' if least < self.low else 'over'} the "
                f"{argument('weight_range')} of {self.low:g} to {self.high:g}. Give the range that "
                f"the survey's design allows, or pass {setting('trim_weights')} to move such "
                "weights to the nearer end, which changes the population that they stand for"
            )
        classes = self.classes()
        at = np.interp(weights.clip(self.low, self.high), classes, np.arange(len(classes)))
        uniform = np.frombuffer(os.urandom(4 * len(weights)), np.uint32) / 2**32
        return np.asarray(at + uniform).astype(np.int64).clip(max=len(classes) - 1)

    def steps_under(self, variance: float) -> int:
        """The classes to a halving, where each count gets noise of this variance."""
        steps = _FINEST
        while steps > 1 and steps * variance > _SPARE_VARIANCE:
            steps //= 2
        return steps

    def coarsened(self, counts: Ints, steps: int) -> Ints:
        """Counts in the finest classes, along their last axis, as counts in those of `steps`."""
        whole = np.zeros((*counts.shape[:-1], len(self._grid(_FINEST))), np.int64)
        whole[..., -counts.shape[-1] :] = counts
        while whole.shape[-1] > len(self._grid(steps)):
            between, whole = whole[..., 1::2], whole[..., ::2].copy()
            up = _heads(between)
            whole[..., 1:] += up
            whole[..., :-1] += between - up
        return whole[..., -len(self.classes(steps)) :]


def _heads(coins: Ints) -> Ints:
    """For each count, how many of so many fair coins fall heads."""
    ends = np.append(0, coins.cumsum())
    bits = np.unpackbits(np.frombuffer(os.urandom(int(ends[-1]) // 8 + 1), np.uint8))
    sums = np.add.reduceat(bits[: ends[-1] + 1], ends, dtype=np.int64)[:-1]
    return np.where(coins > 0, sums.reshape(coins.shape), 0)
