"""A search for true nulls that the tests reject too often: python benchmarks/audit.py [PART ...]

A search tries random settings, climbs from the worst of them, and then confirms its ten worst on
fresh trials. It exits with status 1 if a test rejects at more than 1.2 alpha beyond simulation
error. Only the asymptotic method has warnings that excuse a rejection.
"""

from __future__ import annotations

import dataclasses
import functools
import math
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, cast

import numpy as np
from scipy.stats import binom

import dpchisq
from dpchisq._hypotheses.fit import Fit
from dpchisq._inference.cells import cell_pvalues
from dpchisq._inference.trust import doubts
from families import AGENCY, CELLS, MAIN, NAMED_TESTS
from hard import HARD
from settings import (
    Setting,
)
from timing import report

ALPHAS = (0.05, 0.01)
RESAMPLES, _CELL_RESAMPLES = 999, 199
FALSE_ALARM = 1e-6  # For the whole audit.
CLIMBERS, STEPS, CONFIRMED = 10, 8, 10
# Each stage gives a setting so many cells in all its trials, within these limits on the trials.
_SEARCHING, _SETTLING = (40_000, 200, 10_000), (300_000, 1000, 8000)
_CONFIRMING = 2_000_000, 4000, 100_000
_CHUNK_CELLS = 2**20
# Of a setting, its trials and a seed: the errors at each alpha.
Count = Callable[..., list[int]]


def most_rejections(trials: int, alpha: float, comparisons: int) -> int:
    return int(binom.isf(FALSE_ALARM / comparisons, trials, 1.2 * alpha))


