"""How a survey shows Cramér's V: in the printed table, in the report and in a plot."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dpchisq._base.labels import printable
from dpchisq._inference.multiple import CORRECTIONS
from dpchisq._presentation import plots, text
from dpchisq._presentation.summary import Effect
from dpchisq._release.release import Release
from dpchisq._surveys.plan import Questionnaire

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NAME = "Cramér's V"
MEANING = f"{NAME} measures the strength of an association, from 0 for none to 1 for a perfect one."
_MOST_NOTES = 3


def effect(row: Mapping[str, Any], level: float, name: str = NAME) -> Effect:
    """Of one row of the results, where an undefined V may be None."""
    v = row["cramers_v"]
    return Effect(name, np.nan if v is None else v, row["low"], row["high"], level)


def in_digits(v: Effect, digits: int) -> tuple[str, str]:
    """The estimate, and its interval."""
    value = "undefined" if np.isnan(v.estimate) else f"{v.estimate:.{digits}f}"
    return value, f"{v.low:.{digits}f} to {v.high:.{digits}f}"


def printed_notes(remarks: Mapping[str, str]) -> list[tuple[str, str]]:
    """The commonest remarks, each with some of its tables. `remarks` is by the tables' names."""
    tables: dict[str, list[str]] = {}
    for name, remark in remarks.items():
        if remark:
            tables.setdefault(remark, []).append(name)
    ranked = sorted(tables, key=lambda remark: -len(tables[remark]))
    lines = [printable(f"for {text.some(tables[x], 2)}: {x}") for x in ranked[:_MOST_NOTES]]
    if rest := sum(len(tables[x]) for x in ranked[_MOST_NOTES:]):
        lines.append(f'for {rest} more: see the column "remark" of the data frame or the CSV')
    return [("" if k else "V", line) for k, line in enumerate(lines)]


def forest(saved: Mapping[str, Any], releases: Sequence[Release], figure: Figure | None) -> Figure:
    """`saved` is as `SurveyResult.to_dict` gives it."""
    words, rows = Questionnaire.from_dict(saved), saved["results"]
    names = [words.title(x, "against" in row, 60) for row, x in zip(rows, releases, strict=True)]
    rule = f"rejected at {saved['alpha']:g}, with the {CORRECTIONS[saved['correction']]} adjustment"
    marks = np.array([row["reject"] for row in rows]), rule
    if "cramers_v" in rows[0]:
        level, title, measure, line = saved["confidence_level"], "How strongly", NAME, 0.0
        effects = [effect(row, level, name) for row, name in zip(rows, names, strict=True)]
    else:
        title, measure = "The evidence that", "-log10 of the adjusted p-value"
        line, *logs = -np.log10([saved["alpha"], *(row["adjusted_pvalue"] for row in rows)])
        effects = [Effect(name, x, x, x, 0) for name, x in zip(names, logs, strict=True)]
    title += f" each question is related to {text.joined(words.variables(releases, 40))}"
    title += f" ({saved['weighting']})" * bool(releases[0]._weighting)
    return plots.plot_forest(effects, figure, title, measure, line, saved["privacy"], marks)
