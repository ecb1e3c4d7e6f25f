"""The tests that people call by default."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from dpchisq._base import checks
from dpchisq._base.checks import Floats
from dpchisq._base.labels import Labels, align, null_probabilities, positions, split_labels
from dpchisq._base.messages import argument
from dpchisq._hypotheses.fit import Fit, check_testable
from dpchisq._hypotheses.model import Model, given_probabilities, independent, independent_in_strata
from dpchisq._hypotheses.pearson_laws import check_pearson_law
from dpchisq._hypotheses.sample import (
    Sample,
    group_releases,
    one_release,
    screened_groups,
    stratified,
)
from dpchisq._inference.calibration import (
    Calibration,
    ChiSquaredLimit,
    NormalLimit,
    PearsonLimit,
    Saturated,
)
from dpchisq._inference.options import Keywords, Options
from dpchisq._inference.procedure import Procedure, TableProcedure
from dpchisq._inference.registry import TWO_WAY, Takes, registered
from dpchisq._inference.simulated import Adaptive, MonteCarlo
from dpchisq._inference.statistic_only import judged_alone
from dpchisq._release.release import Release
from dpchisq._release.statistic import StatisticRelease
from dpchisq._release.summing import Given


@registered("gof", Takes(("column",), p0=True, alone="fit", keywords=("rescale",)))
def goodness_of_fit(
    release: Release | StatisticRelease,
    p0: ArrayLike | Mapping[Any, float] | None = None,
    *,
    rescale: bool = False,
    **options: Unpack[Keywords],
) -> Procedure:
    """Test whether the people behind a release fall into its cells with probabilities `p0`.

    The Monte Carlo test holds its level exactly if the total is known.

    Parameters
    ----------
    release : Release or StatisticRelease
        The latter brings its own `p0`.
    p0 : array_like, dict or pandas object, optional
        Uniform by default. If it has labels, it is matched to the release by them. For a batch it
        may have the batch's shape, which gives each table its own null.
    rescale : bool
        Divide `p0` by its sum.
    alternative : {"two-sided", "less", "greater"}
        With one degree of freedom: whether the first category is rarer or commoner than `p0` says,
        or in the first row than in the second. The statistic is then a signed root.
    statistic : {"projected", "pearson"} or callable
        The projected statistic weighs each cell by its variance, noise included. Pearson's is the
        one in Gaboardi et al. (2016). A function ``f(tables, expected)`` gets a block of tables
        along the first axis, as published, and their fitted counts. It returns a value for each,
        large being extreme. It runs on the calling thread, and a block may mix the replicates of
        several tables.
    method : {"monte-carlo", "adaptive", "asymptotic"}
        The adaptive method simulates until the p-value has the relative standard error
        `precision`, down to 1e-15. It suits small p-values and large batches.
        The asymptotic method gives an `ApproximationWarning` where it is not to be trusted.
    alpha : float
        The level of the test.
    n_resamples : int
        Monte Carlo replicates. The least p-value is ``1 / (n_resamples + 1)``. By default, a large
        batch goes as much further as the adjustment of its p-values needs.
    rng : seed or numpy.random.Generator, optional
        For the replicates.
    workers : int, optional
        Threads. The result does not depend on them.
    progress : bool, optional
        By default a long run shows a bar on a terminal or in a notebook.
    precision : float
        For the adaptive method.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Simulates the parts of a batch. The result does not depend on it.

    Examples
    --------
    >>> release = dpchisq.privatize([700, 200, 100], dpchisq.Laplace(epsilon=1))
    >>> dpchisq.goodness_of_fit(release, [0.5, 0.3, 0.2]).reject
    True
    """
    if isinstance(release, StatisticRelease):
        return judged_alone(release, "fit", options, p0=p0, rescale=rescale)
    sample = one_release(release)
    if sample.batched and p0 is not None and np.shape(split_labels(p0)[0]) == sample.tables.shape:
        model = given_probabilities(_each_null(p0, sample, rescale=rescale), each_table=True)
    else:
        model = given_probabilities(
            null_probabilities(p0, sample.shape, sample.labels, rescale=rescale)
        )
    return procedure_of(model, sample, Options(**options))


@registered("independence", Takes(TWO_WAY, strata=True, alone="independence"))
def independence(
    release: Release | StatisticRelease,
    *,
    given: Given = None,
    **options: Unpack[Keywords],
) -> Procedure:
    """Test whether the rows and columns of a released table are independent.

    The margins are estimated, so the level is approximate. The keywords are those of
    `goodness_of_fit`.

    Parameters
    ----------
    given : str, int or a list of them, optional
        All but two axes of the release. The test is then of independence within each of their
        categories, and the result's `strata` has the part of the statistic from each.

    Examples
    --------
    >>> release = dpchisq.privatize([[1198, 1493], [557, 1278]], dpchisq.Laplace(epsilon=1))
    >>> dpchisq.independence(release).pvalue
    0.0001
    """
    if isinstance(release, StatisticRelease):
        return judged_alone(release, "independence", options, given=given)
    sample = one_release(release) if given is None else stratified(release, given)
    sample.check_two_way()
    model = independent(sample.shape) if given is None else independent_in_strata(sample.shape)
    return procedure_of(model, sample, Options(**options))


@registered("homogeneity", Takes(("groups", "column"), groups=True, alone="homogeneity"))
def homogeneity(
    releases: Sequence[Release] | Mapping[Any, Release] | StatisticRelease,
    *,
    are_counts: bool = False,
    **options: Unpack[Keywords],
) -> Procedure:
    """Test whether groups of public size share the same probabilities, as in an A/B test.

    The shared probabilities are estimated, so the level is approximate. The keywords are those of
    `goodness_of_fit`.

    Parameters
    ----------
    releases : list or dict of Release
        One for each group; a dict names the groups. Their noise may differ. Labelled releases are
        matched by label.
    are_counts : bool
        Vouch that each person is in one group only, where a group looks like the others' total.

    Examples
    --------
    >>> noise = dpchisq.Laplace(epsilon=1)
    >>> groups = {"A": [300, 1700], "B": [600, 1400]}
    >>> dpchisq.homogeneity({g: dpchisq.privatize(x, noise) for g, x in groups.items()}).reject
    True
    """
    if isinstance(releases, StatisticRelease):
        return judged_alone(releases, "homogeneity", options)
    sample = group_releases(releases)
    if not checks.flag("are_counts", are_counts) and not sample.batched:
        sample = screened_groups(sample)
    model = independent(sample.shape, "homogeneity")
    return procedure_of(model, sample, Options(**options))


def _each_null(p0: object, sample: Sample, *, rescale: bool) -> Floats:
    """A null for each table. Labels are matched, those of the tables among them."""
    values, own = split_labels(p0)
    p = checks.floats("p0", values)
    if own is not None:
        labels = Labels(
            [*sample.names.items(), *(sample.labels or positions(sample.shape)).items()]
        )
        p = align("p0", p, own, labels)
    p = checks.probabilities_of_each("p0", p, rescale=rescale)
    checks.divisible("p0", p)
    return p


def procedure_of(model: Model, sample: Sample, options: Options) -> Procedure:
    if options.statistic != "projected":
        sample.check_unweighted("any statistic but the default")
    if options.method == "asymptotic":
        sample.check_unweighted("the asymptotic method")
    if model.df == 0:
        title = f"No test of {model.title}"
        return TableProcedure(title, model, sample, "projected", Saturated(options))
    check_testable(model, sample.observation)
    projected = options.statistic == "projected"
    name = "your own" if callable(options.statistic) else "projected" if projected else "Pearson"
    name = "Mantel-Haenszel" if projected and model.strata is not None else name
    title = f"Private chi-squared test of {model.title} ({name} statistic)"
    if options.statistic == "pearson" and (model.df < model.free or model.strata is not None):
        raise ValueError(
            "Pearson's statistic looks in every direction, and this test in a few; leave out "
            f"{argument('statistic')}"
        )
    if options.direction and model.df != 1:
        raise ValueError(
            f"alternative={options.alternative!r} needs one degree of freedom, as in 2 categories "
            f"or a 2 x 2 table, and this test has {model.df}"
        )
    calibration: Calibration[Fit]
    if options.method != "asymptotic":
        calibration = Adaptive(options) if options.method == "adaptive" else MonteCarlo(options)
    elif projected:
        calibration = (NormalLimit if options.direction else ChiSquaredLimit)(options)
    elif options.direction:
        raise ValueError("a one-sided asymptotic test needs the projected statistic")
    else:
        check_pearson_law(model, sample.observation)
        calibration = PearsonLimit(options)
    return TableProcedure(title, model, sample, options.statistic, calibration, advises=True)
