"""The coverage of intervals, and the level of the marking of cells.

python benchmarks/audit_estimates.py exits with status 1 if a 95% interval covers under 0.94, or a
test rejects at over 1.2 alpha, beyond simulation error.
"""

from __future__ import annotations

import itertools
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy.stats import binom, contingency

import dpchisq
from audit import FALSE_ALARM, most_rejections
from dpchisq._base.checks import Floats
from dpchisq._estimates.association import showing
from dpchisq._hypotheses.sample import one_release
from timing import race, report

SIZES = (30, 300, 10**4, 10**6)
EPSILONS = (0.05, 1.0, 10.0)
RATES = ((0.01, 0.01), (0.5, 0.5), (0.05, 0.01), (0.5, 0.1))
# Whether the rows are released apart, and the noise.
DESIGNS: tuple[tuple[bool, Any], ...] = (
    (True, dpchisq.ZeroSumLaplace),
    (False, dpchisq.Laplace),
    (False, lambda epsilon: dpchisq.DiscreteGaussian(epsilon, 1e-6, neighbors="add-remove")),
)
# Each of a seeded sample of the settings gets the first, and its worst the second, on fresh tables.
TRIALS, CONFIRMING_TRIALS = 300, 4000
_T = TypeVar("_T")
MEASURES = ("proportions", "risk_difference", "relative_risk", "odds_ratio", "cramers_v")


def released(n: int, p: Floats, noise: dpchisq.Noise, trials: int, seed: Any) -> dpchisq.Release:
    counts = dpchisq.sample_counts(n, p, noise, size=trials, rng=seed)
    total = n if noise.neighbors == "replace" else None
    return dpchisq.Release(counts, n=total, noise=noise, batched=True)


