"""Releases, arranged as the kernels take them."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dpchisq._base import checks
from dpchisq._base.checks import Bools, Floats, Ints
from dpchisq._base.labels import Labels, Unordered, align, positions, printable
from dpchisq._base.messages import argument, named, shape_of
from dpchisq._base.warnings import ReleaseWarning, warn
from dpchisq._hypotheses.observation import Group, Observation
from dpchisq._hypotheses.weighted import Classes
from dpchisq._kernels.design import SUPPRESSED
from dpchisq._noise.noise import Noise
from dpchisq._release.combining import as_strata
from dpchisq._release.fixed import Margins, stacked
from dpchisq._release.guarantee import batch_words, public_words
from dpchisq._release.plausibility import blur_of
from dpchisq._release.release import Release, drawn_together
from dpchisq._release.statistic import StatisticRelease
from dpchisq._release.summing import strata_axes
from dpchisq._screening import noisy_findings
from dpchisq._screening.finding import refuse
from dpchisq._screening.totals import total_group_doubts


class Fixed(NamedTuple):
    """Sums of a table's cells that the study's design fixed."""

    places: Ints  # For each flat cell of a table, the sum that it lies in, counted from 0.
    totals: Floats | None  # A row for each table, with each sum; None if they were not given.

    def part(self, tables: slice | Bools | Ints) -> Fixed:
        return self if self.totals is None else Fixed(self.places, self.totals[tables])


def _fixed_sums(margins: Margins | None, tables: int) -> tuple[Fixed, ...] | None:
    if margins is None:
        return None
    found = []
    for margin in margins.each:
        totals = None
        if margin.totals is not None:
            rows = margin.totals.reshape(len(margin.totals), -1)
            totals = np.broadcast_to(rows, (tables, rows.shape[1])).astype(float)
        found.append(Fixed(margin.places(margins.shape).flatten(), totals))
    return tuple(found)


@dataclass(frozen=True, eq=False)
class Sample:
    """What a test reads. A single table is a batch of one."""

    releases: tuple[Release, ...]
    tables: Floats  # With a stand-in for each suppressed count.
    n: Floats  # A row for each table, a column for each release; NaN if unknown.
    labels: Labels | None
    observation: Observation
    hidden: Bools | None = None
    given: tuple[Release, ...] | None = None  # The releases before their cells were put in order.
    axes: tuple[int, ...] | None = None  # Where each axis of a given release now is.
    joint_doubts: tuple[str, ...] = ()  # Of the groups together.
    # None if the design is not known. A size that is in `n` needs no entry here.
    fixed: tuple[Fixed, ...] | None = None
    # With survey weights or a design effect. `tables` then has their totals.
    classes: Classes | None = None

    @property
    def batched(self) -> bool:
        return self.releases[0].batched

    @property
    def shape(self) -> tuple[int, ...]:
        return self.tables.shape[1:]

    @property
    def noise(self) -> list[Noise]:
        return [release.noise for release in self.releases]

    @property
    def observed(self) -> Floats:
        """The tables as published, with NaN for a suppressed count."""
        return self.tables if self.hidden is None else np.where(self.hidden, np.nan, self.tables)

    @property
    def cell_variance(self) -> Floats:
        """Of the noise in each cell of a table."""
        return self.observation.unrounded_variance.reshape(self.shape)

    def part(self, tables: slice | Bools | Ints) -> Sample:
        """Some tables of a batch. The releases stay whole."""
        hidden = None if self.hidden is None else self.hidden[tables]
        fixed = self.fixed and tuple(x.part(tables) for x in self.fixed)
        return replace(
            self, tables=self.tables[tables], n=self.n[tables], hidden=hidden, fixed=fixed,
            classes=self.classes and self.classes.part(tables),
        )  # fmt: skip

    @property
    def unit(self) -> float:
        """What 1 in a table stands for."""
        return self.classes.unit if self.classes else 1.0

    @property
    def weighting(self) -> str:
        """What is assumed of a survey's design, if anything."""
        return str(self.classes.weighting) if self.classes else ""

    def check_two_way(self) -> None:
        """The usual remedies for further variables cannot allow for weights."""
        if self.classes and len(self.shape) > 2:
            raise ValueError(
                f"the release has {len(self.shape)} variables, and this needs two; sum over the "
                f"others with marginal, or keep one of their categories with {named('select')}"
            )

    def check_unweighted(self, what: str) -> None:
        if self.classes:
            raise self.classes.weighting.refusal(what)

    @property
    def axis_labels(self) -> Labels:
        return self.labels or positions(self.shape)

    @property
    def names(self) -> Labels:
        """Of the tables of a batch."""
        by_name = (x.batch_labels for x in self.releases if x.batch_labels)
        return next(by_name, None) or Labels([("table", range(len(self.n)))])

    def as_given(self, values: Floats) -> Floats:
        """Values for each cell of each table, with the axes in the order of the given release."""
        return values if self.axes is None else values.transpose(0, *(1 + k for k in self.axes))

    def per_cell(self, values: Floats) -> Floats:
        """Values for each release, along the last axis, shaped to broadcast against the tables."""
        return values.reshape(-1, len(self.releases), *[1] * (len(self.shape) - 1))

    @property
    def doubts(self) -> list[str]:
        return [*(x for release in self.releases for x in release.doubts), *self.joint_doubts]

    @property
    def privacy(self) -> str:
        """The guarantee, in words."""
        laws = [
            release.noise.describe(with_total=release.n is not None)
            + (
                f"; {'then ' * bool(np.any(release.noise.scale))}{release.stages}"
                if release.stages
                else ""
            )
            for release in self.releases
        ]
        totalled = [
            release
            for release in self.releases
            if release.n is not None or release.noise.with_totals
        ]
        if len(set(laws)) > 1 and self.labels:
            sharing: dict[str, list[str]] = {}
            for group, law in zip(next(iter(self.labels.values())), laws, strict=True):
                sharing.setdefault(law, []).append(printable(group))
            text = "; ".join(f"{', '.join(groups)}: {law}" for law, groups in sharing.items())
        else:
            text = laws[0]
        if not any(law.private for law in self.noise):
            return text
        if self.batched:
            known = [x.n is not None or bool(x.noise.with_totals) for x in self.releases]
            text += batch_words(self.noise, len(self.releases[0].counts), known)
        sized = [x for release in totalled for x in release.noise.with_totals or [release.noise]]
        if any(law.neighbors != "replace" for law in sized):
            text += "; n is given, and that guarantee does not cover it"
        if any(x._weighting and x._weighting.classes for x in self.releases):
            text += "; each weight is taken as part of its person's own record"
        return text + public_words(
            len(laws) > 1 and bool(totalled),
            any(release.complete_rows_only for release in totalled),
            (x for release in self.releases for x in release.caveats),
        )


