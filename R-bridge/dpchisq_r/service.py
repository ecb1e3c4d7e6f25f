"""What the R package calls, through `serve`. It is not meant for Python programs.

Only plain values cross, since reticulate 1.28 cannot convert NumPy 2 arrays. A release crosses as
the text of its file, so R never alters one.
"""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np

import dpchisq
from dpchisq import Budget, Noise, Release
from dpchisq._base import checks
from dpchisq._base.labels import Labels, align, positions
from dpchisq._estimates.fitting import ESTIMATORS
from dpchisq._hypotheses.sample import one_release
from dpchisq._inference.registry import TESTS
from dpchisq._privacy.privatize import fill, fill_one
from dpchisq._privacy.rescue import rescuing
from dpchisq._published.elsewhere import Publisher
from dpchisq._records.noisy import noisy_parser
from dpchisq._records.noisy_cells import NoisyCells
from dpchisq._release import storage
from dpchisq._release.choice import make_noise
from dpchisq._release.release import file_body, load_any
from dpchisq._release.stages import Stages
from dpchisq._release.summing import axis_index
from dpchisq_r import _surveys
from dpchisq_r._counts import group_counts, true_counts
from dpchisq_r._plain import Plain, batch_fields, effect_fields, flatten, htest_fields, unflatten
from dpchisq_r._words import in_r_words


def serve(name: str, arguments: Plain, names: dict[str, str] | None = None) -> Plain:
    """The value or the error of one of the functions below, and its warnings.

    `names` gives the caller's names for Python's arguments, where they differ.
    """

    def condition(problem: object) -> Plain:
        return {"class": type(problem).__name__, "message": in_r_words(problem, names or {})}

    reply: Plain = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            reply["value"] = _SERVICES[name](**arguments)
        except (ValueError, TypeError, OSError, MemoryError) as error:
            reply["error"] = condition(error)
    return reply | {"warnings": [condition(warning.message) for warning in caught]}


def _split_noise(given: Plain) -> Noise:
    law = _noise(given["noise"])
    if {"epsilon", "delta", "rho", "scale"} & given.keys():
        raise ValueError("noise from dp_split() has its own cost; leave out epsilon and rho")
    own = {"neighbors": law.neighbors, "discrete": law.discrete, "calibration": "analytic"}
    for name, value in own.items():
        if given.get(name, value) != value:
            remedy = "give it to dp_split() instead" if name == "neighbors" else "leave it out"
            raise ValueError(
                f"{name} is {given[name]!r}, but the noise from dp_split() has {value!r}; {remedy}"
            )
    return law


def _noise(given: Plain) -> Noise:
    if isinstance(given.get("noise"), dict):  # From dp_split.
        return _split_noise(given)
    epsilon, delta, rho, name = (given.get(k) for k in ("epsilon", "delta", "rho", "noise"))
    discrete, neighbors = bool(given.get("discrete")), given.get("neighbors", "replace")
    calibration = given.get("calibration", "analytic")
    if calibration == "analytic":
        scale = unflatten(given["scale"])[0] if "scale" in given else None
        scale = scale.item() if scale is not None and scale.size == 1 else scale
        return make_noise(
            epsilon, delta, rho, discrete=discrete, name=name, neighbors=neighbors, scale=scale
        )
    if (
        discrete
        or name not in (None, "gaussian")
        or rho is not None
        or "scale" in given
        or epsilon is None
        or delta is None
    ):
        raise ValueError("calibration applies only to continuous noise with epsilon and delta")
    return dpchisq.Gaussian(epsilon, delta, calibration=calibration, neighbors=neighbors)


def _opened(text: str) -> Release:
    # Its doubts were raised when it was made or read, and each result repeats them.
    with warnings.catch_warnings(action="ignore", category=dpchisq.ReleaseWarning):
        release = load_any("the release", text.encode())
    assert isinstance(release, Release)
    return release


def _described(release: Release) -> Plain:
    counts, labels = release.counts, release.labels
    if release.batched:  # R stacks tables along the last dimension.
        names = release.batch_labels or Labels([("table", range(1, len(counts) + 1))])
        counts, labels = (
            np.moveaxis(counts, 0, -1),
            labels and Labels([*labels.items(), *names.items()]),
        )
    return {
        "counts": flatten(counts, labels),
        "batched": release.batched,
        "n": np.asarray(release.n, dtype=float).tolist(),
        "privacy": one_release(release).privacy,
        "text": storage.as_text(file_body(release)),
    }


def _payer(path: str | None) -> Budget | None:
    return None if path is None else Budget.load(path)


