"""The adaptive method's speed, accuracy and level: python benchmarks/adaptive.py [PART ...]

It exits with status 1 if a p-value or a level is out of its bounds.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import dpchisq
import exact_tails
import numpy_peer
from audit import FALSE_ALARM, most_rejections
from dpchisq._base.checks import Floats
from dpchisq._inference.procedure import TableProcedure
from dpchisq._inference.registry import prepare
from dpchisq._kernels.design import Nulls, TailLimits
from dpchisq._kernels.runtime import draw_seed
from settings import Margin, Setting
from timing import race, report

SEEDS = 40
TWO_BY_THREE, FIVE_BY_FIVE = np.outer([0.5, 0.5], [0.5, 0.3, 0.2]), np.full((5, 5), 0.04)
broken: list[str] = []


@dataclass(frozen=True)
class Case:
    name: str
    n: int
    p: Floats
    noise: dpchisq.Noise

    def release(self, counts: Floats) -> dpchisq.Release:
        with warnings.catch_warnings(action="ignore", category=dpchisq.ReleaseWarning):
            batched = counts.ndim > self.p.ndim
            return dpchisq.Release(counts, n=self.n, noise=self.noise, batched=batched)

    def test(self, counts: Floats, **options: Any) -> dpchisq.ChiSquaredResult:
        options = {"method": "adaptive", "workers": 1, "progress": False, **options}
        if self.p.ndim == 1:
            return dpchisq.goodness_of_fit(self.release(counts), self.p, **options)
        return dpchisq.independence(self.release(counts), **options)

    def table(self, people: float) -> Floats:
        """The expected table, with so many people moved and the margins kept."""
        signs = [np.resize([1.0, -1.0], k) * (np.arange(k) < k - k % 2) for k in self.p.shape]
        moved: Floats = self.n * self.p + people * (
            signs[0] if len(signs) == 1 else np.outer(*signs)
        )
        return np.rint(moved) if self.noise.discrete else moved

    def table_at(self, pvalue: float) -> Floats:
        low, high = 0.0, 1.0
        while self.test(self.table(high), rng=0, precision=0.5).pvalue > pvalue:
            low, high = high, 1.5 * high
        for _ in range(7):
            middle = (low + high) / 2
            beyond = self.test(self.table(middle), rng=0, precision=0.5).pvalue < pvalue
            low, high = (low, middle) if beyond else (middle, high)
        return self.table(high)

    def repeated(self, table: Floats, seeds: int = SEEDS) -> dpchisq.ChiSquaredResult:
        return self.test(np.stack([table] * seeds), rng=1)


CASES = [
    Case("2 cells, Laplace", 2000, np.full(2, 0.5), dpchisq.Laplace(0.1)),
    Case("2 x 3, Laplace", 10_000, TWO_BY_THREE, dpchisq.Laplace(1)),
    Case("25 cells, Gaussian", 10_000, FIVE_BY_FIVE.ravel(), dpchisq.Gaussian(0.5, 1e-6)),
    Case("25 cells, faint Laplace", 10_000, FIVE_BY_FIVE.ravel(), dpchisq.Laplace(1)),
    Case("25 cells, middling Laplace", 10_000, FIVE_BY_FIVE.ravel(), dpchisq.Laplace(0.3)),
    Case("25 cells, heavy Laplace", 10_000, FIVE_BY_FIVE.ravel(), dpchisq.Laplace(0.03)),
    Case("5 x 5, zero-sum", 10_000, FIVE_BY_FIVE, dpchisq.ZeroSumLaplace(1)),
    Case("5 x 5, sparse", 200, FIVE_BY_FIVE, dpchisq.DiscreteLaplace(2)),
]


def single_rows() -> Iterator[list[object]]:
    for case in CASES:
        table = case.table_at(1e-12)
        start = time.perf_counter()
        pvalue = case.repeated(table, 10).pvalue.mean()
        yield [case.name, f"{pvalue:.0e}", f"{(time.perf_counter() - start) / 10:.2f}"]


def batch_rows() -> Iterator[list[object]]:
    case, rng = CASES[1], np.random.default_rng(0)
    tables = dpchisq.sample_counts(case.n, case.p, case.noise, size=100_000, rng=rng)
    near, far = (case.table_at(p) for p in (1e-6, 1e-12))
    tables[::1000] = np.linspace(near, far, 100)
    own, peer = race(
        lambda: case.test(tables, rng=0),
        lambda: numpy_peer.sequential_pvalues(tables, case.n, case.noise, 100, 10**6, rng),
        rounds=1,
    )
    null = np.delete(tables, slice(None, None, 1000), axis=0)
    (rest,) = race(lambda: case.test(null, rng=0), rounds=3)
    yield [f"{own:.1f}", f"{rest:.1f}", f"{peer:.0f}", f"{peer / own:.1f}x"]


def _against(case: Case, table: Floats, truth: float, error: float) -> list[object]:
    result = case.repeated(table)
    mean, stated = result.pvalue.mean(), result.pvalue_stderr
    if abs(mean - truth) > stats.norm.isf(FALSE_ALARM / 40) * math.hypot(
        error, stated.mean() / math.sqrt(SEEDS)
    ):
        broken.append(f"{case.name}: {mean} for {truth}")
    within = np.sum(abs(result.pvalue - truth) <= 3 * np.hypot(stated, error))
    errors = stated.mean() / mean, result.pvalue.std(ddof=1) / mean
    return [case.name, f"{truth:.3g}", f"{mean / truth:.2f}", *(f"{x:.2f}" for x in errors), within]


def accuracy_rows() -> Iterator[list[object]]:
    three = Case(
        "3 cells, discrete Laplace", 300, np.array([0.6, 0.3, 0.1]), dpchisq.DiscreteLaplace(1)
    )
    for case, target in itertools.product((CASES[0], three), (1e-4, 1e-8, 1e-12)):
        table = case.table_at(target)
        exact: Callable[..., float] = exact_tails.three_cells if case is three else exact_tails.coin
        yield _against(case, table, exact(table, case.n, case.p, case.noise.scale), 0)
    for case in CASES[1], CASES[4], CASES[5]:
        table = case.table_at(3e-7)
        result, null = case.test(table, rng=0), case.p if case.p.ndim == 1 else "independence"
        reaching = 0
        for seed in range(200):
            drawn = dpchisq.sample_statistic(
                case.n, case.p, case.noise, size=5 * 10**6, null=null, rng=seed
            )
            reaching += int(np.sum(drawn >= result.statistic))
        yield _against(case, table, reaching / 1e9, math.sqrt(reaching) / 1e9)


_RARE = Margin(2, rare=0.05)
LEVELS = [
    Setting("goodness_of_fit", _RARE, _RARE, 400, "Laplace", 6.67),
    Setting("independence", Margin(2), Margin(3), 10**4, "Laplace", 2),
    Setting("independence", _RARE, _RARE, 400, "ZeroSumLaplace", 6.67),
    Setting("homogeneity", _RARE, _RARE, 1000, "DiscreteGaussian", 6.4),
]


def level_rows() -> Iterator[list[object]]:
    """Of 10^7 tables, only those that the limit law puts under 100 alpha are simulated."""
    for seed, setting in enumerate(LEVELS):
        rng, test, rates = np.random.default_rng(seed), getattr(dpchisq, setting.test), []
        for alpha, trials in (0.05, 10**5), (1e-3, 10**6), (1e-5, 10**7):
            count = 0
            for _ in range(trials // 10**5):
                data, *others = setting.draw(10**5, rng)
                if alpha < 1e-3:
                    limit = prepare(test, data, *others, alpha=100 * alpha, method="asymptotic")
                    assert limit is not None
                    data = _chosen(data, limit.decisions().reject)
                procedure = prepare(test, data, *others, alpha=alpha, method="adaptive", rng=rng)
                assert procedure is not None
                count += int(procedure.decisions().reject.sum())
            rates.append(f"{count / trials / alpha:.2f}")
            if count > most_rejections(trials, alpha, 3 * len(LEVELS)):
                broken.append(f"{setting}: {count} of {trials} at {alpha}")
        yield [setting, *rates]


def _chosen(data: Any, tables: Any) -> Any:
    if isinstance(data, list):
        return [_chosen(release, tables) for release in data]
    # These are the tables with the most extreme noise, which the checks of the input would doubt.
    about = {"n": data.n, "noise": data.noise, "batched": True, "are_counts": True}
    with warnings.catch_warnings(action="ignore", category=dpchisq.ReleaseWarning):
        return dpchisq.Release(data.counts[tables], **about)


def estimated_rows() -> Iterator[list[object]]:
    """One statistic's tail at the null that a noisy table gives, over that at the true null."""
    for n, rare, epsilon in (
        (10**4, 0.2, 1.0),
        (1000, 0.2, 0.3),
        (1000, 0.05, 1.0),
        (400, 0.05, 0.3),
    ):
        p = np.outer([0.5, 0.5], [0.6 - rare, 0.4, rare])
        case, ratios = Case("", n, p, dpchisq.Laplace(epsilon)), []
        tables = dpchisq.sample_counts(n, p, case.noise, size=SEEDS, rng=0)
        procedure = prepare(dpchisq.independence, case.release(tables), method="adaptive", rng=0)
        assert isinstance(procedure, TableProcedure)
        fit = procedure.fit()
        for target in 1e-5, 1e-10:
            statistic = np.full(SEEDS, case.test(case.table_at(target), rng=0).statistic)
            nulls = Nulls(
                fit.sample.n,
                np.tile(p.ravel(), (SEEDS, 1)),
                statistic,
                draw_seed(0),
                np.arange(SEEDS),
            )
            true = fit.design.find_tails(nulls, TailLimits(0.1, 1e-15, 1e9), 1, None)[:, 0].mean()
            found = procedure.calibration.verdict(dataclasses.replace(fit, statistic=statistic))
            low, median, high = np.quantile(found.pvalue / true, [0.05, 0.5, 0.95])
            ratios.append(f"{median:.2g} ({low:.2g} to {high:.2g})")
        yield [f"{n:,}", rare, epsilon, *ratios]


