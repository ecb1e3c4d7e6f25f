"""A test whose options have been checked, but which has not run yet."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ParamSpec, TypeAlias

from dpchisq._base.checks import Bools
from dpchisq._hypotheses.base import Fit, Hypothesis
from dpchisq._hypotheses.sample import Sample
from dpchisq._inference.calibration import Calibration
from dpchisq._inference.result import ChiSquaredResult, make_result
from dpchisq._inference.trust import warn_of_doubts

Test: TypeAlias = Callable[..., Any]
DIRECTIONS = {"two-sided": 0, "less": -1, "greater": 1}
_Arguments = ParamSpec("_Arguments")
_PREPARERS: dict[int, Callable[..., Procedure]] = {}


@dataclass(frozen=True, eq=False)
class Procedure:
    title: str
    hypothesis: Hypothesis
    sample: Sample
    statistic: str
    calibration: Calibration
    alternative: str = field(default="two-sided", kw_only=True)
    # Whether a result warns of its method's limits, and names another. Decisions never do.
    advises: bool = field(default=False, kw_only=True)

    def fit(self) -> Fit:
        direction = DIRECTIONS[self.alternative]
        return self.hypothesis.fit(self.sample, self.statistic, self.calibration.workers, direction)

    def result(self) -> ChiSquaredResult:
        fit = self.fit()
        verdict = self.calibration.verdict(fit)
        in_doubt = warn_of_doubts(fit, verdict) if self.advises else None
        return make_result(
            self.title, fit, verdict, self.calibration.alpha, self.alternative, in_doubt
        )

    def decisions(self) -> Bools:
        """Whether each table is rejected, found with no more work than that takes."""
        return self.calibration.rejects(self.fit())


def runs(preparer: Callable[_Arguments, Procedure]) -> Callable[_Arguments, ChiSquaredResult]:
    """Makes a public test of a function that prepares one. `prepare` still reaches the function."""

    @functools.wraps(preparer)
    def test(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> ChiSquaredResult:
        return preparer(*arguments, **keywords).result()

    shown = inspect.signature(preparer).replace(return_annotation="ChiSquaredResult")
    vars(test)["__signature__"] = shown
    _PREPARERS[id(test)] = preparer
    return test


def prepare(test: Test, /, *arguments: Any, **keywords: Any) -> Procedure | None:
    """What `test` would run for these arguments; None if it is not one of this package's."""
    if type(test) is functools.partial:
        return prepare(test.func, *test.args, *arguments, **test.keywords | keywords)
    preparer = _PREPARERS.get(id(test))
    return preparer(*arguments, **keywords) if preparer else None
