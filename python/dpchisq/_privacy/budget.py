"""A total of privacy, from which releases are paid."""

from __future__ import annotations

import dataclasses
import os
import time
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from dpchisq._base import checks
from dpchisq._base.labels import printable
from dpchisq._privacy.accounting import Account, BudgetError, Purchase, down, up
from dpchisq._privacy.laws import DiscreteGaussian, DiscreteLaplace, ZeroSumLaplace
from dpchisq._privacy.ledger import InFile, InMemory, as_dict, checked_total
from dpchisq._privacy.noise import Noise, cells_moved, strength

_NEIGHBORS = {
    "replace": ", for replacing one person's record",
    "add-remove": ", for adding or removing one person",
    None: "",
}


class Budget:
    """The privacy that all releases about some people may cost together.

    Pass it to `privatize` or `survey`. They charge it before any noise is drawn, and raise
    `BudgetError` if too little is left. The first release fixes the neighbours, and whether
    epsilons add (Laplace noise) or the rhos of zero-concentrated privacy (Gaussian noise).

    Parameters
    ----------
    epsilon, delta : float
        The total. A `delta` such as 1e-6 allows Gaussian noise, far less for many releases.
    path : str or path, optional
        A ledger, which is made if there is none. It remembers what was spent, and processes may
        share it. Its total cannot be raised; a smaller one limits this object alone.

    Examples
    --------
    >>> budget = dpchisq.Budget(epsilon=1)
    >>> release = dpchisq.privatize([310, 690], budget.split(4), budget=budget)
    >>> budget.spent, budget.remaining
    (0.25, 0.75)
    """

    def __init__(
        self, epsilon: float, delta: float = 0, *, path: str | os.PathLike[str] | None = None
    ) -> None:
        self._limit = Account(*checked_total(epsilon, delta))
        self._ledger = InMemory(self._limit) if path is None else InFile(path)
        if isinstance(self._ledger, InFile):
            self._ledger.create(self._limit)
        self._checked(self._ledger.read())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Budget:
        """Open a ledger that exists, with its own total."""
        if not os.path.exists(path):
            raise FileNotFoundError(
                f"there is no ledger at {os.fspath(path)}; start one with Budget(epsilon, path=...)"
            )
        account = InFile(path).read()
        return cls(account.epsilon, account.delta, path=path)

    def _checked(self, account: Account) -> Account:
        if self.epsilon > account.epsilon or self.delta > account.delta:
            raise BudgetError(
                f"{self.path} has the total epsilon = {account.epsilon!r}, delta = "
                f"{account.delta!r}, which cannot be raised"
            )
        if account.measure == "rho" and not self.delta:
            raise BudgetError(f"{self.path} has paid for Gaussian noise; give its delta too")
        return account

    def _account(self) -> Account:
        """As it stands, with this object's total."""
        account = self._checked(self._ledger.read())
        return dataclasses.replace(account, epsilon=self.epsilon, delta=self.delta)

    @property
    def epsilon(self) -> float:
        return self._limit.epsilon

    @property
    def delta(self) -> float:
        return self._limit.delta

    @property
    def path(self) -> str | None:
        return self._ledger.path

    @property
    def spent(self) -> float:
        """The epsilon of all its releases together, at `delta` if their noise is Gaussian."""
        return dataclasses.replace(self._checked(self._ledger.read()), delta=self.delta).spent

    @property
    def remaining(self) -> float:
        """`epsilon` less `spent`. Under Gaussian noise it buys more than a new budget as large."""
        return max(down(Fraction(self.epsilon) - Fraction(self.spent)), 0.0)

    def split(self, k: int, *, cells: int | None = None, neighbors: str | None = None) -> Noise:
        """The least noise with which what is left pays for `k` releases, and no more.

        Parameters
        ----------
        k : int
        cells : int, optional
            In each table. Zero-sum noise is less with few cells, and is not offered beyond 4,096.
        neighbors : {"replace", "add-remove"}, optional
            By default the budget's, or "replace".
        """
        k, account = checks.whole("k", k, 1), self._account()
        cells = None if cells is None else checks.whole("cells", cells, 2)
        neighbors = neighbors or account.neighbors or "replace"
        zero_sum = cells_moved(neighbors) == 2 and (cells or 0) <= ZeroSumLaplace.MOST_CELLS
        laws: list[Noise] = []
        for measure in [account.measure] if account.measure else ["epsilon", "rho"]:
            left = account.left(measure)
            if left <= account.used * Fraction(1, 10**9):  # No more than rounding leaves.
                continue
            law = ZeroSumLaplace if zero_sum else DiscreteLaplace
            make = law if measure == "epsilon" else DiscreteGaussian.from_rho
            laws.append(make(down(left / k), neighbors=neighbors))
        if not laws:
            raise BudgetError("the budget is spent. Saved releases can still be tested, at no cost")
        return min(laws, key=lambda law: law.variance_among(cells) if cells else law.variance)

    def _charge(self, purchases: Sequence[Purchase]) -> None:
        now = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
        self._ledger.change(lambda old: self._checked(old).charged(purchases, now, self._limit))

    def to_dict(self) -> dict[str, Any]:
        """The total, what is spent and each charge, as plain values."""
        return as_dict(self._account()) | {"spent": self.spent, "remaining": self.remaining}

    def __repr__(self) -> str:
        path = f", path={self.path!r}" if self.path else ""
        return f"Budget(epsilon={self.epsilon!r}, delta={self.delta!r}{path})"

    def __str__(self) -> str:
        account = self._account()
        rho = f" (rho = {up(account.used):.6g})" * (account.measure == "rho")
        left = "0" if self.remaining < 1e-9 * self.epsilon else f"{self.remaining:.6g}"
        lines = [
            f"total:    {strength(self.epsilon, self.delta, None)}{_NEIGHBORS[account.neighbors]}",
            f"spent:    epsilon = {self.spent:.6g}{rho}",
            f"left:     epsilon = {left}",
        ]
        if public := dict.fromkeys(fact for x in account.charges for fact in x.public):
            lines.append(f"public:   {'; '.join(public)}")
        lines += [""] * bool(account.charges)
        lines += [
            f"{x.time}  {account.measure} = {up(x.cost):<10.6g}  {x.what}" for x in account.charges
        ]
        return "\n".join(map(printable, lines))


def check_budget(budget: object) -> Budget:
    if not isinstance(budget, Budget):
        raise TypeError(f"budget must be a Budget, such as Budget(epsilon=1), not {budget!r}")
    return budget
