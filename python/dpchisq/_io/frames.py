"""Records in memory: other libraries' data frames, through narwhals, and dicts of columns."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dpchisq._base.counts import LabelledCounts
from dpchisq._base.labels import Labels, Unordered
from dpchisq._io.counted import check_people, count_cells
from dpchisq._io.layout import other_columns
from dpchisq._io.people import count_people
from dpchisq._io.request import Records, Request, undeclared_column
from dpchisq._io.spelling import natural
from dpchisq._io.tally import Axis, Column, whole_count


class Factor(Column):
    """A column whose categories came with it, even though they are listed beside it."""


def as_frame(data: Any) -> Any:
    """A narwhals frame, or None if `data` is no frame."""
    import narwhals as nw

    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.DataFrame | nw.LazyFrame):
        return frame
    return nw.from_arrow(data, backend="pyarrow") if hasattr(data, "schema") else None


def _check_indexes(columns: Mapping[Any, Any]) -> None:
    """Rows are paired by position, and pandas would pair them by label."""
    indexes = [(name, x.index) for name, x in columns.items() if hasattr(x, "iloc")]
    for name, index in indexes[1:]:
        if not index.equals(indexes[0][1]):
            raise ValueError(
                f"the columns {indexes[0][0]!r} and {name!r} have different indexes; pass "
                "pandas.DataFrame(data) to match their rows by label, or arrays to go by position"
            )


def _select(data: Any, request: Request) -> tuple[list[Any], list[int], list[Any]]:
    """The header, and the places and the values of the columns that are wanted."""
    # A pandas index may say who each row is.
    if indexed := [x for x in getattr(getattr(data, "index", None), "names", ()) if x]:
        data = data.reset_index([name for name in indexed if name not in data.columns])
    frame: Any = data if isinstance(data, Mapping) else as_frame(data)
    if frame is None:
        raise TypeError(
            "data must be a pandas or Polars DataFrame, an Arrow table, a DuckDB or Polars query, "
            f"a dict of columns or a path, not {type(data).__name__}"
        )
    header = list(data) if frame is data else frame.collect_schema().names()
    for name in request.names:
        if name not in header:
            raise ValueError(f"data has no column named {name!r}; its columns are {header!r:.500}")
    if len(set(request.names)) < len(request.names):
        raise ValueError(f"{request.names} name the same column twice")
    positions = list(map(header.index, request.names))
    positions += other_columns(header, positions, request)
    if frame is data:  # R sends only the name of a column that is not read.
        positions = [k for k in positions if data[header[k]] is not None]
    names = [header[k] for k in positions]
    if frame is data:
        _check_indexes({name: data[name] for name in names})
        return header, positions, [data[name] for name in names]
    if hasattr(frame, "collect"):
        frame = frame.select(names)
        if request.options.person is not None and request.options.keep == "one":
            # The order of a query's rows can depend on other people's, and the choice must not.
            frame = frame.sort(request.names[:-1])
        if request.options.keep in ("first", "last"):
            request.note("a query's rows come in no fixed order, unless it ends with a sort")
        frame = frame.collect()
    return header, positions, [frame.get_column(name).to_native() for name in names]


def _plain(values: Any) -> Any:
    """As a list, a NumPy array or a pandas object."""
    if isinstance(values, np.ma.MaskedArray):
        return values.tolist()
    if isinstance(values, range):
        return list(values)
    return values.to_pandas() if hasattr(values, "to_pandas") else values


def _unconverted(weights: Any) -> Any:
    """pandas would make a Python object of each decimal."""
    return weights.to_arrow() if hasattr(weights, "to_arrow") else weights


def _encode(name: object, values: Any) -> Column:
    if isinstance(values, Column):
        return values
    try:
        if getattr(values, "ndim", 1) != 1:
            raise TypeError
        codes, distinct = Column.of(values)
    except (TypeError, ValueError):
        raise TypeError(f"column {name!r} must be a list or array of single values") from None
    return Column(codes.astype(np.min_scalar_type(-len(distinct) - 1)), distinct)


def _axis(name: Any, given: Any, column: Column, request: Request) -> Axis:
    """Only a Polars Enum is known to have been declared, and not inferred from the data."""

    def axis(categories: Any, declared: bool) -> Axis:
        checked = Labels([(name, categories)]).values()
        made = Axis(name, *checked, declared=declared, complete=request.is_complete(name))
        made.sorted = isinstance(categories, Unordered)  # Also of two, for which Labels forget it.
        return made

    listed = request.declared[name]
    if listed is not None:
        return axis(listed, not isinstance(given, Factor))
    dtype = getattr(given, "dtype", None)
    if type(dtype).__name__ in ("CategoricalDtype", "Enum"):
        listed = dtype.categories  # type: ignore[union-attr]
        own = listed if getattr(dtype, "ordered", True) else Unordered(listed)
        return axis(own, type(dtype).__name__ == "Enum")
    if not request.options.categories_are_public:
        raise undeclared_column(name)
    return axis(Unordered(sorted(column.values, key=natural)), False)


def count_frame(
    data: Any, request: Request, tables: Sequence[Sequence[int]]
) -> list[LabelledCounts]:
    """Each table lists the places of its variables."""
    header, positions, given = _select(data, request)
    coded = request.coded(positions)
    weights_at = None if request.options.weights is None else coded
    columns = [_unconverted(x) if k == weights_at else _plain(x) for k, x in enumerate(given)]
    for k, name in enumerate(request.names[:coded]):
        columns[k] = _encode(name, columns[k])
    for k in range(len(request.names), coded):  # Whatever they hold, as text.
        if not isinstance(columns[k], Column):
            columns[k] = Column.of(list(map(str, columns[k])))
    if len({len(x.codes if isinstance(x, Column) else x) for x in columns}) > 1:
        raise ValueError("the columns differ in length; each needs a value for every row")
    axes = [_axis(*x, request) for x in zip(request.declared, given, columns, strict=False)]
    records = Records(header, positions, iter([columns]))
    if not request.options.count_columns:
        counted = count_people(records, axes, request, tables)
        if request.options.rows_are == "people" and not request.options.are_counts:
            check_people(counted[0], [x for x in header if x not in request.names])
        return counted
    return [count_cells(records, axes, request, lambda x, _: functools.partial(whole_count, x))]
