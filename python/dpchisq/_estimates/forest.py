"""The odds ratios that a picture of a model, or of a test within strata, shows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dpchisq._estimates.coefficients import Coefficients
from dpchisq._estimates.effects import common_odds, stratum_odds_ratios
from dpchisq._estimates.search import Run
from dpchisq._hypotheses.fit import Fit
from dpchisq._presentation.summary import Effect

_MOST_ROWS = 60


class Forest(NamedTuple):
    effects: list[Effect]
    measure: str
    about: str


def of_model(coefficients: Coefficients, level: float) -> Forest | None:
    """Without a response, only interactions are odds ratios. The other terms compare counts."""
    terms = coefficients.fit.model.terms
    assert terms
    odds = [k for k, order in enumerate(terms.orders) if order > (terms.response is None)]
    shown = odds or [k for k, order in enumerate(terms.orders) if order]
    if not (terms.has_coefficients and 0 < len(shown) <= _MOST_ROWS):
        return None
    found = coefficients.estimate
    values = np.exp([found.estimate, *found.confidence_interval(level)]).T.tolist()
    effects = [
        Effect(terms.names[k], values[k][0], values[k][1], values[k][2], level) for k in shown
    ]
    about = f"in the model {terms.text}"
    return Forest(effects, "odds ratio" if odds else "ratio of means", about)


def of_strata(fit: Fit, run: Run, level: float) -> Forest | None:
    """For 2 x 2 strata: the odds ratio of each, unless they are many, and the common one."""
    model = fit.model
    if len(fit.sample.shape) < 3 or len(model.margins) != 2:
        return None
    if any(model.layout[margin[-1]] != 2 for margin in model.margins):
        return None
    common = common_odds(fit.sample, list(model.margins[0][:-1]), run)
    each = stratum_odds_ratios(fit, run).effects(level) if model.cells <= 4 * _MOST_ROWS else []
    rows = [
        x._replace(
            name=x.name.removeprefix("odds ratio in ") + " (too small)" * bool(np.isnan(x.estimate))
        )
        for x in each
    ]
    return Forest([*rows, *common.effects(level)], "odds ratio", common.comparison)
