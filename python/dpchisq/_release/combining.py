"""One release from several: views of the same people, or like tables of different people.

Views are pooled by generalised least squares, each cell weighted by the variance of its noise.
"""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dpchisq._base import checks
from dpchisq._base.checks import Floats
from dpchisq._base.labels import Labels, positions
from dpchisq._base.messages import argument
from dpchisq._base.warnings import ReleaseWarning
from dpchisq._base.weights import WEIGHT_AXIS
from dpchisq._noise.mixed import PEOPLE, MixedNoise, summing_map
from dpchisq._release.fixed import Margins, added, pooled, stacked
from dpchisq._release.release import Release, as_drawn_together, drawn_together
from dpchisq._release.strata import check_shares
from dpchisq._release.summing import axis_index, check_large, check_unbiased, rounding_bias
from dpchisq._release.views import View, check_agreement, check_apart, view_of
from dpchisq._release.weighting import Weighting

# With margins, the cells' errors are correlated, and their covariance is worked out in full.
MOST_CELLS, MOST_SUMS = 2500, 1000
_EXACT = 1e-9  # The variance of a count without noise.


def _least_squares(views: Sequence[View], cells: int) -> list[Any]:
    """Maps from the cells of all the views to the table. The whole tables come first."""
    from scipy import sparse

    weights = [1 / (x.part.variance + _EXACT) for x in views]
    whole = sum(len(x) == cells for x in weights)
    variance = 1 / np.sum(weights[:whole], axis=0)
    mean = sparse.hstack([sparse.diags(x * variance) for x in weights[:whole]])
    if whole == len(views):
        return [mean]
    sums = sparse.vstack([summing_map(x.into, x.counts.shape[1]) for x in views[whole:]])
    if cells > MOST_CELLS or sums.shape[0] > MOST_SUMS:
        raise ValueError(
            f"with margins, a table may have {MOST_CELLS:,} cells and {MOST_SUMS:,} published sums"
        )
    spread, same = sparse.diags(variance) @ sums.T, sparse.identity(cells)
    covariance = (sums @ spread).toarray() + np.diag(1 / np.concatenate(weights[whole:]))
    # Each sum's gap from the mean table; the gaps over their covariance; the cells' shares of that.
    gaps: Any = [[mean, None], [-sums @ mean, sparse.identity(sums.shape[0])]]
    return [
        sparse.bmat(gaps),
        sparse.block_diag([same, np.linalg.inv(covariance)]),
        sparse.hstack([same, spread]),
    ]


def _same(views: list[View], shape: tuple[int, ...]) -> tuple[list[View], list[Any], Any]:
    views = sorted(views, key=lambda x: x.counts.shape[1] < math.prod(shape))
    sizes = [x for x in views if x.n is not None]
    for view in sizes[1:]:
        if np.any(view.n != sizes[0].n):
            raise ValueError(
                f"{sizes[0].name} and {view.name} have different n, so they are not of the same "
                f"people. To add tables of different people, say so with {argument('people')}"
            )
    # Of the views that sum the table in one way, the least noisy stands for the rest.
    best: dict[bytes, int] = {}
    for k in np.argsort([np.sum(x.part.variance) for x in views], kind="stable").tolist():
        best.setdefault(np.asarray(views[k].part.into, dtype=float).tobytes(), k)
    pairs = {(min(x), max(x)) for x in itertools.product(best.values(), range(len(views)))}
    for i, j in sorted(x for x in pairs if x[0] != x[1]):
        check_agreement(views[i], views[j])
    return views, _least_squares(views, math.prod(shape)), sizes[0].n if sizes else None


def _different(views: list[View], shape: tuple[int, ...]) -> tuple[list[View], list[Any], Any]:
    for view in views:
        if view.counts.shape[1] != math.prod(shape):
            raise ValueError(f"{view.name} lacks an axis; tables of different people must be alike")
        check_large(view.counts.reshape(-1, *shape), view.part.noise, view.part.round_to)
    each = (rounding_bias(x.counts.reshape(-1, *shape), x.part.noise, x.part.stages) for x in views)
    bias = np.sum([*each], axis=0).reshape(-1, math.prod(shape))
    check_unbiased(sum(x.counts for x in views), bias, sum(x.part.variance for x in views))
    n = None if any(x.n is None for x in views) else sum(x.n for x in views)
    apart = [x._replace(part=x.part._replace(into=None)) for x in views]
    cells = math.prod(shape)
    return apart, [summing_map(np.tile(np.arange(cells), len(views)), cells)], n


