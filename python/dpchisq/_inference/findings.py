"""What a test found, and what follows from that. `ChiSquaredResult` documents the fields."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dpchisq._base.checks import Floats, read_only
from dpchisq._base.labels import Label, Labels, describe_table
from dpchisq._estimates import forest
from dpchisq._estimates.coefficients import Coefficients
from dpchisq._estimates.estimate import Estimate
from dpchisq._estimates.fitting import beside, fitting_estimates
from dpchisq._estimates.intervals import Tested
from dpchisq._estimates.search import Run
from dpchisq._hypotheses.fit import Evidence, Fit
from dpchisq._inference.calibration import Verdict
from dpchisq._inference.cells import cell_pvalues
from dpchisq._inference.fitted import FittedModel
from dpchisq._inference.multiple import CORRECTIONS, adjusted
from dpchisq._inference.options import Options
from dpchisq._inference.trust import Doubts
from dpchisq._kernels.quadform import QuadraticForm
from dpchisq._noise.noise import NoNoise
from dpchisq._release.release import Release
from dpchisq._release.statistic import StatisticRelease

# Simulated cells for each table's `cell_pvalues`. A test that simulated nothing gets the fewer.
_CELL_WORK, _ASYMPTOTIC_WORK = 4 * 10**6, 2**18
_MOST_JUDGED = 2500
_MOST_COEFFICIENTS = 12  # More would take seconds to print.
# The highest level of a printed interval, for tables of up to so many cells.
_LEVELS = (4, 0.9999), (20, 0.999), (200, 0.99)


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    statistic: Any
    pvalue: Any
    critical_value: Any
    reject: Any
    alpha: float
    expected: Any
    method: str
    inconclusive: Any
    release: Release | StatisticRelease | tuple[Release, ...] | None
    title: str
    n_resamples: int | None
    df: int | None
    alternative: str
    precision: float | None
    _evidence: Evidence
    _verdict: Verdict
    _workers: int | None
    _doubts: Doubts | None  # None for the paper's tests, which give no advice.

    @classmethod
    def _of(
        cls, title: str, fit: Evidence, verdict: Verdict, options: Options, doubts: Doubts | None
    ) -> Self:
        critical, alpha, pvalue = verdict.critical_value, options.alpha, verdict.reported
        return cls(
            statistic=_unbatch(fit, fit.statistic),
            pvalue=_unbatch(fit, pvalue),
            critical_value=None if critical is None else _unbatch(fit, critical),
            reject=_unbatch(fit, pvalue <= alpha),
            alpha=alpha,
            expected=_counts(fit, fit.expected) if isinstance(fit, Fit) else None,
            method=verdict.method,
            inconclusive=_unbatch(fit, verdict.inconclusive),
            release=_tested(fit),
            title=title,
            n_resamples=verdict.n_resamples,
            df=verdict.df,
            alternative=options.alternative,
            precision=verdict.precision,
            _evidence=fit,
            _verdict=verdict,
            _workers=options.workers,
            _doubts=doubts,
        )

    @cached_property
    def null_distribution(self) -> Floats | QuadraticForm | None:
        """The Monte Carlo replicates or the limiting law. None if each table has its own.

        Where several distributions are simulated, it has the largest replicate of each rank. The
        adaptive method draws them when they are first read.
        """
        law = self._verdict.null_distribution
        return law() if callable(law) else law

    @property
    def _fit(self) -> Fit | None:
        """None if there is no table."""
        return self._evidence if isinstance(self._evidence, Fit) else None

    @property
    def pvalue_stderr(self) -> Any:
        """The standard error of the simulation; None for the asymptotic method."""
        stderr = self._verdict.stderr
        return None if stderr is None else self._if_conclusive(stderr)

    @property
    def in_doubt(self) -> Any:
        """Whether the p-value may be too small, or is a bound where the work ran out."""
        none = np.zeros(len(self._evidence.statistic), dtype=bool)
        return _unbatch(self._evidence, none if self._doubts is None else self._doubts.tables)

    @property
    def _warnings(self) -> list[str]:
        own = self._fit.sample.doubts if self._fit else ()
        return [*own, *(self._doubts.reasons if self._doubts else ())]

    @property
    def observed(self) -> Any:
        """The counts that were tested: for a private test, the noisy ones; NaN if suppressed.

        With survey weights they are sums of weights, and so are those `expected`.
        """
        return self._fit and _counts(self._fit, self._fit.sample.observed)

    @property
    def weighting(self) -> str:
        """With survey weights or a design effect, what was assumed. Otherwise it is empty."""
        return self._fit.sample.weighting if self._fit else ""

    @cached_property
    def residuals(self) -> Any:
        """Standardised residuals that allow for the noise: near N(0, 1) under the null."""
        return self._fit and _cells(self._fit, self._fit.standardised_residuals)

    @property
    def _seed(self) -> list[int]:
        """Follows from the test's own random numbers, so that one seed gives one result."""
        if self._verdict.seed:
            return self._verdict.seed
        drawn = self.pvalue if self.critical_value is None else self.critical_value
        words = np.array([np.sum(drawn), np.sum(self.statistic)]).view(np.uint64)
        return list(words.tolist())

    @cached_property
    def cell_pvalues(self) -> Any:
        """A two-sided p-value for each residual, adjusted for looking at every cell.

        Under the null, the chance that any is `alpha` or less is `alpha`. They are simulated when
        first read, with fewer replicates than the test's if the table is large or the method is
        asymptotic. In a 2 x 2 table they are the test's own.
        """
        if self._fit is None:
            return None
        fit = self._fit
        if self._cells_follow_the_test:
            pvalues = np.reshape(self.pvalue, (-1, *[1] * len(fit.sample.shape)))
            return _cells(fit, np.where(fit.free_shares > 0, pvalues, 1.0))
        work = _ASYMPTOTIC_WORK if self.method == "asymptotic" else _CELL_WORK
        affordable = max(work // fit.design.cells, math.ceil(10 / self.alpha))
        replicates = min(self.n_resamples or Options.n_resamples, affordable)
        return _cells(fit, cell_pvalues(fit, replicates, self._seed, self._workers))

    @property
    def _cells_follow_the_test(self) -> bool:
        """Where a null leaves one direction, every residual is the root of the statistic."""
        if (fit := self._fit) is None or fit.model.free != 1 or fit.model.strata is not None:
            return False
        return fit.design.statistic == "projected" and self.alternative == "two-sided"

    @property
    def _tested(self) -> Tested:
        direction = {"less": -1, "greater": 1}.get(self.alternative, 0)
        return Tested(np.ravel(self.pvalue), np.ravel(self.pvalue_is_bound), self.alpha, direction)

    def _beside(self, estimate: Estimate) -> Estimate:
        """An effect of the same table, as it is reported with this test."""
        return estimate if self._fit is None else beside(estimate, self._fit, self._tested)

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """The effect sizes that fit a private test of one small table, by their functions."""
        if self.release is None or self._fit is None or self._fit.batched:
            return {}
        found = fitting_estimates(self._fit, self._tested, self._seed)
        terms = self._fit.model.terms
        if terms and terms.has_coefficients and len(terms.names) <= _MOST_COEFFICIENTS:
            found["coefficients"] = self._coefficients.estimate
        return found

    @cached_property
    def _coefficients(self) -> Coefficients:
        assert self._fit
        return Coefficients(self._fit, Run.of(self._seed, self._workers, self.n_resamples))

    @property
    def coefficients(self) -> Estimate | None:
        """For `loglinear`, those of its model. Their intervals are simulated when first read."""
        return self._coefficients.estimate if self._fit and self._fit.model.parameters else None

    @cached_property
    def model(self) -> FittedModel:
        """For `loglinear`, the model with the methods of R's ``glm``."""
        if not (self._fit and self._fit.model.terms) or self._fit.batched:
            raise AttributeError("only loglinear has a model, and only for a single table")
        method = "adaptive" if self.precision else "monte-carlo"
        options = Options(
            method=method, n_resamples=self.n_resamples or Options.n_resamples, alpha=self.alpha,
            precision=self.precision or Options.precision, rng=self._seed, workers=self._workers,
        )  # fmt: skip
        return FittedModel(self._coefficients, options)

    @cached_property
    def _forest(self) -> forest.Forest | None:
        """The odds ratios of a model, or of a test within 2 x 2 strata."""
        if not (fit := self._fit) or fit.batched:
            return None
        if fit.model.terms:
            return forest.of_model(self._coefficients, self._level)
        return forest.of_strata(fit, Run.of(self._seed, self._workers), self._level)

    @property
    def strata(self) -> dict[Label, Any] | None:
        """For a test within strata, the part of the statistic that comes from each."""
        if self._fit is None or (parts := self._fit.parts) is None:
            return None
        names = next(iter(self._fit.sample.axis_labels.values()))
        return {
            name: _unbatch(self._evidence, part) for name, part in zip(names, parts.T, strict=True)
        }

    @property
    def scores(self) -> dict[str, dict[Label, float]]:
        """For each axis that the test has a slope along, the score of each category."""
        used = self._fit.model.scores if self._fit else ()
        return {x.axis: dict(zip(x.categories, x.values.tolist(), strict=True)) for x in used}

    @property
    def _scores_text(self) -> str:
        return "; ".join(map(str, self._fit.model.scores if self._fit else ()))

    @property
    def _small(self) -> bool:
        """Whether cells are judged when the result is shown. A matrix's residuals are too slow."""
        if (fit := self._fit) is None:
            return False
        return fit.model.is_plain and not fit.batched and fit.design.cells <= _MOST_JUDGED

    @property
    def _level(self) -> float:
        """Of the intervals that are shown. A large table cannot afford a far tail."""
        cells = self._fit.design.cells if self._fit else 0
        return min(1 - self.alpha, next((x for most, x in _LEVELS if cells <= most), 0.95))

    @property
    def labels(self) -> Labels | None:
        """The name and the categories of each axis of `observed`."""
        if not isinstance(self._evidence, Fit):
            return self._evidence.release.labels
        sample = self._evidence.sample
        return sample.labels if sample.axes is None else (sample.given or sample.releases)[0].labels

    @property
    def pvalue_is_bound(self) -> Any:
        """Whether `pvalue` is as small as the method can show, and the true one may be less."""
        return self._if_conclusive(False if self._verdict.bound is None else self._verdict.bound)

    def _if_conclusive(self, values: Any) -> Any:
        return _unbatch(self._evidence, values * ~np.ravel(self.inconclusive))

    @property
    def privacy(self) -> str:
        """The privacy guarantee, in words."""
        fit = self._evidence
        if not isinstance(fit, Fit):
            return fit.release.privacy
        terms, offset = fit.model.terms, fit.model.offset
        zeros_alone = offset is None or np.isin(offset, (0, 1)).all()
        exposed = terms and (terms.log_scale or not zeros_alone)
        private = any(law.private for law in fit.sample.noise)
        return fit.sample.privacy + "; the offset is public" * bool(exposed and private)

    @cached_property
    def _adjusted(self) -> dict[str, Floats]:
        return {f"pvalue_{name}": adjusted(np.ravel(self.pvalue), name) for name in CORRECTIONS}

    def _columns(self) -> dict[str, NDArray[Any]]:
        stderr = {} if self.pvalue_stderr is None else {"pvalue_stderr": self.pvalue_stderr}
        columns = {"statistic": self.statistic, "pvalue": self.pvalue} | stderr | self._adjusted
        columns |= {name: getattr(self, name) for name in ("reject", "pvalue_is_bound", "in_doubt")}
        if self.weighting:
            columns["design"] = np.full(np.size(self.pvalue), self.weighting)
        return {name: np.ravel(values) for name, values in columns.items()}

    @property
    def _table_text(self) -> str:
        fit = self._evidence
        shape = self.expected.shape[fit.batched :] if isinstance(fit, Fit) else fit.release.shape
        return describe_table(shape, self.labels)


def _unbatch(fit: Evidence, values: NDArray[Any]) -> Any:
    if fit.batched:
        return read_only(values)
    return read_only(values)[0] if values.ndim > 1 else values.item()


def _cells(fit: Fit, values: Floats) -> Floats:
    cells: Floats = _unbatch(fit, fit.sample.as_given(values))
    return cells


def _counts(fit: Fit, values: Floats) -> Floats:
    return _cells(fit, values * fit.sample.unit if fit.sample.classes else values)


def _tested(fit: Evidence) -> Release | StatisticRelease | tuple[Release, ...] | None:
    if not isinstance(fit, Fit):
        return fit.release
    releases = fit.sample.given or fit.sample.releases
    private = not isinstance(releases[0].noise, NoNoise)
    return releases if len(releases) > 1 else releases[0] if private else None
