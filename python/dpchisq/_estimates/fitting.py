"""The effect sizes that are reported with a test."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from dpchisq._estimates.association import cramers_v
from dpchisq._estimates.contrasts import odds_ratio, relative_risk, risk_difference
from dpchisq._estimates.effects import OF_MODELS
from dpchisq._estimates.estimate import Estimate
from dpchisq._estimates.intervals import Tested
from dpchisq._estimates.rates import proportions
from dpchisq._estimates.search import Run
from dpchisq._hypotheses.fit import Fit
from dpchisq._hypotheses.model import Model
from dpchisq._hypotheses.named import MOST_CELLS
from dpchisq._kernels.runtime import RandomState

ESTIMATORS: dict[str, Callable[..., Estimate]] = {
    function.__name__: function
    for function in (proportions, risk_difference, relative_risk, odds_ratio, cramers_v)
}
_UNTESTED = ("stratum_odds_ratios",)  # The null leaves these free.
# Beyond these, printing a result would take seconds.
_MOST_CELLS = {"proportions": 12, "cramers_v": 900, "stratum_odds_ratios": 48}
_MOST_SOURCES = 20_000  # The noised cells that a table was summed or selected from.


def beside(estimate: Estimate, fit: Fit, test: Tested) -> Estimate:
    """An effect that the test is about agrees with it, if the test has one degree of freedom."""
    if fit.model.df != 1 or estimate._intervals.centres.shape[1] > 1 + fit.model.is_fixed:
        return estimate
    if fit.model.is_fixed:  # Of two shares, one falls as the other rises.
        assert fit.model.offset is not None
        null = fit.model.offset.reshape(-1, 2)
        estimate = replace(
            estimate, _intervals=replace(estimate._intervals, null=null, sign=[1, -1])
        )
    return estimate._agreeing_with(test)


def effect_of(
    name: str, fit: Fit, test: Tested, rng: RandomState, workers: int | None = None
) -> Estimate:
    """One of the model's effects."""
    if name in OF_MODELS:
        estimate = OF_MODELS[name](fit, Run.of(rng, workers))
    else:
        releases = fit.sample.releases
        estimate = ESTIMATORS[name](
            releases[0] if len(releases) == 1 else releases, rng=rng, workers=workers
        )
    return estimate if name in _UNTESTED else beside(estimate, fit, test)


def _is_small(name: str, model: Model) -> bool:
    return model.cells <= _MOST_CELLS.get(name, MOST_CELLS if name in OF_MODELS else 4)


def fitting_estimates(fit: Fit, test: Tested, rng: RandomState) -> dict[str, Estimate]:
    """Those of the model's effects that its releases allow."""
    found = {}
    if sum(x.noise.sources(x.counts.size) for x in fit.sample.releases) > _MOST_SOURCES:
        return {}
    for name in fit.model.effects:
        if _is_small(name, fit.model) and not (fit.sample.classes and name in OF_MODELS):
            with suppress(ValueError):
                found[name] = effect_of(name, fit, test, rng)
    return found
