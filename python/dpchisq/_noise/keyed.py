"""What statistical agencies do in place of adding noise. None of it is differentially private."""

from __future__ import annotations

import os
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dpchisq._base import checks
from dpchisq._base.checks import Floats, Ints
from dpchisq._kernels.design import Keys
from dpchisq._noise import perturbation
from dpchisq._noise.noise import NO_GUARANTEE, Noise

_MOST_BASE = 10**6
# A count is steady if its change has a mean under this share of the usual deviation, and a variance
# under this multiple of the usual one.
_BIAS, _EXCESS = 0.1, 1.6


class Unperturbed(Noise):
    """No noise, in a table that was rounded or had counts hidden. It is ``noise=None``."""

    private, stated, is_named = False, False, False

    def __repr__(self) -> str:
        return "None"

    @classmethod
    def from_scale(cls, scale: ArrayLike, *, neighbors: str = "replace") -> Self:
        raise ValueError(f"{cls.__name__} has no scale")

    def with_scale(self, scale: Any) -> Self:
        return self.from_scale(scale)

    def unclaimed(self) -> Self:
        return self

    @property
    def heavy(self) -> bool:
        return False

    def terms(self, shape: tuple[int, ...]) -> tuple[list[float], Ints]:
        """`scale` is the largest change, and no variate has it."""
        return [0.0], super().terms(shape)[1]

    def describe(self, *, with_total: bool) -> str:
        return NO_GUARANTEE

    def check_counts(self, counts: Any) -> None:
        checks.refuse("counts", counts, counts < 0, "published in this way, none is negative")

    def to_dict(self, *, with_total: bool = True) -> dict[str, Any]:
        return {"law": "none"}


class RandomRounding(Unperturbed):
    """Unbiased random rounding, as Statistics Canada and Stats NZ publish their censuses.

    A count goes up to the next multiple of `base` with the chance (count mod base) / base, and
    otherwise down. It describes a published table, and `privatize` refuses it.

    Examples
    --------
    >>> dpchisq.RandomRounding(5).moments([10, 11, 12])
    (array([0., 0., 0.]), array([0., 4., 6.]))
    """

    base: int

    def __init__(self, base: int) -> None:
        base = checks.whole("base", base, 2)
        if base > _MOST_BASE:
            raise ValueError(f"base is {base:,}, and the limit is {_MOST_BASE:,}")
        vars(self).update(base=base, unit=base, scale=float(base - 1))

    def __repr__(self) -> str:
        return f"RandomRounding({self.base})"

    @property
    def variance(self) -> float:
        """Over counts whose remainders are equally likely."""
        return (self.base**2 - 1) / 6

    def moments(self, counts: ArrayLike) -> tuple[Floats, Floats]:
        """The mean and the variance of the change to each true count."""
        rest = _true_counts(counts) % self.base
        return np.zeros(rest.shape), (rest * (self.base - rest)).astype(float)

    def keys(self) -> Keys:
        return Keys(base=self.base)

    def describe(self, *, with_total: bool) -> str:
        return f"{NO_GUARANTEE}; rounded at random to multiples of {self.base}"

    def check_counts(self, counts: Any) -> None:
        super().check_counts(counts)
        remedy = f"random rounding gives multiples of {self.base}"
        checks.refuse("counts", counts, counts % self.base > 0, remedy)

    def to_dict(self, *, with_total: bool = True) -> dict[str, Any]:
        return {"law": "random_rounding", "base": self.base}


