"""The commands that plan a study."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

import dpchisq
from dpchisq._base import checks
from dpchisq._cli import options as o
from dpchisq._cli import parsing
from dpchisq._cli.output import Output
from dpchisq._inference.registry import TESTS, Entry
from dpchisq._planning.results import PowerResult, plot_points
from dpchisq._planning.study import RELEASES, beside_a_table
from dpchisq._presentation.grid_plot import plot_grid

Test = Annotated[str, Argument(help=f"One of: {', '.join(TESTS)}.")]
P = Annotated[
    str,
    Option(
        "--p",
        help="The true probabilities, with ; between rows or groups, and | between strata.",
    ),
]
NoPrivacy = Annotated[bool, Option("--no-privacy", help="Plan for a test without noise.")]
Trials = Annotated[int, Option(help="Simulated studies.")]


@dataclass(frozen=True)
class Planned(o.Publishing):
    hide_total: Annotated[bool, Option("--hide-total", help="The total is not published.")] = False

    def keywords(self) -> dict[str, Any]:
        return self.stages().keywords() | {"hide_total": self.hide_total}


@dataclass(frozen=True)
class Modelling:
    axes: Annotated[
        str | None, Option(metavar="NAME,...", help="The names of the axes of --p, for --model.")
    ] = None
    model: Annotated[str | None, Option(help="For loglinear, the formula.")] = None
    against: Annotated[str | None, Option(help="For loglinear, a larger one.")] = None
    scores: o.Scores = None

    def keywords(self, p: Any, entries: Iterable[Entry]) -> dict[str, Any]:
        """The layers of a three-way table are its strata."""
        layered = np.ndim(checks.floats("--p", p)) == 3 and any(x.takes.strata for x in entries)
        own = o.given(model=self.model, against=self.against, scores=parsing.scores(self.scores))
        return own | ({"given": 0} if layered else {})

    def labels(self, p: Any) -> dict[str, Any]:
        names = parsing.items(self.axes) if self.axes else []
        if names and len(names) != np.ndim(p):
            raise ValueError(f"--axes names {len(names)} axes, and --p has {np.ndim(p)}")
        return {"labels": dict(zip(names, map(range, np.shape(p)), strict=True))} if names else {}


@dataclass(frozen=True)
class Releasing:
    release: Annotated[
        str | None, Option(help="table (the default), statistic, or both side by side.")
    ] = None
    statistic_only: o.StatisticOnly = False

    def kinds(self) -> list[str]:
        if self.statistic_only and self.release not in (None, "statistic"):
            raise ValueError(f"--statistic-only and --release {self.release} disagree; give one")
        wanted = self.release or RELEASES[self.statistic_only]
        both = checks.choice("--release", wanted, (*RELEASES, "both")) == "both"
        return list(RELEASES) if both else [wanted]

    def studies(self, study: dict[str, Any]) -> dict[str, dict[str, Any]]:
        kinds = self.kinds()
        noises = {
            x: beside_a_table(study["noise"]) if i else study["noise"] for i, x in enumerate(kinds)
        }
        return {kind: study | {"release": kind, "noise": noise} for kind, noise in noises.items()}


@dataclass(frozen=True)
class _SideBySide:
    results: dict[str, PowerResult]

    def __str__(self) -> str:
        return "\n".join(f"{kind + ':':<11}{result}" for kind, result in self.results.items())

    def to_dict(self) -> dict[str, Any]:
        return {kind: result.to_dict() for kind, result in self.results.items()}


def _show(
    output: Output,
    results: Mapping[str, PowerResult],
    curve: Callable[[str], Sequence[PowerResult]],
    study: dict[str, Any],
    target: float | None = None,
) -> None:
    """`curve` gives the points around the result of each kind of release."""

    def both(figure: Any) -> Any:
        about = str(study["p"]), repr(study["noise"])
        points = ((kind, x) for kind in results for x in curve(kind))
        return plot_grid(
            [(*about, k, x.total, x.power, *x.confidence_interval()) for k, x in points], figure
        )

    if len(results) > 1:
        return output.show(_SideBySide(dict(results)), both)
    ((kind, result),) = results.items()
    output.show(result, lambda x: plot_points(curve(kind), x, marked=result, target=target))


def _refuse_unused(given: dict[str, Any], entries: dict[str, Entry]) -> None:
    for option in given:
        if not any(entry.takes.has(option) for entry in entries.values()):
            raise ValueError(
                f"--{option.replace('_', '-')} does not apply to {' or '.join(entries)}"
            )


def _study(
    test: str,
    p: str,
    p0: str | None,
    no_privacy: bool,
    trials: int,
    privacy: o.Privacy,
    testing: o.Testing,
    publishing: Planned,
    modelling: Modelling,
) -> dict[str, Any]:
    """The arguments that `power` and `sample_size` share."""
    entry = TESTS[checks.choice("the test", test, tuple(TESTS))]
    given = testing.keywords() | o.given(p0=p0 and parsing.numbers("--p0", p0))
    shared: dict[str, Any] = {name: given.pop(name) for name in ("rng", "workers") if name in given}
    truth = parsing.numbers("--p", p)
    given |= modelling.keywords(truth, [entry])
    shared |= modelling.labels(truth)
    _refuse_unused(given, {test: entry})
    if no_privacy == privacy.is_stated:
        raise ValueError("give either the privacy to spend, as in --epsilon 1, or --no-privacy")
    noise = None if no_privacy else privacy.law()
    study = {"test": entry.function, "p": truth, "noise": noise, "trials": trials}
    return entry.takes.own(given) | shared | study | publishing.keywords()


def power(
    test: Test,
    n: Annotated[str, Option("--n", help="The sample size; for homogeneity, each group's.")],
    p: P,
    p0: o.P0 = None,
    no_privacy: NoPrivacy = False,
    trials: Trials = 10_000,
    plot: o.Plot = None,
    *,
    privacy: o.Privacy,
    testing: o.Testing,
    publishing: Planned,
    releasing: Releasing,
    modelling: Modelling,
    printing: o.Printing,
) -> None:
    """Estimate how often a test would find an effect. It spends no privacy.

    \b
    Examples:
      dpchisq power independence --n 5000 --p ".26,.24;.24,.26" --epsilon 0.1
      dpchisq power homogeneity --n 2000,1000 --p ".10,.90;.14,.86" --epsilon 1 --plot power.png
    """
    study = _study(test, p, p0, no_privacy, trials, privacy, testing, publishing, modelling)
    output = Output(printing, plot=plot)
    output.check()
    sizes = parsing.numbers("--n", n)
    if len(sizes) > 1 and not TESTS[test].takes.any_groups:
        raise ValueError(f"--n is {n}; give one number, without separators")
    studies = releasing.studies(study)
    size = sizes if len(sizes) > 1 else sizes[0]
    results = {kind: dpchisq.power(n=size, **own) for kind, own in studies.items()}

    def curve(kind: str) -> list[PowerResult]:
        scale = np.vectorize(lambda size: min(math.ceil(size), checks.MAX_N))
        around = [scale(np.multiply(size, k / 4)).tolist() for k in (1, 2, 3, 5, 6, 7, 8)]
        fewer: dict[str, Any] = studies[kind] | {"trials": min(trials, 2000)}
        return [*dpchisq.power_curve(sizes=around, **fewer).points, results[kind]]

    _show(output, results, curve, study)


def power_grid(
    tests: Annotated[list[str], Argument(help=f"One or more of: {', '.join(TESTS)}.")],
    n: Annotated[list[str], Option("--n", help="A sample size, as for power. Repeat it for more.")],
    p: Annotated[list[str], Option("--p", help="True probabilities, as for power. Repeat it too.")],
    p0: o.P0 = None,
    epsilons: Annotated[
        str | None, Option(help="Several values of --epsilon, as in 0.1,1.")
    ] = None,
    no_privacy: Annotated[bool, Option("--no-privacy", help="Add a row without noise.")] = False,
    trials: Trials = 10_000,
    plot: o.Plot = None,
    csv: Annotated[str | None, Option(help="Write the table to this file.")] = None,
    *,
    privacy: o.Privacy,
    testing: o.Testing,
    publishing: Planned,
    releasing: Releasing,
    modelling: Modelling,
    printing: o.Printing,
) -> None:
    """Estimate the power of every combination of a test, a size, an effect and a noise.

    \b
    Example:
      dpchisq power-grid gof mc-gof --n 500 --n 2000 --p .55,.45 --p .6,.4 --epsilons 0.1,1
    """
    if epsilons and privacy.epsilon is not None:
        raise ValueError("give --epsilon or --epsilons, not both")
    each = (
        [
            replace(privacy, epsilon=x)
            for x in np.ravel(parsing.numbers("--epsilons", epsilons)).tolist()
        ]
        if epsilons
        else [privacy] * privacy.is_stated
    )
    laws = [x.law() for x in each] + [None] * no_privacy
    if not laws:
        raise ValueError("give the privacy to spend, as in --epsilons 0.1,1, or --no-privacy")
    entries = {test: TESTS[checks.choice("the test", test, tuple(TESTS))] for test in tests}
    given = testing.keywords() | o.given(p0=p0 and parsing.numbers("--p0", p0))
    shared: dict[str, Any] = {name: given.pop(name) for name in ("rng", "workers") if name in given}
    given |= modelling.keywords(parsing.numbers("--p", p[0]), entries.values())
    shared |= modelling.labels(parsing.numbers("--p", p[0]))
    _refuse_unused(given, entries)
    output = Output(printing, plot=plot, csv=csv)
    output.check()
    sizes = [parsing.numbers("--n", text) for text in n]
    if any(len(x) > 1 for x in sizes) and not all(x.takes.any_groups for x in entries.values()):
        raise ValueError("sizes with commas are for groups; repeat --n for several sizes")
    result = dpchisq.power_grid(
        {
            test: partial(entry.function, **entry.takes.own(given))
            for test, entry in entries.items()
        },
        [x if len(x) > 1 else x[0] for x in sizes],
        {text: parsing.numbers("--p", text) for text in p},
        laws,
        release=releasing.kinds(),
        trials=trials,
        **shared,
        **publishing.keywords(),
    )
    output.show(result, result.plot)


def sample_size(
    test: Test,
    p: P,
    p0: o.P0 = None,
    power: Annotated[float, Option(help="The power to reach.")] = 0.8,
    allocation: Annotated[str | None, Option(help="The groups' relative sizes, as in 2,1.")] = None,
    no_privacy: NoPrivacy = False,
    trials: Trials = 10_000,
    plot: o.Plot = None,
    *,
    privacy: o.Privacy,
    testing: o.Testing,
    publishing: Planned,
    releasing: Releasing,
    modelling: Modelling,
    printing: o.Printing,
) -> None:
    """Find how many people a study needs. It spends no privacy.

    \b
    Examples:
      dpchisq sample-size gof --p .4,.3,.3 --p0 1/3,1/3,1/3 --epsilon 0.5
      dpchisq sample-size homogeneity --p ".10,.90;.14,.86" --power 0.9 --epsilon 1
    """
    study = _study(test, p, p0, no_privacy, trials, privacy, testing, publishing, modelling)
    output = Output(printing, plot=plot)
    output.check()
    if allocation is not None and not TESTS[test].takes.any_groups:
        raise ValueError(f"--allocation does not apply to {test}")
    shares = None if allocation is None else parsing.numbers("--allocation", allocation)
    results = {
        kind: dpchisq.sample_size(power=power, allocation=shares, **own)
        for kind, own in releasing.studies(study).items()
    }
    _show(output, results, lambda kind: results[kind].curve.points, study, power)
