"""A statistic and a noise model, bound together for the core."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from dpchisq import _core
from dpchisq._base import checks
from dpchisq._base.checks import Bools, Floats, Ints
from dpchisq._kernels.runtime import RandomState, draw_seed, thread_count

STATISTICS = ("projected", "pearson")
_NOISE_KINDS = _core.NoiseKind.__members__
_HYPOTHESES = _core.Hypothesis.__members__
_STATISTICS = _core.Statistic.__members__
# In standard deviations of one cell's noise. benchmarks/audit.py shows that this is enough.
_SHARPENING = 2.0
# A row or column with fewer people than this can come out empty in a replicate. That takes about
# 0.5 / variance degrees of freedom from the statistic, so under more noise it does not matter.
_THIN_MARGIN = 10.0
_FAINT_VARIANCE = 4.0


class NoiseModel:
    """What the simulator needs to know of a noise law. On its own, it is no noise."""

    kind: ClassVar[str] = "none"
    discrete: ClassVar[bool] = True
    scale: float = 0.0

    @property
    def variance(self) -> float:
        """The variance of the noise in each cell."""
        return 0.0


def noise_model(noise: object) -> NoiseModel:
    if noise is None:
        return NoiseModel()
    if not isinstance(noise, NoiseModel):
        raise TypeError(f"noise must be a noise law such as Laplace(1.0), or None, not {noise!r}")
    return noise


def noise_per_group(noise: object, groups: int) -> list[NoiseModel]:
    """One law for each group, from one law or a list of them."""
    laws = noise if isinstance(noise, list | tuple) else [noise] * groups
    if len(laws) != groups:
        raise ValueError(f"noise lists {len(laws)} laws, but there are {groups} groups")
    return [noise_model(law) for law in laws]


def core_noise(noise: NoiseModel) -> _core.NoiseLaw:
    return _core.NoiseLaw(_NOISE_KINDS[noise.kind], noise.scale, noise.variance)


class Design:
    """A test statistic for tables of one shape. Its callers have checked the arguments.

    Sizes `n` have a row for each table and a column for each group. Only homogeneity has more than
    one group.
    """

    def __init__(
        self,
        hypothesis: str,
        statistic: str,
        shape: tuple[int, ...],
        noise: Sequence[NoiseModel],
        p0: Floats | None = None,
    ) -> None:
        self.hypothesis = hypothesis
        self.statistic = statistic
        self.shape = shape
        self.noise = noise
        self.p0 = np.empty(0) if p0 is None else p0
        self.cells = math.prod(shape)

    @cached_property
    def _compiled(self) -> _core.Design:
        rows, columns = (1, self.cells) if self.p0.size else self.shape
        return _core.Design(
            _HYPOTHESES[self.hypothesis],
            _STATISTICS[self.statistic],
            rows,
            columns,
            self.p0,
            [core_noise(law) for law in self.noise],
        )

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    def observe(self, tables: Floats, n: Floats, workers: int | None) -> tuple[Floats, Floats]:
        """The statistic of each table, and its fitted parameters."""
        threads = thread_count(workers, tables.size)
        statistic, parameters = _core.observe(self._compiled, tables, n, threads)
        return statistic, parameters.reshape(len(n), -1)

    def probabilities(self, parameters: Floats) -> Floats:
        """The null's cell probabilities for each table; for homogeneity, within each group."""
        if self.hypothesis == "goodness_of_fit":
            return self.p0[None].repeat(len(parameters), axis=0)
        rows, columns = self.shape
        if self.hypothesis == "homogeneity":
            return np.broadcast_to(parameters[:, None, :], (len(parameters), rows, columns))
        return parameters[:, :rows, None] * parameters[:, None, rows:]

    def null_parameters(self, parameters: Floats, n: Floats) -> Floats:
        """Where to simulate the null, given the fitted parameters.

        Noise makes a rare margin look commoner than it is, and the statistics for independence
        have heavier tails at rare margins. Simulating at the fit would then reject too often, so
        each margin first gives up the mass that noise alone could explain. The paper's MCIndep has
        its rule of five instead.
        """
        if self.hypothesis != "independence" or self.statistic not in STATISTICS:
            return parameters
        explained = _SHARPENING * math.sqrt(self.noise[0].variance) / n
        margins = np.hsplit(parameters, [self.shape[0]])
        return np.hstack([_sharpened(margin, explained, 0.5 / n) for margin in margins])

    def second_null(self, parameters: Floats, n: Floats) -> tuple[Bools, Floats] | None:
        """The tables that must also be extreme under a second null, and its parameters for them.

        The fitted margins of a sparse table are more uneven than the true ones, so replicates have
        more empty rows and columns than the data, and smaller statistics. This null fills them.
        """
        if self.hypothesis == "goodness_of_fit" or self.statistic not in STATISTICS:
            return None
        floor = _THIN_MARGIN / n.sum(axis=1, keepdims=True)
        thin = np.asarray((parameters < floor).any(axis=1))
        if min(law.variance for law in self.noise) >= _FAINT_VARIANCE or not thin.any():
            return None
        filled = np.maximum(parameters, floor)[thin]
        margins = np.hsplit(filled, [self.shape[0]] if self.hypothesis == "independence" else 1)
        return thin, np.hstack([margin / margin.sum(axis=1, keepdims=True) for margin in margins])

    def sample(
        self, n: Floats, p: Floats, size: int, rng: RandomState, workers: int | None
    ) -> Floats:
        threads = thread_count(workers, size * self.cells)
        return _core.sample_statistic(self._compiled, n, p, size, draw_seed(rng), threads)

    def rank_tables(
        self,
        n: Floats,
        parameters: Floats,
        statistic: Floats,
        *,
        replicates: int,
        rank: int,
        stop_early: bool,
        rng: RandomState,
        workers: int | None,
    ) -> tuple[Ints, Floats]:
        """For each table, the replicates that reach its statistic, and the one of that rank."""
        threads = thread_count(workers, len(n) * replicates * self.cells)
        checks.fits_in_memory("the number of replicates", replicates, 3 * replicates * threads)
        return _core.rank_tables(
            self._compiled,
            n,
            parameters,
            statistic,
            replicates,
            rank,
            stop_early,
            draw_seed(rng),
            threads,
        )


def _sharpened(margin: Floats, cut: Floats, floor: Floats) -> Floats:
    kept = np.maximum(margin - np.minimum(cut, 0.999 * margin.max(axis=1, keepdims=True)), 0)
    kept = np.maximum(kept / kept.sum(axis=1, keepdims=True), np.minimum(floor, margin))
    sharpened: Floats = kept / kept.sum(axis=1, keepdims=True)
    return sharpened


def rank_one_table(replicates: Floats, statistic: float, rank: int) -> tuple[int, float]:
    """As `Design.rank_tables`, for replicates that are kept."""
    return _core.rank_one_table(replicates, statistic, rank)
