from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int64]
_Seed = Sequence[int]

version: str

class NoiseKind:
    __members__: ClassVar[dict[str, NoiseKind]]

class Statistic:
    __members__: ClassVar[dict[str, Statistic]]

class Stages:
    def __init__(
        self,
        *,
        round_terms_to: float,
        round_to: float,
        least: float,
        thresholds: Sequence[float],
        suppressed: float,
        hidden_from: float,
        hidden_to: float,
        exact_zeros: bool,
        halves_up: bool,
    ) -> None: ...

class Keys:
    def __init__(
        self, *, base: float, chances: Sequence[float], changes: Sequence[int], period: int
    ) -> None: ...

class LinearMap:
    def __init__(
        self, *, starts: Sequence[int], columns: Sequence[int], weights: Sequence[float]
    ) -> None: ...

class Publication:
    def __init__(
        self,
        *,
        kind: NoiseKind,
        scales: Sequence[float],
        cells: int,
        terms: _Ints,
        stages: Stages,
        keys: Keys,
        views: Sequence[Publication],
        maps: Sequence[LinearMap],
        sums: LinearMap,
    ) -> None: ...

class Shuffle:
    def __init__(
        self, *, cells: _Ints, starts: _Ints, columns: int, associated: bool, alleles: bool
    ) -> None: ...

class Model:
    def __init__(
        self,
        *,
        offset: _Floats,
        own_offsets: bool,
        starts: _Ints,
        columns: _Ints,
        values: _Floats,
        margins: Sequence[_Ints],
        least: float,
        tested: int,
        strata: _Ints,
    ) -> None: ...

class Observation:
    def __init__(
        self,
        *,
        known: Sequence[bool],
        variance: _Floats,
        under: _Floats,
        most: _Floats,
        least: _Floats,
        weights: _Floats,
    ) -> None: ...

class Alone:
    def __init__(
        self,
        *,
        tuning: float,
        steps: float,
        offset: float,
        unit: float,
        columns: int,
        centres_empty: bool,
    ) -> None: ...

class Design:
    def __init__(
        self,
        *,
        evaluator: str,
        statistic: Statistic,
        shape: Sequence[int],
        model: Model,
        observation: Observation,
        publications: Sequence[Publication],
        direction: int,
        alone: Alone,
    ) -> None: ...

class Given:
    def __init__(
        self,
        *,
        conditional: NDArray[np.bool_],
        tables: _Floats,
        blocks: _Ints,
        totals: _Floats,
        certain: bool,
        shuffle: Shuffle,
    ) -> None: ...

class Nulls:
    def __init__(
        self,
        *,
        n: _Floats,
        p: _Floats,
        statistic: _Floats,
        seed: _Seed,
        places: _Ints,
        given: Given | None,
    ) -> None: ...

class Run:
    workers: int
    def __init__(
        self,
        workers: int,
        progress: Callable[[float], object] | None,
        statistic: Callable[[_Floats, _Floats], _Floats] | None,
    ) -> None: ...

promised_error: float
form_tolerance: float
imaginary_rounding: float

class Forms:
    faults: list[Any]
    def __init__(
        self,
        weights: _Floats,
        df: _Floats | float,
        nc: _Floats | float,
        sd: _Floats | float,
        starts: _Ints | None,
        /,
    ) -> None: ...
    @staticmethod
    def diagonal_less_rank_one(excess: _Floats, p: _Floats, count: ArrayLike, /) -> Forms: ...
    def evaluate(
        self,
        function: int,
        x: _Floats | float,
        which: ArrayLike | None,
        tolerance: float,
        workers: int,
        /,
    ) -> tuple[Any, Any, Any, float]: ...

def instruction_sets() -> list[str]: ...
def instruction_set() -> str: ...
def cap_instruction_set(cap: str, /) -> None: ...

TILE: int

def project(w: _Floats, length: int, totals: _Floats, workers: int, /) -> _Floats | None: ...
def sample_whole_counts(
    n: _Floats,
    p: _Floats,
    rows: _Floats,
    columns: _Floats,
    tables: _Floats,
    publication: Publication,
    size: int,
    seed: _Seed,
    first_tile: int,
    workers: int,
    /,
) -> _Ints: ...
def sample_real_counts(
    n: _Floats,
    p: _Floats,
    rows: _Floats,
    columns: _Floats,
    tables: _Floats,
    publication: Publication,
    size: int,
    seed: _Seed,
    first_tile: int,
    workers: int,
    /,
) -> _Floats: ...
def sample_statistic(design: Design, nulls: Nulls, size: int, run: Run, /) -> _Floats: ...
def observe(
    design: Design, tables: ArrayLike, n: _Floats, offsets: _Floats, workers: int, /
) -> tuple[_Floats, _Floats]: ...
def rank_tables(
    design: Design, nulls: Nulls, replicates: int, rank: int, run: Run, /
) -> tuple[_Ints, _Floats]: ...
def decide(design: Design, nulls: Nulls, looks: _Ints, run: Run, /) -> _Ints: ...
def find_drifts(design: Design, nulls: Nulls, refits: int, run: Run, /) -> _Floats: ...
def find_tails(
    design: Design,
    nulls: Nulls,
    precision: float,
    floor: float,
    most_work: float,
    far_replicates: float,
    run: Run,
    /,
) -> _Floats: ...
def rank_one_table(replicates: _Floats, statistic: float, rank: int, /) -> tuple[int, float]: ...
def tie_threshold(statistic: _Floats, /) -> _Floats: ...
def binomial_quantiles(z: _Floats, trials: float, p: float, /) -> _Floats: ...
def urn_quantiles(
    u: _Floats, first: _Floats, second: _Floats, third: _Floats, binomial: bool, /
) -> _Floats: ...
def screen_binomial(
    bits: NDArray[np.int32], trials: _Floats, p: float, reach: int, /
) -> _Floats: ...
def noise_from_bits(
    kind: NoiseKind, scale: float, bits: NDArray[np.int32], seed: _Seed, /
) -> _Floats: ...
def draw_floor(cells: int, seed: _Seed, /) -> float: ...
