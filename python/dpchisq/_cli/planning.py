"""The commands that plan a study."""

from __future__ import annotations

import inspect
import math
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

import dpchisq
from dpchisq._base import checks
from dpchisq._cli import options as o
from dpchisq._cli.output import Output
from dpchisq._io.plots import plot_power
from dpchisq._planning.study import TESTS
from dpchisq._privacy.noise import make_noise

Test = Annotated[str, Argument(help=f"One of: {', '.join(TESTS)}.")]
P = Annotated[
    str,
    Option(
        "--p",
        help="The true probabilities, with ; between rows. For homogeneity each row is a group.",
    ),
]
NoPrivacy = Annotated[bool, Option("--no-privacy", help="Plan for a test without noise.")]
Trials = Annotated[int, Option(help="Simulated studies.")]


def _study(given: dict[str, Any]) -> dict[str, Any]:
    """The arguments that `power` and `sample_size` share, from a command's parameters."""
    name = checks.choice("the test", given["test"], tuple(TESTS))
    takes = inspect.signature(TESTS[name]).parameters
    p0 = given["p0"] and o.numbers("--p0", given["p0"])
    options = o.given(p0=p0, statistic=given["statistic"], method=given["method"])
    options |= o.given(**{"k" if "k" in takes else "n_resamples": given["n_resamples"]})
    for option in options.keys() - takes.keys():
        raise ValueError(f"--{option.replace('_', '-')} does not apply to {name}")
    guarantee = given["epsilon"], given["delta"], given["rho"]
    if given["no_privacy"] != (guarantee == (None, None, None)):
        raise ValueError("give either the privacy to spend, as in --epsilon 1, or --no-privacy")
    return (
        ({"p0": None} if "p0" in takes else {})
        | options
        | {
            "test": TESTS[name],
            "p": o.numbers("--p", given["p"]),
            "noise": None
            if given["no_privacy"]
            else make_noise(*guarantee, discrete=given["discrete"]),
            "alpha": given["alpha"],
            "trials": given["trials"],
            "rng": given["seed"],
            "workers": given["workers"],
        }
    )


def power(
    test: Test,
    n: Annotated[str, Option("--n", help="The sample size; for homogeneity, each group's.")],
    p: P,
    p0: o.P0 = None,
    epsilon: o.Epsilon = None,
    delta: o.Delta = None,
    rho: o.Rho = None,
    discrete: o.Discrete = False,
    no_privacy: NoPrivacy = False,
    statistic: o.Statistic = None,
    method: o.Method = None,
    alpha: o.Alpha = 0.05,
    n_resamples: o.Resamples = None,
    trials: Trials = 10_000,
    seed: o.Seed = None,
    workers: o.Workers = None,
    as_json: o.Json = False,
    plot: o.Plot = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Estimate how often a test would find an effect. It spends no privacy.

    \b
    Examples:
      dpchisq power independence --n 5000 --p ".26,.24;.24,.26" --epsilon 0.1
      dpchisq power homogeneity --n 2000,1000 --p ".10,.90;.14,.86" --epsilon 1 --plot power.png
    """
    study = _study(dict(locals()))
    output = Output(as_json, None, plot, overwrite)
    output.check()
    sizes = o.numbers("--n", n)
    if len(sizes) > 1 and test != "homogeneity":
        raise ValueError(f"--n is {n}; give one number, without separators")
    result = dpchisq.power(n=sizes if len(sizes) > 1 else sizes[0], **study)

    def draw(figure: Any) -> Any:
        scale = np.vectorize(lambda size: min(math.ceil(size), checks.MAX_N))
        around = [scale(np.multiply(result.n, k / 4)).tolist() for k in (1, 2, 3, 5, 6, 7, 8)]
        study["trials"] = min(trials, 2000)
        curve = dpchisq.power_curve(sizes=around, **study)
        return plot_power([*curve.points, result], figure, marked=result)

    output.show(result, draw)


def sample_size(
    test: Test,
    p: P,
    p0: o.P0 = None,
    power: Annotated[float, Option(help="The power to reach.")] = 0.8,
    allocation: Annotated[str | None, Option(help="The groups' relative sizes, as in 2,1.")] = None,
    epsilon: o.Epsilon = None,
    delta: o.Delta = None,
    rho: o.Rho = None,
    discrete: o.Discrete = False,
    no_privacy: NoPrivacy = False,
    statistic: o.Statistic = None,
    method: o.Method = None,
    alpha: o.Alpha = 0.05,
    n_resamples: o.Resamples = None,
    trials: Trials = 10_000,
    seed: o.Seed = None,
    workers: o.Workers = None,
    as_json: o.Json = False,
    plot: o.Plot = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Find how many people a study needs. It spends no privacy.

    \b
    Examples:
      dpchisq sample-size gof --p .4,.3,.3 --p0 1/3,1/3,1/3 --epsilon 0.5
      dpchisq sample-size homogeneity --p ".10,.90;.14,.86" --power 0.9 --epsilon 1
    """
    study = _study(dict(locals()))
    output = Output(as_json, None, plot, overwrite)
    output.check()
    if allocation is not None and test != "homogeneity":
        raise ValueError(f"--allocation does not apply to {test}")
    shares = None if allocation is None else o.numbers("--allocation", allocation)
    result = dpchisq.sample_size(power=power, allocation=shares, **study)
    output.show(result, result.plot)
