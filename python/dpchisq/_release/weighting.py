"""What a release says of its survey's design: classes of weight, and a design effect."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpchisq._base import checks
from dpchisq._base.checks import Floats
from dpchisq._base.labels import Labels, numbers_in
from dpchisq._base.messages import argument
from dpchisq._base.weights import WEIGHT_AXIS

# A range is far too wide if nobody shows above this share of its top, where one person in
# a hundred would stand out by so many standard deviations.
_EMPTY_ABOVE, _CLEARANCE = 1 / 8, 3


def checked_design_effect(value: object) -> float | None:
    if value is None:
        return None
    effect = checks.floats("design_effect", value)
    if effect.ndim or isinstance(value, bool) or not 1 <= effect <= 1e6:
        raise ValueError(
            f"{argument('design_effect')} is {value!r:.40}; give one number, by which clustering "
            "multiplies the variance. It is 1 or more, so give 1 where the published one is less"
        )
    return float(effect)


@dataclass(frozen=True)
class Weighting:
    """Of a release that has weights, a design effect or both."""

    classes: tuple[float, ...]  # The weight of each place on the last axis, if it has weights.
    design_effect: float | None = None
    trimmed_to: tuple[float, ...] = ()  # The range, if weights outside it were moved to its ends.

    @classmethod
    def of(cls, labels: Labels | None, design_effect: object) -> Weighting | None:
        effect = checked_design_effect(design_effect)
        if not labels or WEIGHT_AXIS not in labels:
            return None if effect is None else cls((), effect)
        weights = numbers_in(labels[WEIGHT_AXIS])
        last = len(labels) > 1 and [*labels][-1] == WEIGHT_AXIS
        if not last or weights is None or (np.diff(weights, prepend=-1e-300) <= 0).any():
            raise ValueError(
                f"the axis {WEIGHT_AXIS!r} holds classes of survey weight, so it must come after "
                "the variables, and its categories must be weights that rise from 0 or more"
            )
        checks.table_shape("the weighted table", labels.shape[:-1])
        if weights[-1] == 0:
            raise ValueError("every weight is 0")
        return cls(tuple(weights.tolist()), effect)

    @classmethod
    def shared(cls, each: Sequence[Weighting | None], people: str) -> Weighting | None:
        """Of releases that are combined."""
        if not any(each):
            return None
        own = [x or cls(()) for x in each]
        if len({bool(x.classes) for x in own}) > 1:
            raise ValueError("some of these releases have survey weights, and some have none")
        if len({x.classes for x in own}) > 1:
            raise ValueError(
                "these releases have different classes of weight; release each with the same "
                f"{argument('weight_range')} and the same noise"
            )
        if own[0].classes and people == "same":
            raise ValueError(
                "each weighted release sorts people into its classes afresh, so those of the same "
                f"people cannot be combined. To add different people, say so with "
                f"{argument('people')}"
            )
        effects = [x.design_effect for x in own if x.design_effect]
        return cls(own[0].classes, max(effects, default=None), max(x.trimmed_to for x in own))

    @property
    def weights(self) -> Floats:
        return np.array(self.classes or [1.0])

    def variables(self, labels: Labels) -> Labels:
        """Without the axis of the classes."""
        return Labels([*labels.items()][:-1]) if self.classes else labels

    def refusal(self, what: str) -> ValueError:
        kind = "survey weights" if self.classes else "a design effect"
        return ValueError(
            f"{what} cannot allow for {kind}. Use one table, with the tests of goodness of fit, "
            "independence or trend, or with shares, differences and ratios"
        )

    def doubts(self, counts: Floats, variance: Any) -> list[str]:
        """Of noisy counts whose last axis holds the classes, and the variance of their noise."""
        heavy = self.weights > _EMPTY_ABOVE * self.weights[-1]
        if heavy.all():
            return []
        reach = _CLEARANCE * np.sqrt(np.broadcast_to(variance, counts.shape)[..., heavy].sum())
        if not counts[..., heavy].sum() < reach + 0.5 < counts.sum() / 100:
            return []
        return [
            f"almost no weights are above an eighth of the top of the "
            f"{argument('weight_range')}, so the range costs much of the tests' power. A new "
            "release with a narrower range would have far less noise"
        ]

    def to_dict(self) -> dict[str, Any]:
        """The classes are among the labels."""
        trimmed = {"trimmed_to": list(self.trimmed_to)} if self.trimmed_to else {}
        return {"design_effect": self.design_effect} | trimmed

    def as_saved(self, saved: Mapping[str, Any]) -> Weighting:
        trimmed = tuple(map(float, saved.get("trimmed_to", ())))
        if len(trimmed) not in (0, 2) or not all(map(math.isfinite, trimmed)):
            raise ValueError("trimmed_to must be a pair of numbers")
        return Weighting(self.classes, self.design_effect, trimmed)

    def __str__(self) -> str:
        trimmed = ", trimmed to the range {:g} to {:g}".format(*self.trimmed_to or (0, 0))
        weighted = "weighted" + trimmed * bool(self.trimmed_to) if self.classes else "unweighted"
        if self.design_effect is None:
            return f"{weighted}; assumes that people were not sampled in clusters"
        return f"{weighted}; assumes a design effect of {self.design_effect:g} from clustering"
