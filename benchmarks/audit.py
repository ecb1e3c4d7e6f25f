"""How often the tests reject a true null: python benchmarks/audit.py [--csv FILE]

It exits with status 1 if a default Monte Carlo test rejects at more than 1.2 alpha beyond
simulation error, or if an asymptotic test does so without its warning.
"""

from __future__ import annotations

import argparse
import csv
import itertools
import sys
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.stats import binom

import dpchisq
from dpchisq._base.checks import Floats
from dpchisq._inference.procedure import prepare
from dpchisq._inference.trust import doubts
from timing import print_table

TESTS = ("goodness_of_fit", "independence", "homogeneity")
SHAPES = ((2, 2), (2, 5), (3, 4), (5, 5), (10, 10))
RAREST = (None, 0.05, 0.01)  # The least marginal probability; None for even margins.
SIZES = (50, 150, 400, 1000, 10**4, 10**6)
EPSILONS = (0.05, 0.3, 1.0, 10.0)
NOISES = ("Laplace", "Gaussian", "DiscreteLaplace", "DiscreteGaussian", "ZeroSumLaplace")
ALPHAS = (0.05, 0.01)
TRIALS = 20_000
RESAMPLES = 999
FALSE_ALARM = 1e-6  # For the whole audit.


@dataclass(frozen=True)
class Setting:
    test: str
    shape: tuple[int, int]
    rarest: float | None
    n: int
    epsilon: float
    noise: str

    def margin(self, length: int) -> Floats:
        if self.rarest is None:
            return np.full(length, 1 / length)
        return np.append(self.rarest, np.full(length - 1, (1 - self.rarest) / (length - 1)))

    def release(self, n: int, p: Floats, trials: int, rng: np.random.Generator) -> dpchisq.Release:
        delta = (1e-6,) if "Gaussian" in self.noise else ()
        noise = getattr(dpchisq, self.noise)(self.epsilon, *delta)
        counts = dpchisq.sample_counts(n, p, noise, size=trials, rng=rng)
        return dpchisq.Release(counts, n=n, noise=noise, batched=True)

    def draw(self, trials: int, rng: np.random.Generator) -> tuple[Any, ...]:
        """The test's arguments. For homogeneity the row margin gives the sizes of the groups."""
        a, b = map(self.margin, self.shape)
        if self.test == "homogeneity":
            return ([self.release(max(1, round(self.n * s)), b, trials, rng) for s in a],)
        release = self.release(self.n, np.outer(a, b), trials, rng)
        return (release,) if self.test == "independence" else (release, np.outer(a, b))


def settings() -> Iterator[Setting]:
    """Every combination for 2 x 2; for larger tables, the noises take turns."""
    for test, shape in itertools.product(TESTS, SHAPES):
        for (i, rarest), (j, n), (k, epsilon) in itertools.product(
            enumerate(RAREST), enumerate(SIZES), enumerate(EPSILONS)
        ):
            turn = (i + j + k + SHAPES.index(shape)) % len(NOISES)
            for noise in NOISES if shape == (2, 2) else [NOISES[turn]]:
                yield Setting(test, shape, rarest, n, epsilon, noise)


def rejections(setting: Setting, trials: int, seed: int) -> dict[tuple[str, float], int]:
    rng = np.random.default_rng(seed)
    test, data = getattr(dpchisq, setting.test), setting.draw(trials, rng)
    counts = {}
    for alpha in ALPHAS:
        simulated = prepare(test, *data, alpha=alpha, n_resamples=RESAMPLES, rng=rng)
        limit = prepare(test, *data, alpha=alpha, method="asymptotic")
        assert simulated is not None
        assert limit is not None
        warned, reject = np.any(list(doubts(limit.fit()).values()), axis=0), limit.decisions()
        counts["monte-carlo", alpha] = int(np.sum(simulated.decisions()))
        counts["asymptotic", alpha] = int(np.sum(reject))
        counts["asymptotic, unwarned", alpha] = int(np.sum(reject & ~warned))
    return counts


def most_rejections(trials: int, alpha: float, comparisons: int) -> int:
    return int(binom.isf(FALSE_ALARM / comparisons, trials, 1.2 * alpha))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--csv", help="write every setting's rates to this file")
    parser.add_argument("--noise", help="audit only the settings with this noise")
    parser.add_argument("--trials", type=int, default=TRIALS, help="in each setting")
    given = parser.parse_args()
    trials = given.trials
    target, chosen = given.csv, [s for s in settings() if given.noise in (None, s.noise)]
    results = {s: rejections(s, trials, seed) for seed, s in enumerate(chosen)}
    keys = list(next(iter(results.values())))
    if target:
        with open(target, "w", newline="") as file:
            rows = [
                asdict(s) | {f"{m} {a}": count / trials for (m, a), count in counts.items()}
                for s, counts in results.items()
            ]
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)

    def summary(test: str, key: tuple[str, float]) -> str:
        rates = [counts[key] / trials for s, counts in results.items() if s.test == test]
        return f"{np.median(rates):.4f}, {max(rates):.4f}"

    print_table(
        f"Median and largest rejection rate over {len(results) // len(TESTS)} settings a test",
        ["method", "alpha", *TESTS],
        ([*key, *(summary(test, key) for test in TESTS)] for key in sorted(keys, reverse=True)),
    )
    broken = [
        f"{setting}: {method} rejects {count / trials} at {alpha}"
        for setting, counts in results.items()
        for (method, alpha), count in counts.items()
        if method != "asymptotic" and count > most_rejections(trials, alpha, 4 * len(results))
    ]
    print("", *broken or ["No setting breaks the bound."], sep="\n")
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main())
