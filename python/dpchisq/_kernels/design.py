"""A statistic and its noise, bound together for the core. Callers have checked the arguments."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dpchisq import _core
from dpchisq._base import checks
from dpchisq._base.checks import Bools, Floats, Ints
from dpchisq._kernels.runtime import RandomState, Seed, draw_seed, thread_count

# Is told now and then what share of a long job is done.
Watcher: TypeAlias = Callable[[float], object] | None
_NOISE_KINDS = _core.NoiseKind.__members__
_STATISTICS = _core.Statistic.__members__
_NO_FLOATS, _NO_INTS = np.empty(0), np.empty(0, np.int64)
# What stands for a count that is not shown. No count is so low.
SUPPRESSED = -(2.0**60)
_BLOCK_CELLS = 2**15  # A block and the arrays of a user's statistic stay in the cache.


class Steps(NamedTuple):
    """What follows the noise; cpp/simulation/publication.hpp explains the parts."""

    round_terms_to: float
    round_to: float
    least: float
    thresholds: Floats
    suppressed: float
    hidden_from: float
    hidden_to: float
    exact_zeros: bool
    halves: str | None = None  # Where either rounding sends a half; None if that is not known.

    def compiled(self) -> _core.Stages:
        """Halves go to the even multiple unless they are known to go up."""
        fields = _listed(self)
        return _core.Stages(halves_up=fields.pop("halves") == "up", **fields)


class Keys(NamedTuple):
    """A change that depends on the true count, as cpp/simulation/keys.hpp has it."""

    base: float = 0
    chances: Floats = _NO_FLOATS
    changes: Ints = _NO_INTS
    period: int = 1


class LinearMap(NamedTuple):
    """A sparse matrix, by rows."""

    starts: Ints = _NO_INTS
    columns: Ints = _NO_INTS
    weights: Floats = _NO_FLOATS


NO_KEYS, NO_MAP = Keys(), LinearMap()


class Publication(NamedTuple):
    """All that is done to a table's counts."""

    kind: str
    cells: int
    scales: Sequence[float]
    terms: Ints  # Rows of a cell, an index into `scales` and repeats. None: one variate a cell.
    stages: Steps
    keys: Keys = NO_KEYS
    views: Sequence[Publication] = ()
    maps: Sequence[LinearMap] = ()
    sums: LinearMap = NO_MAP

    @property
    def halves_unknown(self) -> bool:
        """Whether a rounding here or in a view can meet a half, and its way is not known."""
        own = self.stages.halves is None and self._meets_halves
        return own or any(view.halves_unknown for view in self.views)

    @property
    def _meets_halves(self) -> bool:
        """Only a whole number can lie halfway, and only between multiples of an even unit."""
        of_terms, unit = int(self.stages.round_terms_to), int(self.stages.round_to)
        whole = self.kind not in ("laplace", "gaussian")
        if whole and of_terms and of_terms % 2 == 0:
            return True
        if not unit or unit % 2:
            return False
        some_lack_noise = len(self.terms) and len(np.unique(self.terms[:, 0])) < self.cells
        step = math.gcd(int(self.keys.base) or 1, unit)  # Random rounding leaves only multiples.
        return bool(whole or of_terms or some_lack_noise) and unit // 2 % step == 0

    def with_halves(self, way: str) -> Publication:
        """With halves sent this way wherever their way is not known."""
        return self._replace(
            stages=self.stages._replace(halves=self.stages.halves or way),
            views=[view.with_halves(way) for view in self.views],
        )

    def compiled(self) -> _core.Publication:
        return _core.Publication(
            kind=_NOISE_KINDS[self.kind], scales=self.scales, cells=self.cells, terms=self.terms,
            stages=self.stages.compiled(), keys=_core.Keys(**_listed(self.keys)),
            views=[view.compiled() for view in self.views],
            maps=[_core.LinearMap(**_listed(x)) for x in self.maps],
            sums=_core.LinearMap(**_listed(self.sums)),
        )  # fmt: skip


def _listed(fields: NamedTuple) -> dict[str, Any]:
    return {k: x.tolist() if isinstance(x, np.ndarray) else x for k, x in fields._asdict().items()}