def _table_labels(releases: Sequence[Release], axes: Sequence[Any] | None) -> tuple[Labels, bool]:
    """Those of the largest release, or the chosen axes of one that has them all."""
    failure = ValueError("combine needs a table among its releases")
    for release in sorted(releases, key=lambda x: (-math.prod(x.shape), not x.labels)):
        labels = release.labels or positions(release.shape)
        try:
            kept = range(len(labels)) if axes is None else [axis_index(x, labels) for x in axes]
        except ValueError:
            failure = ValueError(f"no one release has all of the axes {list(axes or ())}")
            continue
        return Labels(list(labels.items())[k] for k in kept), bool(release.labels)
    raise failure


def combine(
    releases: Sequence[Any],
    *,
    people: str = "same",
    axes: Sequence[str | int] | None = None,
    ignore_strata: bool = False,
) -> Any:
    """One release from several. It costs no privacy, and its guarantee is that of them all.

    Parameters
    ----------
    releases : list
        Releases, each with noise of its own, and for the same people also any `Total`. Axes and
        categories are matched by label. Dicts of groups are combined group by group.
    people : {"same", "different"}
        Tables and margins of the same people are pooled into the best estimate of one table. Like
        tables of different people are added. You vouch that they share no person.
    axes : list, optional
        The axes of the result. By default they are those of the largest release. Each release is
        summed over any others.
    ignore_strata : bool
        Add tables of different people even where the shares of their groups differ, or those of
        two variables. Such a sum can show an effect that no table has, so it is refused by default.

    Examples
    --------
    >>> noise = dpchisq.Laplace(epsilon=1)
    >>> views = [dpchisq.Release(x, n=100, noise=noise) for x in ([61.0, 40.0], [59.0, 41.0])]
    >>> both = dpchisq.combine(views)
    >>> both.counts, round(both.noise.variance, 6), both.noise.epsilon
    (array([60. , 40.5]), 4.0, 2.0)
    """
    checks.choice("people", people, PEOPLE)
    if not isinstance(releases, Sequence) or isinstance(releases, str) or len(releases) < 2:
        raise TypeError(f"{argument('releases')} must be a list of two releases or more")
    guarded = people == "different" and not checks.flag("ignore_strata", ignore_strata)
    if all(isinstance(x, Mapping) for x in releases):
        sums = {
            group: combine(
                [x[group] for x in releases], people=people, axes=axes, ignore_strata=True
            )
            for group in _groups(releases)
        }
        if guarded:
            labels, labelled = _table_labels([next(iter(sums.values()))], None)
            parts = [[view_of(x[g], f"{g}", labels, labelled) for g in sums] for x in releases]
            _check_strata(parts, labels, grouped=True)
        apart = all(drawn_together(x.values()) for x in releases)
        return as_drawn_together(sums) if apart else sums
    tables = [x for x in releases if isinstance(x, Release)]
    weighting = Weighting.shared([x._weighting for x in tables], people)
    axes = [axes] if isinstance(axes, str) else axes
    if axes is not None and weighting and weighting.classes:
        own = tables[0]._variables
        axes = [*([*own][axis_index(x, own)] for x in axes), WEIGHT_AXIS]
    labels, labelled = _table_labels(tables, axes)
    checks.table_shape("the combined table", labels.shape)
    crossed = {axis for x in tables if x.labels and x.labels.keys() & labels for axis in x.labels}
    views = [
        view_of(x, f"release {k}", labels, labelled, crossed) for k, x in enumerate(releases, 1)
    ]
    if len({(len(x.counts), x.batched) for x in views}) > 1:
        raise ValueError("batches can be combined only with batches of as many tables")
    check_apart(views, people)
    views, maps, n = (_same if people == "same" else _different)(views, labels.shape)
    if guarded:
        _check_strata([[x] for x in views], labels, grouped=False)
    fixed = _fixed_in(views, labels.shape, people)
    return _mixed(tables, views, maps, n, fixed, labels, labelled, people)


