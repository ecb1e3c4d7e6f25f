"""A release as a view of a table, and whether two views can stand together."""

from __future__ import annotations

import hashlib
import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dpchisq._base import checks
from dpchisq._base.checks import Floats, Ints
from dpchisq._base.labels import Labels, align, positions
from dpchisq._base.messages import setting
from dpchisq._base.spelling import matching
from dpchisq._base.warnings import ReleaseWarning, warn
from dpchisq._noise.mixed import Part, marks_within, summing_map
from dpchisq._noise.noise import Noise, NoNoise
from dpchisq._noise.stages import Stages
from dpchisq._release.choice import check_shown, law_under
from dpchisq._release.fixed import Margins
from dpchisq._release.plausibility import blur_of
from dpchisq._release.release import Release
from dpchisq._release.summing import check_clear, summed

_ROUNDING = 1e-12  # Of a sum, beside the counts in it.
# How often two sound views may be refused.
_FALSE_ALARM = 1e-9
# Views are doubted if they agree so well that chance would do it less often than this.
_SUSPICIOUS = 1e-3


@dataclass(frozen=True, eq=False)
class Total:
    """A published total with noise of its own, for `combine`. For a batch, give one for each table.

    Examples
    --------
    >>> law = dpchisq.RandomRounding(5)
    >>> table = dpchisq.Release([40, 55, 10], n=None, noise=law)
    >>> dpchisq.combine([table, dpchisq.Total(100, law)]).counts
    array([38.75, 53.75,  8.75])
    """

    count: ArrayLike
    noise: Noise | None
    round_to: int | None = None
    halves: str | None = None


class View(NamedTuple):
    name: str
    source: Release | Total
    counts: Floats  # A row for each table of a batch.
    part: Part
    into: Ints
    n: Any
    batched: bool
    fixed: Margins | None = None  # By the axes of the table.


def _total_view(total: Total, name: str, shape: tuple[int, ...]) -> View:
    stages = Stages.of(round_to=total.round_to, halves=total.halves)
    noise, counts = law_under(total.noise, stages), checks.finite("count", total.count)
    if noise.keeps_total or noise.is_summed or np.ndim(noise.scale) or counts.ndim > 1:
        raise ValueError(f"{name} must be one count, with noise that changes it")
    check_shown(stages.blanked(counts, batched=True), noise, stages)
    into = np.zeros(shape, dtype=np.int64)
    part = Part(noise, stages.round_to, (1,), into, totalled=False, halves=stages.halves)
    return View(name, total, counts.reshape(-1, 1), part, into, None, bool(counts.ndim))


def _matched(own: Labels, table: Labels, name: str) -> dict[int, int]:
    """Each axis of the table that a view has, with its place there. Names decide, or categories."""
    names = matching(own, [axis for axis in table if axis not in own])
    places = {k: names.index(axis) for k, axis in enumerate(table) if axis in names}
    if len(own) == 1 and not places:
        (categories,) = own.values()
        alike = [k for k, listed in enumerate(table.values()) if {*listed} == {*categories}]
        places = {alike[0]: 0} if len(alike) == 1 and "category" in {*own, *table} else {}
        if "category" in own and not places:
            raise ValueError(f"{name} fits no one axis of {list(table)}; name its axis")
    return places


def _places_in(own: Labels, table: Labels, places: dict[int, int], name: str) -> tuple[Ints, Ints]:
    """The sum in which each cell of the release lies, and each cell of the table."""
    if list(own.items()) == list(table.items()):
        cells = np.arange(math.prod(own.shape)).reshape(own.shape)
        return cells, cells
    axes = [list(table.items())[k] for k in places]
    ranks = [
        np.argsort(
            align(name, np.arange(own.shape[j]), Labels([list(own.items())[j]]), Labels([x]))
        )
        for j, x in zip(places.values(), axes, strict=True)
    ]
    mine, theirs = np.indices(own.shape), np.indices(table.shape)
    target, into = np.zeros(own.shape, np.int64), np.zeros(table.shape, np.int64)
    for (k, j), rank in zip(places.items(), ranks, strict=True):
        target, into = target * len(rank) + rank[mine[j]], into * len(rank) + theirs[k]
    return target, into


