"""How often the tests reject a true null of a table published by others.

python benchmarks/audit_published.py [--trials N] exits with status 1 if a setting rejects at more
than 1.2 alpha beyond simulation error, by Monte Carlo or by an unwarned asymptotic test.
"""

from __future__ import annotations

import argparse
import itertools
import sys
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

import dpchisq
from audit import TESTS, Setting, most_rejections
from dpchisq._base.checks import Floats
from dpchisq._inference.procedure import prepare
from dpchisq._inference.trust import doubts
from dpchisq._privacy.stages import Stages
from timing import print_table

ALPHA, RESAMPLES = 0.05, 199
SHAPES = ((2, 2), (3, 4), (10, 10))
SIZES = (50, 300, 3000, 10**6)
SCALES = (1.0, 8.0)
NOISES = ("DiscreteLaplace", "DiscreteGaussian", "Laplace", "Gaussian")
# Whether the total is known, the stages, and whether scales differ by row or cells are sums.
WAYS: dict[str, tuple[bool, Stages, str]] = {
    "no total": (False, Stages(), ""),
    "clamped": (True, Stages(clamped=True), ""),
    "rounded to 5": (True, Stages(round_to=5), ""),
    "suppressed under 10": (True, Stages(threshold=10), ""),
    "a scale for each row": (True, Stages(), "uneven"),
    "no total, clamped": (False, Stages(clamped=True), ""),
    "no total, rounded, clamped": (False, Stages(True, 1), ""),
    "no total, suppressed": (False, Stages(threshold=10), ""),
    "no total, a scale for each row": (False, Stages(), "uneven"),
    "no total, summed": (False, Stages(), "summed"),
}


def published(
    way: str, n: int, p: Floats, law: Any, scale: Any, trials: int, rng: np.random.Generator
) -> dpchisq.Release:
    known, stages, kind = WAYS[way]
    noise, detailed = (
        law.from_scale(scale),
        p[..., None] * [0.2, 0.3, 0.5] if kind == "summed" else p,
    )
    counts = stages.apply(dpchisq.sample_counts(n, detailed, noise, size=trials, rng=rng))
    release = dpchisq.Release(
        counts, n=n if known else None, noise=noise, batched=True, **asdict(stages)
    )
    return release.marginal(*range(p.ndim)) if kind == "summed" else release


def draw(way: str, setting: Setting, trials: int, rng: np.random.Generator) -> tuple[Any, ...]:
    """Here the setting's epsilon stands for the scale."""
    a, b = map(setting.margin, setting.shape)
    law, uneven = getattr(dpchisq, setting.noise), WAYS[way][2] == "uneven"
    scales = setting.epsilon * np.geomspace(1, 4 if uneven else 1, len(a))
    if setting.test == "homogeneity":
        sizes = [max(1, round(setting.n * share)) for share in a]
        return (
            [published(way, n, b, law, s, trials, rng) for n, s in zip(sizes, scales, strict=True)],
        )
    scale = scales[:, None] if uneven else scales[0]
    release = published(way, setting.n, np.outer(a, b), law, scale, trials, rng)
    return (release,) if setting.test == "independence" else (release, np.outer(a, b))


def settings() -> Iterator[Setting]:
    grid = itertools.product(TESTS, SHAPES, (None, 0.02), SIZES, SCALES)
    for i, (test, shape, rarest, n, scale) in enumerate(grid):
        yield Setting(test, shape, rarest, n, scale, NOISES[(i + i // 8) % 4])


def rejections(way: str, setting: Setting, trials: int, seed: int) -> tuple[int, int]:
    """By Monte Carlo, and by the asymptotic method without a warning."""
    rng = np.random.default_rng(seed)
    test, data = getattr(dpchisq, setting.test), draw(way, setting, trials, rng)
    simulated = prepare(test, *data, n_resamples=RESAMPLES, rng=rng)
    limit = prepare(test, *data, method="asymptotic")
    assert simulated is not None
    assert limit is not None
    warned = np.any(list(doubts(limit.fit()).values()), axis=0)
    return int(simulated.decisions().sum()), int(np.sum(limit.decisions() & ~warned))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=5000, help="a fifth as many at 10 x 10")
    trials, grid, broken = parser.parse_args().trials, list(settings()), []

    def row(way: str) -> list[str]:
        rates: dict[str, list[float]] = {test: [] for test in (*TESTS, "asymptotic")}
        for seed, setting in enumerate(grid):
            runs = trials // 5 if setting.shape == (10, 10) else trials
            counts = rejections(way, setting, runs, seed)
            if max(counts) > 1.2 * ALPHA * runs:  # Fresh trials tell chance from a fault.
                runs = 4 * trials
                counts = rejections(way, setting, runs, len(grid) + seed)
            rates[setting.test].append(counts[0] / runs)
            rates["asymptotic"].append(counts[1] / runs)
            if max(counts) > most_rejections(runs, ALPHA, 2 * len(grid) * len(WAYS)):
                broken.append(f"{way}, {setting}: {counts} of {runs}")
        medians = (f"{np.median(rates[test]):.3f}, {max(rates[test]):.3f}" for test in TESTS)
        return [way, *medians, f"{max(rates['asymptotic']):.3f}"]

    print_table(
        f"Median and largest rejection rate over {len(grid) // len(TESTS)} settings a test",
        ["published", *TESTS, "asymptotic, unwarned"],
        map(row, WAYS),
    )
    print("", *broken or ["No setting breaks the bound."], sep="\n")
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main())
