"""Files that hold any kind of release, or several."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

from dpchisq._base import checks
from dpchisq._base.labels import Labels
from dpchisq._release import storage
from dpchisq._release.release import Release, release_from_dict
from dpchisq._release.statistic import StatisticRelease, statistic_from_dict
from dpchisq._release.storage import FilePath

Released: TypeAlias = Release | StatisticRelease | dict[Any, Release]


def file_body(released: Release | StatisticRelease | Mapping[Any, Release]) -> dict[str, Any]:
    if isinstance(released, StatisticRelease):
        return released.to_dict()
    if not isinstance(released, Release):
        names = Labels([("group", released)])["group"]
        groups = zip(names, released.values(), strict=True)
        return {"groups": [{"name": name, **file_body(release)} for name, release in groups]}
    return released._body()


def save_groups(
    releases: Mapping[Any, Release], path: FilePath, *, overwrite: bool = False
) -> None:
    """Write the named releases of a `homogeneity` test to one file, as `Release.save` does.

    Examples
    --------
    >>> arms = dpchisq.privatize_groups({"new": [17, 83], "old": [9, 91]}, dpchisq.Laplace(1))
    >>> dpchisq.save_groups(arms, "arms.json")
    """
    if not isinstance(releases, Mapping) or not all(
        isinstance(release, Release) for release in releases.values()
    ):
        raise TypeError("releases must be a dict from the name of each group to its Release")
    storage.write(path, file_body(releases), overwrite=overwrite)


def load_groups(path: FilePath) -> dict[Any, Release]:
    """Read a file written by `save_groups`.

    Examples
    --------
    >>> arms = dpchisq.privatize_groups({"new": [17, 83], "old": [9, 91]}, dpchisq.Laplace(1))
    >>> dpchisq.save_groups(arms, "trial.json")
    >>> dpchisq.load_groups("trial.json") == arms
    True
    """
    saved = storage.read(path)
    storage.expect(path, saved, "groups")
    with storage.damage_named(path):
        return _from_entries(saved["groups"])


def load_any(path: FilePath, content: bytes | None = None) -> Released:
    saved = storage.read(path, content)
    storage.expect(path, saved, "counts", "groups", "statistic")
    with storage.damage_named(path):
        if "statistic" in saved:
            return statistic_from_dict(saved)
        return _from_entries(saved["groups"]) if "groups" in saved else release_from_dict(saved)


def load_questions(
    path: FilePath, content: bytes | None = None
) -> tuple[dict[Any, Release], float, dict[str, Any]]:
    """The releases of a survey, the delta of their budget, and all that was saved."""
    saved = storage.read(path, content)
    if "questions" not in saved:
        raise ValueError(f"{path} holds no survey; pass it to a test")
    with storage.damage_named(path):
        if not saved["questions"]:
            raise ValueError("it holds no question")
        delta = saved["delta"] and checks.fraction("delta", saved["delta"])
        return _from_entries(saved["questions"]), delta, saved


def _from_entries(entries: list[dict[str, Any]]) -> dict[Any, Release]:
    return {entry["name"]: release_from_dict(entry) for entry in entries}
