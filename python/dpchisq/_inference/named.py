"""The rest of categorical analysis: log-linear models, and the named tests that are such models."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias, Unpack

import numpy as np

from dpchisq._base import checks
from dpchisq._base.labels import Labels, align, split_labels
from dpchisq._base.spelling import matching
from dpchisq._hypotheses import named
from dpchisq._hypotheses.matrix import ByColumn, log_linear_model
from dpchisq._hypotheses.meaning import genotype_order, paired_columns
from dpchisq._hypotheses.sample import Sample, one_release, release_or_groups
from dpchisq._inference.default import procedure_of
from dpchisq._inference.options import Keywords, Options
from dpchisq._inference.procedure import Procedure
from dpchisq._inference.registry import STRATA, TWO_WAY, Takes, registered
from dpchisq._release.release import Release
from dpchisq._release.summing import Given, axis_index

Data: TypeAlias = Release | Sequence[Release] | Mapping[Any, Release]


def _with_zeros(offset: Any, zeros: Sequence[Mapping[Any, Any]], labels: Labels) -> Any:
    """A flat list with a number for each cell is taken in NumPy's order."""
    if isinstance(offset, list | np.ndarray) and np.shape(offset) == (math.prod(labels.shape),):
        offset = np.reshape(offset, labels.shape)
    if not zeros:
        return offset
    values, own = split_labels(0.0 if offset is None else offset)
    logs = checks.floats("offset", values)
    logs = np.zeros(labels.shape) + (logs if own is None else align("offset", logs, own, labels))
    for cells in zeros:
        place: list[Any] = [slice(None)] * len(labels)
        for axis, label in cells.items():
            categories = list(labels.values())[k := axis_index(axis, labels)]
            if (found := matching([label], categories)[0]) not in categories:
                raise ValueError(
                    f"a structural zero names {label!r}, which is no category of {axis!r}"
                )
            place[k] = categories.index(found)
        logs[tuple(place)] = -np.inf
    return logs


@registered(
    "loglinear",
    Takes(
        ("variable",),
        either=True,
        keywords=("model", "against", "offset", "scores", "structural_zeros"),
    ),
)
def loglinear(
    release: Data,
    model: Any,
    *,
    against: Any = None,
    offset: Any = None,
    scores: Mapping[Any, Any] | None = None,
    structural_zeros: Sequence[Mapping[Any, Any]] = (),
    are_counts: bool = False,
    **options: Unpack[Keywords],
) -> Procedure:
    """Test a log-linear model of a table of any number of axes.

    The result's `coefficients` are those of `model`. The other keywords are those of
    `goodness_of_fit`. The limits are 2,500 cells and 300 parameters.

    Parameters
    ----------
    release : Release, or list or dict of them
        Groups make a first axis named ``group``, whose sizes are free in every model.
    model : str or matrix
        A formula in the names of the axes, such as ``"age*dose + age*status"`` or ``".^2"``.
        ``"status ~ age + dose"`` is a logistic regression, and ``score(dose)`` a slope along the
        axis. It means what it means to R's ``glm``. Or a matrix with a row for each cell.
    against : str or matrix, optional
        A larger model. By default it is the saturated one.
    offset : array_like, optional
        Is added to the logarithm of each cell's mean. ``-inf`` marks a structural zero: a cell
        that can hold nobody.
    scores : dict, optional
        For ``score(...)``, the values of an axis's categories, as for `trend`.
    structural_zeros : list of dict, optional
        Such cells by their labels, as in ``[{"class": "crew", "age": "child"}]``.
    are_counts : bool
        As for `homogeneity`.

    Examples
    --------
    >>> labels = {"dose": ["low", "mid", "high"], "ill": ["no", "yes"]}
    >>> counts = [[901, 99], [802, 198], [641, 359]]
    >>> release = dpchisq.Release(counts, n=3000, noise=dpchisq.ZeroSumLaplace(1), labels=labels)
    >>> result = dpchisq.loglinear(release, "ill ~ score(dose)", rng=0)
    >>> result.reject, result.coefficients.estimate.round(1)
    (False, array([-2.2,  0.8]))
    """
    sample = release_or_groups(release, are_counts=are_counts)
    sample.check_unweighted("a log-linear model")
    grouped = len(sample.releases) > 1
    model, against, offset = (
        x.by_row(sample.axis_labels.shape) if isinstance(x, ByColumn) else x
        for x in (model, against, offset)
    )
    offset = _with_zeros(offset, structural_zeros, sample.axis_labels)
    null = log_linear_model(sample.axis_labels, model, against, offset, scores, grouped=grouped)
    return procedure_of(null, sample, Options(**options))