def of_classes(
    classes: Classes, releases: tuple[Release, ...], n: Floats, labels: Labels | None
) -> Sample:
    return Sample(releases, classes.totals, n, labels, classes.observation, classes=classes)


def one_release(release: object, name: str = "release") -> Sample:
    if isinstance(release, StatisticRelease):
        raise release.refusal("an estimate, or any other test")
    if not isinstance(release, Release):
        raise TypeError(
            f"{argument(name)} must be a Release, not {type(release).__name__}. Pass true counts "
            f"through {named('privatize', 'privatize(counts, noise)')} first, or wrap counts that "
            f"already carry noise in {named('Release')}"
        )
    tables = release.counts.reshape(-1, *release.shape).astype(float, copy=False)
    n = np.empty((len(tables), 1))
    n[:, 0] = np.nan if release.n is None else release.n
    if release._weighting:
        return of_classes(Classes.of(release), (release,), n, release.labels and release._variables)
    observation = Observation([Group.of(release)])
    fixed = _fixed_sums(release._fixed, len(tables))
    if not release.stages.suppresses:
        return Sample((release,), tables, n, release.labels, observation, fixed=fixed)
    hidden = np.isnan(tables)
    tables = np.where(hidden, SUPPRESSED, tables)
    return Sample((release,), tables, n, release.labels, observation, hidden, fixed=fixed)


def stratified(release: Release, given: object) -> Sample:
    """With the axis of the strata first."""
    one_release(release).check_unweighted("a test within strata")
    labels = one_release(release).axis_labels
    strata = strata_axes(given, labels)
    order = [*strata, *(axis for axis in range(len(labels)) if axis not in strata)]
    turned = release.marginal(*order)
    if len(strata) == 1:
        axes = tuple(map(order.index, range(3)))
        return replace(one_release(turned), given=(release,), axes=axes)
    *outer, rows, columns = (list(labels.items())[k] for k in order)
    names, categories = zip(*outer, strict=True)
    each = [", ".join(map(str, x)) for x in itertools.product(*categories)]
    joined = Labels([(" and ".join(names), each), rows, columns])
    cells = np.arange(np.prod(turned.shape)).reshape(turned.shape)
    sample = one_release(turned._summed(cells, joined, labelled=True))
    # A margin of only some of the strata's axes is no margin of the joined table.
    return replace(sample, given=(release,), fixed=_fixed_sums(turned._fixed, len(sample.n)))


