"""The noise laws, and the guarantee that each gives."""

from __future__ import annotations

import functools
import math
from typing import Any, ClassVar, Self

import numpy as np

from dpchisq._base import checks
from dpchisq._privacy import scales

# Above the largest scale, whole-number noise would not fit in a double.
_SCALES = (1e-100, 1e14)
_NAMES = {
    "laplace": "Laplace",
    "gaussian": "Gaussian",
    "discrete_laplace": "discrete Laplace",
    "discrete_gaussian": "discrete Gaussian",
    "zero_sum_laplace": "zero-sum Laplace",
}


class Noise:
    """The base of the noise laws. They are immutable, and equal if their parameters are.

    Attributes
    ----------
    scale, variance : float
        Of the noise added to each cell.
    epsilon, delta, rho : float or None
        The guarantee, for data sets that differ in one person's record and have a public size.
    """

    kind: ClassVar[str] = "none"
    discrete: ClassVar[bool] = True
    gaussian: ClassVar[bool] = False
    keeps_total: ClassVar[bool] = False
    scale: float = 0.0
    epsilon: float | None = None
    delta: float | None = None
    rho: float | None = None
    calibration: str | None = None

    def _set(self, scale: float, **guarantee: object) -> Self:
        if not _SCALES[0] <= scale <= _SCALES[1]:
            given = ", ".join(f"{name} = {value}" for name, value in guarantee.items())
            raise ValueError(
                f"{given} gives a noise scale of {scale:g}; the limits are {_SCALES[0]:g} and "
                f"{_SCALES[1]:g}"
            )
        vars(self).update(scale=scale, **guarantee)
        return self

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; make a new one")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Noise) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.kind, self.scale))

    def __repr__(self) -> str:
        if self.rho is not None and self.epsilon is None:
            return f"{type(self).__name__}.from_rho({self.rho!r})"
        delta = f", delta={self.delta!r}" if self.delta else ""
        paper = ", calibration='paper'" * (self.calibration == "paper")
        return f"{type(self).__name__}(epsilon={self.epsilon!r}{delta}{paper})"

    def __str__(self) -> str:
        return f"{self.guarantee}, by {_NAMES[self.kind]} noise of scale {self.scale:.6g}"

    @property
    def variance(self) -> float:
        """The variance of the noise in each cell."""
        return 0.0

    def variance_among(self, cells: int) -> float:
        """The variance of a table's noise along any direction that keeps its total."""
        return self.variance

    def cell_variance(self, cells: int) -> float:
        """The variance of the noise in one cell of a table with so many."""
        return self.variance_among(cells) * (1 - self.keeps_total / cells)

    def check_cells(self, cells: int) -> None:
        """Raise if this law cannot serve a table with so many cells."""

    @property
    def guarantee(self) -> str:
        """The privacy guarantee, in words."""
        if self.epsilon is None:
            return f"zero-concentrated differential privacy with rho = {self.rho:.10g}"
        delta = f", delta = {self.delta:.10g}" if self.delta else ""
        return f"differential privacy with epsilon = {self.epsilon:.10g}{delta}"

    def to_dict(self) -> dict[str, Any]:
        """The law and its guarantee, as plain values."""
        names = ("scale", "epsilon", "delta", "rho", "calibration")
        return {"law": self.kind} | {name: getattr(self, name) for name in names}


class NoNoise(Noise):
    """Stands for the absence of privacy in classical tests and in simulations of them."""

    def __repr__(self) -> str:
        return "NoNoise()"

    def __str__(self) -> str:
        return self.guarantee

    @property
    def guarantee(self) -> str:
        return "none: the counts carry no noise"


def checked_scale(scale: float) -> float:
    scale = checks.positive("scale", scale)
    if not _SCALES[0] <= scale <= _SCALES[1]:
        raise ValueError(f"scale is {scale:g}; the limits are {_SCALES[0]:g} and {_SCALES[1]:g}")
    return scale


class _LaplaceFamily(Noise):
    epsilon: float
    delta = 0.0

    def __init__(self, epsilon: float) -> None:
        epsilon = checks.positive("epsilon", epsilon)
        self._set(scales.laplace_partner(epsilon), epsilon=epsilon)

    @classmethod
    def from_scale(cls, scale: float) -> Self:
        """The law with this scale, such as that of a table noised elsewhere."""
        scale = checked_scale(scale)
        return cls.__new__(cls)._set(scale, epsilon=scales.laplace_partner(scale))


class _GaussianFamily(Noise):
    gaussian = True

    @classmethod
    def from_rho(cls, rho: float) -> Self:
        """The law that gives `rho`-zero-concentrated differential privacy."""
        rho = checks.positive("rho", rho)
        return cls.__new__(cls)._set(scales.zcdp_scale(rho), rho=rho)

    @classmethod
    def from_scale(cls, scale: float) -> Self:
        """The law with this sigma. Its guarantee is stated as zero-concentrated privacy."""
        scale = checked_scale(scale)
        return cls.__new__(cls)._set(scale, rho=scales.zcdp_rho(scale))


class Laplace(_LaplaceFamily):
    """Laplace noise of scale ``2 / epsilon``, which gives pure differential privacy.

    Examples
    --------
    >>> print(dpchisq.Laplace(epsilon=0.5))
    differential privacy with epsilon = 0.5, by Laplace noise of scale 4
    """

    kind = "laplace"
    discrete = False

    @property
    def variance(self) -> float:
        return 2 * self.scale**2


