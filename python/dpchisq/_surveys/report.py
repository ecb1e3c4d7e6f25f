"""A survey as one HTML page. It is made from what is saved, so it is as private as that."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dpchisq._base.labels import MISSING_LABEL, printable
from dpchisq._inference.multiple import CORRECTIONS
from dpchisq._presentation import text
from dpchisq._presentation.document import Cell, crossed, document, element, listed, section
from dpchisq._release.release import Release
from dpchisq._surveys import strength
from dpchisq._surveys.percentages import Group, clearest_gap, group_percentages
from dpchisq._surveys.plan import Questionnaire, answered_axes, counts_skips, leaning


def report_html(saved: Mapping[str, Any], releases: Sequence[Release]) -> str:
    """`saved` is as `SurveyResult.to_dict` gives it."""
    report = _Report(saved, releases, Questionnaire.from_dict(saved))
    parts = [*report.summary(), *report.findings(), *report.overview(), *report.method()]
    return document(f"Survey answers by {report.by}", parts)


@dataclass(frozen=True)
class _Report:
    """The sections of the page, each as its pieces of HTML."""

    saved: Mapping[str, Any]
    releases: Sequence[Release]
    words: Questionnaire

    @property
    def rows(self) -> Sequence[Mapping[str, Any]]:
        return list(self.saved["results"])

    @property
    def level(self) -> float:
        return float(self.saved["confidence_level"])

    @property
    def variables(self) -> list[str]:
        return self.words.variables(self.releases, 80)

    @property
    def questions(self) -> str:
        return text.counted(len(self.releases) // len(self.variables), "question")

    @property
    def numbers(self) -> dict[int, int]:
        """The number of each finding, by its place among the tables."""
        found = (k for k, row in enumerate(self.rows) if row["reject"])
        return {k: number for number, k in enumerate(found, 1)}

    @property
    def weighting(self) -> str:
        if not (design := self.releases[0]._weighting):
            return "The results are unweighted, so each person counts equally."
        trimmed = " Weights were trimmed to the range {:g} to {:g}." * bool(design.trimmed_to)
        return (
            "The results are weighted, so they describe the population that the sample stands for."
            + trimmed.format(*design.trimmed_to)
            if design.classes
            else "The results are unweighted."
        ) + (
            f" They assume that sampling in clusters multiplies variances by {effect:g}."
            if (effect := design.design_effect)
            else " They assume that people were not sampled in clusters."
        )

    @property
    def by(self) -> str:
        return text.joined(self.variables)

    def summary(self) -> Iterator[str]:
        found, tests = len(self.numbers), len(self.releases)
        yield element(
            "p",
            f"We compared the answers to {self.questions} by {self.by}. "
            f"{found or 'None'} of the {tests} comparisons show{'s' * (found < 2)} a difference "
            "that chance is unlikely to explain."
            if tests > 1
            else f"We compared the answers to one question by {self.by}. They show "
            f"{'a' if found else 'no'} difference that chance is unlikely to explain.",
            "lead",
        )
        sizes = {x.n for x in self.releases}
        people = f"The sample has {min(sizes):,} people. " if len(sizes) == 1 and all(sizes) else ""
        yield element("p", people + self.weighting)
        yield element(
            "p",
            "To protect the people who took part, random noise was added to every count. The "
            "tests and intervals allow for it. It blurs small groups most.",
        )
        for doubt in dict.fromkeys(doubt for x in self.releases for doubt in x.doubts):
            yield element("p", f"Warning: {doubt}", "warning")

    def findings(self) -> Iterator[str]:
        if not self.numbers:
            return
        yield element("h2", "Findings")
        yield element(
            "p",
            "Each table gives the percentage of each group that chose each answer, among those "
            f"who answered. The range in brackets is its {100 * self.level:g}% confidence "
            "interval: the values that fit the data, allowing for sampling and for the noise. A "
            "bar draws the percentage, and its dark line the interval. Noise and rounding can keep "
            "a group's percentages from adding up to 100.",
        )
        for k, number in self.numbers.items():
            yield section(self._finding(number, self.rows[k], self.releases[k]))

    def _finding(self, number: int, row: Mapping[str, Any], release: Release) -> Iterator[str]:
        against, question = self.words.of_table(release)
        groups = group_percentages(release, self.level)
        shown = [group for group in groups if not group.lost]
        gap = clearest_gap(shown)
        yield element("p", f"Finding {number}, by {against}", "kicker")
        yield element("h3", question)
        if said := " ".join(filter(None, (_trend(row, release, shown), _contrast(shown, gap)))):
            yield element("p", said)
        if shown:
            columns = [
                (_label(x.label), _cells(x, gap[0] if gap and x in gap[1:] else None))
                for x in shown
            ]
            yield crossed("Answer", list(map(_label, shown[0].answers)), columns)
        if rough := [_quoted(group.label) for group in shown if group.rough]:
            yield element(
                "p",
                f"The noise is large for {', '.join(rough)}, where the percentages add up to over "
                "100. Go by the intervals.",
                "note",
            )
        if lost := [_quoted(group.label) for group in groups if group.lost]:
            yield element(
                "p",
                f"No percentages are given for {', '.join(lost)}: too few answered to be seen "
                "through the noise.",
                "note",
            )

    def overview(self) -> Iterator[str]:
        measured = "cramers_v" in self.rows[0]
        yield element("h2", "All the questions")
        yield element(
            "p",
            "A small p-value means that chance alone would seldom give such a difference. The "
            "adjusted p-value allows for the number of comparisons, and makes a finding if it is "
            f"{self.saved['alpha']:g} or less. Where there is no finding, the groups may still "
            f"differ by more than this survey can detect." + f" {strength.MEANING}" * measured,
        )
        heading = ["Question", "Result", "P-value", "Adjusted"]
        heading += [f"{strength.NAME} ({100 * self.level:g}% interval)"] * measured
        numbers, titles = self.numbers, list(map(self.words.of_table, self.releases))
        remarks = list(dict.fromkeys(filter(None, (row.get("remark") for row in self.rows))))
        tables: dict[str, list[tuple[str, list[Cell], bool]]] = {}
        for k, (row, (against, question)) in enumerate(zip(self.rows, titles, strict=True)):
            cells = [
                Cell(
                    f"Finding\N{NO-BREAK SPACE}{numbers[k]}"
                    if k in numbers
                    else "No\N{NO-BREAK SPACE}finding"
                ),
                _pvalue(row, "pvalue"),
                _pvalue(row, "adjusted_pvalue"),
                *([self._strength(row, remarks)] if measured else []),
            ]
            tables.setdefault(against, []).append((question, cells, k in numbers))
        for against, lines in tables.items():
            if len(tables) > 1:
                yield element("h3", f"By {against}")
            yield listed(heading, lines)
        for number, remark in enumerate(remarks, 1):
            yield element("p", f"Note {number}, on {strength.NAME}: {remark}.", "note")

    def _strength(self, row: Mapping[str, Any], remarks: list[str]) -> Cell:
        v = strength.effect(row, self.level)
        value, interval = strength.in_digits(v, 2)
        note = f", note {remarks.index(row['remark']) + 1}" if row.get("remark") else ""
        bar = None if math.isnan(v.estimate) else (v.estimate, v.low, v.high)
        return Cell(value, f"({interval}){note}", bar)

    def method(self) -> Iterator[str]:
        saved, tests = self.saved, len(self.releases)
        trends = sum(row.get("test") == "trend" for row in self.rows)
        skipped = any(map(counts_skips, self.releases))
        simulated = saved.get("method") != "asymptotic"
        yield element("h2", "Method and privacy")
        yield element(
            "p",
            f"We cross-tabulated {self.questions} with {self.by}, giving "
            f"{text.counted(tests, 'table')}, and added random noise to every count before any "
            f"analysis. The guarantee is, for {text.rounded_up(saved['privacy'])}. It assumes one "
            "record for each person, and the questions and their categories are public. We tested "
            "each table with a chi-squared statistic that allows for the noise"
            + (
                " and the design"
                if self.releases[0]._weighting
                else " (after Kifer and Rogers 2017)"
            )
            + f", using a test of linear trend for {text.counted(trends, 'table')} with ordered "
            "categories, which were scored 0, 1, 2, ... in their order"
            * bool(trends)
            + ". Missing answers were counted, and left out of the tests and estimates" * skipped
            + f". {self.weighting} P-values come from "
            + (
                "simulating the sampling and the noise"
                if simulated
                else "a large-sample approximation"
            )
            + f", and were adjusted for {text.counted(tests, 'test')} with the "
            f"{CORRECTIONS[saved['correction']]} procedure, at a level of {saved['alpha']:g}. The "
            f"{100 * self.level:g}% intervals allow for the noise. Each holds for its own "
            "estimate, and is not adjusted for their number or for the choice of findings. The "
            "analysis used the software dpchisq.",
        )


def _label(label: Any) -> str:
    """Missing answers are shown only for a tick, where they are the people who did not tick."""
    return "(left blank)" if label == MISSING_LABEL else printable(label)


def _quoted(label: Any) -> str:
    return f"“{_label(label)}”"


def _percent(value: float) -> str:
    """A whole number, which is 0 or 100 only if the value is."""
    if math.isnan(value):
        return "unknown"
    return "<1%" if 0 < value < 1 else ">99%" if 99 < value < 100 else f"{value:.0f}%"


def _cells(group: Group, marked: int | None) -> list[Cell]:
    return [
        Cell(
            _percent(value),
            f"({math.floor(low)}\N{EN DASH}{math.ceil(high)})",  # Rounding never narrows it.
            None if math.isnan(value) else (value / 100, low / 100, high / 100),
            k == marked,
        )
        for k, (value, low, high) in enumerate(
            zip(group.percent, group.low, group.high, strict=True)
        )
    ]


def _pvalue(row: Mapping[str, Any], column: str) -> Cell:
    least = 0.001
    return Cell(
        f"<{least}"
        if row[column] < least
        else text.short_pvalue(row[column], row["pvalue_is_bound"])
    )


def _trend(row: Mapping[str, Any], release: Release, shown: list[Group]) -> str:
    if not row.get("direction"):
        return ""
    (_, groups), (_, answers) = answered_axes(release)
    end = answers[-1 if row["direction"] == leaning(groups, answers[-1]) else 0]
    first, *_, last = [group.label for group in shown] if len(shown) > 1 else groups
    return (
        f"Going from {_quoted(first)} to {_quoted(last)}, the answers shift toward {_quoted(end)}."
    )


def _contrast(shown: list[Group], gap: tuple[int, Group, Group] | None) -> str:
    if len(shown) < 2:
        return ""
    if gap is None:
        return "The intervals overlap, but the test of the whole table finds a difference."
    k, higher, lower = gap
    return (
        f"The clearest difference is in the answer {_quoted(higher.answers[k])}: "
        f"{_percent(higher.percent[k])} in the group {_quoted(higher.label)}, against "
        f"{_percent(lower.percent[k])} in {_quoted(lower.label)}."
    )
