"""The noise laws, and the guarantee that each gives."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from dpchisq._base import checks
from dpchisq._base.checks import Ints
from dpchisq._privacy import scales
from dpchisq._privacy.mechanism import CELLS_MOVED

# Above the largest scale, whole-number noise would not fit in a double.
_SCALES = (1e-100, 1e14)
_ONE_EACH = np.empty((0, 3), dtype=np.int64)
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
    scale, variance : float or ndarray
        Of the noise added to each cell. An array broadcasts against the table.
    epsilon, delta, rho : float or None
        The guarantee. Where scales differ, it is that of the least.
    neighbors : {"replace", "add-remove"}
        Whether the guarantee is for replacing one person's record, in data of a public size, or
        for adding or removing a person. The second implies the first only at twice the epsilon.
    """

    kind: ClassVar[str] = "none"
    discrete: ClassVar[bool] = True
    gaussian: ClassVar[bool] = False
    keeps_total: ClassVar[bool] = False
    scale: Any = 0.0
    epsilon: float | None = None
    delta: float | None = None
    rho: float | None = None
    calibration: str | None = None
    neighbors: str = "replace"
    # False where the guarantee was only inferred from a scale, for one record a person.
    stated: bool = True
    rounded_terms: int = 0

    def _set(self, scale: Any, **guarantee: object) -> Self:
        if not np.ndim(scale) and not _SCALES[0] <= scale <= _SCALES[1]:
            given = ", ".join(f"{k} = {v}" for k, v in guarantee.items() if k != "neighbors")
            raise ValueError(
                f"{given} gives a noise scale of {scale:g}; the limits are {_SCALES[0]:g} and "
                f"{_SCALES[1]:g}"
            )
        vars(self).update(scale=scale, **guarantee)
        return self

    @classmethod
    def from_scale(cls, scale: ArrayLike, *, neighbors: str = "replace") -> Self:
        """The law with this scale, or one for each row or cell, as of a table noised elsewhere.

        For Gaussian noise the scale is sigma, and the guarantee is in zero-concentrated privacy.
        """
        checked = checked_scale(scale)
        least, moved = float(np.min(checked)), _moved(neighbors)
        guarantee = (
            {"rho": scales.zcdp_rho(least, moved)}
            if cls.gaussian
            else {"epsilon": scales.laplace_partner(least, moved)}
        )
        return cls.__new__(cls)._set(checked, **guarantee, neighbors=neighbors, stated=False)

    def with_scale(self, scale: Any) -> Self:
        """The same law with its scales laid out anew, such as for one row of its table."""
        return copy.copy(self)._set(checked_scale(scale))

    def as_stated(self) -> Self:
        """The same law, for noise that is known to give its guarantee."""
        return self if self.stated else copy.copy(self)._set(self.scale, stated=True)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; make a new one")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Noise) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.kind, float(np.min(self.scale))))

    def __repr__(self) -> str:
        name = type(self).__name__
        neighbors = f", neighbors={self.neighbors!r}" * (self.neighbors != "replace")
        if not self.stated or np.ndim(self.scale):
            return f"{name}.from_scale({np.asarray(self.scale).tolist()!r:.200}{neighbors})"
        if self.rho is not None and self.epsilon is None:
            return f"{name}.from_rho({self.rho!r}{neighbors})"
        delta = f", delta={self.delta!r}" if self.delta else ""
        paper = ", calibration='paper'" * (self.calibration == "paper")
        return f"{name}(epsilon={self.epsilon!r}{delta}{paper}{neighbors})"

    def __str__(self) -> str:
        return self.describe(with_total=True)

    def describe(self, *, with_total: bool) -> str:
        """Without a total, a scale alone does not show what its publisher protects."""
        least, most = np.min(self.scale), np.max(self.scale)
        noise = f"{_NAMES[self.kind]} noise of scale {least:.6g}" + f" to {most:.6g}" * int(
            least < most
        )
        if not (with_total or self.stated):
            return f"{noise}; the guarantee is whatever its publisher states"
        return f"{self.guarantee}, by {noise}" + ", for replacing one person's record" * (
            self.neighbors == "replace"
        )

    @property
    def variance(self) -> Any:
        """The variance of the noise in each cell."""
        return 0.0

    def variance_among(self, cells: int) -> Any:
        """The variance of a table's noise along any direction that keeps its total."""
        return self.variance

    def cell_variance(self, cells: int) -> Any:
        """The variance of the noise in one cell of a table with so many."""
        return self.variance_among(cells) * (1 - self.keeps_total / cells)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        """Raise if this law cannot serve a table of this shape."""
        own = getattr(self.scale, "shape", ())
        if len(own) > len(shape) or any(
            k not in (1, m) for k, m in zip(own[::-1], shape[::-1], strict=False)
        ):
            raise ValueError(
                f"the noise has scales of shape {own}, which do not broadcast against a table of "
                f"shape {shape}; for a scale to a row, write [[s1], [s2], ...]"
            )

    def terms(self, shape: tuple[int, ...]) -> tuple[list[float], Ints]:
        """The distinct scales, and which of them each cell gets, as the core takes them."""
        self.check_shape(shape)
        if isinstance(self.scale, float):
            return [self.scale], _ONE_EACH
        return noise_terms(self.scale, np.arange(math.prod(shape)).reshape(shape))

    @property
    def _strength(self) -> str:
        if self.epsilon is None:
            return f"zero-concentrated differential privacy with rho = {self.rho:.10g}"
        delta = f", delta = {self.delta:.10g}" if self.delta else ""
        return f"differential privacy with epsilon = {self.epsilon:.10g}{delta}"

    @property
    def guarantee(self) -> str:
        """The privacy guarantee, in words. `str` adds the noise, and always the neighbours."""
        other = self.neighbors != "replace"
        return self._strength + " for adding or removing one person" * other

    def to_dict(self, *, with_total: bool = True) -> dict[str, Any]:
        """The law and its guarantee, as plain values. The guarantee is left out as in `describe`."""
        claimed = with_total or self.stated
        names = ("epsilon", "delta", "rho", "calibration")
        return (
            {"law": self.kind, "scale": np.asarray(self.scale).tolist()}
            | {name: getattr(self, name) if claimed else None for name in names}
            | ({} if self.neighbors == "replace" else {"neighbors": self.neighbors})
        )