@registered("trend", Takes(TWO_WAY, either=True, strata=True, keywords=("scores",)))
def trend(
    data: Data,
    *,
    scores: Mapping[Any, Any] | None = None,
    given: Given = None,
    are_counts: bool = False,
    **options: Unpack[Keywords],
) -> Procedure:
    """Test for a trend between ordered rows and columns. With two columns it is Cochran and
    Armitage's.

    It has one degree of freedom, and so more power than `independence` where a trend is expected.
    ``alternative="greater"`` is that the scores rise together. The other keywords are those of
    `goodness_of_fit`.

    Parameters
    ----------
    data : Release, or list or dict of them
        A table, or a release for each row.
    scores : dict, optional
        From an axis to the values of its categories: a dict or a Series by label, or a list in
        their order. By default numbers are their own scores, and other categories get 0, 1, 2, ...
        An order that nobody gave, such as that of ``crosstab``, is an error.
    given : str, int or a list of them, optional
        The axes of the strata, which are all but two.
    are_counts : bool
        As for `homogeneity`.

    Examples
    --------
    >>> release = dpchisq.privatize([[900, 100], [800, 200], [640, 360]], dpchisq.Laplace(1))
    >>> dpchisq.trend(release, scores={0: [0, 10, 40]}, alternative="greater").reject
    True
    """
    sample = release_or_groups(data, are_counts=are_counts)
    if given is not None:
        sample.check_unweighted("a test within strata")
    sample.check_two_way()
    model = named.linear_by_linear(sample.axis_labels, given, scores)
    return procedure_of(model, sample, Options(**options))


def _strata(data: Any, given: Any) -> Any:
    """Where each stratum has its own groups, there is no other reading."""
    parts = data.values() if isinstance(data, Mapping) else data if isinstance(data, list) else [0]
    return 0 if given is None and all(isinstance(x, Mapping) for x in parts) else given


@registered("mantel-haenszel", Takes(STRATA, either=True, strata=True))
def mantel_haenszel(
    release: Data,
    *,
    given: Given = None,
    are_counts: bool = False,
    **options: Unpack[Keywords],
) -> Procedure:
    """Test for an association that is common to all the strata along the axis `given`.

    With 2 x 2 strata it is the test of Cochran, Mantel and Haenszel. It then suits strata of any
    size, matched pairs among them, and prints the common odds ratio. A list or dict of strata, each
    with a dict of groups, needs no `given`. The other keywords are those of `goodness_of_fit`.

    Examples
    --------
    >>> strata = [[[300, 100], [200, 200]], [[100, 150], [50, 250]]]
    >>> dpchisq.mantel_haenszel(dpchisq.privatize(strata, dpchisq.Laplace(1)), given=0).reject
    True
    """
    sample = release_or_groups(release, are_counts=are_counts)
    sample.check_unweighted("the Mantel-Haenszel test")
    model = named.common_association(sample.axis_labels, _strata(release, given))
    return procedure_of(model, sample, Options(**options))


@registered("equal-odds", Takes(STRATA, either=True, strata=True))
def equal_odds(
    release: Data,
    *,
    given: Given = None,
    are_counts: bool = False,
    **options: Unpack[Keywords],
) -> Procedure:
    """Test whether all the strata along the axis `given` have the same odds ratios.

    With 2 x 2 strata it is Breslow and Day's test. The other keywords are those of
    `goodness_of_fit`.

    Examples
    --------
    >>> strata = [[[300, 100], [100, 300]], [[100, 300], [310, 100]]]
    >>> dpchisq.equal_odds(dpchisq.privatize(strata, dpchisq.Laplace(1)), given=0).reject
    True
    """
    sample = release_or_groups(release, are_counts=are_counts)
    sample.check_unweighted("the test of equal odds")
    return procedure_of(
        named.same_association(sample.axis_labels, _strata(release, given)),
        sample,
        Options(**options),
    )


def _in_order(sample: Sample, categories: Sequence[Any]) -> Sample:
    """With those of the last axis in this order."""
    if list(categories) == list([*sample.axis_labels.values()][-1]):
        return sample
    return replace(one_release(sample.releases[0].reorder(-1, categories)), given=sample.releases)


@registered("symmetry", Takes(TWO_WAY))
def symmetry(release: Release, **options: Unpack[Keywords]) -> Procedure:
    """Test whether a square table of paired answers is symmetric: McNemar's test, or Bowker's.

    Each pair of answers must be one person's, and is counted once. Each column is matched to the
    row with its label. ``alternative="greater"`` is that more
    lie above the diagonal. The other keywords are those of `goodness_of_fit`.

    Examples
    --------
    >>> dpchisq.symmetry(dpchisq.privatize([[794, 250], [86, 570]], dpchisq.Laplace(1))).reject
    True
    """
    sample = one_release(release)
    sample.check_unweighted("the test of symmetry")
    model = named.symmetric(sample.axis_labels)
    sample = _in_order(sample, paired_columns(sample.axis_labels))
    return procedure_of(model, sample, Options(**options))


@registered("hardy-weinberg", Takes(("column",)))
def hardy_weinberg(release: Release, **options: Unpack[Keywords]) -> Procedure:
    """Test whether the genotypes AA, Aa and aa are in Hardy-Weinberg equilibrium.

    Labels must say which is heterozygous, as A/G, 1 or het do. Without any it is the middle one.
    ``alternative="greater"`` is that heterozygotes are too few. For many markers, give a batched
    release and ``method="adaptive"``. The other keywords are those of `goodness_of_fit`.

    Examples
    --------
    >>> dpchisq.hardy_weinberg(dpchisq.privatize([600, 200, 200], dpchisq.Laplace(1))).reject
    True
    """
    sample = one_release(release)
    sample.check_unweighted("the Hardy-Weinberg test")
    model = named.in_equilibrium(sample.axis_labels)
    sample = _in_order(sample, genotype_order(*sample.axis_labels.values()))
    return procedure_of(model, sample, Options(**options))
