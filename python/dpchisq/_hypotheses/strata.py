"""Rows and columns are independent within each stratum, the sample's first axis."""

from __future__ import annotations

from dpchisq._base import checks
from dpchisq._base.checks import Floats
from dpchisq._hypotheses.base import Fit
from dpchisq._hypotheses.multiplicative import Multiplicative
from dpchisq._hypotheses.sample import Sample


class ConditionalIndependence(Multiplicative):
    effects = ()

    def __init__(self, sample: Sample) -> None:
        strata, rows, columns = sample.shape
        checks.two_way("each stratum", (rows, columns))
        super().__init__(sample, "independence within strata", (strata, rows, columns))

    def parts(self, fit: Fit) -> Floats | None:
        return fit.parameters.reshape(len(fit.parameters), self.layout[0], -1)[..., -1]
