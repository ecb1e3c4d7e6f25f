"""What a survey returns."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from dpchisq._base import checks
from dpchisq._base.labels import plain_label, printable
from dpchisq._hypotheses.sample import one_release
from dpchisq._inference.multiple import CORRECTIONS
from dpchisq._inference.result import ChiSquaredResult
from dpchisq._presentation import text
from dpchisq._presentation.export import as_csv
from dpchisq._presentation.summary import plain
from dpchisq._privacy.accounting import joint_guarantee
from dpchisq._release import storage
from dpchisq._release.files import file_body, load_questions
from dpchisq._release.release import Release
from dpchisq._release.storage import FilePath
from dpchisq._surveys import strength
from dpchisq._surveys.percentages import percentage_columns
from dpchisq._surveys.plan import (
    TREND_SCORES,
    Questionnaire,
    counts_skips,
    variable_names,
    weighting_of,
)
from dpchisq._surveys.report import report_html

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


SURVEY_TITLE = "Private chi-squared tests of a survey"


def _is_pair(key: Any, releases: Mapping[Any, Release]) -> bool:
    """Whether a key is of a question and a variable, as where a survey has several variables."""
    return isinstance(key, tuple) and tuple(map(str, key[::-1])) == (*releases[key]._variables,)


def _plain(value: Any) -> Any:
    return plain(value) if isinstance(value, float) else plain_label(value)


def table_name(key: Any) -> Any:
    return " by ".join(map(str, key)) if isinstance(key, tuple) else key


def survey_body(
    releases: Mapping[Any, Release], delta: float, questionnaire: Questionnaire
) -> dict[str, Any]:
    named = {table_name(key): release for key, release in releases.items()}
    return {"delta": delta, "questions": file_body(named)["groups"]} | questionnaire.to_dict()


def load_tables(
    path: FilePath, content: bytes | None = None
) -> tuple[dict[Any, Release], float, Questionnaire]:
    """The inverse of `survey_body`."""
    releases, delta, saved = load_questions(path, content)
    pairs = {tuple(x._variables)[::-1]: x for x in releases.values()}
    with storage.damage_named(path):
        questionnaire = Questionnaire.from_dict(saved)
    return (
        (pairs if list(map(table_name, pairs)) == list(releases) else releases),
        delta,
        questionnaire,
    )


@dataclass(frozen=True, eq=False, repr=False)
class SurveyResult(text.Printed):
    """The test of each question, adjusted for their number.

    Attributes
    ----------
    releases : dict
        Each question's `Release`. They can be published, and analysed again at no cost. With
        several variables, the keys are pairs of a question and a variable.
    results : dict
        Each question's `ChiSquaredResult`, which is not adjusted. It is of those who answered.
    correction : {"holm", "bh"}
    alpha : float

    Examples
    --------
    >>> book, budget = dpchisq.read_codebook("examples/poll.toml"), dpchisq.Budget(epsilon=1)
    >>> result = dpchisq.survey("examples/poll.csv", book, against="sex", budget=budget)
    >>> list(result.to_frame().index)
    ['cycles', 'pet', 'sleep']
    """

    releases: dict[Any, Release]
    results: dict[Any, ChiSquaredResult]
    correction: str
    alpha: float
    _columns: dict[str, list[Any]]
    _level: float  # Of the intervals.
    _delta: float  # At which a rho is put as an epsilon; 0 for none.
    _remarks: dict[Any, str] = field(default_factory=dict)  # On each table's Cramér's V.
    _questionnaire: Questionnaire = field(default_factory=Questionnaire)

    @property
    def privacy(self) -> str:
        """The guarantee of all the releases together, in words."""
        whole, parts = self._guarantees()
        return f"all questions together: {whole}; {parts}" if whole else parts

    @property
    def weighting(self) -> str:
        """Whether the results are weighted, and what they assume of the survey's design."""
        return weighting_of(self.releases.values())

    def _guarantees(self) -> tuple[str, str]:
        """That of all the releases, which is empty if none can be stated, and that of each."""
        releases = list(self.releases.values())
        each = dict.fromkeys(one_release(release).privacy for release in releases)
        claimed = all(x.noise.stated or x.n is not None for x in releases)
        whole = claimed and joint_guarantee([x.noise for x in releases], self._delta)
        unit = "table" if any(_is_pair(key, self.releases) for key in self.releases) else "question"
        return whole or "", f"each {unit}: {'; or '.join(each)}"

    def to_frame(self) -> pd.DataFrame:
        """A row for each question. ``reject`` is adjusted, and ``low`` and ``high`` are not."""
        import pandas as pd

        columns = self._table()
        return pd.DataFrame(columns, pd.Index(columns.pop("question"), name="question"))

    def percentages(
        self, questions: Iterable[Any] | None = None, *, confidence_level: float | None = None
    ) -> pd.DataFrame:
        """The percentage of each group that gave each answer, among those who answered.

        They are estimated at each call, from the releases, so they cost no privacy. The intervals
        are those of `proportions`: they allow for the noise, and each holds for its own cell.

        Parameters
        ----------
        questions : list, optional
            The names of some questions, or keys of `releases`. By default, all.
        confidence_level : float, optional
            By default 1 - `alpha`, as in the report.

        Returns
        -------
        DataFrame
            A row for each answer in each group, with the columns ``question``, ``against``,
            ``group``, ``answer``, ``percent``, ``low``, ``high``, ``remark`` and ``design``.
            A group that the noise hides has NaN and an interval of 0 to 100.

        Examples
        --------
        >>> book, budget = dpchisq.read_codebook("examples/poll.toml"), dpchisq.Budget(epsilon=1)
        >>> result = dpchisq.survey("examples/poll.csv", book, against="sex", budget=budget)
        >>> result.percentages(["cycles"])[["group", "answer"]].values.tolist()
        [['F', 'yes'], ['F', 'no'], ['M', 'yes'], ['M', 'no']]
        """
        import pandas as pd

        level = self._level if confidence_level is None else confidence_level
        level = checks.fraction("confidence_level", level)
        releases = {key: self.releases[key] for key in self._keys(questions)}
        return pd.DataFrame(
            percentage_columns(map(self._question, releases), releases.values(), level)
        )

    def _question(self, key: Any) -> Any:
        return key[0] if _is_pair(key, self.releases) else key

    def _keys(self, questions: Iterable[Any] | None) -> list[Any]:
        if questions is None:
            return list(self.releases)
        keys = []
        for name in [questions] if isinstance(questions, str) else questions:
            own = [key for key in self.releases if name in (key, self._question(key))]
            if not own:
                raise ValueError(
                    f"questions names {name!r}, which is not in the survey; choose from "
                    + text.some(list(map(repr, self.releases)))
                )
            keys += own
        return list(dict.fromkeys(keys))

    def _table(self) -> dict[str, list[Any]]:
        keys: dict[str, list[Any]] = {"question": list(self.releases)}
        if all(_is_pair(key, self.releases) for key in self.releases):
            keys = {
                "question": [q for q, _ in self.releases],
                "against": [x for _, x in self.releases],
            }
        remarks = [self._remarks.get(key, "") for key in self.releases]
        wording = [self._questionnaire.words(name) for name in keys["question"]]
        last = {"wording": wording} if self._questionnaire.wording else {}
        if any(x._weighting for x in self.releases.values()):
            last["design"] = [self.weighting] * len(wording)
        return keys | self._columns | ({"remark": remarks} if any(remarks) else {}) | last

    def _bounded(self) -> list[bool]:
        return [bool(result.pvalue_is_bound) for result in self.results.values()]

    def to_dict(self) -> dict[str, Any]:
        """The table and the releases as plain values, in the layout of a saved file."""
        body = survey_body(self.releases, self._delta, self._questionnaire)
        columns = {name: list(map(_plain, values)) for name, values in self._table().items()}
        columns["pvalue_is_bound"] = self._bounded()
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        about = {"privacy": self.privacy, "correction": self.correction, "alpha": self.alpha}
        about["weighting"] = self.weighting
        about["method"] = next(iter(self.results.values())).method
        return about | {"confidence_level": self._level, "results": rows} | body

    def _csv(self) -> str:
        return as_csv(self._table())

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the table and all the releases as JSON, which `load_survey` reads.

        A name that ends in ``.csv`` gets the table alone. One that ends in ``.html`` gets a report,
        with each finding's percentages and a paragraph on the method.
        """
        writers = {".csv": self._csv, ".html": self._report}
        write = writers.get(
            os.path.splitext(path)[1].lower(), lambda: storage.as_text(self.to_dict())
        )
        storage.write_text(path, write(), overwrite=overwrite)

    def _report(self) -> str:
        return report_html(self.to_dict(), list(self.releases.values()))

    def plot(self, figure: Figure | None = None) -> Figure:
        """Draw each question's Cramér's V in a forest plot. Needs the ``plot`` extra.

        With survey weights or a design effect there is no V, and it draws the adjusted p-values.
        """
        return strength.forest(self.to_dict(), list(self.releases.values()), figure)

    @property
    def _adjustment(self) -> str:
        return f"with the {CORRECTIONS[self.correction]} adjustment"

    def _title(self, key: Any) -> str:
        if not self._questionnaire.wording:
            return printable(table_name(key))
        return self._questionnaire.title(self.releases[key], _is_pair(key, self.releases), 50)

    def _facts(self) -> list[tuple[str, str]]:
        """What is needed to read the printed table."""
        releases, whole = self.releases.values(), self._guarantees()[0]
        against = sorted(variable_names(releases))
        asked = text.counted(len(releases) // len(against), "question")
        rejected = sum(self._columns["reject"])
        overall = f"{whole} for all questions together" if whole else "no overall guarantee"
        doubts = dict.fromkeys(doubt for x in releases for doubt in x.doubts)
        return [
            ("data", f"{asked} against {printable(', '.join(against))}"),
            ("design", self.weighting),
            ("decision", f"{rejected} rejected at alpha = {self.alpha:g}, {self._adjustment}"),
            ("privacy", f"{overall} (terms below)"),
            *(("warning", doubt) for doubt in doubts),
        ]

    def _notes(self) -> list[tuple[str, str]]:
        skipped = any(map(counts_skips, self.releases.values()))
        remarks = {str(table_name(key)): own for key, own in self._remarks.items()}
        return [
            *[("missing", "missing answers take no part in the tests")] * skipped,
            *[("scores", TREND_SCORES)] * ("direction" in self._columns),
            *strength.printed_notes(remarks),
            ("terms", self._guarantees()[1]),
        ]

    def _page(self) -> text.Page:
        x, interval = self._columns, f"{100 * self._level:g}% interval"
        trends, measured = any(x.get("direction", ())), "cramers_v" in x
        more = [strength.NAME, interval] * measured + ["trend"] * trends
        rows = [("question", "p-value", "adjusted  ", *more)]
        for i, (key, bound) in enumerate(zip(self.releases, self._bounded(), strict=True)):
            row = {name: values[i] for name, values in x.items()}
            rows.append(
                (
                    self._title(key),
                    text.short_pvalue(row["pvalue"], bound),
                    text.short_pvalue(row["adjusted_pvalue"], bound)
                    + (" *" if row["reject"] else "  "),
                    *(strength.in_digits(strength.effect(row, self._level), 3) if measured else ()),
                    *[printable(row.get("direction"))] * trends,
                )
            )
        caption = "* rejected" * any(x["reject"])
        return text.Page(SURVEY_TITLE, self._facts(), rows, caption, self._notes())
