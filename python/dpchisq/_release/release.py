"""Noisy counts, with everything public that a test needs to know about them."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dpchisq._base import checks
from dpchisq._base.checks import Ints
from dpchisq._base.counts import CAVEATS, FIXED_TOTALS
from dpchisq._base.labels import (
    Labels,
    as_labels,
    batch_and_table_labels,
    for_cells,
    positions,
    split_labels,
)
from dpchisq._base.messages import shape_of
from dpchisq._base.warnings import ReleaseWarning, warn
from dpchisq._base.weights import WEIGHT_AXIS
from dpchisq._noise.noise import Noise, NoNoise
from dpchisq._noise.stages import UNTOUCHED, Stages
from dpchisq._release import plausibility, storage
from dpchisq._release.choice import check_shown, law_under, noise_from_dict
from dpchisq._release.fixed import Declared, Margins, declared, from_listed
from dpchisq._release.foreign import opendp_table
from dpchisq._release.selecting import chosen_cells, selected
from dpchisq._release.storage import FilePath
from dpchisq._release.summing import marginal_target, merge_target, order_target, relabelled, summed
from dpchisq._release.weighting import Weighting
from dpchisq._screening.finding import Finding

_LARGEST_COUNT = 2.0**53


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Release:
    """A table of noisy counts. It is safe to publish, and testing it costs no more privacy.

    `privatize` makes one from true counts. Build one directly for a table noised elsewhere.

    Parameters
    ----------
    counts : array_like
        The counts as published. A suppressed count is NaN.
    n : int, array_like or None
        The exact, public number of people; for a batch, one number or one for each table. None if
        it is unknown: never pass the noisy total.
    noise : noise law or None
        None if the counts were only rounded or hidden.
    labels : list, list of lists or dict of lists, optional
        The categories of each axis. A dict also names the axes. For a batch, one more in front
        names its tables, and becomes `batch_labels`. Counts with labels of their own are matched.
    batched : bool
        Whether the first axis of `counts` indexes separate tables.
    complete_rows_only : bool
        Whether `n` is the number of complete rows, others having been dropped.
    round_to : int, optional
    clamped : bool
    threshold : float or array_like, optional
        What was done after the noise, in this order: counts were rounded to the nearest multiple of
        `round_to`, raised to 0, and suppressed if under `threshold`, which may differ by cell.
    halves : {"up", "even"}, optional
        Where `round_to` sent a half. By default that is not known, and tests allow for both ways.
    hidden : pair of int, optional
        True counts in this range, ends included, were hidden before anything else was done.
    exact_zeros : bool
        Whether a true 0 was shown as 0, with no noise.
    unknown : array_like of bool, optional
        The cells that are missing whatever their size. With this or the last two, no epsilon holds.
    are_counts : bool
        Vouch for the table. Otherwise a code such as -99 is refused, and a total among the
        categories, or a hidden count that cannot be small, gives a `ReleaseWarning`.
    fixed : axis, list of margins or dict, optional
        The margins that the study's design fixed; ``()`` says none. By default they are not known,
        and tests allow for that. A margin is an axis, or a tuple of axes for their joint margin. A
        dict gives each its exact, public totals: one number for all, an array, labelled values, or
        None. For a batch, give one set of totals or one for each table. Totals also give `n`.
    design_effect : float, optional
        What the clustering of a survey's sample multiplies its variances by. A release with survey
        weights has one more axis, the last, named ``"(weight)"``, whose categories are weights.

    Examples
    --------
    >>> release = dpchisq.Release([52.3, 46.1], n=100, noise=dpchisq.Laplace(1), labels=["y", "n"])
    >>> release.labels
    {'category': ('y', 'n')}
    """

    counts: NDArray[Any]
    n: Any
    noise: Noise
    labels: Labels | None
    batched: bool
    complete_rows_only: bool
    stages: Stages = UNTOUCHED
    batch_labels: Labels | None = None
    caveats: tuple[str, ...] = ()  # As in `LabelledCounts`.
    _vouched: bool = False
    _fixed: Margins | None = None
    _weighting: Weighting | None = None
    # Groups that were screened as one table of true counts share a random number here.
    _drawn_with: bytes = b""
    _found_at: int | None = None  # A group's place among groups whose order nobody gave.

    def __init__(
        self,
        counts: ArrayLike | Mapping[Any, float],
        *,
        n: ArrayLike | None,
        noise: Noise | None,
        labels: Sequence[Any] | Mapping[str, Sequence[Any]] | None = None,
        batched: bool = False,
        complete_rows_only: bool = False,
        clamped: bool = False,
        round_to: int | None = None,
        threshold: ArrayLike | None = None,
        hidden: tuple[int, int] | None = None,
        exact_zeros: bool = False,
        unknown: ArrayLike | None = None,
        are_counts: bool = False,
        halves: str | None = None,
        fixed: Declared | Margins = None,
        design_effect: float | None = None,
    ) -> None:
        values, own_labels = split_labels(counts)
        threshold = for_cells("threshold", *split_labels(threshold), own_labels)
        unknown = for_cells("unknown", *split_labels(unknown), own_labels)
        stages = Stages.of(clamped, round_to, threshold, hidden, exact_zeros, unknown, halves)
        noise = law_under(noise, stages).in_order(own_labels)
        batched = bool(batched)
        array = checks.floats("counts", values, most=None if batched else checks.MAX_CELLS)
        shape = array.shape[batched:]
        checks.table_shape("each table of counts" if batched else "counts", shape)
        noise.check_shape(shape)
        array = stages.blanked(array, batched=batched)
        check_shown(array, noise, stages)
        if noise.keeps_total and n is None and not stages:
            n = array.sum(axis=tuple(range(batched, array.ndim)))
        if array.size == 0:
            raise ValueError("counts holds no tables; a batch needs at least one")
        checks.refuse("counts", array, abs(array) >= _LARGEST_COUNT, "the limit is 2^53")
        if noise.discrete:
            checks.refuse(
                "counts",
                array,
                array > np.floor(array),
                f"{noise!r} gives whole numbers, so name the noise that made these counts",
            )
        if own_labels and labels is not None:
            array, noise, stages = relabelled(array, noise, stages, own_labels, labels, batched)
        names, labels = batch_and_table_labels(labels, own_labels, array.shape, batched=batched)
        tables = len(array) if batched else None
        batch = (
            (names or Labels([("table", range(len(array)))]))
            if batched and fixed is not None
            else None
        )
        n, margins = _sizes(n, tables), declared(fixed, array.shape[batched:], labels, batch)
        if margins:
            margins, n = margins.settled(n)
        weighting = Weighting.of(labels, design_effect)
        if weighting and (stages or (margins and margins.each) or not noise.private):
            raise weighting.refusal("a table with fixed margins, rounding or suppression")
        whole = noise.discrete and not stages.suppresses
        vars(self).update(
            counts=checks.read_only(array.astype(np.int64 if whole else float, order="C")),
            n=n,
            stages=stages,
            noise=noise,
            labels=labels,
            batch_labels=names,
            batched=batched,
            complete_rows_only=bool(complete_rows_only),
            _vouched=checks.flag("are_counts", are_counts),
            _fixed=margins,
            _weighting=weighting,
            caveats=(FIXED_TOTALS,) if margins and margins.given else (),
        )
        if noise.keeps_total and not stages and not noise.rounded_terms:
            sums = self.counts.sum(axis=tuple(range(batched, array.ndim)))
            remedy = "zero-sum noise keeps the total, so it must equal n"
            checks.refuse("the sum of counts", np.asarray(sums), np.asarray(sums != self.n), remedy)
        for finding in () if self._vouched else self._findings:
            if finding.clear:
                raise ValueError(finding.about_noisy_counts)
        for doubt in self.doubts:
            warn(doubt, ReleaseWarning)

    @cached_property
    def _findings(self) -> tuple[Finding, ...]:
        about = self.n, self.noise, self.stages, self.labels, self.batched
        return tuple(plausibility.findings(self.counts, *about))

    @cached_property
    def doubts(self) -> tuple[str, ...]:
        """Why the counts do not fit their description. Each reason is a `ReleaseWarning` too."""
        tables = self.counts.reshape(len(self.counts) if self.batched else 1, -1)
        found = () if self._vouched else self._findings
        misfits = plausibility.doubts(
            tables, self.n, self.noise, self.stages, self._fixed, self.labels
        )
        wide = self._weighting.doubts(self.counts, self.noise.variance) if self._weighting else ()
        return (*misfits, *wide, *(finding.about_noisy_counts for finding in found))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one table."""
        return self.counts.shape[self.batched :]

    @property
    def design_effect(self) -> float | None:
        return self._weighting.design_effect if self._weighting else None

    @property
    def weighted_counts(self) -> NDArray[Any]:
        """The sum of the weights in each cell, noise included. Without weights it is `counts`."""
        classes = self._weighting.classes if self._weighting else ()
        return self.counts @ np.array(classes) if classes else self.counts

    @property
    def _variables(self) -> Labels:
        """The axes, without that of any classes of weight."""
        labels = self.labels or positions(self.shape)
        return self._weighting.variables(labels) if self._weighting else labels

    def _with_classes(self, cells: Ints, labels: Labels) -> tuple[Ints, Labels]:
        """Flat places in a table of the variables, and its labels, with any classes put back."""
        if not (self._weighting and (classes := self._weighting.classes)):
            return cells, labels
        places = cells[..., None] * len(classes) + np.arange(len(classes))
        return places, Labels([*labels.items(), (WEIGHT_AXIS, classes)])

    @property
    def clamped(self) -> bool:
        return self.stages.clamped

    @property
    def round_to(self) -> int | None:
        return self.stages.round_to

    @property
    def halves(self) -> str | None:
        return self.stages.halves

    @property
    def fixed(self) -> Any:
        """None if not known; else a tuple of margins, or a dict if any has its totals."""
        return self._fixed and self._fixed.as_declared(self.labels)

    @property
    def threshold(self) -> Any:
        return self.stages.thresholds if self.stages.thresholds.ndim else self.stages.threshold

    @property
    def hidden(self) -> tuple[int, int] | None:
        return self.stages.hidden

    @classmethod
    def from_opendp(
        cls, frame: Any, summary: Any, categories: Mapping[str, Sequence[Any]]
    ) -> Release:
        """A group-by count from OpenDP's Polars interface, with its noise, clamping and threshold.

        Parameters
        ----------
        frame : DataFrame
            What ``query.release().collect()`` gives. Its rows may come in any order.
        summary : DataFrame
            What ``query.summarize()`` gives.
        categories : dict
            Each grouping column's categories. A group without a row was suppressed. Any other
            grouping column is summed over.
        """
        counts, noise, stages, labels = opendp_table(frame, summary, categories)
        return cls(counts, n=None, noise=noise, labels=labels, **stages.keywords())

    def marginal(self, *axes: str | int) -> Release:
        """The release summed over all but these axes, in this order. It costs no privacy.

        Examples
        --------
        >>> release = dpchisq.Release([[9, 21], [40, 31]], n=100, noise=dpchisq.DiscreteLaplace(1))
        >>> release.marginal(0).counts
        array([30, 71])
        """
        return self._summed(*self._with_classes(*marginal_target(self._variables, axes)))

    def merge(self, axis: str | int, categories: Mapping[Any, Sequence[Any]]) -> Release:
        """The release with categories of one axis pooled, as in ``{"new": ["old", "other"]}``.

        Each pool stands where its first category stood in the release, whatever the order of the
        dict. Effects compare the first row with the second, so `reorder` may be needed.
        """
        merged = self._with_classes(*merge_target(self._variables, axis, categories))
        return self._summed(*merged, labelled=True)

    def reorder(self, axis: str | int, categories: Sequence[Any]) -> Release:
        """The release with the categories of one axis in this order. It costs no privacy.

        Examples
        --------
        >>> release = dpchisq.Release({"no": 61, "yes": 39}, n=100, noise=dpchisq.Laplace(1))
        >>> release.reorder(0, ["yes", "no"]).counts
        array([39., 61.])
        """
        ordered = self._with_classes(*order_target(self._variables, axis, categories))
        return self._summed(*ordered, labelled=True)

    def select(self, categories: Mapping[Any, Any] | None = None, /, **named: Any) -> Release:
        """The release of those in some categories. It costs no privacy.

        Each axis takes a list, which also gives their order, or a single label, which drops the
        axis. The cells keep their noise. How many people they hold is not public, so `n` is None,
        unless the totals of a fixed margin give it.

        Examples
        --------
        >>> labels = {"year": [2016, 2021], "age": ["65-74", "75-84", "85+"]}
        >>> counts, law = [[900, 510, 205], [985, 560, 240]], dpchisq.RandomRounding(5)
        >>> release = dpchisq.Release(counts, n=None, noise=law, labels=labels)
        >>> release.select(age=["75-84", "85+"], year=2021).counts
        array([560, 240])
        """
        chosen, own = {**(categories or {}), **named}, self._variables
        if not chosen:
            raise ValueError("name an axis, and the categories to keep")
        batch, tables = self.batch_labels, self.counts.reshape(-1, *self.shape)
        n, rows = self.n, np.arange(len(tables)) if self.batched else np.array(0)
        fixed = self._fixed
        if batch and (name := next(iter(batch))) in chosen.keys() - own.keys():
            rows, batch = chosen_cells(batch, {name: chosen.pop(name)})
            tables, n = tables[rows.ravel()], n[rows] if np.ndim(n) else n
            fixed = fixed and fixed.of_tables(rows.ravel())
        cells, labels = chosen_cells(own, chosen)
        checks.table_shape("the selection", labels.shape)
        cells, labels = self._with_classes(cells, labels)
        if cells.size == tables[0].size:
            target = np.argsort(cells, axis=None).reshape(self.shape)
            found = summed(
                tables, self.noise, self.stages, target, cells.shape, totalled=n is not None
            )
        else:
            found, n = (
                selected(tables, self.noise, self.stages, cells, totalled=n is not None),
                None,
            )
        fixed = fixed and fixed.selected(cells)
        release = self._derived(*found, labels, n, fixed, batched=bool(rows.ndim))
        vars(release)["batch_labels"] = batch or None
        return release

    def _summed(self, target: Ints, labels: Labels, *, labelled: bool = False) -> Release:
        checks.table_shape("the sum", labels.shape)
        tables = self.counts.reshape(-1, *self.shape)
        found = summed(
            tables, self.noise, self.stages, target, labels.shape, totalled=self.n is not None
        )
        own = labels if labelled or self.labels else None
        fixed = self._fixed and self._fixed.summed(target, labels.shape)
        return self._derived(*found, own, self.n, fixed, batched=self.batched)

    def _derived(
        self, counts: Any, noise: Noise, stages: Stages, labels: Labels | None, n: Any,
        fixed: Margins | None, *, batched: bool,
    ) -> Release:  # fmt: skip
        # The doubts are those of the table that was noised, which have been raised.
        with warnings.catch_warnings(action="ignore", category=ReleaseWarning):
            release = Release(
                counts if batched else counts[0],
                n=n,
                noise=noise,
                labels=labels,
                batched=batched,
                complete_rows_only=self.complete_rows_only,
                are_counts=True,
                fixed=fixed,
                **stages.keywords(),
            )
        kept = ["doubts", "batch_labels", "caveats", "_vouched", "_drawn_with", "_found_at"]
        kept.append("_weighting")
        vars(release).update({name: getattr(self, name) for name in kept})
        return release

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Release) and self.to_dict() == other.to_dict()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, counts=checks.read_only(state["counts"]))

    def __repr__(self) -> str:
        labels = f", labels={self.labels}" if self.labels else ""
        more = ", batched=True" * self.batched
        more += "".join(f", {name}={value!r}" for name, value in self.stages.keywords().items())
        more += f", fixed={self.fixed!r}" if self._fixed else ""
        more += f", design_effect={self.design_effect!r}" if self.design_effect else ""
        return f"Release({self.counts!r}, n={self.n!r}, noise={self.noise!r}{labels}{more})"

    def to_dict(self) -> dict[str, Any]:
        """The release as plain values, in the layout of a saved file."""
        names = {"batch_labels": self.batch_labels.listed()} if self.batch_labels else {}
        hidden = np.isnan(self.counts)
        return (
            {
                "counts": (
                    np.where(hidden, np.array(None), self.counts) if hidden.any() else self.counts
                ).tolist(),
                "n": np.asarray(self.n).tolist(),
                "noise": self.noise.to_dict(with_total=self.n is not None),
                "labels": self.labels and self.labels.listed(),
                "batched": self.batched,
                "complete_rows_only": self.complete_rows_only,
            }
            | {name: np.asarray(x).tolist() for name, x in self.stages.keywords().items()}
            | ({"fixed": self._fixed.listed()} if self._fixed else {})
            | ({"weighting": self._weighting.to_dict()} if self._weighting else {})
            | names
            | ({"caveats": list(self.caveats)} if self.caveats else {})
            | ({} if self._found_at is None else {"found_at": self._found_at})
            | ({"are_counts": True} if self._vouched and self._findings else {})
        )

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the release as JSON. The file appears whole or not at all.

        Noise cannot be drawn again for free, so an existing file is kept unless `overwrite` is set.
        """
        storage.write(path, self._body(), overwrite=overwrite)

    def _body(self) -> dict[str, Any]:
        if isinstance(self.noise, NoNoise):
            raise ValueError("these counts carry no noise, so they cannot be saved as a release")
        return self.to_dict()

    @classmethod
    def load(cls, path: FilePath) -> Release:
        """Read a file written by `save`."""
        saved = storage.read(path)
        storage.expect(path, saved, "counts")
        with storage.damage_named(path):
            return release_from_dict(saved)


def drawn_together(releases: Iterable[Any]) -> bool:
    """Whether they are known to be groups that share no person."""
    marks = {getattr(release, "_drawn_with", b"") for release in releases}
    return len(marks) == 1 and all(marks)


def as_drawn_together(groups: dict[Any, Release]) -> dict[Any, Release]:
    mark = os.urandom(8)
    for release in groups.values():
        vars(release)["_drawn_with"] = mark
    return groups


def _sizes(n: object, tables: int | None) -> Any:
    if n is None or tables is None:
        return None if n is None else checks.total("n", n)
    sizes = checks.totals("n", n)
    if sizes.shape not in ((), (tables,)):
        raise ValueError(
            f"n has {shape_of(sizes.shape)}; give one size, or one for each of {tables} tables"
        )
    return checks.read_only(sizes.astype(np.int64)) if sizes.ndim else int(sizes)


def release_from_dict(saved: dict[str, Any]) -> Release:
    stages = {x.name: saved[x.name] for x in fields(Stages) if x.name in saved}
    counts = (
        np.array(saved["counts"], dtype=float)
        if Stages.of(**stages).suppresses
        else saved["counts"]
    )
    shape = checks.floats("counts", counts).shape[bool(saved["batched"]) :]
    release = Release(
        counts,
        n=saved["n"],
        noise=noise_from_dict(saved["noise"], shape),
        labels=saved["labels"] and Labels.from_listed(saved["labels"]),
        batched=saved["batched"],
        complete_rows_only=saved["complete_rows_only"],
        are_counts=True,  # A saved table always opens, so what the screen finds is a warning.
        fixed=from_listed(saved["fixed"]) if "fixed" in saved else None,
        design_effect=saved["weighting"]["design_effect"] if "weighting" in saved else None,
        **stages,
    )
    if release._weighting:
        vars(release)["_weighting"] = release._weighting.as_saved(saved["weighting"])
    caveats = [checks.choice("a caveat", x, [*CAVEATS]) for x in saved.get("caveats", ())]
    vars(release).update(caveats=tuple(dict.fromkeys([*caveats, *release.caveats])))
    if "found_at" in saved:
        vars(release)["_found_at"] = checks.whole("found_at", saved["found_at"], 0)
    if not saved.get("are_counts"):
        found = [finding.about_noisy_counts for finding in release._findings]
        vars(release).update(_vouched=False, doubts=(*release.doubts, *found))
        for doubt in found:
            warn(doubt, ReleaseWarning)
    if "batch_labels" in saved:
        names = Labels.from_listed(saved["batch_labels"])
        vars(release)["batch_labels"] = as_labels(names, release.counts.shape[: release.batched])
    return release
