"""Audits of weighted surveys: python benchmarks/weights.py [PART ...]

The searches are those of audit.py. Weights span up to 64 to 1, and depend on the row, the column
or the cell. It exits with status 1 if a level is over 1.2 alpha, a 95% interval covers under 0.94,
or a power or a time misses its target.
"""

from __future__ import annotations

import dataclasses
import functools
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import stats

import dpchisq
from audit import ALPHAS, RATES, rejections, search_rows
from dpchisq._base.weights import WEIGHT_AXIS, WeightRange
from dpchisq._inference.registry import prepare
from dpchisq._kernels.tables import published
from dpchisq._noise.stages import UNTOUCHED
from timing import race, repeated, report

_QUANTILES = stats.norm.ppf((np.arange(200) + 0.5) / 200)
NOISES = "Laplace", "ZeroSumLaplace", "DiscreteGaussian"
TESTS = "independence", "independence", "goodness_of_fit", "trend"
EFFECTS = "proportions", "risk_difference", "relative_risk", "odds_ratio"


@dataclasses.dataclass(frozen=True)
class Survey:
    """A population, and the sample in which each cell's weights are log-normal within a range."""

    test: str
    n: int
    rows: tuple[float, ...]
    columns: tuple[float, ...]
    medians: tuple[float, ...]  # Of each cell's weights.
    spread: float
    bounds: tuple[float, float]
    epsilon: float
    noise: str = "Laplace"
    design_effect: float | None = None
    ratios: tuple[float, ...] = ()  # Of each cell's share to that under independence.
    alternative: str = "two-sided"
    statistic = "projected"

    def __str__(self) -> str:
        shape, (low, high) = f"{len(self.rows)} x {len(self.columns)}", self.bounds
        rarest = self.n * self.p.sum(axis=2).min()
        clusters = f", design effect {self.design_effect:g}" if self.design_effect else ""
        return (
            f"{self.test}, {shape}, n = {self.n}, the rarest cell {rarest:.2g}"
            f" people; medians {min(self.medians):.3g} to {max(self.medians):.3g} in {low:g} to "
            f"{high:g}, spread {self.spread:g}; {self.noise}, epsilon {self.epsilon:g}{clusters}"
        )

    @functools.cached_property
    def law(self) -> Any:
        delta = [1e-6] * ("Gaussian" in self.noise)
        return getattr(dpchisq, self.noise)(self.epsilon, *delta)

    @functools.cached_property
    def classes(self) -> Any:
        bounds = WeightRange(*self.bounds)
        return bounds.classes(bounds.steps_under(self.law.variance))

    @functools.cached_property
    def population(self) -> Any:
        shares = np.outer(self.rows, self.columns)
        shares = shares * (np.reshape(self.ratios, shares.shape) if self.ratios else 1)
        return shares / shares.sum()

    @functools.cached_property
    def p(self) -> Any:
        """The chance that a person in the sample is in each class of each cell."""
        weights = np.outer(self.medians, np.exp(self.spread * _QUANTILES)).clip(*self.bounds)
        each = [np.interp(weights, self.classes, k).mean(axis=1) for k in np.eye(len(self.classes))]
        p = np.transpose(each) * (self.population.ravel() / weights.mean(axis=1))[:, None]
        return p.reshape(*self.population.shape, -1) / p.sum()

    def draw(self, trials: int, rng: np.random.Generator) -> dpchisq.Release:
        """Clusters are stood for by chances that vary from one sample to the next."""
        p = self.p.ravel()
        if (effect := self.design_effect) and effect < self.n:
            p = rng.gamma(p * (self.n - effect) / (effect - 1), size=(trials, p.size)) + 1e-300
            p /= p.sum(axis=1, keepdims=True)
        true = rng.multinomial(self.n, p, trials)
        noisy = published(true, UNTOUCHED.publication(self.law, (true.shape[1],)), rng, None)
        labels = {
            "trial": range(1, trials + 1),
            "row": range(len(self.rows)),
            "column": range(len(self.columns)),
        }
        return dpchisq.Release(
            noisy.reshape(trials, *self.p.shape), n=self.n, noise=self.law, batched=True,
            labels=labels | {WEIGHT_AXIS: self.classes.tolist()}, are_counts=True,
            design_effect=self.design_effect,
        )  # fmt: skip

    def prepared(self, release: dpchisq.Release, **options: Any) -> Any:
        null = [self.population] * (self.test == "goodness_of_fit")
        test = getattr(dpchisq, self.test)
        return prepare(test, release, *null, alternative=self.alternative, **options)

    @property
    def truth(self) -> float:
        """Of the effect. For shares, it is that of the first cell."""
        (a, b, *_), (c, d, *_), *_ = self.population
        p, q = a / (a + b), c / (c + d)
        return float(dict(zip(EFFECTS, [a, p - q, p / q, a * d / (b * c)], strict=True))[self.test])


def misses(survey: Survey, trials: int, rng: Any, alphas: Sequence[float] = ALPHAS) -> list[int]:
    """The intervals at each level that leave out the truth."""
    rng = np.random.default_rng(rng)
    with warnings.catch_warnings(action="ignore", category=dpchisq.ReleaseWarning):
        release = survey.draw(trials, rng)
    if survey.test == "proportions":  # The other cells' intervals would only take time.
        for axis, count in enumerate(survey.population.shape):
            release = release.merge(axis, {"rest": range(1, count)})
    effect = getattr(dpchisq, survey.test)(release, rng=rng)
    ends = (np.reshape(effect.confidence_interval(1 - x), (2, trials, -1))[..., 0] for x in alphas)
    return [int(np.sum((low > survey.truth) | (high < survey.truth))) for low, high in ends]


