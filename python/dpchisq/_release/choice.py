"""From a guarantee, a name or a saved description to a noise law."""

from __future__ import annotations

from typing import Any

import numpy as np

from dpchisq._base import checks
from dpchisq._base.checks import Floats
from dpchisq._base.messages import argument, value_of
from dpchisq._noise.keyed import Unperturbed, unperturbed_from_dict
from dpchisq._noise.laws import (
    DiscreteGaussian,
    DiscreteLaplace,
    Gaussian,
    Laplace,
    ZeroSumLaplace,
)
from dpchisq._noise.mixed import MixedNoise, mixed_from_dict
from dpchisq._noise.noise import SCALE_TOLERANCE, Noise, NoNoise, checked_scale
from dpchisq._noise.pooled import pooled_noise
from dpchisq._noise.stages import Stages
from dpchisq._noise.summed import SummedNoise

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


def law_of(
    epsilon: float | None = None,
    delta: float | None = None,
    rho: float | None = None,
    *,
    noise: str | Noise | None = None,
    discrete: bool | None = None,
    neighbors: str | None = None,
    scale: Any = None,
    calibration: str = "analytic",
) -> Noise:
    """The named law at a guarantee. By default it is Laplace for `epsilon` alone, else Gaussian.

    The command line and R describe every law by these keywords. `noise` may be the law itself.
    """
    strengths = {"epsilon": epsilon, "delta": delta, "rho": rho, "scale": scale}
    given = [argument(name) for name, value in strengths.items() if value is not None]
    if isinstance(noise, Noise):
        given += [argument("discrete")] * (discrete not in (None, noise.discrete))
        given += [argument("neighbors")] * (neighbors not in (None, noise.neighbors))
        if given or calibration != "analytic":
            raise ValueError(
                f"{noise!r} is the whole noise; leave out {[*given, 'calibration'][0]}"
            )
        return noise
    if not given or (delta is not None and len(given) == 1):
        raise ValueError(
            f"{argument('epsilon')} is needed: it sets the privacy to spend, such as 1"
        )
    if len(given) > 1 and (rho is not None or scale is not None):
        raise ValueError(f"{given[-1]} sets the noise by itself; leave out {given[0]}")
    gaussian, neighbors = rho is not None or bool(delta), neighbors or "replace"
    if scale is not None and noise is None:
        raise ValueError(f"{argument('scale')} goes with the name of the {argument('noise')}")
    law = named_law(noise or ("gaussian" if gaussian else "laplace"), discrete=bool(discrete))
    if calibration != "analytic":
        if law is not Gaussian or epsilon is None or not delta:
            raise ValueError("calibration applies only to continuous noise with epsilon and delta")
        return Gaussian(epsilon, delta, calibration=calibration, neighbors=neighbors)
    if scale is not None:
        return check_noise(law.from_scale(scale, neighbors=neighbors))
    if law.gaussian != gaussian:
        needs = "delta with epsilon, or rho" if law.gaussian else "epsilon alone"
        raise ValueError(f"{noise} noise takes {needs}")
    if rho is not None:
        return check_noise(law.from_rho(rho, neighbors=neighbors))
    return check_noise(law(epsilon, *[delta] * gaussian, neighbors=neighbors))


def noise_words(noise: Noise) -> dict[str, Any]:
    """The options that give a law with an epsilon or a rho, on the command line and in R."""
    name = next(name for name, law in LAWS.items() if type(noise) is law)
    cost = {"rho": noise.rho} if noise.gaussian else {"epsilon": noise.epsilon}
    return {"noise": name} | cost | {"neighbors": noise.neighbors}