def warning_rows() -> Iterator[list[object]]:
    """The true p-value over the asymptotic one, with the warning and without."""
    ratios: dict[bool, list[float]] = {False: [], True: []}
    nulls = np.full(2, 0.5), np.array([0.81, 0.18, 0.01]), TWO_BY_THREE, np.full((3, 4), 1 / 12)
    noises = dpchisq.Laplace(0.9), dpchisq.Laplace(0.2), dpchisq.DiscreteGaussian(0.5, 1e-6)
    for p, n, noise in itertools.product(nulls, (400, 10**4, 10**6), noises):
        case = Case("", n, p, noise)
        tables = np.stack([case.table(x) for x in np.geomspace(1, n / 2, 2000)])
        with warnings.catch_warnings(action="ignore"):
            limit = case.test(tables, method="asymptotic")
            chosen = [np.argmax(limit.pvalue < 10.0**-k) for k in (2.1, 3, 5, 8, 11)]
            true = case.test(tables[chosen], rng=0, precision=0.07).pvalue
        for i, pvalue in zip(chosen, true, strict=True):
            ratios[bool(limit.in_doubt[i])].append(pvalue / limit.pvalue[i])
    if max(ratios[False]) > 2:
        broken.append(f"an unwarned p-value is {max(ratios[False]):.2f} times too small")
    for warned, found in ratios.items():
        yield [warned, len(found), f"{np.median(found):.3g}", f"{max(found):.3g}"]


