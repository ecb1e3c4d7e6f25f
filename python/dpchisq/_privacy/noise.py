"""The noise laws, and the guarantee that each gives."""

from __future__ import annotations

import math
from typing import Any, ClassVar, Self

from dpchisq._base import checks
from dpchisq._privacy import scales

# Above the largest scale, whole-number noise would not fit in a double.
_SCALES = (1e-100, 1e14)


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
        name = "discrete " * self.discrete + ("Gaussian" if self.gaussian else "Laplace")
        return f"{self.guarantee}, by {name} noise of scale {self.scale:.6g}"

    @property
    def variance(self) -> float:
        """The variance of the noise in each cell."""
        return 0.0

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


def _scale(scale: float) -> float:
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
        scale = _scale(scale)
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
        scale = _scale(scale)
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
        return 2 * math.exp(-1 / self.scale) / math.expm1(-1 / self.scale) ** 2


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


LAWS: dict[str, Any] = {
    law.kind: law for law in (Laplace, Gaussian, DiscreteLaplace, DiscreteGaussian)
}


def make_noise(
    epsilon: float | None, delta: float | None, rho: float | None, *, discrete: bool
) -> Noise:
    """The law that a guarantee calls for: Laplace for `epsilon` alone, otherwise Gaussian."""
    gaussian = DiscreteGaussian if discrete else Gaussian
    if rho is not None:
        if epsilon is not None or delta is not None:
            raise ValueError("rho is a guarantee of its own; leave out epsilon and delta")
        return gaussian.from_rho(rho)
    if epsilon is None:
        raise ValueError("epsilon is needed: it sets how much privacy the noise gives")
    if delta:
        return gaussian(epsilon, delta)
    return DiscreteLaplace(epsilon) if discrete else Laplace(epsilon)


def noise_from_dict(saved: dict[str, Any]) -> Noise:
    """The inverse of `Noise.to_dict`. The scale is kept exactly, and must fit the guarantee."""
    law = LAWS[checks.choice("law", saved["law"], tuple(LAWS))]
    noise: Noise
    if law is Gaussian and saved["calibration"] is not None:
        noise = Gaussian(saved["epsilon"], saved["delta"], calibration=saved["calibration"])
    else:
        noise = make_noise(saved["epsilon"], saved["delta"], saved["rho"], discrete=law.discrete)
    scale = _scale(saved["scale"])
    if type(noise) is not law or not math.isclose(scale, noise.scale, rel_tol=1e-4):
        raise ValueError(f"{saved['law']} noise of scale {scale:g} does not give {noise.guarantee}")
    return noise._set(scale)


def check_noise(noise: object) -> Noise:
    if not isinstance(noise, Noise):
        raise TypeError(f"noise must be a noise law such as Laplace(epsilon=1), not {noise!r}")
    return noise


def noise_or_none(noise: object) -> Noise:
    if noise is None:
        return NoNoise()
    if not isinstance(noise, Noise):
        raise TypeError(f"noise must be a noise law such as Laplace(1.0), or None, not {noise!r}")
    return noise


def noise_per_group(noise: object, groups: int) -> list[Noise]:
    """One law for each group, from one law or a list of them."""
    laws = noise if isinstance(noise, list | tuple) else [noise] * groups
    if len(laws) != groups:
        raise ValueError(f"noise lists {len(laws)} laws, but there are {groups} groups")
    return [noise_or_none(law) for law in laws]
