"""The terms of a quadratic form, or of a stack of them, from the shapes that they came in."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from dpchisq import _core
from dpchisq._base import checks
from dpchisq._base.checks import Floats, Ints
from dpchisq._base.messages import argument, place_of, value_of
from dpchisq._base.warnings import AccuracyWarning, warn
from dpchisq._kernels.matrices import looks_like_a_matrix

_ARGUMENTS = ("weights", "df", "nc", "sd")
_DOUBLE = np.dtype(float)
_MOST_NAMED = 5


class Fault(NamedTuple):
    """Why a form has no law. The rules are the core's."""

    form: int
    argument: int
    term: int
    value: float
    reason: str

    @property
    def is_constant(self) -> bool:
        return self.argument == len(_ARGUMENTS)


class Terms(NamedTuple):
    """`df` and `nc` are floats, or like `weights`. `sd` and `loc` are floats, or of `shape`."""

    weights: Floats
    df: Floats | float
    nc: Floats | float
    sd: Floats | float
    loc: Floats | float
    shape: tuple[int, ...] = ()
    # If the forms differ in length, `weights` is flat, and this has where each starts, and the end.
    starts: Ints | None = None

    def compiled(self) -> _core.Forms:
        starts = self.starts
        if starts is None and self.shape:
            starts = np.arange(math.prod(self.shape) + 1) * self.weights.shape[-1]
        return _core.Forms(self.weights, self.df, self.nc, self.sd, starts)

    def of_each(self, values: Floats | float) -> Any:
        """A value for each term: an array, or one for each form if they differ in length."""
        each = np.broadcast_to(values, self.weights.shape)
        return each if self.starts is None else tuple(np.split(each, self.starts[1:-1]))

    def sums(self, values: Floats) -> Any:
        if self.starts is None:
            return values.sum(axis=-1)
        (count,) = self.shape
        return np.bincount(np.arange(count).repeat(np.diff(self.starts)), values, count)

    def _cause(self, fault: Fault, place: tuple[Any, ...]) -> str:
        name = _ARGUMENTS[fault.argument]
        index = (*place, fault.term)[: len(place) + (name != "sd")]
        subject = argument(name) + (place_of(index) if np.ndim(getattr(self, name)) else "")
        return f"{subject} is {value_of(fault.value)}; {fault.reason}"

    def refuse(self, faults: list[Fault]) -> None:
        """Raises if every form was given a bad value."""
        if sum(not x.is_constant for x in faults) == math.prod(self.shape):
            raise ValueError(self._cause(faults[0], (0,) * len(self.shape)))

    def warn_of(self, faults: list[Fault]) -> None:
        places = [
            np.unravel_index(x.form, self.shape) if self.shape else () for x in faults[:_MOST_NAMED]
        ]
        first = faults[0].reason if faults[0].is_constant else self._cause(faults[0], places[0])
        more = f", and {len(faults) - _MOST_NAMED:,} more" * (len(faults) > _MOST_NAMED)
        others = ", ".join(map(place_of, places[1:]))
        warn(
            f"the form{f' at {place_of(places[0])}' * bool(self.shape)} gives NaN, because {first}"
            + f". So do those at {others}{more}" * bool(others),
            AccuracyWarning,
        )


def _real(name: str, values: Any) -> Floats:
    """A new array. numpy.linalg.eig gives real eigenvalues an imaginary part, by rounding."""
    if type(values) is np.ndarray and values.dtype is _DOUBLE:
        return values.copy()
    if isinstance(values, list | tuple):
        with suppress(ValueError):  # What makes no array is refused below.
            values = np.array(values)
            if values.dtype is _DOUBLE:
                return values  # type: ignore[no-any-return]
    if name == "weights" and isinstance(values, np.ndarray) and values.dtype.kind == "c":
        values = np.atleast_1d(values)
        largest = abs(values).max(axis=-1, keepdims=True, initial=0)
        if (abs(values.imag) > _core.imaginary_rounding * largest).any():
            raise ValueError(
                "weights are complex; for the distribution of x'Ax, use QuadraticForm.from_matrix"
            )
        values = values.real
    return checks.floats(name, values).copy()


def _numbers(name: str, values: Any) -> Floats | float:
    if type(values) is int or type(values) is float:
        return float(values)
    array = _real(name, values)
    return array if array.ndim else float(array)


