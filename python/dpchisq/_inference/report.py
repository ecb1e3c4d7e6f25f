"""A result in words, as text or as HTML."""

from __future__ import annotations

import html
import math
from typing import TYPE_CHECKING

import numpy as np

from dpchisq._base.labels import Labels, positions
from dpchisq._inference.sample import Sample

if TYPE_CHECKING:
    from dpchisq._inference.result import ChiSquaredResult

_MOST_CELLS = 12
_HEADINGS = ("cell", "observed", "expected", "residual")


def printable(label: object) -> str:
    """A label with its control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(label))


def cell_names(result: ChiSquaredResult, cells: list[int]) -> list[str]:
    shape = result.observed.shape
    axes = list((result.labels or positions(shape)).values())
    return [
        ", ".join(printable(axis[i]) for axis, i in zip(axes, index, strict=True))
        for index in zip(*np.unravel_index(cells, shape), strict=True)
    ]


def telling_cells(result: ChiSquaredResult, most: int) -> list[int]:
    """All the cells, or those with the largest residuals, in the table's order."""
    return sorted(np.argsort(-abs(result.residuals), axis=None, kind="stable")[:most].tolist())


def privacy_statement(sample: Sample) -> str:
    laws = [str(law) for law in sample.noise]
    if len(set(laws)) > 1 and sample.labels:
        groups = next(iter(sample.labels.values()))
        text = "; ".join(f"{printable(g)}: {law}" for g, law in zip(groups, laws, strict=True))
    else:
        text = laws[0]
    if len(laws) > 1:
        text += "; each person's group is public"
    if any(release.complete_rows_only for release in sample.releases):
        text += "; incomplete rows were dropped, so the number of complete rows is public"
    return text


def describe_table(shape: tuple[int, ...], labels: Labels | None) -> str:
    size = " x ".join(map(str, shape)) + (" table" if len(shape) > 1 else " categories")
    return f"{' by '.join(map(printable, labels))} ({size})" if labels else size


def pvalue_text(result: ChiSquaredResult) -> str:
    if result.pvalue_is_bound:
        return f"p-value <= {result.pvalue:.4g}"
    return f"p-value = {result.pvalue:.4g}" if result.pvalue > 0 else "p-value < 1e-300"


def _decision(result: ChiSquaredResult) -> str:
    if result.inconclusive:
        where = (
            "a simulated table" if isinstance(result.null_distribution, np.ndarray) else "the table"
        )
        return f"inconclusive: {where} has a cell under 5, so the rule of five fails to reject"
    verdict = "reject" if result.reject else "do not reject"
    return (
        f"{verdict} the null hypothesis at alpha = {result.alpha:g} "
        f"(critical value {result.critical_value:.5g})"
    )


def _facts(result: ChiSquaredResult) -> list[tuple[str, str]]:
    sample = result._fit.sample
    data = describe_table(sample.shape, sample.labels)
    if sample.batched:
        data = f"{len(sample.n):,} tables: {data}"
        outcome = [("decision", f"{result.reject.sum():,} rejected at alpha = {result.alpha:g}")]
        if result.inconclusive.any():
            outcome += [("", f"{result.inconclusive.sum():,} inconclusive by the rule of five")]
    else:
        data += ", n = " + " + ".join(f"{n:.0f}" for n in sample.n[0])
        df = f"df = {result.df}, " if result.df else ""
        outcome = [
            ("result", f"statistic = {result.statistic:.5g}, {df}{pvalue_text(result)}"),
            ("decision", _decision(result)),
        ]
    method = f"Monte Carlo, {result.n_resamples} replicates" if result.n_resamples else "asymptotic"
    return [("data", data), *outcome, ("method", method), ("privacy", result.privacy)]


def _cell_rows(result: ChiSquaredResult) -> tuple[list[tuple[str, ...]], str]:
    """The table of cells, and a caption if it is partial."""
    if result._fit.sample.batched:
        return [], ""
    cells = telling_cells(result, _MOST_CELLS)
    observed, expected, residuals = (
        values.ravel() for values in (result.observed, result.expected, result.residuals)
    )
    rows: list[tuple[str, ...]] = [
        (name, f"{observed[i]:.1f}", f"{expected[i]:.1f}", f"{residuals[i]:+.2f}")
        for name, i in zip(cell_names(result, cells), cells, strict=True)
    ]
    total = math.prod(result.observed.shape)
    partial = f"the {len(cells)} largest residuals of {total:,}" if len(cells) < total else ""
    noisy = (_HEADINGS[0], "noisy count", *_HEADINGS[2:])
    return [_HEADINGS if result.release is None else noisy, *rows], partial


def as_text(result: ChiSquaredResult) -> str:
    lines = ["", f"\t{result.title}", ""]
    lines += [f"{name + ':' if name else '':<10}{text}" for name, text in _facts(result)]
    rows, caption = _cell_rows(result)
    if rows:
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines.append("")
        lines += [
            "  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows
        ]
    if caption:
        lines.append(f"({caption})")
    return "\n".join([*lines, ""])


def as_html(result: ChiSquaredResult) -> str:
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
