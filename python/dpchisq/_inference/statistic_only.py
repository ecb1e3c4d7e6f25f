"""Judging a test's statistic that was released alone."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from dpchisq._base.checks import Floats
from dpchisq._base.labels import null_probabilities
from dpchisq._base.messages import argument, setting
from dpchisq._hypotheses.alone import Alone
from dpchisq._inference.calibration import Calibration, Decisions, Verdict
from dpchisq._inference.options import Options
from dpchisq._inference.procedure import Procedure, StatisticProcedure
from dpchisq._inference.registry import Test, entry_of
from dpchisq._inference.simulated import Adaptive, MonteCarlo
from dpchisq._noise.fourfold import Fourfold
from dpchisq._noise.fourfold_null import LEAST_PVALUE
from dpchisq._noise.robust import STEPS
from dpchisq._release.statistic import TITLES, StatisticRelease


def kind_of(test: Test) -> str:
    """Of the statistic that a test can release alone."""
    entry = entry_of(test)
    if entry is None or entry.takes.alone is None:
        raise ValueError(
            "a statistic can be released alone for goodness_of_fit, independence and homogeneity; "
            "for any other test, release the table"
        )
    return entry.takes.alone


def bound_keywords(test: Test) -> dict[str, Any]:
    return bound_keywords(test.func) | test.keywords if type(test) is functools.partial else {}


def level_and_side(options: Mapping[str, Any]) -> dict[str, Any]:
    return {k: options[k] for k in ("alpha", "alternative") if options.get(k) is not None}


def check_options(given: Mapping[str, Any]) -> None:
    fixed = {"statistic": "projected", "given": None}
    refused = [name for name, usual in fixed.items() if given.get(name, usual) != usual]
    for name in refused + ["method"] * (given.get("method") == "asymptotic"):
        raise ValueError(
            "a statistic released alone has its own definition and null distribution, and no "
            f"strata; leave out {argument(name)}"
        )


class _AtEveryMargin(Calibration[Alone]):
    """A 2 x 2 table's score, by the bound of _noise/fourfold_null.py."""

    def __init__(self, options: Options, score: Fourfold) -> None:
        super().__init__(options)
        self._score = score

    def _pvalues(self, fit: Alone) -> Floats:
        return self._score.pvalues(fit.statistic, fit.n.astype(np.int64), fit.release._scale)

    def _reached(self, release: StatisticRelease, chances: Floats) -> Floats:
        """The least statistic of the first table at which the p-value is each of these."""
        sizes, scale = release._sizes[:1].repeat(len(chances), axis=0), release._scale
        high = np.full(len(chances), int(50 * scale + 12 * STEPS * (sizes[0].sum() ** 0.5 + 9)))
        low = -high
        while (high - low > 1).any():
            middle = (low + high) // 2
            above = self._score.pvalues(middle / STEPS, sizes, scale) > chances
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        return np.asarray(high / STEPS)

    def verdict(self, fit: Alone) -> Verdict:
        pvalue, alpha, critical, law = self._pvalues(fit), self.options.alpha, None, None
        if not fit.batched:
            law = functools.partial(self._reached, fit.release, np.linspace(0.001, 0.999, 500))
        if alpha == self._score.alpha:
            critical = np.zeros(len(pvalue))
        elif not fit.batched and alpha > LEAST_PVALUE:
            critical = self._reached(fit.release, np.array([alpha]))
        return Verdict("bound", pvalue, critical, law, bound=pvalue <= LEAST_PVALUE)

    def decisions(self, fit: Alone) -> Decisions:
        if self.options.alpha == self._score.alpha:
            return Decisions(fit.statistic >= 0)
        return Decisions(self._pvalues(fit) <= self.options.alpha)


def judged_alone(
    release: StatisticRelease,
    kind: str,
    keywords: Mapping[str, Any],
    *,
    p0: Any = None,
    rescale: bool = False,
    given: Any = None,
) -> Procedure:
    if release._robust.kind != kind:
        raise release.refusal(f"a test of {TITLES[kind]}")
    own = {"alpha": release.alpha, "alternative": release.alternative}
    options = Options(**level_and_side(own) | dict(keywords))
    if options.alternative != release.alternative:
        raise ValueError(
            f"this statistic was released for {setting('alternative', release.alternative)}, and "
            f"another side needs the counts; leave out {argument('alternative')}"
        )
    check_options({**keywords, "given": given})
    if p0 is not None:
        null = null_probabilities(p0, release.shape, release.labels, rescale=rescale)
        if not np.allclose(null, release.p0, 1e-9, 0):
            raise ValueError(
                "this statistic measures the distance from the null that it was released with, and "
                f"another {argument('p0')} needs the counts; leave it out, or release again"
            )
    calibration: Calibration[Alone]
    if isinstance(release._robust, Fourfold):
        calibration = _AtEveryMargin(options, release._robust)
    else:
        calibration = Adaptive(options) if options.method == "adaptive" else MonteCarlo(options)
    title = f"Private test of {release.test} (statistic released alone)"
    return StatisticProcedure(title, release, calibration)
