"""From what R sends to screened true counts."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from dpchisq import LabelledCounts
from dpchisq._base import checks
from dpchisq._base.labels import Labels, align, positions
from dpchisq._records.tally import MISSING, Axis, Column, Tally, split_groups
from dpchisq._screening import screen
from dpchisq._screening.finding import Origin
from dpchisq_r._plain import Plain, unflatten


@dataclasses.dataclass(frozen=True)
class TrueCounts:
    table: LabelledCounts
    labelled: bool  # Otherwise its labels are only positions.

    def as_given(self) -> Any:
        return self.table if self.labelled else self.table.counts


def _of_factors(counts: Any, labels: Labels, missing: str) -> LabelledCounts:
    """The last place on each axis of `counts` holds those whose value is NA."""
    tally = Tally([Axis(name, levels[:-1]) for name, levels in labels.items()], missing)
    cells = np.nonzero(counts)
    columns = [
        Column(np.where(codes == len(levels) - 1, MISSING, codes), list(levels[:-1]))
        for codes, levels in zip(cells, labels.values(), strict=True)
    ]
    tally.add(columns, counts[cells])
    return tally.result(are_counts=True)


def true_counts(given: Plain, *, are_counts: bool, public: bool) -> TrueCounts:
    """`public` says whether the total is."""
    values, labels = unflatten(given)
    if given.get("missing") and labels:
        return TrueCounts(_of_factors(values, labels, given["missing"]), labelled=True)
    counts = checks.true_counts("x", values, empty=not public)[0]
    if not are_counts:
        headings = tuple(given["headings"]) if given.get("headings") else None
        screen(counts, labels, Origin(headings, bool(given.get("tabulated"))))
    table = LabelledCounts(counts.astype(np.int64), labels or positions(counts.shape), False, True)
    return TrueCounts(table, labels is not None)


def group_counts(
    tables: list[Plain], groups: list[Any] | None, *, are_counts: bool, public: bool
) -> dict[Any, TrueCounts]:
    """From one table with a row for each group, or from a table for each of the named `groups`."""
    read = [true_counts(table, are_counts=are_counts, public=public) for table in tables]
    if groups is None:
        (whole,) = read
        if whole.table.counts.ndim != 2:
            raise ValueError("x must be a table with a row for each group")
        named = whole.labelled and bool(tables[0]["categories"][1])
        return {
            name if whole.labelled else str(name + 1): TrueCounts(row, named)
            for name, row in split_groups(whole.table, sizes_are_public=public).items()
        }
    names = Labels([("group", groups)])
    first = read[0].table.labels if read else None
    if first and not are_counts and {each.table.labels.shape for each in read} == {first.shape}:
        rows = [
            align("x", each.table.counts, each.table.labels, first)
            if each.labelled and read[0].labelled
            else each.table.counts
            for each in read
        ]
        labels = Labels([*names.items(), *first.items()])
        screen(np.array(rows, dtype=float), labels, Origin(tabulated=True))
    return dict(zip(names["group"], read, strict=True))
