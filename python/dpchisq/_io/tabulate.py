"""From records to labelled true counts."""

from __future__ import annotations

import os
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

from dpchisq._base.counts import LabelledCounts
from dpchisq._base.warnings import once
from dpchisq._io.files import open_source
from dpchisq._io.frames import count_frame
from dpchisq._io.request import ReadOptions, Request


def tabulate(
    data: Any,
    categories: Mapping[Any, Sequence[Any] | None] | Sequence[Any] | str,
    *,
    count_column: Any = None,
    missing: str = "error",
    successes: Any = None,
    trials: Any = None,
    are_counts: bool = False,
    person: Any = None,
    categories_are_public: bool = False,
    keep: str = "one",
    weights: Any = None,
    weight_range: Sequence[float] | None = None,
    trim_weights: bool = False,
    complete: Sequence[Any] = (),
) -> LabelledCounts:
    """Count records by declared categories. The result is not private: pass it to `privatize`.

    Parameters
    ----------
    data : data frame, query, dict of columns, or path
        One row for each person, unless `count_column` or `person` is given. It may be from pandas,
        Polars, Arrow or DuckDB. A path names a file, or a folder of Parquet files.
    categories : dict or list
        Each column's categories, which become public. Any other value is an error. A list of names
        takes the categories of pandas ``Categorical`` or Polars ``Enum`` columns. A ``Categorical``
        may have come from the data, so `privatize` refuses one that has a rare category.
    count_column : str, optional
        The column that says how many people each row stands for. Each row must be a cell of a
        table, and not a person with a weight: see `weights`.
    missing : {"error", "category", "drop"}
        "category" adds ``"(missing)"`` to every axis. "drop" makes the number of complete rows
        public, and results say so.
    successes, trials : str, optional
        In place of `count_column`: the columns that say how many people had an event, out of how
        many. The table gains a last axis, ``outcome``, of successes and failures.
    are_counts : bool
        Vouch that each person is counted once, where a row looks like a total, rows with counts
        look like people, or a column looks like an identifier that repeats.
    person : str, optional
        The column that says whose each row is, in a log with repeat visits. Each person then
        counts once, as `keep` says.
    categories_are_public : bool
        Vouch that it is no secret which categories occur. A list of names then serves any column.
    keep : {"one", "first", "last", "highest"}
        "one" is an arbitrary row of each person. "first" and "last" go by the order of the rows, so
        a query must end with a sort. "highest" takes, for each variable apart, the last of its
        declared categories that any of the person's rows has. With ``["no", "yes"]``, it counts
        those who ever had "yes".
    weights : str, optional
        The column of survey weights. The table gains a last axis of classes of weight, to which
        people go at random, and its tests and estimates are of the weighted population.
    weight_range : (float, float)
        The least and the largest weight that the survey's design allows. It becomes public.
    trim_weights : bool
        Move a weight outside that range to the nearer end. Otherwise it is an error.
    complete : list, optional
        The variables that everybody has. They get no ``"(missing)"`` category, and a missing value
        in one is an error. A `Question` can say so itself.

    Examples
    --------
    >>> data = {"answer": ["yes", "no", "yes"]}
    >>> dpchisq.tabulate(data, {"answer": ["yes", "no", "unsure"]}).counts
    array([2, 1, 0])
    >>> log = {"user": [1, 1, 1, 2], "bought": ["no", "yes", "no", "no"]}
    >>> dpchisq.tabulate(log, {"bought": ["no", "yes"]}, person="user", keep="highest").counts
    array([1, 1])
    """
    declared = declared_categories("categories", categories)
    options = ReadOptions(
        count_column, missing, successes=successes, trials=trials, are_counts=are_counts,
        person=person, categories_are_public=categories_are_public, keep=keep, weights=weights,
        weight_range=weight_range, trim_weights=trim_weights, complete=complete,
    )  # fmt: skip
    request, tables = Request(declared, options, once(UserWarning)), [range(len(declared))]
    if isinstance(data, str | os.PathLike):
        with open_source(os.fspath(data)) as source:
            if source.kind == "release":
                raise ValueError(f"{source.name} is JSON, as a saved release is, and not records")
            (table,) = source.count(request, tables)
    else:
        (table,) = count_frame(data, request, tables)
    return table.vouched() if categories_are_public else table


def declared_categories(name: str, categories: Any) -> dict[Any, Sequence[Any] | None]:
    """None stands for a column's own categories."""
    if isinstance(categories, str):
        categories = [categories]
    if isinstance(categories, set | frozenset) or not hasattr(categories, "__len__"):
        raise TypeError(f"{name} must be a dict or a list, not {reprlib.repr(categories)}")
    declared = dict(categories) if isinstance(categories, Mapping) else dict.fromkeys(categories)
    if not declared or len(declared) < len(categories):
        raise ValueError(f"{name} must name one column or more, each once")
    return declared
