"""Timing and reporting, shared by the benchmarks."""

from __future__ import annotations

import math
import platform
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

import dpchisq


def race(*jobs: Callable[[], object], rounds: int = 9) -> list[float]:
    """The median seconds of each job. They take turns, so a busy spell slows all of them alike."""
    for job in jobs:
        job()
    times = np.empty((rounds, len(jobs)))
    for row in times:
        for i, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            row[i] = time.perf_counter() - start
    return [float(t) for t in np.median(times, axis=0)]


def repeated(job: Callable[[], object], times: int) -> Callable[[], None]:
    def run() -> None:
        for _ in range(times):
            job()

    return run


def geometric_mean(values: Sequence[float]) -> float:
    return math.exp(sum(map(math.log, values)) / len(values))


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A Markdown table, printed a row at a time."""
    print(f"\n### {title}\n\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def print_machine() -> None:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    print(
        f"{names[0] if names else platform.processor()}, {dpchisq.instruction_set()}, "
        f"Python {platform.python_version()}, NumPy {np.__version__}"
    )


def report(
    tables: Mapping[str, tuple[str, Sequence[str], Iterable[Sequence[object]]]],
    parts: Sequence[str],
    broken: Sequence[str],
) -> int:
    """Prints the named tables, or all. Their rows add to `broken`, which gives the exit status."""
    print_machine()
    for part in parts or tables:
        print_table(*tables[part])
    print("", *broken or ["Nothing is out of its bounds."], sep="\n")
    return 1 if broken else 0
