"""What releases cost, in exact fractions, so that no rounding can favour spending.

Pure epsilons add, and so do the rhos of zero-concentrated privacy. Either sum holds even if each
release is chosen after seeing the last (Rogers et al. 2016; Feldman and Zrnic 2021), provided that
the measure is fixed. An account's first charge fixes it.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from dpchisq._privacy import scales
from dpchisq._privacy.mechanism import CELLS_MOVED, discrete_gaussian_epsilon, pure_as_rho
from dpchisq._privacy.noise import Noise, strength


class BudgetError(ValueError):
    """A budget cannot pay for a release. Nothing was spent, and no noise was drawn."""


def up(value: Fraction) -> float:
    return math.nextafter(float(value), math.inf) if float(value) < value else float(value)


def down(value: Fraction) -> float:
    return -up(-value) + 0.0


@dataclass(frozen=True)
class Purchase:
    """A release to be paid for. It holds nothing that comes from the data."""

    what: str
    laws: Sequence[Noise]  # One for each group of different people.
    times: int = 1  # Tables of the same people.
    public: Sequence[str] = ()  # What the guarantee does not cover, besides a public total.


@dataclass(frozen=True)
class Charge:
    time: str
    what: str
    noise: str
    public: tuple[str, ...]
    cost: Fraction


def _cost(law: Noise, measure: str) -> Fraction:
    """From the scale, which is what the sampler is given."""
    moved, scale = CELLS_MOVED[law.neighbors], float(np.min(law.scale))
    if law.gaussian:
        return moved / (2 * Fraction(scale) ** 2)
    return moved / Fraction(scale) if measure == "epsilon" else Fraction(pure_as_rho(scale, moved))


def _as_epsilon(rho: Fraction, delta: float) -> float:
    scale = scales.zcdp_scale(up(rho), 2) * (1 - 1e-15)
    return max(discrete_gaussian_epsilon(scale, delta, math.sqrt(2)), 0.0)


def joint_guarantee(laws: Sequence[Noise], delta: float) -> str | None:
    """Of releases about the same people, in words; None if their neighbours differ."""
    if len({law.neighbors for law in laws}) > 1:
        return None
    measure = "rho" if any(law.gaussian for law in laws) else "epsilon"
    cost = sum((_cost(law, measure) for law in laws), Fraction())
    if measure == "epsilon":
        return strength(up(cost), None, None)
    return strength(_as_epsilon(cost, delta) if delta else None, delta, up(cost))


@dataclass(frozen=True)
class Account:
    epsilon: float
    delta: float
    measure: str | None = None  # "epsilon" or "rho".
    neighbors: str | None = None
    charges: tuple[Charge, ...] = ()

    @property
    def used(self) -> Fraction:
        return sum((charge.cost for charge in self.charges), Fraction())

    def left(self, measure: str) -> Fraction:
        if measure == "epsilon":
            total = Fraction(self.epsilon)
        elif self.delta:  # The largest rho that OpenDP converts to the total.
            total = 1 / Fraction(scales.discrete_gaussian_scale(self.epsilon, self.delta, 2)) ** 2
        else:
            total = Fraction()
        return max(total - self.used, Fraction())

    @property
    def spent(self) -> float:
        """As an epsilon, at the account's delta."""
        if self.measure != "rho" or not self.used:
            return up(self.used)
        return min(_as_epsilon(self.used, self.delta), self.epsilon)

    def charged(self, purchases: Sequence[Purchase], time: str, limit: Account) -> Account:
        """With all the purchases or none. `limit` has a total that may be less than this one's."""
        laws = [law for purchase in purchases for law in purchase.laws]
        gaussian = any(law.gaussian for law in laws)
        measure, neighbors = self.measure or ("rho" if gaussian else "epsilon"), laws[0].neighbors
        if len({self.neighbors or neighbors, *(law.neighbors for law in laws)}) > 1:
            raise BudgetError(
                f"a budget keeps to one kind of neighbors, and this one's is "
                f"{self.neighbors or neighbors!r}; give the noise the same"
            )
        if gaussian and not limit.delta:
            raise BudgetError("Gaussian noise needs a budget with a delta; use Laplace noise")
        if gaussian and measure == "epsilon":
            raise BudgetError(
                "this budget began with Laplace noise and adds epsilons, so it cannot pay for "
                "Gaussian noise; use Laplace noise"
            )
        costs = [x.times * max(_cost(law, measure) for law in x.laws) for x in purchases]
        left = dataclasses.replace(limit, charges=self.charges).left(measure)
        if sum(costs) > left and not self.charges and _fits_alone(purchases, limit):
            costs = [self.left(measure)]
        elif sum(costs) > left:
            raise BudgetError(_shortfall(measure, sum(costs, Fraction()), left))
        charges = [
            Charge(time, x.what, _described(x), tuple(x.public), cost)
            for x, cost in zip(purchases, costs, strict=True)
        ]
        return Account(self.epsilon, self.delta, measure, neighbors, (*self.charges, *charges))


def _fits_alone(purchases: Sequence[Purchase], limit: Account) -> bool:
    """One Gaussian release may be within the total by its own calibration, which is tighter than
    the conversion from rho. It then takes the whole budget.
    """
    (first, *others) = purchases
    return (
        not others
        and first.times == 1
        and all(
            law.delta and law.delta <= limit.delta and (law.epsilon or math.inf) <= limit.epsilon
            for law in first.laws
        )
    )


def _described(purchase: Purchase) -> str:
    return ", ".join(dict.fromkeys(map(repr, purchase.laws)))


def _shortfall(measure: str, cost: Fraction, left: Fraction) -> str:
    if left < cost * 1e-9:
        return "the budget is spent. Saved releases can still be tested, at no cost"
    digits = 17 if cost < left * 1.0001 else 6
    return (
        f"this costs {measure} = {up(cost):.{digits}g}, and the budget has {down(left):.{digits}g} "
        "left; budget.split(k) gives a noise that it can pay for k times"
    )
