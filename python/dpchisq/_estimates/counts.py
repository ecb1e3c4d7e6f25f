"""The counts that an estimate starts from, and which of them can be told from nobody."""

from __future__ import annotations

import numpy as np

from dpchisq._base.checks import Bools, Floats
from dpchisq._hypotheses.empty import SHOWING
from dpchisq._hypotheses.sample import Sample
from dpchisq._kernels.design import Design, ModelArrays

UNKNOWN = "a count that is needed is unknown"


def completed(sample: Sample) -> Floats:
    """A row for each table, as cpp/statistics/completion.hpp makes it."""
    observation, tables, n = sample.observation, sample.tables, sample.n
    if not observation.censored:
        return observation.meeting_totals(tables, n).reshape(len(n), -1)
    design = Design(
        evaluator="completion", statistic="pearson", shape=sample.shape, model=ModelArrays(),
        observation=observation.arrays(), publications=observation.publications,
    )  # fmt: skip
    return design.observe(tables, n, 1)[1][:, 0]


def hidden_ranges(sample: Sample) -> Floats:
    """A row for each table: the width of the range that each count is known to lie in."""
    observation = sample.observation
    if not observation.censored:
        return np.zeros((len(sample.n), sample.tables[0].size))
    _, most, least = (x.ravel() for x in observation.hiding)
    return np.where(observation.hidden(sample.tables), most - np.maximum(least, 0), 0)


def unknown(sample: Sample) -> Bools:
    """The cells that no table shows, and that no total gives away."""
    missing = sample.observation.missing
    implied = np.c_[sample.observation.known] & (missing.sum(axis=1, keepdims=True) == 1)
    return np.asarray(missing & ~implied).ravel()


def shows(sample: Sample, counts: Floats, cells: Floats) -> Bools:
    """For each table, whether each sum that a row of `cells` picks can be told from nobody."""
    observation = sample.observation
    each = cells.reshape(len(cells), len(observation.groups), -1)
    left = each - (each * observation.shares).sum(axis=2, keepdims=True)
    among = [np.broadcast_to(x.noise.variance, x.shape).ravel() for x in observation.groups]
    sd = np.sqrt((left**2 * np.array(among)).sum(axis=(1, 2)))
    return np.asarray(counts @ cells.T >= np.maximum(SHOWING * sd, 0.5))


def reasons(sample: Sample, undefined: dict[str, Bools]) -> str:
    """Why some estimates are undefined, or what they rest on."""
    return "; ".join(
        f"in {tables.sum():,} tables, " * sample.batched + why
        for why, tables in undefined.items()
        if tables.any()
    )


def guessed(ranges: Floats) -> dict[str, Bools]:
    """The remark on estimates that read counts with these `hidden_ranges`."""
    return {
        "a suppressed count is taken at the middle of its range": np.asarray(ranges.any(axis=1))
    }
