"""What independence and homogeneity share: both estimate margins of a table."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from dpchisq._base import checks
from dpchisq._base.checks import Bools, Floats
from dpchisq._hypotheses.base import Fit, KnownTotals, Null, Tables
from dpchisq._hypotheses.fit_laws import check_dense
from dpchisq._hypotheses.sample import Sample
from dpchisq._kernels.quadform import QuadraticForm

# A row or column with fewer people than this can come out empty in a replicate. That takes about
# 0.5 / variance degrees of freedom from the statistic, so under more noise it does not matter.
THIN_MARGIN = 10.0
FAINT_VARIANCE = 4.0


def complement(p: Floats) -> Floats:
    """``I - sqrt(p) sqrt(p)'`` for each row."""
    root = np.sqrt(p)
    matrix: Floats = np.eye(p.shape[-1]) - root[..., :, None] * root[..., None, :]
    return matrix


class TwoWay(KnownTotals):
    def __init__(self, shape: tuple[int, ...], argument: str = "the release") -> None:
        checks.two_way(argument, shape)
        super().__init__(shape)

    @property
    def df(self) -> int:
        return (self.shape[0] - 1) * (self.shape[1] - 1)

    @abstractmethod
    def margins(self, parameters: Floats) -> list[Floats]:
        """The parameters, split into sets of probabilities."""

    @abstractmethod
    def pearson_weights(self, n: Floats, parameters: Floats, sample: Sample) -> Floats:
        """The weights of each table's limiting law."""

    def filled_null(self, fit: Fit, also: Bools | bool = False) -> list[Null]:
        """A second null, under which sparse tables must be extreme too.

        The fitted margins of a sparse table are more uneven than the true ones, so replicates have
        more empty rows and columns than the data, and smaller statistics. This null fills them.
        The tables in `also` get it too, at their fitted margins if there is nothing to fill.
        """
        faint = fit.sample.variance.min() < FAINT_VARIANCE
        floor = faint * THIN_MARGIN / fit.sample.n.sum(axis=1, keepdims=True)
        thin = np.asarray((fit.parameters < floor).any(axis=1) | also)
        if not thin.any():
            return []
        margins = self.margins(np.maximum(fit.parameters, floor)[thin])
        filled = np.hstack([margin / margin.sum(axis=1, keepdims=True) for margin in margins])
        return [Null(thin, fit.sample.n[thin], self.probabilities(filled))]

    def check_pearson_law(self) -> None:
        check_dense(self.shape[0] * self.shape[1])

    def pearson_laws(self, fit: Fit) -> Iterator[tuple[Tables, QuadraticForm]]:
        sample = fit.sample
        step = 1 + 2**20 // fit.design.cells**2  # Tables whose matrices take 8 MB.
        for start in range(0, len(sample.n), step):
            tables = slice(start, start + step)
            weights = self.pearson_weights(sample.n[tables], fit.parameters[tables], sample)
            yield tables, QuadraticForm(weights if sample.batched else weights[0])
