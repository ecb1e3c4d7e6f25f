"""The analysis of deviance of log-linear models.

A count y with noise of variance v is taken as y + v from a Poisson law with the mean mu + v, which
has the right first two moments. Without noise these are glm's deviance and likelihood.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from dpchisq._base.checks import Floats
from dpchisq._estimates.regression import Regression
from dpchisq._hypotheses.fit import Fit, check_testable
from dpchisq._hypotheses.matrix import with_terms
from dpchisq._hypotheses.model import Model
from dpchisq._hypotheses.sample import Sample
from dpchisq._inference.options import Options
from dpchisq._inference.simulated import Adaptive, MonteCarlo


def _shifted(regression: Regression) -> tuple[Floats, Floats, Any]:
    """The counts, the means, and the cells that have both."""
    seen = regression.possible & ~regression.sample.observation.missing.ravel()
    noise = regression.noise
    return np.maximum(regression.counts + noise, 0) * seen, regression.means + noise, seen


def _deviance(regression: Regression) -> float:
    from scipy.special import kl_div

    y, mu, seen = _shifted(regression)
    return max(float(2 * kl_div(y, mu)[0, seen].sum()), 0.0)


def _left(model: Model, sample: Sample) -> tuple[int, float]:
    """The residual degrees of freedom, as glm counts them, and the deviance."""
    assert model.matrix is not None
    own = Regression(model, sample, model.matrix)
    sums = len(np.unique(model.places(model.margins[0])[own.informative]))
    return int(own.informative.sum()) - sums - len(own.directions), _deviance(own)


def compared(
    models: Sequence[Model], tests: Sequence[Model], sample: Sample, options: Options
) -> dict[str, list[Any]]:
    """A row for each model. Each of the `tests` is of one model against the next."""
    rows: list[tuple[Any, ...]] = [(np.nan, np.nan, False)]
    for test in tests:
        check_testable(test, sample.observation)
        fit = Fit.of(test, sample, "projected", options.workers)
        verdict = (Adaptive if options.method == "adaptive" else MonteCarlo)(options).verdict(fit)
        rows.append((fit.statistic[0], verdict.pvalue[0], bool(np.any(verdict.bound))))
    left = np.array([_left(x, sample) for x in models])
    (df, fall), tested = -np.diff(left, axis=0, prepend=np.nan).T, zip(*rows, strict=True)
    columns = {
        "df": df,
        "deviance": fall,
        "residual_df": left[:, 0],
        "residual_deviance": left[:, 1],
    }
    own = dict(zip(["statistic", "pvalue", "pvalue_is_bound"], map(np.array, tested), strict=True))
    return {name: x.tolist() for name, x in (columns | own).items()}


def by_terms(fit: Fit, options: Options) -> dict[str, list[Any]]:
    terms, sample = fit.model.terms, fit.sample
    if not (terms and terms.formula):
        raise ValueError("a design matrix has no terms to add in turn; compare two models")
    first = int({} in terms.formula.terms)
    each = {
        k: with_terms(fit.model, sample.axis_labels, k) for k in range(first, len(terms.labels) + 1)
    }
    # A term that adds no column has no row, as in glm.
    kept = [k for k in each if k == first or each[k].free < each[k - 1].free]
    tests = [with_terms(fit.model, sample.axis_labels, *x) for x in itertools.pairwise(kept)]
    names = ["NULL", *(terms.labels[k - 1] for k in kept[1:])]
    return {"term": names} | compared([each[k] for k in kept], tests, sample, options)


def overview(fit: Fit, regression: Regression) -> dict[str, float]:
    """A logistic model's likelihood is that of its outcomes, given the other variables."""
    from scipy.special import gammaln, xlogy

    def saturated(y: Floats) -> Floats:
        return np.asarray(xlogy(y, y) - y - gammaln(y + 1))

    model, sample, terms = fit.model, fit.sample, fit.model.terms
    assert terms
    start = int(terms.response is not None and 0 in terms.orders)
    null = with_terms(model, sample.axis_labels, start)
    y, (df, own), (null_df, null_deviance) = (
        _shifted(regression)[0],
        _left(model, sample),
        _left(null, sample),
    )
    likelihood, parameters = saturated(y).sum() - own / 2, len(regression.directions)
    sums = model.sums(y, model.margins[0])
    if terms.response is None:
        parameters += sums.size
    else:
        likelihood -= saturated(sums).sum()
    return {
        "null_deviance": null_deviance,
        "df_null": null_df,
        "log_likelihood": float(likelihood),
        "aic": float(2 * (parameters - likelihood)),
        "bic": float(parameters * np.log(df + parameters) - 2 * likelihood),
        "deviance": own,
        "df_residual": df,
        "nobs": df + parameters,
    }