def _release(table: Plain, noise: Plain, are_counts: bool, budget: str | None = None) -> Plain:
    law = _noise(noise)
    true = true_counts(table, are_counts=are_counts, public=law.neighbors == "replace")
    return _described(fill_one(true.order(law), _payer(budget)))


def _noisy(table: Plain, n: Any, noise: Plain, stages: Plain, are_counts: bool = False) -> Plain:
    """Text marks suppressed counts. With `rows`, the table is a list of cells."""
    texts, threshold = table.get("texts"), stages.get("threshold")
    if texts:
        parse = noisy_parser("counts", texts, None, ",", threshold)
        table = table | {"values": list(map(parse, texts))}
    values, labels = unflatten(table)
    if "rows" not in table:
        batched = bool(table.get("batched"))
        return _described(
            Release(
                values,
                n=n,
                noise=_noise(noise),
                labels=labels,
                batched=batched,
                are_counts=are_counts,
                **stages,
            )
        )
    labels = Labels((name, row["levels"]) for name, row in table["rows"].items())
    places = np.array([row["codes"] for row in table["rows"].values()], np.int64)
    dropped = partial(warnings.warn, category=dpchisq.ReleaseWarning)
    publisher = Publisher(_noise(noise), Stages.of(**stages), n, are_counts, dropped)
    return _described(publisher.release(NoisyCells(labels, len(labels), places, values)))


def _axis(given: Any) -> Any:
    """R counts axes from 1."""
    return given if isinstance(given, str) else checks.whole("margin", given, 1) - 1


def _own_categories(release: Release, axis: Any, texts: list[str]) -> list[Any]:
    labels = release.labels or positions(release.shape)
    categories = list(labels.values())[axis_index(_axis(axis), labels)]
    by_text = {str(x if release.labels else int(x) + 1): x for x in categories}
    return [by_text.get(text, text) for text in texts]


def _merged(text: str, axis: Any, pools: dict[str, list[str]]) -> Plain:
    release = _opened(text)
    own = {new: _own_categories(release, axis, olds) for new, olds in pools.items()}
    return _described(release.merge(_axis(axis), own))


def _reordered(text: str, axis: Any, categories: list[str]) -> Plain:
    release = _opened(text)
    return _described(release.reorder(_axis(axis), _own_categories(release, axis, categories)))


def _read(path: str) -> Plain:
    loaded = load_any(path)
    if isinstance(loaded, Release):
        return {"releases": [_described(loaded)]}
    return {"releases": list(map(_described, loaded.values())), "groups": list(loaded)}


def _write(path: str, texts: list[str], groups: list[Any] | None, overwrite: bool) -> None:
    releases = list(map(_opened, texts))
    released = releases[0] if groups is None else _named(groups, releases)
    storage.write(path, file_body(released), overwrite=overwrite)


def _named(groups: list[Any], releases: list[Release]) -> dict[Any, Release]:
    return dict(zip(Labels([("group", groups)])["group"], releases, strict=True))


def _from_r(function: Callable[..., Any], tables: Any, expected: Any) -> Any:
    """Blocks cross as bytes, with R's order of cells and the tables last."""
    order = (0, *range(tables.ndim - 1, 0, -1))
    blocks = (bytearray(x.transpose(order).tobytes()) for x in (tables, expected))
    values = function(*blocks, [*tables.shape[1:], len(tables)])
    if values is None:  # R keeps its own error, and raises that.
        raise ValueError("statistic failed")
    return np.frombuffer(bytes(values))


def _own(options: Plain) -> Plain:
    """R's options as Python's."""
    given = dict(options)
    if "given" in given:
        given["given"] = _axis(given["given"])
    if callable(given.get("statistic")):
        given["statistic"] = partial(_from_r, given["statistic"])
    return given


def _null(p0: Plain | None, labels: Labels | None, shape: tuple[int, ...] | None = None) -> Any:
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