class DiscreteLaplace(_LaplaceFamily):
    """Whole-number noise with ``P(k)`` proportional to ``exp(-|k| epsilon / 2)``.

    Examples
    --------
    >>> round(dpchisq.DiscreteLaplace(epsilon=1).variance, 3)
    7.835
    """

    kind = "discrete_laplace"

    @property
    def variance(self) -> float:
        return _discrete_laplace_variance(self.scale)


class ZeroSumLaplace(_LaplaceFamily):
    """Whole-number noise that keeps the total, with the guarantee of `Laplace` and less variance.

    ``P(z)`` is proportional to ``exp(-|z|_1 epsilon / 2)`` among the tables that sum to 0. Against
    `Laplace`, tests meet half the variance with 2 cells, 0.7 with 4 and 0.9 with 16. The limit is
    4,096 cells. `variance` is a cell's in a very large table; `cell_variance` is exact.

    Examples
    --------
    >>> release = dpchisq.privatize([90, 1910], dpchisq.ZeroSumLaplace(epsilon=1))
    >>> print(release.counts.sum(), round(release.noise.cell_variance(2), 4))
    2000 1.8413
    """

    kind = "zero_sum_laplace"
    keeps_total = True
    # Drawing takes time in proportion to cells^1.5, and about 6 seconds at the limit.
    MOST_CELLS = 4096
    # Up to here, simulated sums of noise stay exact in a double.
    _LARGEST_SCALE = 1e10

    def _set(self, scale: float, **guarantee: object) -> Self:
        if scale > self._LARGEST_SCALE:
            raise ValueError(
                f"the scale is {scale:g}, and the limit for zero-sum noise is "
                f"{self._LARGEST_SCALE:g}; use a larger epsilon, or DiscreteLaplace"
            )
        return super()._set(scale, **guarantee)

    @property
    def variance(self) -> float:
        return _discrete_laplace_variance(self.scale)

    def variance_among(self, cells: int) -> float:
        self.check_cells(cells)
        return _zero_sum_variance(self.scale, cells)

    def check_cells(self, cells: int) -> None:
        if not 2 <= cells <= self.MOST_CELLS:
            raise ValueError(
                f"the table has {cells:,} cells, and zero-sum noise is for 2 to "
                f"{self.MOST_CELLS:,}; use DiscreteLaplace, which is as good for a large table"
            )


def _discrete_laplace_variance(scale: float) -> float:
    return 2 * math.exp(-1 / scale) / math.expm1(-1 / scale) ** 2


@functools.lru_cache(maxsize=256)
def _zero_sum_variance(scale: float, d: int) -> float:
    """The noise is the difference of two uniform compositions of a total M into d parts, and M is
    K plus 2d - 1 geometric variates; cpp/sampling/zero_sum.hpp has the derivation.
    """
    k = np.arange(d)
    logs = np.append(0, np.cumsum(2 * np.log((d - k[1:]) / k[1:]) - 2 / scale))
    weights = np.exp(logs - logs.max())
    odds = math.exp(-2 / scale) / -math.expm1(-2 / scale)
    mean = k + (2 * d - 1) * odds  # Given K.
    moment = mean * (mean + d) + (2 * d - 1) * odds * (1 + odds)
    return float(2 * (weights @ moment) / weights.sum() / (d * (d + 1)))


class Gaussian(_GaussianFamily):
    """Normal noise that gives (`epsilon`, `delta`)-differential privacy.

    Parameters
    ----------
    epsilon, delta : float
    calibration : {"analytic", "paper"}
        The least noise that suffices (Balle and Wang 2018), or the larger
        ``2 sqrt(log(2 / delta)) / epsilon`` of Gaboardi et al. (2016), for `epsilon` up to 1.

    Examples
    --------
    >>> round(dpchisq.Gaussian(epsilon=1, delta=1e-6).scale, 6)
    5.974598
    """

    kind = "gaussian"
    discrete = False

    def __init__(self, epsilon: float, delta: float, *, calibration: str = "analytic") -> None:
        epsilon, delta = checks.positive("epsilon", epsilon), checks.fraction("delta", delta)
        paper = checks.choice("calibration", calibration, ("analytic", "paper")) == "paper"
        if paper and epsilon > 1:
            raise ValueError(
                f"epsilon is {epsilon:g}, but calibration='paper' is proven only up to 1 and gives "
                "too little noise for large epsilon; use calibration='analytic'"
            )
        scale = (scales.paper_scale if paper else scales.analytic_scale)(epsilon, delta)
        self._set(scale, epsilon=epsilon, delta=delta, calibration=calibration)

    @property
    def variance(self) -> float:
        return self.scale**2


class DiscreteGaussian(_GaussianFamily):
    """Whole-number noise with ``P(k)`` proportional to ``exp(-k^2 / (2 scale^2))``.

    The scale is the least for which OpenDP proves (`epsilon`, `delta`)-differential privacy.

    Examples
    --------
    >>> dpchisq.DiscreteGaussian.from_rho(0.25).scale
    2.0
    """

    kind = "discrete_gaussian"

    def __init__(self, epsilon: float, delta: float) -> None:
        epsilon, delta = checks.positive("epsilon", epsilon), checks.fraction("delta", delta)
        self._set(scales.discrete_gaussian_scale(epsilon, delta), epsilon=epsilon, delta=delta)

    @property
    def variance(self) -> float:
        if self.scale >= 2:  # The difference from scale^2 is then below 1e-30.
            return self.scale**2
        mass = {k: math.exp(-0.5 * (k / self.scale) ** 2) for k in range(-20, 21)}
        return sum(k * k * weight for k, weight in mass.items()) / sum(mass.values())
