"""The effects that belong to the named tests."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dpchisq._base.checks import Bools, Floats
from dpchisq._base.labels import printable
from dpchisq._base.messages import argument
from dpchisq._estimates.coefficients import further_coefficient
from dpchisq._estimates.counts import reasons
from dpchisq._estimates.estimate import UNBOUNDED, Estimate, axis_names, compared, estimate_of
from dpchisq._estimates.genotypes import Inbreeding
from dpchisq._estimates.intervals import RATIOS, DefaultTest, Intervals, Part
from dpchisq._estimates.profile import NOBODY, Profile, thin_remark
from dpchisq._estimates.scores import Rates, contrasts_of
from dpchisq._estimates.search import Family, Run, Search
from dpchisq._hypotheses import named
from dpchisq._hypotheses.fit import Fit
from dpchisq._hypotheses.model import Model
from dpchisq._hypotheses.sample import Sample


def _two_by_two(sample: Sample, axes: Sequence[int]) -> str:
    return compared(sample, axes[0], axes[1], 0, 1)


def _crossed(model: Model) -> list[int]:
    """The axes of the rows and the columns."""
    return [margin[-1] for margin in model.margins]


def _parts(families: Sequence[Family], run: Run) -> list[Part]:
    """For a value from each family."""
    tables = np.arange(len(families[0].sample.n))
    return [Part(Search(x, run), tables, np.full(len(tables), k)) for k, x in enumerate(families)]


def _single(
    profile: Profile,
    scale: tuple[tuple[float, float], float],
    lost: tuple[str, Bools],
    run: Run,
) -> tuple[Intervals, str]:
    """Of one parameter, and why it is undefined. `lost` has the reason for those tables."""
    (part,) = _parts([profile], run)
    unbounded = part.search.unbounded(~lost[1])
    undefined = (lost[1] | unbounded)[:, None]
    intervals = Intervals([part], profile.estimate()[:, None], undefined, *scale)
    return intervals, reasons(profile.sample, dict([lost, (UNBOUNDED, unbounded)]))


def _exponential(parameter: Floats, means: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.exp(parameter)


def _common(model: Model, sample: Sample, run: Run, test: DefaultTest | None) -> Estimate:
    assert model.tested is not None
    profile = Profile(model, model.tested[:, 0], sample, _exponential)
    lost = NOBODY, profile.lost()
    intervals, remark = _single(profile, RATIOS, lost, run)
    return estimate_of(
        "common odds ratio", sample, None, replace(intervals, test=test),
        comparison=_two_by_two(sample, _crossed(model)), remark=remark,
    )  # fmt: skip


def common_odds(sample: Sample, given: Any, run: Run) -> Estimate:
    sample.check_unweighted("a common odds ratio")
    if named.stratum_cells(sample.axis_labels, given).shape[1:] != (2, 2):
        raise ValueError(f"a common odds ratio needs 2 x 2 strata along {argument('given')}")
    model = named.common_association(sample.axis_labels, given)
    return _common(model, sample, run, DefaultTest(model, sample, run))


def common_odds_ratio(fit: Fit, run: Run) -> Estimate:
    return _common(fit.model, fit.sample, run, None)


def stratum_odds_ratios(fit: Fit, run: Run) -> Estimate:
    sample, given, axes = fit.sample, fit.model.margins[0][:-1], _crossed(fit.model)
    cells = named.stratum_cells(sample.axis_labels, given).reshape(-1, 4)
    columns = axis_names(sample, axes[1])[1]
    values, undefined, remark = contrasts_of("odds_ratio", sample, cells, columns)
    model = Model("an odds ratio in one stratum", fit.model.layout, fit.model.margins, 1)
    parts = _parts([Rates("odds_ratio", model, sample, x) for x in cells], run)
    strata = itertools.product(*(axis_names(sample, axis)[1] for axis in given))
    return estimate_of(
        "odds ratio", sample, [f"odds ratio in {', '.join(x)}" for x in strata],
        Intervals(parts, values, undefined, *RATIOS),
        comparison=_two_by_two(sample, axes), remark=remark,
    )  # fmt: skip


def _ratio(
    name: str, fit: Fit, column: Floats, run: Run, comparison: str, needs: Floats, lack: str
) -> Estimate:
    """`lack` says that the people whom it `needs` do not show."""
    profile = Profile(fit.model, column, fit.sample, _exponential)
    intervals, remark = _single(profile, RATIOS, (lack, profile.lost(needs)), run)
    remark = remark or thin_remark(fit) * (fit.model.pools is None)
    return estimate_of(name, fit.sample, None, intervals, comparison=comparison, remark=remark)


def trend(fit: Fit, run: Run) -> Estimate:
    assert fit.model.tested is not None
    (rows, columns), axes = fit.model.scores, _crossed(fit.model)
    outcomes = [axis_names(fit.sample, axes[1])[1][k] for k in np.argsort(columns.values)]
    of = f"a {columns.unit} more of {printable(columns.axis)}"
    if len(outcomes) == 2 and np.ptp(columns.values) == 1:
        of = f"{outcomes[1]} against {outcomes[0]}"
    said = f"of {of}, for each {rows.unit} of {printable(rows.axis)}"
    places = [fit.model.places((axis,)) for axis in axes]
    others = np.vstack([x != np.c_[: x.max() + 1] for x in places]) * 1.0
    lack = "only one row or column is large compared with the noise"
    return _ratio("odds ratio", fit, fit.model.tested[:, 0], run, said, others, lack)


def discordance(fit: Fit, run: Run) -> Estimate:
    above = np.less(*np.indices(fit.model.layout)).ravel() * 1.0
    first, second, *others = axis_names(fit.sample, 0)[1]
    pair = f"{first} then {second}, against {second} then {first}"
    said = "above the diagonal, against below it" if others or not fit.sample.labels else pair
    changed = np.not_equal(*np.indices(fit.model.layout)).reshape(1, -1) * 1.0
    lack = "the discordant pairs are too few compared with the noise"
    return _ratio("ratio of discordant pairs", fit, above, run, said, changed, lack)


def inbreeding(fit: Fit, run: Run) -> Estimate:
    assert fit.model.tested is not None
    alleles = np.array([[2.0, 1, 0], [0, 1, 2]])
    profile = Inbreeding(fit.model, fit.model.tested[:, 0], fit.sample)
    lost = "one allele is too rare compared with the noise", profile.lost(alleles)
    intervals, remark = _single(profile, ((-1.0, 1.0), 0.0), lost, run)
    said = "the share of heterozygotes that is missing"
    return estimate_of(
        "inbreeding coefficient", fit.sample, None, intervals, comparison=said, remark=remark
    )


OF_MODELS: dict[str, Callable[[Fit, Run], Estimate]] = {
    function.__name__: function
    for function in (
        common_odds_ratio,
        stratum_odds_ratios,
        trend,
        discordance,
        inbreeding,
        further_coefficient,
    )
}
