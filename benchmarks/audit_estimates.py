"""The coverage of intervals, and the level of the marking of cells.

python benchmarks/audit_estimates.py exits with status 1 if a 95% interval covers under 0.94, or a
test rejects at over 1.2 alpha, beyond simulation error.
"""

from __future__ import annotations

import itertools
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd
from scipy.stats import binom

import dpchisq
from audit import FALSE_ALARM, most_rejections
from dpchisq._base.checks import Floats
from publishing import perturbed
from studies import HARD, MEASURES, MODELS, Outcome, Study, random_study
from timing import race, report

LEAST_COVERAGE = 0.94
# A setting gets more tables, up to each of these counts in turn, while so many of them miss.
STAGES = ((60, 0.0), (240, 0.05), (800, 0.06))
# The settings that are tried, and the fresh tables for the worst. A model's are slower.
SEARCHES = dict.fromkeys(MEASURES, (80, 4000)) | dict.fromkeys(MODELS, (25, 2000))
# Whether the rows are released apart, and the noise.
DESIGNS: tuple[tuple[bool, Any], ...] = (
    (True, dpchisq.ZeroSumLaplace),
    (False, dpchisq.Laplace),
    (False, lambda epsilon: dpchisq.DiscreteGaussian(epsilon, 1e-6, neighbors="add-remove")),
)
CELL_TRIALS, CONFIRMING_TRIALS = 300, 4000


def _confirmed(study: Study, trials: int, broken: list[str]) -> Outcome:
    outcome = study.outcome(trials, 0)
    if outcome.covered.sum() < binom.ppf(FALSE_ALARM / 20, trials, LEAST_COVERAGE):
        broken.append(f"{study.effect}, {study}: covers {outcome.covered.mean()}")
    return outcome