def noise_terms(scale: Any, target: Ints) -> tuple[list[float], Ints]:
    """As `Noise.terms`, where the noise of each cell goes to the flat index in `target`."""
    distinct, law = np.unique(np.broadcast_to(scale, target.shape), return_inverse=True)
    pairs, repeats = np.unique(target.ravel() * len(distinct) + law.ravel(), return_counts=True)
    return distinct.tolist(), np.column_stack([*divmod(pairs, len(distinct)), repeats])


class NoNoise(Noise):
    """Stands for the absence of privacy in classical tests and in simulations of them."""

    def __repr__(self) -> str:
        return "NoNoise()"

    def describe(self, *, with_total: bool) -> str:
        return self.guarantee

    @property
    def guarantee(self) -> str:
        return "none: the counts carry no noise"


def checked_scale(scale: object) -> Any:
    limits = f"the limits are {_SCALES[0]:g} and {_SCALES[1]:g}"
    if np.ndim(scale) == 0:  # type: ignore[arg-type]
        number = checks.positive("scale", scale)
        if not _SCALES[0] <= number <= _SCALES[1]:
            raise ValueError(f"scale is {number:g}; {limits}")
        return number
    array = checks.finite("scale", scale, most=checks.MAX_CELLS)
    if not array.size:
        raise ValueError("scale is empty; give one number, or one for each row or cell")
    checks.refuse("scale", array, (array < _SCALES[0]) | (array > _SCALES[1]), limits)
    return checks.read_only(array.copy())


def _moved(neighbors: str) -> int:
    return CELLS_MOVED[checks.choice("neighbors", neighbors, tuple(CELLS_MOVED))]


class _LaplaceFamily(Noise):
    epsilon: float
    delta = 0.0

    def __init__(self, epsilon: float, *, neighbors: str = "replace") -> None:
        epsilon = checks.positive("epsilon", epsilon)
        scale = scales.laplace_partner(epsilon, _moved(neighbors))
        self._set(scale, epsilon=epsilon, neighbors=neighbors)


