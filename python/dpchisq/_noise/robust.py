"""The statistics that can be released alone, each with the proof of its sensitivity.

The sensitivity is the most that replacing one person's record can change a statistic. The sizes
are public. So is the tuning, which is chosen from them, the null and epsilon.

No floating point touches the counts. Each cell's term is computed in whole numbers, in units of
2^-40, and is out by under 4 of them. With at most 10^7 cells, that moves the difference between two
tables' sums by under 2^-13, which is half a step of the grid. The sum is then rounded down to the
grid, and |floor(a) - floor(b)| <= ceil(|a - b|). So `steps` allows one step more than the bound.

tests/privacy/test_robust.py checks each bound on all neighbours of small tables, and searches
large ones. cpp/statistics/alone.hpp simulates the same statistics.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from dpchisq._base.checks import Floats, Ints

if TYPE_CHECKING:
    from fractions import Fraction

STEPS = 2**12  # Of the grid, for each person.
# Is added before rounding down. No simple fraction then lies on an edge, where a simulation's
# floating point could fall on the other side.
OFFSET = 1 / 1009
_FINE = 2**40
# For a hypergeometric count of variance v, E|count - mean| <= MEAN_SIZE sqrt(v + LATTICE). The
# first is sqrt(2 / pi), rounded up. The second allows for whole numbers, and is needed by a fair
# coin.
MEAN_SIZE, LATTICE = (798, 1000), (1, 7)


def _whole(values: Any) -> Any:
    """As Python's integers, which have no limit."""
    return np.frompyfunc(int, 1, 1)(values)


def _exactly(value: float) -> Fraction:
    from fractions import Fraction

    return Fraction(value)


@dataclass(frozen=True, eq=False)
class Robust(ABC):
    """A statistic of tables of one shape. `sizes` has a row for each table, and its groups'."""

    kind: ClassVar[str]
    shape: tuple[int, ...]
    tuning: float
    p0: Floats | None = None

    @abstractmethod
    def sensitivity(self, sizes: Ints) -> Fraction:
        """For any of these tables."""

    @abstractmethod
    def _terms(self, tables: Any, n: Any) -> Any:
        """In units of 2^-40. `n` is shaped to broadcast against the tables."""

    @property
    def unit(self) -> float:
        """What a step of the grid is reported as."""
        return 1 / STEPS

    def steps(self, sizes: Ints) -> int:
        """The sensitivity of `on_grid`."""
        return math.ceil(self.sensitivity(sizes) * STEPS) + 1

    def on_grid(self, tables: Floats | Ints) -> Ints:
        """The statistic of each table, with no noise."""
        step = max(2**16 // tables[0].size, 1)
        found = np.empty(len(tables), np.int64)
        for start in range(0, len(tables), step):
            some = _whole(tables[start : start + step])
            n = some.sum(axis=tuple(range(1, some.ndim)), keepdims=True)
            sums = self._terms(some, n).reshape(len(some), -1).sum(axis=1)
            found[start : start + step] = (sums * STEPS + int(OFFSET * _FINE)) // _FINE
        return found


class CappedFit(Robust):
    """Pearson's statistic over the tuning L, with each cell's slope capped at 1.

    With u = |x - mu| and the knee k = L mu / 2, a cell's term is Huber's function: u^2 / (2 k) up
    to the knee, and u - k / 2 beyond it.

    Proof: whatever mu and k are, the slope of a term in x lies between -1 and 1. A replacement
    moves two counts by 1, so the sum changes by at most 2.
    """

    kind = "fit"

    def sensitivity(self, sizes: Ints) -> Fraction:
        return _exactly(2)

    @property
    def unit(self) -> float:
        return self.tuning / STEPS  # So that without a cap it reads as Pearson's.

    def _terms(self, tables: Any, n: Any) -> Any:
        mean = n.astype(float) * self.p0 * _FINE
        knee = np.maximum(_whole(mean * (self.tuning / 2)), 1)
        size = abs(tables * _FINE - _whole(mean))
        within = np.minimum(size, knee)
        return within * within // (2 * knee) + size - within


class _Deviation(Robust):
    """The sum of |E| - f(v) over the cells, where E = x - r c / n for the margins r and c.

    Given the margins, the variance of a count is v = w(r) w(c) / (n - 1), with w(r) = r (n - r) /
    n, and the mean of |E| is at most f(v). So no margin needs to be released. f is MEAN_SIZE times
    the root of v + LATTICE. Where that root is under the tuning q, its tangent at q takes its
    place.

    Two facts serve both proofs. The slope of f lies between 0 and s = MEAN_SIZE / (2 q). One person
    changes w(r) by at most (n - 1) / n, and so changes a cell's f by at most s w(c) / n, which is
    s b (1 - b) for a column with the share b; and likewise with rows and columns exchanged.
    """

    @property
    def _slope(self) -> Fraction:
        return MEAN_SIZE[0] / (2 * MEAN_SIZE[1] * _exactly(self.tuning))

    def _terms(self, tables: Any, n: Any) -> Any:
        r, c = tables.sum(axis=2, keepdims=True), tables.sum(axis=1, keepdims=True)
        fine = _FINE**2
        v = r * (n - r) * c * (n - c) * fine // (n * n * np.maximum(n - 1, 1))
        y, q = v + fine * LATTICE[0] // LATTICE[1], math.ceil(_exactly(self.tuning) * _FINE)
        root = np.where(y < q * q, (y + q * q) // (2 * q), np.frompyfunc(math.isqrt, 1, 1)(y))
        return abs(tables * n - r * c) * _FINE // n - root * MEAN_SIZE[0] // MEAN_SIZE[1]


class TableDeviation(_Deviation):
    """For independence, where a replacement may change a person's row and column.

    Proof: leave the person out, and let a and b be the others' margins over n. Each sums to
    t = 1 - 1/n. Putting the person in cell (i, j) adds t e_i e_j' - e_i b' - a e_j' to E, besides
    what is the same for every cell. The L1 norm of that is at most 3, so two cells differ by at
    most 6. With two rows, E's second row is minus its first. What is added to the first is then
    a_2 e_j - b or -a_1 e_j, and any two of those differ by at most 2, which gives 4 in all.

    For f, change the row and then the column. Each step changes two lines. By the facts above a row
    changes by at most s times the sum of b (1 - b), which is at most 1 - 1 / columns.
    """

    kind = "independence"

    def sensitivity(self, sizes: Ints) -> Fraction:
        lines = sum(2 - 2 / _exactly(length) for length in self.shape)
        return (4 if min(self.shape) == 2 else 6) + self._slope * lines


class GroupDeviation(_Deviation):
    """For homogeneity, where a person's row is public, and the rows have the shares a.

    Proof: moving a person of group g from column l to column j adds (e_g - a)(e_j - e_l)' to E,
    whose L1 norm is 4 (1 - a_g). Two columns change, and by the facts above the f of each changes
    by at most s times the sum of a (1 - a).
    """

    kind = "homogeneity"

    def sensitivity(self, sizes: Ints) -> Fraction:
        def of(groups: list[int]) -> Fraction:
            n = _exactly(sum(groups))
            return 4 * (1 - min(groups) / n) + 2 * self._slope * (
                1 - sum(x * x for x in groups) / n**2
            )

        return max(map(of, np.unique(sizes, axis=0).tolist()))


ROBUST: dict[str, type[Robust]] = {x.kind: x for x in (CappedFit, TableDeviation, GroupDeviation)}