def hard_rows(broken: list[str]) -> Iterator[list[object]]:
    for study in HARD:
        x = _confirmed(study, SEARCHES[study.effect][1] // 2, broken)
        figures = x.covered.mean(), x.whole.mean(), np.median(x.width)
        yield [study.effect, study, *(f"{value:.3f}" for value in figures)]


def _screened(study: Study, seed: int) -> Outcome:
    found = study.outcome(STAGES[0][0], [1, seed, 0])
    for tables, missing in STAGES[1:]:
        if np.mean(~found.covered) < missing:
            break
        more = study.outcome(tables - len(found.whole), [1, seed, tables])
        found = Outcome._make(map(np.concatenate, zip(found, more, strict=True)))
    return found


def _evidence(outcome: Outcome) -> float:
    """The chance of covering so seldom at 0.95."""
    return float(binom.cdf(outcome.covered.sum(), len(outcome.covered), 0.95))


def interval_rows(broken: list[str], effects: Sequence[str]) -> Iterator[list[object]]:
    """A setting that is refused is counted and named, and is out of bounds."""
    for effect in effects:
        (count, trials), rng = SEARCHES[effect], np.random.default_rng(list(effect.encode()))
        found, refused = {}, 0
        for seed, study in enumerate([random_study(effect, rng) for _ in range(count)]):
            try:
                found[study] = _screened(study, seed)
            except ValueError as error:
                refused += 1
                broken.append(f"{effect}, {study}: refused, as {error}")
        worst = min(found, key=lambda x: _evidence(found[x]))
        median = np.median([x.covered.mean() for x in found.values()])
        whole = np.mean([x.whole.mean() for x in found.values()])
        least = _confirmed(worst, trials, broken).covered.mean()
        yield [effect, count, refused, f"{whole:.2f}", f"{median:.3f}", f"{least:.3f}", worst]


def _released(n: int, p: Floats, noise: dpchisq.Noise, trials: int, rng: Any) -> dpchisq.Release:
    counts = perturbed(noise, rng.multinomial(n, p.ravel(), trials).reshape(-1, *p.shape), rng)
    total = n if noise.neighbors == "replace" else None
    return dpchisq.Release(counts, n=total, noise=noise, batched=True)


def draw(n: int, rows: Floats, apart: bool, noise: dpchisq.Noise, trials: int, seed: int) -> Any:
    rng = np.random.default_rng(seed)
    if apart:
        return [_released(n // len(rows), row, noise, trials, rng) for row in rows]
    return _released(n, rows / len(rows), noise, trials, rng)


def _marked(setting: Any, trials: int, seed: int) -> float:
    n, rate, apart, noise = setting
    rows = np.tile(np.append(rate, np.full(4, (1 - rate) / 4)), (4, 1))
    test: Any = dpchisq.homogeneity if apart else dpchisq.independence
    with warnings.catch_warnings(action="ignore", category=dpchisq.ApproximationWarning):
        result = test(draw(n, rows, apart, noise, trials, seed), n_resamples=199, rng=seed)
    return float((result.cell_pvalues <= 0.05).any(axis=(1, 2)).mean())


def cell_rows(broken: list[str]) -> Iterator[list[object]]:
    """The three worst settings are run again on fresh tables."""
    grid = itertools.product((50, 400, 10**4), (0.05, 1.0, 10.0), (0.03, 0.5), DESIGNS)
    settings = [(n, rate, apart, law(epsilon)) for n, epsilon, rate, (apart, law) in grid]
    found = [_marked(x, CELL_TRIALS, k) for k, x in enumerate(settings)]
    most, k = max(
        (_marked(settings[k], CONFIRMING_TRIALS, k + len(settings)), k)
        for k in np.argsort(found)[-3:].tolist()
    )
    if most * CONFIRMING_TRIALS > most_rejections(CONFIRMING_TRIALS, 0.05, 3):
        broken.append(f"cells, {settings[k]}: {most}")
    yield [len(settings), f"{np.median(found):.3f}", f"{most:.3f}", settings[k]]


def esoph_rows(broken: list[str], trials: int = 400) -> Iterator[list[object]]:
    """The truth is the logistic model that fits the study, whose youngest group has one case."""
    rows = pd.read_csv(Path(__file__).parents[1] / "examples/esoph.csv")
    labels = {x: list(rows[x].unique()) for x in ("age", "alcohol", "status")}
    counts, formula = dpchisq.tabulate(rows, labels, count_column="count"), "status ~ age + alcohol"
    exact = dpchisq.loglinear(dpchisq.privatize(counts, dpchisq.DiscreteLaplace(60)), formula)
    truth, noise = exact.model.to_frame()["estimate"].to_numpy(), dpchisq.Laplace(1)
    noisy = _released(975, exact.expected / 975, noise, trials, np.random.default_rng(0)).counts
    release = dpchisq.Release(
        noisy, n=975, noise=noise, labels=labels, batched=True, are_counts=True
    )
    found = dpchisq.loglinear(release, formula, n_resamples=19, rng=0).coefficients
    assert found
    low, high = found.confidence_interval()
    covered = ((low <= truth) & (truth <= high)).mean(axis=0)
    if covered.min() * trials < binom.ppf(FALSE_ALARM / 20, trials, LEAST_COVERAGE):
        broken.append(f"esoph: covers {covered.min()}")
    yield [
        trials,
        np.isfinite(found.estimate).mean(),
        f"{covered.mean():.3f}",
        f"{covered.min():.3f}",
    ]


def _interval(study: Study, data: Any) -> object:
    return study.estimate(data, np.random.default_rng(0)).confidence_interval()


def time_rows() -> Iterator[list[object]]:
    for measure in MEASURES:
        thick = Study(measure, (2000, 2000), 0.085, 0.045, "Laplace", 2, total=True)
        thin = Study(measure, (200, 200), 0.085, 0.045, "1 to 7 hidden, nearest 5")
        each = (thick, 1), (thick, 200), (thin, 1)
        jobs = [partial(_interval, x, x.draw(size, np.random.default_rng(0))) for x, size in each]
        yield [measure, *(f"{x * 1e3:.1f}" for x in race(*jobs))]


def main(parts: list[str]) -> int:
    """A part that names an effect is the search of that effect alone."""
    broken: list[str] = []
    figures = ["median", "worst", "in"]
    searched = ["estimate", "settings", "refused", "whole range", *figures]
    effects = [x for x in parts if x in SEARCHES]
    tables = {
        "time": (
            "Milliseconds for the intervals of 2 x 2 tables",
            ["estimate", "one", "a batch of 200", "one that is rounded and hidden"], time_rows(),
        ),
        "hard": (
            "95% intervals in hard settings",
            ["estimate", "setting", "coverage", "whole range", "median width"], hard_rows(broken),
        ),
        "intervals": (
            "Coverage of 95% intervals", searched, interval_rows(broken, effects or [*SEARCHES]),
        ),
        "esoph": (
            "The coefficients of esoph at epsilon = 1",
            ["releases", "finite", "mean coverage", "least coverage"], esoph_rows(broken),
        ),
        "cells": ("Tables with a cell marked at 0.05", ["settings", *figures], cell_rows(broken)),
    }  # fmt: skip
    chosen = dict.fromkeys("intervals" if x in SEARCHES else x for x in parts)
    return report(tables, [*chosen], broken)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