class _GaussianFamily(Noise):
    gaussian = True

    @classmethod
    def from_rho(cls, rho: float, *, neighbors: str = "replace") -> Self:
        """The law that gives `rho`-zero-concentrated differential privacy."""
        rho = checks.positive("rho", rho)
        scale = scales.zcdp_scale(rho, _moved(neighbors))
        return cls.__new__(cls)._set(scale, rho=rho, neighbors=neighbors)


class Laplace(_LaplaceFamily):
    """Laplace noise of scale ``2 / epsilon``, which gives pure differential privacy.

    Examples
    --------
    >>> dpchisq.Laplace(epsilon=0.5).scale, dpchisq.Laplace(0.5, neighbors="add-remove").scale
    (4.0, 2.0)
    """

    kind = "laplace"
    discrete = False

    @property
    def variance(self) -> Any:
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
    def variance(self) -> Any:
        return _for_each(_discrete_laplace_variance, self.scale)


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

    def _set(self, scale: Any, **guarantee: object) -> Self:
        if np.ndim(scale) or guarantee.get("neighbors", "replace") != "replace":
            raise ValueError(
                "zero-sum noise publishes the total and has one scale; for other neighbors or "
                "several scales use DiscreteLaplace"
            )
        if scale > self._LARGEST_SCALE:
            raise ValueError(
                f"the scale is {scale:g}, and the limit for zero-sum noise is "
                f"{self._LARGEST_SCALE:g}; use a larger epsilon, or DiscreteLaplace"
            )
        return super()._set(scale, **guarantee)

    @property
    def variance(self) -> Any:
        return _for_each(_discrete_laplace_variance, self.scale)

    def variance_among(self, cells: int) -> float:
        self.check_shape((cells,))
        return _zero_sum_variance(self.scale, cells)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        cells = math.prod(shape)
        if not 2 <= cells <= self.MOST_CELLS:
            raise ValueError(
                f"the table has {cells:,} cells, and zero-sum noise is for 2 to "
                f"{self.MOST_CELLS:,}; use DiscreteLaplace, which is as good for a large table"
            )


def _for_each(variance: Callable[[float], float], scale: Any) -> Any:
    if isinstance(scale, float):
        return variance(scale)
    distinct, index = np.unique(scale, return_inverse=True)
    return np.array(list(map(variance, distinct.tolist())))[index].reshape(scale.shape)


def _discrete_gaussian_variance(scale: float) -> float:
    if scale >= 2:  # The difference from scale^2 is then below 1e-30.
        return scale**2
    mass = {k: math.exp(-0.5 * (k / scale) ** 2) for k in range(-20, 21)}
    return sum(k * k * weight for k, weight in mass.items()) / sum(mass.values())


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

    def __init__(
        self,
        epsilon: float,
        delta: float,
        *,
        calibration: str = "analytic",
        neighbors: str = "replace",
    ) -> None:
        epsilon, delta = checks.positive("epsilon", epsilon), checks.fraction("delta", delta)
        paper = checks.choice("calibration", calibration, ("analytic", "paper")) == "paper"
        if paper and epsilon > 1:
            raise ValueError(
                f"epsilon is {epsilon:g}, but calibration='paper' is proven only up to 1 and gives "
                "too little noise for large epsilon; use calibration='analytic'"
            )
        scale = (scales.paper_scale if paper else scales.analytic_scale)(
            epsilon, delta, _moved(neighbors)
        )
        self._set(scale, epsilon=epsilon, delta=delta, calibration=calibration, neighbors=neighbors)

    @property
    def variance(self) -> Any:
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

    def __init__(self, epsilon: float, delta: float, *, neighbors: str = "replace") -> None:
        epsilon, delta = checks.positive("epsilon", epsilon), checks.fraction("delta", delta)
        scale = scales.discrete_gaussian_scale(epsilon, delta, _moved(neighbors))
        self._set(scale, epsilon=epsilon, delta=delta, neighbors=neighbors)

    @property
    def variance(self) -> Any:
        return _for_each(_discrete_gaussian_variance, self.scale)
