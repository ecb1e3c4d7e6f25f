"""Tests the releases of a survey."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from dpchisq._base import checks
from dpchisq._base.progress import Progress
from dpchisq._base.warnings import AccuracyWarning
from dpchisq._estimates.association import cramers_v
from dpchisq._inference.default import independence
from dpchisq._inference.multiple import adjusted, check_correction
from dpchisq._inference.named import trend
from dpchisq._inference.registry import Test, prepare
from dpchisq._inference.result import ChiSquaredResult
from dpchisq._kernels.runtime import generator
from dpchisq._release.release import Release
from dpchisq._surveys.plan import Questionnaire, answered, axes, leaning
from dpchisq._surveys.result import SurveyResult

# An adjusted p-value is a multiple of a small one, and decisions turn on it.
_PRECISION = 0.05
# No decision turns on a p-value under this share of what Bonferroni's rule needs. The coarser
# precision serves there, and takes a twenty-fifth of the work.
_FAR, _COARSE = 0.01, 0.25


@dataclass(frozen=True)
class Analysis:
    """How the releases of a survey are tested. None of it costs privacy."""

    correction: str
    options: dict[str, Any]
    questionnaire: Questionnaire = field(default_factory=Questionnaire)

    @property
    def _options(self) -> dict[str, Any]:
        return {"method": "adaptive", "precision": _PRECISION} | self.options

    def _test(self, release: Release) -> tuple[Test, dict[str, Any]]:
        scores = self.questionnaire.scores(release)
        return (trend, {"scores": scores}) if scores else (independence, {})

    def _tested(self, test: Callable[..., ChiSquaredResult], tables: int) -> ChiSquaredResult:
        if self._options["method"] == "adaptive" and "precision" not in self.options:
            with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
                coarse = test(precision=_COARSE)
            if coarse.pvalue < _FAR * coarse.alpha / tables and not coarse.in_doubt:
                return coarse
        return test()

    def check(self, releases: Mapping[Any, Release]) -> None:
        check_correction(self.correction)
        for name, release in releases.items():
            checks.two_way(f"the table of {name!r}", release.weighted_counts.shape)
            test, own = self._test(table := answered(release))
            prepare(test, table, **own, **self._options)

    def run(self, releases: Mapping[Any, Release], delta: float) -> SurveyResult:
        self.check(releases)
        options: dict[str, Any] = self._options | {
            "rng": generator(self.options.get("rng")),
            "progress": False,
        }
        results, effects, remarks, directions = {}, [], {}, []
        weighted = any(x._weighting for x in releases.values())
        with Progress("Testing", len(releases), self.options.get("progress")) as bar:
            for name, release in zip(releases, map(answered, releases.values()), strict=True):
                test, own = self._test(release)
                results[name] = result = self._tested(
                    partial(test, release, **own, **options), len(releases)
                )
                directions.append(_direction(release, own["scores"]) if own else "")
                level = min(1 - result.alpha, 0.9999)
                if not weighted:
                    v = cramers_v(release, rng=options["rng"], workers=options.get("workers"))
                    v = result._beside(v) if release.shape == (2, 2) else v
                    effects.append((v.estimate, *v.confidence_interval(level)))
                    remarks[name] = v.remark
                bar.advance(1)
        pvalues = [result.pvalue for result in results.values()]
        corrected = adjusted(np.array(pvalues), self.correction)
        columns: dict[str, list[Any]] = {
            "statistic": [result.statistic for result in results.values()],
            "pvalue": pvalues,
            "adjusted_pvalue": corrected.tolist(),
            "reject": (corrected <= result.alpha).tolist(),
        }
        if effects:
            columns |= zip(
                ("cramers_v", "low", "high"), np.transpose(effects).tolist(), strict=True
            )
        if any(directions):
            columns["test"] = ["trend" if x else "independence" for x in directions]
            columns["direction"] = [
                x * found for x, found in zip(directions, columns["reject"], strict=True)
            ]
        correction = check_correction(self.correction)
        return SurveyResult(
            dict(releases),
            results,
            correction,
            result.alpha,
            columns,
            level,
            delta,
            remarks,
            self.questionnaire,
        )


def _direction(release: Release, scores: Mapping[str, list[float]]) -> str:
    """Which way the answers lean, from the first category of the variable to its last."""
    test = prepare(trend, release, scores=scores, alternative="greater")
    assert test
    (root,) = test.fit().statistic
    (_, groups), (_, answers) = axes(release)
    return leaning(groups, answers[-1 if root > 0 else 0])
