"""What every test returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dpchisq._inference import printing
from dpchisq._inference.findings import Findings
from dpchisq._presentation import text
from dpchisq._presentation.export import as_csv
from dpchisq._presentation.summary import plain

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class ChiSquaredResult(Findings, text.Printed):
    """The outcome of a test. For a batched release, the values below are arrays over its tables.

    Attributes
    ----------
    statistic, pvalue : float
    critical_value : float or None
        None for the adaptive method, which finds the p-value alone. In a batch with an `alpha`
        under 0.001, it may be NaN for tables that were simulated further.
    reject : bool
        ``pvalue <= alpha``.
    alpha : float
    expected : ndarray
        The counts expected under the null hypothesis. If the statistic was released alone, this is
        None, as are `observed`, `residuals` and `cell_pvalues`.
    method : {"monte-carlo", "adaptive", "asymptotic", "bound"}
        The last is for a 2 x 2 table's statistic that was released alone.
    inconclusive : bool
        Whether the rule of five stopped one of the paper's tests. Then `pvalue` is 1 and
        `critical_value` is infinite.
    release : Release, StatisticRelease, tuple of Release, or None
        A tuple for `homogeneity`; None for a classical test of true counts.
    title : str
        The name of the test.
    n_resamples, df : int or None
        The Monte Carlo replicates; the degrees of freedom of a chi-squared limit.
    alternative : {"two-sided", "less", "greater"}
        For one side, `statistic` is a signed root that is large toward the alternative.
    precision : float or None
        What the adaptive method was asked for.

    Examples
    --------
    >>> release = dpchisq.Release([[60, 40], [35, 65]], n=200, noise=dpchisq.Laplace(1))
    >>> result = dpchisq.independence(release, rng=0)
    >>> result.reject, round(result.statistic, 1)
    (True, 10.8)
    """

    def _csv(self) -> str:
        columns = {name: values.tolist() for name, values in self._columns().items()}
        return as_csv({**self._evidence.names, **columns})

    def to_frame(self) -> pd.DataFrame:
        """A row for each table. ``pvalue_holm`` and ``pvalue_bh`` are adjusted for their number.

        Holm's hold the chance of any false alarm, and Benjamini and Hochberg's the expected share
        of false ones. ``reject`` is not adjusted.
        """
        import pandas as pd

        ((name, tables),) = self._evidence.names.items()
        return pd.DataFrame(self._columns(), pd.Index(tables, name=name))

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values that JSON can hold. An infinite value becomes None."""
        names = (
            "title", "method", "statistic", "pvalue", "pvalue_is_bound", "critical_value", "reject",
            "alpha", "inconclusive", "df", "n_resamples", "expected", "residuals", "privacy",
            "alternative", "pvalue_stderr", "in_doubt", "precision",
        )  # fmt: skip
        values = {name: plain(getattr(self, name)) for name in names}
        values["labels"] = self.labels and {k: list(v) for k, v in self.labels.items()}
        values["cell_pvalues"] = plain(self.cell_pvalues) if self._small else None
        values["estimates"] = {name: x.to_dict(self._level) for name, x in self.estimates.items()}
        values["strata"] = self.strata and {str(k): plain(v) for k, v in self.strata.items()}
        if self.weighting:
            values["weighting"] = self.weighting
        if self.scores:
            values["scores"] = {k: list(x.values()) for k, x in self.scores.items()}
        if self._evidence.batched:
            values["tables"] = list(*self._evidence.names.values())
            values |= {name: plain(x) for name, x in self._adjusted.items()}
        values["warnings"] = self._warnings
        if isinstance(self.release, tuple):
            return values | {"release": [release.to_dict() for release in self.release]}
        return values | {"release": self.release and self.release.to_dict()}

    def plot(self, figure: Figure | None = None) -> Figure:
        """Draw the null distribution beside the groups' rates, the residuals or the counts.

        For a model or a test within 2 x 2 strata, draw a forest of odds ratios. For a batch, draw
        its p-values against those that chance would give: a QQ plot.

        Needs the ``plot`` extra. Draws on `figure` if one is given, and returns the figure.
        """
        return printing.picture(self, figure)

    def _page(self) -> text.Page:
        return printing.page(self)