def group_releases(releases: object, *, any_shape: bool = False) -> Sample:
    """A row or a table for each group, with the categories in the first group's order."""
    if isinstance(releases, StatisticRelease):
        one_release(releases)
    if isinstance(releases, Release) or not isinstance(releases, Iterable):
        raise TypeError(
            f"{argument('releases')} must be a list or dict with one Release for each group, not "
            f"one {type(releases).__name__}. For a table released whole, use "
            f"{named('independence')}"
        )
    by_name = releases if isinstance(releases, Mapping) else dict(enumerate(releases))
    groups = [one_release(release, f"releases[{name!r}]") for name, release in by_name.items()]
    if len(groups) < 2:
        raise ValueError(
            f"{argument('releases')} holds {len(groups)} group(s); a test of groups needs at least "
            "2"
        )
    if len({id(group.releases[0]) for group in groups}) < len(groups):
        raise ValueError(
            f"{argument('releases')} holds the same Release twice; each group needs its own"
        )
    for group in groups:
        group.check_unweighted("a comparison of separate releases")
    first = groups[0]
    labels = next((group.labels for group in groups if group.labels), None)
    rows = []
    for name, group in zip(by_name, groups, strict=True):
        which = f"{argument('releases')}[{name!r}]"
        if len(group.shape) != 1 and not any_shape:
            raise ValueError(
                f"{which} has {shape_of(group.shape)}; each group is one row of counts"
            )
        own_order = group.labels and [*group.labels.values()], group.labels and [*group.labels]
        turned = labels and own_order[1] != [*labels] and {*(own_order[1] or ())} == {*labels}
        if group.labels and labels and (turned or own_order[0] != [*labels.values()]):
            places = np.arange(group.tables[0].size).reshape(group.shape)
            target = np.argsort(align(which, places, group.labels, labels), axis=None)
            group = one_release(group.releases[0]._summed(target.reshape(group.shape), labels))
        if group.tables.shape != first.tables.shape or group.batched != first.batched:
            raise ValueError(
                f"{which} has {shape_of(group.releases[0].counts.shape)}, but the first has "
                f"{shape_of(first.releases[0].counts.shape)}; release the same categories for "
                "every group"
            )
        own, usual = group.releases[0].batch_labels, first.releases[0].batch_labels
        if own and usual and [*own.values()] != [*usual.values()]:
            raise ValueError(
                which + " names its tables otherwise than the first; give every group "
                "the same tables in the same order"
            )
        rows.append(group)
    tables = np.stack([row.tables for row in rows], axis=1)
    checks.table_shape("releases", tables.shape[1:])
    suppressed = any(row.hidden is not None for row in rows)
    found = [x._found_at for x in by_name.values()]
    names = Unordered(by_name) if None not in found and found == sorted({*found}) else by_name
    return Sample(
        tuple(row.releases[0] for row in rows),
        tables,
        np.hstack([row.n for row in rows]),
        Labels([("group", names), *(labels or positions(first.shape)).items()]),
        Observation([row.observation.groups[0] for row in rows]),
        np.stack([np.isnan(row.observed) for row in rows], axis=1) if suppressed else None,
        tuple(by_name.values()),
        fixed=_fixed_in_groups([row.releases[0] for row in rows], len(tables)),
    )


def _fixed_in_groups(groups: list[Release], tables: int) -> tuple[Fixed, ...] | None:
    if all(x.fixed == () for x in groups):
        return ()
    margins = stacked([x._fixed for x in groups], [x.n for x in groups], (len(groups),))
    return _fixed_sums(margins, tables)


def release_or_groups(data: object, *, are_counts: bool = True) -> Sample:
    """Groups make the first axis, or the second if each of several strata has its own."""
    if isinstance(data, Release | StatisticRelease) or not isinstance(data, Mapping | list | tuple):
        return one_release(data, "data")
    strata = data if isinstance(data, Mapping) else dict(enumerate(data))
    if len(strata) > 1 and all(isinstance(x, Mapping) for x in strata.values()):
        return one_release(as_strata(strata))
    sample = group_releases(data, any_shape=True)
    vouched = checks.flag("are_counts", are_counts) or sample.batched
    return sample if vouched else screened_groups(sample)


def screened_groups(sample: Sample) -> Sample:
    """Groups can show together what no one of them shows, such as a group that pools the others."""
    assert sample.labels is not None
    if not np.isnan(sample.n).any():
        names, noise = (
            next(iter(sample.labels.values())),
            sample.cell_variance.reshape(sample.shape[0], -1).max(axis=1),
        )
        if sample.hidden is None and not drawn_together(sample.releases):
            refuse(
                total_group_doubts(
                    sample.tables[0].reshape(len(noise), -1), sample.n[0], noise, names
                )
            )
        return sample
    blur = max((blur_of(x.noise, x.stages) for x in sample.releases), key=lambda x: x.variance)
    found = noisy_findings(sample.observed[0], sample.labels, blur, batched=False, adds_up=False)
    doubts = tuple(finding.about_noisy_counts for finding in found)
    for doubt in doubts:
        warn(doubt, ReleaseWarning)
    return replace(sample, joint_doubts=doubts)