class ModelArrays(NamedTuple):
    """This and the next two are as cpp/statistics/design.hpp explains them."""

    offset: Floats = _NO_FLOATS
    own_offsets: bool = False
    starts: Ints = _NO_INTS
    columns: Ints = _NO_INTS
    values: Floats = _NO_FLOATS
    margins: Sequence[Ints] = ()
    least: float = 0.5
    tested: int = 0
    strata: Ints = _NO_INTS


class ObservationArrays(NamedTuple):
    known: Sequence[bool]
    variance: Floats
    under: Floats = _NO_FLOATS
    most: Floats = _NO_FLOATS
    least: Floats = _NO_FLOATS
    weights: Floats = _NO_FLOATS


class AloneFields(NamedTuple):
    tuning: float = 0
    steps: float = 0
    offset: float = 0
    unit: float = 0
    columns: int = 0
    centres_empty: bool = False


_NOT_ALONE = AloneFields()


class Shuffle(NamedTuple):
    """This and the next are as cpp/simulation/jobs.hpp explains them."""

    cells: Ints
    starts: Ints
    columns: int = 0
    associated: bool = False
    alleles: bool = False


class Given(NamedTuple):
    conditional: Bools  # The tables whose nulls are given this.
    tables: Floats
    blocks: Ints
    totals: Floats
    shuffle: Shuffle
    certain: bool = False

    def part(self, tables: Bools | Ints | slice) -> Given:
        return self._replace(
            conditional=self.conditional[tables],
            tables=self.tables[tables],
            totals=self.totals[tables],
        )

    def compiled(self) -> _core.Given:
        fields: dict[str, Any] = {"shuffle": _core.Shuffle(**self.shuffle._asdict())}
        return _core.Given(**self._asdict() | fields)


class Nulls(NamedTuple):
    """Some tables of a batch, each with the null that it is judged against."""

    n: Floats
    p: Floats  # The cell probabilities for each table, or one set for all.
    statistic: Floats
    seed: Seed
    places: Ints  # In the batch. With the seed, they fix each table's random numbers.
    given: Given | None = None

    def part(self, tables: Bools | Ints | slice) -> Nulls:
        p = self.p[tables] if len(self.p) == len(self.n) else self.p
        given = self.given and self.given.part(tables)
        return Nulls(
            self.n[tables], p, self.statistic[tables], self.seed, self.places[tables], given
        )

    def compiled(self) -> _core.Nulls:
        fields: dict[str, Any] = {"given": self.given and self.given.compiled()}
        return _core.Nulls(**self._asdict() | fields)


class TailLimits(NamedTuple):
    """As cpp/simulation/jobs.hpp has them."""

    precision: float
    floor: float
    most_work: float
    far_replicates: float = 0


