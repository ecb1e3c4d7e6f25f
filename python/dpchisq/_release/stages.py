"""What a publisher did to counts after adding noise."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpchisq._base import checks
from dpchisq._base.checks import Floats
from dpchisq._base.messages import (
    GIVE_THRESHOLD,
)
from dpchisq._kernels.design import Publication, Steps
from dpchisq._noise.noise import Noise


@dataclass(frozen=True)
class Stages:
    """Counts were rounded, then raised to 0, then suppressed if under the threshold."""

    clamped: bool = False
    round_to: int | None = None
    threshold: float | None = None

    @classmethod
    def of(
        cls, clamped: object = False, round_to: object = None, threshold: object = None
    ) -> Stages:
        return cls(
            checks.flag("clamped", clamped),
            None if round_to is None else checks.whole("round_to", round_to, 1),
            None if threshold is None else checks.real("threshold", threshold),
        )

    def __bool__(self) -> bool:
        return self.censors or self.round_to is not None

    def __str__(self) -> str:
        done = [f"rounded to multiples of {self.round_to}"] * bool(self.round_to)
        done += ["clamped at 0"] * self.clamped
        if self.threshold is not None:
            done.append(f"suppressed under {self.threshold:g}")
        return ", ".join(done)

    @property
    def censors(self) -> bool:
        return self.clamped or self.threshold is not None

    @property
    def bound(self) -> float:
        """Under this, a count is not published as it is."""
        least = 0.0 if self.clamped else -math.inf
        return least if self.threshold is None else max(least, self.threshold)

    @property
    def stand_in(self) -> float:
        """What the core is given for a suppressed count: a value under the threshold."""
        threshold = self.threshold or 0.0
        return threshold / 2 if threshold > 0 else threshold - 1

    def apply(self, noisy: Any, suppressed: float = math.nan) -> Floats:
        published: Floats = np.asarray(noisy, dtype=float)
        if self.round_to:
            published = np.rint(published / self.round_to) * self.round_to
        if self.clamped:
            published = np.maximum(published, 0)
        if self.threshold is not None:
            published = np.where(published < self.threshold, suppressed, published)
        return published

    def check(self, counts: Floats, *, batched: bool) -> None:
        """Raise if these stages cannot have given `counts`."""
        checks.refuse("counts", counts, np.isinf(counts), "every value must be finite")
        hidden = np.isnan(counts)
        if self.threshold is None:
            remedy: str = "if that count was suppressed, " + GIVE_THRESHOLD
            checks.refuse("counts", counts, hidden, remedy)
        else:
            remedy = f"a count under the threshold, {self.threshold:g}, would have been suppressed"
            checks.refuse("counts", counts, counts < self.threshold, remedy)
            if not batched and hidden.all():
                raise ValueError("every count is suppressed, so there is nothing to test")
        if self.clamped:
            checks.refuse("counts", counts, counts < 0, "a clamped table has no negative count")
        if self.round_to:
            remedy = f"with round_to it must be a multiple of {self.round_to}"
            checks.refuse("counts", counts, counts % self.round_to > 0, remedy)

    def publication(self, noise: Noise, shape: tuple[int, ...]) -> Publication:
        """These stages after that noise, as the core replays them."""
        steps = Steps(
            round_terms_to=noise.rounded_terms,
            round_to=self.round_to or 0,
            least=0 if self.clamped else -math.inf,
            threshold=-math.inf if self.threshold is None else self.threshold,
            suppressed=self.stand_in,
        )
        return Publication(noise.kind, math.prod(shape), *noise.terms(shape), steps)


UNTOUCHED = Stages()
