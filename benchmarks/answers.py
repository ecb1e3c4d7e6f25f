"""The time to an answer, on one core: python benchmarks/answers.py [PYTHON]

PYTHON is an interpreter that has another version of dpchisq. The two then take turns.
"""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import dpchisq
from timing import print_machine, print_table, race

ONE_CORE: dict[str, Any] = {"rng": 0, "workers": 1}
NOISE = dpchisq.Laplace(0.1)
SLIGHT = [[0.26, 0.24], [0.24, 0.26]]


def jobs() -> dict[str, Callable[[], object]]:
    fit, independence, p0 = dpchisq.goodness_of_fit, dpchisq.independence, [0.7, 0.2, 0.08, 0.02]
    slope = np.linspace(-1, 1, 5)
    wide, even = (1 + 0.15 * np.outer(slope, slope)) / 25, np.full((10, 10), 0.01)

    def release(n: int, p: Any, noise: dpchisq.Noise, size: int) -> dpchisq.Release:
        counts = dpchisq.sample_counts(n, p, noise, size=size, rng=0)
        return dpchisq.Release(
            counts if size > 1 else counts[0], n=n, noise=noise, batched=size > 1
        )

    def ten(job: Callable[[], object]) -> Callable[[], object]:
        return lambda: [job() for _ in range(10)]

    faint = dpchisq.Laplace(1)
    small, large = release(10**4, SLIGHT, faint, 1), release(10**4, even, faint, 1)
    return {
        "`power`, goodness of fit, 4 cells": partial(
            dpchisq.power, fit, 5000, [0.68, 0.215, 0.085, 0.02], NOISE, p0=p0, **ONE_CORE
        ),
        "`power`, independence, 2 x 2": partial(
            dpchisq.power, independence, 5000, SLIGHT, NOISE, **ONE_CORE
        ),
        "`sample_size`, independence, 2 x 2": partial(
            dpchisq.sample_size, independence, SLIGHT, NOISE, **ONE_CORE
        ),
        "`sample_size`, independence, 5 x 5": partial(
            dpchisq.sample_size, independence, wide, faint, **ONE_CORE
        ),
        "a batch of 10,000 tables of fit": partial(
            fit, release(5000, p0, NOISE, 10_000), p0, **ONE_CORE
        ),
        "ten tests of independence, 2 x 2": ten(partial(independence, small, **ONE_CORE)),
        "ten tests of independence, 10 x 10": ten(partial(independence, large, **ONE_CORE)),
        "ten adaptive tests, a null 10 x 10": ten(
            partial(independence, large, method="adaptive", **ONE_CORE)
        ),
    }


def seconds(name: str) -> float:
    job = jobs()[name]
    first = once(job)
    return race(job, rounds=7 if first < 0.5 else 1)[0] if first < 10 else first


def once(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def rows(other: str | None) -> Iterator[list[object]]:
    for name in jobs():
        own = seconds(name)
        if other is None:
            yield [name, f"{own:.3g}", "", ""]
            continue
        theirs = float(subprocess.check_output([other, __file__, "--time", name]))
        yield [name, f"{own:.3g}", f"{theirs:.3g}", f"{theirs / own:.1f}x"]


if __name__ == "__main__":
    if sys.argv[1:2] == ["--time"]:
        print(seconds(sys.argv[2]))
    else:
        print_machine()
        headings = ["work, with default arguments", "seconds", "the other version", "ratio"]
        print_table("The time to an answer", headings, rows(next(iter(sys.argv[1:]), None)))
