"""A statistic and its noise, bound together for the core. Callers have checked the arguments."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import NDArray

from dpchisq import _core
from dpchisq._base import checks
from dpchisq._base.checks import Floats, Ints
from dpchisq._kernels.runtime import RandomState, Seed, draw_seed, thread_count

# Is told now and then what share of a long job is done.
Watcher: TypeAlias = Callable[[float], object] | None
_NOISE_KINDS = _core.NoiseKind.__members__
_STATISTICS = _core.Statistic.__members__


class Publication(NamedTuple):
    """All that is done to a table's counts; cpp/simulation/publication.hpp explains the parts."""

    kind: str
    cells: int
    scales: Sequence[float]
    terms: Ints  # Rows of a cell, an index into `scales` and repeats. None: one variate a cell.
    stages: Sequence[float]

    def compiled(self) -> _core.Publication:
        return _core.Publication(
            _NOISE_KINDS[self.kind], self.scales, self.cells, self.terms, self.stages
        )


class Nulls(NamedTuple):
    """Some tables of a batch, each with the null that it is judged against."""

    n: Floats
    p: Floats  # The cell probabilities for each table, or one set for all.
    statistic: Floats
    seed: Seed
    places: Ints  # In the batch. With the seed, they fix each table's random numbers.


class Accuracy(enum.IntEnum):
    """As cpp/simulation/jobs.hpp has it."""

    PRECISE = 0
    UNDER_FLOOR = 1
    OUT_OF_WORK = 2


def draw_tables(
    n: float,
    p: Floats,
    publication: Publication,
    size: int,
    rng: RandomState,
    workers: int | None,
    *,
    whole: bool,
) -> NDArray[Any]:
    threads = thread_count(workers, size * p.size)
    kernel = _core.sample_whole_counts if whole else _core.sample_real_counts
    return kernel(n, p, publication.compiled(), size, draw_seed(rng), threads).reshape(
        size, *p.shape
    )


class Design:
    """A statistic for tables of one shape.

    A group is a sample with its own size and noise. Sizes `n` have a row for each table and a
    column for each group.
    """

    def __init__(
        self,
        hypothesis: str,
        statistic: str,
        shape: tuple[int, ...],
        constants: Sequence[Floats],
        variance: Sequence[float],
        publications: Sequence[Publication],
        direction: int = 0,
    ) -> None:
        self._arguments = (hypothesis, statistic, shape, constants, variance)
        self.publications, self._direction = publications, direction
        self.cells = math.prod(shape)

    @cached_property
    def _compiled(self) -> _core.Design:
        hypothesis, statistic, shape, constants, variance = self._arguments
        compiled = [publication.compiled() for publication in self.publications]
        return _core.Design(
            hypothesis,
            _STATISTICS[statistic],
            shape,
            constants,
            variance,
            compiled,
            self._direction,
        )

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    def observe(self, tables: Floats, n: Floats, workers: int | None) -> tuple[Floats, Floats]:
        """The statistic of each table, and its fitted parameters."""
        threads = thread_count(workers, tables.size)
        statistic, parameters = _core.observe(self._compiled, tables, n, threads)
        return statistic, parameters.reshape(len(n), -1)

    def sample(
        self,
        n: Floats,
        p: Floats,
        size: int,
        rng: RandomState,
        workers: int | None,
        watcher: Watcher = None,
    ) -> Floats:
        threads = thread_count(workers, size * self.cells)
        return _core.sample_statistic(self._compiled, n, p, size, draw_seed(rng), threads, watcher)

    def rank_tables(
        self,
        nulls: Nulls,
        *,
        replicates: int,
        rank: int,
        stop_early: bool,
        workers: int | None,
        watcher: Watcher = None,
    ) -> tuple[Ints, Floats]:
        """For each table, the replicates that reach its statistic, and the one of that rank."""
        threads = thread_count(workers, len(nulls.n) * replicates * self.cells)
        checks.fits_in_memory("the number of replicates", replicates, 3 * replicates * threads)
        return _core.rank_tables(
            self._compiled, nulls, replicates, rank, stop_early, threads, watcher
        )

    def find_tails(
        self,
        nulls: Nulls,
        *,
        precision: float,
        floor: float,
        most_work: float,
        workers: int | None,
        watcher: Watcher = None,
    ) -> Floats:
        """A row for each table: its tail probability, the standard error, and an `Accuracy`."""
        threads = thread_count(workers, int(len(nulls.n) * self.cells * 10 / precision**2))
        return _core.find_tails(
            self._compiled, nulls, precision, floor, most_work, threads, watcher
        ).reshape(-1, 3)


def rank_one_table(replicates: Floats, statistic: float, rank: int) -> tuple[int, float]:
    """As `Design.rank_tables`, for replicates that are kept."""
    return _core.rank_one_table(replicates, statistic, rank)
