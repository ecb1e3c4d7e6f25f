"""The functions that add noise to true counts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from dpchisq._base import checks
from dpchisq._base.counts import LabelledCounts
from dpchisq._inference.registry import Test
from dpchisq._inference.statistic_only import bound_keywords, check_options, kind_of
from dpchisq._jobs.job import run
from dpchisq._jobs.request import Request
from dpchisq._noise.noise import Noise
from dpchisq._privacy.budget import Budget
from dpchisq._release.fixed import Declared
from dpchisq._release.release import Release
from dpchisq._release.statistic import StatisticRelease


def privatize(
    counts: ArrayLike | Mapping[Any, int],
    noise: Noise,
    *,
    labels: Sequence[Any] | Mapping[str, Sequence[Any]] | None = None,
    are_counts: bool = False,
    categories_are_public: bool = False,
    progress: bool | None = None,
    batched: bool = False,
    budget: Budget | None = None,
    fixed: Declared = None,
    design_effect: float | None = None,
) -> Release:
    """Add secure noise to true counts. Each call spends the privacy that `noise` states.

    The total is published unless the noise has ``neighbors="add-remove"``. So are the labels, so
    the categories and their order must not depend on the data: declare them, with `tabulate` or
    `labels`. There is no seed: a known one would undo the noise.

    Parameters
    ----------
    counts : array_like, dict, pandas object or the result of `tabulate`
        How many people fall in each cell. Each person is counted once.
    noise : noise law
    labels : list, list of lists or dict of lists, optional
    are_counts : bool
        Vouch for the table. Otherwise one that may hold records, totals or a key is refused, and so
        is an axis of over 30 places without labels.
    categories_are_public : bool
        Vouch that the labels of a dict or a pandas object were fixed without looking at the data.
        Otherwise a category of one to nine people is refused, since its label may reveal them.
    progress : bool, optional
        By default a long run shows a bar on a terminal or in a notebook.
    batched : bool
        Whether the first axis of `counts` indexes separate tables, each with its own noise and
        total. One more list in front of `labels` names them.
    budget : Budget, optional
        Is charged before any noise is drawn; for a batch, as if all tables were of the same people.
    fixed : axis, list of margins or dict, optional
        The margins that the study's design fixed, as for `Release`. No total is taken from the
        counts. Any that you give must be theirs, and are published exactly, outside the guarantee.
    design_effect : float, optional
        For a survey that sampled clusters: what they multiply its variances by, as its makers
        publish it. It changes the tests and the intervals, and not the noise.

    Examples
    --------
    >>> dpchisq.privatize([[1198, 1493], [557, 1278]], dpchisq.Laplace(epsilon=0.5)).n
    4526
    """
    request = Request(
        data=counts, noise=noise, labels=labels, are_counts=are_counts, progress=progress,
        batched=batched, budget=budget, categories_are_public=categories_are_public, fixed=fixed,
        design_effect=design_effect,
    )  # fmt: skip
    release: Release = run(request).released
    return release


def privatize_groups(
    groups: Mapping[Any, Any] | LabelledCounts,
    noise: Noise | Sequence[Noise],
    *,
    are_counts: bool = False,
    categories_are_public: bool = False,
    budget: Budget | None = None,
    fixed: Declared = None,
) -> dict[Any, Release]:
    """A release for each group of different people, as `homogeneity` takes them.

    Each person is in one group, so together they cost only the largest of their charges.

    Parameters
    ----------
    groups : dict, DataFrame or the result of `tabulate`
        The counts of each group, or a table with a row for each.
    noise : noise law, or one for each group
    are_counts, categories_are_public, budget
        As for `privatize`.
    fixed : optional
        As for `privatize`, of the table whose first axis is the groups. ``()`` says that the design
        fixed nothing within them.

    Examples
    --------
    >>> budget = dpchisq.Budget(epsilon=1)
    >>> groups = {"A": [90, 1910], "B": [170, 1830]}
    >>> releases = dpchisq.privatize_groups(groups, dpchisq.ZeroSumLaplace(0.5), budget=budget)
    >>> budget.spent
    0.5
    """
    request = Request(
        data=groups, noise=noise, grouped=True, are_counts=are_counts, budget=budget,
        categories_are_public=categories_are_public, fixed=fixed,
    )  # fmt: skip
    return dict(run(request).released)


def privatize_statistic(
    test: Test,
    counts: Any,
    noise: Noise,
    alpha: float = 0.05,
    *,
    alternative: str = "two-sided",
    p0: Any = None,
    budget: Budget | None = None,
    rescale: bool = False,
    labels: Sequence[Any] | Mapping[str, Sequence[Any]] | None = None,
    are_counts: bool = False,
    categories_are_public: bool = False,
    batched: bool = False,
    progress: bool | None = None,
) -> StatisticRelease:
    """Release one test's statistic, and no table. Each call spends the privacy that `noise` states.

    A table pays for noise in every cell, and this pays once, so it often has far more power. It
    gives a p-value and nothing else: no counts, no estimates and no second test.

    Parameters
    ----------
    test : `goodness_of_fit`, `independence` or `homogeneity`
    counts
        True counts, as for `privatize`. For homogeneity, the groups' as for `privatize_groups`.
    noise : `Laplace` or `DiscreteLaplace`
        Its epsilon is the guarantee. The statistic's noise is scaled to give that.
    alpha : float
        The test's level. The statistic of association in a 2 x 2 table has most power there.
    alternative : {"two-sided", "less", "greater"}
        For that table alone: whether the first category is rarer or commoner in the first row than
        in the second. It cannot be changed later.
    p0, rescale
        The null of `goodness_of_fit`, which is fixed here.
    budget, labels, are_counts, categories_are_public, batched, progress
        As for `privatize`.

    Examples
    --------
    >>> rolls, noise = [400, 267, 400, 266, 400, 267], dpchisq.Laplace(epsilon=0.5)
    >>> release = dpchisq.privatize_statistic(dpchisq.goodness_of_fit, rolls, noise)
    >>> dpchisq.goodness_of_fit(release).reject
    True
    """
    kind, bound = kind_of(test), bound_keywords(test)
    check_options(bound)
    null = {"p0": bound.get("p0") if p0 is None else p0}
    null["rescale"] = checks.flag("rescale", rescale) or bound.get("rescale", False)
    null["alpha"] = bound.get("alpha", alpha) if checks.fraction("alpha", alpha) == 0.05 else alpha
    null["alternative"] = (
        bound.get("alternative", alternative) if alternative == "two-sided" else alternative
    )
    request = Request(
        data=counts, noise=noise, alone=kind, grouped=kind == "homogeneity", options=null,
        labels=labels, are_counts=are_counts, progress=progress, batched=batched, budget=budget,
        categories_are_public=categories_are_public,
    )  # fmt: skip
    release: StatisticRelease = run(request).released
    return release
