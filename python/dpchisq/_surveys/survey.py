"""Counts a survey, releases each question, and tests them."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpchisq._base import checks
from dpchisq._base.labels import LabelledCounts, Labels
from dpchisq._base.progress import Progress
from dpchisq._base.warnings import warn
from dpchisq._estimates.association import cramers_v
from dpchisq._inference.default import independence
from dpchisq._inference.multiple import adjusted, check_correction
from dpchisq._inference.procedure import prepare
from dpchisq._kernels.runtime import RandomState, generator
from dpchisq._privacy.budget import Budget, check_budget
from dpchisq._privacy.noise import Noise
from dpchisq._privacy.privatize import Order, fill
from dpchisq._privacy.release import FilePath, Release, load_questions
from dpchisq._records.tabulate import count_frame, declared_categories
from dpchisq._surveys.result import SurveyResult

# An adjusted p-value is a multiple of a small one, and decisions turn on it.
_PRECISION = 0.05


@dataclass(frozen=True)
class Analysis:
    """How the releases of a survey are tested. None of it costs privacy."""

    correction: str
    options: dict[str, Any]

    @property
    def _options(self) -> dict[str, Any]:
        return {"method": "adaptive", "precision": _PRECISION} | self.options

    def check(self, releases: Mapping[Any, Release]) -> None:
        check_correction(self.correction)
        for name, release in releases.items():
            checks.two_way(f"the table of {name!r}", release.counts.shape)
            prepare(independence, release, **self._options)

    def run(self, releases: Mapping[Any, Release], delta: float) -> SurveyResult:
        self.check(releases)
        options: dict[str, Any] = self._options | {
            "rng": generator(self.options.get("rng")),
            "progress": False,
        }
        results, effects = {}, []
        with Progress("Testing", len(releases), self.options.get("progress")) as bar:
            for name, release in releases.items():
                results[name] = result = independence(release, **options)
                v = cramers_v(release, rng=options["rng"], workers=options.get("workers"))
                effects.append((v.estimate, *v.confidence_interval(result._level)))
                bar.advance(1)
        pvalues = [result.pvalue for result in results.values()]
        corrected = adjusted(np.array(pvalues), self.correction)
        columns = {
            "statistic": [result.statistic for result in results.values()],
            "pvalue": pvalues,
            "adjusted_pvalue": corrected.tolist(),
            "reject": (corrected <= result.alpha).tolist(),
        } | dict(zip(("cramers_v", "low", "high"), np.transpose(effects).tolist(), strict=True))
        correction = check_correction(self.correction)
        return SurveyResult(
            dict(releases), results, correction, result.alpha, columns, result._level, delta
        )


def variables_of(against: Any, questions: Any) -> dict[Any, Any]:
    """The variable first, and then the questions. A codebook may hold it among them."""
    declared = declared_categories("against", against)
    if len(declared) != 1:
        raise ValueError(f"against must name one column, not {len(declared)}")
    asked = declared_categories("questions", questions)
    ((name, categories),) = declared.items()
    declared[name] = asked.get(name) if categories is None else categories
    declared |= {question: listed for question, listed in asked.items() if question != name}
    if len(declared) < 2:
        raise ValueError(f"questions must name a column besides {name!r}")
    return declared


def release_questions(
    tables: Mapping[Any, LabelledCounts],
    analysis: Analysis,
    budget: Budget,
    *,
    share: Budget | None = None,
    noise: Noise | None = None,
    neighbors: str | None = None,
) -> dict[Any, Release]:
    """Checks every question, and then charges `budget` for all. The noise splits `share`, or it."""
    if noise is None:
        cells = max(table.counts.size for table in tables.values())
        noise = (share or budget).split(len(tables), cells=cells, neighbors=neighbors)
    elif neighbors is not None:
        raise ValueError("noise has its own neighbors; give one or the other")
    for name, table in tables.items():
        checks.two_way(f"the table of {name!r}", table.counts.shape)
        if noise.neighbors == "replace" and not table.counts.any():
            raise ValueError(f"nobody answered {name!r}; leave that question out")
    orders = {name: Order.of(table, noise) for name, table in tables.items()}
    Labels([("questions", orders)])  # Their names must differ when they are saved.
    analysis.check({name: order.stand_in() for name, order in orders.items()})
    return dict(zip(orders, fill(list(orders.values()), budget), strict=True))


def _count(data: Any, declared: dict[Any, Any], missing: str, person: Any) -> list[LabelledCounts]:
    if not isinstance(data, str | os.PathLike):
        return count_frame(
            data, declared, [(0, i) for i in range(1, len(declared))], missing, person
        )
    from dpchisq._records.files import open_source
    from dpchisq._records.request import ReadOptions

    if any(listed is None for listed in declared.values()):
        raise ValueError("a file's categories must be declared: give dicts, as read_codebook does")
    notes: dict[str, None] = {}
    with open_source(os.fspath(data)) as source:
        options = ReadOptions(missing=missing, person=person)
        listed: Any = Labels(declared.items())
        tables = source.count_against(listed, options, notes.setdefault)
    for note in notes:
        warn(note, UserWarning)
    return tables


def survey(
    data: Any,
    questions: Mapping[Any, Sequence[Any] | None] | Sequence[Any],
    *,
    against: Mapping[Any, Sequence[Any] | None] | str,
    budget: Budget,
    correction: str = "holm",
    missing: str = "error",
    person: Any = None,
    noise: Noise | None = None,
    neighbors: str | None = None,
    rng: RandomState = None,
    **options: Any,
) -> SurveyResult:
    """Test whether each question is related to one variable, all under one budget.

    Every question and option is checked before anything is spent. Save the result, since it holds
    the releases.

    Parameters
    ----------
    data : data frame, dict of columns, or the path of a file
        A row for each person, unless `person` is given.
    questions, against : dict
        From columns to their categories, as for `tabulate`. `against` may be the name of one of
        the questions, such as those from `read_codebook`.
    budget : Budget
        All that is left of it is split among the questions, unless `noise` is given.
    correction : {"holm", "bh"}
        Holm's holds the chance of any false alarm to `alpha`. Benjamini and Hochberg's holds their
        expected share of the findings, and finds more.
    missing, person
        As for `tabulate`.
    noise : noise law, optional
        For each question, such as ``budget.split(40)`` to spend half on twenty.
    neighbors : {"replace", "add-remove"}, optional
    rng : seed or numpy.random.Generator, optional
        For the simulations. It never fixes the noise.
    **options
        For `independence`. The method is "adaptive" by default, with a precision of 0.05.

    Examples
    --------
    >>> data = {"sex": ["F", "M"] * 500, "tea": ["yes", "no"] * 500}
    >>> book = {"sex": ["F", "M"], "tea": ["yes", "no"]}
    >>> result = dpchisq.survey(data, book, against="sex", budget=dpchisq.Budget(epsilon=1))
    >>> result.to_frame()["reject"].tolist()
    [True]
    """
    check_budget(budget)
    declared = variables_of(against, questions)
    tables = dict(zip(list(declared)[1:], _count(data, declared, missing, person), strict=True))
    analysis = Analysis(correction, options | {"rng": rng})
    releases = release_questions(tables, analysis, budget, noise=noise, neighbors=neighbors)
    return analysis.run(releases, budget.delta)


def load_survey(path: FilePath, *, correction: str = "holm", **options: Any) -> SurveyResult:
    """Test the releases of a saved survey again, at no cost. The options are those of `survey`."""
    return Analysis(correction, options).run(*load_questions(path))
