"""True counts, with what is known of where they came from."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpchisq._base.checks import Ints
from dpchisq._base.labels import MISSING_LABEL, Label, Labels, ordered_like
from dpchisq._base.weights import WeightRange

# What a release can make public besides its noisy counts. Its guarantee names each. Which of them
# apply follows from the kind of input, its header and the options, and never from a record.
FILLED_ROWS, LINES, READ_CATEGORIES = "filled-rows", "lines", "read-categories"
FIXED_TOTALS = "fixed-totals"
# For each rule of `keep`. These make nothing public, and say what a person's record is.
KEPT = {rule: f"kept-{rule}" for rule in ("one", "first", "last", "highest")}
CAVEATS = {
    FILLED_ROWS: "n counts the file's rows that are not blank, and that is public",
    LINES: "n counts the file's lines, blank or not, and that is public",
    READ_CATEGORIES: "the categories and their order came with the data, and are public",
    FIXED_TOTALS: (
        "the totals of the fixed margins are published exactly, and that guarantee does not cover "
        "them"
    ),
    KEPT["one"]: "each person counts once, by an arbitrary one of their rows",
    KEPT["first"]: "each person counts once, by the first of their rows",
    KEPT["last"]: "each person counts once, by the last of their rows",
    KEPT["highest"]: "each person counts once, by the highest of their answers to each question",
}
ABOUT_N = (FILLED_ROWS, LINES)


@dataclass(frozen=True, eq=False)
class LabelledCounts:
    """True counts, as `tabulate` returns them. They are not private: pass them to `privatize`.

    Attributes
    ----------
    counts : ndarray of int
    labels : mapping
        The name of each axis and its categories.
    complete_rows_only : bool
        Whether rows with a missing value are left out, so that the total is the number of
        complete rows.
    are_counts : bool
        Whether the table is known to hold each person once, so that `privatize` need not screen it.
    headings : tuple of str or None
        If it was a data frame whose rows have no names, the names of its columns.
    caveats : tuple of str
        What reading it makes public, and which of a person's rows count. The guarantee of its
        release names each.
    undeclared : mapping
        The axes whose categories came with the data, each with those that some record had.
    unlabelled : frozenset of str
        The axes that have only positions or row numbers.
    summed : str
        The name of the column whose sums these are, if its container says so.
    weights : optional
        The public range of any survey weights. The last axis then holds classes of weight.

    Examples
    --------
    >>> dpchisq.tabulate({"tea": ["no", "yes", "no"]}, {"tea": ["yes", "no"]}).counts
    array([1, 2])
    """

    counts: Ints
    labels: Labels
    complete_rows_only: bool = False
    are_counts: bool = False
    headings: tuple[str, ...] | None = None
    caveats: tuple[str, ...] = ()
    undeclared: Mapping[str, Collection[Label]] = field(default_factory=dict)
    unlabelled: frozenset[str] = frozenset()
    summed: str = ""
    weights: WeightRange | None = None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.counts, dtype=dtype)

    def own_labels(self, axes: slice = slice(None)) -> Labels | None:
        """Of those axes, unless they are all mere positions."""
        labels = Labels(list(self.labels.items())[axes])
        return None if {*labels} <= self.unlabelled - {*self.undeclared} else labels

    def vouched(self, unnamed: int = 0) -> LabelledCounts:
        """With its categories public, as the guarantee then says of all but the first axes."""
        read = [READ_CATEGORIES] * bool(self.undeclared.keys() - [*self.labels][:unnamed])
        return replace(
            self,
            caveats=tuple(dict.fromkeys([*self.caveats, *read])),
            undeclared={},
            unlabelled=self.unlabelled - {*self.undeclared},
        )

    def sizes(self, axis: int) -> Ints:
        """The people in each category of an axis."""
        others = tuple(k for k in range(self.counts.ndim) if k != axis)
        return np.asarray(self.counts.sum(axis=others))

    def without_empty(self, axis: int) -> LabelledCounts:
        """For an axis whose categories have public sizes, so that none may be empty."""
        variable, categories = list(self.labels.items())[axis]
        if (filled := self.sizes(axis) > 0).all():
            return self
        for i in np.flatnonzero(~filled):
            if categories[i] != MISSING_LABEL:  # Nobody's lack of a public group is a secret.
                raise ValueError(f"nobody has {variable} = {categories[i]!r}; leave that group out")
        kept = ordered_like(categories, (x for x in categories if x != MISSING_LABEL))
        labels = Labels((dict(self.labels) | {variable: kept}).items())
        return replace(self, counts=self.counts.compress(filled, axis), labels=labels)

    def __repr__(self) -> str:
        # A repr ends up in logs and tracebacks, so it leaves the counts out.
        dropped = ", complete rows only: their number becomes public" * self.complete_rows_only
        return f"<true counts by {self.labels}{dropped}; see .counts>"
