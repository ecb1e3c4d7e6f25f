"""The cells have given probabilities."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dpchisq._base.checks import Floats
from dpchisq._hypotheses.base import Fit, KnownTotals, Tables
from dpchisq._hypotheses.fit_laws import null_fit_law
from dpchisq._kernels.quadform import QuadraticForm


class GoodnessOfFit(KnownTotals):
    name = "goodness_of_fit"
    title = "goodness of fit"
    effects = ("proportions",)

    def __init__(self, p0: Floats) -> None:
        super().__init__(p0.shape)
        self.p0 = p0

    @property
    def constants(self) -> list[Floats]:
        return [self.p0]

    @property
    def df(self) -> int:
        return self.p0.size - 1

    def probabilities(self, parameters: Floats) -> Floats:
        return self.p0[None]

    def residuals(self, fit: Fit) -> tuple[Floats, Floats]:
        return self.deviations(fit), self.deviation_variance(fit)

    def check_pearson_law(self) -> None:
        """This law is cheap at any size."""

    def pearson_laws(self, fit: Fit) -> Iterator[tuple[Tables, QuadraticForm]]:
        n = fit.sample.n[:, 0]
        for size in np.unique(n):
            yield n == size, null_fit_law(size, self.p0, fit.sample.noise[0])
