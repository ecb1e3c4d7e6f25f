"""What every noise law offers, and the words for its guarantee."""

from __future__ import annotations

import copy
import math
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from dpchisq._base import checks
from dpchisq._base.checks import Ints
from dpchisq._base.labels import Labels, for_cells, split_labels
from dpchisq._kernels.design import NO_KEYS, Keys, LinearMap, Publication
from dpchisq._noise import scales
from dpchisq._noise.proofs import CELLS_MOVED, pure_as_rho

if TYPE_CHECKING:
    from fractions import Fraction

# Above the largest scale, whole-number noise would not fit in a double.
_SCALES = (1e-100, 1e14)
SCALE_TOLERANCE = 1e-4
NO_GUARANTEE = "no formal guarantee"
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

    Examples
    --------
    >>> noise = dpchisq.Laplace(epsilon=1)
    >>> isinstance(noise, dpchisq.Noise), noise.scale, noise.variance
    (True, 2.0, 8.0)
    """

    kind: ClassVar[str] = "none"
    discrete: ClassVar[bool] = True
    gaussian: ClassVar[bool] = False
    keeps_total: ClassVar[bool] = False
    is_summed: ClassVar[bool] = False
    scale: Any = 0.0
    epsilon: float | None = None
    delta: float | None = None
    rho: float | None = None
    calibration: str | None = None
    neighbors: str = "replace"
    # False where the guarantee was only inferred from a scale, for one record a person.
    stated: bool = True
    rounded_terms: int = 0
    term_halves: str | None = None  # Where that rounding sent a half, if it is known.
    # False if the way of publishing is not differentially private, whatever its noise.
    private: bool = True
    # Whether each cell gets variates of one named law, whatever its count.
    is_named: ClassVar[bool] = True
    # From this count on, the noise has no bias and about its usual variance.
    steady: int = 0
    # The largest mean of the noise, and the largest count that its bias can turn into 0.
    bias: float = 0.0
    behind_zero: int = 0
    _labels: Labels | None = None  # Of scales that came as a labelled table.
    unit: int = 0  # If it rounds, to multiples of what.

    def _set(self, scale: Any, **guarantee: object) -> Self:
        if not np.ndim(scale) and not _SCALES[0] <= scale <= _SCALES[1]:
            given = ", ".join(f"{k} = {v}" for k, v in guarantee.items() if k != "neighbors")
            raise ValueError(
                f"{given} gives a noise scale of {scale:g}; the limits are {_SCALES[0]:g} and "
                f"{_SCALES[1]:g}"
            )
        vars(self).update(scale=scale, _labels=None, **guarantee)
        return self

    @classmethod
    def from_scale(cls, scale: ArrayLike, *, neighbors: str = "replace") -> Self:
        """The law with this scale, or one for each row or cell, as of a table noised elsewhere.

        For Gaussian noise the scale is sigma, and the guarantee is in zero-concentrated privacy.
        """
        checked = checked_scale(scale)
        least, moved = float(np.min(checked)), cells_moved(neighbors)
        guarantee = (
            {"rho": scales.zcdp_rho(least, moved)}
            if cls.gaussian
            else {"epsilon": scales.laplace_epsilon(least, moved)}
        )
        law = cls.__new__(cls)._set(checked, **guarantee, neighbors=neighbors, stated=False)
        vars(law).update(_labels=split_labels(scale)[1] if np.ndim(checked) else None)
        return law

    def in_order(self, labels: Labels | None) -> Self:
        """With labelled scales in the order of a table's cells."""
        if not (self._labels and labels):
            return self
        return self.with_scale(for_cells("the scale", self.scale, self._labels, labels))

    def with_scale(self, scale: Any) -> Self:
        """The same kind of law at other scales. Its guarantee is what the least of them gives."""
        checked = checked_scale(scale)
        least, before = float(np.min(checked)), float(np.min(self.scale))
        # A file may round its scale up, and an earlier version may differ in the last bit.
        if math.nextafter(before, 0) <= least <= before * (1 + SCALE_TOLERANCE):
            return copy.copy(self)._set(checked, neighbors=self.neighbors)
        if not self.delta:
            law = self.from_scale(checked, neighbors=self.neighbors)
            return law.as_stated() if self.stated else law
        moved = CELLS_MOVED[self.neighbors]
        epsilon = scales.gaussian_epsilon(least, self.delta, moved, discrete=self.discrete)
        calibration = self.calibration and "analytic"
        return copy.copy(self)._set(checked, epsilon=epsilon, calibration=calibration)

    def as_stated(self) -> Self:
        """The same law, for noise that is known to give its guarantee."""
        return self if self.stated else copy.copy(self)._set(self.scale, stated=True)

    def unclaimed(self) -> Self:
        """The same noise, in a table whose other stages read the true counts."""
        law = copy.copy(self)
        vars(law).update(epsilon=None, delta=None, rho=None, calibration=None)
        vars(law).update(stated=False, private=False)
        return law

    @property
    def heavy(self) -> bool:
        """Whether its tails are exponential."""
        return not self.gaussian

    @property
    def nearest_unit(self) -> int:
        """The largest multiple to the nearest of which a count beneath this noise was rounded."""
        return self.rounded_terms

    @property
    def with_totals(self) -> list[Noise]:
        """The laws of those tables beneath this noise whose exact totals were published."""
        return []

    def keys(self) -> Keys:
        """The change that depends on the true count, as the core takes it."""
        return NO_KEYS

    def views(self) -> tuple[list[Publication], list[LinearMap]]:
        """The tables from which this one was estimated, and how, as the core takes them."""
        return [], []

    def check_counts(self, counts: Any) -> None:
        """Raise if this law cannot have given these counts."""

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
        if not self.private:
            return f"{NO_GUARANTEE}; {noise}"
        if not (with_total or self.stated):
            return f"{noise}; the guarantee is whatever its publisher states"
        replaced = ", for replacing one person's record" * (self.neighbors == "replace")
        return f"{self.guarantee}{replaced}; {noise}"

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

    def sources(self, cells: int) -> int:
        """How many noised cells must be simulated for a table of so many."""
        return cells

    def check_shape(self, shape: tuple[int, ...]) -> None:
        """Raise if this law cannot serve a table of this shape."""
        own = getattr(self.scale, "shape", ())
        if not checks.broadcasts(own, shape):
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

    def cost(self, measure: str, moved: int | None = None) -> Fraction:
        """The epsilon or the rho, from the scale, which is what the sampler is given.

        `moved` is how many cells differ between neighbours; by default, between its own.
        """
        from fractions import Fraction

        moved, scale = moved or CELLS_MOVED[self.neighbors], float(np.min(self.scale))
        if self.gaussian:
            return moved / (2 * Fraction(scale) ** 2)
        return (
            moved / Fraction(scale) if measure == "epsilon" else Fraction(pure_as_rho(scale, moved))
        )

    def together(self, times: int, *, with_total: bool) -> str | None:
        """The guarantee of so many releases about the same people, if one is claimed."""
        if not (with_total or self.stated) or (self.epsilon is None and self.rho is None):
            return None
        least, moved = float(np.min(self.scale)), CELLS_MOVED[self.neighbors]
        if not self.gaussian:
            return strength(times * scales.laplace_epsilon(least, moved), None, None)
        return strength(None, None, times * scales.zcdp_rho(least, moved))

    @property
    def guarantee(self) -> str:
        """The privacy guarantee, in words. `str` adds the noise, and always the neighbours."""
        if not self.private:
            return NO_GUARANTEE
        other = self.neighbors != "replace"
        text = strength(self.epsilon, self.delta, self.rho)
        return text + " for adding or removing one person" * other

    def to_dict(self, *, with_total: bool = True) -> dict[str, Any]:
        """The law and its guarantee as plain values. The latter is left out as in `describe`."""
        claimed = with_total or self.stated
        names = ("epsilon", "delta", "rho", "calibration")
        return (
            {"law": self.kind, "scale": np.asarray(self.scale).tolist()}
            | {name: getattr(self, name) if claimed else None for name in names}
            | ({} if self.neighbors == "replace" else {"neighbors": self.neighbors})
            | ({} if self.private else {"private": False})
        )


def strength(epsilon: float | None, delta: float | None, rho: float | None) -> str:
    if epsilon is None:
        return f"zero-concentrated differential privacy with rho = {rho:.10g}"
    return f"differential privacy with epsilon = {epsilon:.10g}" + (
        f", delta = {delta:.10g}" if delta else ""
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

    def unclaimed(self) -> Self:
        return self

    def with_scale(self, scale: Any) -> Self:
        raise ValueError("the absence of noise has no scale")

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


def cells_moved(neighbors: str) -> int:
    return CELLS_MOVED[checks.choice("neighbors", neighbors, tuple(CELLS_MOVED))]
