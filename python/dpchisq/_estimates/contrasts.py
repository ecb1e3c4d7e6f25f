"""The difference, ratio and odds ratio of two rates, or of several against a control."""

from __future__ import annotations

from typing import Any

import numpy as np

from dpchisq._base.messages import argument, shape_of
from dpchisq._estimates import excerpts, weighted
from dpchisq._estimates.effects import common_odds
from dpchisq._estimates.estimate import Estimate, axis_names, compared, estimate_of, table_or_groups
from dpchisq._estimates.intervals import RATIOS, Intervals, default_test
from dpchisq._estimates.scores import contrasts_of, parts_of
from dpchisq._estimates.search import Run
from dpchisq._hypotheses.model import independent
from dpchisq._hypotheses.sample import Sample, release_or_groups
from dpchisq._kernels.runtime import RandomState
from dpchisq._release.summing import Given


def _pairs(function: str, sample: Sample, control: Any) -> list[list[int]]:
    groups = list(next(iter(sample.axis_labels.values())))
    if sample.shape[1] != 2 or (control is None and len(groups) > 2):
        raise ValueError(
            f"{function} needs two rows and two columns, not the {shape_of(sample.shape)}; merge "
            f"categories, name a {argument('control')} row, or use cramers_v"
        )
    if control is None:
        return [[0, 1]]
    if control not in groups:
        raise ValueError(f"{argument('control')} is {control!r}; the rows are {groups!r:.200}")
    return [[k, groups.index(control)] for k in range(len(groups)) if groups[k] != control]


def _contrast(
    function: str, contrast: str, data: Any, control: Any, rng: RandomState, workers: int | None
) -> Estimate:
    sample = table_or_groups(data)
    pairs, run = _pairs(function, sample, control), Run.of(rng, workers)
    rows, columns = (axis_names(sample, axis)[1] for axis in (0, 1))
    cells = (2 * np.array(pairs)[..., None] + [0, 1]).reshape(-1, 4)
    sized = excerpts.rows_as_groups(sample)
    values, undefined, remark = contrasts_of(contrast, sized, cells, columns)
    if classes := sample.classes:
        parts = weighted.parts_of(
            contrast, sample, (weighted.of_pair(classes, x) for x in pairs), run
        )
    else:
        parts = parts_of(contrast, sized, (excerpts.of_pair(sized, x) for x in pairs), run)
    intervals = Intervals(
        parts, values, undefined, *(((-1.0, 1.0), 0.0) if contrast == "difference" else RATIOS),
        test=default_test(independent(sample.shape), sample, run),
        sign=pairs[0][1] - pairs[0][0], together=True,
    )  # fmt: skip
    name = function.replace("_", " ")
    said = compared(sample, 0, 1, 0 if control is None else None, pairs[0][1])
    said += ", with simultaneous intervals" * (control is not None)
    return estimate_of(
        name, sample, None if control is None else [f"{name} of {rows[k]}" for k, _ in pairs],
        intervals, comparison=said, remark=remark,
    )  # fmt: skip


def risk_difference(
    data: Any, *, control: Any = None, rng: RandomState = None, workers: int | None = None
) -> Estimate:
    """The rate of the first column in the first row, less that in the second row.

    The estimate's `comparison` names them, and `Release.reorder` changes which come first.

    Parameters
    ----------
    data : Release, or list or dict of two
        A 2 x 2 table, or a release for each of two groups.
    control : label, optional
        With any number of rows, the one that each other is compared with. The intervals then all
        hold together.
    rng, workers
        As for the tests.

    Examples
    --------
    >>> noise = dpchisq.ZeroSumLaplace(epsilon=1)
    >>> groups = [dpchisq.Release(x, n=2000, noise=noise) for x in ([171, 1829], [89, 1911])]
    >>> effect = dpchisq.risk_difference(groups, rng=0)
    >>> print(round(effect.estimate, 3), [round(x, 2) for x in effect.confidence_interval()])
    0.041 [0.03, 0.06]
    """
    return _contrast("risk_difference", "difference", data, control, rng, workers)


def relative_risk(
    data: Any, *, control: Any = None, rng: RandomState = None, workers: int | None = None
) -> Estimate:
    """As `risk_difference`, but the first row's rate over the second's.

    It is undefined, and NaN, if the first column cannot be told from nobody in either row.

    Examples
    --------
    >>> noise = dpchisq.ZeroSumLaplace(epsilon=1)
    >>> counts = {"old": [100, 1900], "new": [150, 1850], "newer": [200, 1800]}
    >>> arms = {name: dpchisq.Release(x, n=2000, noise=noise) for name, x in counts.items()}
    >>> dpchisq.relative_risk(arms, control="old").estimate
    array([1.5, 2. ])
    """
    return _contrast("relative_risk", "ratio", data, control, rng, workers)


def odds_ratio(
    data: Any,
    *,
    given: Given = None,
    control: Any = None,
    rng: RandomState = None,
    workers: int | None = None,
) -> Estimate:
    """As `risk_difference`, but the first row's odds over the second's.

    With `given`, the axis or the axes of the strata, it is the odds ratio that is common
    to them: without noise, that of Mantel and Haenszel.

    Examples
    --------
    >>> strata = [[[300, 100], [200, 200]], [[100, 150], [50, 250]]]
    >>> release = dpchisq.Release(strata, n=1350, noise=dpchisq.ZeroSumLaplace(1))
    >>> round(dpchisq.odds_ratio(release, given=0).estimate, 1)
    3.1
    """
    if given is not None:
        if control is not None:
            raise ValueError(
                f"a common odds ratio compares two rows; leave out {argument('control')}"
            )
        return common_odds(release_or_groups(data), given, Run.of(rng, workers))
    return _contrast("odds_ratio", "odds_ratio", data, control, rng, workers)