def noise_from_dict(saved: dict[str, Any], shape: tuple[int, ...]) -> Noise:
    """The inverse of `Noise.to_dict`. The scale is kept exactly, and must fit the guarantee."""
    if saved["law"] == "combined":
        return mixed_from_dict(saved, shape, noise_from_dict)
    if saved["law"] == "pooled":
        unit, pooled = Stages.of(round_to=saved["round_to"]).round_to, saved["pooled"]
        return pooled_noise(unperturbed_from_dict(saved["base"]), np.array(pooled, np.int64), unit)
    if saved["law"] in ("none", "random_rounding", "cell_key"):
        return unperturbed_from_dict(saved)
    law = _KINDS[checks.choice("law", saved["law"], tuple(_KINDS))]
    name = next(name for name in LAWS if LAWS[name] is law)
    scale, neighbors = checked_scale(saved["scale"]), saved.get("neighbors", "replace")
    epsilon, delta, rho = saved["epsilon"], saved["delta"], saved["rho"]
    noise: Noise
    if law is Gaussian and saved["calibration"] is not None:
        noise = Gaussian(epsilon, delta, calibration=saved["calibration"], neighbors=neighbors)
    elif epsilon is None and rho is None:
        noise = law.from_scale(scale, neighbors=neighbors)
    else:
        noise = law_of(epsilon, delta, rho, noise=name, neighbors=neighbors)
    least, needed = np.min(scale), np.min(noise.scale)
    # One row of a table can have more noise than the row that sets the guarantee.
    more = least > needed * (1 + SCALE_TOLERANCE) and not np.ndim(scale)
    if least < needed * (1 - SCALE_TOLERANCE) or more:
        raise ValueError(f"{saved['law']} noise of scale {least:g} does not give {noise.guarantee}")
    noise = noise.with_scale(scale)
    noise = noise if saved.get("private", True) else noise.unclaimed()
    if "summed" not in saved:
        return noise
    sums = saved["summed"]
    target = np.array(sums["into"], dtype=np.int64)
    rounding = Stages.of(round_to=sums["round_to"], halves=sums.get("halves"))
    return SummedNoise(noise, target, shape, rounding.round_to or 0, rounding.halves)


def check_noise(noise: object) -> Noise:
    """The base class adds no noise, and nothing here knows what a subclass of a user's does."""
    kind = type(noise)
    if not isinstance(noise, Noise) or kind is Noise or not kind.__module__.startswith("dpchisq."):
        what = kind.__name__ if isinstance(noise, Noise) else repr(noise)
        raise TypeError(
            f"noise must be one of dpchisq's kinds of noise, such as Laplace(epsilon=1), not {what}"
        )
    return noise


def law_under(noise: object, stages: Stages) -> Noise:
    """The law of a published table. True counts must not pass for one."""
    if noise is None or type(noise) is Unperturbed:
        if (stages.round_to or 1) > 1 or stages.suppresses:
            return Unperturbed()
        raise TypeError(
            f"{argument('noise')} must name the noise that made these counts. It may be "
            f"{value_of(None)} only for counts "
            f"that were rounded or hidden, with {argument('round_to')} or {argument('hidden')}"
        )
    law = check_noise(noise)
    if stages and isinstance(law, MixedNoise):
        raise ValueError("the noise of a combined table takes no further rounding or suppression")
    if stages.round_to and law.rounded_terms and stages.halves != law.term_halves:
        raise ValueError(
            f"these are sums of rounded counts, and both roundings must have the same "
            f"{argument('halves')}"
        )
    return law.unclaimed() if stages.voids_privacy else law


def check_shown(counts: Floats, noise: Noise, stages: Stages) -> None:
    """Raise if a count is shown that cannot be."""
    if not stages.round_to:
        noise.check_counts(counts)
    if stages.hidden and type(noise) is Unperturbed:
        (least, most), reach = stages.hidden, (stages.round_to or 0) // 2
        inside = (np.maximum(counts - reach, 0) >= least) & (counts + reach <= most)
        checks.refuse("counts", counts, inside, f"one of {least} to {most} would have been hidden")


def noise_or_none(noise: object) -> Noise:
    return NoNoise() if noise is None else check_noise(noise)


def noise_per_group(noise: object, groups: int) -> list[Noise]:
    """One law for each group, from one law or a list of them."""
    laws = noise if isinstance(noise, list | tuple) else [noise] * groups
    if len(laws) != groups:
        raise ValueError(f"noise lists {len(laws)} kinds of noise, but there are {groups} groups")
    return [noise_or_none(law) for law in laws]
