"""The calls that R makes, with their arguments as values.py gives them."""

from __future__ import annotations

import json
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import dpchisq
from dpchisq._base import checks
from dpchisq._base.labels import Labels
from dpchisq._base.spelling import matching
from dpchisq._base.warnings import once
from dpchisq._estimates.fitting import ESTIMATORS
from dpchisq._hypotheses.sample import one_release, release_or_groups
from dpchisq._inference.registry import TESTS
from dpchisq._inference.statistic_only import kind_of
from dpchisq._io.published.noisy_cells import NoisyCells
from dpchisq._io.question import details
from dpchisq._jobs.elsewhere import Publisher
from dpchisq._jobs.job import running
from dpchisq._jobs.planning import bound_tests, one_test
from dpchisq._jobs.request import Request
from dpchisq._noise.stages import Stages
from dpchisq._presentation.export import as_csv
from dpchisq._presentation.text import rounded_up
from dpchisq._r import models
from dpchisq._r.replies import Plain, effect_fields, flatten, grid_fields, result_fields, to_r
from dpchisq._release import storage
from dpchisq._release.choice import noise_words
from dpchisq._release.files import file_body, load_any, load_questions
from dpchisq._release.summing import axis_index
from dpchisq._screening.names import names_people
from dpchisq._surveys.percentages import percentage_columns
from dpchisq._surveys.report import report_html


def _job(
    test: str | None = None,
    statistic_only: bool = False,
    by_rows: bool = False,
    **request: Any,
) -> Plain:
    """A release, and the result of any test of it."""
    entry = None if test is None else TESTS[test]
    alone = kind_of(entry.function) if entry and statistic_only else None
    grouped = by_rows or isinstance(request["data"], dict) or bool(entry and entry.takes.groups)
    if entry and entry.takes.p0:
        request["options"].setdefault("p0", None)
    with running(
        Request(test=entry, alone=alone, grouped=grouped, note=once(UserWarning), **request)
    ) as reply:
        fields = result_fields(reply.result) if entry else {}
        return {"release": to_r(reply.released)} | fields


def _noisy(
    table: Any, stages: Plain, noise: Any = None, n: Any = None, texts: Any = None,
    rows: Any = None, batched: bool = False, are_counts: bool = False, use_totals: bool = False,
    fixed: Any = None,
) -> dpchisq.Release:  # fmt: skip
    """`texts` are the counts, if some are marks. With `rows`, the table is a list of cells."""
    note = partial(warnings.warn, category=dpchisq.ReleaseWarning)
    publisher = Publisher(noise, Stages.of(**stages), n, are_counts, note, use_totals, fixed=fixed)
    values, marks = table.counts, publisher.marks()
    if texts:
        parsed = list(map(marks.parser("counts", texts, None, ","), texts))
        values = np.reshape(parsed, values.shape, order="F")
    publisher = publisher.marked(marks, values)
    if rows:
        labels = Labels((name, column.values) for name, column in rows.items())
        places = np.array([column.codes for column in rows.values()], np.int64)
        return publisher.release(NoisyCells(labels, len(labels), places, values))
    if use_totals:
        raise ValueError("use_totals goes with count_column; for a table, see dp_combine()")
    keywords: Plain = publisher.stages.keywords() | {"batched": batched, "are_counts": are_counts}
    if texts and np.isinf(values).any() and not batched:
        keywords["unknown"] = np.isinf(values) | publisher.stages.missing
    return dpchisq.Release(
        values, n=n, noise=noise, labels=table.own_labels(), fixed=fixed, **keywords
    )


def _own(data: Any, axis: Any, texts: list[str]) -> list[Any]:
    """Where a release has no labels, R names its categories by their places from 1."""
    sample = release_or_groups(data)
    axis_index(axis, sample.axis_labels)
    return [int(x) - 1 if not sample.labels and x.isdigit() else x for x in texts]


def _table(release: Any) -> dpchisq.Release:
    return one_release(release).releases[0]


