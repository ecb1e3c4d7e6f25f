"""The plain values from which a result is printed and drawn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dpchisq._base.checks import Bools, Floats
from dpchisq._base.labels import Label, Labels
from dpchisq._kernels.quadform import QuadraticForm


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

    def telling(self, most: int) -> list[int]:
        """All the cells, or those with the largest residuals, in the table's order."""
        return sorted(np.argsort(-abs(self.residuals), axis=None, kind="stable")[:most].tolist())


@dataclass(frozen=True, eq=False)
class Outcome:
    """Of one table."""

    statistic: float
    df: int | None
    pvalue: float
    pvalue_is_bound: bool
    critical_value: float | None
    null_distribution: Floats | QuadraticForm | None
    cells: Cells | None  # None if the statistic was released alone.
    alternative: str  # In words; empty for two sides.
    strata: dict[Label, float]
    effects: list[str]  # As they are printed.
    stderr: float | None
    has_replicates: bool
    rates: Sequence[Effect] = ()  # For the picture of a test of groups.
    rates_are: str = ""

    @property
    def inconclusive(self) -> bool:
        return self.critical_value == np.inf


@dataclass(frozen=True, eq=False)
class BatchOutcome:
    names: Labels
    columns: dict[str, Any]  # As in the result's frame.
    inconclusive: int


@dataclass(frozen=True, eq=False)
class Summary:
    title: str
    data: str
    alpha: float
    method: str
    privacy: str
    doubts: list[str]
    outcome: Outcome | BatchOutcome
