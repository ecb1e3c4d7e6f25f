"""Where an account is kept: in memory, or in a file that processes share.

A file is changed under a lock, by writing a new one and renaming it, and is on the disk before any
noise is drawn. So a kill may waste a charge, but cannot lose one or damage the file.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from typing import Any, NoReturn

from dpchisq._base import checks
from dpchisq._privacy import storage
from dpchisq._privacy.accounting import Account, BudgetError, Charge, up
from dpchisq._privacy.mechanism import CELLS_MOVED

_PATIENCE = 120  # Seconds. A process holds the lock for milliseconds, unless it has been stopped.
# A fork waits for a charge, or the child would inherit the lock.
_charging = threading.RLock()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_charging.acquire,
        after_in_parent=_charging.release,
        after_in_child=_charging.release,
    )


def as_dict(account: Account) -> dict[str, Any]:
    charges = [
        {"time": x.time, "what": x.what, "cost": up(x.cost), "noise": x.noise}
        | {"public": list(x.public), "exact_cost": str(x.cost)}
        for x in account.charges
    ]
    return vars(account) | {"charges": charges}


def _from_dict(saved: dict[str, Any]) -> Account:
    charges = tuple(
        Charge(x["time"], x["what"], x["noise"], tuple(x["public"]), Fraction(x["exact_cost"]))
        for x in saved["charges"]
    )
    if charges:
        checks.choice("measure", saved["measure"], ("epsilon", "rho"))
        checks.choice("neighbors", saved["neighbors"], tuple(CELLS_MOVED))
    if any(charge.cost < 0 for charge in charges):
        raise ValueError("a cost is negative")
    epsilon, delta = checked_total(saved["epsilon"], saved["delta"])
    return Account(epsilon, delta, saved["measure"], saved["neighbors"], charges)


def checked_total(epsilon: object, delta: object) -> tuple[float, float]:
    pure = checks.real("delta", delta) == 0
    return checks.positive("epsilon", epsilon), 0.0 if pure else checks.fraction("delta", delta)


class InMemory:
    path = None

    def __init__(self, account: Account) -> None:
        self._account, self._process = account, os.getpid()

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "a copy of a budget could be spent again; give the budget a path to share it"
        )

    def read(self) -> Account:
        return self._account

    def change(self, step: Callable[[Account], Account]) -> None:
        if os.getpid() != self._process:
            raise BudgetError("this budget belongs to another process; give it a path to share it")
        with _charging:
            self._account = step(self._account)


class InFile:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = os.path.realpath(path)  # So that every link to it shares one lock.

    @contextmanager
    def _locked(self) -> Iterator[None]:
        import filelock

        try:
            with _charging, filelock.FileLock(self.path + ".lock", timeout=_PATIENCE):
                yield
        except filelock.Timeout:
            raise BudgetError(f"another process keeps {self.path} locked; try again") from None

    def create(self, account: Account) -> None:
        """Unless it exists."""
        if not os.path.isfile(self.path):
            with suppress(FileExistsError):
                text = storage.as_text(as_dict(account), storage.LEDGER)
                storage.check_target(self.path, overwrite=False)
                with self._locked():
                    storage.write_text(self.path, text, overwrite=False)

    def read(self) -> Account:
        try:
            return _from_dict(storage.read(self.path, None, storage.LEDGER))
        except (KeyError, TypeError, ValueError, ZeroDivisionError) as error:
            cause = str(error) if self.path in str(error) else f"{self.path} is damaged: {error!r}"
            raise BudgetError(f"{cause}. What has been spent cannot be read from it") from None

    def change(self, step: Callable[[Account], Account]) -> None:
        with self._locked():
            text = storage.as_text(as_dict(step(self.read())), storage.LEDGER)
            storage.write_text(self.path, text, overwrite=True, ledger=True)
