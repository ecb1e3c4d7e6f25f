"""A log-linear model's coefficients and their covariance, from noisy counts.

A count y with the mean mu and noise of variance v has the quasi-score mu (y - mu) / (mu + v) for
log(mu), and the information W = mu^2 / (mu + v). Where noise empties a cell, that score has no
root. So it gets the part of Firth's (1993) penalty that is due to the noise:

    log det(X'WX) / 2 - log det(X' diag(mu) X) / 2

Without noise that is 0, and the fit is the maximum likelihood one. The margin that the model leaves
free is taken out of X by centring. A known total is one more unknown, as in general.hpp.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dpchisq._base.checks import Bools, Floats, Ints
from dpchisq._base.warnings import AccuracyWarning, warn
from dpchisq._estimates.counts import completed, hidden_ranges
from dpchisq._hypotheses.empty import surely_empty
from dpchisq._hypotheses.model import Model
from dpchisq._hypotheses.sample import Sample

# Is added to the noise's variance, so that a fit exists without noise too. An empty cell is then
# fitted at about a thousandth of a person.
_LEAST_NOISE = 1e-6
_VAGUE = 1e12  # The variance of a count that is missing whatever its size.
_LEAST_MEAN = 1e-12  # A free sum that noise empties sinks to this, and then tells nothing.
_LONGEST_STEP = 2.0  # In the logarithm of a mean.
_SETTLED = 1e-6  # A step's squared length, in standard errors.
_MOST_STEPS = 2000


@dataclass(frozen=True, eq=False)
class Regression:
    """The arrays have a row for each table, and those of cells a column for each cell."""

    model: Model
    sample: Sample
    matrix: Floats  # The columns that have coefficients.

    @cached_property
    def counts(self) -> Floats:
        return completed(self.sample) * self.possible

    @cached_property
    def possible(self) -> Bools:
        return ~self.model.zeros

    @cached_property
    def informative(self) -> Bools:
        """The cells of the first table that glm would have: shown, and in no empty free sum."""
        places = self.model.places(self.model.margins[0])
        shown = self.possible & ~self.sample.observation.missing.ravel()
        return np.asarray(shown & ~surely_empty(self.sample, places)[0, places])

    @cached_property
    def directions(self) -> Floats:
        """Orthonormal rows that span the combinations of coefficients which those cells fix."""
        live = self.informative
        centred = self.centred(self._basis[0], live[None].astype(float))[0, live]
        _, sizes, rows = np.linalg.svd(centred, full_matrices=False)
        return np.asarray(rows[sizes > 1e-8])

    def fixes(self, combinations: Floats) -> Bools:
        """Whether those cells fix each combination of coefficients, along the last axis."""
        own = combinations @ self._basis[1]
        left = own - own @ self.directions.T @ self.directions
        return np.asarray((left**2).sum(axis=-1) <= 1e-12 * (own**2).sum(axis=-1))

    @cached_property
    def noise(self) -> Floats:
        """Its variance. A hidden count is less sure by the variance of a uniform one."""
        observation = self.sample.observation
        variance = observation.variance.ravel() + hidden_ranges(self.sample) ** 2 / 12
        return np.where(observation.missing.ravel(), _VAGUE, variance) + _LEAST_NOISE

    @cached_property
    def _free(self) -> Ints:
        """The cells of each free sum, which have as many each."""
        return np.argsort(self.model.places(self.model.margins[0]), kind="stable")

    def free_sums(self, values: Floats) -> Floats:
        """For each cell, the sum of the values in the free margin's cell that it lies in."""
        places = self.model.places(self.model.margins[0])
        sums = places.max() + 1
        shape = len(values), sums, len(places) // sums, *values.shape[2:]
        ordered = values[:, self._free].reshape(shape)
        return np.asarray(ordered.sum(axis=2)[:, places])

    def centred(self, columns: Floats, weights: Floats) -> Floats:
        totals = self.free_sums(weights)[..., None] + 1e-300
        return np.asarray(columns - self.free_sums(weights[..., None] * columns) / totals)

    @cached_property
    def _basis(self) -> tuple[Floats, Floats]:
        """Orthonormal columns that serve as well, and the map from their coefficients to ours."""
        centred = (
            self.centred(self.matrix, self.possible[None].astype(float))[0] * self.possible[:, None]
        )
        basis, factor = np.linalg.qr(centred)
        return basis, np.linalg.inv(factor)

    def _leverage(self, weights: Floats) -> Floats:
        centred = self.centred(self._basis[0], weights)
        return np.asarray(weights * (centred @ _inverse(centred, weights) * centred).sum(axis=2))

    def _information(self, *, noisy: bool) -> tuple[Floats, Floats, Floats]:
        """Each cell's log(mu) in the unknowns; their covariance; and the variance of its free sum.

        The unknowns are the coefficients of the basis, and one for each known total.
        """
        mu, known = self.means, self.sample.observation.known
        noise = self.noise if noisy else np.full(mu.shape, _LEAST_NOISE)
        weights, count = mu**2 / (mu + noise), self.matrix.shape[1]
        groups = np.eye(len(known))[:, known].repeat(self.model.cells // len(known), axis=0)
        groups = groups * self.possible[:, None]
        basis = np.broadcast_to(self._basis[0], (len(mu), *self.matrix.shape))
        totals = (noise / np.maximum(mu, _LEAST_MEAN))[..., None] * groups
        centred = self.centred(np.concatenate([basis, totals], axis=2), weights)
        inverse = _inverse(centred, weights, np.pad(noise @ groups, [(0, 0), (count, 0)]))
        centred[..., count:] -= totals
        return centred, inverse, 1 / (self.free_sums(weights) + 1e-300)

    def _step(self, mu: Floats, tables: Bools) -> tuple[Floats, Floats]:
        """The change in log(mu), and the curvature that it took for each cell."""
        y, noise = self.counts[tables], self.noise[tables]
        share = mu / (mu + noise)
        penalty = (self._leverage(mu * share) * (2 - share) - self._leverage(mu)) / 2
        score = share * (y - mu) + penalty
        # Scoring alone would overshoot where a count under its mean pulls against the penalty.
        weights = mu * share + share * (1 - share) * np.maximum(mu - y, 0) + np.maximum(penalty, 0)
        centred = self.centred(self._basis[0], weights)
        change = centred @ (
            _inverse(centred, weights) @ (score[:, None] @ centred).swapaxes(-1, -2)
        )
        free = self.free_sums(score) / (self.free_sums(weights) + 1e-300)
        free = free.clip(-_LONGEST_STEP, _LONGEST_STEP) * (self.free_sums(mu) > _LEAST_MEAN)
        longest = (abs(change[..., 0]) * self.possible).max(axis=1, keepdims=True)
        step = change[..., 0] * _LONGEST_STEP / np.maximum(longest, _LONGEST_STEP) + free
        return step, weights

    @cached_property
    def offset(self) -> Floats:
        """Its logarithm, which is -inf for a structural zero."""
        with np.errstate(divide="ignore"):
            own = self.model.offset
            return np.asarray(np.log(np.ones(self.model.cells) if own is None else own.ravel()))

    @cached_property
    def logs(self) -> Floats:
        """Of the fitted means, without the offset."""
        start = (np.maximum(self.counts, 0) + 0.5 + np.sqrt(self.noise).clip(max=1)) * self.possible
        logs = np.where(self.possible, np.log(start + ~self.possible) - self.offset, 0)
        centred = self.centred(self._basis[0], start)
        within = centred @ (
            _inverse(centred, start) @ ((start * logs)[:, None] @ centred).swapaxes(-1, -2)
        )
        logs = within[..., 0] + self.free_sums(start * logs) / (self.free_sums(start) + 1e-300)
        moving, pace, last = (
            np.ones(len(logs), dtype=bool),
            np.ones(len(logs)),
            np.zeros(logs.shape),
        )
        for _ in range(_MOST_STEPS):
            step, weights = self._step(np.exp(logs[moving] + self.offset), moving)
            turned = (weights * step * last[moving]).sum(axis=1) < 0
            pace[moving] = np.minimum(pace[moving] * np.where(turned, 0.5, 1.5), 1)
            logs[moving] += step * pace[moving, None]
            last[moving] = step
            moving[moving] = (weights * step**2).sum(axis=1) > _SETTLED
            if not moving.any():
                break
        else:
            warn("the fit did not settle; go by the coefficients' intervals", AccuracyWarning)
        return np.asarray(logs)

    @property
    def means(self) -> Floats:
        return np.asarray(np.exp(self.logs + self.offset))

    @cached_property
    def coefficients(self) -> Floats:
        basis, back = self._basis
        return np.asarray(self.logs @ basis @ back.T)

    @property
    def intercept(self) -> Floats:
        """Of a model whose one free sum is the total."""
        cell = self.possible.argmax()
        return np.asarray(self.logs[:, cell] - self.coefficients @ self.matrix[cell])

    def covariance(self, *, intercept: bool = False, noisy: bool = True) -> Floats:
        """Of the coefficients, after any intercept: with the noise, or as it would be without."""
        (rows, inverse, free), back = self._information(noisy=noisy), self._basis[1]
        maps = np.zeros((len(rows), len(back) + 1, inverse.shape[1]))
        maps[:, 1:, : len(back)], cell = back, self.possible.argmax()
        maps[:, 0] = rows[:, cell] - self.matrix[cell] @ maps[:, 1:]
        whole = maps @ inverse @ maps.swapaxes(1, 2)
        whole[:, 0, 0] += free[:, cell]
        return np.asarray(whole if intercept else whole[:, 1:, 1:])

    def log_variance(self) -> Floats:
        """Of the logarithm of each cell's fitted mean."""
        rows, inverse, free = self._information(noisy=True)
        return np.asarray((rows @ inverse * rows).sum(axis=2) + free)


def _inverse(columns: Floats, weights: Floats, less: Floats | float = 0.0) -> Floats:
    """Of each table's weighted cross-products, with `less` taken off the diagonal."""
    products = columns.swapaxes(-1, -2) @ (weights[..., None] * columns)
    diagonal = np.einsum("tii->ti", products)
    # A direction that no cell informs keeps a finite, huge variance.
    diagonal += 1e-13 * diagonal.max(axis=1, keepdims=True, initial=0) * (less == 0) - less
    return np.asarray(np.linalg.inv(products))
