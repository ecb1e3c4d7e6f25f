"""How each group answered a question, with intervals that allow for the noise."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from dpchisq._estimates.rates import proportions
from dpchisq._release.release import Release
from dpchisq._surveys.plan import answered_axes, axes, weighting_of

# The intervals are simulated. With one seed, every report and frame of a release shows the same.
_SEED = 0
# A negative noisy count shows as 0%, so a group's percentages can add up to over 100. Past this
# total, a reader would not put that down to rounding.
_MOST_TOTAL = 103


class Group(NamedTuple):
    """The percentage of one group that gave each answer, among those who gave any."""

    label: Any
    answers: list[Any]
    percent: list[float]
    low: list[float]
    high: list[float]
    remark: str

    @property
    def lost(self) -> bool:
        """Whether the noise leaves nothing to say of it."""
        return bool(np.isnan(self.percent).all()) or (max(self.low), min(self.high)) == (0, 100)

    @property
    def rough(self) -> bool:
        """Whether the noise keeps its percentages well away from adding up."""
        return sum(self.percent) > _MOST_TOTAL


def group_percentages(release: Release, level: float) -> list[Group]:
    (against, groups), (question, answers) = answered_axes(release)

    def estimated(group: Any) -> Group:
        shares = proportions(release.select({against: group, question: answers}), rng=_SEED)
        values = 100 * np.array([shares.estimate, *shares.confidence_interval(level)])
        percent, low, high = values.tolist()
        return Group(group, answers, percent, low, high, shares.to_dict(level).get("remark", ""))

    return list(map(estimated, groups))


def percentage_columns(
    questions: Iterable[Any], releases: Iterable[Release], level: float
) -> dict[str, list[Any]]:
    """With a row for each answer in each group."""
    rows = [
        (question, axes(release)[0][0], x.label, *cell, x.remark, weighting_of([release]))
        for question, release in zip(questions, releases, strict=True)
        for x in group_percentages(release, level)
        for cell in zip(x.answers, x.percent, x.low, x.high, strict=True)
    ]
    names = "question", "against", "group", "answer", "percent", "low", "high", "remark", "design"
    return {name: [row[k] for row in rows] for k, name in enumerate(names)}


def clearest_gap(groups: list[Group]) -> tuple[int, Group, Group] | None:
    """The place of an answer, and the two groups whose intervals for it lie furthest apart.

    The higher group is first. There is no gap if the intervals of every answer overlap.
    """
    if not groups:
        return None
    low, high = np.array([x.low for x in groups]), np.array([x.high for x in groups])
    gaps = low.max(axis=0) - high.min(axis=0)
    # Two answers mirror each other, so the first says all.
    k = int(gaps.argmax()) if len(gaps) > 2 else 0
    return (k, groups[low[:, k].argmax()], groups[high[:, k].argmin()]) if gaps[k] > 0 else None