def _between(low: float, high: float, rng: np.random.Generator, size: Any = None) -> Any:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


@dataclasses.dataclass(frozen=True)
class Surveys:
    """Where a search looks."""

    tests: tuple[str, ...]
    starts: int
    cost: int

    def random(self, rng: np.random.Generator) -> Survey:
        test, span = str(rng.choice(self.tests)), float(rng.choice([4, 16, 64, 64]))
        shape = rng.choice([2, 2, 2, 3, 3, 4, 5, 8], 2)
        shape = shape if test in (*TESTS, "proportions") else np.array([2, 2])
        rows, columns = (tuple(_between(1, rng.choice([1, 5, 30]), rng, k)) for k in shape)
        by: Any = [(shape[0], 1), (1, shape[1]), shape, shape, (1, 1)][rng.integers(5)]
        ends = np.where(rng.random(by) < rng.choice([0.15, 0.5, 0.85]), span, 1)
        medians = np.broadcast_to(ends if rng.random() < 0.5 else _between(1, span, rng, by), shape)
        sided = test == "trend" or (test == "independence" and shape.prod() == 4)
        return Survey(
            test, round(shape.prod() * _between(5, 3000, rng)), rows, columns, (*medians.ravel(),),
            float(rng.choice([0, 0.2, 0.5, 1])), (1, span), float(f"{_between(0.1, 20, rng):.2g}"),
            str(rng.choice(NOISES)), [None, None, None, 2.5][rng.integers(4)],
            () if test in TESTS else tuple(_between(1, rng.choice([1, 10]), rng, shape.prod())),
            str(rng.choice(["two-sided", "less", "greater"])) if sided else "two-sided",
        )  # fmt: skip

    def neighbour(self, survey: Survey, rng: np.random.Generator) -> Survey:
        medians, other = np.array(survey.medians), self.random(rng)
        medians[rng.integers(len(medians))] = _between(*survey.bounds, rng)
        part: Any = [{"medians": (*medians,)}, {"spread": other.spread}, {"noise": other.noise}, {}]
        return dataclasses.replace(
            survey, n=max(round(survey.n * _between(0.6, 1.6, rng)), 4),
            epsilon=float(f"{survey.epsilon * _between(0.6, 1.6, rng):.2g}"),
            **part[rng.integers(len(part))],
        )  # fmt: skip


POLL = Survey(
    "independence", 2000, (0.5, 0.5), (0.4, 0.35, 0.25), (0.8, 1, 1.3, 1.1, 1, 0.8), 0.5, (0.25, 4),
    1, ratios=(1.1, 1, 0.85, 0.9, 1, 1.15),
)  # fmt: skip
HEALTH = Survey(
    "independence", 5000, (0.12, 0.07, 0.08, 0.66, 0.07), (0.1, 0.9),
    (1, 1.2, 1.5, 1.2, 1.3, 1.3, 4, 6, 1, 1), 0.5, (0.5, 16), 1,
    ratios=(1.5, 1, 1.4, 1, 1.2, 1, 0.9, 1, 1.1, 1),
)  # fmt: skip


def power_rows(broken: list[str], trials: int = 40_000) -> Iterator[list[object]]:
    targets = ("poll", POLL, 1, 0.78), ("health", HEALTH, 1, 0.45), ("health", HEALTH, 3, 0.8)
    for name, survey, epsilon, least in targets:
        effect = dataclasses.replace(survey, epsilon=epsilon)
        level, power = (
            rejections(x, trials, 0, [0.05])[0] / trials
            for x in (dataclasses.replace(effect, ratios=()), effect)
        )
        if power < least or level > 0.06:
            broken.append(f"{name} at epsilon {epsilon}: level {level}, power {power}")
        yield [name, epsilon, f"{level:.3f}", f"{power:.3f}"]


def time_rows(broken: list[str]) -> Iterator[list[object]]:
    """Beside the same people's table without weights, on one thread."""
    wide = dataclasses.replace(
        HEALTH, n=20_000, rows=(1,) * 6, columns=(1,) * 5, medians=(8,) * 30, spread=0.8,
        bounds=(1, 64), ratios=(),
    )  # fmt: skip
    large = dataclasses.replace(POLL, n=10**6)
    for name, survey in ("poll", POLL), ("health", HEALTH), ("6 x 5", wide), ("large poll", large):
        weighted = survey.draw(1, np.random.default_rng(0)).select(trial=1)
        plain = dpchisq.privatize(np.rint(survey.n * survey.p.sum(axis=2)), survey.law)
        tests = (functools.partial(dpchisq.independence, x, workers=1) for x in (plain, weighted))
        without, with_weights = race(*(repeated(x, 10) for x in tests))
        if with_weights > 5 * without:
            broken.append(f"{name}: {with_weights / without:.1f} times as long")
        times = (f"{100 * x:.2f}" for x in (without, with_weights))
        yield [name, len(survey.classes), *times, f"{with_weights / without:.1f}"]


def main(parts: list[str]) -> int:
    broken: list[str] = []
    tests, effects = Surveys(TESTS, 400, 1), Surveys(EFFECTS, 120, 16)
    times = ["table", "classes", "plain, ms", "weighted, ms", "ratio"]
    tables = {
        "power": ("Power", ["survey", "epsilon", "level", "power"], power_rows(broken)),
        "time": ("The time of a test", times, time_rows(broken)),
        "search": ("The worst true nulls found", RATES, search_rows(broken, tests)),
        "intervals": (
            "The intervals that miss most",
            RATES,
            search_rows(broken, effects, count=misses),
        ),
    }
    return report(tables, parts, broken)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