def _largest_gap(tables: Floats, expected: Floats) -> Floats:
    gaps: Floats = abs(tables - expected).max(axis=(1, 2))
    return gaps


def default_rows() -> Iterator[list[object]]:
    """With one replicate fewer than the default, there is no second stage."""
    noise = dpchisq.Laplace(1)
    tests: dict[str, Callable[..., object]] = {
        "independence": dpchisq.independence,
        "goodness of fit": dpchisq.goodness_of_fit,
        "independence, `statistic=f`": partial(dpchisq.independence, statistic=_largest_gap),
    }
    for name, test in tests.items():
        cells = []
        for shift in 0, 0.035, 0.15:
            p = 0.25 + shift * np.outer([1, -1], [1, -1])
            tables = dpchisq.sample_counts(1000, p, noise, size=600, rng=0)
            batch = dpchisq.Release(tables, n=1000, noise=noise, batched=True)
            jobs = (partial(test, batch, n_resamples=k, rng=0, workers=1) for k in (9999, 9998))
            both, first = race(*jobs, rounds=3)
            cells.append(f"{both * 1e3:,.1f} ({first * 1e3:,.1f})")
        yield [name, *cells]


ERRORS = ["stated error", "real error"]
TABLES = {
    "single": ("One table", ["table", "p", "seconds"], single_rows()),
    "batch": (
        "100,000 tables of 2 x 3, in seconds",
        ["dpchisq", "without the 100 small p-values", "NumPy", "ratio"],
        batch_rows(),
    ),
    "default": (
        "600 tables under the default method, in ms (the first stage alone)",
        ["test", "no effects", "all near 1e-5", "all strong"],
        default_rows(),
    ),
    "accuracy": (
        f"{SEEDS} seeds against an exact sum, or 10^9 replicates",
        ["table", "truth", "mean over truth", *ERRORS, "within 3 errors"],
        accuracy_rows(),
    ),
    "level": ("Rejections over alpha", ["null", "0.05", "1e-3", "1e-5"], level_rows()),
    "estimated": (
        "The tail at the estimated null over that at the true one: median (5% to 95%)",
        ["n", "rarest margin", "epsilon", "p = 1e-5", "p = 1e-10"],
        estimated_rows(),
    ),
    "warning": (
        "The true p-value over the asymptotic one",
        ["warned", "tables", "median", "largest"],
        warning_rows(),
    ),
}

if __name__ == "__main__":
    sys.exit(report(TABLES, sys.argv[1:], broken))
