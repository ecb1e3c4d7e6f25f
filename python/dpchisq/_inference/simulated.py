"""From a statistic to a p-value by simulation: with a fixed number of replicates, or adaptively."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dpchisq._base import checks
from dpchisq._base.checks import Bools, Floats, Ints
from dpchisq._base.executors import check_executor, in_order
from dpchisq._base.progress import Progress
from dpchisq._hypotheses.base import Fit
from dpchisq._inference.calibration import Calibration, Verdict
from dpchisq._kernels.design import Accuracy, Nulls, rank_one_table
from dpchisq._kernels.runtime import RandomState, Seed, check_rng, draw_seed, generator

LEAST_PVALUE = 1e-15
MOST_WORK = 10**9  # Simulated cells for one table: about ten seconds.
# The cells in a part of a batch: enough to keep many threads busy, or one task of an executor.
_PART_CELLS, _TASK_CELLS = 2**17, 2**13


class _Simulated(Calibration):
    """A table must be extreme under each of its hypothesis's nulls. `name` is of the replicates."""

    def __init__(
        self,
        alpha: float,
        name: str,
        replicates: int,
        rng: RandomState,
        workers: int | None,
        progress: bool | None = False,
        executor: Any = None,
    ) -> None:
        super().__init__(alpha, workers)
        self._replicates = replicates = checks.whole(name, replicates, 1)
        checks.fits_in_memory(name, replicates, replicates)
        self._rng, self._progress = check_rng(rng), progress
        self._executor = check_executor(executor)

    def _seeds(self, fit: Fit) -> Callable[[int], Seed]:
        """From the number of a null to its seed."""
        source = None if self._rng is None else generator(self._rng)
        seeds: list[Seed] = []

        def seed(null: int) -> Seed:
            if null == len(seeds):
                seeds.append(
                    seeds[0] if null and fit.hypothesis.common_draws else draw_seed(source)
                )
            return seeds[null]

        return seed

    def _each_null(
        self, fit: Fit, kernel: Callable[..., Any], bar: Progress
    ) -> Iterator[tuple[Ints, Any]]:
        """The places of some tables and the kernel's answer for them, a part at a time."""
        here, seed, tables = self._executor is None, self._seeds(fit), len(fit.statistic)
        step = max((_PART_CELLS if here else _TASK_CELLS) // fit.design.cells, 1)
        if here:
            kernel = functools.partial(kernel, workers=self.workers, watcher=bar.reach)
        else:
            kernel = functools.partial(kernel, workers=self.workers or 1)

        def jobs() -> Iterator[tuple[tuple[Ints, float], Callable[[], Any]]]:
            for start in range(0, tables, step):
                part = fit.part(slice(start, start + step))
                nulls, places = fit.hypothesis.nulls(part), start + np.arange(len(part.statistic))
                for k, (chosen, n, p) in enumerate(nulls):
                    share = len(places) / tables / len(nulls)
                    bar.begin_part(share * here)
                    job = Nulls(n, p, part.statistic[chosen], seed(k), places[chosen])
                    yield (job.places, share), functools.partial(kernel, job)

        for (places, share), answer in in_order(jobs(), self._executor):
            bar.reach(1.0) if here else bar.advance(share)
            yield places, answer

    def _draws(self, fit: Fit, bar: Progress) -> Floats:
        """Of one table. Under several nulls, the largest replicate of each rank."""
        nulls, seed, runs = fit.hypothesis.nulls(fit), self._seeds(fit), []
        for k, (_, n, p) in enumerate(nulls):
            bar.begin_part(1 / len(nulls))
            runs.append(fit.design.sample(n, p, self._replicates, seed(k), self.workers, bar.reach))
        bar.reach(1.0)
        draws, *others = runs
        for other in others:
            order = np.argsort(draws)
            draws[order] = np.maximum(draws[order], np.sort(other))
        return checks.read_only(draws)


def _rejecting_ranks(replicates: int, alpha: float) -> int:
    """The most m with m / (replicates + 1) <= alpha, rounded exactly as the p-value is."""
    ranks = math.floor((replicates + 1) * alpha) + 1
    while ranks / (replicates + 1) > alpha:
        ranks -= 1
    return ranks


class MonteCarlo(_Simulated):
    """Ranks the statistic among a fixed number of replicates."""

    def __init__(self, alpha: float, name: str, *others: Any) -> None:
        super().__init__(alpha, name, *others)
        self._rank = _rejecting_ranks(self._replicates, self.alpha)
        if self._rank == 0:
            least = math.ceil(1 / max(alpha, 1e-300)) - 2
            least += next((more for more in range(3) if 1 / (least + more + 1) <= alpha), 3)
            raise ValueError(
                f"{name} is {self._replicates}, too few ever to reject at alpha = {alpha:g}; use "
                f"at least {least}" + ', or method="adaptive"' * (name == "n_resamples")
            )

    def _ranks(self, fit: Fit, bar: Progress, *, stop_early: bool) -> tuple[Ints, Floats]:
        reaching = np.zeros(len(fit.statistic), np.int64)
        critical = np.full(len(fit.statistic), -np.inf)
        kernel = functools.partial(
            fit.design.rank_tables,
            replicates=self._replicates,
            rank=self._rank,
            stop_early=stop_early,
        )
        for places, (count, value) in self._each_null(fit, kernel, bar):
            reaching[places] = np.maximum(reaching[places], count)
            critical[places] = np.maximum(critical[places], value)
        return reaching, critical

    def verdict(self, fit: Fit) -> Verdict:
        with Progress("Simulating", 1.0, self._progress) as bar:
            draws = None if fit.sample.batched else self._draws(fit, bar)
            if draws is None:
                reaching, critical = self._ranks(fit, bar, stop_early=False)
            else:
                count, value = rank_one_table(draws, fit.statistic[0], self._rank)
                reaching, critical = np.array([count]), np.array([value])
        pvalue = (1 + reaching) / (self._replicates + 1)
        return Verdict("monte-carlo", pvalue, critical, draws, n_resamples=self._replicates)

    def rejects(self, fit: Fit) -> Bools:
        return self._ranks(fit, Progress("", 1.0, False), stop_early=True)[0] < self._rank


class Adaptive(_Simulated):
    """Simulates each table until its p-value has a relative standard error of `precision`."""

    def __init__(self, precision: float, alpha: float, *others: Any) -> None:
        super().__init__(alpha, *others)
        self._precision = precision
        if self.alpha < LEAST_PVALUE:
            raise ValueError(f"alpha is {alpha:g}, and the least p-value is {LEAST_PVALUE:g}")

    def _tails(self, fit: Fit, bar: Progress, floor: float) -> Floats:
        tails = np.zeros((len(fit.statistic), 3))
        kernel = functools.partial(
            fit.design.find_tails,
            precision=self._precision,
            floor=floor,
            most_work=max(MOST_WORK, 2 * self._replicates * fit.design.cells),
        )
        for places, found in self._each_null(fit, kernel, bar):
            larger = found[:, 0] > tails[places, 0]
            tails[places[larger]] = found[larger]
        return tails

    def verdict(self, fit: Fit) -> Verdict:
        with Progress("Simulating", 1.0, self._progress) as bar:
            pvalue, stderr, accuracy = self._tails(fit, bar, LEAST_PVALUE).T
        draws = None if fit.sample.batched else self._draws(fit, Progress("", 1.0, False))
        return Verdict(
            "adaptive", pvalue, None, draws,
            stderr=stderr, bound=accuracy != Accuracy.PRECISE,
            short=accuracy == Accuracy.OUT_OF_WORK, precision=self._precision,
        )  # fmt: skip

    def rejects(self, fit: Fit) -> Bools:
        return self._tails(fit, Progress("", 1.0, False), self.alpha)[:, 0] <= self.alpha