def draw(n: int, rows: Floats, apart: bool, noise: dpchisq.Noise, trials: int, seed: int) -> Any:
    rng = np.random.default_rng(seed)
    if apart:
        return [released(n // len(rows), row, noise, trials, rng) for row in rows]
    return released(n, rows / len(rows), noise, trials, rng)


def truth(measure: str, rows: Floats) -> float:
    (a, b), (c, d) = rows[:2, :2]
    values = {"risk_difference": a - c, "relative_risk": a / c, "odds_ratio": a * d / (b * c)}
    if measure == "cramers_v":
        return float(contingency.association(np.rint(rows * 1e8).astype(int)))
    return float(values.get(measure, a))


def coverage(measure: str, data: Any, true: float) -> tuple[int, float]:
    """The intervals that cover, and their median width over the estimate's central range."""
    effect = getattr(dpchisq, measure)(data, rng=0)
    values = effect.estimate, *effect.confidence_interval()
    estimate, low, high = (np.reshape(x, (len(x), -1))[:, 0] for x in values)
    covered = int(np.sum((low <= true + 1e-12) & (true <= high)))
    if not np.isfinite(estimate).all():
        return covered, np.nan
    return covered, np.median(high - low) / max(np.ptp(np.quantile(estimate, [0.025, 0.975])), 1e-9)


@dataclass(frozen=True)
class Association:
    """A table that mixes independence with a perfect association, in the share `mixed`."""

    shape: tuple[int, int]
    margins: str  # Even, with a rare category, or with an empty row and column besides.
    mixed: float
    n: int
    epsilon: float
    total: bool

    @property
    def p(self) -> Floats:
        rows, columns = self.shape
        b = np.append(np.ones(columns - 1), 0.04 * columns if self.margins == "rare" else 1)
        perfect = np.zeros(self.shape)
        perfect[np.minimum(np.arange(columns), rows - 1), np.arange(columns)] = b / b.sum()
        p = self.mixed * perfect + (1 - self.mixed) * np.outer(perfect.sum(axis=1), b / b.sum())
        return np.pad(p, (0, int(self.margins == "empty")))

    def covered(self, trials: int, seed: int) -> tuple[Any, float]:
        """Whether each interval holds V of the categories that it kept; and the share undefined."""
        law = dpchisq.DiscreteLaplace if seed % 2 == 0 else dpchisq.Laplace
        noise = law(self.epsilon, neighbors="replace" if self.total else "add-remove")
        release = released(self.n, self.p, noise, trials, seed)
        v = dpchisq.cramers_v(release, rng=seed)
        low, high = v.confidence_interval()
        true = np.zeros(trials)
        for i, kept in enumerate(zip(*showing(one_release(release)), strict=True)):
            block = np.rint(1e9 * self.p[np.ix_(*kept)]).astype(int)
            if min(block.shape) > 1:  # A category that was kept though empty is a miss.
                full = block.sum(axis=0).all() and block.sum(axis=1).all()
                true[i] = contingency.association(block) if full else np.nan
        defined = ~np.isnan(v.estimate)
        return ((low <= true + 1e-6) & (true - 1e-6 <= high)), 1 - defined.mean()


def hunted(
    rate: Callable[[_T, int, int], float], grid: list[_T], tried: int, worst: int
) -> list[Any]:
    """The median of a rate whose low values are bad, its worst on fresh trials, and where."""
    chosen = np.random.default_rng(0).choice(len(grid), tried, replace=False).tolist()
    found = {k: rate(grid[k], TRIALS, k) for k in chosen}
    least = sorted(found, key=found.__getitem__)[:worst]
    again, k = min((rate(grid[k], CONFIRMING_TRIALS, k + 2 * len(grid)), k) for k in least)
    return [tried, np.median(list(found.values())), again, grid[k]]


def _covered(measure: str, setting: Any, trials: int, seed: int) -> float:
    if isinstance(setting, Association):
        return float(setting.covered(trials, seed)[0].mean())
    n, rates, apart, noise = setting
    rows = np.array([[rate, 1 - rate] for rate in rates])
    data = draw(n, rows, apart, noise, trials, seed)
    if measure == "proportions":
        data = released(n, rows[0], noise, trials, seed)
    return coverage(measure, data, truth(measure, rows))[0] / trials


def interval_rows(broken: list[str]) -> Iterator[list[object]]:
    grid = itertools.product(SIZES, EPSILONS, RATES, DESIGNS)
    pairs = [(n, rates, apart, law(epsilon)) for n, epsilon, rates, (apart, law) in grid]
    tables = itertools.product(
        [(2, 2), (2, 5), (3, 3), (4, 6), (6, 6)], ["even", "rare", "empty"],
        [0, 0.05, 0.3, 0.7, 0.9, 0.98, 0.99], [100, 1000, 10**5], [0.3, 1.0, 10.0], [True, False],
    )  # fmt: skip
    hunts: dict[str, tuple[list[Any], int, int]] = dict.fromkeys(MEASURES, (pairs, 48, 2))
    hunts["cramers_v"] = [Association(*x) for x in tables], 120, 4
    for measure, hunt in hunts.items():
        tried, median, least, setting = hunted(partial(_covered, measure), *hunt)
        if least * CONFIRMING_TRIALS < binom.ppf(FALSE_ALARM / 20, CONFIRMING_TRIALS, 0.94):
            broken.append(f"{measure}, {setting}: {least}")
        yield [measure, tried, f"{median:.3f}", f"{least:.3f}", setting]


def _unmarked(setting: Any, trials: int, seed: int) -> float:
    n, rate, apart, noise = setting
    rows = np.tile(np.append(rate, np.full(4, (1 - rate) / 4)), (4, 1))
    test: Any = dpchisq.homogeneity if apart else dpchisq.independence
    with warnings.catch_warnings(action="ignore", category=dpchisq.ApproximationWarning):
        result = test(draw(n, rows, apart, noise, trials, seed), n_resamples=199, rng=seed)
    return float((result.cell_pvalues > 0.05).all(axis=(1, 2)).mean())


def cell_rows(broken: list[str]) -> Iterator[list[object]]:
    grid = itertools.product((50, 400, 10**4), EPSILONS, (0.03, 0.5), DESIGNS)
    settings = [(n, rate, apart, law(epsilon)) for n, epsilon, rate, (apart, law) in grid]
    tried, median, least, setting = hunted(_unmarked, settings, len(settings), 3)
    if (1 - least) * CONFIRMING_TRIALS > most_rejections(CONFIRMING_TRIALS, 0.05, 3):
        broken.append(f"cells, {setting}: {1 - least}")
    yield [tried, f"{1 - median:.3f}", f"{1 - least:.3f}", setting]


def time_rows() -> Iterator[list[object]]:
    release = dpchisq.Release([[171, 1829], [89, 1911]], n=4000, noise=dpchisq.Laplace(1))
    for measure in MEASURES:
        function = getattr(dpchisq, measure)
        (seconds,) = race(lambda: function(release, rng=0, workers=1).confidence_interval())  # noqa: B023
        yield [measure, f"{seconds * 1e3:.1f}"]


def main(parts: list[str]) -> int:
    broken: list[str] = []
    figures = ["settings", "median", "worst", "in"]
    tables = {
        "time": ("An interval of a 2 x 2 table", ["estimate", "ms"], time_rows()),
        "intervals": ("Coverage of 95% intervals", ["estimate", *figures], interval_rows(broken)),
        "cells": ("Tables with a cell marked at 0.05", figures, cell_rows(broken)),
    }
    return report(tables, parts, broken)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
