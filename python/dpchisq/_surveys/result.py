"""What a survey returns."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dpchisq._base.labels import printable
from dpchisq._hypotheses.sample import one_release
from dpchisq._inference.multiple import CORRECTIONS
from dpchisq._inference.result import ChiSquaredResult
from dpchisq._presentation import plots, text
from dpchisq._presentation.export import as_csv
from dpchisq._presentation.summary import Effect
from dpchisq._privacy import storage
from dpchisq._privacy.accounting import joint_guarantee
from dpchisq._privacy.release import FilePath, Release, file_body

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def survey_body(releases: Mapping[Any, Release], delta: float) -> dict[str, Any]:
    return {"delta": delta, "questions": file_body(releases)["groups"]}


@dataclass(frozen=True, eq=False, repr=False)
class SurveyResult:
    """The test of each question, adjusted for their number.

    Attributes
    ----------
    releases : dict
        Each question's `Release`. They can be published, and analysed again at no cost.
    results : dict
        Each question's `ChiSquaredResult`, which is not adjusted.
    correction : {"holm", "bh"}
    alpha : float
    """

    releases: dict[Any, Release]
    results: dict[Any, ChiSquaredResult]
    correction: str
    alpha: float
    _columns: dict[str, list[Any]]
    _level: float  # Of the intervals.
    _delta: float  # At which a rho is put as an epsilon; 0 for none.

    @property
    def privacy(self) -> str:
        """The guarantee of all the releases together, in words."""
        releases = list(self.releases.values())
        each = dict.fromkeys(one_release(release).privacy for release in releases)
        claimed = all(x.noise.stated or x.n is not None for x in releases)
        whole = claimed and joint_guarantee([x.noise for x in releases], self._delta)
        parts = f"each question: {'; or '.join(each)}"
        return f"all questions together: {whole}; {parts}" if whole else parts

    def to_frame(self) -> pd.DataFrame:
        """A row for each question. ``reject`` is adjusted, and ``low`` and ``high`` are not."""
        import pandas as pd

        return pd.DataFrame(self._columns, pd.Index(list(self.releases), name="question"))

    def _bounded(self) -> list[bool]:
        return [bool(result.pvalue_is_bound) for result in self.results.values()]

    def to_dict(self) -> dict[str, Any]:
        """The table and the releases as plain values, in the layout of a saved file."""
        body = survey_body(self.releases, self._delta)
        columns = {"question": [x["name"] for x in body["questions"]]} | self._columns
        columns["pvalue_is_bound"] = self._bounded()
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        about = {"privacy": self.privacy, "correction": self.correction, "alpha": self.alpha}
        return about | {"confidence_level": self._level, "results": rows} | body

    def _csv(self) -> str:
        return as_csv({"question": self.releases} | self._columns)

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the table and all the releases as JSON, which `load_survey` reads.

        A name that ends in ``.csv`` gets the table alone.
        """
        as_table = os.fspath(path).lower().endswith(".csv")
        content = self._csv() if as_table else storage.as_text(self.to_dict())
        storage.write_text(path, content, overwrite=overwrite)

    def plot(self, figure: Figure | None = None) -> Figure:
        """Draw each question's Cramér's V in a forest plot. Needs the ``plot`` extra."""
        x = self._columns
        rows = zip(self.releases, x["cramers_v"], x["low"], x["high"], strict=True)
        effects = [
            Effect(printable(name), v, low, high, self._level) for name, v, low, high in rows
        ]
        marks = np.array(x["reject"]), f"rejected at {self.alpha:g}, {self._adjustment}"
        return plots.plot_forest(effects, figure, "Cramér's V", 0.0, self.privacy, marks)

    @property
    def _adjustment(self) -> str:
        return f"with the {CORRECTIONS[self.correction]} adjustment"

    def _page(self) -> text.Page:
        x = self._columns
        against = {next(iter(r.labels or ["rows"])) for r in self.releases.values()}
        facts = [
            (
                "data",
                f"{len(self.releases)} questions against {printable(', '.join(sorted(against)))}",
            ),
            (
                "decision",
                f"{sum(x['reject'])} rejected at alpha = {self.alpha:g}, {self._adjustment}",
            ),
            ("privacy", self.privacy),
            *(("warning", doubt) for r in self.releases.values() for doubt in r.doubts),
        ]
        heading = (
            "question",
            "p-value",
            "adjusted  ",
            "Cramér's V",
            f"{100 * self._level:g}% interval",
        )
        rows: list[tuple[str, ...]] = [
            (
                printable(name),
                text.short_pvalue(x["pvalue"][i], bound),
                text.short_pvalue(x["adjusted_pvalue"][i], bound)
                + (" *" if x["reject"][i] else "  "),
                f"{x['cramers_v'][i]:.3f}",
                f"{x['low'][i]:.3f} to {x['high'][i]:.3f}",
            )
            for i, (name, bound) in enumerate(zip(self.releases, self._bounded(), strict=True))
        ]
        title = "Private chi-squared tests of a survey"
        return text.Page(title, facts, [heading, *rows], "* rejected" * any(x["reject"]))

    def __repr__(self) -> str:
        return text.as_text(self._page())

    def _repr_html_(self) -> str:
        return text.as_html(self._page())
