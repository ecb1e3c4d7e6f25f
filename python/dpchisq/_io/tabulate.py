"""From records in memory to labelled true counts."""

from __future__ import annotations

import functools
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dpchisq._base.labels import LabelledCounts, Labels
from dpchisq._io.tally import Axis, Column, Tally, row_weights, whole_count


def tabulate(
    data: Any,
    categories: Mapping[Any, Sequence[Any] | None] | Sequence[Any] | str,
    *,
    count_column: Any = None,
    missing: str = "error",
) -> LabelledCounts:
    """Count records by declared categories. The result is not private: pass it to `privatize`.

    Parameters
    ----------
    data : pandas or Polars DataFrame, or dict of columns
        One row for each person, unless `count_column` is given.
    categories : dict or list
        Each column's categories, which become public. Any other value is an error. A list of names
        takes the categories of pandas ``Categorical`` or Polars ``Enum`` columns, so those must
        have been declared too, and not inferred from the data.
    count_column : str, optional
        The column that says how many people each row stands for.
    missing : {"error", "category", "drop"}
        "category" adds ``"(missing)"`` to every axis. "drop" makes the number of complete rows
        public, and results say so.

    Examples
    --------
    >>> data = {"answer": ["yes", "no", "yes"]}
    >>> dpchisq.tabulate(data, {"answer": ["yes", "no", "unsure"]}).counts
    array([2, 1, 0])
    """
    if isinstance(categories, str):
        categories = [categories]
    if isinstance(categories, set | frozenset) or not hasattr(categories, "__len__"):
        raise TypeError(f"categories must be a dict or a list, not {reprlib.repr(categories)}")
    declared = categories if isinstance(categories, Mapping) else dict.fromkeys(categories)
    if not declared or len(declared) < len(categories) or count_column in declared:
        raise ValueError("categories must name one column or more, each once, and not count_column")
    names = [*declared, *([] if count_column is None else [count_column])]
    series = _select(data, names)
    labels = Labels(
        (name, _own_categories(name, series[name]) if listed is None else listed)
        for name, listed in declared.items()
    )
    tally = Tally([Axis(name, listed) for name, listed in labels.items()], missing)
    columns = [_encode(name, column) for name, column in series.items()]
    if len({len(column.codes) for column in columns}) > 1:
        raise ValueError(f"the columns {names} differ in length; each needs a value for every row")
    weights = None
    if count_column is not None:
        parse = functools.partial(whole_count, count_column)
        weights = row_weights(count_column, columns.pop(), parse)
    tally.add(columns, weights)
    return tally.result()


def _select(data: Any, names: list[Any]) -> dict[Any, Any]:
    lazy = hasattr(type(data), "collect_schema") and hasattr(type(data), "collect")
    if lazy:
        present = data.collect_schema().names()
    elif isinstance(data, Mapping) or hasattr(data, "columns"):
        present = list(data if isinstance(data, Mapping) else data.columns)
    else:
        raise TypeError(
            "data must be a pandas or Polars DataFrame or a dict of columns, not "
            f"{type(data).__name__}"
        )
    for name in names:
        if present.count(name) != 1:
            raise ValueError(
                f"data has {present.count(name) or 'no'} columns named {name!r}; its columns are "
                f"{present!r:.500}"
            )
    if lazy:
        data = data.select(names).collect()
    return {name: data[name] for name in names}


def _own_categories(name: object, column: Any) -> list[Any]:
    dtype = getattr(column, "dtype", None)
    if type(dtype).__name__ in ("CategoricalDtype", "Enum"):
        return list(dtype.categories)  # type: ignore[union-attr]
    raise ValueError(
        f"column {name!r} is not a pandas Categorical or a Polars Enum, so declare its categories: "
        f"{{{name!r}: [...]}}. Reading them from the data would reveal that a rare one exists"
    )


def _encode(name: object, column: Any) -> Column:
    if type(column).__module__.startswith("polars"):
        # Grouping in Polars is much faster than making a Python string for every row.
        values = column.drop_nulls().unique()
        if not column.dtype.is_float() and len(values):
            codes = column.replace_strict(values, range(len(values)), default=-1)
            return Column(codes.to_numpy(), values.to_list())
        column = column.to_numpy()
    elif isinstance(column, np.ma.MaskedArray | range):
        column = list(column) if isinstance(column, range) else column.tolist()
    try:
        if getattr(column, "ndim", 1) != 1:
            raise TypeError
        return Column.of(column)
    except TypeError:
        raise TypeError(f"column {name!r} must be a list or array of single values") from None
