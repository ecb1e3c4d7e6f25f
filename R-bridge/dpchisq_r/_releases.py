"""Noise and releases, for R. A release crosses as the text of its file, so R never alters one."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import numpy as np

import dpchisq
from dpchisq import Budget, Noise, Release, StatisticRelease
from dpchisq._base import checks
from dpchisq._base.labels import Labels, positions
from dpchisq._hypotheses.sample import one_release
from dpchisq._inference.registry import TESTS
from dpchisq._privacy.privatize import fill_one
from dpchisq._published.elsewhere import Publisher
from dpchisq._records.noisy import noisy_parser
from dpchisq._records.noisy_cells import NoisyCells
from dpchisq._release import storage
from dpchisq._release.choice import make_noise
from dpchisq._release.files import file_body, load_any
from dpchisq._release.stages import Stages
from dpchisq._release.summing import axis_index
from dpchisq_r._counts import true_counts
from dpchisq_r._plain import Plain, flatten, unflatten


def _split_noise(given: Plain) -> Noise:
    law = noise_of(given["noise"])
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


def noise_of(given: Plain) -> Noise:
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


def opened_any(text: str) -> Release | StatisticRelease:
    # Its doubts were raised when it was made or read, and each result repeats them.
    with warnings.catch_warnings(action="ignore", category=dpchisq.ReleaseWarning):
        release = load_any("the release", text.encode())
    assert not isinstance(release, dict)
    return release


def opened(text: str) -> Release:
    return one_release(opened_any(text)).releases[0]


def described(release: Release | StatisticRelease) -> Plain:
    about = {
        "batched": release.batched,
        "n": np.asarray(release.n, dtype=float).tolist(),
        "text": storage.as_text(file_body(release)),
    }
    if isinstance(release, StatisticRelease):
        test = next(k for k, x in TESTS.items() if x.takes.alone == release._robust.kind)
        statistic = np.ravel(release.statistic).tolist()
        return about | {"test": test, "statistic": statistic, "privacy": release.privacy}
    counts, labels = release.counts, release.labels
    if release.batched:  # R stacks tables along the last dimension.
        names = release.batch_labels or Labels([("table", range(1, len(counts) + 1))])
        counts, labels = (
            np.moveaxis(counts, 0, -1),
            labels and Labels([*labels.items(), *names.items()]),
        )
    return about | {"counts": flatten(counts, labels), "privacy": one_release(release).privacy}


def payer(path: str | None) -> Budget | None:
    return None if path is None else Budget.load(path)


def release(table: Plain, noise: Plain, are_counts: bool, budget: str | None = None) -> Plain:
    law = noise_of(noise)
    true = true_counts(table, are_counts=are_counts, public=law.neighbors == "replace")
    return described(fill_one(true.order(law), payer(budget)))


def noisy(table: Plain, n: Any, noise: Plain, stages: Plain, are_counts: bool = False) -> Plain:
    """Text marks suppressed counts. With `rows`, the table is a list of cells."""
    texts, threshold = table.get("texts"), stages.get("threshold")
    if texts:
        parse = noisy_parser("counts", texts, None, ",", threshold)
        table = table | {"values": list(map(parse, texts))}
    values, labels = unflatten(table)
    if "rows" not in table:
        batched = bool(table.get("batched"))
        return described(
            Release(
                values,
                n=n,
                noise=noise_of(noise),
                labels=labels,
                batched=batched,
                are_counts=are_counts,
                **stages,
            )
        )
    labels = Labels((name, row["levels"]) for name, row in table["rows"].items())
    places = np.array([row["codes"] for row in table["rows"].values()], np.int64)
    dropped = partial(warnings.warn, category=dpchisq.ReleaseWarning)
    publisher = Publisher(noise_of(noise), Stages.of(**stages), n, are_counts, dropped)
    return described(publisher.release(NoisyCells(labels, len(labels), places, values)))


def axis_of(given: Any) -> Any:
    """R counts axes from 1."""
    return given if isinstance(given, str) else checks.whole("margin", given, 1) - 1


def _own_categories(release: Release, axis: Any, texts: list[str]) -> list[Any]:
    labels = release.labels or positions(release.shape)
    categories = list(labels.values())[axis_index(axis_of(axis), labels)]
    by_text = {str(x if release.labels else int(x) + 1): x for x in categories}
    return [by_text.get(text, text) for text in texts]


def merged(text: str, axis: Any, pools: dict[str, list[str]]) -> Plain:
    release = opened(text)
    own = {new: _own_categories(release, axis, olds) for new, olds in pools.items()}
    return described(release.merge(axis_of(axis), own))


def reordered(text: str, axis: Any, categories: list[str]) -> Plain:
    release = opened(text)
    return described(release.reorder(axis_of(axis), _own_categories(release, axis, categories)))


def read(path: str) -> Plain:
    loaded = load_any(path)
    if not isinstance(loaded, dict):
        return {"releases": [described(loaded)]}
    return {"releases": list(map(described, loaded.values())), "groups": list(loaded)}


def write(path: str, texts: list[str], groups: list[Any] | None, overwrite: bool) -> None:
    released = opened_any(texts[0]) if groups is None else by_group(groups, [*map(opened, texts)])
    storage.write(path, file_body(released), overwrite=overwrite)


def by_group(groups: list[Any], releases: list[Any]) -> dict[Any, Any]:
    return dict(zip(Labels([("group", groups)])["group"], releases, strict=True))
