"""Tells tables of counts from records, totals, keys and codes, by their structure.

True counts come through `screen`, and noisy ones through `noisy_findings`.
benchmarks/screening.py measures their false alarms.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dpchisq._base.checks import Floats
from dpchisq._base.counts import LabelledCounts
from dpchisq._base.labels import Labels
from dpchisq._base.messages import argument, named, place_of
from dpchisq._screening.blur import Blur
from dpchisq._screening.finding import Finding, refuse
from dpchisq._screening.hidden import code_findings, large_findings
from dpchisq._screening.keys import key_doubts
from dpchisq._screening.names import is_bare, names_people
from dpchisq._screening.noisy_totals import (
    find_noisy_total,
    hides_large_counts,
    total_beside_hidden,
)
from dpchisq._screening.records import record_doubts
from dpchisq._screening.totals import line_name, lines_along, total_doubts

# A longer axis without labels is likelier to list people than categories.
_MOST_UNLABELLED = 30


def people_doubts(name: object, length: int) -> Iterator[str]:
    vague = is_bare(name) or str(name).lower() == "name"
    if (vague or names_people(name)) and length > (_MOST_UNLABELLED if vague else 2):
        yield f"the axis {name!r} seems to list people; if they are records, {named('tabulate')}"


def _doubts(table: LabelledCounts, batched: bool) -> Iterator[str]:
    counts, axes = table.counts.astype(float), list(table.labels)
    if counts.any():
        # In a batch, a table may well be the total of others.
        yield from total_doubts(counts, table.own_labels(), range(batched, counts.ndim))
        yield from record_doubts(counts, table.headings)
        if axes[0] in table.unlabelled:
            yield from key_doubts(counts, table.headings)
    remedy = f"if they are records, {named('tabulate')}"
    for name, length in list(zip(axes, counts.shape, strict=True))[batched:]:
        if name in table.unlabelled and length > _MOST_UNLABELLED:
            yield f"an axis has {length:,} categories and no labels, as records would; {remedy}"
    for name, length in zip(axes, counts.shape, strict=True):
        yield from people_doubts(name, length)


def screen(table: LabelledCounts, *, batched: bool = False) -> None:
    """Raise ValueError if `table` may be no table of counts that holds each person once."""
    refuse(_doubts(table, batched))


def noisy_findings(
    counts: Floats, labels: Labels | None, blur: Blur, *, batched: bool, adds_up: bool
) -> Iterator[Finding]:
    """`adds_up` says that the counts fit a known total, which leaves no room for totals."""
    if batched and labels:
        labels = Labels([("table", range(len(counts))), *labels.items()])

    def cell(place: int) -> str:
        index = np.unravel_index(place, counts.shape)
        if not labels:
            return f"{argument('counts')}{place_of(index)}"
        names = (repr(axis[i]) for axis, i in zip(labels.values(), index, strict=True))
        return f"the count of {', '.join(names)}"

    yield from code_findings(counts, cell, blur)
    for axis in range(batched, 0 if adds_up else counts.ndim):
        lines = lines_along(counts, axis)
        if total := find_noisy_total(lines, list(labels.values())[axis] if labels else (), blur):
            name = line_name(axis, total.position, counts.ndim, labels)
            if hides_large_counts(lines, total, blur):
                yield Finding(True, total_beside_hidden(name), "")
            what = name + " is the sum of others within the noise, like a total"
            yield Finding(False, what, "that counts people twice, so remove it")
    if counts.ndim - batched > 1 and not adds_up:
        yield from large_findings(counts, cell, blur)
