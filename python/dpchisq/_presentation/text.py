"""A result in words, as text or as HTML."""

from __future__ import annotations

import html
from collections.abc import Iterable

import numpy as np

from dpchisq._base.labels import Labels, printable
from dpchisq._presentation.summary import BatchOutcome, Cells, Effect, Outcome, Summary

_MOST_CELLS = 12


def cell_names(cells: Cells, chosen: list[int]) -> list[str]:
    return [
        ", ".join(printable(axis[i]) for axis, i in zip(cells.labels.values(), index, strict=True))
        for index in zip(*np.unravel_index(chosen, cells.observed.shape), strict=True)
    ]


def describe_table(shape: tuple[int, ...], labels: Labels | None) -> str:
    size = " x ".join(map(str, shape)) + (" table" if len(shape) > 1 else " categories")
    return f"{' by '.join(map(printable, labels))} ({size})" if labels else size


def sizes_text(sizes: Iterable[float]) -> str:
    return " + ".join("unknown" if np.isnan(n) else f"{n:.0f}" for n in sizes)


def pvalue_text(outcome: Outcome) -> str:
    if outcome.pvalue_is_bound:
        return f"p-value <= {outcome.pvalue:.4g}"
    return f"p-value = {outcome.pvalue:.4g}" if outcome.pvalue > 0 else "p-value < 1e-300"


def effect_text(effect: Effect) -> str:
    return (
        f"{effect.name} = {effect.estimate:.4g}, {100 * effect.level:g}% interval "
        f"{effect.low:.4g} to {effect.high:.4g}"
    )


def _decision(outcome: Outcome, alpha: float) -> str:
    if outcome.inconclusive:
        simulated = isinstance(outcome.null_distribution, np.ndarray)
        where = "a simulated table" if simulated else "the table"
        return f"inconclusive: {where} has a cell under 5, so the rule of five fails to reject"
    verdict = "reject" if outcome.pvalue <= alpha else "do not reject"
    return (
        f"{verdict} the null hypothesis at alpha = {alpha:g} "
        f"(critical value {outcome.critical_value:.5g})"
    )


def _facts(result: Summary) -> list[tuple[str, str]]:
    outcome = result.outcome
    if isinstance(outcome, BatchOutcome):
        facts = [
            ("data", f"{outcome.tables:,} tables: {result.data}"),
            ("decision", f"{outcome.rejected:,} rejected at alpha = {result.alpha:g}"),
        ]
        if outcome.inconclusive:
            facts += [("", f"{outcome.inconclusive:,} inconclusive by the rule of five")]
    else:
        df = f"df = {outcome.df}, " if outcome.df else ""
        facts = [
            ("data", result.data),
            ("result", f"statistic = {outcome.statistic:.5g}, {df}{pvalue_text(outcome)}"),
            ("decision", _decision(outcome, result.alpha)),
        ]
        if outcome.alternative != "two-sided":
            facts.insert(
                1,
                ("against", f"a first category that is {outcome.alternative} than the null has it"),
            )
        if outcome.strata:
            largest = sorted(outcome.strata.items(), key=lambda part: -part[1])[:_MOST_CELLS]
            facts.append(
                ("strata", ", ".join(f"{printable(k)}: {part:.2f}" for k, part in largest))
            )
        facts += [("" if i else "effect", effect_text(x)) for i, x in enumerate(outcome.effects)]
    method = f"Monte Carlo, {result.n_resamples} replicates" if result.n_resamples else "asymptotic"
    doubts = [("warning", doubt) for doubt in result.doubts]
    return [*facts, ("method", method), ("privacy", result.privacy), *doubts]


def _cell_rows(result: Summary) -> tuple[list[tuple[str, ...]], str]:
    """The table of cells, and a caption."""
    if isinstance(result.outcome, BatchOutcome):
        return [], ""
    cells = result.outcome.cells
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


def as_text(result: Summary) -> str:
    lines = ["", f"\t{result.title}", ""]
    lines += [f"{name + ':' if name else '':<10}{text}" for name, text in _facts(result)]
    rows, caption = _cell_rows(result)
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


def as_html(result: Summary) -> str:
    def table(rows: list[tuple[str, ...]], caption: str, style: str) -> str:
        body = "".join(
            f"<tr><th>{html.escape(name)}</th>"
            + "".join(f"<td{style}>{html.escape(text)}</td>" for text in texts)
            + "</tr>"
            for name, *texts in rows
        )
        return f"<table><caption>{html.escape(caption)}</caption>{body}</table>" if rows else ""

    facts = table(list(_facts(result)), result.title, ' style="text-align:left"')
    # The classes tell MathJax to leave dollar signs in labels alone.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore">{facts}{table(*_cell_rows(result), "")}</div>'
    )
