"""What a table's labels say to a test: scores, which answers pair up, and which is heterozygous."""

from __future__ import annotations

import re
import reprlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dpchisq._base import checks
from dpchisq._base.checks import Floats
from dpchisq._base.labels import (
    MISSING_LABEL,
    Label,
    Labels,
    Unordered,
    align,
    numbers_in,
    positions,
    printable,
    split_labels,
)
from dpchisq._base.messages import argument, named
from dpchisq._base.spelling import matching
from dpchisq._release.summing import axis_index

_MOST_PRINTED = 12


class Scores(NamedTuple):
    axis: str
    categories: Sequence[Label]
    values: Floats
    unit: str  # What a difference of 1 is.

    def __str__(self) -> str:
        order = np.argsort(self.values, kind="stable")
        pairs = [f"{self.categories[k]} = {self.values[k]:.10g}" for k in order]
        if len(pairs) > _MOST_PRINTED:
            pairs[_MOST_PRINTED - 2 : -1] = ["..."]
        return printable(f"{self.axis}: {', '.join(pairs)}")


def scores_of(labels: Labels, scores: object, axes: Sequence[int]) -> dict[int, Scores]:
    """Of those axes, which are all that the dict may name."""
    if scores is not None and not isinstance(scores, Mapping):
        raise TypeError(f'{argument("scores")} must be a dict such as {{"dose": [0, 10, 40]}}')
    given = {axis_index(axis, labels): x for axis, x in (scores or {}).items()}
    every = list(labels.items())
    found = {k: _scores(*every[k], given.get(k)) for k in dict.fromkeys([*axes, *given])}
    for k in given.keys() - set(axes):
        raise ValueError(
            f"{argument('scores')} names {every[k][0]!r}, and this test has no slope along it. In "
            f"a formula, write score({every[k][0]})"
        )
    return found


def _scores(name: str, categories: Sequence[Label], given: object) -> Scores:
    listed, own = split_labels(given)
    if own is None and hasattr(given, "axes") and {*categories} == {*range(len(listed))}:
        own = positions(listed.shape)  # A default pandas index, which these labels match.
    if given is None and (numbers := numbers_in(categories)) is not None:
        counted = tuple(categories) == tuple(range(len(categories)))
        places = counted and name in ("row", "column", "category", "group")
        return Scores(name, categories, numbers, "step" if places else "unit")
    if given is None and MISSING_LABEL in categories:
        raise ValueError(
            f"{MISSING_LABEL!r} has no place in the order of {name!r}; leave it out with "
            f"{named('select')}, or give it one of the {argument('scores')}"
        )
    if own is None and isinstance(categories, Unordered):
        raise ValueError(
            f"this test depends on the order of {name!r}, and none was given: its categories "
            f"came as {reprlib.repr(list(categories))}. Give {argument('scores')} by label, "
            f"{named('order')}, or put a release in order with {named('reorder')}"
        )
    if given is None:
        return Scores(name, categories, np.arange(len(categories), dtype=float), "step")
    values = checks.finite("scores", listed)
    if own is not None:
        values = align(argument("scores"), values, own, Labels([(name, categories)]))
    if values.shape != (len(categories),) or np.ptp(values) == 0:
        raise ValueError(
            f"{argument('scores')} needs a number for each of the {len(categories)} categories "
            f"of {name!r}, and not the same for all"
        )
    return Scores(name, categories, values, "unit of the score")


def paired_columns(labels: Labels) -> list[Label]:
    """The columns of a square table, each in the place of the row that is the same answer."""
    (first, rows), (second, columns) = labels.items()
    if {*(found := matching(rows, columns))} == {*columns}:
        return found
    for name, own in labels.items():
        places = [[*map(str, range(k, k + len(own)))] for k in (0, 1)]
        if name in ("row", "column") and [*map(str, own)] in places:  # It has no labels.
            return list(columns)
    raise ValueError(
        f"pairs are matched by label, but the categories of {first!r} are "
        f"{reprlib.repr(list(rows))} and those of {second!r} are {reprlib.repr(list(columns))}; "
        f"give both the same, or rename those of a release with {named('merge')}"
    )


def _heterozygous(genotypes: Sequence[Label]) -> list[bool]:
    texts = [str(x).strip() for x in genotypes]
    if any(words := [bool(re.search(r"(?<![a-z])het", x.casefold())) for x in texts]):
        return words
    numbers = numbers_in(genotypes)
    if numbers is not None and sorted(numbers) in ([0, 1, 2], [-1, 0, 1]):  # Copies of an allele.
        return list(numbers == np.median(numbers))
    halves = [re.split(r"\s*[/|:_ ]\s*", x) for x in texts]
    pairs = [x if len(x) > 1 else [x[0][: len(x[0]) // 2], x[0][len(x[0]) // 2 :]] for x in halves]
    kinds = {frozenset(x) for x in pairs if len(x) == 2}
    return [x != y for x, y in pairs] if len(kinds) == 3 == len({*sum(pairs, [])}) + 1 else []  # noqa: RUF017


def genotype_order(genotypes: Sequence[Label]) -> list[Label]:
    """With the heterozygotes between the two kinds of homozygote."""
    mixed = _heterozygous(genotypes)
    if sum(mixed) != 1 or MISSING_LABEL in genotypes:
        raise ValueError(
            f"the labels {list(genotypes)!r:.200} do not say which genotype is heterozygous; name "
            "them like AA, Aa, aa, or A/A, A/G, G/G, or 0, 1, 2, or hom_ref, het, hom_alt. "
            f"{named('merge')} renames those of a release"
        )
    first, last = (x for x, own in zip(genotypes, mixed, strict=True) if not own)
    return [first, genotypes[mixed.index(True)], last]