def _test(
    test: str,
    options: Plain,
    texts: list[str] | None = None,
    tables: list[Plain] | None = None,
    noise: Plain | None = None,
    groups: list[Any] | None = None,
    are_counts: bool = False,
    budget: str | None = None,
) -> Plain:
    entry = TESTS[test]
    takes, grouped = entry.takes, entry.takes.groups

    def run(runner: Callable[..., Any], releases: dict[Any, Release]) -> Any:
        given, first = _own(options), next(iter(releases.values()), None)
        if first is not None and takes.p0:
            given["p0"] = _null(options.get("p0"), first.labels, first.shape)
        if grouped:  # True counts have been screened already.
            given["are_counts"] = are_counts or tables is not None
        return runner(releases if grouped else first, **given)

    def body(releases: dict[Any, Release]) -> Plain:
        return file_body(releases if grouped else releases[""])

    if tables is None:
        releases = _named(groups or [""], list(map(_opened, texts or [])))
    else:
        law = _noise(noise or {})
        public = law.neighbors == "replace"
        if grouped:
            true = group_counts(tables, groups, are_counts=are_counts, public=public)
        else:
            true = {"": true_counts(tables[0], are_counts=are_counts, public=public)}
        orders = {group: counts.order(law) for group, counts in true.items()}
        run(entry.prepare, {group: x.stand_in() for group, x in orders.items()})
        releases = fill(orders, _payer(budget), disjoint=True, body=body)
    with rescuing(lambda: body(releases), budget) if tables and budget else nullcontext():
        described = {"releases": list(map(_described, releases.values()))}
        result = run(entry.function, releases)
        fields = batch_fields(result) if np.ndim(result.pvalue) else htest_fields(result)
    return fields | described | {"groups": [*releases] * grouped}


def _estimate(
    measure: str, texts: list[str], groups: list[Any] | None, level: float, rng: list[int]
) -> Plain:
    releases = list(map(_opened, texts))
    function = ESTIMATORS[checks.choice("measure", measure, tuple(ESTIMATORS))]
    return effect_fields(
        function(_named(groups, releases) if groups else releases[0], rng=rng), level
    )


def _margins(text: str, gamma: float | None) -> list[Plain] | None:
    release = _opened(text)
    margins = dpchisq.paper.two_step_mle(release, gamma=gamma)
    axes = [Labels([axis]) for axis in release.labels.items()] if release.labels else [None, None]
    return margins and [flatten(*pair) for pair in zip(margins, axes, strict=True)]


def _plan(goal: str, test: str, p: Plain, noise: Plain | None, options: Plain) -> Plain:
    entry = TESTS[checks.choice("test", test, tuple(TESTS))]
    values, labels = unflatten(p)
    given = _own(options)
    if "p0" in options or entry.takes.p0:
        given["p0"] = _null(options.get("p0"), labels)
    law = None if noise is None else _noise(noise)
    found = getattr(dpchisq, goal)(entry.function, p=values, noise=law, **given)
    # R's integers end at 2^31, so sizes cross as doubles.
    return {
        "n": np.asarray(found.n, dtype=float).tolist(),
        "power": found.power,
        "interval": list(found.confidence_interval()),
        "privacy": str(law or "none"),
    }


def _grid(tests: Plain, n: list[Any], p: Plain, noise: list[Plain | None], options: Plain) -> Plain:
    given, effects = _own(options), {name: unflatten(x) for name, x in p.items()}
    given["p0"] = _null(options.get("p0"), next(iter(effects.values()))[1])
    entries = {name: TESTS[checks.choice("tests", x, tuple(TESTS))] for name, x in tests.items()}
    taken = {k for k in given if any(x.takes.has(k) for x in entries.values())} - {
        "rng",
        "workers",
        "progress",
    }
    own = {name: given.pop(name) for name in taken}
    grid = dpchisq.power_grid(
        {name: partial(x.function, **x.takes.own(own)) for name, x in entries.items()},
        n,
        {name: values for name, (values, _) in effects.items()},
        [None if law is None else _noise(law) for law in noise],
        **{name: value for name, value in given.items() if name != "p0"},
    )
    return grid._columns() | {"n": [float(row.result.total) for row in grid.rows]}


def _imhof(**arguments: Any) -> Plain:
    result = dataclasses.asdict(dpchisq.imhof(**arguments))
    return {name: np.asarray(values).tolist() for name, values in result.items()}


_SERVICES: dict[str, Callable[..., Any]] = {
    "release": _release,
    "noisy": _noisy,
    "marginal": lambda text, axes: _described(_opened(text).marginal(*map(_axis, axes))),
    "merge": _merged,
    "reorder": _reordered,
    "describe": lambda text: _described(_opened(text)),
    "read": _read,
    "write": _write,
    "test": _test,
    "estimate": _estimate,
    "margins": _margins,
    "plan": _plan,
    "grid": _grid,
    "imhof": _imhof,
    "budget": _surveys.budget,
    "split": _surveys.split,
    "codebook": _surveys.codebook,
    "one_each": _surveys.rows_to_keep,
    "survey": lambda noise=None, **others: _surveys.survey(noise=noise and _noise(noise), **others),
    "read_survey": _surveys.read,
    "write_survey": _surveys.write,
    "question": lambda text, number: _described(_surveys.question(text, number)),
}