class Accuracy(enum.IntEnum):
    """As cpp/simulation/jobs.hpp has it."""

    PRECISE = 0
    UNDER_FLOOR = 1
    OUT_OF_WORK = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """A statistic for tables of one shape.

    A group is a sample with its own size and noise. Sizes `n` have a row for each table and a
    column for each group.
    """

    evaluator: str  # As cpp/statistics/registry.hpp has it.
    statistic: str
    shape: tuple[int, ...]
    model: ModelArrays
    observation: ObservationArrays
    publications: Sequence[Publication]
    direction: int = 0
    alone: AloneFields = _NOT_ALONE
    # A user's statistic, of tables and their expected counts. The core's then serves only to fit.
    own: Callable[[Floats, Floats], Floats] | None = None

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def squared(self) -> bool:
        """Whether the statistic is a sum of squares."""
        return self.direction == 0 and not self.alone.steps and self.own is None

    @cached_property
    def _compiled(self) -> _core.Design:
        return _core.Design(
            evaluator=self.evaluator,
            statistic=_STATISTICS[self.statistic],
            shape=self.shape,
            model=_core.Model(**self.model._asdict()),
            observation=_core.Observation(**self.observation._asdict()),
            publications=[publication.compiled() for publication in self.publications],
            direction=self.direction,
            alone=_core.Alone(**self.alone._asdict()),
        )

    @cached_property
    def with_halves_up(self) -> Design:
        """The same, if each rounding that does not say where it sends a half sends it up."""
        return replace(self, publications=[x.with_halves("up") for x in self.publications])

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    def _run(self, workers: int | None, tables: float, watcher: Watcher = None) -> _core.Run:
        """For a job that simulates about so many tables."""
        return _core.Run(thread_count(workers, int(tables * self.cells)), watcher, self.own)

    def observe(
        self, tables: Floats, n: Floats, workers: int | None, offsets: Floats = _NO_FLOATS
    ) -> tuple[Floats, Floats]:
        """The statistic of each table, and the layers of its fit, each with the table's cells."""
        threads = thread_count(workers, tables.size)
        statistic, fits = _core.observe(self._compiled, tables, n, offsets, threads)
        layers = fits.reshape(len(n), len(fits) // len(n) // self.cells, self.cells)
        if self.own is not None:
            step = max(_BLOCK_CELLS // self.cells, 1)
            for block in (slice(k, k + step) for k in range(0, len(n), step)):
                # The function may write to its arguments.
                statistic[block] = self.own(tables[block].copy(), layers[block, 0].copy())
        return statistic, layers

    def refit(self, tables: Floats, n: Floats, offsets: Floats = _NO_FLOATS) -> Floats:
        """The counts at which each table's null would be simulated."""
        fits = _core.observe(self._compiled, tables, n, offsets, 1)[1]
        return fits.reshape(len(n), -1, self.cells)[:, -1]

    def find_drifts(self, nulls: Nulls, refits: int, workers: int | None) -> Floats:
        """A row for each table: its drift and the error of that; its root's spread and mean."""
        run = self._run(workers, len(nulls.n) * 64 * refits)
        return _core.find_drifts(self._compiled, nulls.compiled(), refits, run).reshape(-1, 4)

    def sample(
        self,
        n: Floats,
        p: Floats,
        size: int,
        rng: RandomState,
        workers: int | None,
        watcher: Watcher = None,
    ) -> Floats:
        """Statistics of multinomial tables."""
        null = Nulls(n, p, np.zeros(1), draw_seed(rng), np.zeros(1, np.int64))
        return self.replicates(null, size, workers, watcher)

    def replicates(
        self, null: Nulls, size: int, workers: int | None, watcher: Watcher = None
    ) -> Floats:
        """Of one table's null."""
        run = self._run(workers, size, watcher)
        return _core.sample_statistic(self._compiled, null.compiled(), size, run)

    def rank_tables(
        self, nulls: Nulls, replicates: int, rank: int, workers: int | None, watcher: Watcher = None
    ) -> tuple[Ints, Floats]:
        """For each table, the replicates that reach its statistic, and the one of that rank."""
        run = self._run(workers, len(nulls.n) * replicates, watcher)
        checks.fits_in_memory("the number of replicates", replicates, 3 * replicates * run.workers)
        return _core.rank_tables(self._compiled, nulls.compiled(), replicates, rank, run)

    def decide(self, nulls: Nulls, looks: Ints, workers: int | None, watcher: Watcher) -> Bools:
        """Whether each table is rejected. It stops at the first of the looks that settles that."""
        run = self._run(workers, len(nulls.n) * min(int(looks[-1, 0]), 500), watcher)
        return _core.decide(self._compiled, nulls.compiled(), looks, run) > 0

    def find_tails(
        self, nulls: Nulls, limits: TailLimits, workers: int | None, watcher: Watcher
    ) -> Floats:
        """A row for each table: its tail probability, the standard error, and an `Accuracy`."""
        each = (1000 if limits.far_replicates else 10) / limits.precision**2
        run = self._run(workers, len(nulls.n) * each, watcher)
        return _core.find_tails(self._compiled, nulls.compiled(), *limits, run).reshape(-1, 3)


def rank_one_table(replicates: Floats, statistic: float, rank: int) -> tuple[int, float]:
    """As `Design.rank_tables`, for replicates that are kept."""
    return _core.rank_one_table(replicates, statistic, rank)


def reaching_among(ordered: Floats, statistic: Floats) -> Ints:
    """How many of the sorted replicates reach each statistic, ties included."""
    return len(ordered) - ordered.searchsorted(_core.tie_threshold(statistic))