def view_of(
    release: object, name: str, table: Labels, labelled: bool, crossed: Collection[str] = ()
) -> View:
    """With the table's order of axes and categories, and summed over any other axes.

    It gives a mere total only if its axes are among those known to be `crossed` with the table's.
    """
    if isinstance(release, Total):
        return _total_view(release, name, table.shape)
    if not isinstance(release, Release) or isinstance(release.noise, NoNoise):
        raise TypeError(f"{name} must be a Release of a table, not {type(release).__name__}")
    own = release.labels or positions(release.shape)
    if labelled != bool(release.labels) or not (labelled or own.shape == table.shape):
        raise ValueError(f"{name} cannot be matched to the others; give every release labels")
    places = _matched(own, table, name)
    if not places and not {*own} <= {*crossed}:
        raise ValueError(
            f"{name} has the axes {list(own)}, and none is among {list(table)}; give the same axis "
            "the same name, or leave that release out"
        )
    axes = [list(table.items())[k] for k in places]
    shape = tuple(len(categories) for _, categories in axes) or (1,)
    target, into = _places_in(own, table, places, name)
    tables = release.counts.reshape(-1, *release.shape).astype(float)
    try:
        check_clear(tables, release.noise, release.stages)
        totalled, stages = release.n is not None, release.stages.rounding
        counts, noise, stages = summed(
            tables, release.noise, stages, target, shape, totalled=totalled
        )
    except ValueError as error:
        raise ValueError(f"{name} cannot be combined: {error}") from None
    mark = hashlib.sha256(np.sort(tables, axis=None).astype("<f8").tobytes()).hexdigest()[:16]
    part = Part(noise, stages.round_to, shape, into, totalled, mark, stages.halves)
    fixed = release._fixed and release._fixed.summed(target, shape)
    return View(
        name, release, counts.reshape(len(counts), -1), part, into, release.n, release.batched,
        fixed and fixed.within(table.shape, list(places)),
    )  # fmt: skip


class _Shared(NamedTuple):
    """The finest sums that two views both give."""

    gaps: Floats
    variance: Floats
    terms: tuple[int, int]  # The cells of each view in one sum.


def _targets(first: View, second: View) -> list[Ints]:
    """For each view, the shared sum that each of its cells lies in."""
    shape, index = first.into.shape, np.indices(first.into.shape)
    common = np.zeros(shape, np.int64)
    for axis, length in enumerate(shape):
        if all(np.ptp(x.into, axis=axis).any() for x in (first, second)):
            common = common * length + index[axis]
    targets = [np.empty(x.counts.shape[1], np.int64) for x in (first, second)]
    targets[0][first.into] = targets[1][second.into] = common
    return targets


