"""From a guarantee, a name or a saved description to a noise law."""

from __future__ import annotations

import math
from typing import Any

from dpchisq._base import checks
from dpchisq._privacy.noise import (
    DiscreteGaussian,
    DiscreteLaplace,
    Gaussian,
    Laplace,
    Noise,
    NoNoise,
    ZeroSumLaplace,
    checked_scale,
)

# By the names that the command line and the R package use.
LAWS: dict[str, Any] = {
    "laplace": Laplace,
    "gaussian": Gaussian,
    "discrete-laplace": DiscreteLaplace,
    "discrete-gaussian": DiscreteGaussian,
    "zero-sum": ZeroSumLaplace,
}
_KINDS = {law.kind: law for law in LAWS.values()}


def named_law(name: str, *, discrete: bool) -> Any:
    law = LAWS[checks.choice("noise", name, tuple(LAWS))]
    if discrete and not law.discrete:
        return DiscreteGaussian if law.gaussian else DiscreteLaplace
    return law


def make_noise(
    epsilon: float | None,
    delta: float | None,
    rho: float | None,
    *,
    discrete: bool = False,
    name: str | None = None,
) -> Noise:
    """The named law at a guarantee. By default it is Laplace for `epsilon` alone, else Gaussian."""
    gaussian = rho is not None or bool(delta)
    law = named_law(name or ("gaussian" if gaussian else "laplace"), discrete=discrete)
    if law.gaussian != gaussian:
        needs = (
            "delta with epsilon, or rho" if law.gaussian else "epsilon alone, without delta or rho"
        )
        raise ValueError(f"{name} noise takes {needs}")
    noise: Noise
    if rho is not None:
        if epsilon is not None or delta is not None:
            raise ValueError("rho is a guarantee of its own; leave out epsilon and delta")
        noise = law.from_rho(rho)
    elif epsilon is None:
        raise ValueError("epsilon is needed: it sets how much privacy the noise gives")
    else:
        noise = law(epsilon, delta) if gaussian else law(epsilon)
    return noise


def noise_from_dict(saved: dict[str, Any]) -> Noise:
    """The inverse of `Noise.to_dict`. The scale is kept exactly, and must fit the guarantee."""
    law = _KINDS[checks.choice("law", saved["law"], tuple(_KINDS))]
    name = next(name for name in LAWS if LAWS[name] is law)
    noise: Noise
    if law is Gaussian and saved["calibration"] is not None:
        noise = Gaussian(saved["epsilon"], saved["delta"], calibration=saved["calibration"])
    else:
        noise = make_noise(saved["epsilon"], saved["delta"], saved["rho"], name=name)
    scale = checked_scale(saved["scale"])
    if not math.isclose(scale, noise.scale, rel_tol=1e-4):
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
