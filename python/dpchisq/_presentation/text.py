"""A result in words, as text or as HTML."""

from __future__ import annotations

import html
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dpchisq._base.checks import Floats
from dpchisq._base.labels import printable
from dpchisq._presentation.summary import BatchOutcome, Cells, Effect, Outcome, Summary

_MOST_CELLS = 12


def cell_names(cells: Cells, chosen: list[int]) -> list[str]:
    return [
        ", ".join(printable(axis[i]) for axis, i in zip(cells.labels.values(), index, strict=True))
        for index in zip(*np.unravel_index(chosen, cells.observed.shape), strict=True)
    ]


def some(names: Sequence[str], most: int = 5) -> str:
    """A list that stays short."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def sizes_text(sizes: Floats) -> str:
    if len(sizes) > _MOST_CELLS:
        total = "unknown" if np.isnan(sizes).any() else f"{sizes.sum():.0f}"
        return f"{total} in {len(sizes):,} groups"
    return " + ".join("unknown" if np.isnan(n) else f"{n:.0f}" for n in sizes)


def pvalue_text(outcome: Outcome) -> str:
    if outcome.pvalue_is_bound:
        return f"p-value <= {outcome.pvalue:.4g}"
    if outcome.stderr is not None:
        return f"p-value = {outcome.pvalue:.2g} +/- {outcome.stderr:.1g}"
    return f"p-value = {outcome.pvalue:.4g}" if outcome.pvalue > 0 else "p-value < 1e-300"


def effect_text(effect: Effect) -> str:
    value = "is undefined" if np.isnan(effect.estimate) else f"= {effect.estimate:.4g}"
    return (
        f"{effect.name} {value}, {100 * effect.level:g}% interval "
        f"{effect.low:.4g} to {effect.high:.4g}"
    )


def _decision(outcome: Outcome, alpha: float) -> str:
    if outcome.inconclusive:
        where = "a simulated table" if outcome.has_replicates else "the table"
        return f"inconclusive: {where} has a cell under 5, so the rule of five fails to reject"
    verdict = "reject" if outcome.pvalue <= alpha else "do not reject"
    critical = outcome.critical_value
    return f"{verdict} the null hypothesis at alpha = {alpha:g}" + (
        "" if critical is None else f" (critical value {critical:.5g})"
    )


def _facts(result: Summary) -> list[tuple[str, str]]:
    outcome = result.outcome
    if isinstance(outcome, BatchOutcome):
        each, holm, bh = (
            np.sum(outcome.columns[f"pvalue{name}"] <= result.alpha)
            for name in ("", "_holm", "_bh")
        )
        facts = [
            ("data", f"{outcome.names.shape[0]:,} tables: {result.data}"),
            ("decision", f"{each:,} rejected at alpha = {result.alpha:g}"),
            ("adjusted", f"{holm:,} by Holm's rule, {bh:,} by Benjamini and Hochberg's"),
        ]
        if doubted := outcome.columns["in_doubt"].sum():
            facts += [("", f"p-values in doubt: {doubted:,}")]
        if outcome.inconclusive:
            facts += [("", f"{outcome.inconclusive:,} inconclusive by the rule of five")]
    else:
        df = f"df = {outcome.df}, " if outcome.df else ""
        facts = [
            ("data", result.data),
            ("result", f"statistic = {outcome.statistic:.5g}, {df}{pvalue_text(outcome)}"),
            ("decision", _decision(outcome, result.alpha)),
        ]
        if outcome.alternative:
            facts.insert(1, ("against", outcome.alternative))
        if outcome.strata:
            largest = sorted(outcome.strata.items(), key=lambda part: -part[1])[:_MOST_CELLS]
            facts.append(
                ("strata", ", ".join(f"{printable(k)}: {part:.2f}" for k, part in largest))
            )
        facts += [("" if i else "effect", line) for i, line in enumerate(outcome.effects)]
    facts = [(name * (k == 0), x) for name, said in facts for k, x in enumerate(said.split("\n"))]
    doubts = [("warning", doubt) for doubt in result.doubts]
    return [*facts, ("method", result.method), ("privacy", result.privacy), *doubts]


def short_pvalue(value: float, is_bound: bool) -> str:
    return "<= " * bool(is_bound and value < 1) + f"{value:.3g}"


def _table_rows(outcome: BatchOutcome) -> tuple[list[tuple[str, ...]], str]:
    ((heading, names),), x = outcome.names.items(), outcome.columns
    chosen = np.lexsort((-x["statistic"], x["pvalue"]))[:_MOST_CELLS]
    rows = [
        (
            printable(names[i]) + " (in doubt)" * bool(x["in_doubt"][i]),
            f"{x['statistic'][i]:.5g}",
            *(
                short_pvalue(x[f"pvalue{k}"][i], x["pvalue_is_bound"][i])
                for k in ("", "_holm", "_bh")
            ),
        )
        for i in chosen
    ]
    caption = f"the {len(chosen)} smallest p-values of {len(names):,}" * (len(chosen) < len(names))
    return [(printable(heading), "statistic", "p-value", "Holm", "BH"), *rows], caption


def _cell_rows(result: Summary) -> tuple[list[tuple[str, ...]], str]:
    """The table of cells, and a caption."""
    if isinstance(result.outcome, BatchOutcome):
        return _table_rows(result.outcome)
    cells = result.outcome.cells
    if cells is None:
        return [], ""
    chosen = cells.telling(_MOST_CELLS)
    marked = set() if cells.marked is None else set(np.flatnonzero(cells.marked).tolist())
    observed, expected, residuals = cells.observed.flat, cells.expected.flat, cells.residuals.flat
    rows: list[tuple[str, ...]] = [
        (
            name,
            "suppressed" if np.isnan(observed[i]) else f"{observed[i]:.1f}",
            f"{expected[i]:.1f}",
            f"{residuals[i]:+.2f}" + (" *" if i in marked else "  " * bool(marked)),
        )
        for name, i in zip(cell_names(cells, chosen), chosen, strict=True)
    ]
    total = cells.observed.size
    remarks = [f"the {len(chosen)} largest residuals of {total:,}"] * (len(chosen) < total)
    remarks += [f"* stands out at alpha = {result.alpha:g}, allowing for every cell"] * bool(marked)
    count = "observed" if cells.noise_sd is None else "noisy count"
    return [("cell", count, "expected", "residual" + "  " * bool(marked)), *rows], "; ".join(
        remarks
    )


class Page(NamedTuple):
    """What is printed: named facts, and then a table whose first row is its heading."""

    title: str
    facts: list[tuple[str, str]]
    rows: list[tuple[str, ...]]
    caption: str


def page(result: Summary) -> Page:
    return Page(result.title, _facts(result), *_cell_rows(result))


def as_text(shown: Page) -> str:
    title, facts, rows, caption = shown
    lines = ["", f"\t{title}", ""]
    lines += [f"{name + ':' if name else '':<10}{text}" for name, text in facts]
    if rows:
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines.append("")
        lines += [
            "  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]).rstrip()
            for row in rows
        ]
    if caption:
        lines.append(f"({caption})")
    return "\n".join([*lines, ""])


def as_html(shown: Page) -> str:
    def table(rows: list[tuple[str, ...]], caption: str, style: str) -> str:
        body = "".join(
            f"<tr><th>{html.escape(name)}</th>"
            + "".join(f"<td{style}>{html.escape(text)}</td>" for text in texts)
            + "</tr>"
            for name, *texts in rows
        )
        return f"<table><caption>{html.escape(caption)}</caption>{body}</table>" if rows else ""

    facts = table(list(shown.facts), shown.title, ' style="text-align:left"')
    # The classes tell MathJax to leave dollar signs in labels alone.
    cells = table(shown.rows, shown.caption, "")
    return f'<div class="tex2jax_ignore mathjax_ignore">{facts}{cells}</div>'


def rounded_up(privacy: str) -> str:
    """A guarantee in three digits, and never stronger than it is. Scales are only described."""
    import decimal
    import re

    upward = decimal.Context(prec=3, rounding=decimal.ROUND_CEILING)

    def shortened(found: re.Match[str]) -> str:
        number = found[2] if "scale" in found[1] else upward.create_decimal(found[2])
        return f"{found[1]}{float(number):.3g}"

    return re.sub(
        r"((?:epsilon|delta|rho) = |scale )(\d+(?:\.\d+)?(?:e[+-]?\d+)?)", shortened, privacy
    )
