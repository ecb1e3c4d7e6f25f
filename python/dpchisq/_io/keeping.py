"""Makes one record of each person's rows. Every rule reads that person's rows alone.

"one" keeps the row with the least hash of its person and its place among that person's rows. So it
is fair even if the file is sorted by the answers. It is no secret and needs no randomness:
whichever row is kept, a person is in one cell.

"highest" takes each variable apart, so that a table's answer does not depend on which other
variables were read.

REDCap spreads a person's answers over a row for each event and instrument, and leaves the other
rows blank there. Each answer then comes from one of the person's rows that hold it: under "one",
the fullest.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dpchisq._base.labels import Label, numbers_in
from dpchisq._base.messages import named, setting
from dpchisq._base.spelling import loose
from dpchisq._io.identities import Keys, mixed
from dpchisq._io.question import Option
from dpchisq._io.request import Note
from dpchisq._io.tally import MISSING, Axis

# Each row's place on an axis, or else its weight.
Values: TypeAlias = NDArray[Any]
_NO_YES = [["no", "yes"], ["n", "y"], ["false", "true"], ["0", "1"]]


def _blank(values: Values) -> NDArray[np.bool_]:
    return np.asarray(np.isnan(values) if values.dtype.kind == "f" else values == MISSING)


def _are_rising_numbers(labels: Sequence[Label]) -> bool:
    values = numbers_in(labels)
    return values is not None and bool((np.diff(values) > 0).all())


class Persons:
    """The rows of each person, in the order in which they came.

    In a batch, a person may be in each table, and `tables` has a key for each row's.
    """

    def __init__(self, people: Keys, tables: Keys | np.uint64) -> None:
        self._people, keys = people, people + tables
        self._order = np.argsort(keys, kind="stable")
        self._starts = np.flatnonzero(np.append(True, np.diff(keys[self._order]) != 0))
        self._rows = np.diff(self._starts, append=len(keys))

    def _least(self, priority: NDArray[Any]) -> NDArray[Any]:
        """Each person's row of least priority. None of a person's may tie."""
        least = np.minimum.reduceat(priority, self._starts).repeat(self._rows)
        return np.asarray(self._order[priority == least])

    def row(self, rule: str, columns: Sequence[Values], *, spread: bool) -> list[Values]:
        """The values of the row that the rule chooses."""
        order, rows = self._order, len(self._order)
        priority: NDArray[Any] = np.arange(rows) - self._starts.repeat(self._rows)
        if rule == "one":
            priority = mixed(self._people[order] + priority.astype(np.uint64))  # One to one.
        elif rule == "last":
            priority = -priority
        if not spread:
            kept = self._least(priority)
            return [x[kept] for x in columns]
        blanks = [_blank(x[order]) for x in columns]
        keys = [priority, np.sum(blanks, axis=0)] if rule == "one" else [priority]
        ranks = np.lexsort(keys).argsort()
        return [x[self._least(ranks + rows * own)] for x, own in zip(columns, blanks, strict=True)]

    def largest(self, values: Values) -> Values:
        """It is missing only if all of the person's are."""
        return np.asarray(np.fmax.reduceat(values[self._order], self._starts))

    def highest(self, axis: Axis, places: Values, note: Note) -> Values:
        rising = axis.order()[:: -1 if isinstance(axis, Option) else 1]  # An option's yes is first.
        labels = [axis.categories[k] for k in rising]
        words = list(map(loose, labels))
        ranks = np.append(np.argsort(rising), MISSING).astype(places.dtype).take(places)
        top = self.largest(ranks)
        own = ranks[self._order]
        if ((own != top.repeat(self._rows)) & (own != MISSING)).any():
            if axis.sorted and words not in _NO_YES and not _are_rising_numbers(labels):
                raise ValueError(
                    f"somebody's rows differ in {axis.name!r}, so {setting('keep', 'highest')} "
                    f"needs the order of its categories, and none was given; {named('order')}"
                )
            if words[::-1] in _NO_YES:
                note(
                    f"the highest category of {axis.name!r} is its last, {labels[1]!r}; to count "
                    f"those who ever had {labels[0]!r}, declare that last"
                )
        return np.append(rising, MISSING).astype(places.dtype).take(top)