def _select(release: Any, axes: list[Any], values: list[list[str]]) -> Any:
    if isinstance(release, dict):
        return {name: _select(x, axes, values) for name, x in release.items()}
    table = _table(release)
    own = (
        x if table.labels else _own(table, axis, x) for axis, x in zip(axes, values, strict=True)
    )
    return table.select({k: x[0] if len(x) == 1 else x for k, x in zip(axes, own, strict=True)})


def _estimate(measure: str, data: Any, level: float, **options: Any) -> Plain:
    function = ESTIMATORS[checks.choice("measure", measure, tuple(ESTIMATORS))]
    if "control" in options:
        rows = next(iter(release_or_groups(data).axis_labels.values()))
        (options["control"],) = matching(_own(data, 0, [options["control"]]), rows)
    return effect_fields(function(data, **options), level)


def _margins(release: dpchisq.Release, gamma: float | None = None) -> list[Plain] | None:
    margins = dpchisq.paper.two_step_mle(release, gamma=gamma)
    axes = [Labels([axis]) for axis in release.labels.items()] if release.labels else [None, None]
    return margins and [flatten(*pair) for pair in zip(margins, axes, strict=True)]


def _plan(goal: str, test: Any, noise: Any = None, **options: Any) -> Plain:
    found = getattr(dpchisq, goal)(noise=noise, **one_test(test, options))
    return {
        "n": np.asarray(found.n, dtype=float).tolist(),  # R's integers end at 2^31.
        "power": found.power,
        "interval": list(found.confidence_interval()),
        "privacy": str(noise or "none"),
    }


def _grid(tests: Plain, **options: Any) -> Plain:
    bound, study = bound_tests(tests, options)
    return grid_fields(dpchisq.power_grid(bound, **study))


def _bench(tests: Plain, **options: Any) -> Plain:
    return grid_fields(dpchisq.bench(bound_tests(tests, {})[0], **options))


def _budget(budget: dpchisq.Budget) -> Plain:
    return budget.to_dict() | {"path": budget.path, "text": str(budget)}


def _write_survey(path: str, text: str, overwrite: bool) -> None:
    if path.lower().endswith(".csv"):
        rows = json.loads(text)["results"]
        text = as_csv({name: [row[name] for row in rows] for name in rows[0]})
    elif path.lower().endswith(".html"):
        releases = load_questions("the survey", text.encode())[0]
        text = report_html(json.loads(text), list(releases.values()))
    storage.write_text(path, text, overwrite=overwrite)


def _percentages(text: str, level: float) -> dict[str, list[Any]]:
    releases = load_questions("the survey", text.encode())[0].values()
    questions = (row["question"] for row in json.loads(text)["results"])
    columns = percentage_columns(questions, releases, checks.fraction("conf.level", level))
    return columns | {x: list(map(str, columns[x])) for x in ("question", "group", "answer")}


CALLS: dict[str, Callable[..., Any]] = {
    "job": _job,
    "noisy": _noisy,
    "published": lambda path, noise=None, **more: dpchisq.read_published(path, noise, **more),
    "combine": dpchisq.combine,
    "marginal": lambda release, axes: _table(release).marginal(*axes),
    "merge": lambda release, axis, pools: _table(release).merge(
        axis, {new: _own(release, axis, olds) for new, olds in pools.items()}
    ),
    "reorder": lambda release, axis, order: _table(release).reorder(
        axis, _own(release, axis, order)
    ),
    "select": _select,
    "describe": lambda release: release,
    "read": load_any,
    "write": lambda path, release, **more: storage.write(path, file_body(release), **more),
    "estimate": _estimate,
    "model": models.answer,
    "margins": _margins,
    "plan": _plan,
    "grid": _grid,
    "bench": _bench,
    "caption": lambda privacy: rounded_up(privacy),
    "new_budget": lambda **total: _budget(dpchisq.Budget(**total)),
    "budget": _budget,
    "split": lambda budget, **options: noise_words(budget.split(**options)),
    "codebook": lambda path: {
        name: {"categories": list(map(str, values)), "about": details(values)}
        for name, values in dpchisq.read_codebook(path).items()
    },
    "identifiers": lambda names: list(filter(names_people, names)),
    "survey": dpchisq.survey,
    "read_survey": dpchisq.load_survey,
    "percentages": _percentages,
    "write_survey": _write_survey,
}
