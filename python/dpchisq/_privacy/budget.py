"""A total of privacy, from which releases are paid."""

from __future__ import annotations

import copy
import dataclasses
import os
import re
import time
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from dpchisq._base import checks
from dpchisq._base.labels import printable
from dpchisq._base.messages import named
from dpchisq._base.warnings import PrivacyWarning, warn
from dpchisq._noise.laws import DiscreteGaussian, DiscreteLaplace, ZeroSumLaplace
from dpchisq._noise.noise import Noise, cells_moved, strength
from dpchisq._noise.scales import up
from dpchisq._privacy.accounting import Account, BudgetError, Purchase, Total, down, place_of
from dpchisq._privacy.ledger import InFile, InMemory, as_dict, similar_ledgers

# With more cells, zero-sum noise saves about 1% of the variance or less, and is slow to draw.
_MOST_ZERO_SUM_CELLS = 128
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
    rho : float, optional
        A total of zero-concentrated privacy, in place of `epsilon`. `spent` and `remaining` are
        then rhos too, and a `delta` only serves to print them as epsilons.

    Examples
    --------
    >>> budget = dpchisq.Budget(epsilon=1)
    >>> release = dpchisq.privatize([310, 690], budget.split(4), budget=budget)
    >>> budget.spent, budget.remaining
    (0.25, 0.75)
    """

    _part: tuple[str, ...] = ()
    _temporary = False  # R keeps even a budget without a path in a file.

    def __init__(
        self,
        epsilon: float | None = None,
        delta: float = 0,
        *,
        path: str | os.PathLike[str] | None = None,
        rho: float | None = None,
    ) -> None:
        self._limit = Total.of(epsilon, delta, rho)
        self._ledger = InMemory(Account(self._limit)) if path is None else InFile(path)
        if isinstance(self._ledger, InFile) and not os.path.isfile(self._ledger.path):
            _warn_of_misspelling(self._ledger.path)
            self._ledger.create(Account(self._limit))
        self._checked(self._ledger.read())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Budget:
        """Open a ledger that exists, with its own total."""
        if not os.path.exists(path):
            near = "".join(f", but there is {x}" for x in similar_ledgers(os.fspath(path))[:1])
            raise FileNotFoundError(
                f"there is no ledger at {os.fspath(path)}{near}; start one with "
                f"{named('Budget', 'Budget(epsilon, path=...)')}"
            )
        total = InFile(path).read().total
        return cls(total.epsilon, total.delta, path=path, rho=total.rho)

    def part(self, name: str) -> Budget:
        """The budget of some of the people, such as those who joined in one week.

        You vouch that parts of different names share no person. Each may then spend what the whole
        has left. A charge to the whole counts for every part. Parts may have parts, which
        a name can also give after a slash. Case, accents, spacing and punctuation do not make
        another part.

        Examples
        --------
        >>> budget = dpchisq.Budget(epsilon=1)
        >>> for week in ("week 1", "week 2"):
        ...     release = dpchisq.privatize([31, 69], dpchisq.Laplace(1), budget=budget.part(week))
        >>> budget.spent, budget.part("week 3").remaining
        (1.0, 1.0)
        """
        if not isinstance(name, str) or not place_of([name]):
            raise TypeError(
                f'the name of a part needs a letter or a digit, as in "week 2", not {name!r}'
            )
        part = copy.copy(self)
        names = [" ".join(x.casefold().split()) for x in name.split("/") if x.strip()]
        part._part = (*self._part, *names)
        return part

    def _checked(self, account: Account) -> Account:
        own, total = self._limit, account.total
        if own.unit != total.unit:
            raise BudgetError(f"{self.path} has the total {total}; give its {total.unit}")
        if own.amount > total.amount or (own.delta > total.delta and own.rho is None):
            raise BudgetError(f"{self.path} has the total {total}, which cannot be raised")
        if account.measure == "rho" and not (own.delta or own.rho):
            raise BudgetError(f"{self.path} has paid for Gaussian noise; give its delta too")
        return dataclasses.replace(account, part=self._part)

    def _account(self) -> Account:
        """As it stands, with this object's total."""
        return dataclasses.replace(self._checked(self._ledger.read()), total=self._limit)

    @property
    def epsilon(self) -> float | None:
        """The total, unless that is a rho."""
        return self._limit.epsilon

    @property
    def delta(self) -> float:
        return self._limit.delta

    @property
    def rho(self) -> float | None:
        """The total, unless that is an epsilon."""
        return self._limit.rho

    @property
    def path(self) -> str | None:
        return self._ledger.path

    @property
    def spent(self) -> float:
        """What all its releases cost together, in the unit of the total.

        It may exceed a total or a delta that is smaller than the ledger's own.
        """
        return self._account().spent

    @property
    def remaining(self) -> float:
        """The total less `spent`, or 0.

        Epsilons do not add up after Gaussian noise. `split` then says what this can pay for.
        """
        account, unit = self._account(), self._limit.unit
        spent = account.used if account.measure == unit else Fraction(account.spent)
        left = Fraction(repr(self._limit.amount)) - spent
        return down(left) if account.spent < self._limit.amount and left > 0 else 0.0

    def split(self, k: int, *, cells: int | None = None, neighbors: str | None = None) -> Noise:
        """The least noise with which what is left pays for `k` releases, and no more.

        Parameters
        ----------
        k : int
        cells : int, optional
            In each table. Zero-sum noise is less with few cells, and is not offered beyond 128.
        neighbors : {"replace", "add-remove"}, optional
            By default the budget's, or "replace".
        """
        cells = None if cells is None else checks.whole("cells", cells, 2)
        return self._split(checks.whole("k", k, 1), cells, neighbors, self)

    def _split(self, k: int, cells: int | None, neighbors: str | None, share: Budget) -> Noise:
        """Of what `share` has left, by a law that this budget can pay for."""
        own, account = self._account(), share._account()
        neighbors = neighbors or own.neighbors or "replace"
        zero_sum = cells_moved(neighbors) == 2 and (cells or 0) <= _MOST_ZERO_SUM_CELLS
        laws: list[Noise] = []
        measures = [account.measure or account.total.unit, account.measure or "rho"]
        if own.measure == "epsilon" and "epsilon" in measures:
            measures = ["epsilon"]
        for measure in dict.fromkeys(measures):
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
        parts = "".join(f".part({name!r})" for name in self._part)
        return (
            f"Budget({self._limit.unit}={self._limit.amount!r}, delta={self.delta!r}{path}){parts}"
        )

    def __str__(self) -> str:
        account, unit, amount = self._account(), self._limit.unit, self._limit.amount
        other = f" (rho = {up(account.used):.6g})" * (account.measure == "rho" != unit)
        if self.rho and self.delta:
            other = f" (epsilon = {account.epsilon:.6g} at delta = {self.delta:g})"
        left = "0" if self.remaining < 1e-9 * amount else f"{self.remaining:.6g}"
        if account.measure == "rho" != unit and left != "0":
            rho = down(account.left("rho"))
            laplace = (2 * rho) ** 0.5 * (1 - 1e-5)  # So that its printed digits can be paid for.
            left += f" (rho = {rho:.6g}, or one Laplace release at epsilon = {laplace:.6g})"
        if account.spent > amount * (1 + 1e-9):
            left += f"; this total is exceeded by {account.spent - amount:.6g}"
        total = strength(self.epsilon, self.delta, self.rho)
        lines = [
            f"total:    {total}{_NEIGHBORS[account.neighbors]}",
            f"spent:    {unit} = {account.spent:.6g}{other}",
            f"left:     {unit} = {left}",
        ]
        if self._part or any(account.sums):
            whose = f"these figures are for {' / '.join(self._part)}; " * bool(self._part)
            known = ", and which is public" * (account.neighbors == "replace")
            lines.append(f"parts:    {whose}each person is in one part at most{known}")
        if public := dict.fromkeys(fact for x in account.charges for fact in x.public):
            lines.append(f"public:   {'; '.join(public)}")
        lines += [""] * bool(account.charges)
        lines += [
            f"{x.time}  {account.measure} = {up(x.cost):<10.6g}  {x.what}"
            + f" ({' / '.join(x.part)})" * bool(x.part)
            for x in account.charges
        ]
        return "\n".join(map(printable, lines))


def _warn_of_misspelling(path: str) -> None:
    """Names that differ only in a number are a series, such as one ledger for each year."""
    own = re.sub(r"\d+", "0", os.path.basename(path))
    for other in similar_ledgers(path):
        if re.sub(r"\d+", "0", other) != own:
            warn(
                f"{path} is a new ledger, beside {other}. If that is the one for these people, "
                "this starts their budget afresh",
                PrivacyWarning,
            )
            return


def check_budget(budget: object) -> Budget:
    if not isinstance(budget, Budget):
        raise TypeError(f"budget must be a Budget, such as Budget(epsilon=1), not {budget!r}")
    return budget
