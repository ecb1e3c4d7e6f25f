from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int64]
_Seed = Sequence[int]
_Nulls = tuple[_Floats, _Floats, _Floats, _Seed, _Ints]
_Progress = Callable[[float], object] | None

class NoiseKind:
    __members__: ClassVar[dict[str, NoiseKind]]

class Statistic:
    __members__: ClassVar[dict[str, Statistic]]

class Contrast:
    __members__: ClassVar[dict[str, Contrast]]

class FormFunction:
    __members__: ClassVar[dict[str, FormFunction]]

class Publication:
    def __init__(
        self,
        kind: NoiseKind,
        scales: Sequence[float],
        cells: int,
        terms: _Ints,
        stages: Sequence[float],
        /,
    ) -> None: ...

class Design:
    def __init__(
        self,
        hypothesis: str,
        statistic: Statistic,
        shape: Sequence[int],
        constants: Sequence[_Floats],
        variance: Sequence[float],
        publications: Sequence[Publication],
        direction: int,
        /,
    ) -> None: ...

class Forms:
    def __init__(self, weights: _Floats, df: _Floats, nc: _Floats, sd: _Floats, /) -> None: ...
    @staticmethod
    def diagonal_less_rank_one(excess: _Floats, p: _Floats, count: ArrayLike, /) -> Forms: ...
    def evaluate(
        self, function: FormFunction, x: _Floats, which: _Ints, tolerance: float, workers: int, /
    ) -> tuple[_Floats, _Floats, _Ints, float]: ...

def instruction_sets() -> list[str]: ...
def instruction_set() -> str: ...
def cap_instruction_set(cap: str, /) -> None: ...
def project(w: _Floats, length: int, totals: _Floats, workers: int, /) -> _Floats | None: ...
def sample_whole_counts(
    n: float, p: _Floats, publication: Publication, size: int, seed: _Seed, workers: int, /
) -> _Ints: ...
def sample_real_counts(
    n: float, p: _Floats, publication: Publication, size: int, seed: _Seed, workers: int, /
) -> _Floats: ...
def sample_statistic(
    design: Design,
    n: _Floats,
    p: _Floats,
    size: int,
    seed: _Seed,
    workers: int,
    progress: _Progress,
    /,
) -> _Floats: ...
def observe(
    design: Design, tables: ArrayLike, n: _Floats, workers: int, /
) -> tuple[_Floats, _Floats]: ...
def rank_tables(
    design: Design,
    nulls: _Nulls,
    replicates: int,
    rank: int,
    stop_early: bool,
    workers: int,
    progress: _Progress,
    /,
) -> tuple[_Ints, _Floats]: ...
def find_tails(
    design: Design,
    nulls: _Nulls,
    precision: float,
    floor: float,
    most_work: float,
    workers: int,
    progress: _Progress,
    /,
) -> _Floats: ...
def find_bounds(
    contrast: Contrast,
    rows: _Floats,
    noise: _Floats,
    moments: _Floats,
    estimate: _Floats,
    least: float,
    most: float,
    tail: float,
    seed: _Seed,
    workers: int,
    /,
) -> _Floats: ...
def rank_one_table(replicates: _Floats, statistic: float, rank: int, /) -> tuple[int, float]: ...
def binomial_quantiles(z: _Floats, trials: float, p: float, /) -> _Floats: ...
def screen_binomial(
    bits: NDArray[np.int32], trials: _Floats, p: float, reach: int, /
) -> _Floats: ...
def noise_from_bits(
    kind: NoiseKind, scale: float, bits: NDArray[np.int32], seed: _Seed, /
) -> _Floats: ...
def normal_quantile(tail: float, guess: float, /) -> float: ...
def draw_floor(cells: int, seed: _Seed, /) -> float: ...
def split_records(
    text: bytes, delimiter: str, width: int, positions: Sequence[int], /
) -> tuple[list[tuple[NDArray[np.int32], list[str]]], int, int, int, int]: ...
