"""The plain values from which a result is printed and drawn."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dpchisq._base.checks import Floats
from dpchisq._base.labels import Labels
from dpchisq._kernels.quadform import QuadraticForm


@dataclass(frozen=True, eq=False)
class Cells:
    labels: Labels
    observed: Floats
    expected: Floats
    residuals: Floats
    noise_sd: Floats | None  # None for true counts.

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
    critical_value: float
    null_distribution: Floats | QuadraticForm | None
    cells: Cells

    @property
    def inconclusive(self) -> bool:
        return self.critical_value == np.inf


@dataclass(frozen=True, eq=False)
class BatchOutcome:
    tables: int
    rejected: int
    inconclusive: int


@dataclass(frozen=True, eq=False)
class Summary:
    title: str
    data: str
    alpha: float
    n_resamples: int | None
    privacy: str
    doubts: list[str]
    outcome: Outcome | BatchOutcome
