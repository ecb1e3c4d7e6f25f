"""A column of numeric labels, which would be counted as people."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from dpchisq._base.checks import Floats
from dpchisq._screening.finding import Finding, Origin

_REMEDY = "its labels would be counted as people, so make it the names of the rows, or drop it"
_NUMBER = re.compile(r"X?-?[\d.]+|true|false", re.IGNORECASE)


def _step(column: Floats) -> float:
    """The spacing of evenly spaced values in any order; 0 for others."""
    steps = np.diff(np.sort(column))
    return float(steps[0]) if (steps == steps[0]).all() else 0.0


def key_findings(counts: Floats, origin: Origin) -> Iterator[Finding]:
    if counts.ndim != 2 or min(counts.shape) < 2 or origin.tabulated:
        return
    rows, columns = counts.shape
    headings = origin.headings
    if headings is None:
        if rows >= 4 and _step(counts[:, 0]) == 1 and _step(counts[:, 1]) != 1:
            yield Finding(rows >= 8, "the first column numbers the rows, like a key", _REMEDY)
        return
    steps = [_step(column) for column in counts.T]
    worded = [j for j, heading in enumerate(headings) if not _NUMBER.fullmatch(heading)]
    for j, (column, step) in enumerate(zip(counts.T, steps, strict=True)):
        what = f"column {headings[j]!r} looks like a key"
        distinct = len(np.unique(column)) == rows
        alone = np.count_nonzero(steps) == 1
        coded = column.min() <= 1 or 1900 <= column.min() <= 2100
        # Pivoting leaves the key's name among headings that are values.
        pivoted = worded == [j] and columns > 2 and distinct and j in (0, columns - 1)
        if step == 1 and (rows >= 3 or (j == 0 and coded and columns > 2)):
            yield Finding((j == 0 and coded) or (alone and rows >= 4), what, _REMEDY)
        elif (step and alone and rows >= 5) or (pivoted and j == 0):
            yield Finding(True, what, _REMEDY)
        elif j == 0:
            in_order = (np.diff(column) >= 0).all() and column[0] < column[-1]
            few = column.max() <= 10 or (coded and step == 1)
            if (distinct and (columns > 2 or few)) or (in_order and rows >= 3):
                yield Finding(False, f"column {headings[j]!r} may be a key", _REMEDY)
        elif pivoted:
            yield Finding(False, f"column {headings[j]!r} may be a key", _REMEDY)
