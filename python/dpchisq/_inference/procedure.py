"""A test whose options have been checked, but which has not run yet."""

from __future__ import annotations

from dataclasses import dataclass, field

from dpchisq._hypotheses.fit import Fit
from dpchisq._hypotheses.model import Model
from dpchisq._hypotheses.sample import Sample
from dpchisq._inference.calibration import Calibration, Decisions
from dpchisq._inference.result import ChiSquaredResult, make_result
from dpchisq._inference.trust import warn_of_doubts
from dpchisq._kernels.own_statistic import Statistic


@dataclass(frozen=True, eq=False)
class Procedure:
    title: str
    model: Model
    sample: Sample
    statistic: str | Statistic
    calibration: Calibration
    # Whether a result warns of its method's limits, and names another. Decisions never do.
    advises: bool = field(default=False, kw_only=True)

    def fit(self) -> Fit:
        options = self.calibration.options
        return Fit.of(self.model, self.sample, self.statistic, options.workers, options.direction)

    def result(self) -> ChiSquaredResult:
        fit = self.fit()
        verdict = self.calibration.verdict(fit)
        in_doubt = warn_of_doubts(fit, verdict) if self.advises else None
        return make_result(self.title, fit, verdict, self.calibration.options, in_doubt)

    def decisions(self, *, rough: bool = False) -> Decisions:
        """Whether each table is rejected, found with no more work than that takes."""
        calibration = self.calibration
        return (calibration.rough_decisions if rough else calibration.decisions)(self.fit())
