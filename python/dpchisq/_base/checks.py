"""The input rules. Each error names the argument, the offending value and the remedy."""

from __future__ import annotations

import math
import numbers
import os
import reprlib
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from dpchisq._base.messages import argument, as_weights, named, place_of, shape_of, value_of

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
_Array = TypeVar("_Array", bound=NDArray[Any])

MAX_N = 10**12
MAX_CELLS = 10**7
# Probabilities rounded to single precision or to six decimals sum to within this of 1.
_SUM_TOLERANCE = 2e-6
# Below this, dividing by a probability could overflow the statistic.
_LEAST_PROBABILITY = 1e-100


def real(name: str, value: object) -> float:
    """One finite number."""
    if (type(value) is float or type(value) is int) and -1e308 < value < 1e308:
        return float(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{argument(name)} must be a number, not {reprlib.repr(value)}")
    with suppress(OverflowError):
        if abs(float(value)) < 1e308:
            return float(value)
    raise ValueError(f"{argument(name)} must be finite, not {reprlib.repr(value)}")


def positive(name: str, value: object) -> float:
    number = real(name, value)
    if number <= 0:
        raise ValueError(f"{argument(name)} must be greater than 0, not {number:g}")
    return number


def fraction(name: str, value: object) -> float:
    number = real(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{argument(name)} must lie strictly between 0 and 1, not {number:g}")
    return number


def whole(name: str, value: object, least: int) -> int:
    number = real(name, value)
    if number != math.floor(number) or number < least:
        raise ValueError(f"{argument(name)} must be a whole number, {least} or more, not {value}")
    return int(number)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(
            f"{argument(name)} must be {value_of(True)} or {value_of(False)}, not "
            f"{reprlib.repr(value)}"
        )
    return bool(value)


def gamma(value: object) -> None:
    """The elastic net's mixing weight, on which the projection does not depend."""
    if not 0 < real("gamma", value) <= 1:
        raise ValueError(
            f"gamma must lie in (0, 1], not {value}; at 0 the projection is not unique"
        )


def choice(name: str, value: object, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{argument(name)} must be one of {listed}, not {reprlib.repr(value)}")
    return value


def floats(name: str, values: object, *, most: int | None = None) -> Floats:
    """An array of doubles, which may share memory with `values` and may hold NaN."""
    if hasattr(values, "mask") and np.ma.is_masked(values):
        raise ValueError(f"{argument(name)} has masked values; fill or remove them")
    try:
        array = np.asarray(values)
        if most is not None and array.size > most:
            raise OverflowError(f"it has {array.size:,} cells, and the limit is {most:,}")
        texts = array.dtype.kind == "O" and any(
            x is None or isinstance(x, str | bytes) for x in array.flat
        )
        if array.dtype.kind not in "iufO" or texts:
            raise TypeError
        return array.astype(np.float64, copy=False)
    except OverflowError as error:
        raise ValueError(f"{argument(name)} is too large: {error}") from None
    except (TypeError, ValueError):
        # The values are not shown, since they could be records.
        raise TypeError(
            f"{argument(name)} must be a rectangular array of numbers, and this "
            f"{type(values).__name__} is not one"
        ) from None


def refuse(name: str, array: NDArray[Any], bad: Bools, remedy: str) -> None:
    """Raise for the first element of `array` that is `bad`."""
    if np.count_nonzero(bad):
        index = np.unravel_index(np.argmax(bad), array.shape)
        subject = argument(name) + (place_of(index) if index else "")
        raise ValueError(f"{subject} is {value_of(float(array[index]))}; {remedy}")


def finite(name: str, values: object, *, most: int | None = None) -> Floats:
    array = floats(name, values, most=most)
    refuse(name, array, ~np.isfinite(array), "every value must be finite")
    return array


def totals(name: str, values: object) -> Floats:
    """Sample sizes: whole numbers from 1 to the limit."""
    array = finite(name, values)
    bad = (array < 1) | (array != np.floor(array))
    refuse(name, array, bad, "a sample size must be a whole number, 1 or more")
    refuse(name, array, array > MAX_N, "the limit is 10^12")
    return array


def total(name: str, value: object) -> int:
    return int(totals(name, real(name, value)))


def broadcasts(own: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    """Whether values of one shape can stand for those of each cell of a table of the other."""
    lengths = zip(own[::-1], shape[::-1], strict=False)
    return len(own) <= len(shape) and all(k in (1, m) for k, m in lengths)


def table_shape(name: str, shape: tuple[int, ...]) -> None:
    cells = math.prod(shape)
    if cells < 2:
        raise ValueError(f"{argument(name)} has {shape_of(shape)}; a table needs at least 2 cells")
    if cells > MAX_CELLS:
        raise ValueError(f"{argument(name)} has {cells:,} cells, and the limit is {MAX_CELLS:,}")


def two_way(name: str, shape: tuple[int, ...]) -> None:
    if len(shape) > 2:
        raise ValueError(
            f"{argument(name)} has {len(shape)} variables, and this needs two; sum over the "
            f"others with marginal, or use {named('loglinear')}"
            + (
                ", or test within the categories of one with "
                + argument("given")
                + ", as "
                + named("mantel_haenszel")
                + ", "
                + named("equal_odds")
                + " and "
                + named("trend")
                + " also do"
                if len(shape) == 3
                else ""
            )
        )
    if len(shape) != 2 or min(shape) < 2:
        raise ValueError(
            f"{argument(name)} has {shape_of(shape)}; it must be a table of at least 2 rows and 2 "
            "columns"
        )


def true_counts(
    name: str, values: object, *, batched: bool = False, empty: bool = False
) -> tuple[Floats, Floats]:
    """Counts of people, and the total of each table, which may be 0 if `empty`."""
    records = f"If these are records, {named('tabulate')}"
    try:
        array = floats(name, values, most=None if batched else MAX_CELLS)
    except TypeError as error:
        raise TypeError(str(error) + ". " + records) from None
    refuse(name, array, ~np.isfinite(array), "every count must be finite. " + records)
    table_shape(name, array.shape[batched:])
    refuse(
        name,
        array,
        (array < 0) | (array != np.floor(array)),
        f"true counts are whole numbers, 0 or more. {records}. If they are counts that already "
        f"carry noise, use {named('Release')}. If they are sums of weights, {as_weights()}",
    )
    sums = array.sum(axis=tuple(range(batched, array.ndim)))
    totals(f"the total of {argument(name)}", np.maximum(sums, int(empty)))
    return array, sums


def probabilities(
    name: str, values: object, *, rescale: bool = False, by_row: bool = False
) -> Floats:
    """Probabilities that sum to 1, over the whole array or over each row."""
    array = finite(name, values, most=MAX_CELLS)
    if array.ndim == 0 or array.size == 0:
        raise ValueError(f"{argument(name)} must hold a probability for each cell, not {values!r}")
    refuse(name, array, array < 0, "probabilities cannot be negative")
    sums = array.sum(axis=-1 if by_row else None, keepdims=True)
    off = ~((sums > 0) & (sums < np.inf)) if rescale else abs(sums - 1) > _SUM_TOLERANCE
    if np.count_nonzero(off):
        raise ValueError(
            "a row of " * by_row
            + f"{argument(name)} sums to {sums[off][0]:.10g}, not 1; divide by the sum"
            + (
                ", or pass " + named("rescale", "rescale=True to goodness_of_fit")
                if name == "p0" and not rescale
                else ""
            )
        )
    normalised: Floats = array / sums
    return normalised


def probabilities_of_each(name: str, values: object, *, rescale: bool = False) -> Floats:
    """The same for each table of a batch, which run along the first axis."""
    array = floats(name, values)
    if array.ndim < 2 or array.size == 0:
        raise ValueError(
            f"{argument(name)} has {shape_of(array.shape)}; give a table of probabilities for each "
            "table"
        )
    rows = array.reshape(len(array), -1)
    sums = rows @ np.ones(rows.shape[1])
    error = abs(sums - 1).max()
    if not (error <= _SUM_TOLERANCE and rows.min() >= 0):  # Only then is a fault looked for.
        refuse(name, array, ~(array >= 0) | np.isinf(array), "probabilities are from 0 to 1")
        off = sums <= 0 if rescale else abs(sums - 1) > _SUM_TOLERANCE
        refuse(f"the sum of {argument(name)}", sums, off, "each table's probabilities sum to 1")
    return array if error < 1e-14 else (rows / sums[:, None]).reshape(array.shape)


def divisible(name: str, p: Floats) -> None:
    """Probabilities that a statistic can divide by."""
    refuse(
        name,
        p,
        p < _LEAST_PROBABILITY,
        "the statistic divides by it, so merge that cell with another or leave it out",
    )


def fits_in_memory(name: str, value: int, doubles: int) -> None:
    if doubles < 2**24:
        return
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows, where allocation fails at once.
        memory = 2**48
    if 8 * doubles > memory:
        raise ValueError(
            f"{argument(name)} is {value:,}, which needs {8 * doubles / 1e9:,.1f} GB; the "
            f"limit is this machine's memory, {memory / 1e9:,.1f} GB. Ask for less at a "
            "time"
        )


def read_only(array: _Array) -> _Array:
    array.flags.writeable = False
    return array
