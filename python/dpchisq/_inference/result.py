"""What every test returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dpchisq._base.checks import Floats, read_only
from dpchisq._base.labels import Labels, positions
from dpchisq._hypotheses.base import Fit
from dpchisq._inference.calibration import Verdict
from dpchisq._kernels.quadform import QuadraticForm
from dpchisq._presentation import plots, text
from dpchisq._presentation.summary import BatchOutcome, Cells, Outcome, Summary
from dpchisq._privacy.noise import NoNoise
from dpchisq._privacy.release import Release

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class ChiSquaredResult:
    """The outcome of a test. For a batched release, the values below are arrays over its tables.

    Attributes
    ----------
    statistic, pvalue, critical_value : float
    reject : bool
        ``pvalue <= alpha``.
    alpha : float
    expected : ndarray
        The counts expected under the null hypothesis.
    method : {"monte-carlo", "asymptotic"}
    inconclusive : bool
        Whether the rule of five stopped one of the paper's tests. Then `pvalue` is 1 and
        `critical_value` is infinite.
    null_distribution : ndarray, QuadraticForm or None
        The Monte Carlo replicates or the limiting law. None if each table has its own.
    release : Release, tuple of Release, or None
        A tuple for `homogeneity`; None for a classical test of true counts.
    title : str
        The name of the test.
    n_resamples, df : int or None
        The Monte Carlo replicates; the degrees of freedom of a chi-squared limit.
    """

    statistic: Any
    pvalue: Any
    critical_value: Any
    reject: Any
    alpha: float
    expected: Floats
    method: str
    inconclusive: Any
    null_distribution: Floats | QuadraticForm | None
    release: Release | tuple[Release, ...] | None
    title: str
    n_resamples: int | None
    df: int | None
    _fit: Fit = field(repr=False)

    @property
    def observed(self) -> Floats:
        """The counts that were tested: for a private test, the noisy ones; NaN if suppressed."""
        return _unbatch(self._fit, self._fit.sample.observed)  # type: ignore[no-any-return]

    @cached_property
    def residuals(self) -> Floats:
        """Standardised residuals that allow for the noise: near N(0, 1) under the null."""
        return _unbatch(self._fit, self._fit.standardised_residuals)  # type: ignore[no-any-return]

    @property
    def labels(self) -> Labels | None:
        """The name and the categories of each axis of `observed`."""
        return self._fit.sample.labels

    @property
    def pvalue_is_bound(self) -> Any:
        """Whether no replicate reached the statistic, so that `pvalue` is as small as it can be."""
        floor = 1 / (self.n_resamples + 1) if self.n_resamples else -1.0
        return self.pvalue == floor

    @property
    def privacy(self) -> str:
        """The privacy guarantee, in words."""
        return self._fit.sample.privacy

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values that JSON can hold. An infinite value becomes None."""
        names = (
            "title", "method", "statistic", "pvalue", "pvalue_is_bound", "critical_value", "reject",
            "alpha", "inconclusive", "df", "n_resamples", "expected", "residuals", "privacy",
        )  # fmt: skip
        values = {name: _plain(np.asarray(getattr(self, name)).tolist()) for name in names}
        values["labels"] = self.labels and {k: list(v) for k, v in self.labels.items()}
        values["warnings"] = self._fit.sample.doubts
        if isinstance(self.release, tuple):
            return values | {"release": [release.to_dict() for release in self.release]}
        return values | {"release": self.release and self.release.to_dict()}

    def plot(self, figure: Figure | None = None) -> Figure:
        """Draw the null distribution, and the observed counts against the expected.

        Needs the ``plot`` extra. Draws on `figure` if one is given, and returns the figure.
        """
        return plots.plot_result(self._summary(), figure)

    def __repr__(self) -> str:
        return text.as_text(self._summary())

    def _repr_html_(self) -> str:
        return text.as_html(self._summary())

    def _summary(self) -> Summary:
        sample = self._fit.sample
        data = text.describe_table(sample.shape, sample.labels)
        outcome: Outcome | BatchOutcome
        if sample.batched:
            outcome = BatchOutcome(len(sample.n), self.reject.sum(), self.inconclusive.sum())
        else:
            data += ", n = " + text.sizes_text(sample.n[0])
            noise_sd = np.sqrt(sample.cell_variance)
            cells = Cells(
                sample.labels or positions(sample.shape),
                self.observed,
                self.expected,
                self.residuals,
                None if self.release is None else noise_sd,
            )
            outcome = Outcome(
                self.statistic, self.df, self.pvalue, self.pvalue_is_bound, self.critical_value,
                self.null_distribution, cells,
            )  # fmt: skip
        return Summary(
            self.title, data, self.alpha, self.n_resamples, self.privacy, sample.doubts, outcome
        )


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and math.isinf(value) else value


def _unbatch(fit: Fit, values: NDArray[Any]) -> Any:
    if fit.sample.batched:
        return read_only(values)
    return read_only(values)[0] if values.ndim > 1 else values.item()


def make_result(title: str, fit: Fit, verdict: Verdict, alpha: float) -> ChiSquaredResult:
    inconclusive = verdict.critical_value == np.inf
    pvalue = np.where(inconclusive, 1.0, verdict.pvalue)
    releases = fit.sample.given or fit.sample.releases
    private = not isinstance(releases[0].noise, NoNoise)
    return ChiSquaredResult(
        statistic=_unbatch(fit, fit.statistic),
        pvalue=_unbatch(fit, pvalue),
        critical_value=_unbatch(fit, verdict.critical_value),
        reject=_unbatch(fit, pvalue <= alpha),
        alpha=alpha,
        expected=_unbatch(fit, fit.expected),
        method=verdict.method,
        inconclusive=_unbatch(fit, inconclusive),
        null_distribution=verdict.null_distribution,
        release=releases if len(releases) > 1 else releases[0] if private else None,
        title=title,
        n_resamples=verdict.n_resamples,
        df=verdict.df,
        _fit=fit,
    )
