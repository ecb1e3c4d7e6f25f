"""The options that every test takes, checked once."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypedDict

from dpchisq._base import checks
from dpchisq._base.executors import check_executor
from dpchisq._base.messages import argument
from dpchisq._hypotheses.fit import STATISTICS
from dpchisq._kernels.own_statistic import Statistic
from dpchisq._kernels.runtime import RandomState, check_rng, thread_count
from dpchisq._nulls.rule import USUAL_REPLICATES

DIRECTIONS = {"two-sided": 0, "less": -1, "greater": 1}
METHODS = ("monte-carlo", "adaptive", "asymptotic")


class Keywords(TypedDict, total=False):
    """The fields of `Options`, as a type checker sees a test's signature."""

    alternative: str
    statistic: str | Statistic
    method: str
    alpha: float
    n_resamples: int
    rng: RandomState
    workers: int | None
    progress: bool | None
    precision: float
    executor: Any


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """`goodness_of_fit` explains them."""

    alternative: str = "two-sided"
    statistic: str | Statistic = "projected"
    method: str = "monte-carlo"
    alpha: float = 0.05
    n_resamples: int = USUAL_REPLICATES
    rng: RandomState = None
    workers: int | None = None
    progress: bool | None = None
    precision: float = 0.1
    executor: Any = None

    def __post_init__(self) -> None:
        checks.choice("alternative", self.alternative, tuple(DIRECTIONS))
        checks.choice("method", self.method, METHODS)
        if not callable(self.statistic):
            checks.choice("statistic", self.statistic, STATISTICS)
        elif self.method == "asymptotic" or self.direction:
            raise ValueError(
                "your own statistic has no asymptotic distribution, and its large values are "
                "the extreme ones; "
                f"leave out {argument('alternative' if self.direction else 'method')}"
            )
        thread_count(self.workers, 0)
        checked: dict[str, Any] = {
            name: checks.fraction(name, getattr(self, name)) for name in ("precision", "alpha")
        }
        if checked["precision"] < 1e-6:
            raise ValueError(
                f"precision is {self.precision:g}, which no simulation reaches; try 0.01"
            )
        if self.method != "asymptotic":
            replicates = checked["n_resamples"] = checks.whole("n_resamples", self.n_resamples, 1)
            checks.fits_in_memory("n_resamples", replicates, replicates)
            checked |= {"rng": check_rng(self.rng), "executor": check_executor(self.executor)}
        vars(self).update(checked)

    @property
    def direction(self) -> int:
        return DIRECTIONS[self.alternative]
