"""The coefficients of a log-linear model: penalised estimates, and simulated tests of each."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from dpchisq._base.checks import Bools, Floats
from dpchisq._estimates.counts import reasons
from dpchisq._estimates.estimate import Estimate, estimate_of
from dpchisq._estimates.intervals import Intervals, Part
from dpchisq._estimates.linear import SharedRoots
from dpchisq._estimates.profile import NOBODY, Profile, thin_remark
from dpchisq._estimates.regression import Regression
from dpchisq._estimates.search import Run, Search
from dpchisq._hypotheses.empty import undefined_coefficients
from dpchisq._hypotheses.fit import Fit
from dpchisq._hypotheses.model import Model
from dpchisq._hypotheses.sample import Sample

_LOGARITHMS = (-np.inf, np.inf), 0.0  # The span of a coefficient, and its value of no effect.
_AGREEING_LEVEL = 0.95


def _profile(null: Model, column: Floats, sample: Sample) -> Profile:
    if null.far_scores:  # An intercept would lie beyond the search.
        others = replace(null, tested=None).conditioned().dense()
        column = column - others @ np.linalg.lstsq(others, column, rcond=None)[0]
    return Profile(null, column, sample)


def further_coefficient(fit: Fit, run: Run) -> Estimate:
    model, sample = fit.model, fit.sample
    assert model.terms and model.tested is not None and model.matrix is not None  # noqa: PT018
    profile, tables = _profile(model, model.tested[:, 0], sample), np.arange(len(sample.n))
    values = Regression(model, sample, np.hstack([model.matrix, model.tested])).coefficients[:, -1:]
    lost, parts = profile.lost(), [Part(Search(profile, run), tables, np.zeros_like(tables))]
    return estimate_of(
        "further coefficient", sample, None,
        Intervals(parts, values, lost[:, None], *_LOGARITHMS, penalised=True),
        remark=reasons(sample, {NOBODY: lost}) or thin_remark(fit),
        comparison=f"a logarithm, for {model.terms.further or 'what the larger model adds'}",
    )  # fmt: skip


@dataclass(frozen=True, eq=False)
class Coefficients:
    """It gives the search for each coefficient's bounds. Nothing is simulated until then."""

    fit: Fit
    run: Run

    @cached_property
    def regression(self) -> Regression:
        assert self.fit.model.matrix is not None
        return Regression(self.fit.model, self.fit.sample, self.fit.model.matrix)

    def _of_column(self, k: int) -> Profile:
        model, matrix = self.fit.model, self.regression.matrix
        null = replace(model, matrix=np.delete(matrix, k, axis=1), omitted=model.free + 1)
        return _profile(null, matrix[:, k], self.fit.sample)

    @cached_property
    def _parts(self) -> list[Part]:
        shared, tables = SharedRoots(self.fit, self.run), np.arange(len(self.fit.n))
        each = enumerate(map(self._of_column, range(self.regression.matrix.shape[1])))
        return [
            Part(
                Search(x, self.run, partial(shared.critical, k, x)), tables, np.full_like(tables, k)
            )
            for k, x in each
        ]

    def __iter__(self) -> Iterator[Part]:
        return iter(self._parts)

    @cached_property
    def _lost(self) -> Bools:
        return self._of_column(0).lost()

    @cached_property
    def _empty(self) -> Bools:
        return undefined_coefficients(self.fit.model, self.fit.sample)

    @cached_property
    def _undefined(self) -> Bools:
        return self._empty | self._lost[:, None]

    @cached_property
    def estimate(self) -> Estimate:
        model, sample = self.fit.model, self.fit.sample
        if not model.parameters:
            raise ValueError("this model has no coefficients")
        if not (model.terms and model.terms.has_coefficients):
            raise ValueError(
                "the coefficients of a model of counts need its intercept; leave 0 or -1 out of "
                "the formula, which changes neither the test nor the predictions"
            )
        lack = {
            NOBODY: self._lost,
            "NaN where an empty category or combination leaves it undefined": np.asarray(
                self._empty.any(axis=1)
            ),
        }
        values = self.regression.coefficients
        coding = "against the first category of each factor" if model.baselines else "as in glm"
        found = estimate_of(
            "coefficient", sample, model.parameters,
            Intervals(self, values, self._undefined, *_LOGARITHMS, penalised=True),
            remark="; ".join(filter(None, [reasons(sample, lack), thin_remark(self.fit)])),
            comparison=f"logarithms, {coding}",
        )  # fmt: skip
        return replace(found, _tests=self._tests)

    def _tests(self) -> dict[str, Any]:
        errors = np.sqrt(np.einsum("tii->ti", self.regression.covariance()))
        estimates = np.reshape(self.estimate.estimate, errors.shape)
        pvalues, bounds = self._pvalues
        defined = np.where(np.isnan(estimates), np.nan, 1)
        columns = {"std_error": errors * defined, "statistic": estimates / errors}
        return columns | {"pvalue": pvalues * defined, "pvalue_is_bound": bounds}

    @cached_property
    def _pvalues(self) -> tuple[Floats, Bools]:
        """Each is on the side of 0.05 that its interval is, which simulation error could undo."""
        pvalues, bounds = (
            np.ones(self._undefined.shape),
            np.zeros(self._undefined.shape, dtype=bool),
        )
        for k, part in enumerate(self._parts):
            if len(tables := np.flatnonzero(~self._undefined[:, k])):
                pvalues[tables, k], bounds[tables, k] = part.search.pvalues(0.0, tables)
        ends = self.estimate.confidence_interval(_AGREEING_LEVEL)
        low, high = np.reshape(ends, (2, *pvalues.shape))
        alpha, clear = round(1 - _AGREEING_LEVEL, 9), (low > 0) | (high < 0)
        return np.where(clear, pvalues.clip(max=alpha), pvalues.clip(min=1.01 * alpha)), bounds