def _fixed_in(views: list[View], shape: tuple[int, ...], people: str) -> Margins | None:
    designs = [x.fixed for x in views]
    if people == "different":
        return added(designs, shape)
    whole = sum(x.counts.shape[1] == math.prod(shape) for x in views)  # These come first.
    return pooled(designs[:whole], designs[whole:], shape)


def as_strata(strata: Mapping[Any, Mapping[Any, Release]]) -> Release:
    """One table from the groups of each stratum, with the axes "stratum" and "group" in front."""
    from scipy import sparse

    groups = _groups(list(strata.values()))
    tables = [x[group] for x in strata.values() for group in groups]
    labels, labelled = _table_labels([x for x in tables if isinstance(x, Release)], None)
    names = (f"{group!r} of stratum {name!r}" for name in strata for group in groups)
    views = [view_of(x, name, labels, labelled) for x, name in zip(tables, names, strict=True)]
    if len({*map(id, tables)}) < len(tables):
        raise ValueError("the strata hold the same Release twice; each group needs its own")
    views, _, n = _different(views, labels.shape)
    whole = Labels([("stratum", strata), ("group", groups), *labels.items()])
    fixed = stacked([x.fixed for x in views], [x.n for x in views], whole.shape[:2])
    maps = [sparse.identity(math.prod(whole.shape))]
    return _mixed(tables, views, maps, n, fixed, whole, True, "different")


def _groups(releases: Sequence[Mapping[Any, Release]]) -> list[Any]:
    if not releases[0] or any({*x} != {*releases[0]} for x in releases):
        raise ValueError("each dict of releases must have the same groups")
    return list(releases[0])


def _check_strata(strata: list[list[View]], labels: Labels, *, grouped: bool) -> None:
    """Each stratum has a view for each group, or else one."""
    tables = len(strata[0][0].counts)

    def each(part: Callable[[View], Any], *shape: int) -> Floats:
        cells = [[np.broadcast_to(part(x), (tables, math.prod(shape))) for x in y] for y in strata]
        lengths = len(strata), *[len(strata[0])] * grouped
        return np.moveaxis(np.array(cells, dtype=float), 2, 0).reshape(tables, *lengths, *shape)

    known = grouped and all(x.n is not None for y in strata for x in y)
    sizes = each(lambda x: np.reshape(x.n, (-1, 1))) if known else None
    counts, noise = (
        each(lambda x: x.counts, *labels.shape),
        each(lambda x: x.part.variance, *labels.shape),
    )
    check_shares(counts, noise, ["group"] * grouped + list(labels), sizes, grouped=grouped)


def _mixed(
    tables: list[Release], views: list[View], maps: list[Any], n: Any, fixed: Margins | None,
    labels: Labels, labelled: bool, people: str,
) -> Release:  # fmt: skip
    names = [x.batch_labels for x in tables if x.batch_labels]
    if any([*x.values()] != [*names[0].values()] for x in names):
        raise ValueError("each batch must name the same tables, in the same order")
    counts: Floats = np.hstack([x.counts for x in views]).T
    for step in maps:
        counts = step @ counts
    counts = counts.T.reshape(-1, *labels.shape)
    with warnings.catch_warnings(action="ignore", category=ReleaseWarning):
        release = Release(
            counts if tables[0].batched else counts[0],
            n=n,
            noise=MixedNoise([x.part for x in views], maps, labels.shape, people),
            labels=labels if labelled else None,
            batched=tables[0].batched,
            complete_rows_only=any(x.complete_rows_only for x in tables),
            are_counts=True,
            fixed=fixed,
        )
    vars(release).update(
        doubts=tuple(dict.fromkeys(doubt for x in (*tables, release) for doubt in x.doubts)),
        caveats=tuple(dict.fromkeys(caveat for x in tables for caveat in x.caveats)),
        batch_labels=names[0] if names else None,
        _found_at=tables[0]._found_at,
        _weighting=Weighting.shared([x._weighting for x in tables], people),
    )
    return release
