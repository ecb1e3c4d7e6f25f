"""Tables of true counts in memory, with what their containers say of them."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dpchisq._base import checks
from dpchisq._base.counts import LabelledCounts
from dpchisq._base.labels import (
    Labels,
    align,
    axis_names,
    has_labelled_parts,
    keys_of,
    listed_labels,
    pandas_categories,
    unstacked,
)
from dpchisq._base.messages import argument, as_weights
from dpchisq._base.spelling import matching
from dpchisq._base.weights import WEIGHT_AXIS
from dpchisq._io.frames import as_frame
from dpchisq._screening.finding import not_counts, refuse
from dpchisq._screening.names import names_counts, names_weights
from dpchisq._screening.records import SOME_ROWS
from dpchisq._screening.totals import total_doubts


def described(
    values: Any,
    names: Sequence[Any] = (),
    categories: Sequence[Any] = (),
    *,
    headings: Sequence[Any] | None = None,
    tabulated: bool = False,
    first: int = 0,
) -> LabelledCounts:
    """An axis may lack its name or its categories. Those that it has were not declared to us.

    Unless a function that counts has `tabulated` them, unnamed whole numbers may number records.
    """

    def places(length: int) -> Any:
        return map(str, range(first, first + length)) if first else range(length)

    shape = np.shape(values)
    names, categories = names or [None] * len(shape), categories or [None] * len(shape)
    labels = Labels(
        (default if name in (None, "") else name, places(length) if listed is None else listed)
        for name, default, listed, length in zip(
            names, axis_names(len(shape)), categories, shape, strict=True
        )
    )
    undeclared, unlabelled = {}, set()
    for axis, name, listed in zip(labels, names, categories, strict=True):
        if listed is not None:
            undeclared[axis] = ()
        if listed is None or not (name or tabulated or not all(str(x).isdigit() for x in listed)):
            unlabelled.add(axis)
    rows = next(iter(labels), None)
    if len(shape) == 2 and shape[0] >= SOME_ROWS and rows in unlabelled & {*undeclared}:
        headings = headings or categories[1]  # The rows have the numbers that a frame gave them.
    own = tuple(map(str, headings)) if headings else None
    return LabelledCounts(values, labels, False, False, own, (), undeclared, frozenset(unlabelled))


def _of_pandas(table: Any, values: Any) -> LabelledCounts:
    tabulated = table.ndim == 1 and table.name == "count" and not hasattr(table.index, "step")
    numbered = [x.name is None and x.dtype.kind in "iu" and not tabulated for x in table.axes]
    categories = [
        None if bare and list(axis) == list(range(len(axis))) else pandas_categories(table, axis)
        for axis, bare in zip(table.axes, numbered, strict=True)
    ]
    names = [" and ".join(map(str, x.names)) if all(x.names) else x.name for x in table.axes]
    # Filtering a frame leaves its row numbers as an index without a name.
    headings = [table.name] if table.ndim == 1 else list(table.columns)
    framed = numbered[0] and any(isinstance(x, str) for x in headings)
    return described(
        values, names, categories, headings=headings if framed else None, tabulated=tabulated
    )


def one_table(given: Any, batched: bool) -> LabelledCounts:
    if has_labelled_parts(given):
        return _stacked(dict(enumerate(given)), "table" if batched else "row", False)
    values = list(given.values()) if isinstance(given, Mapping) else given
    values = checks.true_counts("counts", values, batched=batched, empty=True)[0].astype(np.int64)
    if isinstance(given, LabelledCounts):
        return replace(given, counts=values)
    if isinstance(given, Mapping):
        if values.ndim > 1:
            raise ValueError("a dict of counts has one number for each category")
        return described(values, (), [keys_of(given)], tabulated=isinstance(given, Counter))
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(given, pandas.Series | pandas.DataFrame):
        if given.ndim == 1 and given.index.nlevels > 1:
            values, labels = unstacked(given.index, values)
            return described(values, [*labels], [*labels.values()], tabulated=True)
        return _of_pandas(given, values)
    frame = None if isinstance(given, list | tuple | np.ndarray) else as_frame(given)
    name = getattr(given, "name", None)
    return described(values, headings=[name] * bool(name) if frame is None else frame.columns)


def _stacked(parts: Mapping[Any, Any], name: str, batched: bool) -> LabelledCounts:
    """With an axis for the parts, after that of any batch, and the first one's order of labels."""
    tables = [one_table(x, batched) for x in parts.values()]
    if len({x.weights for x in tables}) > 1:
        raise ValueError(
            f"each {name} must have the same {argument('weight_range')} and trimming, or none "
            "may have weights"
        )
    if len({x.counts.shape for x in tables}) != 1:
        raise ValueError(f"each {name} must have counts of the same categories")
    first = next((x for x in tables if x.own_labels()), tables[0])
    arrays = [
        align(f"a {name}", x.counts, x.labels, first.labels) if x.own_labels() else x.counts
        for x in tables
    ]
    axes, name = list(first.labels.items()), name + "'" * (name in first.labels)
    axes.insert(batched, (name, keys_of(parts)))
    # Places are no names, from 0 in Python or from 1 in R.
    places = [[*map(str, range(k, k + len(parts)))] for k in (0, 1)]
    undeclared = {
        axis: {label for x in tables for label in x.undeclared.get(axis, ())}
        for axis in [*first.labels, name]
        if any(axis in x.undeclared for x in tables)
        or (axis == name and [*map(str, parts)] not in places)
    }
    return replace(
        first,
        counts=np.stack(arrays, axis=int(batched)),
        labels=Labels(axes),
        complete_rows_only=any(x.complete_rows_only for x in tables),
        are_counts=all(x.are_counts for x in tables),
        headings=None,
        caveats=tuple(dict.fromkeys(caveat for x in tables for caveat in x.caveats)),
        undeclared=undeclared,
    )


