"""The coverage and width of intervals, and the level of one-sided tests, strata and cells.

python benchmarks/audit_estimates.py exits with status 1 if a 95% interval covers under 0.94, or a
test rejects at over 1.2 alpha, beyond simulation error.
"""

from __future__ import annotations

import itertools
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.stats import binom, contingency

import dpchisq
from audit import FALSE_ALARM, most_rejections
from dpchisq._base.checks import Floats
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
TRIALS = 400
AGAIN = 8  # A setting that looks bad is judged on so many times the trials, drawn afresh.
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
    spread = np.ptp(np.quantile(estimate, [0.025, 0.975]))
    return int(np.sum((low <= true + 1e-12) & (true <= high))), np.median(high - low) / max(
        spread, 1e-9
    )


def interval_rows(broken: list[str]) -> Iterator[list[object]]:
    grid = list(itertools.product(SIZES, EPSILONS, RATES, DESIGNS))
    for measure in MEASURES:
        covered, widths = [], []
        for seed, (n, epsilon, rates, (apart, law)) in enumerate(grid):
            rows, noise = np.array([[rate, 1 - rate] for rate in rates]), law(epsilon)
            true = truth(measure, rows)
            for trials in TRIALS, AGAIN * TRIALS:
                data = draw(n, rows, apart, noise, trials, seed + trials)
                if measure == "proportions":
                    data = released(n, rows[0], noise, trials, seed + trials)
                count, width = coverage(measure, data, true)
                if count >= 0.935 * trials:
                    break
            covered.append(count / trials)
            # Elsewhere estimates pile up at an end of their range, which narrows their spread.
            events = n * min(rates) / 2
            if events > 5 * np.sqrt(events + noise.variance) and (true or measure != "cramers_v"):
                widths.append(width)
            if count < binom.ppf(FALSE_ALARM / len(grid) / len(MEASURES), trials, 0.94):
                broken.append(f"{measure}, n = {n}, {rates}, {noise!r}: {count / trials}")
        figures = np.median(covered), min(covered), np.median(widths), max(widths)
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
    for name, first in ("less", 10_000), ("greater", 10_000), ("strata", 3000), ("cells", 1000):
        rates = []
        for seed, (n, epsilon, rate, (apart, law)) in enumerate(grid):
            for trials in first, AGAIN * first:
                count = rejections(name, n, rate, apart, law(epsilon), trials, seed + trials)
                if count <= 0.06 * trials:
                    break
            rates.append(count / trials)
            if count > most_rejections(trials, 0.05, 4 * len(grid)):
                broken.append(f"{name}, n = {n}, {rate}, {law(epsilon)!r}: {count / trials}")
        yield [name, first, f"{np.median(rates):.3f}", f"{max(rates):.3f}"]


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
        "levels": (
            "Rejections at 0.05",
            ["test", "trials", "median", "largest"],
            level_rows(broken),
        ),
    }
    return report(tables, parts, broken)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
