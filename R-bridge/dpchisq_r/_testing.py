"""Tests and estimates, for R."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np

import dpchisq
from dpchisq import StatisticRelease
from dpchisq._base import checks
from dpchisq._base.labels import Labels, align, positions
from dpchisq._estimates.fitting import ESTIMATORS
from dpchisq._hypotheses.sample import release_or_groups
from dpchisq._inference.registry import TESTS
from dpchisq._inference.statistic_only import kind_of
from dpchisq._privacy.privatize import fill
from dpchisq._privacy.rescue import rescuing
from dpchisq._privacy.statistic import StatisticOrder
from dpchisq._release.files import file_body
from dpchisq_r._counts import group_counts, true_counts
from dpchisq_r._plain import Plain, batch_fields, effect_fields, flatten, htest_fields, unflatten
from dpchisq_r._releases import (
    Ledger,
    axis_of,
    by_group,
    described,
    noise_of,
    opened,
    opened_any,
    payer,
)


def _from_r(function: Callable[..., Any], tables: Any, expected: Any) -> Any:
    """Blocks cross as bytes, with R's order of cells and the tables last."""
    order = (0, *range(tables.ndim - 1, 0, -1))
    blocks = (bytearray(x.transpose(order).tobytes()) for x in (tables, expected))
    values = function(*blocks, [*tables.shape[1:], len(tables)])
    if values is None:  # R keeps its own error, and raises that.
        raise ValueError("statistic failed")
    return np.frombuffer(bytes(values))


def own_options(options: Plain) -> Plain:
    """R's options as Python's."""
    given = dict(options)
    if "given" in given:
        given["given"] = axis_of(given["given"])
    if "offset" in given:
        given["offset"] = unflatten(given["offset"])[0]
    if "scores" in given:
        given["scores"] = {int(k) - 1 if k.isdigit() else k: x for k, x in given["scores"].items()}
    for name in "model", "against":
        if isinstance(given.get(name), dict):  # R's rows are the cells by column.
            matrix, shape = unflatten(given[name])[0], [*map(int, given[name]["cells"])]
            given[name] = matrix[np.arange(len(matrix)).reshape(shape, order="F").ravel()]
    if callable(given.get("statistic")):
        given["statistic"] = partial(_from_r, given["statistic"])
    return given


def null_of(p0: Plain | None, labels: Labels | None, shape: tuple[int, ...] | None = None) -> Any:
    """R's names are text, whatever the labels are. Without labels, position decides."""
    if p0 is None:
        return None
    values, own = unflatten(p0)
    if shape is not None and values.ndim > len(shape) and values.shape[:-1] == shape:
        if (
            own is not None and labels is not None
        ):  # A null for each table of a batch, which is last.
            *cells, tables = own.items()
            texts = [(axis, map(str, categories)) for axis, categories in labels.items()]
            values = align("p0", values, Labels([*cells, tables]), Labels([*texts, tables]))
        return np.moveaxis(values, -1, 0)
    if own is None or labels is None:
        return values
    as_text = Labels((axis, map(str, categories)) for axis, categories in labels.items())
    return align("p0", values, own, as_text)


def run_test(
    test: str,
    options: Plain,
    texts: list[str] | None = None,
    tables: list[Plain] | None = None,
    noise: Plain | None = None,
    groups: list[Any] | None = None,
    are_counts: bool = False,
    budget: Ledger | None = None,
    statistic_only: bool = False,
    by_rows: bool = False,
) -> Plain:
    entry = TESTS[test]
    takes, grouped = (
        entry.takes,
        entry.takes.groups or (entry.takes.either and (by_rows or bool(groups))),
    )

    def whole(releases: dict[Any, Any]) -> Any:
        return releases[""] if list(releases) == [""] else releases

    def keywords(labels: Labels | None, shape: tuple[int, ...]) -> Plain:
        given = own_options(options)
        if takes.p0:
            given["p0"] = null_of(options.get("p0"), labels, shape)
        if grouped:  # True counts have been screened already.
            given["are_counts"] = are_counts or tables is not None
        return given

    def run(runner: Callable[..., Any], releases: dict[Any, Any]) -> Any:
        first = next(iter(releases.values()), None)
        about = (None, ()) if first is None else (first.labels, first.shape)
        return runner(whole(releases), **keywords(*about))

    if tables is None:
        releases = by_group(groups or [""], list(map(opened_any, texts or [])))
        if statistic_only and not isinstance(whole(releases), StatisticRelease):
            raise ValueError("x is a table with its noise; leave out statistic_only")
    else:
        law = noise_of(noise or {})
        public = law.neighbors == "replace"
        if grouped:
            true = group_counts(tables, groups, are_counts=are_counts, public=public)
        else:
            true = {"": true_counts(tables[0], are_counts=are_counts, public=public)}
        orders = {group: counts.order(law) for group, counts in true.items()}
        if statistic_only:
            first = next(iter(orders.values()))
            given = keywords(first.labels, first.true.shape[first.batched :])
            order = StatisticOrder.of(
                kind_of(entry.function),
                whole(orders),
                given.get("p0"),
                rescale=given.get("rescale", False),
            )
            run(entry.prepare, {"": order.stand_in})
            releases = {"": order.fill(payer(budget))}
        else:
            run(entry.prepare, {group: x.stand_in() for group, x in orders.items()})
            releases = fill(
                orders, payer(budget), disjoint=True, body=lambda x: file_body(whole(x))
            )
    with (
        rescuing(lambda: file_body(whole(releases)), np.ravel(budget)[0].item())
        if tables and budget
        else nullcontext()
    ):
        kept = {"releases": list(map(described, releases.values()))}
        result = run(entry.function, releases)
        fields = batch_fields(result) if np.ndim(result.pvalue) else htest_fields(result)
        if options.get("model") is not None and not np.ndim(result.pvalue) and result.coefficients:
            fields["coefficients"] = effect_fields(result.coefficients, result._level)
    return fields | kept | {"groups": [*releases] * (list(releases) != [""])}


def estimate(
    measure: str,
    texts: list[str],
    groups: list[Any] | None,
    level: float,
    rng: list[int],
    options: Plain,
) -> Plain:
    releases = list(map(opened, texts))
    function = ESTIMATORS[checks.choice("measure", measure, tuple(ESTIMATORS))]
    data, own = by_group(groups, releases) if groups else releases[0], own_options(options)
    if "control" in own:  # R's names are text, and it counts from 1.
        labels = release_or_groups(data).labels
        rows = next(iter((labels or positions(releases[0].shape)).values()))
        own["control"] = {str(x if labels else int(x) + 1): x for x in rows}.get(
            own["control"], own["control"]
        )
    return effect_fields(function(data, **own, rng=rng), level)


def margins(text: str, gamma: float | None) -> list[Plain] | None:
    release = opened(text)
    margins = dpchisq.paper.two_step_mle(release, gamma=gamma)
    axes = [Labels([axis]) for axis in release.labels.items()] if release.labels else [None, None]
    return margins and [flatten(*pair) for pair in zip(margins, axes, strict=True)]