def _check_sums(given: Any) -> None:
    """R's xtabs says which column it summed. In pandas, only the name of a weight tells."""
    for part in given if has_labelled_parts(given) else ():
        _check_sums(part)
    columns = [x[0] if isinstance(x, tuple) else x for x in getattr(given, "columns", ())]
    name = columns[0] if len({*map(str, columns)}) == 1 else getattr(given, "name", None)
    summed = name if isinstance(name, str) and names_weights(name) else None
    if isinstance(given, LabelledCounts) and not names_counts(given.summed):
        summed = given.summed
    if summed:
        not_counts(
            f"these are sums of {summed!r}. If that is a weight or an answer, one person can move "
            "a cell by any amount, and n gives away its sum; count the rows without it. For "
            f"survey weights, {as_weights()}"
        )


def _declared(table: LabelledCounts, labels: Any, batched: bool) -> LabelledCounts:
    """Where the table has labels of its own, they are matched, and one that it lacks is empty."""
    own, given = table.labels, listed_labels(labels)
    if table.weights:  # Its classes are nobody's to declare, and stay last.
        own = Labels(list(own.items())[:-1])
    kept = [*own][: batched and len(given) < len(own)]  # The tables of a batch may keep theirs.
    if batched and not kept and not isinstance(labels, Mapping):
        given = Labels(zip(["table", *axis_names(len(given) - 1)], given.values(), strict=True))
    given = Labels([*((name, own[name]) for name in kept), *given.items()])
    if len(given) != len(own):
        raise ValueError(f"labels has {len(given)} axes, but the table has {len(own)}")
    axes = [*given] if {*given} == {*own} else [*own]
    counts = np.moveaxis(table.counts, [[*own].index(x) for x in axes], range(len(axes)))
    places = []
    for axis, listed in zip(axes, given.values(), strict=True):
        index = {label: i for i, label in enumerate(listed)}
        by_place = axis in table.unlabelled and axis not in table.undeclared
        found = listed if by_place else matching(own[axis], listed)
        if len({*found}) != len(own[axis]) or not index.keys() >= {*found}:
            raise ValueError(
                f"labels must list each of the {len(own[axis])} categories of {axis!r}. Where the "
                "table has labels of its own, they are matched by label"
            )
        places.append([index[label] for label in found])
    if table.weights:
        given = Labels([*given.items(), (WEIGHT_AXIS, table.labels[WEIGHT_AXIS])])
    whole = np.zeros(given.shape, np.int64)
    whole[np.ix_(*places)] = counts
    undeclared = {axis: table.undeclared[axis] for axis in kept if axis in table.undeclared}
    return replace(
        table,
        counts=whole,
        labels=given,
        undeclared=undeclared,
        unlabelled=table.unlabelled & {*kept},
    )


def true_table(
    given: Any, *, labels: Any, batched: bool, grouped: bool, are_counts: bool
) -> LabelledCounts:
    """With the axis of any batch first, and then that of any groups."""
    if grouped and isinstance(given, list | tuple) and given and np.ndim(given[0]) == 0:
        given = dict(enumerate(given))
    if grouped and not batched and has_labelled_parts(given):
        given = dict(enumerate(given))
    several = (grouped or batched) and isinstance(given, Mapping)
    for part in () if are_counts else given.values() if several else [given]:
        _check_sums(part)
    if several:
        table = _stacked(given, "group" if grouped else "table", grouped and batched)
        if grouped and table.are_counts and not are_counts:  # Each is sound, but not all together.
            refuse(total_doubts(table.counts.astype(float), table.labels, [int(batched)]))
    else:
        table = one_table(given, batched)
    if not table.counts.size:
        raise ValueError("counts holds no tables; a batch needs at least one")
    return table if labels is None else _declared(table, labels, batched)