def _rows(values: Any) -> list[Any] | None:
    """If they are listed rows. Among those, a lone value is a row of one."""
    if isinstance(values, list | tuple):
        if not values or (type(values[0]) in (int, float) and values[0] == values[0]):
            return None
    elif getattr(values, "dtype", None) != np.object_ or np.ndim(values) != 1:
        return None
    are_rows = [isinstance(x, list | tuple | range) or getattr(x, "ndim", 0) > 0 for x in values]
    return (
        [x if row else [x] for x, row in zip(values, are_rows, strict=True)]
        if any(are_rows)
        else None
    )


def _joined(name: str, rows: list[Any]) -> Floats:
    """A row that is not one of real numbers becomes one of NaN."""

    def real(row: Any) -> Floats:
        with suppress(TypeError, ValueError):
            if (values := _real(name, row)).ndim == 1:
                return values
        return np.full(len(row), np.nan)

    with suppress(ValueError, TypeError):
        flat = np.concatenate(rows)
        if flat.ndim == 1:
            return checks.floats(name, flat)
    return np.concatenate(list(map(real, rows)))


def _listed(rows: list[Any], df: Any, nc: Any, sd: Any, loc: Any) -> Terms:
    lengths = list(map(len, rows))

    def of_terms(name: str, values: Any) -> Floats | float:
        if (own := _rows(values)) is not None and list(map(len, own)) == lengths:
            return _joined(name, own)
        if isinstance(values, list | tuple) or np.ndim(values):
            raise ValueError(
                f"the forms differ in length; give {name} one value, or a list like that of weights"
            )
        return _numbers(name, values)

    def of_forms(name: str, values: Any) -> Any:
        if np.shape(values) not in ((), (len(lengths),)):
            raise ValueError(f"give {name} one value, or one for each of the {len(lengths)} forms")
        return values

    terms = _joined("weights", rows), of_terms("df", df), of_terms("nc", nc)
    starts = np.cumsum([0, *lengths])
    return Terms(*terms, of_forms("sd", sd), of_forms("loc", loc), (len(lengths),), starts)


def _doubt_the_shape(weights: Floats, df: Any, nc: Any, sd: Any) -> None:
    if not np.ndim(df) and looks_like_a_matrix(weights):
        warn(
            f"weights is square and symmetric, and each of its {weights.shape[-1]} rows is "
            "read as a form of its own. For the distribution of x'Ax, use "
            "QuadraticForm.from_matrix. If the rows are meant as forms, give df for each weight",
            AccuracyWarning,
        )
    if weights.shape[1:] == (1,) and len(weights) > 1 and not any(map(np.ndim, (df, nc, sd))):
        warn(
            f"weights is a column, and each of its {len(weights)} rows is read as a form of "
            "its own. For one form, flatten it. If the rows are meant as forms, give df for "
            "each weight",
            AccuracyWarning,
        )


def _broadcast(weights: Floats, df: Any, nc: Any, sd: Any, loc: Any) -> Terms:
    if weights.ndim > 1:
        _doubt_the_shape(weights, df, nc, sd)
    shapes = [*map(np.shape, (weights, df, nc)), (*np.shape(sd), 1), (*np.shape(loc), 1)]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(
            f"weights, df and nc have shapes {shapes[0]}, {shapes[1]} and {shapes[2]}, and "
            f"sd {np.shape(sd)}; give df and nc one value, or one for each weight"
        ) from None

    def full(x: Any, own: tuple[int, ...]) -> Any:
        return x if type(x) is float or x.shape == own else np.full(own, x)

    terms = full(weights, shape), full(df, shape), full(nc, shape)
    return Terms(*terms, full(sd, shape[:-1]), full(loc, shape[:-1]), shape[:-1])


def terms_of(weights: Any, df: Any, nc: Any, sd: Any, loc: Any) -> Terms:
    """Copies of what was given."""
    sd, loc = _numbers("sd", sd), _numbers("loc", loc)
    if type(loc) is not float or not math.isfinite(loc):
        checks.finite("loc", loc)
    if (rows := _rows(weights)) is not None:
        try:
            weights = _real("weights", rows)
        except (TypeError, ValueError):
            return _listed(rows, df, nc, sd, loc)
    weights, df, nc = _real("weights", weights), _numbers("df", df), _numbers("nc", nc)
    if weights.ndim == 1 and type(sd) is type(loc) is float:
        own = weights.shape
        if getattr(df, "shape", own) == own == getattr(nc, "shape", own):
            return Terms(weights, df, nc, sd, loc)
    return _broadcast(weights, df, nc, sd, loc)
