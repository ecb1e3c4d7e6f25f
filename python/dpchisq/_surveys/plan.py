"""What a survey knows of its questions, and the part of each table that it tests."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dpchisq._base.labels import MISSING_LABEL, printable
from dpchisq._presentation.canvas import clipped
from dpchisq._release.release import Release

TREND_SCORES = "0, 1, 2, ... in each trend, by the order of the categories and not their values"


@dataclass(frozen=True)
class Questionnaire:
    """By the names of the tables' axes. It is public, and is saved with the releases."""

    wording: Mapping[str, str] = field(default_factory=dict)
    ordered: Sequence[str] = ()

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Questionnaire:
        wording = {str(name): str(text) for name, text in dict(saved.get("wording", {})).items()}
        return cls(wording, list(map(str, saved.get("ordered", ()))))

    def to_dict(self) -> dict[str, Any]:
        fields = {"wording": dict(self.wording), "ordered": list(self.ordered)}
        return {name: value for name, value in fields.items() if value}

    def words(self, name: object) -> str:
        return self.wording.get(str(name)) or str(name)

    def of_table(self, release: Release) -> tuple[str, str]:
        """The words of a table's variable, and of its question, as they are shown."""
        against, question = (printable(self.words(name)) for name, _ in axes(release))
        return against, question

    def title(self, release: Release, with_variable: bool, most: int) -> str:
        against, question = self.of_table(release)
        return clipped(question, most) + f" by {clipped(against, most // 2)}" * with_variable

    def variables(self, releases: Sequence[Release], most: int) -> list[str]:
        return [clipped(printable(self.words(name)), most) for name in variable_names(releases)]

    def scores(self, release: Release) -> dict[str, list[float]] | None:
        """For the test of trend: the question is ordered, and its variable is too, or is binary."""
        labels = dict(axes(release))
        if any(MISSING_LABEL in own for own in labels.values()):
            return None
        against, question = labels
        if question in self.ordered and (against in self.ordered or len(labels[against]) == 2):
            return {name: [*map(float, range(len(own)))] for name, own in labels.items()}
        return None


def axes(release: Release) -> list[tuple[str, list[Any]]]:
    """The name and the categories of a table's variable, and then of its question."""
    return [(name, list(own)) for name, own in release._variables.items()]


def weighting_of(releases: Iterable[Release]) -> str:
    """Whether the results are weighted, and what they assume of the survey's design."""
    each = (str(x._weighting or "unweighted, so each person counts equally") for x in releases)
    return "; or ".join(dict.fromkeys(each))


def variable_names(releases: Iterable[Release]) -> list[str]:
    return list(dict.fromkeys(axes(release)[0][0] for release in releases))


def answered_axes(release: Release) -> list[tuple[str, list[Any]]]:
    """As `axes`, without the missing answers.

    A column of one category keeps its missing answers, which are all that can vary in it.
    """
    return [
        (name, [x for x in own if x != MISSING_LABEL or len(own) == 2])
        for name, own in axes(release)
    ]


def counts_skips(release: Release) -> bool:
    """Whether the table has missing answers that its test leaves out."""
    return answered_axes(release) != axes(release)


def leaning(groups: Sequence[Any], answer: Any) -> str:
    """A trend's direction: the variable's last category leans to this answer."""
    return f"{groups[-1]} toward {answer}"


def answered(release: Release) -> Release:
    """The table of those who gave both answers. How many they are is not public."""
    if not release.labels or not counts_skips(release):
        return release
    return release.select(dict(answered_axes(release)))
