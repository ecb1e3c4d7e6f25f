"""Expected counts that are a row's factor times a column's, for tables published in any way.

This serves where a total is unknown, the noise is uneven, or counts were rounded, clamped or
suppressed. The statistic always fits the total. A known one fixes the size of the replicates.
"""

from __future__ import annotations

import math

import numpy as np

from dpchisq._base.checks import MAX_N, Floats
from dpchisq._hypotheses.base import ALL, Fit, Hypothesis, Null, Tables
from dpchisq._hypotheses.moments import Moments
from dpchisq._hypotheses.sample import Sample
from dpchisq._hypotheses.two_way import FAINT_VARIANCE, THIN_MARGIN
from dpchisq._kernels.design import Design

_NEAR = 2.0  # In standard deviations.


class Multiplicative(Hypothesis):
    """Independence within each stratum. The parameters are each stratum's a, b and statistic."""

    name = "multiplicative"
    linear = False
    common_draws = True

    def __init__(self, sample: Sample, title: str, layout: tuple[int, int, int]) -> None:
        super().__init__(sample.shape)
        self.title = title
        self.layout = layout  # Strata, rows and columns.
        self.moments = Moments.of(sample)

    @property
    def constants(self) -> list[Floats]:
        return [np.empty(0), self.moments.variance, self.moments.which, *self.moments.curves]

    @property
    def df(self) -> int:
        strata, rows, columns = self.layout
        return strata * (rows - 1) * (columns - 1)

    def _design_for(self, sample: Sample, statistic: str, direction: int) -> Design:
        unused = [0.0] * len(sample.releases)  # The variances are among the constants.
        return Design(
            self.name,
            statistic,
            self.layout,
            self.constants,
            unused,
            sample.publications,
            direction,
        )

    def _factors(self, parameters: Floats) -> tuple[Floats, Floats]:
        strata, rows, _ = self.layout
        each = parameters.reshape(len(parameters), strata, -1)
        return each[..., :rows], each[..., rows:-1]

    def _product(self, a: Floats, b: Floats) -> Floats:
        return (a[..., :, None] * b[..., None, :]).reshape(-1, *self.shape)

    def expected(self, fit: Fit) -> Floats:
        return self._product(*self._factors(fit.parameters))

    def published(self, fit: Fit) -> tuple[Floats, Floats]:
        mean, _, variance = self.moments.at(fit.expected)
        return mean, variance

    def _null(self, fit: Fit, tables: Tables, expected: Floats, *, resized: bool = False) -> Null:
        known = fit.sample.n[tables]
        by_group = expected[tables].reshape(*known.shape, -1)
        totals = by_group.sum(axis=2)
        n = np.where(np.isnan(known) | resized, np.clip(np.rint(totals), 1, MAX_N), known)
        return Null(tables, n, by_group / totals[..., None])

    def nulls(self, fit: Fit) -> list[Null]:
        others = *self._filled(fit), *self._lifted(fit), *self._faded(fit)
        return [self._null(fit, ALL, fit.expected), *others]

    def _faded(self, fit: Fit) -> list[Null]:
        """Without a total, the fit takes noise for people where there are next to none.

        A fit to that many people can follow the noise further, which leaves smaller statistics.
        So a table must also be extreme with such totals one standard error lower.
        """
        a, b = self._factors(fit.parameters)
        people = a.sum(axis=2, keepdims=True)
        variance = self.moments.variance.reshape(self.layout[0], -1).sum(axis=1, keepdims=True)
        error = np.sqrt(variance)
        faint = people < _NEAR * error
        if not faint.any() or not np.isnan(fit.sample.n).any():
            return []
        faded = self._product(a * np.maximum(people - faint * error, 1) / people, b)
        return [self._null(fit, faint.any(axis=(1, 2)), faded)]

    def _filled(self, fit: Fit) -> list[Null]:
        """For sparse tables, as `TwoWay.filled_null` explains."""
        a, b = self._factors(fit.parameters)
        people = a.sum(axis=2, keepdims=True)
        thin = (a < THIN_MARGIN).any(axis=(1, 2)) | (b * people < THIN_MARGIN).any(axis=(1, 2))
        if self.moments.variance.min() >= FAINT_VARIANCE or not thin.any():
            return []
        a, b = np.maximum(a, THIN_MARGIN), np.maximum(b, THIN_MARGIN / people)
        a *= people / a.sum(axis=2, keepdims=True)
        return [self._null(fit, thin, self._product(a, b / b.sum(axis=2, keepdims=True)))]

    def _lifted(self, fit: Fit) -> list[Null]:
        """Near a bound a cell varies less the smaller it is, and the fit cannot see how small.

        Replicates at the fit would then often have smaller statistics than the truth gives. So
        such tables must also be extreme with every margin one standard error higher.
        """
        mu = fit.expected.reshape(len(fit.expected), -1)
        variance = mu + self.moments.variance
        near = np.asarray((mu - _NEAR * np.sqrt(variance) < self.moments.bound).any(axis=1))
        if not near.any():
            return []
        variance += (np.maximum(self.moments.bound, 0) / 2) ** 2
        lifted = self._lift(*self._factors(fit.parameters), variance.reshape(-1, *self.layout))
        # Held to a known total, raising every margin would take people from the cells that show.
        return [self._null(fit, near, lifted, resized=self.moments.bound.max() > 0)]

    def _lift(self, a: Floats, b: Floats, variance: Floats) -> Floats:
        b = b * a.sum(axis=2, keepdims=True) + np.sqrt(variance.sum(axis=2))
        return self._product(a + np.sqrt(variance.sum(axis=3)), b / b.sum(axis=2, keepdims=True))

    def _unfitted(self, information: Floats) -> Floats:
        """The share of each cell's variance that the fit leaves; exact without noise."""
        by_row, by_column = (information / information.sum(axis=k, keepdims=True) for k in (3, 2))
        left: Floats = (1 - by_row) * (1 - by_column)
        if self.layout[1:] == (2, 2):  # One contrast is left, and each cell has its share of it.
            left = 1 / (information * (1 / information).sum(axis=(2, 3), keepdims=True))
        return left

    def residuals(self, fit: Fit) -> tuple[Floats, Floats]:
        mean, slope, variance = self.moments.at(fit.expected)
        information = (fit.expected * slope) ** 2 / variance + 1e-100
        left = self._unfitted(information.reshape(-1, *self.layout)).reshape(mean.shape)
        return fit.sample.tables - mean, variance * np.maximum(left, 1e-12)


class ScaledFit(Multiplicative):
    """The cells have given probabilities, and only the total is fitted."""

    effects = ("proportions",)
    linear = True

    def __init__(self, sample: Sample, p0: Floats) -> None:
        super().__init__(sample, "goodness of fit", (1, 1, math.prod(sample.shape)))
        self.p0 = p0

    @property
    def constants(self) -> list[Floats]:
        return [self.p0, *super().constants[1:]]

    @property
    def df(self) -> int:
        return self.p0.size - 1

    def nulls(self, fit: Fit) -> list[Null]:
        known = not np.isnan(fit.sample.n).any()
        nulls = [self._null(fit, ALL, fit.expected), *([] if known else self._lifted(fit))]
        return [null._replace(p=self.p0[None]) for null in nulls]

    def _lift(self, a: Floats, b: Floats, variance: Floats) -> Floats:
        return self._product(a + np.sqrt(variance.sum(axis=3)), b)

    def _unfitted(self, information: Floats) -> Floats:
        left: Floats = 1 - information / information.sum(axis=3, keepdims=True)
        return left
