"""The coverage and width of intervals, and the level of one-sided tests, strata and cells.

python benchmarks/audit_estimates.py exits with status 1 if a 95% interval covers under 0.94, or a
test rejects at over 1.2 alpha, beyond simulation error.
"""

from __future__ import annotations

import itertools
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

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
TRIALS = 2000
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


def association_rows(broken: list[str]) -> Iterator[list[object]]:
    """A seeded sample of the settings; then the five worst again, on fresh tables."""
    grid = itertools.product(
        [(2, 2), (2, 5), (3, 3), (4, 6), (6, 6)], ["even", "rare", "empty"],
        [0, 0.05, 0.3, 0.7, 0.9, 0.98, 0.99], [100, 1000, 10**5], [0.3, 1.0, 10.0], [True, False],
    )  # fmt: skip
    settings = [Association(*x) for x in grid]
    chosen = np.random.default_rng(0).choice(len(settings), 240, replace=False).tolist()
    found = {k: settings[k].covered(500, k)[0].mean() for k in chosen}
    yield [f"median of {len(found)}", 500, f"{np.median(list(found.values())):.3f}", ""]
    for k in sorted(found, key=found.__getitem__)[:5]:
        covered, undefined = settings[k].covered(10_000, k + 2 * len(settings))
        if covered.sum() < binom.ppf(FALSE_ALARM / 5, len(covered), 0.94):
            broken.append(f"{settings[k]}: {covered.mean()}")
        yield [settings[k], len(covered), f"{covered.mean():.3f}", f"{undefined:.3f}"]


def interval_rows(broken: list[str]) -> Iterator[list[object]]:
    grid = list(itertools.product(SIZES, EPSILONS, RATES, DESIGNS))
    for measure in MEASURES:
        covered, widths = [], []
        for seed, (n, epsilon, rates, (apart, law)) in enumerate(grid):
            rows, noise = np.array([[rate, 1 - rate] for rate in rates]), law(epsilon)
            true = truth(measure, rows)
            trials = TRIALS
            data = draw(n, rows, apart, noise, trials, seed)
            if measure == "proportions":
                data = released(n, rows[0], noise, trials, seed)
            count, width = coverage(measure, data, true)
            covered.append(count / trials)
            # Elsewhere estimates pile up at an end of their range, which narrows their spread.
            events = n * min(rates) / 2
            if events > 5 * np.sqrt(events + noise.variance) and (true or measure != "cramers_v"):
                widths.append(width)
            if count < binom.ppf(FALSE_ALARM / len(grid) / len(MEASURES), trials, 0.94):
                broken.append(f"{measure}, n = {n}, {rates}, {noise!r}: {count / trials}")
        figures = np.median(covered), min(covered), np.nanmedian(widths), np.nanmax(widths)
        yield [measure, *(f"{x:.3f}" for x in figures)]


def rejections(
    name: str, n: int, rate: float, apart: bool, noise: dpchisq.Noise, trials: int, seed: int
) -> int:
    options = {"n_resamples": 199, "rng": seed}
    test: Any = dpchisq.homogeneity if apart and name != "strata" else dpchisq.independence
    if name == "strata":
        margins = [[rate, 0.3, 0.6], [1 - rate, 0.7, 0.4]]
        p = np.einsum("k,ik,jk->ijk", [0.1, 0.3, 0.6], margins, margins)
        return int(test(released(n, p, noise, trials, seed), given=2, **options).reject.sum())
    if name == "cells":
        rows = np.tile(np.append(rate, np.full(4, (1 - rate) / 4)), (4, 1))
        result = test(draw(n, rows, apart, noise, trials, seed), **options)
        return int((result.cell_pvalues <= 0.05).any(axis=(1, 2)).sum())
    rows = np.array([[rate, 1 - rate]] * 2)
    data = draw(n, rows, apart, noise, trials, seed)
    if not apart:  # Uneven rows make the statistic skewed.
        data = released(n, rows * [[0.15], [0.85]], noise, trials, seed)
    return int(test(data, alternative=name, **options).reject.sum())


def level_rows(broken: list[str]) -> Iterator[list[object]]:
    grid = list(itertools.product((50, 400, 10**4), EPSILONS, (0.03, 0.5), DESIGNS))
    for name, trials in ("less", 40_000), ("greater", 40_000), ("strata", 20_000), ("cells", 4000):
        rates = []
        for seed, (n, epsilon, rate, (apart, law)) in enumerate(grid):
            count = rejections(name, n, rate, apart, law(epsilon), trials, seed)
            rates.append(count / trials)
            if count > most_rejections(trials, 0.05, 4 * len(grid)):
                broken.append(f"{name}, n = {n}, {rate}, {law(epsilon)!r}: {count / trials}")
        yield [name, trials, f"{np.median(rates):.3f}", f"{max(rates):.3f}"]


def time_rows() -> Iterator[list[object]]:
    release = dpchisq.Release([[171, 1829], [89, 1911]], n=4000, noise=dpchisq.Laplace(1))
    for measure in MEASURES:
        function = getattr(dpchisq, measure)
        (seconds,) = race(lambda: function(release, rng=0, workers=1).confidence_interval())  # noqa: B023
        yield [measure, f"{seconds * 1e3:.1f}"]


def main(parts: list[str]) -> int:
    broken: list[str] = []
    tables = {
        "time": ("An interval of a 2 x 2 table", ["estimate", "ms"], time_rows()),
        "intervals": (
            f"95% intervals, {TRIALS} a setting",
            ["estimate", "median coverage", "least", "median width", "greatest"],
            interval_rows(broken),
        ),
        "association": (
            "Cramér's V",
            ["setting", "trials", "coverage", "undefined"],
            association_rows(broken),
        ),
        "levels": (
            "Rejections at 0.05",
            ["test", "trials", "median", "largest"],
            level_rows(broken),
        ),
    }
    return report(tables, parts, broken)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
