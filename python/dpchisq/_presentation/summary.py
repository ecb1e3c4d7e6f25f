"""The plain values from which a result is printed and drawn."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dpchisq._base.checks import Bools, Floats
from dpchisq._base.labels import Labels


def plain(value: Any) -> Any:
    """A number or an array as JSON can hold it. What is not finite becomes None."""
    array = np.asarray(value)
    if array.dtype.kind == "f":
        array = np.where(np.isfinite(array), array, np.array(None))
    return array.tolist()


class Effect(NamedTuple):
    name: str
    estimate: float
    low: float
    high: float
    level: float


@dataclass(frozen=True, eq=False)
class Cells:
    labels: Labels
    observed: Floats
    expected: Floats
    residuals: Floats
    noise_sd: Floats | None  # None for true counts.
    marked: Bools | None  # Whether each stands out, after adjusting for all; None if not judged.
    weighted: bool = False  # Whether the counts are sums of weights, which may be in any unit.

    def telling(self, most: int) -> list[int]:
        """All the cells, or those with the largest residuals, in the table's order."""
        return sorted(np.argsort(-abs(self.residuals), axis=None, kind="stable")[:most].tolist())
