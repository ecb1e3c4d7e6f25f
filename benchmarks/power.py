"""The default tests' power beside the paper's, at epsilon = 0.1: python benchmarks/power.py

Within a row, every private test gets the same noise at the same scale, so that a difference in
power is due to the test.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq

import dpchisq
from dpchisq import paper
from experiments import ANALYTIC, LAPLACE
from timing import print_table

TRIALS = 20_000
# The paper's number and ours. More replicates raise MCIndep's power in a large table. They lower it
# in a small one, where any replicate that breaks the rule of five stops it. It gets the better.
REPLICATES = 50, 9999
SLIGHT, STRONG = [[0.26, 0.24], [0.24, 0.26]], [[0.35, 0.15], [0.15, 0.35]]
SKEWED = [0.7, 0.2, 0.08, 0.02]
# n, the truth, the null if it is given, and whether the noise is Gaussian.
CASES: list[tuple[int, Any, Any, bool]] = [
    (5000, SLIGHT, None, False),
    (10_000, SLIGHT, None, True),
    (500, STRONG, None, False),
    (5000, [0.68, 0.215, 0.085, 0.02], SKEWED, False),
    (5000, [0.689, 0.197, 0.079, 0.035], SKEWED, False),
    (100_000, [0.253, 0.247, 0.253, 0.247], [0.25] * 4, False),
]


def rows() -> Iterator[list[object]]:
    for seed, (n, p, p0, gaussian) in enumerate(CASES):
        shared = ANALYTIC if gaussian else LAPLACE
        published: list[Any] = [partial(paper.mc_indep, k=k) for k in REPLICATES]
        default: Any = dpchisq.independence
        classical: Any = paper.indep
        if gaussian:
            published = [paper.priv_indep]
        if p0:
            published = [partial(paper.mc_gof, p0=p0, k=max(REPLICATES))]
            default, classical = (partial(f, p0=p0) for f in (dpchisq.goodness_of_fit, paper.gof))
        run = partial(dpchisq.power, n=n, p=p, trials=TRIALS, rng=seed)
        found = [
            max(run(test, noise=shared).power for test in published),
            run(partial(default, statistic="pearson"), noise=shared).power,
            run(default, noise=shared).power,
            run(classical, noise=None).power,
        ]
        yield [p, p0 or "independence", f"{n:,}", type(shared).__name__] + [
            f"{power:.2f}" for power in found
        ]


def tulap_power(n: int, p: float, epsilon: float) -> float:
    """Of Awan and Slavkovic's (2018) optimal two-sided test of a fair coin, by binomialdpy."""
    from binomialdpy import pvalue

    rng, b = np.random.default_rng(0), math.exp(-epsilon)
    first, second = rng.geometric(1 - b, (2, TRIALS))
    noisy = rng.binomial(n, p, TRIALS) + first - second + rng.uniform(-0.5, 0.5, TRIALS)
    critical = brentq(
        lambda x: pvalue.two_side([n / 2 + x], n, 0.5, b, 0)[0] - 0.05, 0, n, xtol=1e-3
    )
    return float(np.mean(abs(noisy - n / 2) >= critical))


def zero_sum_rows() -> Iterator[list[object]]:
    fit = dpchisq.goodness_of_fit
    cases: list[tuple[str, Any, Any, Any]] = [
        (
            "A/B test, 4.5% against 8.5%",
            dpchisq.homogeneity,
            [2000] * 2,
            [[0.045, 0.955], [0.085, 0.915]],
        ),
        ("a coin of 0.62", fit, 400, [0.62, 0.38]),
        (str(SLIGHT), dpchisq.independence, 5000, SLIGHT),
        (str(STRONG), dpchisq.independence, 500, STRONG),
        (f"{CASES[3][1]} against {SKEWED}", partial(fit, p0=SKEWED), 5000, CASES[3][1]),
    ]
    for seed, (name, test, n, p) in enumerate(cases):
        laws = LAPLACE, dpchisq.ZeroSumLaplace(0.1)
        found = [dpchisq.power(test, n, p, law, trials=TRIALS, rng=seed).power for law in laws]
        optimal = f"{tulap_power(n, p[0], 0.1):.3f}" if test is fit else ""
        yield [name, n, *(f"{power:.3f}" for power in found), optimal]


def clamped_rows() -> Iterator[list[object]]:
    margin = np.array([0.45, 0.45, *[0.0125] * 8])
    p, noise = np.outer(margin, margin), dpchisq.DiscreteLaplace.from_scale(4)
    p[:2, :2] += [[0.06, -0.06], [-0.06, 0.06]]
    for clamped in False, True:
        found = dpchisq.power(
            dpchisq.independence,
            1000,
            p,
            noise,
            clamped=clamped,
            n_resamples=999,
            trials=4000,
            rng=0,
        )
        yield [clamped, f"{found.power:.2f}"]


if __name__ == "__main__":
    print_table("A sparse 10 x 10 table", ["clamped", "power"], clamped_rows())
    print_table("Zero-sum noise", ["truth", "n", "Laplace", "zero-sum", "Tulap"], zero_sum_rows())
    print_table(
        f"Power in {TRIALS:,} trials",
        ["truth", "null", "n", "noise", "paper's test", "Pearson", "default", "no privacy"],
        rows(),
    )