class CellKey(Unperturbed):
    """Cell-key perturbation: each count gets a small change, whose law depends on the count.

    It describes a published table, and `privatize` refuses it.

    Parameters
    ----------
    transitions : array_like
        ``transitions[i][j]`` is the chance that a true count of i is published as j. Rows may
        differ in length.
    period : int
        Larger counts get the changes of the last row, or cycle through so many last rows.

    Examples
    --------
    >>> law = dpchisq.CellKey([[1], [0.25, 0.5, 0.25]])
    >>> law.moments([0, 1, 500])
    (array([0., 0., 0.]), array([0. , 0.5, 0.5]))
    """

    chances: Floats  # A row for each count, and a column for each of the changes.
    changes: Ints
    period: int

    def __init__(self, transitions: Any, *, period: int = 1) -> None:
        self._take(perturbation.from_transitions(transitions, period))

    def _take(self, table: perturbation.Table) -> Self:
        chances, changes, period = perturbation.checked(table)
        vars(self).update(
            chances=checks.read_only(chances), changes=checks.read_only(changes), period=period
        )
        counts = np.arange(len(chances))
        mean, variance = self.moments(counts)
        # Over a cycle, the biases of a rounding rule are part of the noise.
        usual = float(np.mean((variance + mean**2)[-period:]))
        if abs(mean[-period:].mean()) > _BIAS * usual**0.5:
            raise ValueError("the changes to large counts must have a mean of 0")
        allowed = max(abs(mean[-period:]).max(), _BIAS * usual**0.5) * (1 + 1e-9)
        odd = (abs(mean) > allowed) | (variance > _EXCESS * max(usual, variance[-period:].max()))
        zeroed = (chances * (changes == -counts[:, None])).sum(axis=1) > 0.5
        vars(self).update(
            scale=float(abs(changes).max()),
            _variance=usual,
            bias=float(abs(mean).max()),
            steady=int(counts[odd].max(initial=-1)) + 1,
            behind_zero=int(counts[odd & zeroed].max(initial=0)),
        )
        return self

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> CellKey:
        """Read a perturbation table: the ONS's ``pcv,ckey,pvalue``, or ptable's ``i;j;p;v``."""
        try:
            return cls.__new__(cls)._take(perturbation.read(path))
        except ValueError as error:
            raise ValueError(f"{os.fspath(path)}: {error}") from None

    @classmethod
    def from_variance(cls, variance: float, bound: int, *, smallest: int = 1) -> CellKey:
        """The changes with mean 0 and the most entropy, for a publisher whose table is secret.

        No change is over `bound`, zeros stay, and no count is published between 0 and `smallest`.
        A small count may have another variance, where those rules leave no choice.

        Examples
        --------
        >>> dpchisq.CellKey.from_variance(2, 5).moments([0, 100])[1].round(6)
        array([0., 2.])
        """
        return cls.__new__(cls)._take(perturbation.most_entropy(variance, bound, smallest))

    def __repr__(self) -> str:
        return f"<CellKey of variance {self.variance:.4g}, with changes up to {self.scale:g}>"

    @property
    def variance(self) -> float:
        """The mean square of the change to large counts."""
        return float(vars(self)["_variance"])

    def moments(self, counts: ArrayLike) -> tuple[Floats, Floats]:
        """The mean and the variance of the change to each true count."""
        true, first = _true_counts(counts), len(self.chances) - self.period
        rows = np.where(true < first, true, first + (true - first) % self.period)
        mean = self.chances @ self.changes
        return mean[rows], np.maximum(self.chances @ self.changes**2 - mean**2, 0)[rows]

    def keys(self) -> Keys:
        return Keys(0, self.chances.ravel(), self.changes, self.period)

    def describe(self, *, with_total: bool) -> str:
        return f"{NO_GUARANTEE}; cell-key changes of variance {self.variance:.4g}"

    def check_counts(self, counts: Any) -> None:
        super().check_counts(counts)
        # Each count under this can only come from one that has its own row.
        covered = len(self.chances) - int(self.scale)
        rows, columns = np.nonzero(self.chances)
        impossible = (counts < covered) & ~np.isin(counts, rows + self.changes[columns])
        checks.refuse("counts", counts, impossible, "this perturbation table never gives that")

    def to_dict(self, *, with_total: bool = True) -> dict[str, Any]:
        table = {"chances": self.chances.tolist(), "changes": self.changes.tolist()}
        return {"law": "cell_key", **table, "period": self.period}


def _true_counts(counts: ArrayLike) -> Ints:
    values = checks.finite("counts", counts)
    odd = (values < 0) | (values % 1 > 0)
    checks.refuse("counts", values, odd, "a true count is whole and not negative")
    return values.astype(np.int64)


def unperturbed_from_dict(saved: dict[str, Any]) -> Noise:
    if saved["law"] == "cell_key":
        table = np.array(saved["chances"], float), np.array(saved["changes"]), saved["period"]
        return CellKey.__new__(CellKey)._take(perturbation.Table(*table))
    return RandomRounding(saved["base"]) if saved["law"] == "random_rounding" else Unperturbed()
