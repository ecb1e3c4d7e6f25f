"""The nulls of one parameter of a log-linear model.

At each position the parameter becomes an offset, the others are refitted, and the statistic is the
signed root along its column. The estimate is where that is 0: without noise, the maximum likelihood
estimate, or for their statistic that of Mantel and Haenszel (1959).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dpchisq._base.checks import Bools, Floats, Ints
from dpchisq._estimates.crossing import crossing
from dpchisq._estimates.search import Family, toward_each_side
from dpchisq._hypotheses.empty import SHOWING
from dpchisq._hypotheses.fit import Fit, design_of
from dpchisq._hypotheses.model import Model
from dpchisq._hypotheses.sample import Sample

# Of the parameter times the range of its column. Beyond this, a bound is infinite.
_END = 16.0
# A slope along many categories can be steeper. Its search goes up to so many times as far.
_MOST_STRETCH = 8
# Of the root at the estimate. One more secant step follows, which about squares it.
_TOLERANCE = 1e-5
_LIMIT_STEPS = 8  # From an end back to 0, in looking for where a root can be worked out.
# Under so many people for each parameter, an estimate is biased away from 0.
_PEOPLE_EACH = 10
NOBODY = "the counts are too small compared with the noise"


def thin_remark(fit: Fit) -> str:
    thin = fit.expected[0].sum() < _PEOPLE_EACH * (fit.model.cells - fit.model.free)
    return f"biased, with under {_PEOPLE_EACH} people for each parameter or stratum" * bool(thin)


class Profile(Family):
    """`null` is the model without the parameter, which is that of `column`.

    A position is the parameter times the range of its column. The effect is the parameter, or what
    `read` makes of it and of the fitted counts.
    """

    def __init__(
        self,
        null: Model,
        column: Floats,
        sample: Sample,
        read: Callable[[Floats, Floats], Floats] | None = None,
    ) -> None:
        base = np.ones(null.cells) if null.offset is None else null.offset.ravel()
        possible = column[base > 0]
        self._range, self._base, self._read = float(np.ptp(possible)), base, read
        self._column = np.where(base > 0, column - possible.mean(), 0) / self._range
        self.sample = sample
        self.model = replace(
            null, offset=base[None], own_offsets=True, tested=column[:, None], closed_form=None,
            df=1, omitted=null.free,
        )  # fmt: skip
        fitted = self.model
        if null.matrix is None:  # With an offset, one scaling to each margin does not fit.
            fitted = replace(fitted, matrix=np.empty((null.cells, 0)))
        design = design_of(fitted, sample.observation, "projected")
        self.designs = toward_each_side(design)
        end = _END * min(1 / np.diff(np.unique(self._column[base > 0])).max(), _MOST_STRETCH)
        self.ends = -end, end
        self._find_centre()
        self._find_limits()

    def _find_centre(self) -> None:
        tables = np.arange(len(self.sample.n))
        people = np.maximum(self.sample.tables, 0).reshape(len(tables), -1).sum(axis=1) + 1
        ends = np.outer(self.ends, np.ones(len(tables)))
        # As for the log odds ratio of four equal cells.
        self.centre, slope = crossing(
            lambda at, k: self.observe(at, k, 1)[0], np.zeros(len(tables)), np.sqrt(people) / 4,
            ends, _TOLERANCE, lambda at, k: 1e-9,
        )  # fmt: skip
        self.unit = 1 / slope

    def _find_limits(self) -> None:
        """How far each table's root can be worked out, and an estimate that lies beyond that.

        Far out, a fit has next to nobody in some cell, and the parameter no longer moves it. The
        root is then given as 0, however badly the table fits.
        """
        tables = np.arange(len(self.centre))
        self._limits = np.outer(self.ends, np.ones(len(tables)))
        for limits, end in zip(self._limits, self.ends, strict=True):
            flat = tables
            for at in np.linspace(end, 0, _LIMIT_STEPS, endpoint=False):
                if len(flat):
                    limits[flat] = at
                    flat = flat[self.observe(limits[flat], flat, 1)[0] == 0]
            limits[flat] = end  # A root that is 0 all the way says nothing anywhere.
            # Nor is there a finite estimate where the root only tends to 0.
            beyond = (self.centre - limits) * end > 0
            level = (self.unit > abs(end)) & (self.centre * end > 0)
            if len(own := tables[level]):
                beyond[own] |= abs(self.observe(limits[own], own, 1)[0]) <= _TOLERANCE
            self.centre[beyond] = end

    def root(self, at: Floats, tables: Ints) -> Floats:
        return super().root(np.clip(at, *self._limits[:, tables]), tables)

    def fit(self, at: Floats, tables: Ints, side: int) -> Fit:
        return super().fit(np.clip(at, *self._limits[:, tables]), tables, side)

    def offsets(self, at: Floats, tables: Ints, side: int) -> Floats:
        offsets: Floats = self._base * np.exp(at[:, None] * self._column)
        return offsets

    def value(self, at: Floats, tables: Ints, side: int) -> Floats:
        """A bound is infinite only on its own side, and an estimate, whose side is 0, on either."""
        far = (side * at if side else abs(at)) >= self.ends[1]
        parameter = np.where(far, np.copysign(np.inf, at), at / self._range)
        if self._read is None:
            return parameter
        return self._read(parameter, self.observe(at, tables, 1)[1][:, 0])

    def estimate(self) -> Floats:
        return self.value(self.centre, np.arange(len(self.centre)), 0)

    def lost(self, needs: Floats | None = None) -> Bools:
        """The tables whose people do not show above the noise and the hidden counts.

        The fit is then no guide to the null. They must show in each weighted sum of cells that
        `needs` has; by default, in all.
        """
        needs = np.ones((1, self.model.cells)) if needs is None else needs
        means = self.observe(self.centre, np.arange(len(self.centre)), 1)[1][:, 0]
        observation = self.sample.observation
        hidden, most = observation.hidden(self.sample.tables), observation.hiding.most.ravel()
        sd = np.sqrt((observation.variance.ravel() + np.where(hidden, most, 0) ** 2) @ needs.T**2)
        # The fit keeps a little in every cell, even where the counts have nobody.
        counts = np.nan_to_num(self.sample.observed.reshape(means.shape), nan=1.0)
        # A hidden count can only add to the people who show without it.
        shown = ~hidden & ~observation.missing.ravel()
        own_sd = np.sqrt((observation.variance.ravel() * shown) @ needs.T**2)
        plain = hidden.any(axis=1, keepdims=True) & ((counts * shown) @ needs.T > SHOWING * own_sd)
        nobody = (counts @ needs.T < 0.5) | ((means @ needs.T < SHOWING * sd) & ~plain)
        return np.asarray(nobody.any(axis=1))
