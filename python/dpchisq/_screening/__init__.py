"""Tells tables of counts from records, totals and keys, by their structure.

Python, the command line and R all come through `screen`. benchmarks/screening.py measures its
false alarms.
"""

from __future__ import annotations

import dataclasses

from dpchisq._base.checks import Floats
from dpchisq._base.labels import LabelledCounts, Labels
from dpchisq._screening.finding import Origin, report
from dpchisq._screening.keys import key_findings
from dpchisq._screening.records import record_findings
from dpchisq._screening.totals import total_findings


def screen(counts: Floats, labels: Labels | None, origin: Origin, *, batched: bool = False) -> None:
    """Raise ValueError if `counts` is clearly no table of counts, and warn if it may be none.

    In a batch, `labels` are each table's, and a table may well be the total of others.
    """
    if batched and labels:
        labels = Labels([("table", range(len(counts))), *labels.items()])
    if not counts.any():
        return
    report(
        [
            *total_findings(counts, labels, range(batched, counts.ndim)),
            *record_findings(counts, origin),
            *key_findings(counts, origin),
        ]
    )


def screened(table: LabelledCounts, origin: Origin) -> LabelledCounts:
    """The table, marked so that neither it nor its rows are screened again."""
    if not table.are_counts:
        screen(table.counts.astype(float), table.labels, origin)
    return dataclasses.replace(table, are_counts=True)