def trials_of(setting: Setting, budget: tuple[int, int, int] = _CONFIRMING) -> int:
    return int(np.clip(budget[0] // setting.p.size, *budget[1:]))


def _cell_rejections(setting: Setting, trials: int, rng: Any, alphas: Sequence[float]) -> Any:
    """The tables in which any cell is significant."""
    fit = cast(Fit, setting.prepared(setting.draw(trials, rng)).fit())
    least = cell_pvalues(fit, _CELL_RESAMPLES, rng, None).reshape(trials, -1).min(axis=1)
    return [np.sum(least <= alpha) for alpha in alphas]


def _test_rejections(
    setting: Setting, trials: int, rng: Any, alphas: Sequence[float], **options: Any
) -> Iterator[int]:
    """Each of the falling alphas is tried on the tables that the one before rejects."""
    data = setting.draw(trials, rng)
    fit = None
    for alpha in alphas:
        procedure = setting.prepared(
            data, alpha=alpha, rng=rng, **{"n_resamples": RESAMPLES} | options
        )
        fit = procedure.fit() if fit is None else fit
        if not len(fit.statistic):
            yield 0
            continue
        reject = procedure.calibration.decisions(fit).reject
        warned = np.zeros_like(reject)
        if options.get("method") == "asymptotic":
            warned = np.any(list(doubts(cast(Fit, fit)).values()), axis=0)
        yield int(np.sum(reject & ~warned))
        fit = fit.part(reject)


def rejections(
    setting: Any, trials: int, rng: Any, alphas: Sequence[float] = ALPHAS, **options: Any
) -> list[int]:
    """Those that come without a warning, at each alpha."""
    rng, counts = np.random.default_rng(rng), np.zeros(len(alphas), dtype=int)
    step = max(_CHUNK_CELLS // setting.p.size, 1)
    count = _cell_rejections if setting.statistic == "cells" else _test_rejections
    with warnings.catch_warnings(action="ignore", category=dpchisq.ReleaseWarning):
        for start in range(0, trials, step):
            counts += list(count(setting, min(step, trials - start), rng, alphas, **options))
    return list(map(int, counts))


def excused_share(setting: Setting, trials: int, rng: Any) -> float:
    """Of the tables, those that are refused or whose p-value draws a warning."""
    with warnings.catch_warnings(action="ignore"):
        try:
            data = setting.draw(trials, np.random.default_rng(rng))
            return float(np.mean(setting.prepared(data, n_resamples=19, rng=0).result().in_doubt))
        except ValueError:
            return 1.0


class Search:
    """Pools every trial of each setting."""

    def __init__(
        self, family: Any, rng: np.random.Generator, count: Count = rejections, **options: Any
    ) -> None:
        self.family, self.rng, self.count = family, rng, functools.partial(count, **options)
        self.seen: dict[Setting, tuple[Any, int]] = {}
        self.refused: set[Setting] = set()

    def trials(self, setting: Setting, budget: tuple[int, int, int]) -> int:
        return max(trials_of(setting, budget) // self.family.cost, _SEARCHING[1])

    def measure(self, setting: Setting) -> None:
        trials = self.trials(setting, _SEARCHING)
        counts, before = self.seen.get(setting, (np.zeros(len(ALPHAS)), 0))
        try:
            counts = counts + self.count(setting, trials, self.rng)
        except ValueError:
            self.refused.add(setting)
            self.seen.pop(setting, None)
        else:
            self.seen[setting] = counts, before + trials

    def badness(self, setting: Setting) -> float:
        """The larger rate over its alpha, less its error, so that luck ranks no higher."""
        counts, trials = self.seen[setting]
        return float(np.max((counts - 1.5 * np.sqrt(counts)) / trials / ALPHAS))

    def worst(self, count: int) -> list[Setting]:
        return sorted(self.seen, key=self.badness, reverse=True)[:count]

    def run(self, starts: int, steps: int) -> None:
        for _ in range(starts):
            self.measure(self.family.random(self.rng))
        for _ in range(steps):
            for setting in self.worst(CLIMBERS):
                again = self.rng.random() < 0.25
                self.measure(setting if again else self.family.neighbour(setting, self.rng))
        while unsettled := [
            x for x in self.worst(CONFIRMED) if self.seen[x][1] < self.trials(x, _SETTLING)
        ]:
            self.measure(unsettled[0])


def confirmed(
    setting: Setting,
    trials: int,
    rng: Any,
    broken: list[str],
    count: Count = rejections,
    **options: Any,
) -> list[str]:
    counts = count(setting, trials, rng, **options)
    for own, alpha in zip(counts, ALPHAS, strict=True):
        if own > most_rejections(trials, alpha, 100):
            broken.append(f"{setting}: {own / trials} at {alpha}")
    return [f"{own / trials:.4f}" for own in counts]


def search_rows(broken: list[str], family: Any, **options: Any) -> Iterator[list[object]]:
    search = Search(family, np.random.default_rng(0), **options)
    search.run(family.starts, 0)
    rates = {x: counts / trials for x, (counts, trials) in search.seen.items()}
    full = [rate for x, rate in rates.items() if x.n * x.p.min() >= 5]
    for name, own in (
        ("random settings", [*rates.values()]),
        ("that expect five in each cell", full),
    ):
        yield [f"median of {len(own)} {name}", *(f"{x:.4f}" for x in np.median(own, 0)), ""]
    search.run(0, STEPS)
    for setting in search.worst(CONFIRMED):
        trials = search.trials(setting, _CONFIRMING)
        yield [setting, *confirmed(setting, trials, search.rng, broken, **options), trials]
    yield [f"{len(search.refused)} settings were refused", "", "", ""]


def hard_rows(broken: list[str]) -> Iterator[list[object]]:
    for seed, setting in enumerate(HARD):
        trials = trials_of(setting, (400_000, 2000, 40_000))
        yield [setting, *confirmed(setting, trials, seed, broken), trials]


def excuse_rows(broken: list[str], settings: int = 200) -> Iterator[list[object]]:
    """Random settings, each with so many people that its least cell expects five to ten."""
    rng = np.random.default_rng(1)
    families = {"noise": MAIN, "models": NAMED_TESTS, "agencies": AGENCY}
    for name, family in families.items():
        shares = []
        for x in (family.random(rng) for _ in range(settings)):
            n = min(math.ceil(rng.uniform(5, 10) / x.p.min()), 10**9)
            shares.append(excused_share(dataclasses.replace(x, n=n), 20, rng))
        if np.mean(shares) > 0.01:
            broken.append(f"{name}: {np.mean(shares)} of the tables are excused")
        yield [name, 20 * settings, f"{np.mean(shares):.4f}"]


RATES = ["setting", *(f"at {alpha}" for alpha in ALPHAS), "trials"]


def main(parts: list[str]) -> int:
    broken: list[str] = []
    tables = {
        "hard": ("Settings that break simpler rules", RATES, hard_rows(broken)),
        "excuses": (
            "Warnings and refusals where every cell expects five people",
            ["search", "tables", "share"],
            excuse_rows(broken),
        ),
        "search": ("The worst true nulls found", RATES, search_rows(broken, MAIN)),
        "cells": ("The same for any cell's p-value", RATES, search_rows(broken, CELLS)),
        "asymptotic": (
            "The same for the limit law",
            RATES,
            search_rows(broken, MAIN, method="asymptotic"),
        ),
    }
    return report(tables, parts, broken)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