def _shared(first: View, second: View) -> _Shared:
    sums, variance, terms = [], 0.0, []
    for view, target in zip((first, second), _targets(first, second), strict=True):
        summing = summing_map(target, target.max() + 1)
        sums.append((summing @ view.counts.T).T)
        variance += summing @ view.part.variance
        terms.append(len(target) // summing.shape[0])
    return _Shared(sums[0] - sums[1], np.asarray(variance), (terms[0], terms[1]))


def _reach(views: Sequence[View], terms: Sequence[int], chance: float) -> float:
    """Chernoff's bound on the difference of two sums, each of so many counts of one view."""
    variance = tail = slack = 0.0
    for view, count in zip(views, terms, strict=True):
        noise, unit = view.part.noise, view.part.round_to
        blur = blur_of(noise, Stages(round_to=unit))
        # The variance of an agency's change differs by the count, and is bounded.
        variance += count * blur.variance * (1 if noise.is_named else 2)
        tail = max(tail, blur.tail)
        slack += count * (noise.bias + (unit or 0) / 2) + (1 if noise.is_named else noise.scale)
    shares = np.geomspace(1e-4, 0.99, 200)
    rates = shares / max(tail, variance**0.5 / 20, 1e-9)
    logs = variance * rates**2 / 2 / (1 - (tail * rates) ** 2)
    return float(((logs - np.log(chance)) / rates).min() + slack)


def check_agreement(first: View, second: View) -> None:
    """Raise if a sum that both give, or the total, differs by more than their noise explains."""
    gaps, _, terms = _shared(first, second)
    chance, sums = _FALSE_ALARM / (4 * gaps.size), gaps.shape[1]
    for gap, times in ((gaps, 1), (gaps.sum(axis=1), sums)):
        reach = _reach([first, second], [count * times for count in terms], chance)
        if abs(gap).max() > reach:
            raise ValueError(
                f"{first.name} and {second.name} differ by {abs(gap).max():.6g} people in a count "
                f"that both give, and their noise explains {reach:.3g} at most. Check that they "
                "have the noise stated. If they are of different people, pass "
                f"{setting('people', 'different')}"
            )


def _may_agree(views: Sequence[View]) -> Iterator[tuple[int, int]]:
    """Every pair whose shared sums are equal, and few others, by sorting a mixture of them."""
    alike: dict[bytes, list[int]] = {}
    for k, view in enumerate(views):
        alike.setdefault(view.into.tobytes(), []).append(k)
    reach = 2 * _ROUNDING * max(abs(x.counts).sum() * x.counts.size for x in views)
    for both in itertools.combinations_with_replacement(alike.values(), 2):
        targets = _targets(*(views[own[0]] for own in both))
        ours, theirs = (
            np.array([views[k].counts.sum(axis=0) @ np.cos(target) for k in own])
            for own, target in zip(both, targets, strict=True)
        )
        order = np.argsort(theirs)
        firsts = np.searchsorted(theirs[order], ours - reach)
        lasts = np.searchsorted(theirs[order], ours + reach, "right")
        for k, first, last in zip(both[0], firsts, lasts, strict=True):
            yield from ((k, both[1][j]) for j in order[first:last])


def check_apart(views: Sequence[View], people: str) -> None:
    """Only views that agree or have an origin in common need to be compared."""
    origins: dict[object, list[int]] = {}
    for k, view in enumerate(views):
        for origin in id(view.source), *marks_within(view.part):
            origins.setdefault(origin, []).append(k)
    related = (pair for own in origins.values() for pair in itertools.combinations(own, 2))
    pairs = {(min(x), max(x)) for x in (*related, *_may_agree(views)) if x[0] != x[1]}
    for first, second in sorted(pairs):
        _check_pair(views[first], views[second], people)


def _check_pair(first: View, second: View, people: str) -> None:
    """Raise if one is a copy or a sum of the other, whose noise would then be counted twice."""
    laws = first.part.noise, second.part.noise
    alike = first.counts.shape == second.counts.shape and (first.into == second.into).all()
    gaps, variance, _ = _shared(first, second)
    whole = all(x.part.noise.discrete or x.part.round_to for x in (first, second))
    unit = max(1, *(x.part.round_to or x.part.noise.unit for x in (first, second)))
    each = np.minimum(unit / np.sqrt(2 * variance + 1e-9), 1) if whole else np.zeros(1)
    chance = float(np.prod(each)) ** len(gaps)
    # Zero-sum noise always agrees in the total, and no total tells anything where n is known.
    idle = gaps.shape[1] == 1 and all(law.keeps_total for law in laws)
    agree = not idle and bool(abs(gaps).max() <= _ROUNDING * abs(first.counts).sum())
    # A cell that a cell key or a rounding rule changed once is changed in the same way again.
    repeated = (
        alike and people == "same" and agree and not any(law.private or law.unit for law in laws)
    )
    if first.source is second.source or repeated or (agree and chance < _FALSE_ALARM):
        raise ValueError(
            f"{first.name} and {second.name} agree exactly, so one is a copy or a sum of the "
            "other, and adds nothing; leave it out"
        )
    if (
        not agree
        and first.part.mark != second.part.mark
        and marks_within(first.part) & marks_within(second.part)
    ):
        warn(
            f"{first.name} and {second.name} seem to hold the same table, one by way of an earlier "
            "combination. If so, leave it out, or it will count twice",
            ReleaseWarning,
        )
    if agree and (
        chance < _SUSPICIOUS
        or any(law.is_summed for law in laws)
        or (alike and laws[0] == laws[1] and chance < 1)
    ):
        warn(
            f"{first.name} and {second.name} agree exactly. If one is a copy or a sum of the "
            "other, leave it out, or p-values will be too small",
            ReleaseWarning,
        )
